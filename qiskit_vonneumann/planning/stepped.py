"""Steps of a product formula, with or without dissipation, for each output time.

What the search finds is then made cheaper: by leaving out the smallest couplings, and by fits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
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
from .checks.propagator import QUICK_QUBITS, fits
from .fits.to_propagator import PropagatorFit
from .fits.to_state import StateFit
from .search import Found, Search
from .steps.candidates import Candidate, StepOptions
from .steps.rules import following
from .steps.techniques import offers

# Terms that do not commute take at least one gate, or they would be a block with none.
_FEWEST_GATES = 1
# Output times within this factor share a grid. Earlier ones get their own, which spends the whole
# tolerance on them.
_BAND = 3
# Before any check, the smallest terms go while their angles add up to a share of the tolerance.
# Where a check is quick the share is the smaller one, since a bolder cut can be tried afterwards.
_BLIND_SHARES = (0.01, 0.3)
# A cut is not worth its share unless it takes this part of the couplings.
_WORTHWHILE = 0.05
_BISECTIONS = 5
# Fewer terms get another network, and so another error. If that fails, smaller cuts are tried.
_RETREATS = (1.0, 0.85, 0.6)
# How often a fit of one depth may be improved and checked.
_ROUNDS = 5


def stepping_route(hamiltonian: Hamiltonian, goal: Goal) -> Route | None:
    """The route that serves any Hamiltonian, at a price that grows with the time."""
    if commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis):
        return None
    return Route(_FEWEST_GATES, partial(_solve, hamiltonian, goal), math.inf)


def _solve(
    hamiltonian: Hamiltonian, goal: Goal, times: np.ndarray, tolerance: float, ceilings: np.ndarray
) -> list[Schedule | None]:
    dropped = 0.0
    if goal.observed is None:
        share = _BLIND_SHARES[not fits(hamiltonian.paulis, QUICK_QUBITS)]
        hamiltonian, dropped = _without_negligible(hamiltonian, share * tolerance)
    goal = replace(goal, tolerance=tolerance - dropped)
    found = stepped_schedules(OpenSystem.closed(hamiltonian), goal, times, ceilings)
    return [each and replace(each, error=each.known_error + dropped) for each in found]


def stepped_schedules(
    system: OpenSystem, goal: Goal, times: np.ndarray, ceilings: np.ndarray
) -> list[Schedule | None]:
    """For each time, the cheapest steps under its ceiling of gates, if there are any."""
    search = Search(system, goal)
    if goal.settings.effort == "quick":
        return _searched(search, times, ceilings)
    # Start from the quick search's schedules, so that more effort never takes more gates.
    best: list[Schedule | None] = [None] * len(times)
    is_settled = False
    with suppress(limits.LimitError):
        best = _searched(Search(system, goal.quick()), times, ceilings)
        # Where one state could be followed already, more work would only follow it again.
        is_settled = goal.observed is not None and all(s.measured for s in filter(None, best))
    if not is_settled:
        costs = [schedule.cost if schedule else math.inf for schedule in best]
        pairs = zip(best, _searched(search, times, np.minimum(ceilings, costs)), strict=True)
        best = [min(filter(None, pair), key=lambda s: s.cost, default=None) for pair in pairs]
    return best if goal.settings.barriers else _with_fits(search, times, best, ceilings)


def _searched(search: Search, times: np.ndarray, ceilings: np.ndarray) -> list[Schedule | None]:
    """Work back from the last time, one band of times after another. Slices take only one."""
    system, goal, end = search.system, search.goal, len(times)
    schedules: list[Schedule | None] = [None] * len(times)
    while end:
        band = slice(0 if system.jumps else np.searchsorted(times, times[end - 1] / _BAND), end)
        if found := search.cheapest(times[band], ceilings[band].max()):
            if goal.observed is None and found.check.measures and not system.jumps:
                with suppress(limits.LimitError):
                    found = _pruned(system.hamiltonian, goal.tolerance, found)
            schedules[band] = found.schedules(times[band], merge=not goal.settings.barriers)
        if found or system.jumps:
            end = band.start
        else:
            # Steps cost in proportion to the time, so only a ceiling that falls less can be beaten.
            paces = ceilings[:end] / times[:end]
            end = int(np.flatnonzero(paces > math.sqrt(_BAND) * paces[-1]).max(initial=-1)) + 1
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


def _with_fits(
    search: Search, times: np.ndarray, schedules: Sequence[Schedule | None], ceilings: np.ndarray
) -> list[Schedule | None]:
    """The schedules, but a fitted one wherever that is cheaper, for as long as the work lasts.

    A fit starts from some sweeps of a formula, and changes their angles to match the true
    evolution. That saves about half of the gates. The result is then judged like any other steps.
    """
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
    place = min(int(np.searchsorted(depths, guess)), enough - 1)
    stride = len(depths) if fit.bisects else 1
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
