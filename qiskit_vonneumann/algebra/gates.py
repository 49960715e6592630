"""Applying rotations to vectors, with no matrix of the whole.

Rotations that fit a few qubits are multiplied into small dense gates. Longer strings that flip the
same qubits x multiply into one gate of the form ψ[k] → a[k]·ψ[k] + b[k]·ψ[k ^ x]. Vectors are the
columns of an array.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from .matrices import dagger
from .pauli import PauliString, joint_support, localized

# Each gate costs a pass over the vector, and up to this width its arithmetic adds little.
FUSED_QUBITS = 4


@dataclass(frozen=True, eq=False)
class DenseGate:
    """A matrix on some qubits, the first of which is its lowest."""

    qubits: tuple[int, ...]
    matrix: np.ndarray

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """The vectors after the gate."""
        there, back = _orders(self.qubits, len(vectors))
        gathered = vectors.take(there, axis=0).reshape(len(self.matrix), -1)
        return (self.matrix @ gathered).reshape(vectors.shape).take(back, axis=0)

    def inverse(self) -> DenseGate:
        """The adjoint."""
        return DenseGate(self.qubits, dagger(self.matrix))


@dataclass(frozen=True, eq=False)
class FlippingGate:
    """Each amplitude times ``stay``, plus that of its partner times ``cross``."""

    partners: np.ndarray
    stay: np.ndarray
    cross: np.ndarray

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """The vectors after the gate."""
        crossed = vectors.take(self.partners, axis=0)
        crossed *= self.cross[:, None]
        crossed += self.stay[:, None] * vectors
        return crossed

    def inverse(self) -> FlippingGate:
        """The adjoint."""
        return FlippingGate(self.partners, self.stay.conj(), self.cross[self.partners].conj())


Gates = list[DenseGate | FlippingGate]


def applied(gates: Iterable[DenseGate | FlippingGate], vectors: np.ndarray) -> np.ndarray:
    """The vectors after one gate after another."""
    for gate in gates:
        vectors = gate(vectors)
    return vectors


def gates_of(paulis: tuple[PauliString, ...], angles: np.ndarray, width: int) -> list[Gates]:
    """The gates of exp(−i·angles[s, k]·paulis[k]), for each row s."""
    columns: list[Sequence[DenseGate | FlippingGate]] = []
    for group in groups_of(paulis):
        strings = tuple(paulis[k] for k in group)
        if len(joint_support(strings)) <= FUSED_QUBITS:
            columns.append(dense_gates(strings, angles[:, group]))
        else:
            columns.append(_flipping_gates(strings, angles[:, group], width))
    return [[column[row] for column in columns] for row in range(len(angles))]


@lru_cache(maxsize=1024)
def groups_of(paulis: tuple[PauliString, ...], most: int = FUSED_QUBITS) -> list[list[int]]:
    """The rotations of each gate, in an order that keeps their product.

    A rotation may join any group that is not before the last to touch its qubits.
    """
    groups: list[list[int]] = []
    supports: list[int] = []
    flips: list[set[int]] = []
    latest: dict[int, int] = {}
    for index, pauli in enumerate(paulis):
        last = max((latest.get(qubit, -1) for qubit in pauli.qubits), default=-1)
        # Joining a group on other qubits saves a pass. A bond is kept free for its own coupling.
        options = (last, len(groups) - 1) if most > 2 else (last,)
        for place in (option for option in options if option >= 0):
            fits = (supports[place] | pauli.support).bit_count() <= most
            is_wide = max(supports[place].bit_count(), len(pauli.qubits)) > most
            flips_alike = len((flips[place] | {pauli.x}) - {0}) <= 1
            if fits or (is_wide and flips_alike):
                break
        else:
            place = len(groups)
            groups.append([])
            supports.append(0)
            flips.append(set())
        groups[place].append(index)
        supports[place] |= pauli.support
        flips[place].add(pauli.x)
        latest.update(dict.fromkeys(pauli.qubits, place))
    return groups


def dense_gates(paulis: Sequence[PauliString], angles: np.ndarray) -> list[DenseGate]:
    """The product of the rotations on their own qubits, for each row of angles."""
    qubits = joint_support(paulis)
    return [DenseGate(qubits, matrix) for matrix in _products(tuple(paulis), angles, qubits)]


def _products(
    paulis: tuple[PauliString, ...], angles: np.ndarray, qubits: tuple[int, ...]
) -> np.ndarray:
    """Rotations of one bond are multiplied first, while their matrices are small."""
    matrices = np.eye(2 ** len(qubits), dtype=complex)
    if len(qubits) > 2 and len(paulis) > 1 and all(len(pauli.qubits) <= 2 for pauli in paulis):
        for group in groups_of(paulis, 2):
            strings = tuple(paulis[k] for k in group)
            bond = joint_support(strings)
            rows, columns, same_elsewhere = _embedding(tuple(map(qubits.index, bond)), len(qubits))
            small = _products(strings, angles[:, group], bond)
            matrices = small[:, rows, columns] * same_elsewhere @ matrices
        return matrices
    cosines, sines = np.cos(angles.T)[..., None, None], -1j * np.sin(angles.T)[..., None, None]
    for pauli, cosine, sine in zip(paulis, cosines, sines, strict=True):
        matrices = (
            cosine * np.eye(matrices.shape[-1]) + sine * _local_matrix(pauli, qubits)
        ) @ matrices
    return matrices


@cache
def _embedding(places: tuple[int, ...], width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each entry of a wide matrix: the small one's row and column, and whether it is there."""
    indices = np.arange(2**width)
    inside = sum((indices >> place & 1) << bit for bit, place in enumerate(places))
    outside = indices & ~sum(1 << place for place in places)
    return np.reshape(inside, (-1, 1)), np.reshape(inside, (1, -1)), outside[:, None] == outside


@lru_cache(maxsize=4096)
def _local_matrix(pauli: PauliString, qubits: tuple[int, ...]) -> np.ndarray:
    return localized([pauli], qubits)[0].matrix(len(qubits))


def _flipping_gates(
    paulis: Sequence[PauliString], angles: np.ndarray, width: int
) -> list[FlippingGate]:
    partners = np.arange(2**width) ^ max(pauli.x for pauli in paulis)
    stay = np.ones((len(angles), 2**width), dtype=complex)
    cross = np.zeros_like(stay)
    for pauli, angle in zip(paulis, angles.T[..., None], strict=True):
        turn = -1j * np.sin(angle) * pauli.entries(width)[1].conj()
        if pauli.x:
            moved = turn * cross.take(partners, axis=1), turn * stay.take(partners, axis=1)
        else:
            moved = turn * stay, turn * cross
        stay, cross = np.cos(angle) * stay + moved[0], np.cos(angle) * cross + moved[1]
    return [FlippingGate(partners, *row) for row in zip(stay, cross, strict=True)]


@lru_cache(maxsize=256)
def _orders(qubits: tuple[int, ...], size: int) -> tuple[np.ndarray, np.ndarray]:
    """The order of the amplitudes in which these qubits are the highest, and its inverse."""
    width = size.bit_length() - 1
    axes = [width - 1 - qubit for qubit in reversed(qubits)]
    there = np.moveaxis(np.arange(size).reshape((2,) * width), axes, range(len(axes))).ravel()
    back = np.empty_like(there)
    back[there] = np.arange(size)
    return there, back
