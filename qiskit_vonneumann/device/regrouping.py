"""Reordering commuting rotations so that they share CX gates. The product stays the same."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..algebra.pauli import PauliString, joint_support
from ..synthesis.rotations import Angle, Rotation
from .parity import parity_track
from .price import ANY_ANGLE, price
from .track import Track, by_pair
from .walks import Pair, matchings

Layer = dict[PauliString, Angle]


def regrouped(rotations: Sequence[Rotation]) -> Sequence[Rotation]:
    """The rotations in commuting layers, mirrored or as parity networks, if that is cheaper."""
    layers = _layers(rotations)
    couplings = [by_pair(layer) for layer in layers]
    if all(2 * len(pairs) == len(set().union(*pairs)) for pairs in couplings):
        return rotations  # No two couplings of a layer share a qubit, so their order is no matter.
    coupled = (set(pairs) for pairs in couplings if pairs)
    next(coupled)
    found: list[Rotation] = []
    ending: list[Pair] = []
    for layer, pairs in zip(layers, couplings, strict=True):
        found += [(pauli, angle) for pauli, angle in layer.items() if len(pauli.qubits) != 2]
        if not pairs:
            continue
        # A coupling merges with an equal one of the next layer if it comes last and that one first.
        opening = [pair for pair in ending if pair in pairs]
        ending = next(matchings(sorted(next(coupled, set()) & set(pairs) - set(opening))), [])
        middle = [
            pair for each in matchings(sorted(set(pairs) - {*opening, *ending})) for pair in each
        ]
        order = [pauli for pair in [*opening, *middle, *ending] for pauli in pairs[pair]]
        track = parity_track(order, joint_support(order), swaps=False)
        if track and _cx(network := _rotations(track, layer)) < 2 * len(order) - len(
            opening + ending
        ):
            found, ending = found + network, []
        else:
            found += [(pauli, layer[pauli]) for pauli in order]
    return min(rotations, found, key=_cx)


def _layers(rotations: Sequence[Rotation]) -> list[Layer]:
    """Each rotation in the first layer after all that has another letter on one of its qubits."""
    layers: list[Layer] = []
    latest: dict[tuple[str, int], int] = {}
    for pauli, angle in rotations:
        letters = list(zip(pauli.letters, pauli.qubits, strict=True))
        others = (latest.get((c, q), -1) for letter, q in letters for c in "XYZ" if c != letter)
        depth = 1 + max(others, default=-1)
        while depth < len(layers) and pauli in layers[depth]:
            depth += 1
        for letter in letters:
            latest[letter] = max(depth, latest.get(letter, depth))
        if depth == len(layers):
            layers.append({})
        layers[depth][pauli] = angle
    return layers


def _rotations(track: Track, layer: Layer) -> list[Rotation]:
    return [(pauli, turn if term is None else layer[term]) for pauli, term, turn in track.slots]


def _cx(rotations: Sequence[Rotation]) -> float:
    angles = [angle if isinstance(angle, float) else ANY_ANGLE for _, angle in rotations]
    return price([pauli for pauli, _ in rotations], np.array(angles), None)
