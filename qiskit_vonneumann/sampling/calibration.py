"""Measuring each qubit's readout error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from .outcomes import Outcomes

# Inverting a readout with less contrast would multiply the noise more than tenfold.
_LEAST_CONTRAST = 0.1


def calibration_circuit(width: int, qubits: Sequence[int], bit: int) -> QuantumCircuit:
    """Prepare the bit on each of the qubits, and read it."""
    circuit = QuantumCircuit(width)
    circuit.add_register(ClassicalRegister(len(qubits), "meas"))
    if bit:
        circuit.x(qubits)
    circuit.measure(qubits, circuit.clbits)
    return circuit


def inverse_confusion(zeros: Outcomes, ones: Outcomes, qubits: Sequence[int]) -> np.ndarray:
    """For each qubit, the inverse of the matrix of P(read | prepared)."""
    false_ones, true_ones = (outcome.frequencies @ outcome.bits() for outcome in (zeros, ones))
    if (contrast := true_ones - false_ones).min() < _LEAST_CONTRAST:
        raise RuntimeError(
            f"Readout must tell 0 from 1, but on qubit {qubits[contrast.argmin()]} its contrast is "
            f"{contrast.min():.2f}. Use other qubits, or pass mitigation=False."
        )
    confusion = np.array([[1 - false_ones, 1 - true_ones], [false_ones, true_ones]])
    return np.linalg.inv(confusion.transpose(2, 0, 1))
