"""Long Pauli strings, synthesised together as one network of Clifford gates.

A quarter turn G = exp(−i·π/4·R) about a string R on two qubits takes one CX, and changes each
string P that anticommutes with R into −i·R·P. We choose one such turn after another, to shorten a
string until it is a rotation of one qubit, and with it as many of the waiting strings as possible.
The turns are never undone: the backward sweep of a symmetric step is the mirror image of the
forward one, and undoes them as it goes. Compare Schmitz et al., arXiv:2103.08602.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .pauli import PauliString, joint_support

_LETTERS = "IXZY"  # By x + 2·z.
_TURNS = [PauliString.on(pair, (0, 1)) for pair in product("XYZ", repeat=2)]
_PAIRS = [PauliString.on(pair, (0, 1)) for pair in product(_LETTERS, repeat=2)]
# For each turn, and each pair of letters a, b as 4·a + b: the new pair, its sign, its added weight.
_RESULTS = [[t.commutator(p) if t.anticommutes(p) else (1.0, p) for p in _PAIRS] for t in _TURNS]
_IMAGES = np.array([[_PAIRS.index(image) for _, image in row] for row in _RESULTS])
_SIGNS = np.array([[sign for sign, _ in row] for row in _RESULTS])
_WEIGHTS = np.array([len(pair.qubits) for pair in _PAIRS])
_GROWTH = _WEIGHTS[_IMAGES] - _WEIGHTS
# How much a string of a later group counts, beside one of the present group. Short strings count
# for more, by this power of their weight, since they come next. Both are tuned on molecules.
_LOOKAHEAD = 0.05
_HASTE = 1.5
# Only this many of the shortest waiting strings are looked at, which keeps large problems quick.
_HORIZON = 400
# Breaks ties at random, so that several attempts give different networks.
_JITTER = 0.02
TURN = -1


class Step(NamedTuple):
    """A rotation about ``pauli``: by ``sign`` times the angle of a term, or a quarter ``TURN``."""

    pauli: PauliString
    term: int
    sign: float


def network(
    paulis: Sequence[PauliString], layers: Sequence[Sequence[Sequence[int]]], seed: int
) -> list[Step]:
    """One sweep through the strings.

    Each layer is a list of groups of commuting strings. The layers keep their order and the groups
    stay whole, but within those bounds the order is whatever is cheapest.
    """
    frame, rng = _Frame(paulis), np.random.default_rng(seed)
    for layer in layers:
        waiting = [np.array(group) for group in layer]
        while waiting:
            lengths = [frame.weights[group].mean() for group in waiting]
            group = waiting.pop(int(np.argmin(lengths + _JITTER * rng.random(len(waiting)))))
            while len(group := frame.emit_single(group)):
                frame.turn(*_best_turn(frame, group, rng))
    return frame.steps


class _Frame:
    """The strings as the turns so far have left them. One that is done has the weight 0."""

    def __init__(self, paulis: Sequence[PauliString]) -> None:
        self.qubits = joint_support(paulis)
        codes = [[(p.x >> q & 1) + 2 * (p.z >> q & 1) for q in self.qubits] for p in paulis]
        self.letters = np.array(codes, order="F")
        self.weights = np.count_nonzero(self.letters, axis=1)
        self.signs = np.ones(len(paulis))
        self.steps: list[Step] = []

    def emit_single(self, group: np.ndarray) -> np.ndarray:
        """Rotate about those of the group that are on one qubit, and return the others."""
        for term in group[self.weights[group] == 1].tolist():
            place = self.letters[term].argmax()
            pauli = PauliString.on(_LETTERS[self.letters[term, place]], [self.qubits[place]])
            self.steps.append(Step(pauli, term, self.signs[term]))
            self.letters[term] = self.weights[term] = 0
        return group[self.weights[group] > 0]

    def turn(self, a: int, b: int, turn: int) -> None:
        """Apply one of the nine quarter turns to two columns."""
        pairs = 4 * self.letters[:, a] + self.letters[:, b]
        self.signs *= _SIGNS[turn, pairs]
        self.weights += _GROWTH[turn, pairs]
        self.letters[:, a], self.letters[:, b] = np.divmod(_IMAGES[turn, pairs], 4)
        self.steps.append(Step(_TURNS[turn].moved([self.qubits[a], self.qubits[b]]), TURN, 1.0))


def _best_turn(frame: _Frame, group: np.ndarray, rng: np.random.Generator) -> tuple[int, int, int]:
    """Of the turns that shorten one of the group's shortest strings, the best for all others."""
    shortest = group[frame.weights[group] == frame.weights[group].min()]
    columns = np.flatnonzero(frame.letters[shortest].any(axis=0))
    others = np.flatnonzero(frame.weights)
    if len(others) > _HORIZON:
        others = others[np.argpartition(frame.weights[others], _HORIZON)[:_HORIZON]]
    rows = np.append(group, others)
    urgency = np.append(np.ones(len(group)), np.full(len(others), _LOOKAHEAD))
    urgency /= frame.weights[rows] ** _HASTE

    # For each two columns, how much urgency has each of the 16 pairs of letters there.
    width = len(columns)
    spelled = (frame.letters[np.ix_(rows, columns)][..., None] == range(4)).reshape(len(rows), -1)
    counts = (spelled.T * urgency @ spelled).reshape(width, 4, width, 4).swapaxes(1, 2)
    growth = counts.reshape(width, width, 16) @ _GROWTH.T
    growth += _JITTER * rng.random(growth.shape)

    letters = frame.letters[np.ix_(shortest, columns)]
    shortens = (_GROWTH.T[4 * letters[:, :, None] + letters[:, None, :]] < 0).any(axis=0)
    growth[~shortens | np.tri(width, dtype=bool)[..., None]] = np.inf
    a, b, turn = np.unravel_index(growth.argmin(), growth.shape)
    return int(columns[a]), int(columns[b]), int(turn)
