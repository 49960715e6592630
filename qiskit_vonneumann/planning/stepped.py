"""Steps of a product formula, as a route for a closed system.

Some of the tolerance may be spent on leaving out the smallest couplings.
"""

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
from .search import Found, Search
from .steps.candidates import Candidate, StepOptions
from .steps.rules import following
from .steps.techniques import offers

# Output times within this factor share a grid. Earlier ones get their own, which spends the whole
# tolerance on them.
_BAND = 3
# Before any check, the smallest terms go while their angles add up to a share of the tolerance. Up
# to this width the share is the smaller one, since a bolder cut can be checked afterwards.
_PRUNED_QUBITS = 12
_BLIND_SHARES = (0.01, 0.3)
# A cut is not worth its share unless it takes this part of the couplings.
_WORTHWHILE = 0.05
_BISECTIONS = 5
# Fewer terms get another network, and so another error. If that fails, smaller cuts are tried.
_RETREATS = (1.0, 0.85, 0.6)


def stepping_route(hamiltonian: Hamiltonian, goal: Goal) -> Route | None:
    """The route that serves any Hamiltonian, at a price that grows with the time."""
    if commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis):
        return None
    solve = _solve if goal.settings.effort == "quick" else _solve_thoroughly
    # Terms that do not commute take at least one gate, or they would be a block with none.
    return Route(1, partial(solve, hamiltonian, goal), math.inf)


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
        hamiltonian, dropped = _without_negligible(hamiltonian, share * tolerance)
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
        if goal.observed is None and found.check.measures:
            with suppress(limits.LimitError):
                found = _pruned(hamiltonian, search.goal.tolerance, found)
        schedules[band] = found.schedules(times[band], merge, dropped)
        end = band.start
    if goal.settings.effort == "thorough" and merge:
        fitter = Fitter(search) if goal.observed is None else StateFitter(search)
        # A fit serves one time. The latest have the most gates, so they come first.
        for index, schedule in reversed(list(enumerate(schedules))):
            ceiling = min(ceilings[index], schedule.cost if schedule else math.inf)
            if (found := fitter.cheaper(times[index], ceiling)) and found.steps.cost < ceiling:
                (schedules[index],) = found.schedules(times[[index]], merge, dropped)
    return schedules


def _smallest_first(hamiltonian: Hamiltonian) -> tuple[np.ndarray, np.ndarray]:
    """The couplings, by their whole angle, and those angles. One-qubit terms cost nothing."""
    areas = hamiltonian.drive.whole_angles
    couplings = np.flatnonzero([len(pauli.qubits) > 1 for pauli in hamiltonian.paulis])
    order = couplings[np.argsort(areas[couplings], kind="stable")]
    return order, areas[order]


def _without(hamiltonian: Hamiltonian, terms: np.ndarray) -> Hamiltonian:
    return hamiltonian.select(np.delete(np.arange(len(hamiltonian.paulis)), terms))


def _without_negligible(hamiltonian: Hamiltonian, allowance: float) -> tuple[Hamiltonian, float]:
    """The Hamiltonian less its smallest couplings, and their angles, which bound the error."""
    order, areas = _smallest_first(hamiltonian)
    count = int(np.sum(np.cumsum(areas) <= allowance))
    if count <= _WORTHWHILE * len(order):
        return hamiltonian, 0.0
    return _without(hamiltonian, order[:count]), float(areas[:count].sum())


def _pruned(hamiltonian: Hamiltonian, tolerance: float, found: Found) -> Found:
    """The same steps with as few terms as a check of the whole propagator allows."""
    (order, areas), original = _smallest_first(hamiltonian), found.steps.candidate
    count, too_many = 0, min(int(np.sum(areas < tolerance)) + 1, len(order))
    if too_many - 1 <= _WORTHWHILE * len(order):
        return found

    def checked(candidate: Candidate, kept: Hamiltonian) -> Found | None:
        maker = partial(following, kept.paulis, candidate.maker)
        steps = replace(found.steps, candidate=replace(candidate, maker=maker))
        verdict = found.check.verdict(steps)
        return Found(steps, verdict, found.check) if verdict.errors.max() <= tolerance else None

    for _ in range(_BISECTIONS):
        middle = (count + too_many) // 2
        if checked(original, _without(hamiltonian, order[:middle])):
            count = middle
        else:
            too_many = middle
    for share in _RETREATS if count else ():
        kept = _without(hamiltonian, order[: math.ceil(share * count)])
        others = offers(kept, StepOptions(tolerance, device=original.device), [original.name])
        if (candidate := next((c for c in others if c.sweeps == original.sweeps), None)) is None:
            break
        if smaller := checked(candidate, kept):
            return min(found, smaller, key=lambda each: each.steps.cost)
    return found
