"""The search for the shallowest fitted circuit that passes a check.

A fit starts from some sweeps of a formula, and changes their angles to match the true evolution.
That saves about half of the gates. The result is then judged like any other steps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ... import limits
from ...schedule.stages import Schedule
from ..search import Found, Search
from .to_propagator import PropagatorFit
from .to_state import StateFit

# How often a fit of one depth may be improved and checked.
_ROUNDS = 5


def with_fits(
    search: Search, times: np.ndarray, schedules: Sequence[Schedule | None], ceilings: np.ndarray
) -> list[Schedule | None]:
    """The schedules, but a fitted one wherever that is cheaper, for as long as the work lasts."""
    best, kind = list(schedules), PropagatorFit if search.goal.observed is None else StateFit
    with suppress(limits.LimitError):
        fit, pace = kind(search, times), None
        # A fit serves one time. The latest have the most gates, so they come first.
        for index, schedule in reversed(list(enumerate(schedules))):
            ceiling = min(ceilings[index], schedule.cost if schedule else np.inf)
            if not (depths := fit.depths(ceiling)):
                continue
            # The depth that is needed grows in proportion to the time.
            guess = round(pace * times[index]) if pace else fit.guess(depths)
            for depth, found in _ever_shallower(fit, index, depths, guess):
                pace = depth / times[index]
                if found.steps.cost < ceiling:
                    (best[index],) = found.schedules(times[[index]], merge=True)
    return best


def _ever_shallower(
    fit: PropagatorFit | StateFit, index: int, depths: list[int], guess: int
) -> Iterator[tuple[int, Found]]:
    """The fits that pass. Stride away from the guess, and bisect once the answer is enclosed."""
    check, too_few, enough = fit.check(index), -1, len(depths)
    place, stride = (
        min(int(np.searchsorted(depths, guess)), enough - 1),
        len(depths) if fit.bisects else 1,
    )
    while enough - too_few > 1:
        improved, error = fit.begin(index, depths[place]), 0.0
        for _ in range(_ROUNDS):
            if (steps := improved(error)) is None:
                break
            if (error := (verdict := check.verdict(steps)).errors.max()) <= fit.tolerance:
                yield depths[place], Found(steps, verdict, check)
                enough = place
                break
        too_few = too_few if enough == place else place
        place = int(np.clip((too_few + enough + 1) // 2, place - stride, place + stride))
        stride *= 2
