"""Preparing ρ(0): on kets and bras for kickback, or on the N spins themselves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..algebra.matrices import NEGLIGIBLE, completed
from ..algebra.pauli import set_bits
from ..problem.circuits import kraus_instruction
from ..problem.states import State, flip_channel
from ..simulation.lines import Tensors, contracted
from ..synthesis.amplitudes import append_amplitudes, ket_circuit
from .conjugate import append_with_conjugate, in_standard_gates, to_pauli_basis
from .history import blank_like

_PURE = np.array([1.0, 0.0])


def diagonalized(state: State) -> tuple[list[tuple[list[int], np.ndarray]], QuantumCircuit]:
    """The state as V·diag·V†: the eigenvalues of each independent group of spins, and V."""
    if state.circuit is not None:
        return [([spin], _PURE) for spin in range(state.circuit.num_qubits)], state.circuit
    circuit = QuantumCircuit(len(state.matrix).bit_length() - 1)
    groups = []
    for spins, matrix in _factors(state.matrix):
        values, vectors = np.linalg.eigh(matrix)
        if values[-2] <= state.rounding and len(spins) > 1:
            groups += [([spin], _PURE) for spin in spins]
            circuit.compose(ket_circuit(vectors[:, -1]), spins, inplace=True)
        elif np.abs(matrix - np.diag(matrix.diagonal())).max() < NEGLIGIBLE:
            groups.append((spins, matrix.diagonal().real))
        else:
            groups.append((spins, values))
            circuit.unitary(vectors, spins)
    return groups, in_standard_gates(circuit)


def _factors(matrix: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each spin that is uncorrelated with the others, then the rest."""
    spins = list(range(len(matrix).bit_length() - 1))
    for spin in spins.copy():
        low = 2 ** spins.index(spin)
        tensor = matrix.reshape((len(matrix) // (2 * low), 2, low) * 2)
        alone, rest = np.einsum("aibajb->ij", tensor), np.einsum("aibcid->abcd", tensor)
        if np.abs(np.einsum("ij,abcd->aibcjd", alone, rest) - tensor).max() < NEGLIGIBLE:
            yield [spin], alone
            spins.remove(spin)
            matrix = rest.reshape(len(matrix) // 2, -1)
    if spins:
        yield spins, matrix


def append_state(
    circuit: QuantumCircuit, state: State, ancilla: int | None = None, trace: float = 1
) -> None:
    """Append vec(ρ) on the first qubits. With an ancilla, append |0⟩vec(I) + |1⟩vec(ρ).

    V ⊗ V* leaves vec(I) alone, so the ancilla controls only the eigenvalues. They are all
    lowered alike, until they sum to ``trace``.
    """
    groups, vectors = diagonalized(state)
    if trace != 1:
        product = reduce(np.kron, (values for _, values in reversed(groups)))
        every = [spin for spins, _ in groups for spin in spins]
        groups = [(every, product - product.mean() + trace / len(product))]
    kets, bras = (range(side, 2 * vectors.num_qubits, 2) for side in (0, 1))
    if ancilla is not None:
        circuit.h(ancilla)
    for spins, values in groups:
        qubits = [kets[spin] for spin in spins]
        if ancilla is None:
            append_amplitudes(circuit, values, qubits)
        else:
            append_amplitudes(circuit, np.array([np.ones(len(values)), values]), qubits, [ancilla])
        for spin in spins:
            if ancilla is not None or values is not _PURE:
                circuit.cx(kets[spin], bras[spin])
    append_with_conjugate(circuit, vectors, kets, bras)


def append_coefficients(circuit: QuantumCircuit, state: State, ancilla: int | None = None) -> None:
    """As :func:`append_state`, but ending in the Pauli basis."""
    append_state(circuit, state, ancilla)
    for spin in range(math.prod(state.dims).bit_length() - 1):
        to_pauli_basis(circuit, 2 * spin, 2 * spin + 1)


def preparation(state: State) -> QuantumCircuit:
    """The circuit that prepares the state on N qubits. If that is mixed, it has channels."""
    if state.given is None:
        return state.circuit if state.noisy is None else state.noisy
    groups, vectors = diagonalized(state)
    circuit = blank_like(vectors)
    for spins, values in groups:
        values = np.where(values > state.rounding, values, 0)
        if np.count_nonzero(values) == 1:
            for bit in set_bits(int(values.argmax())):
                circuit.x(spins[bit])
        elif len(spins) == 1:
            circuit.append(flip_channel("X", values[1] / values.sum()), spins)
        else:  # Random signs turn amplitudes into chances.
            append_amplitudes(circuit, np.sqrt(values), spins)
            for spin in spins:
                circuit.append(flip_channel("Z", 0.5), [spin])
    return circuit.compose(vectors)


def staircase(tensors: Tensors, line: Sequence[int]) -> QuantumCircuit:
    """The circuit of tensors that are isometries from their left bonds, with spins along a line.

    The bond that enters a spin sits on that spin and the next few. Each step leaves the spin in its
    final state, and moves the bond one place on (Schön et al., quant-ph/0501096). A purifying
    partner is the index of a Kraus operator.
    """
    circuit = QuantumCircuit(len(line))
    for first, width, block in _steps(tensors):
        inputs, spins, partners, bond = block.shape
        isometry = np.zeros((partners, 2**width // spins, spins, inputs), dtype=complex)
        isometry[:, :bond] = block.transpose(2, 3, 1, 0)
        columns = completed(isometry.reshape(-1, inputs))[:, : 2**width]
        operators, qubits = columns.reshape(partners, 2**width, -1), line[first : first + width]
        if partners == 1:
            circuit.unitary(operators[0], qubits)
        else:
            circuit.append(kraus_instruction(operators), qubits)
    return circuit


def _steps(tensors: Tensors) -> Iterator[tuple[int, int, np.ndarray]]:
    """The first place, the width and the tensor of each step.

    Where too few spins are left to hold the bond, one step takes all of them.
    """
    held = 0
    for first, tensor in enumerate(tensors):
        held = max(held - 1, (tensor.shape[-1] - 1).bit_length())
        if first + held >= len(tensors):
            yield first, len(tensors) - first, contracted(tensors[first:])
            return
        yield first, held + 1, contracted([tensor])
