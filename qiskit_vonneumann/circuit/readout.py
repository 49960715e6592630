"""The end of a kickback circuit: the reference in the ancilla's 0 branch, and the measurement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import Operator

from ..algebra.cartan import PAIR_AXES, pair_angles
from ..synthesis.amplitudes import append_sparse_amplitudes
from ..synthesis.rotations import append_rotations
from .frame import FRAME


def append_measurement(circuit: QuantumCircuit, qubits: Sequence[int], ancilla: int | None) -> None:
    """Measure the qubits, and then the ancilla in the X basis, into one register."""
    if ancilla is not None:
        circuit.h(ancilla)
        qubits = [*qubits, ancilla]
    bits = ClassicalRegister(len(qubits), "meas")
    circuit.add_register(bits)
    circuit.measure(qubits, bits)


def append_reference(
    circuit: QuantumCircuit, amplitudes: Mapping[int, float], ancilla: int
) -> None:
    """Where the ancilla is 0, turn the identity's state into these Pauli amplitudes."""
    circuit.x(ancilla)
    append_sparse_amplitudes(circuit, amplitudes, ancilla)
    circuit.x(ancilla)


def append_open_hadamards(circuit: QuantumCircuit, qubits: Sequence[int], ancilla: int) -> None:
    """Where the ancilla is 0, turn |0⟩ into the uniform reference."""
    for qubit in qubits:
        _append_open_reflection(circuit, np.pi / 8, qubit, ancilla)


def append_uniform_readout(circuit: QuantumCircuit, num_spins: int, ancilla: int) -> None:
    """From kets and bras, measure what W and open-controlled Hadamards would give."""
    for spin in range(num_spins):
        circuit.compose(
            _spin_readout(), [2 * spin, 2 * spin + 1, ancilla], inplace=True, copy=False
        )
    append_measurement(circuit, range(2 * num_spins), ancilla)


def _append_open_reflection(circuit: QuantumCircuit, axis: float, qubit: int, ancilla: int) -> None:
    """Where the ancilla is 0, mirror about cos(axis)|0⟩ + sin(axis)|1⟩."""
    circuit.ry(np.pi / 2 - 2 * axis, qubit)
    circuit.x(qubit)
    circuit.cx(ancilla, qubit)
    circuit.ry(2 * axis - np.pi / 2, qubit)


@cache
def _spin_readout() -> QuantumCircuit:
    """One spin's readout on ket, bra and ancilla: four CX, only one of them to the ancilla.

    The reference branch must go from I to I + X + Y + Z. Both are diagonal along the axis
    (1, 1, 1), where one CX leaves their difference on the bra alone, for one mirror to make.
    Meeting the ket first and the bra last also suits the routing on a device.
    """
    gather = QuantumCircuit(2)
    for qubit, sign in enumerate((1, -1)):
        gather.rz(-sign * np.pi / 4, qubit)
        gather.ry(-np.arccos(3**-0.5), qubit)
    gather.cx(1, 0)
    rest = FRAME @ Operator(gather).data.conj().T
    # Phases just before a measurement are free, and the right one saves the third CX.
    yy = np.fliplr(np.diag([-1, 1, 1, -1]))
    invariant = (rest @ yy @ rest.T @ yy).diagonal() / np.sqrt(np.linalg.det(rest))
    even, odd = invariant[0] + invariant[3], invariant[1] + invariant[2]
    turn = np.arctan2(-(even + odd).imag, (even - odd).real) / 2
    turned = np.exp(1j * turn * np.array([[1], [-1], [-1], [1]])) * rest
    (angles,) = pair_angles(turned[None])

    circuit = QuantumCircuit(3).compose(gather, [0, 1])
    _append_open_reflection(circuit, np.pi / 12, 1, 2)
    append_rotations(circuit, zip(PAIR_AXES, angles.round(15), strict=True), [0, 1])
    return circuit
