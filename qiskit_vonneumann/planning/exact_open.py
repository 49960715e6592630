"""Open systems that need no slices."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .. import limits
from ..algebra.closure import anticommutation
from ..problem.drive import Drive
from ..problem.hamiltonian import Hamiltonian
from ..schedule.channels import OpenSystem
from ..schedule.flow import exact_accuracy, within
from ..schedule.goal import Goal
from ..schedule.stages import NOTHING, Map, Schedule, joined
from .closed import plan_closed
from .steps.slicing import Slicer

# A sequence of more pulses than this is sliced like any other drive.
_MOST_PULSES = 256
# Pieces narrower than this only locate a jump. Values this close, beside the largest, are equal.
_NARROW = 1e-9
_ROUNDING = 1e-13


def whole_channel(system: OpenSystem, times: np.ndarray, tolerance: float) -> list[Schedule]:
    """The whole propagator of a few spins to each time, as one map."""
    flow = system.flow(system.spins, exact_accuracy(tolerance))
    error = within(flow.error(times[-1]), tolerance)
    return [Schedule((Map(m, system.spins),), "channel", 1, error, 0) for m in flow.at(times)]


def exact_open(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule] | None:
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
    nodes = drive.nodes(end)
    if not 2 < len(nodes) <= _MOST_PULSES:
        return None
    levels = drive.values((nodes[1:] + nodes[:-1]) / 2)
    noise = _ROUNDING * np.abs(drive.weights).max(axis=1)
    wide = np.diff(drive.edges) > _NARROW
    looks = np.linspace(drive.edges[:-1][wide], drive.edges[1:][wide], 5)[1:-1].ravel()
    looks = looks[looks < end]
    if (np.abs(drive.values(looks) - levels[np.searchsorted(nodes, looks) - 1]) > noise).any():
        return None
    count, pulses = len(system.hamiltonian.paulis), []
    for (start, stop), level in zip(pairwise(nodes), levels, strict=True):
        hamiltonian = Hamiltonian(system.hamiltonian.paulis, Drive(level[:count, None]))
        constant = replace(system, hamiltonian=hamiltonian, rates=Drive(level[count:, None]))
        terms, jumps = map(np.flatnonzero, np.split(np.abs(level) > noise, [count]))
        pulses.append((start, stop, constant.select(terms.tolist(), jumps.tolist())))
    return pulses
