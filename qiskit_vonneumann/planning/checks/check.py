"""The one interface of everything that may accept steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...algebra.pauli import Term
from ...simulation.work import Work
from ..steps.candidates import Steps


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
