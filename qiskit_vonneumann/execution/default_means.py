"""The means of observables where the user gave no estimator, from our own simulation.

It goes through the gates and channels of the circuits that the result holds. Trajectories serve
only for a mixed light cone that no tensor network can vouch for, but that fits a dense ket.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .. import limits
from ..problem.states import State
from ..schedule.stages import Leg, Schedule, Stage, legs_of
from ..simulation.cone import light_cones
from ..simulation.convergence import BoundedMeans
from ..simulation.means import MeanSimulator
from ..simulation.trajectories import trajectory_means
from ..simulation.work import SECOND, OutOfWorkError, Work, request_budget
from .draws import MOST_DRAWS, Means, averaged
from .means import Terms

# Trajectories run until their standard errors are within the tolerance, or they have done this
# work. The fewest still give a fair estimate of their spread.
_TRAJECTORY_WORK = 20 * SECOND
_FEWEST = 200
_WARNING = (
    "The simulated means may miss the tolerance, since {}. So error_is_measured is False. Shorten "
    "the time, raise the tolerance, or pass the estimator of a device."
)


class DefaultMeans:
    """The simulation of some operators that hold no identity."""

    def __init__(
        self,
        state: State,
        schedules: Sequence[Schedule],
        operators: Sequence[Terms],
        tolerance: float,
        seed: int | None,
    ) -> None:
        self._schedules, self._tolerance, self._seed = schedules, tolerance, seed
        self._terms = sorted({pauli for terms in operators for pauli in terms})
        weights = [[terms.get(pauli, 0.0) for terms in operators] for pauli in self._terms]
        self._weights = np.reshape(weights, (len(self._terms), len(operators)))
        self._state = state

    def simulated(self) -> tuple[Means, str]:
        """The means of the operators, and a warning if they are in doubt.

        Those that the planner's check has found are reused.
        """
        values = np.zeros((len(self._schedules), len(self._terms)))
        missing, caution = [], ""
        for row, schedule in enumerate(self._schedules):
            if schedule.means.keys() >= set(self._terms):
                values[row] = [schedule.means[term] for term in self._terms]
            else:
                missing.append(row)
        means = Means(values @ self._weights, np.zeros((len(values), self._weights.shape[1])))
        if missing:
            spent = max(schedule.work for schedule in self._schedules)
            with request_budget(len(self._state.dims), spent):
                (means.values[missing], means.stds[missing]), caution = self._simulated(missing)
        return means, caution and _WARNING.format(caution)

    def _simulated(self, rows: list[int]) -> tuple[Means, str]:
        legs, work = legs_of([self._schedules[row].stages for row in rows]), Work(math.inf)
        simulator = MeanSimulator(self._state, self._terms, self._tolerance, work)
        if self._state.given is not None or not simulator.is_mixed(legs):
            return self._of(simulator.means_or_backwards(legs))
        cones = light_cones(self._terms, simulator.opening, legs, simulator.width)
        if len(spins := sorted(set().union(*cones))) > limits.SIMULATED_QUBITS:
            return self._of(simulator.means_or_backwards(legs))
        found = None
        with suppress(OutOfWorkError), work.at_most(work.left / 2):
            found = simulator.means_or_backwards(legs)
        if found is None or found.caution:
            try:
                return self._sampled(simulator.opening, legs, spins), ""
            except OutOfWorkError:
                if found is None:
                    raise
        return self._of(found)

    def _of(self, found: BoundedMeans) -> tuple[Means, str]:
        values = found.values @ self._weights
        return Means(values, np.zeros(values.shape)), found.caution

    def _sampled(self, opening: list[Stage], legs: list[Leg], spins: list[int]) -> Means:
        work, rng = Work(math.inf), np.random.default_rng(self._seed)
        batches = trajectory_means(opening, legs, self._terms, spins, work, rng)
        samples, count = list(next(batches)), float(_FEWEST)
        work.require(work.spent * (count / len(samples) - 1))
        while len(samples) < count:
            samples.extend(next(batches))
            needed = np.var(samples, axis=0).max() / self._tolerance**2
            affordable = (
                len(samples) * min(_TRAJECTORY_WORK, work.spent + work.left / 2) / work.spent
            )
            count = max(min(needed, affordable, MOST_DRAWS), _FEWEST)
        return averaged(np.array(samples) @ self._weights, np.abs(self._weights).max(axis=0))
