"""The depth of least total error on a device: a finer tolerance takes more gates, and so noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits
from ..circuit.plain import PlainCircuits
from ..device.layout import on_target
from ..planning.plan import Plan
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
# Another tolerance is planned for if it promises less than this share of the error.
_WORTH = 0.85


def least_error(planner: Callable[[Goal], Plan], goal: Goal, spins: int, shots: int) -> Plan:
    """The plan for the goal's target and these shots. The goal has the finest tolerance."""
    target = goal.settings.target

    def planned(tolerance: float) -> Plan:
        factor = tolerance / TOLERANCES[0]
        settings = replace(goal.settings, tolerance=factor * goal.settings.tolerance)
        return planner(replace(goal, settings=settings, tolerance=factor * goal.tolerance))

    def exponent(plan: Plan) -> float:
        """The Λ of the last circuit."""
        assert target is not None
        circuits = PlainCircuits(QuantumCircuit(spins), plan.schedules[-1:], goal.settings)
        routed = on_target(circuits.built(ancillas_on(target, circuits, spins, False))[0], target)
        return -np.log(expected_signal(routed, target, spins) or 1e-300)

    def total(tolerance: float, exponent: float) -> float:
        parts = tolerance, np.exp(1.5 * min(exponent, 100)) / np.sqrt(shots), exponent**2
        return float(np.linalg.norm(np.multiply(_ERRORS, parts)))

    if not goal.dilated or not states_errors(target):
        return planned(_USUAL)
    plan = planned(first := TOLERANCES[-1] if goal.settings.effort == "quick" else _USUAL)
    known = exponent(plan)
    error = total(min(plan.schedules[-1].known_error, first), known)
    # The gates of second-order steps fall as the root of the tolerance.
    hope, best = min((total(t, known * np.sqrt(first / t)), t) for t in TOLERANCES)
    if best == first or hope > _WORTH * error:
        return plan
    try:
        other = planned(best)
        is_better = total(min(other.schedules[-1].known_error, best), exponent(other)) < error
    except limits.LimitError:
        return plan
    return other if is_better else plan
