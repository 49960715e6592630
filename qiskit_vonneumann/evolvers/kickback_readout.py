"""Reading the whole state at every time by kickback, and the observables from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from .. import limits, progress
from ..circuit.history import Histories
from ..circuit.kickback import kickback_circuits, register_width
from ..device.hardware import require_width
from ..execution.backends.samplers import Simulator
from ..execution.draws import Means
from ..execution.outcomes import Outcomes
from ..execution.reconstruction import (
    Register,
    in_users_basis,
    mean_and_std,
    reconstruct,
    require_tomography,
    unmitigated,
)
from ..execution.runner import Runner, require_room
from ..execution.submission import Sampling
from ..planning.plan import goal_for
from ..problem.observables import split_observable
from ..schedule.goal import Goal
from ..schedule.stages import Schedule, require_history
from .base_readout import Built, CircuitLists, Measurements, Readout, WholeStates
from .request import Request

# A rotation is about two gates, on the kets and again on the bras.
_GATES_A_ROTATION = 4


class _KickbackCircuits(NamedTuple):
    """The circuits of one setting after the other, and what their register holds."""

    histories: Histories
    register: Register


class KickbackReadout(Readout[_KickbackCircuits]):
    """Circuits on 2N + 1 qubits: one for each time, in each of one or two settings."""

    is_whole = True

    def __init__(self, request: Request) -> None:
        super().__init__(replace(request, setup=replace(request.setup, estimator=None)))
        self.runner = Runner.of(self.setup.options)

    def check(self) -> None:
        """Refuse a state that is too large to read whole."""
        require_tomography(self.problem.basis, len(self.problem.times))
        if (target := self.setup.routed_for) is not None:
            what = "With two a spin and the ancilla, kickback takes {} of the target's qubits"
            width = register_width(self.problem.basis) + 1
            require_width(target, width, what, self.setup.is_lenient, limits.ReadoutLimitError)

    def goal(self) -> Goal:
        """Channels are embedded. That takes one more qubit, which a simulator must hold."""
        goal, sampler = goal_for(self.problem, self.request.settings), self.runner.primitive
        width = register_width(self.problem.basis) + 2
        simulator = sampler if isinstance(sampler, Simulator) else None
        return replace(goal, room=partial(_require_room, simulator, width))

    def build(self, schedules: Sequence[Schedule]) -> _KickbackCircuits:
        """The circuits, if the sampler has room for them."""
        basis, state, sampler = self.problem.basis, self.problem.state, self.runner.primitive
        assert state is not None
        rotations = sum(schedule.size for schedule in schedules)
        require_history(rotations)
        sampler.require_room(register_width(basis) + 1, False, _GATES_A_ROTATION * rotations)
        register = Register(basis, state, schedules, sampler.noisy)
        circuits = self._circuits(schedules, register.trace)
        require_room(sampler, circuits)
        return _KickbackCircuits(circuits, register)

    def _circuits(self, schedules: Sequence[Schedule], trace: float) -> Histories:
        basis, state = self.problem.basis, self.problem.state
        assert state is not None
        circuits = kickback_circuits(basis, state, schedules, self.request.settings.barriers, trace)
        return self.labelled(circuits, schedules)

    def handed_out(self, built: Built) -> CircuitLists:
        """Counts do not say how much of the identity was left out, so users get it all."""
        count, (histories, register) = len(built.plan.schedules), built.circuits
        if register.trace != 1:
            histories = self._circuits(built.plan.schedules, 1)
        circuits = list(map(self.setup.routed, histories))
        return [circuits[first : first + count] for first in range(0, len(circuits), count)]

    @classmethod
    def measure(cls, families: Sequence[Built]) -> list[Measurements]:
        """Sample all circuits, and reconstruct each state."""
        readouts = [cast(KickbackReadout, family.readout) for family in families]
        runner, setup, shots = readouts[0].runner, readouts[0].setup, []
        for _, plan, (histories, register) in families:
            each = setup.shared_by(len(histories) // len(plan.schedules)).options.shots
            register.warn_if_unresolved(each, setup.reconstruction)
            shots += [each] * len(histories)
        circuits = Histories.joined([family.circuits.histories for family in families])
        outcomes = iter(Sampling.of_kickback(runner, circuits, shots, setup.transpile).outcomes())
        progress.begin("Reconstructing", sum(len(f.plan.schedules) for f in families), "states")
        return [
            readout.read(plan.schedules, own.register, list(islice(outcomes, len(own.histories))))
            for readout, (_, plan, own) in zip(readouts, families, strict=True)
        ]

    def read(
        self, schedules: Sequence[Schedule], register: Register, outcomes: list[Outcomes]
    ) -> Measurements:
        """Reconstruct each time's state."""
        problem, levels, count = self.problem, self.request.levels, len(schedules)
        parts = problem.observables.parts if problem.observables else ()
        wanted = [split_observable(part, problem.basis) for part in parts]
        means, raws, vectors, signals, shown = [], [], [], [], []
        for index, schedule in enumerate(schedules):
            prior = register.prior(schedule, problem.dims)
            estimate = reconstruct(outcomes[index::count], prior, self.setup.reconstruction)
            progress.advance()
            means.append([mean_and_std(estimate, *each) for each in wanted])
            if wanted and self.runner.mitigates:
                raw = unmitigated(outcomes[index::count], prior)
                raws.append([mean_and_std(raw, *each) for each in wanted])
            vectors.append(estimate.coefficients)
            signals.append(estimate.signal)
            if lifted := estimate if levels is None else in_users_basis(estimate, levels, count):
                shown.append((lifted.coefficients, lifted.stds))
        whole = WholeStates(
            np.array([values for values, _ in shown]) if shown else None,
            np.array([errors for _, errors in shown]) if shown else None,
            np.array(signals),
            None if levels is None else (levels, problem.basis, np.array(vectors)),
        )
        found = Means(*np.reshape(means, (count, len(parts), 2)).transpose(2, 0, 1))
        before = Means(*np.transpose(raws, (2, 0, 1))) if raws else None
        return Measurements(found, (), whole, outcomes[0].job_ids, before)


def _require_room(simulator: Simulator | None, width: int, gates: int) -> None:
    if simulator is not None:
        simulator.require_room(width, True, gates)
