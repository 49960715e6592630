"""Measuring each qubit's readout error."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from ..outcomes import Outcomes

# Inverting a readout with less contrast multiplies the noise more than tenfold.
_POOR_CONTRAST = 0.1
# A contrast within this many standard errors of 0 is inverted as if it were that large.
_UNRESOLVED = 2


def calibration_circuit(qubits: Sequence[int], bit: int) -> QuantumCircuit:
    """Prepare the bit on each of the qubits, and read it."""
    circuit = QuantumCircuit(max(qubits) + 1)
    circuit.add_register(ClassicalRegister(len(qubits), "meas"))
    if bit:
        circuit.x(qubits)
    circuit.measure(qubits, circuit.clbits)
    return circuit


def corrections(
    zeros: Outcomes, ones: Outcomes, qubits: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """For each qubit, the inverse of the matrix of P(read | prepared), and its two errors.

    Each error is the inverse's change when one of the two measured rates is a standard error off.
    """
    rates, stds = np.array([each.average(each.bits() * 1.0, 1) for each in (zeros, ones)]).swapaxes(
        0, 1
    )
    if (contrast := rates[1] - rates[0]).min() < _POOR_CONTRAST:
        warnings.warn(
            f"The readout of qubit {qubits[contrast.argmin()]} hardly tells 0 from 1: its contrast "
            f"is {contrast.min():.2f}, so the errors are large. Use other qubits.",
            stacklevel=2,
        )
    least = _UNRESOLVED * np.hypot(*stds)
    rates[1] = np.where(np.abs(contrast) < least, rates[0] + least, rates[1])
    inverses = np.linalg.inv(np.array([1 - rates, rates]).transpose(2, 0, 1))
    return inverses, np.einsum("qi,qkj,kq->qkij", inverses @ [1, -1], inverses, stds)
