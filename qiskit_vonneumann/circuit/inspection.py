"""Finished circuits: what they use and measure, their echoes, and their forms on other qubits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, Qubit
from qiskit.quantum_info import PauliList, SparsePauliOp

from ..schedule.gate_count import dense_cx


def active_width(circuit: QuantumCircuit) -> int:
    """The qubits that a simulator must hold."""
    is_compact = circuit.layout is None and circuit.num_qubits <= 2 * circuit.num_clbits
    if is_compact:
        return int(circuit.num_qubits)
    return len({qubit for gate in circuit.data if gate.name != "barrier" for qubit in gate.qubits})


def has_reset(circuits: Sequence[QuantumCircuit]) -> bool:
    """Whether any of the circuits needs a density matrix to be simulated once for all shots."""
    return any("reset" in circuit.count_ops() for circuit in circuits)


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    """The gates on two qubits. A dense or wider gate counts as those that it would take."""
    count = 0
    for gate in circuit.data:
        if len(gate.qubits) == 2 and gate.name not in ("unitary", "barrier"):
            count += 1
        elif len(gate.qubits) > 1 and gate.name != "barrier":
            inner = None if gate.name == "unitary" else gate.operation.definition
            count += dense_cx(len(gate.qubits)) if inner is None else two_qubit_gates(inner)
    return count


def append_measurement(
    circuit: QuantumCircuit, qubits: Sequence[int], ancilla: int | None = None
) -> None:
    """Measure the qubits, and then any ancilla in the X basis, into one register."""
    if ancilla is not None:
        circuit.h(ancilla)
        qubits = [*qubits, ancilla]
    bits = ClassicalRegister(len(qubits), "meas")
    circuit.add_register(bits)
    circuit.measure(qubits, bits)


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The qubit behind each classical bit."""
    found = {gate.clbits[0]: gate.qubits[0] for gate in circuit.get_instructions("measure")}
    return [circuit.find_bit(found[bit]).index for bit in circuit.clbits]


def without_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """The gates before the measurements, on the same bits."""
    result = circuit.copy()
    for index in reversed(range(len(result))):
        if result.data[index].name != "measure":
            break
        del result.data[index]
    return result


def echo(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit forwards and back. Without noise, every qubit then reads 0."""
    forwards = circuit.remove_final_measurements(inplace=False)
    result = forwards.copy()
    result.barrier()
    result.compose(forwards.inverse(), inplace=True)
    append_measurement(result, range(result.num_qubits))
    return result


def without_idle_qubits(
    circuit: QuantumCircuit, operators: Sequence[SparsePauliOp]
) -> tuple[QuantumCircuit, Sequence[SparsePauliOp]]:
    """A circuit that was laid out on a device, and its operators, on the qubits that they use."""
    if circuit.layout is None:
        return circuit, operators
    gates = [gate for gate in circuit.data if gate.name != "barrier"]
    used = {circuit.find_bit(qubit).index for gate in gates for qubit in gate.qubits}
    for operator in operators:
        used.update(np.flatnonzero((operator.paulis.x | operator.paulis.z).any(axis=0)).tolist())
    kept = sorted(used)
    result = QuantumCircuit([circuit.qubits[k] for k in kept], global_phase=circuit.global_phase)
    for gate in gates:
        result.append(gate, copy=False)
    return result, [
        SparsePauliOp(PauliList.from_symplectic(o.paulis.z[:, kept], o.paulis.x[:, kept]), o.coeffs)
        for o in operators
    ]


def with_fresh_qubits(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with a new qubit in place of each reset."""
    result, wires = circuit.copy_empty_like(), {qubit: qubit for qubit in circuit.qubits}
    for gate in circuit.data:
        if gate.name == "reset":
            wires[gate.qubits[0]] = fresh = Qubit()
            result.add_bits([fresh])
        else:
            result.append(gate.replace(qubits=[wires[qubit] for qubit in gate.qubits]), copy=False)
    return result
