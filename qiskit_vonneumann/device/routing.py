"""Routing: the cheapest of a perfect layout, Qiskit's Sabre and our own beam search."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler.passes import SabreLayout, VF2Layout

from .consolidation import Gate, cartan_angles, with_swap
from .hardware import Device, Edge

# The index of a link, or else SWAP_MOVE and the two places whose qubits are exchanged.
Move = tuple[int, int, int]
SWAP_MOVE = -1
_VF2_CALLS = 3_000_000
# Each run of Sabre returns the fewest swaps of so many trials. We then count native gates.
_SABRE_TRIALS = 8
_SABRE_RUNS = 20
_QUICK_RUNS = 4
# The links times the width of the beam: about a second's work.
_BEAM_WORK = 150_000
_WIDEST_BEAM = 600
# A placement is judged by its gates so far, plus so many for each swap that a coming link would
# need. A link counts for half as much once each qubit has had about two more.
_GATES_A_SWAP = 1.5
_HALVINGS = 4


class Link(NamedTuple):
    """A block as a router sees it: its native gates alone, and with a swap merged into it.

    One that takes no gates, such as a barrier, needs no coupler and only keeps the order.
    """

    qubits: tuple[int, ...]
    plain: int
    swapped: int


class Routing(NamedTuple):
    """The native two-qubit gates and their depth, each qubit's first and last place, and moves."""

    gates: int
    depth: int
    start: tuple[int, ...]
    end: tuple[int, ...]
    moves: Sequence[Move]

    @classmethod
    def of(
        cls, links: Sequence[Link], start: Sequence[int], moves: Sequence[Move], device: Device
    ) -> Routing:
        """The moves, priced. A swap merges with a block beside it on the same pair."""
        places, gates, full = list(start), 0, swap_price(device)
        depths = [0] * len(device.qubits)
        # For each place, its last move if that has not merged yet.
        latest: dict[int, tuple[int, tuple[int, ...]] | None] = {}
        for index, wires in followed(links, places, moves):
            price = full if index == SWAP_MOVE else links[index].plain
            before, move = latest.get(wires[0]), (index, wires) if price else None
            if (
                move
                and before
                and before is latest.get(wires[1])
                and SWAP_MOVE in (before[0], index)
            ):
                block = max(before[0], index)
                if block != SWAP_MOVE:
                    price, move = price + links[block].swapped - links[block].plain - full, None
            gates += price
            depth = max(depths[place] for place in wires) + price
            for place in wires:
                latest[place], depths[place] = move, depth
        return cls(gates, max(depths), tuple(start), tuple(places), moves)


def swap_price(device: Device) -> int:
    """The native gates of a swap that stands alone."""
    return int(device.entangler.gates(np.full(3, np.pi / 4)))


def followed(
    links: Sequence[Link], places: list[int], moves: Sequence[Move]
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each move's index and the places that it acts on. ``places`` is kept up to date."""
    holders = {place: qubit for qubit, place in enumerate(places)}
    for index, a, b in moves:
        if index != SWAP_MOVE:
            yield index, tuple(places[qubit] for qubit in links[index].qubits)
            continue
        for qubit, place in [(holders.pop(a, None), b), (holders.pop(b, None), a)]:
            if qubit is not None:
                places[qubit], holders[place] = place, qubit
        yield index, (a, b)


def links_of(gates: Sequence[Gate], device: Device) -> tuple[Link, ...]:
    """A link for each gate on several qubits, with its price on the device."""
    couplings = cartan_angles([gate for gate in gates if gate.is_block])[:, 6:9]
    plain, swapped = (device.entangler.gates(c).tolist() for c in (couplings, with_swap(couplings)))
    prices = zip(plain, swapped, strict=True)
    return tuple(
        Link(gate.qubits, *next(prices)) if gate.is_block else Link(gate.qubits, 0, 0)
        for gate in gates
        if len(gate.qubits) > 1
    )


@lru_cache(maxsize=64)
def best_routing(
    links: tuple[Link, ...], width: int, device: Device, quick: bool = False
) -> Routing:
    """The routing with the fewest native gates, and then the least depth. It is seeded.

    A ``quick`` one takes a fifth of the work.
    """
    pairs = frozenset(link.qubits for link in links if link.plain)
    found, runs = [], _QUICK_RUNS if quick else _SABRE_RUNS
    if (places := perfect_layout(pairs, width, device)) is not None:
        found.append(Routing.of(links, places, [(k, 0, 0) for k in range(len(links))], device))
        if quick or all(link.plain <= link.swapped for link in links):
            return found[0]
    else:
        found += [_sabre_routing(links, width, device, seed) for seed in range(runs)]
    beam = min(_WIDEST_BEAM, _BEAM_WORK // len(links)) * runs // _SABRE_RUNS
    if beam > 1:
        found.append(beam_routing(links, np.array([r.end for r in found]), device, beam))
    return min(found)


@lru_cache(maxsize=64)
def perfect_layout(pairs: frozenset[Edge], width: int, device: Device) -> tuple[int, ...] | None:
    """A place for each qubit such that all the pairs are coupled, if Qiskit's VF2 finds one."""
    if device.is_complete or not pairs:
        return tuple(range(width))
    if {(min(pair), max(pair)) for pair in pairs} <= set(device.edges):
        return tuple(range(width))
    circuit = _skeleton((Link(pair, 1, 1) for pair in sorted(pairs)), width)
    search = VF2Layout(device.coupling_map, seed=-1, call_limit=_VF2_CALLS, max_trials=1)
    search.run(circuit_to_dag(circuit))
    layout = search.property_set["layout"]
    return None if layout is None else tuple(layout[qubit] for qubit in circuit.qubits)


def _skeleton(links: Iterable[Link], width: int) -> QuantumCircuit:
    """A circuit with a CZ for each link that needs a coupler, and a barrier for each other one."""
    circuit = QuantumCircuit(width)
    for link in links:
        (circuit.cz if link.plain else circuit.barrier)(*link.qubits)
    return circuit


def _sabre_routing(links: Sequence[Link], width: int, device: Device, seed: int) -> Routing:
    circuit = _skeleton(links, width)
    sabre = SabreLayout(
        device.coupling_map,
        seed=seed,
        max_iterations=2,
        swap_trials=_SABRE_TRIALS,
        layout_trials=_SABRE_TRIALS,
    )
    routed = sabre.run(circuit_to_dag(circuit))
    start = [sabre.property_set["layout"][qubit] for qubit in circuit.qubits]
    # The links still to come for the qubit at each place. They move with it.
    waiting: list[deque[int]] = [deque() for _ in device.qubits]
    for index, link in enumerate(links):
        for qubit in link.qubits:
            waiting[start[qubit]].append(index)
    numbers = {qubit: place for place, qubit in enumerate(routed.qubits)}
    moves: list[Move] = []
    for node in routed.topological_op_nodes():
        places = [numbers[qubit] for qubit in node.qargs]
        if node.name == "swap":
            a, b = places
            waiting[a], waiting[b] = waiting[b], waiting[a]
            moves.append((SWAP_MOVE, a, b))
        else:
            (index,) = {waiting[place].popleft() for place in places}
            moves.append((index, 0, 0))
    return Routing.of(links, start, moves, device)


class _Beam(NamedTuple):
    """A row for each placement: its places, its gates, and its last entry in the trail."""

    places: np.ndarray
    gates: np.ndarray
    trail: np.ndarray

    def take(self, rows: np.ndarray) -> _Beam:
        return _Beam(self.places[rows], self.gates[rows], self.trail[rows])


def beam_routing(links: Sequence[Link], ends: np.ndarray, device: Device, size: int) -> Routing:
    """Route backwards from some final placements to find good starts, and then forwards.

    Sabre counts swaps. This search counts native gates, so it knows that a swap is free beside a
    block of three CX, and costs one beside a shorter block. It takes the links in their order, and
    keeps the most promising placements after each.
    """
    starts = _BeamSearch(links[::-1], device, ends, size).beam.places
    search = _BeamSearch(links, device, starts, size)
    first, moves = search.best()
    return Routing.of(links, starts[first].tolist(), moves, device)


class _BeamSearch:
    """One pass through the links. The trail has a row (parent, link, a, b) for each step taken."""

    def __init__(
        self, links: Sequence[Link], device: Device, starts: np.ndarray, size: int
    ) -> None:
        self._device, self._size, self._swap = device, size, swap_price(device)
        count, width = starts.shape
        self._trail, self._entries = [np.full((count, 4), -1)], count
        self._keys = np.random.default_rng(0).integers(2**40, size=width)
        self._weights = _GATES_A_SWAP * 0.5 ** (np.arange(_HALVINGS * width) / width)
        self._coming = np.array([link.qubits for link in links if link.plain])
        self.beam = _Beam(starts, np.zeros(count, dtype=int), np.arange(count))
        for index, link in enumerate(links):
            if link.plain:
                self._bring_together(*link.qubits)
                self._coming = self._coming[1:]
            self._run(index, link)

    def best(self) -> tuple[int, list[Move]]:
        """The row of the start that led to the fewest gates, and the moves from there."""
        trail, moves = np.concatenate(self._trail), []
        entry = int(self.beam.trail[self.beam.gates.argmin()])
        while trail[entry, 0] >= 0:
            entry, index, a, b = trail[entry].tolist()
            moves += [(SWAP_MOVE, a, b)] * (a != b) + [(index, 0, 0)] * (index != SWAP_MOVE)
        return entry, moves[::-1]

    def _bring_together(self, first: int, second: int) -> None:
        """Swap either qubit towards the other, in every way, until they are neighbours."""
        distances, beam, ready = self._device.distances, self.beam, []
        while True:
            here = beam.places[:, [first, second]]
            gaps = distances[here[:, 0], here[:, 1]]
            ready.append(beam.take(gaps == 1))
            if gaps.max() == 1:
                break
            there = self._device.neighbours[here]
            left = distances[there, here[:, ::-1, None]]
            rows, sides, ways = np.nonzero((left == gaps[:, None, None] - 1) & (left > 0))
            a, b = here[rows, sides], there[rows, sides, ways]
            beam = self._advanced(beam.take(rows), SWAP_MOVE, a, b, self._swap)
        self.beam = _Beam(*map(np.concatenate, zip(*ready, strict=True)))

    def _run(self, index: int, link: Link) -> None:
        """Apply the link, both with and without a swap."""
        count = len(self.beam.gates)
        beam = self.beam.take(np.tile(np.arange(count), 2))
        swaps = (np.arange(2 * count) >= count) & bool(link.plain)
        a, b = (beam.places[:, qubit] * swaps for qubit in (link.qubits[0], link.qubits[-1]))
        self.beam = self._advanced(beam, index, a, b, np.where(swaps, link.swapped, link.plain))

    def _advanced(
        self, beam: _Beam, index: int, a: np.ndarray, b: np.ndarray, price: np.ndarray | int
    ) -> _Beam:
        """The best distinct placements after a link, if any, and an exchange of places a and b."""
        left, right = a[:, None], b[:, None]
        places = np.where(
            beam.places == left, right, np.where(beam.places == right, left, beam.places)
        )
        gates = beam.gates + price
        order = np.argsort(gates, kind="stable")
        rows = order[np.unique((places @ self._keys)[order], return_index=True)[1]]
        if len(rows) > self._size:
            coming, distinct = self._coming[: len(self._weights)], places[rows]
            gaps = self._device.distances[distinct[:, coming[:, 0]], distinct[:, coming[:, 1]]]
            scores = gates[rows] + gaps @ self._weights[: len(coming)]
            rows = rows[np.argsort(scores, kind="stable")[: self._size]]
        self._trail.append(
            np.stack([beam.trail[rows], np.full(len(rows), index), a[rows], b[rows]], axis=1)
        )
        self._entries += len(rows)
        return _Beam(places[rows], gates[rows], np.arange(self._entries - len(rows), self._entries))
