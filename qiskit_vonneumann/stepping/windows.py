"""Small subsystems of a Hamiltonian, on which steps can be compared with the truth."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..algebra.closure import qubits_needed
from ..algebra.gates import applied
from ..algebra.pauli import PauliString, joint_support, localized
from ..problem.hamiltonian import Hamiltonian
from ..schedule.flow import Flow
from ..schedule.grouping import blocks_of
from .layers import conflicts
from .rules import RuleMaker
from .trajectory import Frame

# A window looks at no more than this many neighbours at once, so that dense couplings stay quick.
_WIDEST_RING = 256


def window_key(hamiltonian: Hamiltonian) -> Hashable:
    """Equal for windows that are the same up to their place."""
    qubits = joint_support(hamiltonian.paulis)
    drive = hamiltonian.drive
    return tuple(localized(hamiltonian.paulis, qubits)), drive.weights.tobytes(), drive.envelopes


class Window:
    """A Hamiltonian that is small enough for dense matrices."""

    def __init__(self, hamiltonian: Hamiltonian, accuracy: float) -> None:
        self.hamiltonian, self.key = hamiltonian, window_key(hamiltonian)
        self._accuracy, self._frame = accuracy, Frame(hamiltonian)
        self.dim = 2**self._frame.width

    @cached_property
    def flow(self) -> Flow:
        """The true propagators."""
        small = *self._frame.images(self.hamiltonian.paulis), self._frame.width
        return Flow.of_paulis(small, self.hamiltonian.drive, self._accuracy)

    def steps(self, maker: RuleMaker, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The matrix of each step."""
        steps = self._frame.steps(maker(self.hamiltonian), starts, ends)
        return np.array([applied(step, np.eye(self.dim, dtype=complex)) for step in steps])


def cover(
    paulis: Sequence[PauliString], adjacency: sparse.csr_array, strengths: np.ndarray, widest: int
) -> Iterator[tuple[list[int], list[int]]]:
    """Windows that cover the terms: all the terms of each, and those that it answers for.

    A window grows outwards from a block of terms, along the strongest couplings first.
    """
    if qubits_needed(paulis, widest) <= widest:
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
            for block in sorted(ring, key=lambda b: (-strength[b], b in answered, b))[
                :_WIDEST_RING
            ]:
                grown = strings + [paulis[k] for k in blocks[block]]
                width = len(joint_support(grown)) if local else qubits_needed(grown, widest)
                if width <= widest:
                    members.append(block)
                    strings = grown
                    row = slice(*neighbours.indptr[block : block + 2])
                    reached.update(neighbours.indices[row].tolist())
            ring = list(reached - seen)
            seen |= reached
        own = [k for block in members if block not in answered for k in blocks[block]]
        yield sorted(k for block in members for k in blocks[block]), own
        answered.update(members)
