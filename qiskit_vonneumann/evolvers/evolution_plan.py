"""The plain circuits of a problem, with nothing run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import TranspilerError

from .. import limits
from ..circuit.inspection import append_measurement
from ..circuit.plain import PlainCircuits
from ..circuit.preparation import preparation
from ..execution.draws import drawn_pub
from ..execution.signal import expected_signal, spin_places
from ..planning.plan import global_phase
from ..problem.numbers import whole_number
from ..synthesis.numerical_gates import without_dense_gates
from .base_readout import Built


@dataclass(frozen=True, eq=False)
class EvolutionPlan:
    """What :meth:`VonNeumannEvolution.plan` found.

    Attributes:
        times: The output times.
        circuits: The plain circuit of each time, with no measurement: the spins, then any ancillas.
            With a target, a backend or a transpiler it is ready for that. If it has parameters,
            they are drawn flips, and ``metadata["chances"]`` says how often each is π, and not 0.
        error_is_measured: Whether ``estimated_error`` comes from an exact route or a check of the
            whole system. If not, it is a forecast.
        signal: For each time, the share of a mean that the target's noise is expected to leave.
            It is ``None`` without a target that states its errors.
    """

    times: np.ndarray
    circuits: Sequence[QuantumCircuit] = field(repr=False)
    error_is_measured: bool
    signal: np.ndarray | None
    _spins: int = field(repr=False)
    _seed: int | None = field(repr=False)
    _error: float | Callable[[], float] = field(repr=False)

    @cached_property
    def estimated_error(self) -> float:
        """The error at the last time, of the kind that ``tolerance`` bounds.

        That of a fixed formula is worked out when first read, and is NaN if it is out of reach.
        """
        try:
            return float(self._error() if callable(self._error) else self._error)
        except limits.LimitError:
            return float("nan")

    def __getstate__(self) -> dict[str, object]:
        """Plain data, with nothing of the planner, which a later version may not have."""
        return {**vars(self), "_error": self.estimated_error}

    def pubs(self, shots: int) -> list[tuple[QuantumCircuit, np.ndarray | None, int]]:
        """A ``SamplerV2`` pub for each time, which measures spin j into bit j of ``meas``.

        Drawn flips become rows of parameter values, which share the shots equally, so
        ``data.meas.get_counts()`` holds all of them. An open system's circuits may hold resets,
        which ``StatevectorSampler`` does not draw anew for each shot: use Aer's sampler for those.

        Args:
            shots: The shots of each time.
        """
        shots, rng, pubs = whole_number(shots, "shots"), np.random.default_rng(self._seed), []
        limits.require(shots, limits.SHOTS, "Each time would take {} shots", "Ask for fewer.")
        for circuit in self.circuits:
            measured = circuit.copy()
            append_measurement(measured, spin_places(circuit, self._spins))
            pubs.append(drawn_pub(measured, shots, rng))
        return pubs


def evolution_plan(built: Built) -> EvolutionPlan:
    """What a readout of plain circuits has built, as plain data."""
    readout, schedules = built.readout, built.plan.schedules
    setup, spins = readout.setup, len(readout.problem.basis.dims)
    circuits, signal = readout.handed_out(built)[0], None
    if setup.transpiler is not None:
        circuits = list(map(setup.transpiler, circuits))
    if (target := setup.planned_for) is not None:
        shares = [expected_signal(circuit, target, spins) for circuit in circuits]
        signal = None if None in shares else np.array(shares)
    is_measured = all(schedule.measured for schedule in schedules)
    times, seed = readout.problem.times, setup.options.seed
    return EvolutionPlan(times, circuits, is_measured, signal, spins, seed, schedules[-1].error)


def final_circuit(built: Built, kickback_width: Callable[[], int]) -> QuantumCircuit:
    """The initial state and then the evolution to the last time, phase included."""
    readout, schedule = built.readout, built.plan.schedules[-1]
    problem, settings, setup = readout.problem, readout.request.settings, readout.setup
    assert problem.state is not None
    circuits = PlainCircuits(preparation(problem.state), [schedule], settings)
    circuit = circuits.built(readout.ancillas(circuits), problem.clock or 1)[0]
    if phase := global_phase(problem, settings.formula):
        circuit.global_phase += phase * (problem.clock or 1)
    circuit.metadata |= {"method": schedule.method, "num_steps": schedule.steps}
    if not callable(schedule.error):
        circuit.metadata["estimated_error"] = schedule.error
    circuit = without_dense_gates(circuit)
    if setup.transpiler is None:
        return circuit if setup.target is None else setup.routed(circuit)
    # A layout for the wider kickback circuits must fit this one too.
    if settings.layout_width is None:  # Only its refusal shows that this transpiler hides one.
        with suppress(TranspilerError):
            return setup.transpiler(circuit)
    width = kickback_width() if settings.layout_width is None else settings.layout_width
    if width > circuit.num_qubits:
        circuit.add_register(QuantumRegister(width - circuit.num_qubits, "idle"))
    return setup.transpiler(circuit)
