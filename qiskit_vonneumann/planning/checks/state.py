"""The error of steps for one initial state, followed through the whole system or light cone."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ... import limits
from ...algebra.matrices import density_matrices, trace_norm
from ...algebra.pauli import PauliString, Projector, Term, joint_support
from ...problem.states import State
from ...schedule.channels import OpenSystem
from ...schedule.goal import Observed
from ...schedule.stages import Leg
from ...simulation.cone import felt_terms
from ...simulation.convergence import BoundedMeans
from ...simulation.means import MeanSimulator, spin_axes
from ...simulation.work import Work
from ..steps.candidates import Steps, Verdict
from .reference import FineSolution, settled

# Terms are out of reach if together they change a mean by less than this share of the tolerance.
_FELT_SHARE = 0.01

# A forecast is the change of the means in a network with small bonds, times this factor. A network
# that has lost more than this says nothing about them.
_SAFETY = 1.3
_BLIND = 0.5
# While each finer reference divides that loss by this, it is taken to come from too long steps.
_COOLER = 1.5


class _Truth(NamedTuple):
    """For each time: the terms' means, what an estimate lacks of them, and two bounds on errors."""

    means: np.ndarray
    corrections: np.ndarray
    of_reference: np.ndarray
    of_simulation: np.ndarray


class MeansCheck:
    """The largest error of any observed term's mean. Truncation and loops count towards it."""

    measures = True

    def __init__(
        self,
        system: OpenSystem,
        observed: Observed,
        times: np.ndarray,
        tolerance: float,
        work: Work,
    ) -> None:
        self._system, self.times, self._tolerance = system, times, tolerance
        self._terms, self.work = observed.strings, work
        watched = _watched(system, self._terms, times[-1], tolerance)
        self._simulator = MeanSimulator(observed.state, self._terms, tolerance, work, watched)
        self._settle()

    def _settle(self) -> None:
        """Find the reference, and means for it that the simulator vouches for."""
        estimates, losses = list[np.ndarray](), [math.inf]

        def estimate(legs: Sequence[Leg]) -> np.ndarray:
            # The first, short runs find the bond, or that there is none. Steps that are too long
            # heat a cold state, though, so that waits while shorter ones lose far less.
            if losses:
                losses.append(self._simulator.loss(legs))
                if not _BLIND / 2 < losses[-1] < losses[-2] / _COOLER:
                    self._vouched(legs, with_evidence=False)
                    losses.clear()
            estimates.append(self._simulator.estimate(legs))
            return estimates[-1]

        while True:
            self.reference = self._settled(estimate)
            means, bounds, _ = self._vouched(self.reference.legs, with_evidence=True)
            # If the evidence took a very different simulation, the steps must settle in that.
            latest = self._simulator.estimate(self.reference.legs)
            if np.abs(latest - estimates[-1]).max() <= self._tolerance:
                break
        extrapolation = (self.reference.values - estimates[-1])[:, : len(self._terms)]
        corrections = means - latest[:, : len(self._terms)]
        self.truth = _Truth(means + extrapolation, corrections, self.reference.error_bounds, bounds)

    def at(self, index: int) -> MeansCheck:
        """The check of one of the times alone, which shares this one's reference."""
        alone = copy.copy(self)
        alone.times, alone.truth = self.times[[index]], _Truth(*(a[[index]] for a in self.truth))
        return alone

    def _settled(self, estimate: Callable[[list[Leg]], np.ndarray]) -> FineSolution:
        return settled(self._system, self.times, self._tolerance, estimate, _apart, linear=True)

    def _vouched(self, legs: Sequence[Leg], with_evidence: bool) -> BoundedMeans:
        if (found := self._simulator.means(legs, with_evidence=with_evidence)).caution:
            raise limits.LimitError(found.caution)
        return found

    def verdict(self, steps: Steps) -> Verdict:
        """The errors and the means. Steps that fail anyway are spared a second network."""
        legs, truth = steps.legs(self._system.hamiltonian, self.times), self.truth
        if (errors := self._estimated_errors(legs)).max() > self._tolerance:
            return Verdict(errors)
        values, bounds, caution = self._simulator.means(legs, with_evidence=False)
        errors = _apart(values, truth.means) + truth.of_reference
        means = [] if caution else [dict(zip(self._terms, row, strict=True)) for row in values]
        return Verdict(errors + np.maximum(bounds, truth.of_simulation), means)

    def _estimated_errors(self, legs: Sequence[Leg]) -> np.ndarray:
        means, corrections, of_reference, of_simulation = self.truth
        values = self._simulator.estimate(legs)[:, : len(self._terms)] + corrections
        return _apart(values, means) + of_reference + of_simulation


class MeansForecast(MeansCheck):
    """The same comparison in a network with small bonds, which need not have converged.

    Truncation and loops change the means of the steps and of the reference alike, so that their
    difference is far better known than either.
    """

    measures = False

    def _settle(self) -> None:
        if (network := self._simulator.network) is None:
            raise limits.LimitError
        network.letter_weight, losses = 1, [math.inf]

        def estimate(legs: Sequence[Leg]) -> np.ndarray:
            losses.append(self._simulator.loss(legs))
            if losses[-1] > max(_BLIND, losses[-2] / _COOLER):
                raise limits.LimitError
            return self._simulator.estimate(legs)

        self.reference = self._settled(estimate)
        if losses[-1] > _BLIND:
            raise limits.LimitError
        means, bounds = self.reference.values[:, : len(self._terms)], self.reference.error_bounds
        self.truth = _Truth(means, 0 * means, bounds, 0 * bounds)

    def verdict(self, steps: Steps) -> Verdict:
        """The forecast at each time."""
        legs = steps.legs(self._system.hamiltonian, self.times)
        return Verdict(_SAFETY * self._estimated_errors(legs))


def _watched(
    system: OpenSystem, terms: Sequence[Term], end: float, tolerance: float
) -> list[PauliString]:
    """X, Y and Z of every spin that the terms can feel, but for the terms themselves.

    Steps that are too long carry no signal to a distant term, and would agree on its mean. So the
    reference must settle on these too.
    """
    strings = [term for term in terms if isinstance(term, PauliString)]
    strings += spin_axes([q for term in terms if isinstance(term, Projector) for q in term.qubits])
    allowance = _FELT_SHARE * tolerance / math.sqrt(len(strings))
    (felt,) = felt_terms(system.strings, dict.fromkeys(strings, 1.0), np.array([end]), allowance)
    axes = spin_axes(joint_support([*strings, *system.strings.select(felt).paulis]))
    return sorted(set(axes).difference(terms))


class TraceCheck:
    """The trace norm of the error of a density matrix, which bounds that of every mean."""

    measures = True

    def __init__(
        self, system: OpenSystem, state: State, times: np.ndarray, tolerance: float, work: Work
    ) -> None:
        self._hamiltonian, self._times, self.work = system.hamiltonian, times, work
        simulator = MeanSimulator(state, (), tolerance, work)
        self._start = simulator.dense_start(tuple(range(simulator.width)), True)
        self._reference = settled(
            system, times, tolerance, self._followed, _trace_norms, linear=True
        )

    def _followed(self, legs: Sequence[Leg]) -> np.ndarray:
        return np.array([state.vectors[:, 0] for state in self._start.follow(legs)])

    def verdict(self, steps: Steps) -> Verdict:
        """The error at each time."""
        found = self._followed(steps.legs(self._hamiltonian, self._times))
        return Verdict(_trace_norms(found, self._reference.values) + self._reference.error_bounds)


def _apart(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.abs(left - right).max(axis=1)


def _trace_norms(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.hstack([trace_norm(density_matrices(row[:, None])) for row in left - right])
