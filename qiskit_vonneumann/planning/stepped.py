"""Steps of a product formula, as a route for a closed system."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..algebra.pauli import commuting_prefix
from ..problem.hamiltonian import Hamiltonian
from ..schedule.channels import OpenSystem
from ..schedule.goal import Goal, Route
from ..schedule.stages import Schedule
from .checks.propagator import fits
from .fits.fitted_state import StateFitter
from .fits.fitted_steps import Fitter
from .pruning import pruned, without_negligible
from .search import Search

# Two terms that do not commute take at least one coupling, or they would be a block with no gate.
_FEWEST_GATES = 1
# Output times within this factor share a grid. Earlier ones get their own, which spends the whole
# tolerance on them.
_BAND = 3
# Before any check, the smallest terms go while their angles add up to a share of the tolerance. Up
# to this width the share is the smaller one, since a bolder cut can be checked afterwards.
_PRUNED_QUBITS = 12
_BLIND_SHARES = (0.01, 0.3)


def stepping_route(hamiltonian: Hamiltonian, goal: Goal) -> Route | None:
    """The route that serves any Hamiltonian, at a price that grows with the time."""
    if commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis):
        return None
    solve = _solve if goal.settings.effort == "quick" else _solve_thoroughly
    return Route(_FEWEST_GATES, partial(solve, hamiltonian, goal), math.inf)


def _solve_thoroughly(
    hamiltonian: Hamiltonian, goal: Goal, times: np.ndarray, tolerance: float, ceilings: np.ndarray
) -> list[Schedule | None]:
    """Start from the quick search's schedules, so that more effort never takes more gates."""
    quick: list[Schedule | None] = [None] * len(times)
    with suppress(limits.LimitError):
        quick = _solve(hamiltonian, goal.quick(), times, tolerance, ceilings)
    ceilings = np.minimum(ceilings, [schedule.cost if schedule else math.inf for schedule in quick])
    better = _solve(hamiltonian, goal, times, tolerance, ceilings)
    pairs = zip(quick, better, strict=True)
    return [min(filter(None, pair), key=lambda each: each.cost, default=None) for pair in pairs]


def _solve(
    hamiltonian: Hamiltonian, goal: Goal, times: np.ndarray, tolerance: float, ceilings: np.ndarray
) -> list[Schedule | None]:
    """Work back from the last time, one band of times after another."""
    dropped, merge = 0.0, not goal.settings.barriers
    if goal.observed is None:
        share = _BLIND_SHARES[not fits(hamiltonian.paulis, _PRUNED_QUBITS)]
        hamiltonian, dropped = without_negligible(hamiltonian, share * tolerance)
    search = Search(OpenSystem.closed(hamiltonian), replace(goal, tolerance=tolerance - dropped))
    schedules: list[Schedule | None] = [None] * len(times)
    end = len(times)
    while end:
        band = slice(np.searchsorted(times, times[end - 1] / _BAND), end)
        if (found := search.cheapest(times[band], ceilings[band].max())) is None:
            # Steps cost in proportion to the time, so only a ceiling that falls less can be beaten.
            paces = ceilings[:end] / times[:end]
            end = int(np.flatnonzero(paces > math.sqrt(_BAND) * paces[-1]).max(initial=-1)) + 1
            continue
        schedules[band] = pruned(search, found).schedules(times[band], merge, dropped)
        end = band.start
    if goal.settings.effort == "thorough" and merge:
        fitter = Fitter(search) if goal.observed is None else StateFitter(search)
        # A fit serves one time. The latest have the most gates, so they come first.
        for index, schedule in reversed(list(enumerate(schedules))):
            ceiling = min(ceilings[index], schedule.cost if schedule else math.inf)
            if (found := fitter.cheaper(times[index], ceiling)) and found.steps.cost < ceiling:
                (schedules[index],) = found.schedules(times[[index]], merge, dropped)
    return schedules
