"""Planning a closed system of qubits: the cheapest route for each part, at each time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import limits
from ..algebra.pauli import joint_support
from ..device.hardware import Device, device_for
from ..device.routing import dense_overhead, price
from ..problem.hamiltonian import Hamiltonian
from ..schedule.channels import disjoint_parts
from ..schedule.goal import Goal, Route, RouteFinder
from ..schedule.stages import NOTHING, Block, Schedule, in_one_stage, joined
from .exact.blocks import block_route, shannon_route
from .exact.commuting import commuting_route, pulses_route
from .exact.fermions import chain_route
from .exact.wei_norman import angles_route, wei_norman_route
from .fixed import fixed_schedules
from .stepped import stepping_route
from .steps.formulas import WeiNorman

ROUTES: list[RouteFinder] = [
    commuting_route,
    pulses_route,
    block_route,
    chain_route,
    wei_norman_route,
    shannon_route,
    stepping_route,
]
# Parts share the tolerance by their qubits. One or two qubits are exact, and count as only this.
_EXACT_PART = 0.1
_SMALL_PART = 2
# Routing seldom multiplies the gates by more than this.
_WORST_OVERHEAD = 3


def plan_closed(hamiltonian: Hamiltonian, times: np.ndarray, goal: Goal) -> list[Schedule]:
    """A schedule for each of the positive, ascending times, for a traceless Hamiltonian."""
    if not hamiltonian.paulis:
        return [NOTHING] * len(times)
    if goal.settings.formula is not None and not isinstance(goal.settings.formula, WeiNorman):
        return fixed_schedules(hamiltonian, times, goal)
    parts = [hamiltonian.select(p) for p in disjoint_parts([p.qubits for p in hamiltonian.paulis])]
    if goal.observed is not None and len(parts) > 1:
        # A mean does not divide among parts. Small ones are exact anyway, and others go together.
        if all(len(joint_support(part.paulis)) <= _SMALL_PART for part in parts):
            return plan_closed(hamiltonian, times, goal.on_propagator())
        parts = [hamiltonian]
    if goal.settings.formula is None:
        widths = [len(joint_support(part.paulis)) for part in parts]
        weights = np.array([width if width > _SMALL_PART else _EXACT_PART for width in widths])
        routes = [_routes(part, goal) for part in parts]
    else:
        weights, routes = np.ones(len(parts)), [[angles_route(part)] for part in parts]
    shares = goal.tolerance * weights / weights.sum()
    solved = [_cheapest(each, times, share) for each, share in zip(routes, shares, strict=True)]
    return [joined(schedules) for schedules in zip(*solved, strict=True)]


def _routes(part: Hamiltonian, goal: Goal) -> list[Route]:
    """The routes that apply, those that could be cheapest first."""
    routes, device = [], device_for(goal.settings.target, len(joint_support(part.paulis)))
    for find in ROUTES:
        with suppress(limits.LimitError):
            if route := find(part, goal):
                is_exact = find is not stepping_route  # Steps are priced for the device already.
                routes.append(on_device(route, device) if device and is_exact else route)
    return sorted(routes, key=lambda route: route.cost)


def _cheapest(routes: Sequence[Route], times: np.ndarray, tolerance: float) -> list[Schedule]:
    """Solve each route only at the times where it could win.

    A route must also beat what the later ones promise. If they break that promise, it gets a second
    turn without it.
    """
    best: dict[int, Schedule] = {}
    promises = [max(route.cost, route.worst_cost) for route in routes]
    turns = [(route, min(promises[k + 1 :], default=math.inf)) for k, route in enumerate(routes)]
    turns += [(route, math.inf) for route, promised in turns if promised < math.inf]
    failures = []
    for turn, (route, promised) in enumerate(turns):
        costs = np.array([best[k].cost if k in best else math.inf for k in range(len(times))])
        ceilings = np.minimum(costs, promised)
        open_times = np.isinf(costs) if turn >= len(routes) else costs > route.cost
        if not len(where := np.flatnonzero(open_times)):
            continue
        try:
            solved = route.solve(times[where], tolerance, ceilings[where])
        except limits.LimitError as error:
            failures.append(error)
            continue
        for index, schedule in zip(where.tolist(), solved, strict=True):
            if schedule is not None and schedule.cost < costs[index]:
                best[index] = schedule
    if len(best) < len(times):
        raise failures[0]
    return [best[index] for index in range(len(times))]


def on_device(route: Route, device: Device) -> Route:
    """The route with its bounds, ceilings and prices in the device's native gates."""
    # A fractional gate does the work of two CX at most.
    saving = 1 if device.entangler.fractional is None else 2

    def solve(times: np.ndarray, tolerance: float, ceilings: np.ndarray) -> list[Schedule | None]:
        solved = route.solve(times, tolerance, saving * ceilings)
        return [each and replace(each, price=_native_price(each, device)) for each in solved]

    worst = max(route.cost, route.worst_cost) * (1 if device.is_complete else _WORST_OVERHEAD)
    return Route(route.cost / saving, solve, worst)


def _native_price(schedule: Schedule, device: Device) -> float:
    if blocks := [stage for stage in schedule.stages if isinstance(stage, Block)]:
        return schedule.cost * dense_overhead(len(blocks[0].spins), device)
    rotations = in_one_stage(schedule.stages)
    return price(rotations.paulis, rotations.angles, device)
