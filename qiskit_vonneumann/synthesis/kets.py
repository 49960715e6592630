"""Preparing any ket from zeros, by Schmidt decompositions.

Cut the qubits in two, so that |ψ⟩ = Σ s_k·U|k⟩ ⊗ V|k⟩. Prepare Σ s_k|k⟩ on one half in the same
way, copy k to the other with CX gates, and apply U and V. This is the scheme of Plesch and
Brukner, Phys. Rev. A 83, 032302 (2011). A product across the cut needs no gate between the halves.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

# Schmidt coefficients below this are the rounding of the decomposition.
_ROUNDING = 1e-14


def ket_circuit(ket: np.ndarray) -> QuantumCircuit:
    """A circuit of CX and ``unitary`` gates that takes zeros to the ket, phase included."""
    circuit = QuantumCircuit(len(ket).bit_length() - 1)
    _append_ket(circuit, ket / np.linalg.norm(ket), range(circuit.num_qubits))
    return circuit


def _append_ket(circuit: QuantumCircuit, ket: np.ndarray, qubits: Sequence[int]) -> None:
    if len(qubits) == 1:
        circuit.unitary([[ket[0], -np.conj(ket[1])], [ket[1], np.conj(ket[0])]], qubits[0])
        return
    low, high = qubits[: len(qubits) // 2], qubits[len(qubits) // 2 :]
    left, weights, right = np.linalg.svd(ket.reshape(2 ** len(high), 2 ** len(low)))
    shared = (int(np.sum(weights > _ROUNDING)) - 1).bit_length()
    if not shared:
        _append_ket(circuit, right[0], low)
        _append_ket(circuit, left[:, 0], high)
        return
    _append_ket(circuit, weights[: 2**shared], low[:shared])
    circuit.cx(low[:shared], high[:shared])
    circuit.unitary(right.T, list(low))
    circuit.unitary(left, list(high))
