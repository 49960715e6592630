"""Reading the whole state at every time by kickback, and the observables from it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..circuit.history import Histories
from ..circuit.kickback import kickback_circuits, register_width
from ..primitives.estimator import KickbackEstimator
from ..primitives.reconstruction import (
    Prior,
    in_users_basis,
    mean_and_std,
    reconstruct,
    require_tomography,
    warn_if_unresolved,
)
from ..problem.observables import split_observable
from ..sampling.outcomes import Outcomes
from ..sampling.runner import Runner
from ..schedule.stages import Schedule, require_history
from .readout import Measurements, Readout, Request

# A rotation is about two gates, on the kets and again on the bras.
_GATES_A_ROTATION = 4


class KickbackReadout(Readout):
    """Circuits on 2N + 1 qubits: one for each time, in each of one or two settings."""

    is_whole = True

    def __init__(self, request: Request, estimator: KickbackEstimator) -> None:
        super().__init__(request)
        self._runner, self._reconstruction = Runner.of(estimator.options), estimator.reconstruction

    def check(self) -> None:
        """Refuse a state that is too large to read whole."""
        require_tomography(self.problem.basis, len(self.problem.times))

    def room(self, gates: int) -> None:
        """Refuse what the sampler could not run on the register, the ancilla and one more qubit."""
        self._runner.sampler.require_room(register_width(self.problem.basis) + 2, True, gates)

    def build(self, schedules: Sequence[Schedule]) -> Histories:
        """The circuits of one setting after the other."""
        basis, state = self.problem.basis, self.problem.state
        assert state is not None
        rotations = sum(schedule.size for schedule in schedules)
        require_history(rotations)
        self._runner.sampler.require_room(
            register_width(basis) + 1, False, _GATES_A_ROTATION * rotations
        )
        circuits = kickback_circuits(basis, state, schedules, self.request.settings.barriers)
        self._runner.require_room(circuits)
        gain = max(schedule.gain for schedule in schedules)
        warn_if_unresolved(basis.size, gain, self._runner.options.shots)
        return self.labelled(circuits, schedules)

    def run(self, circuits: Histories) -> list[Outcomes]:
        """The outcomes of each circuit."""
        if (transpile := self.request.transpile) is None:
            return self._runner.run(list(circuits))
        return self._runner.run(list(map(transpile, circuits)), transpiled=True)

    def read(
        self, schedules: Sequence[Schedule], circuits: Histories, data: list[Outcomes]
    ) -> Measurements:
        """Reconstruct each time's state."""
        problem, levels, count = self.problem, self.request.levels, len(schedules)
        parts = problem.observables.parts if problem.observables else ()
        wanted = [split_observable(part, problem.basis) for part in parts]
        observables, vectors, signals, shown = [], [], [], []
        for index, schedule in enumerate(schedules):
            estimate = reconstruct(data[index::count], self._prior(schedule), self._reconstruction)
            if problem.observables is not None:
                means, stds = np.reshape([mean_and_std(estimate, *w) for w in wanted], (-1, 2)).T
                observables.append(problem.observables.reported(means, stds, {}))
            vectors.append(estimate.coefficients)
            signals.append(estimate.signal)
            if lifted := estimate if levels is None else in_users_basis(estimate, levels, count):
                shown.append((lifted.coefficients, lifted.stds))
        listed = list(circuits)
        return Measurements(
            settings=[listed[first : first + count] for first in range(0, len(listed), count)],
            observables=observables or None,
            coefficients=np.array([values for values, _ in shown]) if shown else None,
            stds=np.array([errors for _, errors in shown]) if shown else None,
            signal=np.array(signals),
            vectors=None if levels is None else np.array(vectors),
        )

    def _prior(self, schedule: Schedule) -> Prior:
        basis, state = self.problem.basis, self.problem.state
        assert state is not None
        norm = state.norm if basis.is_complete else np.linalg.norm(basis.vectorize(state.matrix))
        closed = not schedule.embeds
        spectrum = state.spectrum if closed else None
        return Prior(basis, self.problem.dims, float(norm * schedule.gain), closed, spectrum)
