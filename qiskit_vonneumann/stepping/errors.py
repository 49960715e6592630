"""The error of steps that the user chose, worked out on demand."""

from __future__ import annotations

import numpy as np

from ..problem.hamiltonian import Hamiltonian
from .gauges import DENSE_QUBITS, DenseGauge, frame_of
from .local_errors import StepErrors
from .rules import RuleMaker

# The smallest error that is resolved, and the work to spend on measuring or on estimating it.
_RESOLUTION = 1e-8
_ON_DEMAND_WORK = 2e9
_ON_DEMAND_EFFORT = 200
_LARGEST_DISTANCE = 2.0


def estimate(hamiltonian: Hamiltonian, maker: RuleMaker, grid: np.ndarray, time: float) -> float:
    """The error at one time of steps that the user chose."""
    rule, frame = maker(hamiltonian), frame_of(hamiltonian, DENSE_QUBITS)
    if frame is not None:
        gauge = DenseGauge(hamiltonian, frame, _RESOLUTION, _ON_DEMAND_WORK)
        if len(grid) <= gauge.affordable(rule):
            return float(gauge.errors(maker, grid, np.array([time]))[0])
    grid = np.append(grid[grid < time], time)
    errors = StepErrors(hamiltonian, _RESOLUTION).local(maker, rule.order, grid, _ON_DEMAND_EFFORT)
    return min(float(errors.sum()), _LARGEST_DISTANCE)
