"""The formulas that stepping chooses among, and their prices."""

from __future__ import annotations

import math
from functools import partial

from .. import limits
from ..problem.hamiltonian import Hamiltonian
from ..schedule.price import cx_count
from .rules import best_sweeps, splitting

# The usual winner comes first, since its price then cuts the other searches short.
_ORDERS = (4, 6, 2, 1)
# Prices are compared with this slack, so that a tie goes to the route that is already in hand.
_TIE = 1e-6
# A further step is never quite free, or there would be no most steps.
_LEAST_PRICE = 1e-3


class Candidate:
    """The formula of one order, for one Hamiltonian."""

    def __init__(self, order: int, hamiltonian: Hamiltonian) -> None:
        self.order, self.method = order, f"steps (order {order})"
        self.maker = partial(splitting, best_sweeps(order), order)
        self.rule = self.maker(hamiltonian)
        paulis = self.rule.paulis
        self._first = cx_count(paulis)
        second = cx_count(paulis + paulis[self.rule.seam :]) - self._first
        self._further = max(second, _LEAST_PRICE)

    def cost(self, steps: float) -> float:
        """The CX gates of so many steps."""
        return self._first + (steps - 1) * self._further

    def most_steps(self, budget: float = math.inf) -> int:
        """The most steps that cost less than the budget, within the limit on rotations."""
        affordable = (budget - _TIE - self._first) / self._further + 1
        return math.floor(min(affordable, limits.ROTATIONS / len(self.rule.paulis)))


def candidates(hamiltonian: Hamiltonian) -> list[Candidate]:
    """Every formula that is worth trying on a layered Hamiltonian."""
    return [Candidate(order, hamiltonian) for order in _ORDERS]
