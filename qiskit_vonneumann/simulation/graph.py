"""The graph of a tensor network: the couplings themselves, or a line that keeps them short."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from itertools import combinations, pairwise

import numpy as np
import rustworkx as rx
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..algebra.pauli import PauliString, Term
from ..schedule.stages import Rotations, Stage

Edge = tuple[int, int]
# A line has no loops to approximate, so it serves while no coupling reaches further than this. It
# must also serve where a spin has more couplings than a tensor can have bonds.
_LONGEST_REACH = 4
_MOST_BONDS = 6
# On a lattice, the shortest loops correct only the means of terms on a few spins.
_LONGEST_TERM = 4


class Graph:
    """Bonds between the spins 0, 1, …, in ascending order of ``neighbours`` for each."""

    def __init__(self, width: int, edges: Iterable[Edge]) -> None:
        self._graph: rx.PyGraph = rx.PyGraph(multigraph=False)
        self._graph.add_nodes_from(range(width))
        self._graph.add_edges_from_no_data(list(edges))
        # Parts that no gate joins get a bond, which stays trivial, so that strings can span them.
        parts = sorted(map(min, rx.connected_components(self._graph)))
        self._graph.add_edges_from_no_data(list(pairwise(parts)))
        self.neighbours = [sorted(self._graph.neighbors(spin)) for spin in range(width)]
        self.degree = max(2, *map(len, self.neighbours))
        self.axes = cache(self._axes)
        self.has_loops = self._graph.num_edges() >= width

    @staticmethod
    def line(width: int) -> Graph:
        """The graph of a matrix product."""
        return _graph(width, frozenset(pairwise(range(width))))

    @cached_property
    def sweep(self) -> list[Edge]:
        """Each bond in both directions, in an order that makes messages exact on a tree."""
        ranks = {spin: rank for rank, spin in enumerate(self._towards([0]))}
        outwards = [(a, b) for a in ranks for b in self.neighbours[a] if ranks[a] < ranks[b]]
        return [*((b, a) for a, b in reversed(outwards)), *outwards]

    def _axes(
        self, before: int | None, spin: int, after: int | None
    ) -> tuple[list[int], tuple[int, ...], tuple[int, ...]]:
        """A spin's neighbours off a path through it, an order of its axes, and the inverse order.

        The bonds off the path come first, then that before, the spin's values, and that after.
        """
        outer = [other for other in self.neighbours[spin] if other not in (before, after)]
        owners = [spin, *self.neighbours[spin]]
        there = [owners.index(each) for each in (*outer, before, spin, after) if each is not None]
        return outer, tuple(there), tuple(np.argsort(there).tolist())

    def _towards(self, roots: Sequence[int], wanted: Iterable[int] = ()) -> dict[int, int]:
        """Each spin's next one towards the roots, nearest first, until the wanted are reached."""
        found, queue = {root: root for root in roots}, list(roots)
        missing = set(wanted or range(len(self.neighbours))) - found.keys()
        for spin in queue:
            if not missing:
                break
            fresh = [other for other in self.neighbours[spin] if other not in found]
            found.update(dict.fromkeys(fresh, spin))
            missing.difference_update(fresh)
            queue += fresh
        return found

    def branches(self, roots: Sequence[int], spins: Sequence[int]) -> list[Edge]:
        """The bonds of the shortest ways from some spins to the roots, outermost first."""
        towards, used = self._towards(roots, spins), set(spins)
        found = []
        for spin, inner in reversed(towards.items()):
            if spin in used and spin != inner:
                used.add(inner)
                found.append((spin, inner))
        return found

    def gathered(self, spins: Sequence[int]) -> tuple[list[int], list[Edge]]:
        """A path of bonds, and the swaps that bring the ascending spins onto it in their order."""
        path, swaps = [spins[0]], []
        for spin in spins[1:]:
            if spin not in self.neighbours[path[-1]]:
                *moves, (spin, _) = self.branches(path[-1:], [spin])
                swaps += moves
            path.append(spin)
        return path, swaps

    @cached_property
    def loops(self) -> list[list[int]]:
        """The shortest cycles through each two bonds of a spin, unless a bond cuts across them."""
        found: dict[frozenset[int], list[int]] = {}
        for spin, near in enumerate(self.neighbours if self.has_loops else ()):
            others = self._graph.copy()
            others.remove_node(spin)
            for a, b in combinations(near, 2):
                for way in rx.graph_all_shortest_paths(others, a, b):
                    if self._graph.subgraph(loop := [spin, *way]).num_edges() == len(loop):
                        found[frozenset(loop)] = loop
        return list(found.values())


def laid_out(
    spins: Sequence[int], stages: Sequence[Stage], terms: Sequence[Term] = ()
) -> tuple[tuple[int, ...], Graph]:
    """The spins in their order in a network for the means of these terms, and its graph."""
    line = in_line(spins, stages)
    if max((abs(a - b) for a, b in _couplings(line, stages)), default=0) > _LONGEST_REACH:
        lattice = _graph(len(spins), frozenset(_couplings(spins, stages)))
        is_local = not lattice.has_loops or all(len(t.qubits) <= _LONGEST_TERM for t in terms)
        if 2 < lattice.degree <= _MOST_BONDS and is_local:
            return tuple(spins), lattice
    return line, Graph.line(len(spins))


@lru_cache(maxsize=8)
def _graph(width: int, edges: frozenset[Edge]) -> Graph:
    return Graph(width, sorted(edges))


def in_line(spins: Sequence[int], stages: Iterable[Stage]) -> tuple[int, ...]:
    """The spins as they are numbered, or in another order if that brings coupled ones closer."""
    pairs = _couplings(spins, stages)
    lefts, rights = np.array(pairs, dtype=int).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(pairs)), (lefts, rights)), (len(spins),) * 2)
    order = reverse_cuthill_mckee(graph)
    ranks = np.argsort(order)
    closer = np.abs(ranks[lefts] - ranks[rights]).sum() < np.abs(lefts - rights).sum()
    return tuple(spins[place] for place in order) if closer else tuple(spins)


def line_for(paulis: Sequence[PauliString], width: int) -> tuple[int, ...]:
    """All spins of a Hamiltonian with these strings, as :func:`in_line` orders them."""
    return in_line(range(width), [Rotations(tuple(paulis), np.ones(len(paulis)))])


def _couplings(spins: Sequence[int], stages: Iterable[Stage]) -> list[Edge]:
    """The places of the spins that follow each other in some gate."""
    places = {spin: place for place, spin in enumerate(spins)}
    kinds = {stage.paulis if isinstance(stage, Rotations) else (stage.spins,) for stage in stages}
    supports = {getattr(each, "qubits", each) for kind in kinds for each in kind}
    inside = (sorted(places[q] for q in qubits if q in places) for qubits in sorted(supports))
    return [pair for qubits in inside for pair in pairwise(qubits)]
