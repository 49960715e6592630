"""The search for the shallowest fitted circuit that passes a check.

A fit starts from some sweeps of a formula, and changes their angles to match the true evolution.
That saves about half of the gates. The result is then judged like any other steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ... import limits
from ...schedule.stages import Schedule
from ..checks.check import Check
from ..search import Found, Search
from ..steps.techniques import Sweeper
from .to_propagator import PropagatorFit
from .to_state import StateFit

# How often a fit of one depth may be improved and checked.
_ROUNDS = 5


def with_fits(
    search: Search, times: np.ndarray, schedules: Sequence[Schedule | None], ceilings: np.ndarray
) -> list[Schedule | None]:
    """The schedules, but a fitted one wherever that is cheaper, for as long as the work lasts."""
    best, system, goal = list(schedules), search.system, search.goal
    if not (PropagatorFit if goal.observed is None else StateFit).serves(system, goal):
        return best
    sweeper = Sweeper(system.hamiltonian, search.options)
    with suppress(limits.LimitError):
        fit = (PropagatorFit if goal.observed is None else StateFit)(search, sweeper, times)
        # A fit serves one time. The latest have the most gates, so they come first.
        for index, schedule in reversed(list(enumerate(schedules))):
            ceiling = min(ceilings[index], schedule.cost if schedule else np.inf)
            if (found := _shallowest(fit, index, ceiling)) and found.steps.cost < ceiling:
                (best[index],) = found.schedules(times[[index]], merge=True)
    return best


def _shallowest(fit: PropagatorFit | StateFit, index: int, ceiling: float) -> Found | None:
    """Stride away from the fit's own guess at the depth, and bisect once the answer is enclosed."""
    if not (depths := fit.depths(ceiling)):
        return None
    best, too_few, enough = None, -1, len(depths)
    with suppress(limits.LimitError):
        check, (place, stride) = fit.check(index), fit.guess(index, depths)
        while enough - too_few > 1:
            if found := _passing(fit, index, depths[place], check):
                best, enough = found, place
                place = max(place - stride, (too_few + enough + 1) // 2)
            else:
                too_few = place
                place = min(place + stride, (too_few + enough + 1) // 2)
            stride *= 2
    return best


def _passing(fit: PropagatorFit | StateFit, index: int, depth: int, check: Check) -> Found | None:
    """Improve a circuit of this depth until the check accepts it, or the fit gives up."""
    improved, error = fit.begin(index, depth), 0.0
    for _ in range(_ROUNDS):
        if (steps := improved(error)) is None:
            break
        if (error := (verdict := check.verdict(steps)).errors.max()) <= fit.tolerance:
            fit.passed(index, depth)
            return Found(steps, verdict, check)
    return None
