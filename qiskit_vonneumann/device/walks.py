"""Walks: an order for a set of couplings, and swaps that bring each pair of spins together once.

The terms of a product formula may come in any order, so a walk needs far fewer swaps than a given
circuit does (compare Lao and Browne, arXiv:2108.02099). It is followed by its mirror image, which
undoes the swaps. Its first and last layers merge with those of the mirror, and so cost half.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import rustworkx as rx

from .hardware import Device
from .routing import Link, best_distinct, exchanged, perfect_layout

Pair = tuple[int, ...]
# The shapes of patch that are searched, of this many that are grown at random.
_PATCHES = 8
_GROWN = 100
# Each pass starts where the one before ended.
_PASSES = 4
# The width of the beam, times the couplers and the links. It ends this many swaps after a success.
_BEAM_WORK = 20_000
_FURTHER = 3
_PRICED = 8


class Meeting(NamedTuple):
    """Two spins side by side: whether their coupling acts, and whether they then change places."""

    pair: Pair
    couples: bool
    swaps: bool


Walk = list[Meeting]


def walk_in_layers(pairs: Sequence[Pair]) -> Walk:
    """The walk with no swaps, in layers of disjoint pairs. The two largest are at the ends."""
    first, *others = matchings(pairs)
    return [Meeting(pair, True, False) for layer in [first, *others[::-1]] for pair in layer]


def first_layer(supports: Sequence[Pair]) -> int:
    """How many of the first supports are single spins, or pairs that are equal or disjoint."""
    held: dict[int, Pair] = {}
    for index, pair in enumerate(supports):
        if len(pair) == 2 and any(held.setdefault(spin, pair) != pair for spin in pair):
            return index
    return len(supports)


def matchings(pairs: Sequence[Pair]) -> Iterator[list[Pair]]:
    """The pairs in layers, each as large as it can be. The busiest spins are served first."""
    while pairs:
        degrees = Counter(spin for pair in pairs for spin in pair)
        graph: rx.PyGraph = rx.PyGraph()
        graph.extend_from_weighted_edge_list([(a, b, degrees[a] + degrees[b]) for a, b in pairs])
        layer = {tuple(sorted(pair)) for pair in rx.max_weight_matching(graph, True, int)}
        yield sorted(layer)
        pairs = [pair for pair in pairs if pair not in layer]


@lru_cache(maxsize=16)
def routed_walk(links: tuple[Link, ...], device: Device) -> Walk | None:
    """The cheapest walk found on a patch of the device, or ``None`` if it needs no swaps.

    There is one link for each coupled pair.
    """
    spins = sorted({spin for link in links for spin in link.qubits})
    numbered = [link._replace(qubits=tuple(map(spins.index, link.qubits))) for link in links]
    if perfect_layout(frozenset(link.qubits for link in numbered), device) is not None:
        return None
    searches = (_WalkSearch(numbered, patch, device) for patch in _patches(device, len(spins)))
    if not (found := [priced for search in searches for priced in search.walks()]):
        return None
    return [Meeting(tuple(spins[k] for k in pair), *rest) for pair, *rest in min(found)[-1]]


def _patches(device: Device, size: int) -> list[np.ndarray]:
    """The distances within connected sets of qubits: a line, and the most compact other shapes."""
    rng, coupled = np.random.default_rng(0), device.distances == 1

    def grown(compactness: float) -> list[int]:
        patch = [int(rng.integers(len(coupled)))]
        while len(patch) < size:
            rim = np.setdiff1d(np.flatnonzero(coupled[patch].any(axis=0)), patch)
            spread = device.distances[rim][:, patch].mean(axis=1)
            patch.append(int(rim[np.argmin(compactness * spread + rng.random(len(rim)))]))
        return patch

    def distances(patch: Sequence[int]) -> np.ndarray:
        graph = rx.PyGraph.from_adjacency_matrix(coupled[np.ix_(patch, patch)].astype(float))
        return rx.distance_matrix(graph).astype(int)

    found = (distances(grown(attempt % 4)) for attempt in range(_GROWN))
    shapes = {(int(each.sum()), *sorted(each.sum(axis=0).tolist())): each for each in found}
    compact = [shapes[key] for key in sorted(shapes)[:_PATCHES]]
    line = perfect_layout(frozenset(pairwise(range(size))), device)
    return [*compact, distances(list(line.values()))] if line else compact


class _WalkSearch:
    """A beam search on one patch. Each round adds one swap, until every pair has been adjacent."""

    def __init__(self, links: Sequence[Link], distances: np.ndarray, device: Device) -> None:
        self._links, self._distances, self._swap = links, distances, device.entangler.swap_gates
        self._edges = np.argwhere(np.triu(distances == 1))
        self._pairs = np.array([link.qubits for link in links]).T
        # The link of each two spins. Uncoupled ones share a last column, in which no swap merges.
        self._index = np.full(distances.shape, len(links))
        a, b = self._pairs
        self._index[a, b] = self._index[b, a] = range(len(links))
        self._merged = np.array([*(link.swapped - link.plain for link in links), self._swap])
        self._size = math.ceil(_BEAM_WORK / len(self._edges) / len(links))

    def walks(self) -> Iterator[tuple[float, int, Walk]]:
        """Some walks, each with its price and its length."""
        width = len(self._distances)
        shuffled = np.random.default_rng(0).random((self._size * len(self._edges), width))
        starts = np.vstack([np.arange(width), shuffled.argsort(axis=1)])
        for _ in range(_PASSES):
            if not (ended := list(self._pass(starts))):
                return
            for firsts, swaps, _ in ended:
                yield from map(self._arranged, firsts, swaps)
            starts = np.vstack([ends for _, _, ends in ended])

    def _gaps(self, places: np.ndarray) -> np.ndarray:
        return self._distances[places[:, self._pairs[0]], places[:, self._pairs[1]]] - 1

    def _pass(self, places: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each round with successes: the starts and swaps of the best, and a beam of places."""
        count, links = len(places), len(self._links)
        starts, origins, gates = places, np.arange(count), np.zeros(count)
        apart, unmerged = np.ones((count, links), bool), np.ones((count, links + 1), bool)
        swaps, further = np.zeros((count, 0), int), _FURTHER
        for _ in range(int(self._gaps(places).sum(axis=1).min()) + links):
            gaps = self._gaps(places)
            apart &= gaps > 0
            scores = gates + (1 + self._merged.mean()) * (np.sqrt(gaps) * apart).sum(axis=1)
            rows = best_distinct(np.hstack([places, apart]), scores)
            done = ~apart[rows].any(axis=1)
            if done.any():
                best = rows[done][:_PRICED]
                yield starts[origins[best]], swaps[best], places[rows[: self._size]]
            further -= bool(done.any()) or further < _FURTHER
            if not further or done.all():
                return
            rows = rows[~done][: self._size]
            edges = np.tile(np.arange(len(self._edges)), len(rows))
            rows = np.repeat(rows, len(self._edges))
            places, origins, apart, unmerged = (a[rows] for a in (places, origins, apart, unmerged))
            swaps, each = np.column_stack([swaps[rows], edges]), np.arange(len(rows))
            here, there = self._edges[edges].T
            first, second = ((places == place[:, None]).argmax(axis=1) for place in (here, there))
            places, link = exchanged(places, here, there), self._index[first, second]
            gates = gates[rows] + np.where(unmerged[each, link], self._merged[link], self._swap)
            unmerged[each, link] = False

    def _arranged(self, start: np.ndarray, swaps: np.ndarray) -> tuple[float, int, Walk]:
        """Each coupling acts with its own swap, or in a layer at an end, or as soon as it can."""
        held, swapped = start.argsort(), []
        adjacent = [self._adjacent(held)]
        for edge in self._edges[swaps]:
            swapped.append(tuple(sorted(held[edge].tolist())))
            held[edge] = held[edge[::-1]]
            adjacent.append(self._adjacent(held))
        links = {link.qubits: link for link in self._links}
        waiting, ends = set(links).difference(swapped), []
        for pairs in (adjacent[0], adjacent[-1]):
            ends.append(next(matchings(sorted(pairs & waiting)), []))
            waiting.difference_update(ends[-1])
        walk, unmerged = [Meeting(pair, True, False) for pair in ends[0]], set(links)
        gates = -sum(links[pair].plain for end in ends for pair in end) / 2
        for pairs, swap in zip(adjacent, [*swapped, None], strict=True):
            walk += [Meeting(p, True, False) for m in matchings(sorted(pairs & waiting)) for p in m]
            waiting -= pairs
            if swap is not None:
                walk.append(Meeting(swap, swap in unmerged, True))
                gates += links[swap].swapped - links[swap].plain if swap in unmerged else self._swap
                unmerged.discard(swap)
        return gates, len(swaps), walk + [Meeting(pair, True, False) for pair in ends[1]]

    def _adjacent(self, held: np.ndarray) -> set[Pair]:
        return set(map(tuple, np.sort(held[self._edges]).tolist()))
