"""Step rules: the rotations of one step, and how steps join into a schedule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .. import limits
from ..algebra.closure import anticommutation
from ..algebra.pauli import PauliString, commuting_prefix
from ..problem.drive import Drive
from ..problem.hamiltonian import Hamiltonian
from ..schedule.stages import Rotations, require_history

Angles = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The first halves of the methods S6 and S10 of Blanes and Moan, J. Comput. Appl. Math. 142, 313
# (2002). Their errors are far below Suzuki's at equal cost, and they never leave the step.
_BLANES_MOAN = {
    4: (
        *(0.0792036964311957, 0.1303114101821663, 0.22286149586760773),
        *(-0.36671326904742574, 0.32464818868970624, 0.10968847787674973),
    ),
    6: (
        *(0.0502627644003922, 0.0985536835006498, 0.31496061692769417, -0.44734648269547816),
        *(0.49242637248987586, -0.42511876779769087, 0.23706391397812188, 0.19560248860005314),
        *(0.34635818985072686, -0.36276277925434486),
    ),
}


@dataclass(frozen=True, eq=False)
class StepRule:
    """The strings of a step, and ``angles(starts, ends)`` with a row for each step.

    The last ``seam`` strings repeat the first and commute, so they merge with the next step's.
    """

    paulis: tuple[PauliString, ...]
    angles: Angles
    order: int
    seam: int = 0

    def stages(
        self, grid: np.ndarray, times: np.ndarray, merge: bool = True
    ) -> list[tuple[Rotations, ...]]:
        """For each time, the grid's whole steps before it and one last step that ends on it."""
        limits.require(
            (len(grid) - 1) * len(self.paulis),
            limits.ROTATIONS,
            "These steps take {} rotations",
            "Take fewer steps.",
        )
        counts = steps_before(grid, times)
        require_history((counts + 1).sum() * (len(self.paulis) - self.seam))
        whole, last = self.angles(grid[:-1], grid[1:]), self.angles(grid[counts], times)
        seam = self.seam * merge
        body = len(self.paulis) - seam
        carried = np.vstack([np.zeros(seam), whole[:, body:]])
        whole[:, :seam] += carried[:-1]
        last[:, :seam] += carried[counts]
        paulis = self.paulis[:body]
        shared = [Rotations(paulis, row[:body]) for row in whole]
        return [
            (*shared[:count], Rotations(self.paulis, row))
            for count, row in zip(counts, last, strict=True)
        ]


RuleMaker = Callable[[Hamiltonian], StepRule]


def steps_before(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many whole steps end before each time. One that ends on it, to rounding, is its last."""
    return (np.searchsorted(grid, times * (1 - 1e-12)) - 1).clip(0, len(grid) - 2)


def suzuki_sweeps(order: int) -> tuple[float, ...]:
    """The shares of a step that the sweeps of Suzuki's formula take."""
    limits.require(order, 12, "The formula has order {}", "Use a lower order.")
    if order <= 2:
        return (1 / order,) * order
    outer = 1 / (4 - 4 ** (1 / (order - 1)))
    inner = suzuki_sweeps(order - 2)
    return tuple(a * b for a in (outer, outer, 1 - 4 * outer, outer, outer) for b in inner)


def best_sweeps(order: int) -> tuple[float, ...]:
    """The shares of the most efficient formula that we know of this order."""
    half = _BLANES_MOAN.get(order)
    return suzuki_sweeps(order) if half is None else half + half[::-1]


def splitting(sweeps: tuple[float, ...], order: int, hamiltonian: Hamiltonian) -> StepRule:
    """Sweep through the terms, forwards and backwards in turn, while time moves on.

    Each term gets its exact integral over the sweep's stretch of time. That treats time as one
    more coordinate, so a formula keeps its order when H depends on time.
    """
    paulis = hamiltonian.paulis
    head = commuting_prefix(paulis)
    if head == len(paulis):
        sweeps = (1.0,)
    tail = commuting_prefix(reversed(paulis[head:]))
    terms, angles = sweep_angles(hamiltonian.drive, sweeps, head, tail)
    return StepRule(tuple(paulis[k] for k in terms), angles, order, head * (len(sweeps) > 1))


def sweep_angles(
    drive: Drive, sweeps: tuple[float, ...], head: int, tail: int
) -> tuple[np.ndarray, Angles]:
    """The term of each rotation and their angles. Commuting ends merge where a sweep turns."""
    count, last = len(drive.weights), len(sweeps)
    limits.require(
        count * last / 2, limits.ROTATIONS, "A step takes {} rotations", "Lower the order."
    )
    terms = np.arange(count)
    first, middle, final = terms[:head], terms[head : count - tail], terms[count - tail :]
    runs = [(first, 0, 1)]
    for sweep in range(last):
        inner, turn = (middle[::-1], first) if sweep % 2 else (middle, final)
        runs += [(inner, sweep, sweep + 1), (turn, sweep, min(sweep + 2, last))]
    columns = np.hstack([np.broadcast_arrays(*run) for run in runs])
    shares = np.append(0, np.cumsum(sweeps))
    return columns[0], partial(_swept, drive, shares / shares[-1], columns)


def _swept(
    drive: Drive, shares: np.ndarray, columns: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    integrals = drive.integrals(starts[:, None], starts[:, None] + np.outer(ends - starts, shares))
    terms, begins, stops = columns
    return integrals[:, stops, terms] - integrals[:, begins, terms]


def differential(order: int, hamiltonian: Hamiltonian) -> StepRule:
    """The paper's step, whose first term is the leftmost factor."""
    places = {pauli: k for k, pauli in enumerate(hamiltonian.paulis)}
    pairs = []
    if order == 2:
        lefts, rights = sparse.triu(anticommutation(hamiltonian.paulis)).nonzero()
        limits.require(len(lefts), limits.ROTATIONS, "A step has {} commutators", "Use order 1.")
        for left, right in zip(lefts, rights, strict=True):
            sign, product = hamiltonian.paulis[left].commutator(hamiltonian.paulis[right])
            pairs.append((left, right, places.setdefault(product, len(places)), sign))
    lefts, rights, targets, signs = np.array(pairs, dtype=int).reshape(-1, 4).T
    brackets = sparse.csr_array(
        (2.0 * signs, (np.arange(len(pairs)), targets)), shape=(len(pairs), len(places))
    )
    angles = differential_angles(order, hamiltonian.drive, lefts, rights, brackets)
    return StepRule(tuple(reversed(places)), angles, order)


def differential_angles(
    order: int, drive: Drive, lefts: np.ndarray, rights: np.ndarray, brackets: sparse.csr_array
) -> Angles:
    """The paper's angles, last generator first. Row p of ``brackets`` is −i[G_left, G_right]."""
    return partial(_expanded, order, drive, lefts, rights, brackets)


def _expanded(
    order: int,
    drive: Drive,
    lefts: np.ndarray,
    rights: np.ndarray,
    brackets: sparse.csr_array,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    widths = (ends - starts)[:, None]
    # A step that starts on a jump belongs to what follows the jump.
    starts = starts + 1e-12 * (len(drive.jumps) > 0)
    first = drive.values(starts) * widths
    angles = np.zeros((len(starts), brackets.shape[1]))
    angles[:, : first.shape[1]] = first
    if order == 2:
        angles[:, : first.shape[1]] += drive.values(starts, 1) * widths**2 / 2
        for row, values in zip(angles, first, strict=True):
            row -= (values[lefts] * values[rights]) @ brackets / 2
    return angles[:, ::-1]
