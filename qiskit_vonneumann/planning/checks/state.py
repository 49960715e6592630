"""The error of steps for one initial state, followed through the whole system or light cone."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...algebra.pauli import joint_support
from ...problem.states import State
from ...schedule.channels import OpenSystem
from ...schedule.goal import Observed
from ...schedule.legs import Leg
from ...simulation.follow import follow
from ...simulation.means import TRUNCATION_SHARE, MeanSimulator, spin_axes
from ...simulation.transfer import density_matrices
from ...simulation.work import Work
from ..steps.steps import Steps
from .check import Verdict
from .lieb_robinson import felt_terms
from .reference import settled

# Terms are out of reach if together they change a mean by less than this share of the tolerance.
_FELT_SHARE = 0.01


class MeansCheck:
    """The largest error of any observed string's mean. Truncation counts towards it."""

    measures = True

    def __init__(
        self,
        system: OpenSystem,
        observed: Observed,
        times: np.ndarray,
        tolerance: float,
        work: Work,
    ) -> None:
        self._hamiltonian, self._times, self._tolerance = system.hamiltonian, times, tolerance
        self._strings, self.work = observed.strings, work
        # Steps that are too long carry no signal to a distant string, and would agree on its mean.
        # So the reference must settle on every spin that the strings can feel.
        terms, allowance = system.strings, _FELT_SHARE * tolerance / math.sqrt(len(self._strings))
        (felt,) = felt_terms(terms, dict.fromkeys(self._strings, 1.0), times[-1:], allowance)
        spins = joint_support([*self._strings, *terms.select(felt).paulis])
        watched = list(dict.fromkeys([*self._strings, *spin_axes(spins)]))
        accuracy = TRUNCATION_SHARE * tolerance
        self._simulator = MeanSimulator(observed.state, watched, accuracy, work)
        self._truncation = np.zeros(len(times))
        self.reference = settled(system, times, tolerance, self._means, _apart, linear=True)

    def _means(self, legs: Sequence[Leg]) -> np.ndarray:
        values, self._truncation = self._simulator.means(legs)
        return values

    def verdict(self, steps: Steps) -> Verdict:
        """The errors and the means. Steps that fail anyway are spared a second matrix product."""
        legs, count = steps.legs(self._hamiltonian, self._times), len(self._strings)
        for judged in (False, True):
            values, truncation = self._simulator.means(legs, judged=judged)
            errors = _apart(values[:, :count], self.reference.values[:, :count])
            errors += self.reference.doubts + np.maximum(truncation, self._truncation)
            if errors.max() > self._tolerance:
                break
        rows = values[:, :count].tolist()
        return Verdict(errors, [dict(zip(self._strings, row, strict=True)) for row in rows])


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
        return np.array([state.vectors[:, 0] for state in follow(self._start, legs)])

    def verdict(self, steps: Steps) -> Verdict:
        """The error at each time."""
        found = self._followed(steps.legs(self._hamiltonian, self._times))
        return Verdict(_trace_norms(found, self._reference.values) + self._reference.doubts)


def _apart(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.abs(left - right).max(axis=1)


def _trace_norms(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    differences = (density_matrices(row[:, None])[0] for row in left - right)
    return np.array([np.abs(np.linalg.eigvalsh(matrix)).sum() for matrix in differences])
