"""Fitting the angles of a circuit to the true evolution, by Levenberg and Marquardt's method.

The misfit is that of a few random vectors, which estimates the Frobenius distance. A gate is
linear in the cosine and the sine of each of its angles, so its derivative is the same gate with
that angle a quarter turn on. Each derivative is then carried through the gates that follow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...algebra.gates import applied, gates_of, groups_of
from ...algebra.pauli import PauliString
from ...simulation.follow import follow
from ..checks.propagator import LanczosCheck

# The vectors hold about so many amplitudes, and this many for each parameter, against overfitting.
_AMPLITUDES = 2048
_AMPLITUDES_A_PARAMETER = 8
_DAMPING = 1e-3
_RELAX = 3
_STIFFEN = 4
_RETRIES = 10
_RIDGE = 1e-13
_ITERATIONS = 150
# A fit is given up if, at the pace of its last so many steps, it would not arrive in time.
_PACE = 15
_NUDGE = 1e-7
# Making the derivative of one rotation takes as long as this many updates of an amplitude.
_ROTATION_WORK = 20_000


@dataclass(frozen=True, eq=False)
class Ansatz:
    """Fixed strings, whose angles are a function of some parameters."""

    paulis: tuple[PauliString, ...]
    angles: Callable[[np.ndarray], np.ndarray]
    start: np.ndarray


class Fit:
    """Fits an ansatz to a check's reference at its one time, and counts its work."""

    def __init__(self, ansatz: Ansatz, check: LanczosCheck) -> None:
        frame = check.probe.compiler.frame
        self._ansatz, self._width = ansatz, frame.width
        images = frame.images(list(dict.fromkeys(ansatz.paulis)))
        self._paulis = tuple(images[pauli][0] for pauli in ansatz.paulis)
        self._signs = np.array([images[pauli][1] for pauli in ansatz.paulis])
        amplitudes = max(_AMPLITUDES, _AMPLITUDES_A_PARAMETER * len(ansatz.start))
        shape = 2**self._width, math.ceil(amplitudes / 2**self._width), 2
        vectors = np.random.default_rng(0).normal(size=shape) @ [1, 1j]
        self._vectors = vectors / np.linalg.norm(vectors)
        (truth,) = follow(replace(check.probe, vectors=self._vectors), check.reference.legs)
        self._targets = truth.vectors
        # The work of one step of the fit, in updates of an amplitude.
        carried = len(groups_of(self._paulis)) * len(ansatz.start) * self._vectors.size
        self.step_work = carried + _ROTATION_WORK * len(self._paulis)
        self.work = 0.0

    def improved(self, parameters: np.ndarray, aim: float, work: float) -> np.ndarray | None:
        """Parameters whose root mean square error is within the aim, if the work finds them."""
        misfit, damping = self._misfit(parameters), _DAMPING
        history = [float(np.linalg.norm(misfit))]
        most = min(_ITERATIONS, work / self.step_work)
        while history[-1] > aim:
            if len(history) > most or _too_slow(history, aim, most):
                return None
            self.work += self.step_work
            slopes = self._slopes(parameters)
            gram, pull = slopes.T @ slopes, slopes.T @ misfit
            for _ in range(_RETRIES):
                damped = gram + (damping + _RIDGE) * gram.diagonal().mean() * np.eye(len(gram))
                trial = parameters - cho_solve(cho_factor(damped), pull)
                if np.linalg.norm(found := self._misfit(trial)) < history[-1]:
                    parameters, misfit, damping = trial, found, damping / _RELAX
                    break
                damping *= _STIFFEN
            else:
                return None
            history.append(float(np.linalg.norm(misfit)))
        return parameters

    def error(self, parameters: np.ndarray) -> float:
        """The root mean square error."""
        return float(np.linalg.norm(self._misfit(parameters)))

    def _angles(self, parameters: np.ndarray) -> np.ndarray:
        return self._ansatz.angles(parameters) * self._signs

    def _misfit(self, parameters: np.ndarray) -> np.ndarray:
        (gates,) = gates_of(self._paulis, self._angles(parameters)[None], self._width)
        found = applied(gates, self._vectors)
        return _real(found - self._targets * np.exp(1j * np.angle(np.vdot(self._targets, found))))

    def _slopes(self, parameters: np.ndarray) -> np.ndarray:
        """The misfit's derivative, with a column for each parameter."""
        angles = self._angles(parameters)
        nudges = _NUDGE * np.eye(len(parameters))
        chain = np.transpose([self._angles(parameters + n) - angles for n in nudges]) / _NUDGE
        chain[np.abs(chain) < _NUDGE * np.abs(chain).max()] = 0
        state, (dim, count) = self._vectors, self._vectors.shape
        tangents = np.zeros((dim, 0, count), dtype=complex)
        columns: dict[
            int, int
        ] = {}  # A parameter gets its tangent at the first gate that it moves.
        for group in groups_of(self._paulis):
            rows = angles[group] + np.pi / 2 * np.eye(len(group) + 1, len(group), -1)
            whole, *turned = gates_of(tuple(self._paulis[k] for k in group), rows, self._width)
            moved = np.flatnonzero(chain[group].any(axis=0))
            places = [columns.setdefault(parameter, len(columns)) for parameter in moved.tolist()]
            tangents = applied(whole, tangents.reshape(dim, -1)).reshape(dim, -1, count)
            if fresh := len(columns) - tangents.shape[1]:
                tangents = np.concatenate([tangents, np.zeros((dim, fresh, count))], axis=1)
            changes = np.stack([applied(gates, state) for gates in turned], axis=1)
            tangents[:, places] += np.einsum(
                "rp,drc->dpc", chain[group][:, moved], changes, optimize=True
            )
            state = applied(whole, state)
        slopes = np.zeros((2 * state.size, len(parameters)))
        slopes[:, list(columns)] = np.transpose([_real(t) for t in tangents.swapaxes(0, 1)])
        # A change of the global phase is no change.
        idle = _real(1j * state)
        return slopes - np.outer(idle, idle @ slopes)


def _real(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vectors).ravel().view(float)


def _too_slow(history: Sequence[float], aim: float, most: float) -> bool:
    if len(history) <= _PACE:
        return False
    pace = history[-1] / history[-1 - _PACE]
    return bool(history[-1] * pace ** ((most - len(history)) / _PACE) > aim)
