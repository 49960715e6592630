"""Planning an open system of qubits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import limits
from ..algebra.pauli import joint_support
from ..problem.settings import Settings
from ..schedule.channels import OpenSystem
from ..schedule.flow import Flow, exact_accuracy, within
from ..schedule.grouping import disjoint_parts
from ..schedule.stages import Map, Schedule, joined
from ..stepping.adaptive import Stepper
from ..stepping.errors import estimate
from ..stepping.fixed import even_grid, rule_maker
from ..stepping.formulas import WeiNorman, describe
from ..stepping.rules import steps_before
from ..stepping.slicing import Room, Slicer
from .closed import plan_closed

_WHOLE_QUBITS = limits.CHANNEL_QUBITS


def plan_open(
    system: OpenSystem,
    times: np.ndarray,
    settings: Settings,
    room: Room,
) -> list[Schedule]:
    """A schedule for each of the positive, ascending times."""
    formula, tolerance = settings.formula, settings.tolerance
    if isinstance(formula, WeiNorman):
        raise ValueError(
            "WeiNorman() gives the angles of a closed system, but this problem has jump "
            "operators. Leave product_formula=None."
        )
    if formula is not None:
        room(0)
        return _fixed(system, times, settings)
    count = len(system.hamiltonian.paulis)
    parts = disjoint_parts([p.qubits for p in system.hamiltonian.paulis] + system.supports)
    if sum(max(members) >= count for members in parts) > 1:
        room(0)
    solved = []
    for members in parts:
        part = system.select(
            [k for k in members if k < count], [k - count for k in members if k >= count]
        )
        spins = joint_support([*part.hamiltonian.paulis, *(p for jump in part.jumps for p in jump)])
        # Embeddings amplify the errors of the other parts no more than the channels do.
        share = tolerance / len(parts)
        if not part.jumps:
            solved.append(plan_closed(part.hamiltonian, times, Settings(share)))
        elif len(spins) <= _WHOLE_QUBITS:
            # The norm of a product is at most the product of the norms: one embedding loses least.
            solved.append(
                whole_channels(part.flow(spins, exact_accuracy(share)), times, share, spins)
            )
        else:
            solved.append(_sliced(part, times, share, room))
    return [joined(schedules) for schedules in zip(*solved, strict=True)]


def whole_channels(
    flow: Flow,
    times: np.ndarray,
    tolerance: float,
    spins: tuple[int, ...] = (),
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> list[Schedule]:
    """The whole propagator to each time, as one map."""
    error = within(flow.error(times[-1]), tolerance)
    return [Schedule((Map(convert(m), spins),), "channel", 1, error) for m in flow.at(times)]


def _sliced(system: OpenSystem, times: np.ndarray, tolerance: float, room: Room) -> list[Schedule]:
    # The slices are of second order and dearer than the steps, so they get most of the tolerance.
    slicer = Slicer(system, 0.7 * tolerance)
    slices, errors = slicer.choose(times, room)
    counts = steps_before(slices, times)
    errors, rule, grid = np.cumsum(errors)[counts], None, slices
    if system.hamiltonian.paulis:
        # An error in U appears twice in UρU†.
        steps = Stepper(system.hamiltonian, 0.15 * tolerance, None).choose(times, cuts=slices)
        assert steps is not None
        errors, rule, grid = errors + 2 * steps.errors, steps.candidate.rule, steps.grid
    stages = slicer.stages(slices, times, rule, grid)
    return [
        Schedule(stage, "local channels", int(count) + 1, float(error))
        for stage, count, error in zip(stages, counts, errors, strict=True)
    ]


def _fixed(system: OpenSystem, times: np.ndarray, settings: Settings) -> list[Schedule]:
    hamiltonian, maker, grid = system.hamiltonian, rule_maker(settings.formula), even_grid(settings)
    rule = maker(hamiltonian) if hamiltonian.paulis else None
    stages = Slicer(system, settings.tolerance).stages(grid, times, rule, grid)
    schedules = []
    for stage, count, time in zip(stages, steps_before(grid, times), times, strict=True):
        closed = partial(estimate, hamiltonian, maker, grid, time) if rule else float
        slices = np.append(grid[: count + 1], time)
        error = partial(fixed_error, system, settings.tolerance, slices, closed)
        schedules.append(Schedule(stage, describe(settings.formula), int(count) + 1, error))
    return schedules


def fixed_error(
    system: OpenSystem, tolerance: float, slices: np.ndarray, closed: Callable[[], float]
) -> float:
    """The error of the user's own steps: that of the splitting, and that of U on both sides."""
    return float(Slicer(system, tolerance).errors(slices).sum()) + 2 * closed()
