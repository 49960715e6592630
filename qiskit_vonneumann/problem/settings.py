"""What the user chose on an evolver, as one record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..algebra.basis import OperatorBasis
from ..algebra.pauli import PauliString
from .states import State


class Targets(NamedTuple):
    """The Pauli strings whose means matter, and the state that they start from.

    With no strings, the mean of every operator of norm 1 matters.
    """

    strings: tuple[PauliString, ...]
    state: State


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``VonNeumannEvolution`` that reading and planning need.

    The last three are set on the way. ``only_rotations`` is for structure gates, which cannot hold
    a dense block. Channels are ``dilated`` in plain circuits, and otherwise embedded. With
    ``targets``, the tolerance is on their means.
    """

    tolerance: float
    formula: Any = None
    num_timesteps: int = 1
    max_step: float | None = None
    basis: OperatorBasis | None = None
    barriers: bool = False
    effort: str = "quick"
    tolerance_on: str = "propagator"
    only_rotations: bool = False
    dilated: bool = False
    targets: Targets | None = None

    def strict(self) -> Settings:
        """Settings on the propagator that keep the same promise. Its error is twice in a mean."""
        tolerance = self.tolerance / 2 if self.tolerance_on == "observables" else self.tolerance
        return replace(self, tolerance=tolerance, tolerance_on="propagator", targets=None)
