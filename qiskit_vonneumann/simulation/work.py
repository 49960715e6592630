"""Budgets for simulation. They count work and not seconds, so that plans repeat."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from .. import limits

# The work that one core does in about a second. Every cost is stated in the same unit.
SECOND = 1e9
# A budget serves this many spins, and grows in proportion beyond.
_SPINS = 100
# The work of a call to NumPy, and how many multiplications of real numbers take one unit.
_CALL_WORK = 25_000
_PRODUCTS = 12
WAYS_OUT = (
    "Shorten the time, raise the tolerance, or pass the estimator of a device. For the circuits "
    "alone, call plan(problem)."
)


class OutOfWorkError(limits.LimitError):
    """A simulation that would take more work than it was given."""


_REQUEST: ContextVar[Work | None] = ContextVar("request", default=None)


@contextmanager
def request_budget(spins: int, spent: float = 0.0) -> Iterator[Work]:
    """The one budget of a request. Every budget that is made inside the block is a part of it."""
    budget = Work.for_width(limits.REQUEST_WORK, spins)
    budget.spent, token = spent, _REQUEST.set(budget)
    try:
        yield budget
    finally:
        _REQUEST.reset(token)


@dataclass(eq=False)
class Work:
    """A budget. What it spends counts for the request that made it too."""

    allowed: float
    spent: float = 0.0
    whole: Work | None = field(default_factory=_REQUEST.get)
    ways_out: str = WAYS_OUT

    @classmethod
    def for_width(cls, allowed: float, spins: int) -> Work:
        """A budget that grows with a wide system, as the work of a matrix product does."""
        return cls(allowed * max(spins / _SPINS, 1))

    @property
    def left(self) -> float:
        """The work that may still be done."""
        own = self.allowed - self.spent
        return own if self.whole is None else min(own, self.whole.left)

    @contextmanager
    def at_most(self, amount: float) -> Iterator[None]:
        """Keep all but so much of the budget for after the block."""
        allowed, self.allowed = self.allowed, min(self.spent + amount, self.allowed)
        try:
            yield
        finally:
            self.allowed = allowed

    def require(self, amount: float) -> None:
        """Refuse now what could not be finished."""
        if amount > self.left:
            whole = self.whole or self
            raise OutOfWorkError(
                f"Planning and simulating take over {whole.spent + amount:.1e} operations, and the "
                f"limit is {whole.spent + self.left:.1e}. {whole.ways_out}"
            )

    def multiply(self, array: np.ndarray, products: float, calls: int = 1) -> None:
        """Count so many multiplications for each entry of the array."""
        real_products = array.size * products * (4 if array.dtype.kind == "c" else 1)
        self.spend(calls * _CALL_WORK + real_products / _PRODUCTS)

    def spend(self, amount: float) -> None:
        """Count work that is about to be done."""
        self.require(amount)
        self.spent += amount
        if self.whole is not None:
            self.whole.spend(amount)
