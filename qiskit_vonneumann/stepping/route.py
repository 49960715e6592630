"""Steps of a product formula, as a route."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..algebra.pauli import commuting_prefix
from ..problem.hamiltonian import Hamiltonian
from ..problem.settings import Settings
from ..schedule.route import Route
from ..schedule.stages import Schedule
from .adaptive import Stepper, Steps

# Two terms that do not commute take at least one coupling, or they would be a block with no CX.
_FEWEST_CX = 2
# Output times within this factor share a grid. Earlier ones get their own, which spends the whole
# tolerance on them.
_BAND = 3


def stepping_route(hamiltonian: Hamiltonian, settings: Settings) -> Route | None:
    """The route that serves any Hamiltonian, at a price that grows with the time."""
    if commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis):
        return None
    return Route(_FEWEST_CX, partial(_solve, hamiltonian, settings), math.inf)


def _solve(
    hamiltonian: Hamiltonian,
    settings: Settings,
    times: np.ndarray,
    tolerance: float,
    ceilings: np.ndarray,
) -> list[Schedule | None]:
    """Work back from the last time that the budget reaches, one band of times after another."""
    stepper = Stepper(hamiltonian, tolerance)
    found: list[Schedule | None] = [None] * len(times)
    end = len(times)
    while end:
        end, steps = _last_affordable(stepper, times[:end], ceilings.max())
        if steps is None:
            break
        band = _band(times[:end])
        found[end - len(band) : end] = _schedules(steps, band, settings)
        end -= len(band)
    return found


def _band(times: np.ndarray) -> np.ndarray:
    return times[times >= times[-1] / _BAND]


def _last_affordable(
    stepper: Stepper, times: np.ndarray, budget: float
) -> tuple[int, Steps | None]:
    """How many of the times the budget reaches, by bisection, and the steps of their last band."""
    if steps := stepper.choose(_band(times), budget):
        return len(times), steps
    reached, missed = 0, len(times)
    while missed - reached > 1:
        middle = (reached + missed) // 2
        if trial := stepper.choose(_band(times[:middle]), budget):
            reached, steps = middle, trial
        else:
            missed = middle
    return reached, steps


def _schedules(steps: Steps, times: np.ndarray, settings: Settings) -> list[Schedule]:
    candidate = steps.candidate
    stages = candidate.rule.stages(steps.grid, times, merge=not settings.barriers)
    return [
        Schedule(stage, candidate.method, len(stage), float(error), candidate.cost(len(stage)))
        for stage, error in zip(stages, steps.errors, strict=True)
    ]
