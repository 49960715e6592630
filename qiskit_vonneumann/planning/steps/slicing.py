"""An open system in slices: half of the dissipation, the closed evolution, the other half.

This is Strang's splitting, of second order in the slice. The jumps on the same spins act together,
as one dissipator.
"""

from __future__ import annotations

from collections import Counter
from itertools import chain

import numpy as np

from ... import limits
from ...problem.drive import SAME_TIME
from ...schedule.channels import OpenSystem
from ...schedule.flow import exact_accuracy
from ...schedule.legs import Leg, paths_of
from ...schedule.stages import Stage, require_history
from .dissipators import Collisions, Flips, dissipator
from .rules import StepRule, steps_before

# On more spins, a dense channel in every slice costs more than many more collisions would.
_DENSE_SPINS = 3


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
        self._groups = {
            spins: dissipator(system.select([], jumps), accuracy, dilated, densest)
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
        middles = (starts + ends) / 2
        previous = np.append(0, (slices[1:] + slices[:-1]) / 2)[before]
        if self.commutes:  # Then two halves are one.
            opening = self.channels(previous, middles)
        else:
            halves = self.channels(previous, starts), self.channels(starts, middles, first=True)
            opening = [late + early for late, early in zip(*halves, strict=True)]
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

    def channels(
        self, starts: np.ndarray, ends: np.ndarray, first: bool = False
    ) -> list[tuple[Stage, ...]]:
        """The dissipation alone over each interval. A slice's ``first`` half mirrors its second."""
        groups = list(self._groups.values())[:: 1 if first else -1]
        rows = zip(*(each.over(starts, ends) for each in groups), strict=True)
        return [tuple(chain(*row)) for row in rows]
