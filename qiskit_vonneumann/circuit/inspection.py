"""What a finished circuit uses, and the part of it that some qubits depend on."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit


def active_width(circuit: QuantumCircuit) -> int:
    """The qubits that a simulator must hold."""
    is_compact = circuit.layout is None and circuit.num_qubits <= 2 * circuit.num_clbits
    if is_compact:
        return int(circuit.num_qubits)
    return len({qubit for gate in circuit.data if gate.name != "barrier" for qubit in gate.qubits})


def has_reset(circuits: Sequence[QuantumCircuit]) -> bool:
    """Whether any of the circuits needs a density matrix to be simulated once for all shots."""
    return any("reset" in circuit.count_ops() for circuit in circuits)


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The qubit behind each classical bit."""
    found = {gate.clbits[0]: gate.qubits[0] for gate in circuit.get_instructions("measure")}
    return [circuit.find_bit(found[bit]).index for bit in circuit.clbits]
