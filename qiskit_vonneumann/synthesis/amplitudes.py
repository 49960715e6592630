"""Loading real amplitudes into qubits that start in |0⟩."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..algebra.matrices import walsh_transform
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
