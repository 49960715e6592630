"""An open system in slices: half of the dissipation, the closed evolution, the other half.

This is Strang's splitting, of second order in the slice. The jumps on the same spins act together,
as one dissipator: as random flips, as an exact channel, or as collisions with an ancilla.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from ... import limits
from ...algebra.closure import conjugate_pairs
from ...algebra.gates import folded
from ...algebra.pauli import PauliString, localized
from ...problem.drive import SAME_TIME
from ...schedule.channels import OpenSystem
from ...schedule.flow import exact_accuracy
from ...schedule.gate_count import cx_count
from ...schedule.stages import (
    Collision,
    Flip,
    Leg,
    Map,
    Rotations,
    Stage,
    paths_of,
    require_history,
)
from .rules import StepRule, steps_before

# On more spins, a dense channel in every slice costs more than many more collisions would.
_DENSE_SPINS = 3
# About the CX gates of dilating any channel of this many spins.
DILATION_CX = {1: 2, 2: 350, 3: 5500, 4: 81_000, 5: 1_200_000}

# From the bytes of the starts and the ends of some intervals to the channel of each.
_Propagators = Callable[[bytes, bytes], np.ndarray]


def jump_groups(system: OpenSystem) -> dict[tuple[int, ...], list[int]]:
    """The jumps on each set of spins."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, support in enumerate(system.supports):
        groups.setdefault(support, []).append(index)
    return groups


class Slicer:
    """Makes the stages of slices.

    Attributes:
        commutes: Whether the dissipators commute with each other.
        collided: The spins of each group that acts by collisions. With any, the ``order`` is 1.
        cost: The CX gates of one slice's dissipation.
    """

    def __init__(
        self, system: OpenSystem, tolerance: float, dilated: bool, densest: int = _DENSE_SPINS
    ) -> None:
        groups = jump_groups(system)
        accuracy = exact_accuracy(tolerance) / len(groups)
        flows = partial(_propagators, {}, accuracy)
        self._groups = {
            spins: _dissipator(system.select([], jumps), flows, dilated, densest)
            for spins, jumps in groups.items()
        }
        users = Counter(spin for spins in groups for spin in spins)
        others = [spins for spins, each in self._groups.items() if not isinstance(each, Flips)]
        self.commutes = all(users[spin] == 1 for spins in others for spin in spins)
        self.collided = [spins for spins in others if isinstance(self._groups[spins], Collisions)]
        self.order = 1 if self.collided else 2
        self.cost = sum(each.cost for each in self._groups.values())

    def stages(
        self, slices: np.ndarray, times: np.ndarray, rule: StepRule | None, grid: np.ndarray
    ) -> list[tuple[Stage, ...]]:
        """For each time, the whole slices before it and a last one. ``grid`` refines the slices."""
        require_history((steps_before(slices, times) + 1).sum(), "slices")
        return paths_of(self.legs(slices, times, rule, grid))

    def legs(
        self, slices: np.ndarray, times: np.ndarray, rule: StepRule | None, grid: np.ndarray
    ) -> list[Leg]:
        """The same stages, with their common past only once."""
        limits.require(
            (len(slices) + len(times)) * sum(each.numbers for each in self._groups.values()),
            limits.STORED_NUMBERS,
            "The channels of all slices hold {} numbers",
            "Shorten the time, and ask for fewer times and steps.",
        )
        counts = steps_before(slices, times)
        inside = times < slices[counts + 1] * (1 - SAME_TIME)
        wholes = counts + ~inside
        # The whole slices, then a shorter one for each time that lies inside a slice.
        before = np.append(np.arange(wholes[-1]), counts[inside])
        starts, ends = slices[before], np.append(slices[1 : wholes[-1] + 1], times[inside])
        previous = np.append(0, (slices[1:] + slices[:-1]) / 2)[before]
        opening = self._between(previous, starts, (starts + ends) / 2)
        closed = rule.runs(grid, starts, ends) if rule and rule.paulis else [()] * len(starts)
        pieces = [channels + steps for channels, steps in zip(opening, closed, strict=True)]
        shorter, closing = (
            iter(pieces[wholes[-1] :]),
            self.channels((slices[counts] + times) / 2, times),
        )
        return [
            Leg([*chain(*pieces[done:whole])], (next(shorter) if is_inside else ()) + last)
            for done, whole, is_inside, last in zip(
                [0, *wholes], wholes, inside, closing, strict=False
            )
        ]

    def around(self, slices: np.ndarray) -> list[tuple[Stage, ...]]:
        """The dissipation before the closed evolution of each slice, and after that of the last."""
        middles = (slices[1:] + slices[:-1]) / 2
        return self._between(np.append(0, middles), slices, np.append(middles, slices[-1]))

    def _between(
        self, starts: np.ndarray, borders: np.ndarray, ends: np.ndarray
    ) -> list[tuple[Stage, ...]]:
        """The second half of one slice, up to its border, and the first half of the next."""
        if self.commutes:  # Then two halves are one.
            return self.channels(starts, ends)
        halves = self.channels(starts, borders), self.channels(borders, ends, first=True)
        return [late + early for late, early in zip(*halves, strict=True)]

    def channels(
        self, starts: np.ndarray, ends: np.ndarray, first: bool = False
    ) -> list[tuple[Stage, ...]]:
        """The dissipation alone over each interval. A slice's ``first`` half mirrors its second."""
        groups = list(self._groups.values())[:: 1 if first else -1]
        rows = zip(*(each.over(starts, ends) for each in groups), strict=True)
        return [tuple(chain(*row)) for row in rows]


def _propagators(
    known: dict[Hashable, _Propagators], accuracy: float, jumps: OpenSystem
) -> _Propagators:
    """Groups of jumps that are the same up to their place share theirs."""
    if (key := jumps.key(jumps.spins)) not in known:
        flow = jumps.flow(jumps.spins, accuracy)
        known[key] = lru_cache(1)(lambda *times: flow.between(*map(np.frombuffer, times)))
    return known[key]


def _dissipator(
    jumps: OpenSystem, flows: Callable[[OpenSystem], _Propagators], dilated: bool, densest: int
) -> Flips | Channel | Collisions:
    """The cheapest form for some jumps. A dense channel should take at most ``densest`` spins.

    Each form has the ``cost`` in CX gates, and the ``numbers`` that it stores, of one interval.
    """
    if dilated and all(jumps.flips):
        return Flips(jumps)
    folds, narrow = _folded(jumps)
    is_family = jumps.families is not None and len(set(jumps.families)) < len(jumps.jumps)
    if dilated and not is_family and len(narrow.spins) > densest:
        return Collisions(jumps)
    limits.require(
        len(narrow.spins),
        limits.DILATED_QUBITS if dilated else limits.CHANNEL_QUBITS,
        f"A jump becomes a dense gate; the one on qubits {list(jumps.spins)} takes {{}} of them",
        "Use jumps on fewer qubits, or a jump that changes with time only by its rate."
        if dilated
        else "Use jumps on fewer qubits, or give aux_operators and leave the estimator out.",
    )
    return Channel(narrow, folds, flows(narrow))


class Flips:
    """Jumps that are Pauli strings: each is applied with some chance. They all commute."""

    def __init__(self, jumps: OpenSystem) -> None:
        self._jumps, self.cost, self.numbers = jumps, 0, len(jumps.jumps)

    def over(self, starts: np.ndarray, ends: np.ndarray) -> list[list[Stage]]:
        """The flips of each interval."""
        paulis, sizes = zip(*(term for j in self._jumps.jumps for term in j.items()), strict=True)
        integrals = self._jumps.rates.integrals(starts, ends) * np.abs(sizes) ** 2
        return [
            [Flip(pauli, chance) for pauli, chance in zip(paulis, row, strict=True) if chance > 0]
            for row in (-np.expm1(-2 * integrals) / 2).tolist()
        ]


class Channel:
    """The exact channel of a few spins, between the quarter turns that fold the jumps onto them."""

    def __init__(
        self, jumps: OpenSystem, folds: Sequence[PauliString], propagators: _Propagators
    ) -> None:
        self._spins, self._propagators = jumps.spins, propagators
        self._there = [Rotations(tuple(folds), np.full(len(folds), np.pi / 4))] if folds else []
        self._back = [stage.inverse() for stage in self._there]
        self.cost = DILATION_CX[len(self._spins)] + 2 * cx_count(folds)
        self.numbers = 16 ** len(self._spins)

    def over(self, starts: np.ndarray, ends: np.ndarray) -> list[list[Stage]]:
        """The channel of each interval."""
        matrices = self._propagators(starts.astype(float).tobytes(), ends.astype(float).tobytes())
        acts = (matrices != np.eye(4 ** len(self._spins))).any(axis=(1, 2))
        return [
            [*self._there, Map(matrix, self._spins), *self._back] if is_acting else []
            for matrix, is_acting in zip(matrices, acts, strict=True)
        ]


class Collisions:
    """Each jump L as a collision with an ancilla in |0⟩, which is then reset.

    The collision is exp(−i·√(γ·dt)·(L ⊗ σ₊ + L† ⊗ σ₋)), right to first order in dt (Ding, Li
    and Lin, arXiv:2311.15533). It takes one symmetric Trotter step, since the commutators of one
    sweep alone would act as a Hamiltonian that does not vanish with dt.
    """

    def __init__(self, jumps: OpenSystem) -> None:
        self._rates, self._spins = jumps.rates, jumps.spins
        self._unit = [_collision(jump, self._spins) for jump in jumps.jumps]
        self.cost = sum(cx_count(unit.paulis) for unit in self._unit)
        self.numbers = sum(unit.size for unit in self._unit)

    def over(self, starts: np.ndarray, ends: np.ndarray) -> list[list[Stage]]:
        """The collisions of each interval."""
        return [
            [
                Collision(replace(unit, angles=root * unit.angles), self._spins)
                for unit, root in zip(self._unit, row, strict=True)
                if root > 0
            ]
            for row in np.sqrt(self._rates.integrals(starts, ends).clip(0)).tolist()
        ]


def _collision(jump: dict[PauliString, complex], spins: Sequence[int]) -> Rotations:
    """The step for γ·dt = 1. With σ₊ = |1⟩⟨0|, a term c·P gives Re c·P⊗X + Im c·P⊗Y."""
    ancilla, sweep = 1 << len(spins), []
    for pauli, size in zip(localized(jump, spins), jump.values(), strict=True):
        sweep += [(PauliString(pauli.x | ancilla, pauli.z), size.real / 2)]
        sweep += [(PauliString(pauli.x | ancilla, pauli.z | ancilla), size.imag / 2)]
    sweep = sorted((term for term in sweep if term[1]), key=lambda term: term[0].support)
    paulis, angles = zip(*sweep, *reversed(sweep), strict=True)
    return Rotations(paulis, np.array(angles))


def _folded(jumps: OpenSystem) -> tuple[list[PauliString], OpenSystem]:
    """Quarter turns that bring the jumps onto fewer spins, if any do, and the jumps after them.

    The strings are products of pairs that act as one qubit's X and Z, and of others that commute
    with all. Each pair, and each of the others, is folded onto a spin of its own.
    """
    folds: list[PauliString] = []
    taken = 0

    def fold_up(pauli: PauliString) -> PauliString:
        """Fold what the string has on spins that are not yet taken, and return what is left."""
        x, z = _turned(folds, pauli, 1)[0]
        turns, short, _ = folded(PauliString(x & ~taken, z & ~taken), 1)
        folds.extend(turns)
        return short

    pairs, others = conjugate_pairs([p for jump in jumps.jumps for p in jump], len(jumps.spins))
    for first, second in pairs:
        single = fold_up(first)
        taken |= single.support
        if (rest := fold_up(second)).qubits:
            folds.append(single.times(rest)[1])
    for pauli in others:
        taken |= fold_up(pauli).support
    if taken.bit_count() == len(jumps.spins):
        return [], jumps
    turned = (dict(_turned(folds, *term) for term in jump.items()) for jump in jumps.jumps)
    return folds, replace(jumps, jumps=tuple(turned))


def _turned(
    turns: Sequence[PauliString], pauli: PauliString, size: complex
) -> tuple[PauliString, complex]:
    """A term after some quarter turns."""
    for turn in turns:
        if turn.anticommutes(pauli):
            sign, pauli = turn.commutator(pauli)
            size *= sign
    return pauli, size
