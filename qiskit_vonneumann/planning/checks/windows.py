"""Windows: small parts of a Hamiltonian that together hold every term among its neighbours.

For a formula of order p, a term's share of the error is about its angle times the p-th power of the
angles that anticommute with it. That scales what a window measures to the terms it answers for.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...algebra.closure import anticommutation
from ...algebra.pauli import joint_support, localized
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import blocks_of
from ...simulation.compiler import Frame
from ..steps.layers import conflicts
from .propagator import fits, frame_of

# A window looks at no more than this many neighbours at once, so that dense couplings stay quick.
_WIDEST_RING = 256
# It answers for the terms that it surrounds at least this well, beside the term that it grew from.
_SURROUNDED = 0.8


@dataclass(eq=False)
class Window:
    """Some terms, standing for all windows that are the same up to their place.

    Each of those adds to ``own`` the terms that it answers for, as rows of their angle and of the
    angle that opposes them in the whole system. ``inside`` has such rows for all its own terms, as
    they stand in the window.
    """

    hamiltonian: Hamiltonian
    frame: Frame
    inside: np.ndarray
    own: list[np.ndarray] = field(default_factory=list)

    def scale(self, order: int) -> float:
        """How many times its own error the terms that it answers for have."""
        return sum(_shares(rows, order) for rows in self.own) / _shares(self.inside, order)

    def crowding(self, order: int) -> float:
        """How many times its own error the same terms may have in the whole system."""
        most = max(np.max(rows[:, 1]) for rows in self.own) / np.max(self.inside[:, 1])
        return max(float(most), 1) ** order

    def weight(self) -> float:
        """How much of the error is likely to be its own."""
        return _shares(self.inside, 2)


def _shares(rows: np.ndarray, order: int) -> float:
    return float(rows[:, 0] @ rows[:, 1] ** order)


def windows_of(hamiltonian: Hamiltonian, width: int) -> list[Window]:
    """The distinct windows of at most so many qubits in which something fails to commute."""
    areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
    adjacency = anticommutation(hamiltonian.paulis)
    whole = np.column_stack([areas, adjacency @ areas])
    windows: dict[Hashable, Window] = {}
    answered = whole[:, 1] == 0
    for seed, terms in _grown(hamiltonian, width, answered):
        part = hamiltonian.select(terms)
        inside = np.column_stack([areas[terms], adjacency[terms][:, terms] @ areas[terms]])
        held = inside[:, 1] / whole[terms, 1].clip(np.finfo(float).tiny)
        is_surrounded = held >= _SURROUNDED * held[np.isin(terms, seed)].max()
        own = terms[~answered[terms] & (is_surrounded | np.isin(terms, seed))]
        answered[own] = True
        if _shares(inside, 1):
            if (key := _key(part)) not in windows:
                windows[key] = Window(part, frame_of(part, width), inside)
            windows[key].own.append(whole[own])
    return list(windows.values())


def _key(part: Hamiltonian) -> Hashable:
    strings = tuple(localized(part.paulis, joint_support(part.paulis)))
    return strings, part.drive.weights.tobytes(), part.drive.envelopes


def _grown(
    hamiltonian: Hamiltonian, width: int, answered: np.ndarray
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each block of terms that is not yet answered for, and the window that grows around it.

    A window takes in ring after ring of the terms that do not commute with it, strongest first.
    """
    paulis, blocks = hamiltonian.paulis, blocks_of(hamiltonian.paulis)
    if fits(paulis, width):
        yield list(range(len(paulis))), np.arange(len(paulis))
        return
    areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
    neighbours = conflicts(anticommutation(paulis), blocks)
    for seed in sorted(range(len(blocks)), key=lambda block: paulis[blocks[block][0]].qubits):
        if answered[blocks[seed]].all():
            continue
        terms: list[int] = []
        seen, ring = {seed}, [seed]
        while ring:
            reached: set[int] = set()
            ring.sort(key=lambda block: (-areas[blocks[block]].sum(), block))
            for block in ring[:_WIDEST_RING]:
                if fits([paulis[k] for k in terms + blocks[block]], width):
                    terms += blocks[block]
                    row = slice(*neighbours.indptr[block : block + 2])
                    reached.update(neighbours.indices[row].tolist())
            ring = list(reached - seen)
            seen |= reached
        yield blocks[seed], np.sort(terms)
