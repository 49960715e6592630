"""Small subsystems of a Hamiltonian, on which steps can be compared with the truth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..algebra.closure import compressed, independent, qubits_needed
from ..algebra.matrices import dagger, flattened
from ..algebra.pauli import PauliString, commuting_prefix, joint_support
from ..problem.hamiltonian import Hamiltonian
from ..schedule.flow import Flow
from ..schedule.grouping import blocks_of
from .layers import conflicts
from .rules import RuleMaker

WINDOW_QUBITS = 5


class Window:
    """A Hamiltonian that is small enough for dense matrices."""

    def __init__(self, hamiltonian: Hamiltonian, accuracy: float) -> None:
        self.hamiltonian, self._accuracy = hamiltonian, accuracy
        self._small = compressed(hamiltonian.paulis)
        self.dim = 2 ** self._small[2]

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for windows that are the same up to their place."""
        drive = self.hamiltonian.drive
        signed = drive.weights * self._small[1][:, None]
        return tuple(self._small[0]), signed.tobytes(), drive.envelopes

    @cached_property
    def flow(self) -> Flow:
        """The true propagators."""
        return Flow.of_paulis(self._small, self.hamiltonian.drive, self._accuracy)

    def steps(self, maker: RuleMaker, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The matrix of each step. A run of commuting rotations is diagonal in its own basis."""
        rule = maker(self.hamiltonian)
        extra = sorted(set(rule.paulis) - set(self.hamiltonian.paulis))
        terms = [*self.hamiltonian.paulis, *extra]
        images, signs, width = (
            self._small if len(terms) == len(self.hamiltonian.paulis) else compressed(terms)
        )
        places = {pauli: k for k, pauli in enumerate(terms)}
        columns = [places[pauli] for pauli in rule.paulis]
        angles = rule.angles(starts, ends) * signs[columns]
        strings = tuple(images[k] for k in columns)

        basis = np.eye(self.dim, dtype=complex)
        product = np.tile(basis, len(starts))
        for run in _runs(strings):
            vectors, values = _eigenbasis(strings[run], width)
            product = (dagger(vectors) @ basis @ product).reshape(self.dim, -1, self.dim)
            product *= np.exp(-1j * (angles[:, run] @ values)).T[:, :, None]
            product, basis = product.reshape(self.dim, -1), vectors
        return (basis @ product).reshape(self.dim, -1, self.dim).swapaxes(0, 1)


@lru_cache(maxsize=64)
def _runs(strings: tuple[PauliString, ...]) -> list[slice]:
    runs, start = [], 0
    while start < len(strings):
        runs.append(slice(start, start + commuting_prefix(strings[start : start + 256])))
        start = runs[-1].stop
    return runs


@lru_cache(maxsize=256)
def _eigenbasis(strings: tuple[PauliString, ...], width: int) -> tuple[np.ndarray, np.ndarray]:
    """The common eigenvectors of commuting strings, and each string's eigenvalues."""
    generators = independent(strings, width)
    # Powers of two give each pattern of signs an eigenvalue of its own, well apart from the rest.
    mixture = 2.0 ** np.arange(len(generators)) @ flattened(generators, width)
    vectors = np.linalg.eigh(mixture.reshape(2**width, -1))[1]
    entries = (pauli.entries(width) for pauli in strings)
    values = [(vectors[rows].conj() * vectors).T @ signs for rows, signs in entries]
    return vectors, np.real(values).round()


def cover(
    paulis: Sequence[PauliString], adjacency: sparse.csr_array, strengths: np.ndarray
) -> Iterator[tuple[list[int], list[int]]]:
    """Windows that cover the terms: all the terms of each, and those that it answers for.

    A window grows outwards from a block of terms, along the strongest couplings first.
    """
    if qubits_needed(paulis, WINDOW_QUBITS) <= WINDOW_QUBITS:
        yield list(range(len(paulis))), list(range(len(paulis)))
        return
    blocks = blocks_of(paulis)
    neighbours = conflicts(adjacency, blocks)
    strength = [strengths[block].sum() for block in blocks]
    local = all(len(pauli.qubits) <= 2 for pauli in paulis)
    answered: set[int] = set()
    for seed in sorted(range(len(blocks)), key=lambda b: paulis[blocks[b][0]].qubits):
        if seed in answered:
            continue
        strings: list[PauliString] = []
        members, seen, ring = [], {seed}, [seed]
        while ring:
            reached: set[int] = set()
            for block in sorted(ring, key=lambda b: (-strength[b], b in answered, b))[:256]:
                grown = strings + [paulis[k] for k in blocks[block]]
                width = len(joint_support(grown)) if local else qubits_needed(grown, WINDOW_QUBITS)
                if width <= WINDOW_QUBITS:
                    members.append(block)
                    strings = grown
                    row = slice(*neighbours.indptr[block : block + 2])
                    reached.update(neighbours.indices[row].tolist())
            ring = list(reached - seen)
            seen |= reached
        own = [k for block in members if block not in answered for k in blocks[block]]
        yield sorted(k for block in members for k in blocks[block]), own
        answered.update(members)
