"""Means in a tensor network, by belief propagation, and their correction for loops.

The network is closed by a second layer: a ket by its bra, and an operator by the trace. A message
stands for all that lies beyond a bond, as a matrix between that bond in the two layers. That is
exact on a tree. On a lattice, each shortest cycle near an observable is also contracted exactly,
and what that changes is added (compare Evenbly et al., arXiv:2409.03108).
"""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Hashable, Mapping, MutableMapping, Sequence
from functools import cache, reduce

import numpy as np

from ..algebra.matrices import dagger
from ..algebra.pauli import LETTERS, PAULIS, Term, factors_of
from .graph import Edge, Graph
from .work import Work

Messages = MutableMapping[Edge, np.ndarray]
# A spin's factor of an observable, as its coefficients of I, X, Y and Z.
Factors = Mapping[int, np.ndarray]

# Messages on a lattice are passed until they change by less than this, or else are given up.
_CONVERGED = 1e-8
_MOST_SWEEPS = 100
# The coefficients of I, X, Y and Z.
UNIT = np.eye(4)


def factors_in(term: Term, places: Mapping[int, int]) -> Factors:
    """The term's factor on each of its spins, by their places in a frame."""
    return {
        places[spin]: a * UNIT[0] + b * UNIT[LETTERS.index(letter)]
        for spin, (letter, a, b) in factors_of(term).items()
    }


def on_bonds(messages: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """The array with a message applied to each of its first axes, which become the rows."""
    rows = 1
    for message in messages:
        array = message @ array.reshape(rows, message.shape[1], -1)
        rows *= len(message)
    return array.reshape(rows, -1)


def closed(
    graph: Graph,
    messages: Messages,
    spin: int,
    layers: tuple[np.ndarray, np.ndarray],
    but: Sequence[int],
) -> np.ndarray:
    """A spin's two layers, closed by its messages on all bonds ``but`` those to some neighbours."""
    near = graph.neighbours[spin]
    others = [other for other in near if other not in but]
    order = [*(1 + near.index(k) for k in others), 0, *(1 + near.index(k) for k in but)]
    bra, ket = (layer.transpose(order) for layer in layers)
    image = on_bonds([messages[other, spin] for other in others], ket)
    rows = len(image) * len(layers[0])
    return dagger(bra.reshape(rows, -1)) @ image.reshape(rows, -1)


class Contraction:
    """The norm of a ket or, given its ``letter_weight``, the trace of an operator."""

    def __init__(
        self, graph: Graph, tensors: Sequence[np.ndarray], letter_weight: float | None, work: Work
    ) -> None:
        self._graph, self._tensors, self._letter_weight = graph, tensors, letter_weight
        self._work, self._messages = work, dict[Edge, np.ndarray]()
        self._known: dict[Hashable, np.ndarray] = {}
        self._plain_link = cache(lambda spin, *ends: self._link(self._messages, {}, spin, *ends))
        for spin, other in graph.sweep:
            bra, ket = self._layers(spin, {})
            axis = 1 + graph.neighbours[spin].index(other)
            self._messages[spin, other] = np.eye(bra.shape[axis], ket.shape[axis])
        self.has_converged = any(self._swept() < _CONVERGED for _ in range(_MOST_SWEEPS))

    def _swept(self) -> float:
        """Pass every message once. Returns how far they may still be from their fixed point."""
        change = 0.0
        for spin, other in self._graph.sweep:
            message = self._closed(self._messages, {}, spin, [other])
            phase = np.sign(np.vdot(self._messages[spin, other], message)) or 1
            message /= phase * np.linalg.norm(message)
            change = max(np.abs(message - self._messages[spin, other]).max(), change)
            self._messages[spin, other] = message
        return change if self._graph.has_loops else 0.0

    def _layers(self, spin: int, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        tensor = self._tensors[spin]
        if self._letter_weight is not None:
            bra = factors[spin] / [1, *[self._letter_weight] * 3] if spin in factors else UNIT[0]
            return bra.reshape(4, *[1] * (tensor.ndim - 1)), tensor
        if spin not in factors:
            return tensor, tensor
        matrix = (factors[spin] @ PAULIS.reshape(4, 4)).reshape(2, 2)
        return tensor, (matrix @ tensor.reshape(2, -1)).reshape(tensor.shape)

    def _closed(
        self, messages: Messages, factors: Factors, spin: int, but: Sequence[int]
    ) -> np.ndarray:
        bra, ket = self._layers(spin, factors)
        self._work.multiply(ket, sum(bra.shape))
        return closed(self._graph, messages, spin, (bra, ket), but)

    def _inwards(self, factors: Factors, roots: Sequence[int]) -> tuple[Messages, set[int]]:
        """The messages that the roots get from the factors, and the spins that those concern."""
        messages: ChainMap[Edge, np.ndarray] = ChainMap({}, self._messages)
        behind = {spin: frozenset([(spin, factor.tobytes())]) for spin, factor in factors.items()}
        for spin, inner in self._graph.branches(roots, list(factors)):
            # On a tree, products with the same factors behind a bond share its message.
            if (key := (spin, inner, behind[spin])) not in self._known or self._graph.has_loops:
                # Dividing by the scale of the plain message keeps the ratio to the plain network.
                plain = self._closed(self._messages, {}, spin, [inner])
                scale = np.vdot(self._messages[spin, inner], plain)
                self._known[key] = self._closed(messages, factors, spin, [inner]) / scale
            messages[spin, inner] = self._known[key]
            behind[inner] = behind[spin].union(behind.get(inner, ()))
        return messages, set(behind)

    def means(self, products: Sequence[Factors]) -> np.ndarray:
        """The mean of each product, by belief propagation alone."""
        uses, means = Counter(spin for factors in products for spin in factors), []
        for factors in products:
            root = min(factors, key=None if self._graph.has_loops else uses.__getitem__)
            inserted = self._closed(self._inwards(factors, [root])[0], factors, root, [])
            means.append((inserted / self._closed(self._messages, {}, root, [])).real.item())
        return np.array(means)

    def loop_corrections(self, factors: Factors) -> list[float]:
        """What each shortest cycle that meets the product adds to its mean."""
        (mean,), spins = self.means([factors]), self._inwards(factors, [min(factors)])[1]
        loops = (loop for loop in self._graph.loops if not spins.isdisjoint(loop))
        return [self._mean_around(loop, factors, spins) - mean for loop in loops]

    def _mean_around(self, loop: list[int], factors: Factors, joined: set[int]) -> float:
        # Factors off the cycle must reach it by the bonds that joined them without it.
        messages, touched = self._inwards(factors, sorted(loop, key=lambda k: k not in joined))
        corners = [(loop[k - 1], loop[k - 2], loop[k]) for k in range(len(loop))]
        plain = [self._plain_link(*corner) for corner in corners]
        inserted = [
            self._link(messages, factors, *corner) if corner[0] in touched else link
            for corner, link in zip(corners, plain, strict=True)
        ]
        self._work.multiply(plain[0], 2 * sum(map(len, plain)))
        return float((reduce(np.matmul, inserted).trace() / reduce(np.matmul, plain).trace()).real)

    def _link(
        self, messages: Messages, factors: Factors, spin: int, before: int, after: int
    ) -> np.ndarray:
        """A spin on a cycle, as a matrix from both layers of one bond to those of the next."""
        axis = 1 + self._graph.neighbours[spin].index(before)
        bra, ket = (layer.shape[axis] for layer in self._layers(spin, {}))
        matrix = self._closed(messages, factors, spin, [before, after])
        return (
            matrix.reshape(bra, len(matrix) // bra, ket, -1).swapaxes(1, 2).reshape(bra * ket, -1)
        )
