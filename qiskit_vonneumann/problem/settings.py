"""What the user chose on an evolver, as one record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..algebra.basis import OperatorBasis


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``VonNeumannEvolution`` that reading and planning need.

    ``only_rotations`` is for structure gates, which cannot hold a dense block.
    """

    tolerance: float
    formula: Any = None
    num_timesteps: int = 1
    max_step: float | None = None
    basis: OperatorBasis | None = None
    barriers: bool = False
    effort: str = "quick"
    only_rotations: bool = False
