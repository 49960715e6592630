"""Planning an open system of qubits: exactly where that is cheap, and otherwise in slices."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .. import limits
from ..algebra.closure import anticommutation
from ..problem.drive import OFF_SHARE, Drive
from ..problem.envelope import NARROW
from ..problem.hamiltonian import Hamiltonian
from ..schedule.channels import OpenSystem
from ..schedule.flow import exact_accuracy, within
from ..schedule.goal import Goal
from ..schedule.stages import NOTHING, Map, Schedule, joined
from .closed import plan_closed
from .fixed import fixed_slices
from .stepped import stepped_schedules
from .steps.formulas import WeiNorman
from .steps.slicing import DILATION_CX, Slicer

_WHOLE_QUBITS = limits.CHANNEL_QUBITS
# A sequence of more pulses than this is sliced like any other drive.
_MOST_PULSES = 256


def plan_open(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule]:
    """A schedule for each of the positive, ascending times."""
    if isinstance(goal.settings.formula, WeiNorman):
        raise ValueError(
            "WeiNorman() gives the angles of a closed system, but this problem has jump "
            "operators. Leave product_formula=None."
        )
    if goal.settings.formula is not None:
        goal.room(0)
        return fixed_slices(system, times, goal)
    parts = system.parts()
    if sum(bool(part.jumps) for part in parts) > 1:
        goal.room(0)
    if goal.observed is not None and len(parts) > 1:
        # A mean does not divide among parts. Single spins are exact anyway; others go together.
        if any(len(part.spins) > 1 for part in parts):
            parts = [system]
        else:
            goal = goal.on_propagator()
    # Embeddings amplify the errors of the other parts no more than the channels do.
    share = replace(goal, tolerance=goal.tolerance / len(parts))
    solved = [_part(part, times, share) for part in parts]
    return [joined(schedules) for schedules in zip(*solved, strict=True)]


def _part(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule]:
    if not system.jumps:
        return plan_closed(system.hamiltonian, times, goal)
    width = len(system.spins)
    if not goal.dilated:
        # The norm of a product is at most the product of the norms: one embedding loses least.
        if width <= _WHOLE_QUBITS:
            return whole_channel(system, times, goal.tolerance)
        return _sliced(system, times, goal)
    slicer, budget = Slicer(system, goal.tolerance, dilated=True), DILATION_CX.get(width, math.inf)
    # Where a jump is wide enough for collisions, its exact channel is the last resort.
    if not slicer.collided and (exact := _without_slices(system, times, goal.on_propagator())):
        return exact
    try:
        if slicer.cost < budget:
            return _sliced(system, times, goal, budget)
    except limits.LimitError:
        if slicer.collided and (exact := _without_slices(system, times, goal.on_propagator())):
            return exact
        if budget == math.inf:
            raise
    return whole_channel(system, times, goal.on_propagator().tolerance)


def _sliced(
    system: OpenSystem, times: np.ndarray, goal: Goal, budget: float = math.inf
) -> list[Schedule]:
    """Slices that take fewer CX gates than the budget, or a ``LimitError``."""
    found = stepped_schedules(system, goal, times, np.full(len(times), budget))
    if not all(found):
        raise limits.LimitError
    return list(filter(None, found))


def whole_channel(system: OpenSystem, times: np.ndarray, tolerance: float) -> list[Schedule]:
    """The whole propagator of a few spins to each time, as one map."""
    flow = system.flow(system.spins, exact_accuracy(tolerance))
    error = within(flow.error(times[-1]), tolerance)
    return [Schedule((Map(m, system.spins),), "channel", 1, error, 0) for m in flow.at(times)]


def _without_slices(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule] | None:
    """Schedules with no splitting error, if the system allows them, as it is or pulse by pulse."""
    if _is_exact(system):
        return _solved(system, times, goal)
    pulses = _pulses(system, times[-1])
    if pulses is None or not all(_is_exact(pulse) for _, _, pulse in pulses):
        return None
    share = replace(goal, tolerance=goal.tolerance / len(pulses))
    schedules, past = [], NOTHING
    for start, end, pulse in pulses:
        inside = times[(times > start) & (times <= end)]
        distinct, places = np.unique(np.append(inside, end) - start, return_inverse=True)
        found = _solved(pulse, distinct, share)
        *ending, past = (_after(past, found[place]) for place in places)
        schedules += ending
    return schedules


def _after(past: Schedule, schedule: Schedule) -> Schedule:
    return replace(joined([past, schedule]), method="pulses", steps=past.steps + 1)


def _is_exact(system: OpenSystem) -> bool:
    """Whether each part is one spin, or has jumps that commute with all else in it."""
    return all(len(part.spins) == 1 or _commutes(part) for part in system.parts())


def _commutes(system: OpenSystem) -> bool:
    if not system.jumps:
        return True
    terms, strings = system.hamiltonian.paulis, [p for jump in system.jumps for p in jump]
    if terms and anticommutation([*terms, *strings])[: len(terms), len(terms) :].nnz:
        return False
    slicer = Slicer(system, 1.0, True, limits.DILATED_QUBITS)
    return slicer.commutes and not slicer.collided


def _solved(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule]:
    parts = system.parts()
    closed = replace(goal, tolerance=goal.tolerance / (2 * len(parts) or 1))
    solved = [[NOTHING] * len(times)]
    for part in parts:
        if not _commutes(part):
            solved.append(whole_channel(part, times, closed.tolerance))
            continue
        if part.jumps:  # They come first, where a light cone has already spread past them.
            slicer = Slicer(part, closed.tolerance, True, limits.DILATED_QUBITS)
            paths = slicer.channels(0 * times, times)
            solved.append([Schedule(path, "channel", 1, 0.0, 0) for path in paths])
        if part.hamiltonian.paulis:
            solved.append([s.on_both_sides() for s in plan_closed(part.hamiltonian, times, closed)])
    return [joined(schedules) for schedules in zip(*solved, strict=True)]


def _pulses(system: OpenSystem, end: float) -> list[tuple[float, float, OpenSystem]] | None:
    """The stretches between jumps, each with a constant system, if nothing else ever changes."""
    drive = system.hamiltonian.drive.stacked(system.rates)
    if not 2 < len(drive.nodes(end)) <= _MOST_PULSES:
        return None
    nodes, switches = drive.pulses(end)
    levels = drive.values((nodes[1:] + nodes[:-1]) / 2)
    noise = OFF_SHARE * np.abs(drive.weights).max(axis=1)
    wide = np.diff(drive.edges) > NARROW
    looks = np.linspace(drive.edges[:-1][wide], drive.edges[1:][wide], 5)[1:-1].ravel()
    looks = looks[looks < end]
    if (np.abs(drive.values(looks) - levels[np.searchsorted(nodes, looks) - 1]) > noise).any():
        return None
    count, pulses = len(system.hamiltonian.paulis), []
    for (start, stop), level, is_on in zip(pairwise(nodes), levels, switches, strict=True):
        hamiltonian = Hamiltonian(system.hamiltonian.paulis, Drive(level[:count, None]))
        constant = replace(system, hamiltonian=hamiltonian, rates=Drive(level[count:, None]))
        terms, jumps = map(np.flatnonzero, np.split(is_on, [count]))
        pulses.append((start, stop, constant.select(terms.tolist(), jumps.tolist())))
    return pulses
