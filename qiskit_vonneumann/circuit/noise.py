"""Circuits that reveal a device's noise, or make up for what it lacks."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import CircuitInstruction, ClassicalRegister, Gate, QuantumCircuit, Qubit

# Devices apply these by shifting a phase, with no pulse.
_VIRTUAL = {"rz", "p", "u1"}


def tripled(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same unitary in the same native gates, each done, undone and done again."""
    result, has_flips = circuit.copy_empty_like(), "sx" in circuit.count_ops()
    for gate in circuit.data:
        result.append(gate, copy=False)
        if gate.name == "sx":
            for _ in range(2):
                result.rz(np.pi, gate.qubits)
                result.sx(gate.qubits)
        elif gate.name not in _VIRTUAL and isinstance(gate.operation, Gate):
            _append_undone_and_redone(result, gate, has_flips)
    return result


def _append_undone_and_redone(
    circuit: QuantumCircuit, gate: CircuitInstruction, has_flips: bool
) -> None:
    """The barriers keep a provider's compiler from cancelling the pair."""
    inverse = gate.operation.inverse()
    if inverse.name != gate.name:
        return
    circuit.barrier(*gate.qubits)
    if gate.name == "rzz" and has_flips:  # IBM's devices take positive angles only.
        circuit.x(gate.qubits[0])
        circuit.append(gate)
        circuit.x(gate.qubits[0])
    else:
        circuit.append(inverse, gate.qubits, copy=False)
    circuit.barrier(*gate.qubits)
    circuit.append(gate, copy=False)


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
    result.add_register(ClassicalRegister(result.num_qubits, "meas"))
    result.measure(result.qubits, result.clbits)
    return result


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
