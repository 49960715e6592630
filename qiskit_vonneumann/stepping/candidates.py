"""What stepping chooses among: a formula, a way to apply it, and its price."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from .. import limits
from ..algebra.pauli import PauliString
from ..problem.hamiltonian import Hamiltonian
from ..schedule.price import cx_count
from .layers import layered
from .rules import RuleMaker, StepRule, following, splitting
from .sweeps import FORMULAS, Sweeps

# Prices are compared with this slack, so that a tie goes to the route that is already in hand.
_TIE = 1e-6
# A further step is never quite free, or there would be no most steps.
_LEAST_PRICE = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """One formula for one Hamiltonian.

    Attributes:
        name: What the technique adds to the name of the method.
        maker: The rule for the Hamiltonian or a part of it, on which the error is measured.
        built: Makes the rule that becomes gates. It has the unitary of the maker's.
        priced: The CX gates of some of that rule's strings.
        handicap: Multiplies the price in comparisons, for what a count of CX does not show.
        plain: Whether the maker rotates about the terms alone, whatever they are.
        is_global: Whether it does something else for a part than it does there for the whole.
    """

    name: str
    sweeps: Sweeps
    maker: RuleMaker
    built: Callable[[], StepRule]
    priced: Callable[[Sequence[PauliString]], float] = cx_count
    handicap: float = 1.0
    plain: bool = True
    is_global: bool = False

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

    @cached_property
    def _prices(self) -> tuple[float, float]:
        paulis = self.rule.paulis
        first = self.priced(paulis)
        both = self.priced(paulis[: len(paulis) - self.rule.seam] + paulis)
        return first, max(both - first, _LEAST_PRICE)

    def cost(self, steps: float, runs: int = 1) -> float:
        """The CX gates of so many steps, in ``runs`` that do not merge with each other."""
        first, further = self._prices
        return runs * first + (steps - runs) * further

    def most_steps(self, budget: float = math.inf, runs: int = 1) -> int:
        """The most steps that cost less than the budget, within the limit on rotations."""
        first, further = self._prices
        affordable = (budget - _TIE - runs * first) / further + runs
        return math.floor(min(affordable, limits.ROTATIONS / len(self.rule.paulis)))


class Goal(NamedTuple):
    """The tolerance to meet, the CX gates to stay under, and the formulas to offer."""

    tolerance: float
    budget: float = math.inf
    formulas: Sequence[Sweeps] = FORMULAS


# Offers the candidates of one way of stepping.
Technique = Callable[[Hamiltonian, Goal], Iterable[Candidate]]


def layered_candidates(hamiltonian: Hamiltonian, goal: Goal) -> Iterator[Candidate]:
    """Sweeps through layers of commuting terms, one rotation for each."""
    order = layered(hamiltonian).paulis
    for sweeps in goal.formulas:
        maker = partial(following, order, partial(splitting, sweeps.shares, sweeps.order))
        yield Candidate("", sweeps, maker, partial(maker, hamiltonian))
