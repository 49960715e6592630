"""Public building blocks: circuits on the 2N-qubit register in the Pauli basis."""

from __future__ import annotations

import math
from typing import Any

from qiskit.circuit import Gate, QuantumCircuit

from ..problem.circuits import unitary_circuit
from ..problem.states import State, read_state
from ..schedule.stages import Schedule, Stage
from ..synthesis.rotations import Angle
from .conjugate import append_with_conjugate, in_standard_gates, on_kets_and_bras, qubits_of
from .history import Histories, piece_maker, rotations_of
from .inspection import append_measurement
from .kickback import append_branches, append_open_hadamards, blank_circuit
from .preparation import append_coefficients
from .structure_gate import PauliStructureGate


class _StateGate(Gate):
    """Prepares a vectorised state, and remembers which, so that kickback can do it more cheaply."""

    def __init__(self, state: State, definition: QuantumCircuit) -> None:
        super().__init__("vectorized_state", definition.num_qubits, [], label="ρ")
        self.state, self.definition = state, definition


class _LiftedGate(Gate):
    """U ⊗ U* in the Pauli basis, which is known to leave the identity's state alone."""

    def __init__(self, definition: QuantumCircuit) -> None:
        super().__init__("lifted", definition.num_qubits, list(definition.parameters))
        self.definition = definition


def _wrapped(gate: Gate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def _without_barriers(circuit: QuantumCircuit) -> QuantumCircuit:
    kept = (instruction for instruction in circuit.data if instruction.name != "barrier")
    return QuantumCircuit.from_instructions(
        kept, qubits=circuit.qubits, global_phase=circuit.global_phase
    )


def state_circuit(state: Any) -> QuantumCircuit:
    """The circuit on 2N qubits that takes zeros to ρ's Pauli coefficients, over √Tr ρ².

    Args:
        state: A circuit, a label such as ``"10"``, a state vector or a density matrix.
    """
    checked = read_state(state)
    dim = math.prod(checked.dims)
    if dim.bit_count() != 1:
        raise ValueError(f"The state must be one of qubits, but it has dimension {dim}.")
    circuit = QuantumCircuit(2 * (dim.bit_length() - 1))
    append_coefficients(circuit, checked)
    return _wrapped(_StateGate(checked, _without_barriers(circuit)))


def lift_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit on 2N qubits that does ρ → UρU† to the coefficients. Its matrix is U's ``PTM``.

    Args:
        circuit: Any unitary circuit U on N qubits. It may have parameters. A
            ``PauliEvolutionGate`` stands for its synthesis, as it does on a device.
    """
    source = _without_barriers(unitary_circuit(circuit, "the circuit to lift", fresh=False))
    lifted = QuantumCircuit(2 * source.num_qubits)
    spins = sorted({source.find_bit(qubit).index for gate in source.data for qubit in gate.qubits})
    with on_kets_and_bras(lifted, spins) as (kets, bras):
        append_with_conjugate(lifted, source, kets, bras)
    return _wrapped(_LiftedGate(lifted))


def structure_circuit(
    schedule: Schedule, num_spins: int, barriers: bool, clock: Angle = 1
) -> QuantumCircuit:
    """A closed schedule as structure gates on the spins that they move, scaled by ``clock``."""

    def append(circuit: QuantumCircuit, stage: Stage) -> None:
        for pauli, angle in rotations_of(stage):
            if angle and pauli.qubits:
                qubits = qubits_of(pauli.qubits)
                circuit.append(
                    PauliStructureGate(pauli.letters[::-1], angle * clock), qubits, copy=False
                )

    start = QuantumCircuit(2 * num_spins)
    piece = piece_maker(start, append, barriers)
    return Histories([(start, *map(piece, schedule.stages))])[0]


def kickback_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """Wrap a circuit on the register in phase kickback, for :func:`decode_kickback`.

    The ancilla is added as the last qubit. It controls every gate except those that are known to
    leave the identity's state alone: structure gates, and what :func:`lift_circuit` returns.
    Transpile the result before you run it.

    Args:
        circuit: A unitary circuit on 2N qubits that takes zeros to the coefficients. It is
            cheapest if it begins with :func:`state_circuit`.
    """
    source = unitary_circuit(circuit, "the circuit on the register", fresh=True)
    width = source.num_qubits
    if width % 2:
        raise ValueError(f"The register has two qubits a spin, but the circuit has {width}.")
    result, body = blank_circuit(width), list(source.data)
    if body and isinstance(body[0].operation, _StateGate) and body[0].qubits == (*source.qubits,):
        append_coefficients(result, body.pop(0).operation.state, width)
    else:
        result.h(width)
    if source.global_phase != 0:
        result.p(source.global_phase, width)
    for instruction in body:
        operation, qubits = (
            instruction.operation,
            [source.find_bit(q).index for q in instruction.qubits],
        )
        if instruction.name == "barrier" or isinstance(operation, PauliStructureGate | _LiftedGate):
            result.append(operation, qubits)
        else:
            _append_controlled(result, in_standard_gates(_wrapped(operation)), qubits, width)
    append_open_hadamards(result, range(width), width)
    append_measurement(result, range(width), width)
    return result


def _append_controlled(
    circuit: QuantumCircuit, source: QuantumCircuit, qubits: list[int], ancilla: int
) -> None:
    if source.global_phase != 0:
        circuit.p(source.global_phase, ancilla)
    for instruction in source.data:
        wires = [qubits[source.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.name == "unitary":
            append_branches(circuit, (None, instruction.operation.to_matrix()), wires, ancilla)
        else:
            circuit.append(instruction.operation.control(annotated=False), [ancilla, *wires])
