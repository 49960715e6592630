"""Measuring the error of a whole stepped evolution, so that it has credit for all that cancels.

The error is the operator norm of V − U, up to a phase. On a few qubits both are dense matrices. On
more, they only act on vectors, and U is a far finer formula. The eigenvalues of U†V lie on the unit
circle, and Arnoldi's method finds the outermost from one random vector in about twenty rounds.
That vector's own error is the root mean square of them all, which is cheap and rules most trials
out.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Protocol

import numpy as np

from ..algebra.closure import qubits_needed
from ..algebra.gates import applied
from ..algebra.matrices import EPSILON, distance, orthogonal_part
from ..algebra.pauli import joint_support
from ..problem.hamiltonian import Hamiltonian
from ..schedule.flow import Flow
from .candidates import Candidate
from .reference import SETTLED, finer_grids, reference_rule
from .rules import RuleMaker, StepRule
from .trajectory import Frame, Trajectory

DENSE_QUBITS = 7
# The share of the tolerance to which the dense propagator is integrated.
_DENSE_ACCURACY = 0.005
_TOGETHER = 16
_ROUNDS = 20
# So many rounds tell a failure, and how far off it is.
_FEWEST_ROUNDS = 7
# Arnoldi's value approaches from below, and the probe gives the phase only roughly. After all
# rounds the truth is within this factor.
_UNCONVERGED = 1.05
# The norm over the root mean square: as a rule, at the least, and the least beside one measured.
_USUAL_RATIO = 3.0
_LEAST_RATIO = 1.4
_LEAST_SHARE = 0.7
# That ratio drifts with the time, by up to this much a tenth of the way from where it was measured.
_DRIFT = 0.3
_DRIFT_REACH = 0.1
_MEASURED_TIMES = 4
# The reference takes about this many times the gates of the steps that it checks.
_REFERENCE_GATES = 3


class UnmeasurableError(Exception):
    """The true evolution is too much work to compare with."""


class Gauge(Protocol):
    """Measures errors against one tolerance. A failing error need only be roughly right."""

    def most_steps(self, candidate: Candidate) -> int:
        """The most steps that can be measured in reasonable time."""

    def errors(self, maker: RuleMaker, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The error at each time."""


class Ratio:
    """What is known of the norm over the root mean square, to rule trials out cheaply."""

    def __init__(self) -> None:
        self.usual, self._measured = _USUAL_RATIO, math.inf

    def learn(self, ratio: float) -> None:
        """Take note of a measured one."""
        self.usual, self._measured = ratio, min(ratio, self._measured)

    def rules_out(self, typical: np.ndarray, tolerance: float) -> bool:
        """Whether errors with this root mean square are all but sure to fail."""
        least = _LEAST_RATIO if self._measured == math.inf else _LEAST_SHARE * self._measured
        return bool(least * typical.max() > tolerance)


def frame_of(hamiltonian: Hamiltonian, widest: int) -> Frame | None:
    """A frame of at most so many qubits. It is compressed only if it has to be."""
    qubits = joint_support(hamiltonian.paulis)
    if len(qubits) <= widest:
        return Frame(hamiltonian, qubits)
    return Frame(hamiltonian) if qubits_needed(hamiltonian.paulis, widest) <= widest else None


class DenseGauge:
    """Compares dense matrices, at every time."""

    def __init__(
        self, hamiltonian: Hamiltonian, frame: Frame, tolerance: float, work: float
    ) -> None:
        self._hamiltonian, self._frame, self._work = hamiltonian, frame, work
        small = *frame.images(hamiltonian.paulis), frame.width
        flow = Flow.of_paulis(small, hamiltonian.drive, _DENSE_ACCURACY * tolerance)
        self._tolerance = tolerance
        self._truth = lru_cache(maxsize=2)(lambda times: flow.at(np.array(times)))

    def most_steps(self, candidate: Candidate) -> int:
        """As many as the work allows."""
        if self._frame.is_compressed and not candidate.plain:
            return 0
        return self.affordable(candidate.maker(self._hamiltonian))

    def affordable(self, rule: StepRule) -> int:
        """The most steps of a rule. A matrix's columns go through a gate together, as if fewer."""
        return self._frame.most_steps(rule, self._work, 2**self._frame.width // _TOGETHER + 1)

    def errors(self, maker: RuleMaker, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The distance from the true propagator at each time, unless the last already fails."""
        if len(times) > 1 and (last := self.errors(maker, grid, times[-1:])[0]) > self._tolerance:
            return np.full(len(times), last)
        one = np.eye(2**self._frame.width, dtype=complex)
        states = Trajectory(self._frame, maker(self._hamiltonian), grid, times).states(one)
        pairs = zip(states, self._truth(tuple(times)), strict=True)
        return np.array([distance(found, truth) for found, truth in pairs])


class VectorGauge:
    """Compares what the steps and a finer formula make of a few vectors."""

    def __init__(
        self, hamiltonian: Hamiltonian, frame: Frame, tolerance: float, work: float
    ) -> None:
        self.hamiltonian, self.frame = hamiltonian, frame
        self._tolerance, self._work = tolerance, work
        self.ratio = Ratio()
        rng = np.random.default_rng(frame.width)
        probe = rng.normal(size=(2**frame.width, 1, 2)) @ [1, 1j]
        self._probe = probe / np.linalg.norm(probe)
        self._references: dict[bytes, tuple[Trajectory, list[np.ndarray]]] = {}

    def most_steps(self, candidate: Candidate) -> int:
        """As many as the work of Arnoldi's rounds allows."""
        if self.frame.is_compressed and not candidate.plain:
            return 0
        rule = candidate.maker(self.hamiltonian)
        return self.frame.most_steps(rule, self._work, _ROUNDS * (1 + _REFERENCE_GATES))

    def errors(self, maker: RuleMaker, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The norm where it is nearest to the tolerance, and elsewhere a bound from that."""
        trial = Trajectory(self.frame, maker(self.hamiltonian), grid, times)
        typical = self.typical(trial, times)
        if self.ratio.rules_out(typical, self._tolerance):
            return self.ratio.usual * typical
        ratios: dict[int, float] = {}
        index = len(times) - 1
        while len(ratios) < _MEASURED_TIMES:
            ratios[index] = self.norm(trial, times, index, self._tolerance) / typical[index]
            self.ratio.learn(ratios[index])
            errors = typical * drifted(ratios, times)
            index = int(errors.argmax())
            if index in ratios or errors[index] < self._tolerance / _UNCONVERGED:
                break
        return errors

    def typical(self, trial: Trajectory, times: np.ndarray) -> np.ndarray:
        """The root mean square error at each time."""
        return _apart(trial.states(self._probe), self.reference(times)[1])

    def norm(
        self, trial: Trajectory, times: np.ndarray, index: int, enough: float = math.inf
    ) -> float:
        """The operator norm at one time. Past ``enough``, it is only a lower bound."""
        undone = [gate.inverse() for gate in reversed(self.reference(times)[0].gates(index))]
        gates = trial.gates(index) + undone
        basis, hessenberg = self._probe.T, np.zeros((_ROUNDS + 1, _ROUNDS), dtype=complex)
        for size in range(1, _ROUNDS + 1):
            image = applied(gates, basis[-1][:, None])[:, 0]
            rest = orthogonal_part(image, basis)
            hessenberg[: size + 1, size - 1] = *(basis.conj() @ image), np.linalg.norm(rest)
            # The probe's own overlap has the phase of the trace.
            phase = np.exp(1j * np.angle(hessenberg[0, 0]))
            error = np.abs(np.linalg.eigvals(hessenberg[:size, :size]) - phase).max()
            exhausted = np.linalg.norm(rest) < len(gates) * EPSILON
            if exhausted or (size >= _FEWEST_ROUNDS and error > enough):
                break
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
        return float(_UNCONVERGED * error)

    def reference(self, times: np.ndarray) -> tuple[Trajectory, list[np.ndarray]]:
        """Steps that are as good as exact, and the probe at each time under them."""
        if times.tobytes() not in self._references:
            self._references = {times.tobytes(): self._converged(times)}
        return self._references[times.tobytes()]

    def _converged(self, times: np.ndarray) -> tuple[Trajectory, list[np.ndarray]]:
        rule, before = reference_rule(self.hamiltonian, self._tolerance), None
        most = self.frame.most_steps(rule, self._work, _ROUNDS // 2)
        for grid in finer_grids(self.hamiltonian, times[-1], self._tolerance, most):
            trajectory = Trajectory(self.frame, rule, grid, times)
            states = list(trajectory.states(self._probe))
            rounding = len(grid) * len(rule.paulis) * EPSILON
            if before and _apart(before, states).max() < SETTLED * self._tolerance + rounding:
                return trajectory, states
            before = states
        raise UnmeasurableError


def _apart(left: Iterable[np.ndarray], right: Iterable[np.ndarray]) -> np.ndarray:
    """The distances between pairs of unit vectors, up to a phase. None is quite zero."""
    pairs = zip(left, right, strict=True)
    found = [np.linalg.norm(a * np.exp(1j * np.angle(np.vdot(a, b))) - b) for a, b in pairs]
    return np.maximum(found, EPSILON)


def drifted(ratios: Mapping[int, float], times: np.ndarray) -> np.ndarray:
    """At each time, the ratio of the nearest time where it is known, with room to have drifted."""
    known = np.array(list(ratios))
    gaps = np.abs(times[:, None] - times[known]) / times[-1]
    drift = _DRIFT * np.minimum(gaps.min(axis=1) / _DRIFT_REACH, 1)
    return np.array(list(ratios.values()))[gaps.argmin(axis=1)] * (1 + drift)
