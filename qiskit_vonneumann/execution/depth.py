"""The depth of least total error on a device: a finer tolerance takes more gates, and so noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit

from .. import limits
from ..algebra.matrices import EPSILON
from ..circuit.plain import PlainCircuits
from ..device.layout import on_target
from ..planning.plan import Plan
from ..planning.steady.plan import SteadyPlan
from ..schedule.goal import Goal
from .backends.primitive import ancillas_on
from .signal import expected_signal, states_errors

# The problem is read to the finest of these tolerances.
TOLERANCES = (1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2, 1e-1)
# Only a fit shows how few gates it leaves, so that begins at the usual tolerance, as does a request
# whose noise is unknown. Quick planning begins at the loosest, which is the soonest checked.
_USUAL = 1e-2
# Fitted on fake backends, the rms error of the means: over the tolerance, over e^(3Λ/2)/√shots, and
# over Λ², where e^(−Λ) is the signal.
_ERRORS = (0.35, 1.9, 0.1)
# Another tolerance is planned for if it promises less than this share of any time's error.
_WORTH = 0.85


def least_error(planner: Callable[[Goal], Plan], goal: Goal, spins: int, shots: int) -> Plan:
    """The plan for the goal's target and these shots. The goal has the finest tolerance."""
    target = goal.settings.target

    def planned(tolerance: float) -> Plan:
        factor = tolerance / TOLERANCES[0]
        settings = replace(goal.settings, tolerance=factor * goal.settings.tolerance)
        return planner(replace(goal, settings=settings, tolerance=factor * goal.tolerance))

    def exponents(plan: Plan) -> np.ndarray:
        """The Λ of each time. Only the last circuit is routed, and the others go by their gates."""
        assert target is not None
        circuits = PlainCircuits(QuantumCircuit(spins), plan.schedules[-1:], goal.settings)
        routed = on_target(circuits.built(ancillas_on(target, circuits, spins, False))[0], target)
        costs = np.array([max(schedule.cost, 1) for schedule in plan.schedules])
        return -np.log(expected_signal(routed, target, spins) or EPSILON) * costs / costs[-1]

    def total(errors: ArrayLike, exponents: np.ndarray) -> np.ndarray:
        """The expected rms error of each time's means, if its circuit has this error."""
        parts = (
            errors,
            np.exp(1.5 * exponents.clip(max=-np.log(EPSILON))) / shots**0.5,
            exponents**2,
        )
        return np.sqrt(sum(np.multiply(a, b) ** 2 for a, b in zip(_ERRORS, parts, strict=True)))

    if not goal.dilated or not states_errors(target):
        return planned(_USUAL)
    plan = planned(first := TOLERANCES[-1] if goal.settings.effort == "quick" else _USUAL)
    errors = total([each.known_error for each in plan.schedules], known := exponents(plan))
    # The gates of second-order steps fall as the root of the tolerance. Each time keeps the better.
    hopes = {t: np.fmin(total(t, known * np.sqrt(first / t)), errors) for t in TOLERANCES}
    best = min(hopes, key=lambda tolerance: hopes[tolerance].sum())
    if best == first or np.all(hopes[best] > _WORTH * errors):
        return plan
    try:
        other = planned(best)
        gains = errors - total([each.known_error for each in other.schedules], exponents(other))
    except limits.LimitError:
        return plan
    if isinstance(plan, SteadyPlan):  # Their durations differ, so they cannot be mixed.
        return other if gains[-1] > 0 else plan
    pairs = zip(plan.schedules, other.schedules, gains, strict=True)
    return Plan([new if gain > 0 else old for old, new, gain in pairs])
