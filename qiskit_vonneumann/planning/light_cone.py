"""The part of an evolution that an operator can feel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..algebra.pauli import PauliString
from ..problem.checked import Settings
from ..problem.hamiltonian import Hamiltonian
from ..schedule.goal import Goal
from ..schedule.stages import Block, Rotations, Schedule
from ..simulation.cone import Cone
from ..simulation.graph import in_line as in_line
from .checks.lieb_robinson import felt_terms
from .closed import plan_closed

# The share of the tolerance for the terms that are left out.
_CUT_SHARE = 0.1


def plan_heisenberg(
    hamiltonian: Hamiltonian,
    operator: Mapping[PauliString, float],
    times: np.ndarray,
    settings: Settings,
) -> Iterator[Schedule]:
    """For each ascending time, a schedule that takes a to U†aU, within a relative tolerance."""
    tolerance = settings.tolerance
    felt = felt_terms(hamiltonian, operator, times, _CUT_SHARE * tolerance)
    reached = zip(times, felt, strict=True)
    for terms, group in groupby(reached, key=lambda pair: pair[1]):
        distinct, places = np.unique([time for time, _ in group], return_inverse=True)
        # An error in U appears twice in U†aU.
        goal = Goal(settings, (1 - _CUT_SHARE) * tolerance / 2)
        schedules = plan_closed(hamiltonian.select(terms), distinct, goal)
        yield from (_backwards(schedules[place], operator) for place in places)


def _backwards(schedule: Schedule, operator: Mapping[PauliString, float]) -> Schedule:
    """The schedule undone, without what commutes with all that a has become."""
    felt = map(Cone(operator).felt, reversed(schedule.stages))
    unitaries = (stage for stage in felt if isinstance(stage, Rotations | Block))
    return replace(schedule, stages=tuple(stage.inverse() for stage in unitaries), price=None)
