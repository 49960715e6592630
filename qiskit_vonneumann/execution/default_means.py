"""The means of observables where the user gave no estimator, from our own simulation.

It goes through the gates and channels of the circuits that the result holds. Trajectories serve
only for a mixed light cone that is too entangled for a matrix product, but fits a dense ket.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .. import limits
from ..algebra.pauli import PauliString
from ..problem.states import State
from ..schedule.legs import legs_of
from ..schedule.stages import Schedule
from ..simulation.means import TRUNCATION_SHARE, MeanSimulator
from ..simulation.trajectories import trajectory_means
from ..simulation.work import SECOND, OutOfWorkError, Work
from .draws import Means, averaged

# Trajectories run until their standard errors are within the tolerance, or they have done this
# work. The fewest still give a fair estimate of their spread.
_TRAJECTORY_WORK = 20 * SECOND
_FEWEST = 200
_MOST = 32768

Terms = Mapping[PauliString, float]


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
        self._strings = sorted({pauli for terms in operators for pauli in terms})
        weights = [[terms.get(pauli, 0.0) for terms in operators] for pauli in self._strings]
        self._weights = np.reshape(weights, (len(self._strings), len(operators)))
        self._state = state

    def run(self) -> Means:
        """The means of the operators. Those that the planner's check has found are reused."""
        values = np.zeros((len(self._schedules), len(self._strings)))
        missing = []
        for row, schedule in enumerate(self._schedules):
            if schedule.means.keys() >= set(self._strings):
                values[row] = [schedule.means[pauli] for pauli in self._strings]
            else:
                missing.append(row)
        means = Means(values @ self._weights, np.zeros((len(values), self._weights.shape[1])))
        if missing:
            means.values[missing], means.stds[missing] = self._simulated(missing)
        return means

    def _simulated(self, rows: list[int]) -> Means:
        legs = legs_of([self._schedules[row].stages for row in rows])
        work = Work.for_width(limits.READOUT_WORK, len(self._state.dims))
        accuracy = TRUNCATION_SHARE * self._tolerance
        simulator = MeanSimulator(self._state, self._strings, accuracy, work)
        try:
            values = simulator.means(legs).values @ self._weights
            return Means(values, np.zeros(values.shape))
        except OutOfWorkError:
            spins = simulator.cone(self._strings, legs)
            is_dense = self._state.given is not None
            if is_dense or not simulator.is_mixed(legs) or len(spins) > limits.SIMULATED_QUBITS:
                raise
        work, rng = Work(limits.READOUT_WORK), np.random.default_rng(self._seed)
        batches = trajectory_means(simulator.opening, legs, self._strings, spins, work, rng)
        samples, count = list(next(batches)), float(_FEWEST)
        work.require(work.spent * (count / len(samples) - 1))
        while len(samples) < count:
            samples.extend(next(batches))
            needed = np.var(samples, axis=0).max() / self._tolerance**2
            count = max(min(needed, len(samples) * _TRAJECTORY_WORK / work.spent, _MOST), _FEWEST)
        return averaged(np.array(samples) @ self._weights, np.abs(self._weights).max(axis=0))
