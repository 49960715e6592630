"""Routing by beam search over the qubits' places.

Sabre counts swaps. This search counts native gates, so it knows that a swap is free beside a block
of three CX, and costs one beside a shorter block. It takes the links in their order, and keeps the
most promising placements after each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .hardware import Device
from .moves import SWAP_MOVE, Link, Move, Routing, swap_price

# A placement is judged by its gates so far, plus so many for each swap that a coming link would
# need. A link counts for half as much once each qubit has had about two more.
_GATES_A_SWAP = 1.5
_HALVINGS = 4


class _Beam(NamedTuple):
    """A row for each placement: its places, its gates, and its last entry in the trail."""

    places: np.ndarray
    gates: np.ndarray
    trail: np.ndarray

    def take(self, rows: np.ndarray) -> _Beam:
        return _Beam(self.places[rows], self.gates[rows], self.trail[rows])


def beam_routing(links: Sequence[Link], ends: np.ndarray, device: Device, size: int) -> Routing:
    """Route backwards from some final placements to find good starts, and then forwards."""
    starts = _Search(links[::-1], device, ends, size).beam.places
    search = _Search(links, device, starts, size)
    first, moves = search.best()
    return Routing.of(links, starts[first].tolist(), moves, device)


class _Search:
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
