"""Product formulas: the rotations of one step, and how steps join into a schedule.

A formula is given by the shares of a step that its sweeps take. A sweep goes once through the
terms, and the next goes back. Every formula here but the first is symmetric: its second half
mirrors its first. The optimised ones have errors far below Suzuki's at equal cost, and none of them
leaves its step, so a drive is never looked at outside it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ... import limits
from ...algebra.pauli import PauliString, commuting_prefix
from ...device.routing import ANY_ANGLE
from ...problem.drive import SAME_TIME, Drive
from ...problem.hamiltonian import Hamiltonian
from ...schedule.stages import Rotations, require_history

Angles = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Sweeps(NamedTuple):
    """The order of a formula, and the share of each sweep."""

    order: int
    shares: tuple[float, ...]


def _symmetric(order: int, *half: float) -> Sweeps:
    """The formula with these first sweeps, and one more that brings it to the middle."""
    shares = (*half, 0.5 - sum(half))
    return Sweeps(order, shares + shares[::-1])


LIE = Sweeps(1, (1.0,))
STRANG = _symmetric(2)
# Omelyan, Mryglod and Folk, Comput. Phys. Commun. 146, 188 (2002) and 151, 272 (2003).
OMELYAN_2 = _symmetric(2, 0.1931833275037836)
OMELYAN_4 = _symmetric(4, 0.1786178958448091, 0.5337239352177963, -0.5999885178876148)
# The method of 11 layers of Barthel and Zhang, Ann. Phys. 418, 168165 (2020).
BARTHEL_ZHANG_4 = _symmetric(
    4, 0.09584850274120368, 0.330676158574672, -0.4087873174963099, 0.2883920480412127
)
# The methods S6 and S10 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
BLANES_MOAN_4 = _symmetric(
    4,
    *(0.0792036964311957, 0.1303114101821663, 0.22286149586760773),
    *(-0.36671326904742574, 0.32464818868970624),
)
BLANES_MOAN_6 = _symmetric(
    6,
    *(0.0502627644003922, 0.0985536835006498, 0.31496061692769417, -0.44734648269547816),
    *(0.49242637248987586, -0.42511876779769087, 0.23706391397812188, 0.19560248860005314),
    0.34635818985072686,
)
# The usual winners come first, since their price then cuts the other searches short.
FORMULAS = (BLANES_MOAN_4, BLANES_MOAN_6, BARTHEL_ZHANG_4, OMELYAN_4, OMELYAN_2, STRANG, LIE)
_HIGHEST_ORDER = 12


def suzuki_sweeps(order: int) -> tuple[float, ...]:
    """The shares of a step that the sweeps of Suzuki's formula take."""
    limits.require(order, _HIGHEST_ORDER, "The formula has order {}", "Use a lower order.")
    if order <= 2:
        return (1 / order,) * order
    outer = 1 / (4 - 4 ** (1 / (order - 1)))
    inner = suzuki_sweeps(order - 2)
    return tuple(a * b for a in (outer, outer, 1 - 4 * outer, outer, outer) for b in inner)


def marks_of(shares: Sequence[float] | np.ndarray) -> np.ndarray:
    """Where in the step each sweep begins, and where the last ends: with the step."""
    marks = np.append(0, np.cumsum(shares))
    marks[-1] = 1
    return marks


def sweep_columns(count: int, sweeps: int, head: int, tail: int) -> np.ndarray:
    """Three rows: the term of each rotation, and the marks at which its stretch begins and ends.

    The first ``head`` terms commute, as do the last ``tail``, so they merge where a sweep turns.
    """
    limits.require(
        count * sweeps / 2, limits.ROTATIONS, "A step takes {} rotations", "Lower the order."
    )
    terms = np.arange(count)
    first, middle, final = terms[:head], terms[head : count - tail], terms[count - tail :]
    runs = [(first, 0, 1)]
    for sweep in range(sweeps):
        inner, turn = (middle[::-1], first) if sweep % 2 else (middle, final)
        runs += [(inner, sweep, sweep + 1), (turn, sweep, min(sweep + 2, sweeps))]
    return np.hstack([np.broadcast_arrays(*run) for run in runs])


@dataclass(frozen=True, eq=False)
class StepRule:
    """The strings of a step, and ``angles(starts, ends)`` with a row for each step.

    The last ``seam`` strings repeat the first, and merge with the next step's.
    Their angles then add, unless ``joined(previous_starts, starts, ends)`` gives the merged ones.
    For the price, ``fixed`` has the angles that no step changes, and ``ANY_ANGLE`` for the others.
    A rule that ``is_fitted`` serves one grid, and has other angles in each of its steps.
    """

    paulis: tuple[PauliString, ...]
    angles: Angles
    order: int
    seam: int = 0
    joined: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None
    fixed: np.ndarray | None = None
    is_fitted: bool = False

    @property
    def pattern(self) -> np.ndarray:
        """The fixed angles, which by default are none."""
        return np.full(len(self.paulis), ANY_ANGLE) if self.fixed is None else self.fixed

    def apart(self, grid: np.ndarray) -> tuple[tuple[PauliString, ...], np.ndarray, np.ndarray]:
        """The strings, angles and pattern of steps that do not merge, without idle rotations."""
        angles, used = self.angles(grid[:-1], grid[1:]), self.pattern != 0
        return tuple(compress(self.paulis, used)), angles[:, used], self.pattern[used]

    def simulated_under(self, drive: Drive) -> StepRule:
        """The same rule. With no drive, steps of one width get the very same angles, once."""
        if self.is_fitted or not drive.is_constant:
            return self
        joined = self.joined and partial(_once_a_width, self.joined)
        return replace(self, angles=partial(_once_a_width, self.angles), joined=joined)

    def stages(
        self, grid: np.ndarray, times: np.ndarray, merge: bool = True
    ) -> list[tuple[Rotations, ...]]:
        """For each time, the grid's whole steps before it and one last step that ends on it."""
        limits.require(
            (len(grid) - 1) * len(self.paulis),
            limits.ROTATIONS,
            "These steps take {} rotations",
            "Lower num_timesteps.",
        )
        counts = steps_before(grid, times)
        require_history((counts + 1).sum(), "steps")
        seam = self.seam * merge
        body = len(self.paulis) - seam
        # The whole steps, then the last step of each time.
        before = np.append(np.arange(counts[-1]), counts)
        starts, ends = grid[before], np.append(grid[1 : counts[-1] + 1], times)
        whole, last = np.split(self._merged(starts, ends, before - 1, seam), [counts[-1]])
        paulis = self.paulis[:body]
        shared = [Rotations(paulis, row[:body]) for row in whole]
        return [
            (*shared[:count], Rotations(self.paulis, row))
            for count, row in zip(counts, last, strict=True)
        ]

    def runs(
        self, grid: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> list[tuple[Rotations, ...]]:
        """For each interval, the grid's steps inside it, merged with each other only."""
        firsts = np.searchsorted(grid, starts * (1 + SAME_TIME), side="right")
        lasts = np.searchsorted(grid, ends * (1 - SAME_TIME))
        nodes = [
            np.concatenate([[start], grid[first:last], [end]])
            for start, first, last, end in zip(starts, firsts, lasts, ends, strict=True)
        ]
        limits.require(
            sum(map(len, nodes)) * len(self.paulis) / 2,
            limits.ROTATIONS,
            "These steps take {} rotations",
            "Shorten the time, and ask for fewer times and steps.",
        )
        begins = np.concatenate([each[:-1] for each in nodes])
        stops = np.concatenate([each[1:] for each in nodes])
        openings = np.cumsum([0, *(len(each) - 1 for each in nodes)])
        before = np.arange(len(begins)) - 1
        before[openings[:-1]] = -1
        rows = self._merged(begins, stops, before, self.seam)
        paulis = self.paulis[: len(self.paulis) - self.seam]
        return [
            (
                *(Rotations(paulis, row[: len(paulis)]) for row in rows[a : b - 1]),
                Rotations(self.paulis, rows[b - 1]),
            )
            for a, b in pairwise(openings)
        ]

    def _merged(
        self, starts: np.ndarray, ends: np.ndarray, before: np.ndarray, seam: int
    ) -> np.ndarray:
        """The angles of steps, each with the end of the step at index ``before``, if any."""
        if seam and self.joined is not None:
            return self.joined(np.where(before < 0, starts, starts[before]), starts, ends)
        angles = self.angles(starts, ends)
        angles[:, :seam] += angles[before, len(self.paulis) - seam :] * (before >= 0)[:, None]
        return angles


RuleMaker = Callable[[Hamiltonian], StepRule]


def _once_a_width(angles: Callable[..., np.ndarray], *times: np.ndarray) -> np.ndarray:
    """The angles of steps that depend only on the gaps between their times."""
    offsets = np.array(times) - times[0]
    _, kinds = np.unique((offsets / SAME_TIME).round(), axis=1, return_inverse=True)
    # The mean of widths that differ by rounding keeps their sum.
    means = [np.bincount(kinds.ravel(), row) / np.bincount(kinds.ravel()) for row in offsets]
    return angles(*means)[kinds.ravel()]


def steps_before(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many whole steps end before each time. One that ends on it, to rounding, is its last."""
    return (np.searchsorted(grid, times * (1 - SAME_TIME)) - 1).clip(0, len(grid) - 2)


def splitting(sweeps: tuple[float, ...], order: int, hamiltonian: Hamiltonian) -> StepRule:
    """Sweep through the terms, forwards and backwards in turn, while time moves on.

    Each term gets its exact integral over the sweep's stretch of time. That treats time as one
    more coordinate, so a formula keeps its order when H depends on time.
    """
    paulis = hamiltonian.paulis
    head, tail = commuting_ends(paulis)
    if head == len(paulis):
        sweeps = (1.0,)
    terms, angles = sweep_angles(hamiltonian.drive, sweeps, head, tail)
    return StepRule(tuple(paulis[k] for k in terms), angles, order, head * (len(sweeps) > 1))


def commuting_ends(paulis: Sequence[PauliString]) -> tuple[int, int]:
    """How many strings commute at the start, and how many of the others at the end."""
    head = commuting_prefix(paulis)
    return head, commuting_prefix(reversed(paulis[head:]))


def sweep_angles(
    drive: Drive, sweeps: tuple[float, ...], head: int, tail: int
) -> tuple[np.ndarray, Angles]:
    """The term of each rotation and their angles. Commuting ends merge where a sweep turns."""
    columns = sweep_columns(len(drive.weights), len(sweeps), head, tail)
    return columns[0], partial(swept, drive, marks_of(sweeps), columns)


def swept(
    drive: Drive, marks: np.ndarray, columns: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """For each step, the integral of each column's term between the column's two marks."""
    integrals = drive.integrals(starts[:, None], starts[:, None] + np.outer(ends - starts, marks))
    terms, begins, stops = columns
    return integrals[:, stops, terms] - integrals[:, begins, terms]


def in_order(order: Sequence[PauliString], sweeps: Sweeps) -> RuleMaker:
    """The maker of a formula that sweeps through the terms in this order."""
    return partial(following, order, partial(splitting, sweeps.shares, sweeps.order))


def following(order: Sequence[PauliString], maker: RuleMaker, hamiltonian: Hamiltonian) -> StepRule:
    """The maker's rule for those of the Hamiltonian's terms that are listed, in that order."""
    places = {pauli: k for k, pauli in enumerate(hamiltonian.paulis)}
    return maker(hamiltonian.select([places[pauli] for pauli in order if pauli in places]))
