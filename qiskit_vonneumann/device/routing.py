"""Routing, and the one price of rotations: their native two-qubit gates once they are routed.

The routing is the cheapest of a perfect layout, Qiskit's Sabre and our own beam search.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import cycle, islice, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Barrier, QuantumCircuit, Qubit
from qiskit.circuit.library import CZGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler.passes import SabreLayout, VF2Layout

from ..algebra.pauli import PauliString
from ..schedule.gate_count import Shape, couplings_of, shapes
from .hardware import Device, Edge, Entangler, Site

# The device's place for each wire of a circuit that needs a coupler.
Places = dict[int, int]
# The index of the next link, or the two places of a swap.
Move = int | Edge
_VF2_CALLS = 3_000_000
# Sabre runs this many times, and each run returns the fewest swaps of as many trials.
_RUNS = 12
_QUICK_RUNS = 5
# The links times the width of the beam: about a second's work.
_BEAM_WORK = 150_000
_WIDEST_BEAM = 600
# The beam looks this many links a wire ahead. Each link a wire halves the weight of the next.
_LOOKAHEAD = 4
# Stands for an angle that varies, or is not known yet.
ANY_ANGLE = math.nan
# The price of a layer of depth, which only breaks ties.
_DEPTH = 1e-4
# Routing's share of the gates is measured on this many links, plus this many for each coupled pair.
_SAMPLE = 200
_SAMPLE_A_PAIR = 6


class Link(NamedTuple):
    """A block as a router sees it: its native gates alone, and with a swap merged into it.

    One that takes no gates, such as a barrier, needs no coupler and only keeps the order.
    """

    qubits: tuple[int, ...]
    plain: int
    swapped: int


class Routing(NamedTuple):
    """The first and last places, the moves, and their native gates on each coupler and in depth."""

    start: Places
    end: Places
    moves: Sequence[Move]
    gates: Counter[Site]
    depth: int

    @classmethod
    def of(
        cls, links: Sequence[Link], start: Places, moves: Sequence[Move], device: Device
    ) -> Routing:
        """The moves, priced. A swap merges with a block beside it on the same pair."""
        places, swap, depths = start, device.entangler.swap_gates, [0] * len(device.qubits)
        gates: Counter[Site] = Counter()
        # For each place, its last move if that has not merged yet, and the other place of that.
        latest: dict[int, tuple[Move, int]] = {}
        for move in moves:
            if isinstance(move, tuple):
                (a, b), price = move, swap
                places = {wire: {a: b, b: a}.get(place, place) for wire, place in places.items()}
            elif price := links[move].plain:
                a, b = map(places.__getitem__, links[move].qubits)
            else:
                latest.clear()
                continue
            before, partner = latest.pop(a, (move, a))
            is_beside = latest.pop(b, None) == (before, a) and partner == b
            blocks = [links[each] for each in (before, move) if isinstance(each, int)]
            if is_beside and len(blocks) == 1:
                price += blocks[0].swapped - blocks[0].plain - swap
            else:
                latest[a], latest[b] = (move, b), (move, a)
            gates[min(a, b), max(a, b)] += price
            depths[a] = depths[b] = max(depths[a], depths[b]) + price
        return cls(start, places, moves, gates, max(depths))


@lru_cache(maxsize=64)
def best_routing(links: tuple[Link, ...], device: Device, quick: bool = False) -> Routing:
    """The routing with the fewest native gates, and then the least depth. It is seeded.

    A ``quick`` one takes a sixth of the work.
    """
    pairs = frozenset(link.qubits for link in links if link.plain)
    runs = _QUICK_RUNS if quick else _RUNS
    if (places := perfect_layout(pairs, device)) is None:
        found = list(_sabre_routings(links, device, runs))
    else:
        found = [Routing.of(links, places, range(len(links)), device)]
        if quick or all(link.plain <= link.swapped for link in links):
            return found[0]
    if (size := min(_WIDEST_BEAM, _BEAM_WORK // len(links)) * runs**2 // _RUNS**2) > 1:
        # Routing backwards from the ends found so far gives good starts.
        backwards = _BeamSearch(links[::-1], device, [each.end for each in found], size)
        found.append(_BeamSearch(links, device, backwards.ends, size).best())
    return min(found, key=lambda routing: (routing.gates.total(), routing.depth))


@lru_cache(maxsize=64)
def perfect_layout(pairs: frozenset[Edge], device: Device) -> Places | None:
    """Places in which all the pairs are coupled, if the wires' numbers or Qiskit's VF2 give any."""
    wires, edges = sorted(set().union(*pairs)), set(device.coupling_map.get_edges())
    physical = {qubit: place for place, qubit in enumerate(device.qubits)}
    for places in ({w: w for w in wires}, {w: k for k, w in enumerate(wires)}, physical):
        if all((places.get(a), places.get(b)) in edges for a, b in pairs):
            return {wire: places[wire] for wire in wires}
    dag, bits = _skeleton([Link(pair, 1, 1) for pair in sorted(pairs)])
    search = VF2Layout(device.coupling_map, seed=-1, call_limit=_VF2_CALLS, max_trials=1)
    search.run(dag)
    layout = search.property_set["layout"]
    return None if layout is None else {wire: layout[bit] for wire, bit in bits.items()}


def _coupled_wires(links: Iterable[Link]) -> list[int]:
    """The wires that need a coupler, in order."""
    return sorted({wire for link in links if link.plain for wire in link.qubits})


def _skeleton(links: Sequence[Link]) -> tuple[DAGCircuit, dict[int, Qubit]]:
    """A CZ or a barrier for each link, labelled with its index, and the coupled wires' qubits."""
    circuit = QuantumCircuit(len(wires := _coupled_wires(links)))
    bits = dict(zip(wires, circuit.qubits, strict=True))
    for index, link in enumerate(links):
        # A link on a wire that is left out keeps its place among all the others.
        on = [bits[w] for w in (link.qubits if bits.keys() >= set(link.qubits) else wires)]
        circuit.append(CZGate(str(index)) if link.plain else Barrier(len(on), str(index)), on)
    return circuit_to_dag(circuit), bits


def _sabre_routings(links: Sequence[Link], device: Device, runs: int) -> Iterator[Routing]:
    skeleton, bits = _skeleton(links)
    for seed in range(runs):
        sabre = SabreLayout(
            device.coupling_map, seed=seed, max_iterations=2, swap_trials=runs, layout_trials=runs
        )
        routed = sabre.run(skeleton)
        start = {wire: sabre.property_set["layout"][bit] for wire, bit in bits.items()}
        moves = [
            int(node.label) if node.label else tuple(routed.find_bit(q).index for q in node.qargs)
            for node in routed.topological_op_nodes()
        ]
        yield Routing.of(links, start, moves, device)


def exchanged(places: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Each row of places after a swap of its own two, a and b."""
    return np.where(
        places == a[:, None], b[:, None], np.where(places == b[:, None], a[:, None], places)
    )


def best_distinct(states: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The rows of some integers by their scores, lowest first, with no state twice."""
    order = np.argsort(scores, kind="stable")
    hashes = states[order] @ _keys(states.shape[1])
    return order[np.sort(np.unique(hashes, return_index=True)[1])]


@cache
def _keys(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**40, size=count)


class _BeamSearch:
    """One pass through the links in their order, which keeps the most promising placements.

    Sabre counts swaps. This search counts native gates, so it knows that a swap is free beside a
    block of three CX, and costs one beside a shorter block. Each row of the beam has a placement's
    gates so far, its last entry in the trail, and then the place of each wire.
    """

    def __init__(
        self, links: Sequence[Link], device: Device, starts: Sequence[Places], size: int
    ) -> None:
        self._links, self._device, self._starts, self._size = links, device, starts, size
        self._wires = _coupled_wires(links)
        # An entry holds the one before it, the link that acts if any, and the places to swap.
        self._trail: list[tuple[int, int | None, int, int]] = [(0, None, 0, 0)] * len(starts)
        self._coming = np.searchsorted(self._wires, [link.qubits for link in links if link.plain])
        # A coming link that would need a swap counts as half of its gates, and later ones less.
        ahead = np.arange(_LOOKAHEAD * len(self._wires)) / len(self._wires)
        self._weights = device.entangler.swap_gates / 2 * 0.5**ahead
        beam = np.array([[0, k, *map(start.get, self._wires)] for k, start in enumerate(starts)])
        for index, link in enumerate(links):
            a = b = np.zeros(len(beam), dtype=int)
            if link.plain:
                beam = self._brought_together(beam, columns := 2 + self._coming[0])
                self._coming, beam = self._coming[1:], np.vstack([beam, beam])
                # The second copy of each placement also swaps the link's wires.
                a, b = beam[:, columns].T * (np.arange(len(beam)) >= len(beam) // 2)
            beam = self._advanced(beam, index, a, b, np.where(a == b, link.plain, link.swapped))
        self._beam = beam

    @property
    def ends(self) -> list[Places]:
        """The placements that are left."""
        return [dict(zip(self._wires, row, strict=True)) for row in self._beam[:, 2:].tolist()]

    def best(self) -> Routing:
        """The routing that led to the fewest gates."""
        moves: list[Move] = []
        entry = self._beam[self._beam[:, 0].argmin(), 1]
        while entry >= len(self._starts):
            entry, index, a, b = self._trail[entry]
            moves += [(a, b)] * (a != b)
            moves += [] if index is None else [index]
        return Routing.of(self._links, self._starts[entry], moves[::-1], self._device)

    def _brought_together(self, beam: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Swap either of two wires towards the other, in every way, until they are neighbours."""
        distances, ready = self._device.distances, []
        while True:
            here = beam[:, columns]
            gaps = distances[here[:, 0], here[:, 1]]
            ready.append(beam[gaps == 1])
            if gaps.max() == 1:
                return np.vstack(ready)
            there = self._device.neighbours[here]
            left = distances[there, here[:, ::-1, None]]
            rows, sides, ways = np.nonzero((left == gaps[:, None, None] - 1) & (left > 0))
            a, b = here[rows, sides], there[rows, sides, ways]
            beam = self._advanced(beam[rows], None, a, b, self._device.entangler.swap_gates)

    def _advanced(
        self, beam: np.ndarray, index: int | None, a: np.ndarray, b: np.ndarray, price: ArrayLike
    ) -> np.ndarray:
        """The best distinct placements after a link, if any, and a swap of places a and b."""
        gates, places = beam[:, 0] + price, exchanged(beam[:, 2:], a, b)
        first, second = self._coming[: len(self._weights)].T
        gaps = self._device.distances[places[:, first], places[:, second]]
        rows = best_distinct(places, gates + gaps @ self._weights[: len(first)])[: self._size]
        entries = len(self._trail) + np.arange(len(rows))
        self._trail += zip(
            beam[rows, 1].tolist(), repeat(index), a[rows].tolist(), b[rows].tolist()
        )
        return np.column_stack([gates[rows], entries, places[rows]])


def rotation_links(
    paulis: Sequence[PauliString], angles: np.ndarray, device: Device | None
) -> list[Link]:
    """The priced two-qubit blocks of some rotations. With no device, their gates are CX."""
    entangler = Entangler() if device is None else device.entangler
    kept = np.flatnonzero(angles)
    blocks = shapes([paulis[k] for k in kept.tolist()], angles[kept].tolist())
    return [Link(qubits, *_prices(shape, entangler)) for qubits, shape in blocks]


@lru_cache(maxsize=4096)
def _prices(shape: Shape, entangler: Entangler) -> list[int]:
    return entangler.prices(couplings_of(shape)[None])[0]


def price(paulis: Sequence[PauliString], angles: np.ndarray, device: Device | None) -> float:
    """The native gates of these rotations on the device, or their CX gates if there is none."""
    links = rotation_links(paulis, angles, device)
    return sum(link.plain for link in links) * routing_overhead(links, device)


def routing_overhead(links: Sequence[Link], device: Device | None, repeats: bool = False) -> float:
    """The factor by which routing multiplies the gates of these links, or of their repetition.

    Only their start is routed, with less effort than the circuit will get.
    """
    links = [link for link in links if link.plain]
    if device is None or not links:
        return 1.0
    pairs = {link.qubits for link in links}
    some = tuple(islice(cycle(links) if repeats else links, _SAMPLE + _SAMPLE_A_PAIR * len(pairs)))
    routing = best_routing(some, device, quick=True)
    return (routing.gates.total() + _DEPTH * routing.depth) / sum(link.plain for link in some)


def dense_overhead(width: int, device: Device) -> float:
    """The overhead of a dense gate, whose CX mostly reach one qubit in the order of Gray's code."""
    links = [
        Link(((step & -step).bit_length() - 1, last), 1, 2)
        for last in range(width - 1, 1, -1)
        for step in range(1, 2**last)
    ]
    return routing_overhead(links, device, repeats=True)
