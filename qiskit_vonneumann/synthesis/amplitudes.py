"""Preparing states on qubits that start in |0⟩: real amplitudes, or any ket."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..algebra.matrices import NEGLIGIBLE, walsh_transform
from ..algebra.pauli import set_bits


def append_multiplexed_ry(
    circuit: QuantumCircuit, angles: np.ndarray, selects: Sequence[int], target: int
) -> None:
    """Append RY(angles[k]) where the select qubits, lowest first, hold k. No angle is rounded."""
    codes = [k ^ (k >> 1) for k in range(len(angles))]
    spectrum = walsh_transform(np.array([angles], dtype=float))[0]
    for code, following in pairwise([*codes, 0]):
        circuit.ry(spectrum[code], target)
        if selects:
            circuit.cx(selects[(code ^ following).bit_length() - 1], target)


def append_amplitudes(
    circuit: QuantumCircuit,
    branches: np.ndarray,
    qubits: Sequence[int],
    selects: Sequence[int] = (),
) -> None:
    """Load row k of ``branches``, normalised, where the select qubits hold k."""
    for level in reversed(range(len(qubits))):
        halves = branches.reshape(-1, 2, 2**level)
        low, high = (np.linalg.norm(halves, axis=2) if level else halves[:, :, 0]).T
        angles, controls = 2 * np.arctan2(high, low), [*qubits[level + 1 :], *selects]
        if np.ptp(angles) == 0:
            circuit.ry(angles[0], qubits[level])
        elif len(controls) == 1:  # On |0⟩ a reflection serves, and it takes one CX.
            circuit.ry((np.pi + angles[0] - angles[1]) / 2, qubits[level])
            circuit.cx(controls[0], qubits[level])
            circuit.ry((angles[0] + angles[1] - np.pi) / 2, qubits[level])
        else:
            append_multiplexed_ry(circuit, angles, controls, qubits[level])


def append_sparse_amplitudes(
    circuit: QuantumCircuit, amplitudes: Mapping[int, float], ancilla: int | None = None
) -> None:
    """Load a few basis states, normalised, where the ancilla is 1. Elsewhere do nothing.

    All the weight starts on the first state. Each rotation leaves a state its share and carries
    the rest on to the next, under just enough controls to spare the states already done.
    """
    states = sorted(amplitudes)
    values = np.array([amplitudes[state] for state in states])
    values = values / np.abs(values).max()
    if values[-1] < 0 and ancilla is not None:
        circuit.z(ancilla)
    values *= np.sign(values[-1])
    rest = np.sqrt(np.cumsum(values[::-1] ** 2))[::-1]
    for bit in set_bits(states[0]):
        circuit.x(bit) if ancilla is None else circuit.cx(ancilla, bit)
    for index, (state, following) in enumerate(pairwise(states)):
        # The states ascend, so the highest bit that differs is 0 here and 1 in the next.
        pivot = (state ^ following).bit_length() - 1
        others = state ^ following ^ 1 << pivot
        done = [
            (old ^ others * (old >> pivot & 1) ^ state) & ~(1 << pivot) for old in states[:index]
        ]
        controls = {} if ancilla is None else {ancilla: 1}
        while done:
            bit = Counter(bit for old in done for bit in set_bits(old)).most_common(1)[0][0]
            controls[bit] = state >> bit & 1
            done = [old for old in done if not old >> bit & 1]
        for bit in set_bits(others):
            circuit.cx(pivot, bit)
        _append_controlled_ry(
            circuit, 2 * np.arctan2(rest[index + 1], values[index]), controls, pivot
        )
        for bit in set_bits(others):
            circuit.cx(pivot, bit)


def _append_controlled_ry(
    circuit: QuantumCircuit, angle: float, controls: dict[int, int], target: int
) -> None:
    pattern = sum(value << place for place, value in enumerate(controls.values()))
    if len(controls) <= 5:
        angles = angle * np.eye(1, 2 ** len(controls), pattern)[0]
        append_multiplexed_ry(circuit, angles, list(controls), target)
        return
    for half in (angle / 2, -angle / 2):
        circuit.ry(half, target)
        circuit.mcx(list(controls), target, ctrl_state=pattern)


def ket_circuit(ket: np.ndarray) -> QuantumCircuit:
    """A circuit of CX and ``unitary`` gates that takes zeros to the ket, phase included.

    Cut the qubits in two, so that |ψ⟩ = Σ s_k·U|k⟩ ⊗ V|k⟩. Prepare Σ s_k|k⟩ on one half in the same
    way, copy k to the other with CX gates, and apply U and V (Plesch and Brukner, Phys. Rev. A 83,
    032302). A product across the cut needs no gate between the halves.
    """
    circuit = QuantumCircuit(len(ket).bit_length() - 1)
    _append_ket(circuit, ket / np.linalg.norm(ket), range(circuit.num_qubits))
    return circuit


def _append_ket(circuit: QuantumCircuit, ket: np.ndarray, qubits: Sequence[int]) -> None:
    if len(qubits) == 1:
        circuit.unitary([[ket[0], -np.conj(ket[1])], [ket[1], np.conj(ket[0])]], qubits[0])
        return
    low, high = qubits[: len(qubits) // 2], qubits[len(qubits) // 2 :]
    left, weights, right = np.linalg.svd(ket.reshape(2 ** len(high), 2 ** len(low)))
    shared = (int(np.sum(weights > NEGLIGIBLE)) - 1).bit_length()
    if not shared:
        _append_ket(circuit, right[0], low)
        _append_ket(circuit, left[:, 0], high)
        return
    _append_ket(circuit, weights[: 2**shared], low[:shared])
    circuit.cx(low[:shared], high[:shared])
    circuit.unitary(right.T, list(low))
    circuit.unitary(left, list(high))
