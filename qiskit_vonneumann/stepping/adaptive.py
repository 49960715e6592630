"""Choosing the order and the steps that meet a tolerance with the fewest CX gates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .. import limits
from ..problem.hamiltonian import Hamiltonian
from .errors import StepErrors
from .layers import layered
from .rules import best_sweeps, splitting, steps_before
from .schedule import Schedule, cx_count

# Errors of different steps partly cancel, which only a measurement of the whole shows.
_CANCELLATION = 30


class _Order:
    """The formula of one order, for one Hamiltonian."""

    def __init__(self, order: int, hamiltonian: Hamiltonian) -> None:
        self.order, self.method = order, f"steps (order {order})"
        self.maker = partial(splitting, best_sweeps(order), order)
        self.rule = self.maker(hamiltonian)
        paulis = self.rule.paulis
        self._first = cx_count(paulis)
        self._further = max(cx_count(paulis + paulis[self.rule.seam :]) - self._first, 1e-3)

    def cost(self, steps: float) -> float:
        return self._first + (steps - 1) * self._further

    def most_steps(self, budget: float) -> int:
        """The most steps that cost less than the budget, within the limit on rotations."""
        affordable = (budget - 1e-6 - self._first) / self._further + 1
        return math.floor(min(affordable, limits.ROTATIONS / len(self.rule.paulis)))


@dataclass(frozen=True, eq=False)
class Steps:
    """A grid for one formula, and its errors at the times that it was made for."""

    formula: _Order
    grid: np.ndarray
    errors: np.ndarray

    @property
    def cost(self) -> float:
        """The CX gates of the whole grid."""
        return self.formula.cost(len(self.grid) - 1)


@dataclass(frozen=True, eq=False)
class _Spacing:
    """Where steps belong: equal shares of ``weights``, summed along ``edges``, between nodes."""

    edges: np.ndarray
    weights: np.ndarray
    nodes: np.ndarray

    def grid(self, steps: int) -> np.ndarray:
        marks = np.interp(self.nodes, self.edges, self.weights)
        counts = np.ceil(np.diff(marks) / self.weights[-1] * steps - 1e-9).clip(1).astype(int)
        places = np.interp(np.arange(counts.sum()), np.append(0, np.cumsum(counts)), marks)
        grid = np.interp(places, self.weights, self.edges)
        grid[np.cumsum(counts) - counts] = self.nodes[:-1]
        return np.append(grid, self.nodes[-1])


class Stepper:
    """Finds steps for one Hamiltonian and one tolerance."""

    def __init__(self, hamiltonian: Hamiltonian, tolerance: float) -> None:
        self._hamiltonian, self._tolerance = layered(hamiltonian), tolerance
        self._orders = [_Order(order, self._hamiltonian) for order in (4, 6, 2, 1)]
        self._fewest_rotations = math.inf

    @cached_property
    def _errors(self) -> StepErrors:
        return StepErrors(self._hamiltonian, self._tolerance)

    def schedules(
        self, times: np.ndarray, budget: float, merge: bool
    ) -> list[tuple[Schedule, float] | None]:
        """A schedule and its cost for each positive time, where one costs less than the budget.

        Times within a factor of three share a grid. Earlier ones get their own, which spends the
        whole tolerance on them.
        """
        found: list[tuple[Schedule, float] | None] = [None] * len(times)

        def band(end: int) -> slice:
            return slice(int(np.searchsorted(times, times[end - 1] / 3)), end)

        end = len(times)
        while end:
            steps = self.choose(times[band(end)], budget)
            if steps is None:  # Bisect for the last time that the budget reaches.
                reached = 0
                while end - reached > 1:
                    middle = (reached + end) // 2
                    trial = self.choose(times[band(middle)], budget)
                    reached, end, steps = (
                        (middle, end, trial) if trial else (reached, middle, steps)
                    )
                end = reached
            if steps is None:
                break
            formula = steps.formula
            stages = formula.rule.stages(steps.grid, times[band(end)], merge)
            found[band(end)] = [
                (Schedule(s, formula.method, len(s), float(e)), formula.cost(len(s)))
                for s, e in zip(stages, steps.errors, strict=True)
            ]
            end = band(end).start
        return found

    def choose(
        self, times: np.ndarray, budget: float = math.inf, nodes: np.ndarray | None = None
    ) -> Steps | None:
        """The cheapest steps under the budget. With no budget, failure is an error.

        ``nodes`` force the ends of steps where something else will act, so that errors no longer
        cancel between steps.
        """
        best, self._fewest_rotations = None, math.inf
        for formula, forced in self._candidates(times[-1], nodes):
            most = formula.most_steps(budget if best is None else best.cost)
            if most >= len(forced) - 1:
                best = self._search(formula, times, forced, most, nodes is None) or best
        if best is None and budget == math.inf:
            limits.require(
                max(self._fewest_rotations, limits.ROTATIONS + 1),
                limits.ROTATIONS,
                f"Stepping to within {self._tolerance:.1e} would take about {{}} rotations",
                "Raise the tolerance, shorten the time, or move to a rotating frame.",
            )
        return best

    def _candidates(
        self, end: float, nodes: np.ndarray | None
    ) -> Iterable[tuple[_Order, np.ndarray]]:
        plain = np.union1d([0, end], [] if nodes is None else nodes)
        jumps = self._hamiltonian.drive.jumps
        jumps = jumps[(jumps > 1e-12) & (jumps < end - 1e-12)]
        nearest = np.abs(plain[np.searchsorted(plain, jumps) + np.array([[-1], [0]])] - jumps)
        jumps = jumps[(nearest.min(axis=0) > 1e-12) & (np.diff(jumps, prepend=0) > 1e-12)]
        # Steps should end on jumps, unless these are so many that they act as a smooth drive.
        for forced in [np.union1d(plain, jumps)] + [plain] * (len(jumps) > 16):
            yield from ((formula, forced) for formula in self._orders)

    def _search(
        self, formula: _Order, times: np.ndarray, nodes: np.ndarray, most: int, cancel: bool
    ) -> Steps | None:
        """The fewest steps of one formula, if they are at most ``most``."""
        order = formula.order
        measure = cancel and self._errors.can_measure(formula.rule, 1)
        slack = _CANCELLATION ** (1 / order) if measure else 1
        reach = min(math.ceil(most * slack), formula.most_steps(math.inf))
        spacing, steps, draft = self._draft(formula, nodes, reach)
        if measure and steps <= most * slack and self._errors.can_measure(formula.rule, steps):
            return self._tune(formula, spacing, times, min(math.ceil(steps), most), most)
        if draft is None or len(draft[0]) - 1 > most:
            self._fewest_rotations = min(self._fewest_rotations, steps * len(formula.rule.paulis))
            return None
        grid, errors = draft
        return Steps(formula, grid, np.cumsum(errors)[steps_before(grid, times)])

    def _draft(
        self, formula: _Order, nodes: np.ndarray, most: int
    ) -> tuple[_Spacing, float, tuple[np.ndarray, np.ndarray] | None]:
        """Space the steps so that they share the tolerance equally.

        Returns the spacing, the steps needed, and the best grid that was seen to pass.
        """
        order, drive, goal = formula.order, self._hamiltonian.drive, 0.85 * self._tolerance
        edges = drive.edges[:: len(drive.edges) // 512 + 1]
        edges = np.union1d(np.linspace(0, nodes[-1], 33), edges[edges < nodes[-1]])
        angles = drive.areas(edges[:-1], edges[1:]).clip(0)
        opposed = angles @ self._errors.adjacency
        turns = np.where(angles > 0, opposed, 0).max(axis=1)
        prior = np.append(
            0, np.cumsum(turns / (turns.sum() or 1) + 1e-6 * np.diff(edges) / edges[-1])
        )
        spacing = _Spacing(edges, prior, nodes)
        needed = max(turns.sum() / order, 1)
        coupled = np.sqrt(angles * opposed).max(axis=1).sum()
        limit = formula.most_steps(math.inf)
        if len(drive.envelopes) > 1:  # Where steps are hopeless, the truth is slow to integrate.
            if coupled > 10 * order * most or needed > 100 * limit:
                return spacing, needed, None
            if (
                needed > limit / 1000
                and (rough := self._probe(formula, spacing, needed)) > 3 * limit
            ):
                return spacing, rough, None

        passed = None
        for attempt in range(24):
            grid = spacing.grid(min(math.ceil(needed), most))
            steps, trusted = len(grid) - 1, attempt > 0
            errors = self._errors.local(formula.maker, order, grid, 160 if trusted else 24)
            roots = errors ** (1 / (order + 1))
            if attempt < 5:
                predicted = roots.sum() * (roots.sum() / goal) ** (1 / order)
                weights = np.append(0, np.cumsum(roots)) / (roots.sum() or 1)
                spacing = _Spacing(grid, weights + 0.05 * np.interp(grid, edges, prior), nodes)
            else:  # The shape has had its chance; only the number changes now.
                predicted = steps * (errors.sum() / goal) ** (1 / order)
            if errors.sum() <= self._tolerance:
                if trusted and (passed is None or steps < len(passed[1])):
                    passed = grid, errors
                needed = max(predicted, steps / 8, 1)
            else:
                # Errors near 1 say only that the steps are too long.
                needed = max(predicted, min(needed, steps) + 1, needed * (errors.max() > 0.5))
            if passed and (needed > 0.9 * len(passed[1]) - 1 or attempt > 5):
                return spacing, len(passed[1]), passed
            if needed > most and (steps >= most or (errors.max() < 0.01 and needed > 1.3 * most)):
                break
        return spacing, len(passed[1]) if passed else needed, passed

    def _probe(self, formula: _Order, spacing: _Spacing, steps: float) -> float:
        """Roughly the steps needed, from the easier of two places on a grid of this many."""
        marks = np.array([0, 1, 0, 1]) / steps + np.array([0.3, 0.3, 0.7, 0.7])
        grids = np.interp(marks * spacing.weights[-1], spacing.weights, spacing.edges).reshape(2, 2)
        error = min(self._errors.local(formula.maker, formula.order, grid, 0)[0] for grid in grids)
        return float(steps * (steps * error / self._tolerance) ** (1 / formula.order))

    def _tune(
        self, formula: _Order, spacing: _Spacing, times: np.ndarray, steps: int, most: int
    ) -> Steps | None:
        """Bracket the fewest steps whose measured error passes."""
        best, too_few, enough = None, 0, most + 1
        for _ in range(20):
            grid = spacing.grid(steps)
            errors = self._errors.measured(formula.maker, grid, times)
            # The margin covers the error of the reference itself.
            if errors.max() <= 0.97 * self._tolerance:
                enough = steps
                best = Steps(formula, grid, errors) if len(grid) - 1 <= most else best
            else:
                too_few = steps
            guess = steps * (errors.max() / (0.9 * self._tolerance)) ** (1 / formula.order)
            if enough - too_few <= 1 or (best and guess > 0.97 * enough) or guess > 2 * most:
                break
            steps = int(np.clip(math.ceil(max(guess, steps / 4)), too_few + 1, enough - 1))
        if best is None:
            rotations = guess * len(formula.rule.paulis)
            self._fewest_rotations = min(self._fewest_rotations, rotations)
        return best
