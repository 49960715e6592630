"""The values of ``product_formula``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

from qiskit.synthesis import ProductFormula

from ...problem.numbers import whole_number


@dataclass(frozen=True)
class DifferentialSteps:
    """The paper's stepped angles: each step is Π exp(−iθ_k P_k), expanded about its start.

    At first order θ_k = a_k·dt. The second order adds ȧ_k·dt²/2 and the commutators of the
    terms. The formula looks at H only where steps start, so it misses what lies between.

    Args:
        order: 1 or 2.
    """

    order: int = 2

    def __post_init__(self) -> None:
        if whole_number(self.order, "order") > 2:
            raise ValueError(
                f"order must be 1 or 2, but it is {self.order}. For higher orders use "
                "SuzukiTrotter, or leave product_formula=None."
            )


@dataclass(frozen=True)
class WeiNorman:
    """The paper's exact angles: U(t) = Π exp(−iα_k(t) P_k) over the Lie closure of H's terms.

    There is about one rotation for each element of the closure, and never more than two, however
    long the time. The result holds them as ``generators`` and ``angles``.
    """


Formula: TypeAlias = DifferentialSteps | WeiNorman | ProductFormula | None


def read_formula(formula: Any) -> Formula:
    """A formula that we can follow."""
    if not isinstance(formula, Formula):
        raise TypeError(
            "product_formula must be None, or an instance of DifferentialSteps, WeiNorman "
            f"or Qiskit's ProductFormula, but it is {formula!r}."
        )
    if isinstance(formula, ProductFormula):
        whole_number(formula.reps, "The formula's reps")
        whole_number(formula.order, "The formula's order")
    return formula


def describe(formula: Any) -> str:
    """The formula's name in a result."""
    return f"{type(formula).__name__} (order {formula.order})"
