"""The frame W, which takes a spin's ket and bra qubits to the Pauli basis."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

# Rows I, X, Y, Z; a column's index is ket + 2·bra.
FRAME = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]]) / np.sqrt(2)


def to_pauli_basis(circuit: QuantumCircuit, ket: Any, bra: Any) -> None:
    """Append W."""
    circuit.cx(bra, ket)
    circuit.h(bra)
    circuit.tdg(ket)
    circuit.cx(bra, ket)
    circuit.t(ket)
    circuit.tdg(bra)


def to_kets_and_bras(circuit: QuantumCircuit, ket: Any, bra: Any) -> None:
    """Append W†."""
    circuit.t(bra)
    circuit.tdg(ket)
    circuit.cx(bra, ket)
    circuit.t(ket)
    circuit.h(bra)
    circuit.cx(bra, ket)
