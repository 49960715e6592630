"""What the user chose on an evolver, as one record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..algebra.basis import OperatorBasis


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``VonNeumannEvolution`` that reading and planning need."""

    tolerance: float
    formula: Any = None
    num_timesteps: int = 1
    max_step: float | None = None
    basis: OperatorBasis | None = None
    barriers: bool = False
