"""Planning a closed system of qubits: the cheapest route for each part, at each time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from qiskit.synthesis import ProductFormula

from .. import limits
from ..algebra.pauli import commuting_prefix, joint_support
from ..problem.hamiltonian import Hamiltonian
from .adaptive import Stepper
from .blocks import block_route
from .errors import estimate
from .fermions import chain_route
from .formulas import DifferentialSteps, Formula, WeiNorman, describe
from .layers import blocks_of, disjoint_parts
from .rules import RuleMaker, differential, splitting, suzuki_sweeps
from .schedule import NOTHING, Route, Schedule, joined
from .sequences import expanded_steps, is_sweeping, require_sweeping
from .wei_norman import commuting_route, wei_norman_route


def plan_closed(
    hamiltonian: Hamiltonian,
    times: np.ndarray,
    tolerance: float,
    formula: Formula = None,
    num_timesteps: int = 1,
    merge: bool = True,
) -> list[Schedule]:
    """A schedule for each of the positive, ascending times, for a traceless Hamiltonian."""
    if not hamiltonian.paulis:
        return [NOTHING] * len(times)
    if isinstance(formula, ProductFormula) and not is_sweeping(formula):
        grid = np.linspace(0, 1, num_timesteps + 1)
        stages = expanded_steps(hamiltonian, formula, grid, times)
        return [Schedule(s, type(formula).__name__, len(s), math.nan) for s in stages]
    if formula is not None and not isinstance(formula, WeiNorman):
        hamiltonian, maker, grid = fixed_steps(hamiltonian, formula, num_timesteps)
        stages = maker(hamiltonian).stages(grid, times, merge)
        return [
            Schedule(s, describe(formula), len(s), partial(estimate, hamiltonian, maker, grid, t))
            for s, t in zip(stages, times, strict=True)
        ]
    parts = [hamiltonian.select(p) for p in disjoint_parts([p.qubits for p in hamiltonian.paulis])]
    if formula is None:
        # Parts of one or two qubits are exact, and need next to none of the tolerance.
        weights = np.array([len(joint_support(part.paulis)) for part in parts], dtype=float)
        weights[weights <= 2] = 0.1
        shares = tolerance * weights / weights.sum()
        solved = [_cheapest(p, times, share, merge) for p, share in zip(parts, shares, strict=True)]
    else:
        routes, ceilings = list(map(wei_norman_route, parts)), np.full(len(times), math.inf)
        solved = [
            [s for s in r.solve(times, tolerance / len(parts), ceilings) if s] for r in routes
        ]
    return [joined(schedules) for schedules in zip(*solved, strict=True)]


def fixed_steps(
    hamiltonian: Hamiltonian, formula: Formula, num_timesteps: int
) -> tuple[Hamiltonian, RuleMaker, np.ndarray]:
    """The Hamiltonian in the order that a stepping formula wants, its rule, and its grid."""
    assert formula is not None and not isinstance(formula, WeiNorman)
    grid = even_grid(formula, num_timesteps)
    if isinstance(formula, DifferentialSteps):
        return hamiltonian, partial(differential, formula.order), grid
    require_sweeping(formula)
    return hamiltonian, partial(splitting, suzuki_sweeps(formula.order), formula.order), grid


def even_grid(formula: Formula, num_timesteps: int) -> np.ndarray:
    """The steps that a stepping formula takes."""
    steps = num_timesteps * getattr(formula, "reps", 1)
    limits.require(steps, limits.ROTATIONS, "The formula takes {} steps", "Take fewer.")
    return np.linspace(0, 1, steps + 1)


def _exact_routes(part: Hamiltonian) -> list[Route]:
    """The exact routes that apply, cheapest first."""
    finders: list[Callable[[Hamiltonian], Route | None]] = [block_route, chain_route]
    routes = []
    if commuting_prefix(part.paulis) == len(part.paulis):
        routes.append(commuting_route(part.select([k for b in blocks_of(part.paulis) for k in b])))
    elif len(joint_support(part.paulis)) > 2:
        finders.append(wei_norman_route)
    for find in finders:
        try:
            routes += filter(None, [find(part)])
        except limits.LimitError:
            continue
    return sorted(routes, key=lambda route: route.cost)


def _cheapest(
    part: Hamiltonian, times: np.ndarray, tolerance: float, merge: bool
) -> list[Schedule]:
    routes = _exact_routes(part)
    best: list[Schedule | None] = [None] * len(times)
    costs = np.full(len(times), math.inf)

    def step(where: np.ndarray, budget: float) -> None:
        stepped = Stepper(part, tolerance).schedules(times[where], budget, merge)
        for index, found in zip(where, stepped, strict=True):
            if found is not None:
                best[index], costs[index] = found

    budget = min((max(route.cost, route.worst_cost) for route in routes), default=math.inf)
    if budget > 2 and commuting_prefix(part.paulis) < len(part.paulis):
        step(np.arange(len(times)), budget)
    failure = None
    for route in routes:
        where = np.flatnonzero(costs > route.cost)
        try:
            solved = route.solve(times[where], tolerance, costs[where]) if len(where) else []
        except limits.LimitError as error:
            failure = failure or error
            continue
        for index, schedule in zip(where, solved, strict=True):
            if schedule is not None and schedule.cost < costs[index]:
                best[index], costs[index] = schedule, schedule.cost
    if np.isinf(costs).any():
        try:
            step(np.flatnonzero(np.isinf(costs)), math.inf)
        except limits.LimitError as error:
            raise (failure or error) from None
    return [schedule for schedule in best if schedule is not None]
