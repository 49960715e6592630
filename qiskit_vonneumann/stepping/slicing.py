"""An open system in slices: half of the dissipation, the closed evolution, the other half.

This is Strang's splitting, of second order in the slice. The dissipation is one channel for each
group of jumps on the same spins.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from .. import limits
from ..schedule.channels import OpenSystem
from ..schedule.flow import exact_accuracy
from ..schedule.stages import Flip, Map, Stage, require_history
from .rules import StepRule, steps_before


def jump_groups(system: OpenSystem) -> dict[tuple[int, ...], list[int]]:
    """The jumps on each set of spins."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, support in enumerate(system.supports):
        groups.setdefault(support, []).append(index)
    return groups


class Slicer:
    """Makes the stages of slices. Where channels are ``dilated``, Pauli jumps become flips."""

    def __init__(self, system: OpenSystem, tolerance: float, dilated: bool) -> None:
        self._system, self._groups = system, jump_groups(system)
        accuracy = exact_accuracy(tolerance) / len(self._groups)
        self._flows = {
            spins: system.select([], jumps).flow(spins, accuracy)
            for spins, jumps in self._groups.items()
            if not (dilated and all(system.flips[jump] for jump in jumps))
        }
        # Flips commute with each other, and anything commutes with what is on other spins.
        users = Counter(spin for spins in self._groups for spin in spins)
        self.commutes = all(users[spin] == 1 for spins in self._flows for spin in spins)
        self.numbers = sum(16 ** len(spins) for spins in self._flows) + len(self._groups)

    def stages(
        self, slices: np.ndarray, times: np.ndarray, rule: StepRule | None, grid: np.ndarray
    ) -> list[tuple[Stage, ...]]:
        """For each time, the whole slices before it and a last one. ``grid`` refines the slices."""
        limits.require(
            (len(slices) + len(times)) * self.numbers,
            limits.STORED_NUMBERS,
            "The channels of all slices hold {} numbers",
            "Shorten the time, and ask for fewer times and steps.",
        )
        counts = steps_before(slices, times)
        require_history((counts + 1).sum(), "slices")
        # The whole slices, then the last slice of each time.
        whole = counts[-1]
        before = np.append(np.arange(whole), counts)
        starts, ends = slices[before], np.append(slices[1 : whole + 1], times)
        middles = (starts + ends) / 2
        previous = np.append(0, (slices[1:] + slices[:-1]) / 2)[before]
        if self.commutes:  # Then two halves are one.
            opening = self.channels(previous, middles)
        else:
            halves = self.channels(previous, starts), self.channels(starts, middles)
            opening = [late[::-1] + early for late, early in zip(*halves, strict=True)]
        closed = rule.runs(grid, starts, ends) if rule else [()] * len(starts)
        pieces = [channels + steps for channels, steps in zip(opening, closed, strict=True)]
        trunk = tuple(stage for piece in pieces[:whole] for stage in piece)
        lengths = np.cumsum([0, *map(len, pieces[:whole])])[counts]
        closing = self.channels(middles[whole:], times)
        return [
            (*trunk[:length], *last, *channels[::-1])
            for length, last, channels in zip(lengths, pieces[whole:], closing, strict=True)
        ]

    def channels(self, starts: np.ndarray, ends: np.ndarray) -> list[tuple[Stage, ...]]:
        """The dissipation alone over each interval, without the channels that do nothing."""
        integrals = self._system.rates.integrals(starts, ends)
        rows: list[list[Stage]] = [[] for _ in starts]
        for spins, jumps in self._groups.items():
            if spins in self._flows:
                for row, matrix in zip(rows, self._flows[spins].between(starts, ends), strict=True):
                    if not np.array_equal(matrix, np.eye(len(matrix))):
                        row.append(Map(matrix, spins))
                continue
            for jump in jumps:
                ((pauli, size),) = self._system.jumps[jump].items()
                chances = -np.expm1(-2 * abs(size) ** 2 * integrals[:, jump]) / 2
                for row, chance in zip(rows, chances.tolist(), strict=True):
                    if chance > 0:
                        row.append(Flip(pauli, chance))
        return [tuple(row) for row in rows]
