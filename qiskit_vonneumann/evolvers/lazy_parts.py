"""The parts of a result that are made when they are first asked for.

A request for observables measures only those. Its whole states, and the circuits that go with
them, are what the same request gives without observables.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import TranspilerError

from .. import limits, progress
from ..circuit.kickback import register_width
from ..circuit.plain import PlainCircuits, preparation
from ..execution.tasks import LOG
from ..planning.plan import global_phase
from ..planning.steady.plan import SteadyPlan
from ..synthesis.unitaries import without_dense_gates
from .base_readout import Built, CircuitLists, NoReadout
from .choice import Choice
from .kickback_readout import KickbackReadout
from .measurements import Measurements
from .plain_readout import EstimatorReadout, SimulatedReadout
from .request import Request


class LazyParts:
    """Makes them for one request, whose observables come from the circuits that were ``built``."""

    def __init__(self, request: Request, built: Built) -> None:
        if isinstance(built.plan, SteadyPlan) and len(request.problem.times) > 2:
            request = request.lasting(built.plan.duration)  # All parts must share their times.
        # By the time that a part is asked for, the executor may have been shut down.
        options = replace(request.setup.options, executor=None, jobs=())
        self._request = replace(request, setup=replace(request.setup, options=options))
        self._built = built
        # What is wrong with a transpiler or a target should show before anything is paid for.
        is_placed = request.setup.transpiler is not None or request.setup.target is not None
        is_due = is_placed and not built.readout.request.is_on_fewer_levels
        if isinstance(built.readout, NoReadout) or (is_due and self._always_ends_in_circuit):
            _ = self.final_circuit

    @cached_property
    def _for_states(self) -> Built | None:
        """The circuits that give whole states, if there are any."""
        readout, plan, circuits = self._built
        if readout.is_whole:
            return self._built
        if self._request.problem.basis.dim > limits.DENSE_DIMENSION:
            return None  # Fewer levels might be read, but no matrix could hold the user's state.
        with suppress(limits.LimitError):
            if isinstance(readout, SimulatedReadout):
                return Choice(self._request, [KickbackReadout]).built()
            if isinstance(readout, EstimatorReadout) and readout.offers_states:
                request = replace(readout.request, setup=self._request.setup)
                whole = EstimatorReadout(request, is_whole=True)
                whole.check()
                return Built(whole, plan, circuits)
        return None

    @property
    def has_states(self) -> bool:
        """Whether there are whole states, measured yet or not."""
        return self._for_states is not None

    @property
    def states_are_paid_for(self) -> bool:
        """Whether asking for whole states would submit jobs to a provider."""
        estimator = self._request.setup.estimator
        is_remote = estimator is not None and estimator.is_remote
        return is_remote and not self._built.readout.is_whole and self.has_states

    def states(self) -> Measurements:
        """Measure the whole states, if there are any."""
        if (built := self._for_states) is None:
            return Measurements()
        LOG.log(
            logging.WARNING if self.states_are_paid_for else logging.INFO,
            "Only the observables were measured. The whole states are asked for, so they are "
            "measured now.",
        )
        with progress.shown(self._request.setup.options.progress, "Reading the whole states"):
            return built.readout.measure([built])[0]

    def circuits(self) -> CircuitLists:
        """The circuits of each setting. For a target, they are those that gave the observables."""
        built = self._built
        is_simulated = isinstance(built.readout, SimulatedReadout)
        if is_simulated and self._request.setup.target is None and self._for_states is not None:
            LOG.info("The circuits are asked for, so those that read whole states are given.")
            built = self._for_states
        return built.readout.handed_out(built)

    @property
    def ends_in_circuit(self) -> bool:
        """Whether ``evolved_state`` is a circuit. If not, it is the last of the whole states."""
        return self._always_ends_in_circuit or not self.has_states

    @property
    def _always_ends_in_circuit(self) -> bool:
        is_for_target = self._request.setup.target is not None and not self._built.readout.is_whole
        return self._request.is_pure_circuit or is_for_target

    @cached_property
    def final_circuit(self) -> QuantumCircuit:
        """The initial state and then the evolution to the last time, on the user's own levels."""
        built, setup = self._built, self._request.setup
        if built.readout.request.is_on_fewer_levels:
            LOG.info("The circuits ran on fewer levels, so evolved_state is planned by itself.")
            built = Choice(self._request, [NoReadout]).built()
        circuit = _final_circuit(built)
        if setup.transpiler is None:
            return circuit if setup.target is None else setup.routed(circuit)
        try:
            return setup.transpiler(circuit)
        except TranspilerError:
            # Only its refusal shows that a transpiler has a layout for the measured circuits.
            if (idle := self._measured_width() - circuit.num_qubits) <= 0:
                raise
        circuit.add_register(QuantumRegister(idle, "idle"))
        return setup.transpiler(circuit)

    def _measured_width(self) -> int:
        built = self._for_states
        if built is None or not isinstance(built.readout, KickbackReadout):
            return 0
        embeds = any(schedule.embeds for schedule in built.plan.schedules)
        return register_width(built.readout.problem.basis) + 1 + embeds


def _final_circuit(built: Built) -> QuantumCircuit:
    readout, schedule = built.readout, built.plan.schedules[-1]
    problem, settings = readout.problem, readout.request.settings
    assert problem.state is not None
    circuits = PlainCircuits(preparation(problem.state), [schedule], settings)
    circuit = circuits.built(readout.ancillas(circuits), problem.clock or 1)[0]
    if phase := global_phase(problem, settings.formula):
        circuit.global_phase += phase * (problem.clock or 1)
    circuit.metadata |= {"method": schedule.method, "num_steps": schedule.steps}
    if not callable(schedule.error):
        circuit.metadata["estimated_error"] = schedule.error
    return without_dense_gates(circuit)
