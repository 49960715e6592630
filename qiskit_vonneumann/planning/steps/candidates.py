"""What a technique offers, the steps that are made of it, and what judges those."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ... import limits
from ...algebra.pauli import PauliString, Term
from ...device.hardware import Device
from ...device.routing import Link, rotation_links, routing_overhead
from ...problem.hamiltonian import Hamiltonian
from ...schedule.stages import Leg, Stage, legs_of
from ...simulation.work import Work
from .rules import FORMULAS, RuleMaker, StepRule, Sweeps
from .slicing import Slicer

# A further step is never quite free, or there would be no most steps.
_LEAST_PRICE = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """One product formula for one Hamiltonian.

    Attributes:
        name: What the technique adds to the name of the method.
        sweeps: The formula.
        maker: Makes the rule for the Hamiltonian, or for a part of it. It is what gets simulated.
        built: Makes the rule that becomes gates. It has the unitary of the maker's.
        handicap: Multiplies the price in comparisons, for what a count of gates does not show.
        is_global: Whether the rule of a part says nothing sure about the rule of the whole.
        device: Where its gates are counted. With none, they are CX on qubits that are all coupled.
        routed_like: Another with the same sweep, so that only one of them needs to be routed.
    """

    name: str
    sweeps: Sweeps
    maker: RuleMaker
    built: Callable[[], StepRule]
    handicap: float = 1.0
    is_global: bool = False
    device: Device | None = None
    routed_like: Candidate | None = None

    @property
    def order(self) -> int:
        """The formula's order."""
        return self.sweeps.order

    @property
    def method(self) -> str:
        """The name in a result."""
        return f"steps (order {self.order}{self.name and ', '}{self.name})"

    @cached_property
    def rule(self) -> StepRule:
        """The rule that becomes gates."""
        return self.built()

    @property
    def size(self) -> int:
        """The rotations of one step. An empty step counts as one."""
        return max(len(self.rule.paulis), 1)

    @cached_property
    def _links(self) -> tuple[list[Link], list[Link]]:
        """The two-qubit blocks of one step, and of two."""
        paulis, pattern, seam = self.rule.paulis, self.rule.pattern, self.rule.seam
        body, later = len(paulis) - seam, pattern.copy()
        later[:seam] += pattern[body:]
        both = paulis[:body] + paulis, np.append(pattern[:body], later)
        return rotation_links(paulis, pattern, self.device), rotation_links(*both, self.device)

    @cached_property
    def overhead(self) -> float:
        """The factor by which routing multiplies its gates."""
        if self.routed_like is not None:
            return self.routed_like.overhead
        return routing_overhead(self._links[1], self.device, repeats=True)

    @cached_property
    def _prices(self) -> tuple[float, float]:
        """The gates of a step alone, and of each further one."""
        first, both = (self.overhead * sum(link.plain for link in links) for links in self._links)
        return first, max(both - first, _LEAST_PRICE)

    def as_fitted(self) -> Candidate:
        """The same candidate, under a name which says that a fit chose its numbers."""
        return replace(self, name=f"{self.name}, fitted".removeprefix(", "))

    def with_angles(
        self, paulis: tuple[PauliString, ...], grid: np.ndarray, rows: np.ndarray, fixed: np.ndarray
    ) -> Candidate:
        """A candidate for one grid alone, with these strings and a row of angles for each step."""
        kept = rows.copy()

        def angles(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
            return kept[np.searchsorted(grid, (starts + ends) / 2) - 1]

        rule = StepRule(paulis, angles, self.order, fixed=fixed, is_fitted=True)
        return replace(self.as_fitted(), maker=lambda _: rule, built=lambda: rule)

    def cost(self, steps: float, runs: float = 1) -> float:
        """The two-qubit gates of so many steps, in ``runs`` that do not merge with each other."""
        first, further = self._prices
        return runs * first + (steps - runs) * further

    def most_steps(self, budget: float = math.inf) -> int:
        """The most steps that cost less than the budget, within the limit on rotations."""
        first, further = self._prices
        return math.ceil(min((budget - first) / further, limits.ROTATIONS // self.size))


class StepOptions(NamedTuple):
    """What a technique is told: the accuracy, the gates to stay under, the formulas, the device."""

    tolerance: float
    budget: float = math.inf
    formulas: Sequence[Sweeps] = FORMULAS
    device: Device | None = None


# Offers the candidates of one way of stepping, or none where it does not apply.
Technique = Callable[[Hamiltonian, StepOptions], Iterable[Candidate]]


@dataclass(frozen=True, eq=False)
class Steps:
    """Trotter steps that end on the times in ``grid``: what is proposed, and then checked.

    In an open system, each slice of dissipation holds ``per_slice`` of them.
    """

    candidate: Candidate
    grid: np.ndarray
    slicer: Slicer | None = None
    per_slice: int = 1

    @property
    def slices(self) -> np.ndarray:
        """The ends of the slices."""
        return self.grid[:: self.per_slice]

    @property
    def cost(self) -> float:
        """The CX gates of the whole grid."""
        return cost_of(self.candidate, self.slicer, len(self.slices) - 1, self.per_slice)

    def legs(self, hamiltonian: Hamiltonian, times: np.ndarray) -> list[Leg]:
        """The stages to simulate, for the Hamiltonian or a part of it."""
        rule = self.candidate.maker(hamiltonian).simulated_under(hamiltonian.drive)
        if self.slicer is None:
            return legs_of(rule.stages(self.grid, times))
        return self.slicer.legs(self.slices, times, rule, self.grid)

    def paths(self, times: np.ndarray, merge: bool) -> list[tuple[Stage, ...]]:
        """The stages that become gates. With ``merge``, each step's end joins the next step."""
        if self.slicer is None:
            return list(self.candidate.rule.stages(self.grid, times, merge))
        return self.slicer.stages(self.slices, times, self.candidate.rule, self.grid)


def cost_of(candidate: Candidate, slicer: Slicer | None, slices: float, per_slice: int) -> float:
    """The CX gates of so many slices. With no dissipation between them, they all merge."""
    if slicer is None:
        return candidate.cost(slices * per_slice)
    return candidate.cost(slices * per_slice, slices) + slices * slicer.cost


class Verdict(NamedTuple):
    """The error at each time, and the means of the strings there if they were simulated.

    Errors past the tolerance need only be roughly right.
    """

    errors: np.ndarray
    means: Sequence[Mapping[Term, float]] = ()


class Check(Protocol):
    """Judges steps at some times, against one tolerance. It raises ``LimitError`` if it cannot."""

    # Whether it compares the whole system with a reference. If not, its errors are forecasts.
    measures: bool
    work: Work

    def verdict(self, steps: Steps) -> Verdict:
        """The errors of these steps."""
