"""Planning an open system of qubits: exactly where that is cheap, and otherwise in slices."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import limits
from ..schedule.channels import OpenSystem
from ..schedule.goal import Goal
from ..schedule.stages import Schedule, joined
from .closed import plan_closed
from .exact_open import exact_open, whole_channel
from .fixed import fixed_slices
from .search import Search
from .steps.dissipators import DILATION_CX
from .steps.formulas import WeiNorman
from .steps.slicing import Slicer

_WHOLE_QUBITS = limits.CHANNEL_QUBITS


def plan_open(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule]:
    """A schedule for each of the positive, ascending times."""
    if isinstance(goal.settings.formula, WeiNorman):
        raise ValueError(
            "WeiNorman() gives the angles of a closed system, but this problem has jump "
            "operators. Leave product_formula=None."
        )
    if goal.settings.formula is not None:
        goal.room(0)
        return fixed_slices(system, times, goal)
    parts = system.parts()
    if sum(bool(part.jumps) for part in parts) > 1:
        goal.room(0)
    if goal.observed is not None and len(parts) > 1:
        # A mean does not divide among parts. Single spins are exact anyway; others go together.
        if any(len(part.spins) > 1 for part in parts):
            parts = [system]
        else:
            goal = goal.on_propagator()
    # Embeddings amplify the errors of the other parts no more than the channels do.
    share = replace(goal, tolerance=goal.tolerance / len(parts))
    solved = [_part(part, times, share) for part in parts]
    return [joined(schedules) for schedules in zip(*solved, strict=True)]


def _part(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule]:
    if not system.jumps:
        return plan_closed(system.hamiltonian, times, goal)
    width = len(system.spins)
    if not goal.dilated:
        # The norm of a product is at most the product of the norms: one embedding loses least.
        if width <= _WHOLE_QUBITS:
            return whole_channel(system, times, goal.tolerance)
        return _sliced(system, times, goal)
    slicer, budget = Slicer(system, goal.tolerance, dilated=True), DILATION_CX.get(width, math.inf)
    # Where a jump is wide enough for collisions, its exact channel is the last resort.
    if not slicer.collided and (exact := exact_open(system, times, goal.on_propagator())):
        return exact
    try:
        if slicer.cost < budget:
            return _sliced(system, times, goal, budget)
    except limits.LimitError:
        if slicer.collided and (exact := exact_open(system, times, goal.on_propagator())):
            return exact
        if budget == math.inf:
            raise
    return whole_channel(system, times, goal.on_propagator().tolerance)


def _sliced(
    system: OpenSystem, times: np.ndarray, goal: Goal, budget: float = math.inf
) -> list[Schedule]:
    """Slices that take fewer CX gates than the budget, or a ``LimitError``."""
    best = None
    if goal.settings.effort == "thorough":  # It starts from the quick result, to be never worse.
        with suppress(limits.LimitError):
            best = Search(system, goal.quick()).cheapest(times, budget)
    best = Search(system, goal).cheapest(times, best.steps.cost if best else budget) or best
    if best is None:
        raise limits.LimitError
    return best.schedules(times, merge=True)
