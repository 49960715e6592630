"""What the user chose on an evolver, as one record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qiskit.transpiler import Target

from ..algebra.basis import OperatorBasis


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``VonNeumannEvolution``. Nothing changes them on the way.

    ``layout_width`` is the number of qubits in the fixed layout of the user's transpiler, if any.
    """

    tolerance: float
    formula: Any = None
    num_timesteps: int = 1
    max_step: float | None = None
    basis: OperatorBasis | None = None
    barriers: bool = False
    effort: str = "quick"
    tolerance_on: str = "propagator"
    target: Target | None = None
    layout_width: int = 0
