"""Fitting angles to the whole propagator, by Levenberg and Marquardt's method.

A fit starts from a formula of fourth order; from Strang's it stalls. On a few qubits every angle is
free. On more, the shares of the sweeps are fitted on one window, and serve the whole system
(compare arXiv:2212.07556).

The misfit is that of a few random vectors, which estimates the Frobenius distance. A gate is linear
in the cosine and the sine of each of its angles, so its derivative is the same gate with that angle
a quarter turn on. Each derivative is then carried through the gates that follow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ... import limits
from ...algebra.gates import applied, gates_of, groups_of
from ...algebra.pauli import PauliString
from ...problem.hamiltonian import Hamiltonian
from ...simulation.work import SECOND, Work
from ..checks.forecast import windows_of
from ..checks.propagator import LanczosCheck
from ..exact.factor import descent
from ..search import Search
from ..steps.candidates import Candidate, Check, Steps
from ..steps.rules import FORMULAS, commuting_ends, marks_of, sweep_columns, swept
from ..steps.techniques import Sweeper

# The work of all fits of one request. One fit may take this share of what is left.
_WORK = 60 * SECOND
_SHARE_OF_WORK = 0.4
# The work of carrying one amplitude through a gate, and of making the derivative of a rotation.
_STEP_WORK = (12, 240_000)
_FITTED_QUBITS = 10
# Free angles are worth fitting only if the work allows the first number of iterations. No fit takes
# more than the second. One is given up if, at the pace of its last this many, it would not arrive.
_ITERATIONS = (25, 150)
_PACE = 15
# Fits do not save more than this share of the gates, so cheaper starts are not tried.
_LEAST_SHARE = 0.45
# The norm is first taken for this many times the root mean square. If it is still too large, the
# aim is lowered to this share of what seems to be needed.
_USUAL_RATIO = 2.5
_AIM = 0.93
# Against overfitting, the vectors hold about this many amplitudes, and this many a parameter.
_AMPLITUDES = (2048, 8)
_NUDGE = 1e-7
_STARTS = {len(sweeps.shares): sweeps.shares for sweeps in FORMULAS if sweeps.order == 4}


class PropagatorFit:
    """Fits one long step of any even number of sweeps, which is its depth, to any of the times."""

    bisects = True

    def __init__(self, search: Search, times: np.ndarray) -> None:
        if search.system.jumps:
            raise limits.LimitError
        self._search, self._times, self._work = search, times, Work(_WORK)
        self._sweeper = Sweeper(search.system.hamiltonian, search.options)
        hamiltonian, self.tolerance = search.system.hamiltonian, search.goal.tolerance
        self._window = max(windows_of(hamiltonian, _FITTED_QUBITS), key=lambda w: w.weight())
        self._share = len(self._window.hamiltonian.paulis) / len(hamiltonian.paulis)
        self._is_whole = False
        self._window_check = cache(self._new_window_check)

    def depths(self, ceiling: float) -> list[int]:
        """Those that cost less than the ceiling, and have a chance."""
        counts = [count for count in self._sweeper.counts(ceiling) if count % 2 == 0]
        return [c for c in counts if c > _LEAST_SHARE * counts[-1] and c >= min(_STARTS)]

    def guess(self, depths: list[int]) -> int:
        """The depth to try first."""
        return depths[len(depths) // 2]

    def check(self, index: int) -> Check:
        """The judge of one time."""
        self._work.require(SECOND)
        check = self._search.check(self._times[[index]])
        # Free angles belong to the whole system, and no window of it could judge them.
        self._is_whole = check.measures and self._share == 1
        return check

    def _new_window_check(self, index: int) -> LanczosCheck:
        window, aim = self._window, self._share * self.tolerance
        return LanczosCheck(window.hamiltonian, window.frame, self._times[[index]], aim, self._work)

    def begin(self, index: int, depth: int) -> Callable[[float], Steps | None]:
        """A function from the error of the latest steps, at first 0, to better ones."""
        time, shares, part = self._times[index], _fourth_order(depth), self._window_check(index)
        floor = (1 - _SHARE_OF_WORK) * self._work.left
        fit = None
        if self._is_whole:
            fit = _LeastSquares(_free_angles(self._sweeper.candidate(shares), time), part)
        if fit is None or _ITERATIONS[0] * fit.step_work > self._work.left - floor:
            fit = _LeastSquares(_free_shares(self._sweeper, shares, part.hamiltonian, time), part)

        def improved(error: float) -> Steps | None:
            ratio = error / fit.error / _AIM if error else _USUAL_RATIO / self._share
            if not fit.reaches(self.tolerance / ratio, self._work.left - floor):
                return None
            return Steps(fit.ansatz.candidate(fit.parameters), np.array([0, time]))

        return improved


def _fourth_order(count: int) -> np.ndarray:
    """The shares of so many sweeps, as steps of fourth order whose lengths follow their sweeps."""
    steps = math.ceil(count / max(_STARTS))
    lengths = [2 * ((count // 2 + step) // steps) for step in range(steps)]
    if min(lengths) < min(_STARTS):  # Two idle sweeps make up the number, for the fit to use.
        return np.append(_fourth_order(count - 2), [0, 0])
    return np.concatenate([np.multiply(_STARTS[length], length / count) for length in lengths])


class _Ansatz(NamedTuple):
    """Fixed strings. Their angles, and the whole system's step, are functions of parameters."""

    paulis: tuple[PauliString, ...]
    start: np.ndarray
    angles: Callable[[np.ndarray], np.ndarray]
    candidate: Callable[[np.ndarray], Candidate]


def _free_shares(sweeper: Sweeper, shares: np.ndarray, part: Hamiltonian, time: float) -> _Ansatz:
    """One long step of a window, whose sweeps may take any shares."""
    strings = sweeper.candidate(shares).maker(part).paulis
    ordered = part.select([part.paulis.index(pauli) for pauli in dict.fromkeys(strings)])
    columns = sweep_columns(len(ordered.paulis), len(shares), *commuting_ends(ordered.paulis))

    def angles(shares: np.ndarray) -> np.ndarray:
        return swept(ordered.drive, marks_of(shares), columns, np.zeros(1), np.array([time]))[0]

    return _Ansatz(strings, shares, angles, lambda shares: sweeper.candidate(shares).as_fitted())


def _free_angles(start: Candidate, time: float) -> _Ansatz:
    """The strings of one long step, with any angles. Equal couplings of one bond stay equal."""
    grid = np.array([0, time])
    paulis, (first,), fixed = start.rule.apart(grid)
    free = np.isnan(fixed)
    same_bond = [a.support == b.support and a != b for a, b in pairwise(compress(paulis, free))]
    is_new = np.append(True, ~(np.array(same_bond) & (np.diff(first[free]) == 0)))
    owners = (np.cumsum(is_new) - 1)[np.cumsum(free) - 1]

    def angles(values: np.ndarray) -> np.ndarray:
        return np.where(free, values[owners], first)

    def candidate(values: np.ndarray) -> Candidate:
        return start.with_angles(paulis, grid, angles(values)[None], fixed)

    return _Ansatz(paulis, first[free][is_new], angles, candidate)


class _LeastSquares:
    """The ``parameters`` so far, and their root mean square ``error`` against a reference."""

    def __init__(self, ansatz: _Ansatz, check: LanczosCheck) -> None:
        frame = check.probe.compiler.frame
        self.ansatz, self._width, self._work = ansatz, frame.width, check.work
        images = frame.images(list(dict.fromkeys(ansatz.paulis)))
        self._paulis = tuple(images[pauli][0] for pauli in ansatz.paulis)
        self._signs = np.array([images[pauli][1] for pauli in ansatz.paulis])
        amplitudes = max(_AMPLITUDES[0], _AMPLITUDES[1] * len(ansatz.start))
        shape = 2**self._width, math.ceil(amplitudes / 2**self._width), 2
        vectors = np.random.default_rng(0).normal(size=shape) @ [1, 1j]
        self._vectors = vectors / np.linalg.norm(vectors)
        (truth,) = replace(check.probe, vectors=self._vectors).follow(check.reference.legs)
        self._targets = truth.vectors
        carried = len(groups_of(self._paulis)) * len(ansatz.start) * self._vectors.size
        self.step_work = _STEP_WORK[0] * carried + _STEP_WORK[1] * len(self._paulis)
        self._descent = descent(ansatz.start, self._misfit, self._normal_equations)
        self.parameters, self.error = next(self._descent)

    def reaches(self, aim: float, work: float) -> bool:
        """Descend until the error is within the aim, unless that would take more than this work."""
        history, most = [self.error], min(_ITERATIONS[1], work / self.step_work)
        while self.error > aim:
            pace = self.error / history[-1 - _PACE] if len(history) > _PACE else 0
            if len(history) > most or self.error * pace ** ((most - len(history)) / _PACE) > aim:
                return False
            self._work.spend(self.step_work)
            if (found := next(self._descent, None)) is None:
                return False
            self.parameters, self.error = found
            history.append(self.error)
        return True

    def _angles(self, parameters: np.ndarray) -> np.ndarray:
        return self.ansatz.angles(parameters) * self._signs

    def _misfit(self, parameters: np.ndarray) -> tuple[float, tuple[np.ndarray, ...]]:
        (gates,) = gates_of(self._paulis, self._angles(parameters)[None], self._width)
        found = applied(gates, self._vectors)
        misfit = _real(self._targets * np.exp(1j * np.angle(np.vdot(self._targets, found))) - found)
        return float(np.linalg.norm(misfit)), (parameters, misfit)

    def _normal_equations(
        self, parameters: np.ndarray, misfit: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        angles = self._angles(parameters)
        nudges = _NUDGE * np.eye(len(parameters))
        chain = np.transpose([self._angles(parameters + n) - angles for n in nudges]) / _NUDGE
        chain[np.abs(chain) < _NUDGE * np.abs(chain).max()] = 0
        state, (dim, count) = self._vectors, self._vectors.shape
        tangents = np.zeros((dim, 0, count), dtype=complex)
        # A parameter gets its tangent at the first gate that it moves.
        columns: dict[int, int] = {}
        for group in groups_of(self._paulis):
            rows = angles[group] + np.pi / 2 * np.eye(len(group) + 1, len(group), -1)
            whole, *turned = gates_of(tuple(self._paulis[k] for k in group), rows, self._width)
            moved = np.flatnonzero(chain[group].any(axis=0))
            places = [columns.setdefault(parameter, len(columns)) for parameter in moved.tolist()]
            tangents = applied(whole, tangents.reshape(dim, -1)).reshape(dim, -1, count)
            if fresh := len(columns) - tangents.shape[1]:
                tangents = np.concatenate([tangents, np.zeros((dim, fresh, count))], axis=1)
            changes = np.stack([applied(gates, state) for gates in turned], axis=1)
            weights = chain[group][:, moved]
            tangents[:, places] += np.einsum("rp,drc->dpc", weights, changes, optimize=True)
            state = applied(whole, state)
        slopes = np.zeros((2 * state.size, len(parameters)))
        slopes[:, list(columns)] = np.transpose([_real(t) for t in tangents.swapaxes(0, 1)])
        idle = _real(1j * state)  # A change of the global phase is no change.
        slopes -= np.outer(idle, idle @ slopes)
        return slopes.T @ slopes, slopes.T @ misfit


def _real(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vectors).ravel().view(float)
