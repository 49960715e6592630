"""The error of a whole closed evolution V: the operator norm of V − U, up to a phase.

On a few qubits V and U are dense matrices. On more they only act on vectors. The eigenvalues of U†V
lie on the unit circle, and Arnoldi's form of the Lanczos method finds the outermost from one random
vector. That vector's own error is the root mean square of them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...algebra.closure import qubits_needed
from ...algebra.matrices import EPSILON, distance, orthogonal_part
from ...algebra.pauli import PauliString, joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import OpenSystem
from ...schedule.flow import Flow
from ...schedule.stages import Leg, Rotations, paths_of
from ...simulation.compiler import CliffordFrame, Compiler, Frame
from ...simulation.dense import Dense
from ...simulation.work import Work
from ...synthesis.numerical_gates import probe
from ..steps.candidates import Steps, Verdict
from .reference import settled

# Up to the first width a propagator is a matrix, and up to the second its check is still quick.
MATRIX_QUBITS = 7
QUICK_QUBITS = 12
# The share of the tolerance to which a dense propagator is integrated.
_MATRIX_ACCURACY = 0.005
# Arnoldi's rounds: the fewest that are trusted, the usual number, and the most. They end once the
# residual, which is added to the error, is this share of it.
_FEWEST_ROUNDS = 8
_USUAL_ROUNDS = 20
_MOST_ROUNDS = 48
_RESIDUAL = 0.05
# The norm is usually about this many times the root mean square.
USUAL_RATIO = 3


def fits(paulis: Sequence[PauliString], width: int) -> bool:
    """Whether so many qubits hold the strings. A Clifford circuit may shorten long ones."""
    if len(joint_support(paulis)) <= width:
        return True
    return any(len(pauli.qubits) > 2 for pauli in paulis) and qubits_needed(paulis, width) <= width


def frame_of(hamiltonian: Hamiltonian, width: int) -> Frame:
    """The qubits of a Hamiltonian: its own, unless long strings take more than this width."""
    paulis, qubits = hamiltonian.paulis, joint_support(hamiltonian.paulis)
    is_short = all(len(pauli.qubits) <= 2 for pauli in paulis)
    return Frame(qubits) if len(qubits) <= width or is_short else CliffordFrame(paulis)


class MatrixCheck:
    """Compares dense matrices."""

    measures = True

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        frame: Frame,
        times: np.ndarray,
        tolerance: float,
        work: Work,
    ) -> None:
        self._hamiltonian, self._times = hamiltonian, times
        self._accuracy = _MATRIX_ACCURACY * tolerance
        strings, signs = zip(*frame.images(hamiltonian.paulis).values(), strict=True)
        flow = Flow.of_paulis((strings, signs, frame.width), hamiltonian.drive, self._accuracy)
        self._truths, one = flow.at(times), np.eye(2**frame.width, dtype=complex)
        self.work = work
        self._start = Dense(one, Compiler(frame, mixed=False, fused=True), work)

    def verdict(self, steps: Steps) -> Verdict:
        """The distance from the true propagator at each time."""
        found = self._start.follow(steps.legs(self._hamiltonian, self._times))
        pairs = zip(found, self._truths, strict=True)
        return Verdict(self._accuracy + np.array([distance(v.vectors, u) for v, u in pairs]))


class LanczosCheck:
    """Compares what the steps and a finer formula make of a few vectors."""

    measures = True

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        frame: Frame,
        times: np.ndarray,
        tolerance: float,
        work: Work,
    ) -> None:
        self.hamiltonian, self._times, self._tolerance = hamiltonian, times, tolerance
        compiler = Compiler(frame, mixed=False, fused=True)
        self.work = work
        self.probe = Dense(probe(frame.width)[:, None], compiler, work)
        system, settling = OpenSystem.closed(hamiltonian), tolerance / USUAL_RATIO
        self.reference = settled(system, times, settling, self._probed, _apart, linear=False)

    def verdict(self, steps: Steps) -> Verdict:
        """The norm at each time, from the worst on, until one fails."""
        legs = steps.legs(self.hamiltonian, self._times)
        typical = self.typical(legs)
        errors = USUAL_RATIO * typical
        if typical.max() > self._tolerance:
            return Verdict(errors)
        for done, index in enumerate(np.argsort(-typical).tolist(), 1):
            before = self.work.spent
            errors[index] = self.norm(legs, index, self._tolerance)
            if errors[index] > self._tolerance:
                return Verdict(errors[index] * typical / typical[index])
            self.work.require((self.work.spent - before) * (len(legs) - done) / 3)
        return Verdict(errors)

    def typical(self, legs: Sequence[Leg]) -> np.ndarray:
        """The root mean square error at each time."""
        return _apart(self._probed(legs), self.reference.values)

    def _probed(self, legs: Sequence[Leg]) -> np.ndarray:
        return np.array([state.vectors[:, 0] for state in self.probe.follow(legs)])

    def norm(self, legs: Sequence[Leg], index: int, bar: float | None = None) -> float:
        """The operator norm at one time, but only roughly if it is clearly off the ``bar``."""
        there, truth = (paths_of(each[: index + 1])[-1] for each in (legs, self.reference.legs))
        back = [stage.inverse() for stage in reversed(truth) if isinstance(stage, Rotations)]
        gates, start = (
            list(self.probe.compiler.compiled([*there, *back], self.work)),
            self.work.spent,
        )
        basis = self.probe.vectors.T
        hessenberg = np.zeros((_MOST_ROUNDS + 1, _MOST_ROUNDS), dtype=complex)
        for size in range(1, _MOST_ROUNDS + 1):
            image = replace(self.probe, vectors=basis[-1][:, None]).after_gates(gates).vectors[:, 0]
            self.work.require((self.work.spent - start) / size * (_USUAL_ROUNDS - size))
            rest = orthogonal_part(image, basis)
            hessenberg[: size + 1, size - 1] = *(basis.conj() @ image), np.linalg.norm(rest)
            error, residual = _outermost(hessenberg[: size + 1, :size])
            is_clear = bar is not None and not error <= bar <= error + 4 * residual
            is_done = size >= _FEWEST_ROUNDS and (is_clear or residual <= _RESIDUAL * error)
            if is_done or np.linalg.norm(rest) < len(gates) * EPSILON:
                break
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
        return error + residual + USUAL_RATIO * float(self.reference.error_bounds[index])


def _outermost(hessenberg: np.ndarray) -> tuple[float, float]:
    """How far the Ritz values reach from the phase of the trace, and their residual there."""
    values, vectors = np.linalg.eig(hessenberg[:-1])
    # The random vector's own overlap has about the phase of the trace.
    distances = np.abs(values - np.exp(1j * np.angle(hessenberg[0, 0])))
    reaches = distances + np.abs(hessenberg[-1, -1] * vectors[-1])
    return float(distances.max()), float(reaches.max() - distances.max())


def _apart(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The distances between pairs of unit rows, up to a phase. None is quite zero."""
    phases = np.exp(1j * np.angle(np.sum(left.conj() * right, axis=1, keepdims=True)))
    return np.maximum(np.linalg.norm(left * phases - right, axis=1), EPSILON)
