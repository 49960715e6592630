"""A track: one pass through some terms, with the swaps and CX gates that they need on the way."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ..algebra.pauli import PauliString
from ..schedule.gate_count import QUARTER_TURN
from .hardware import Device
from .routing import ANY_ANGLE, rotation_links
from .walks import Pair, Walk, routed_walk


class Slot(NamedTuple):
    """A rotation about ``pauli``: by the angle of a ``term``, or else by a fixed ``turn``."""

    pauli: PauliString
    term: PauliString | None = None
    turn: float = 0.0

    def times(self, factor: int) -> Slot:
        """The slot with its turn multiplied: by −1 to undo it, or by 0 to leave it out."""
        return self._replace(turn=factor * self.turn)


class Track:
    """Collects slots. It is told of spins, and puts each on the qubit that holds it by then."""

    def __init__(self) -> None:
        self.slots: list[Slot] = []
        self._places: dict[int, int] = {}

    @property
    def permutes(self) -> bool:
        """Whether some spin ends on another qubit than its own."""
        return any(spin != place for spin, place in self._places.items())

    def placed(self, pauli: PauliString) -> PauliString:
        """The string on the qubits that now hold its spins."""
        return PauliString.on(pauli.letters, [self._places.get(q, q) for q in pauli.qubits])

    @property
    def terms(self) -> list[PauliString]:
        """The terms, in their order on the track."""
        return [slot.term for slot in self.slots if slot.term is not None]

    def rotate(self, terms: Iterable[PauliString]) -> None:
        """Rotate about each term."""
        self.slots += [Slot(self.placed(term), term) for term in terms]

    def rotate_as(self, term: PauliString, image: PauliString) -> None:
        """Rotate about a term that the turns so far have changed into ``image``."""
        self.slots.append(Slot(self.placed(image), term))

    def turn(self, letters: str, spins: Sequence[int], sign: int = 1) -> None:
        """Make a quarter turn."""
        pauli = self.placed(PauliString.on(letters, spins))
        self.slots.append(Slot(pauli, None, sign * QUARTER_TURN))

    def swap(self, a: int, b: int) -> None:
        """Exchange two spins, by a quarter turn about each of XX, YY and ZZ."""
        for letter in "XYZ":
            self.turn(2 * letter, (a, b))
        self._places |= {a: self._places.get(b, b), b: self._places.get(a, a)}

    def follow(self, walk: Walk, couplings: dict[Pair, list[PauliString]]) -> Track:
        """Make the walk's swaps, and rotate about the couplings of the pairs that meet."""
        for pair, couples, swaps in walk:
            if couples:
                self.rotate(couplings.get(pair, ()))
            if swaps:
                self.swap(*pair)
        return self


def by_pair(paulis: Iterable[PauliString]) -> dict[Pair, list[PauliString]]:
    """The two-qubit strings on each pair of spins."""
    couplings: dict[Pair, list[PauliString]] = {}
    for pauli in paulis:
        if len(pauli.qubits) == 2:
            couplings.setdefault(pauli.qubits, []).append(pauli)
    return couplings


def walk_on(device: Device | None, couplings: dict[Pair, list[PauliString]]) -> Walk | None:
    """A walk that brings each coupled pair together on the device, if they need swaps there."""
    if device is None or not couplings:
        return None
    paulis = [pauli for pair in sorted(couplings) for pauli in couplings[pair]]
    links = rotation_links(paulis, np.full(len(paulis), ANY_ANGLE), device)
    return routed_walk(tuple(links), device)


def parity_track(
    couplings: Sequence[PauliString], line: Sequence[int], swaps: bool
) -> Track | None:
    """A parity network on a line of spins, if most pairs are coupled, each spin along one axis.

    It takes one CX a pair in place of two. Spin 0 adds its bit to every later spin, which then
    holds the parity that its coupling to spin 0 needs. Spin 1 does the same, and so turns those
    into its own parities, and so on. That leaves the parities of neighbours, which N − 1 more gates
    undo. With ``swaps``, each CX also swaps its spins, which takes two CX together, and N² − 1 in
    all (Klaver et al., arXiv:2408.10907).
    """
    pairs = {pair for pauli in couplings for pair in zip(pauli.qubits, pauli.letters, strict=True)}
    if len(dict(pairs)) < len(pairs) or 2 * len(couplings) < math.comb(len(line), 2) + len(line):
        return None
    track, axes = Track(), dict.fromkeys(line, "Z") | dict(pairs)
    terms = {pauli.qubits: pauli for pauli in couplings}

    def add_bit(control: int, target: int) -> None:
        """A CX in the spins' own axes."""
        flip = "Z" if axes[target] == "X" else "X"
        track.turn(axes[control] + flip, (control, target), -1)
        track.turn(axes[control], [control])
        track.turn(flip, [target])

    for pair in combinations(line, 2):
        add_bit(*pair)
        if pair in terms:
            track.rotate_as(terms[pair], PauliString.on(axes[pair[1]], pair[1:]))
        if swaps:
            track.swap(*pair)
    for pair in pairwise(line):
        add_bit(*pair)
    return track
