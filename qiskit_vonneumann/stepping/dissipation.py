"""Planning an open system of qubits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import limits
from ..algebra.pauli import joint_support
from .adaptive import Stepper
from .channels import OpenSystem
from .closed import fixed_steps, plan_closed
from .errors import estimate
from .flow import Flow, exact_accuracy, within
from .formulas import Formula, WeiNorman, describe
from .layers import disjoint_parts
from .rules import steps_before
from .schedule import Map, Schedule, joined
from .slices import Room, Slicer

_WHOLE_QUBITS = limits.CHANNEL_QUBITS


def plan_open(
    system: OpenSystem,
    times: np.ndarray,
    tolerance: float,
    formula: Formula,
    num_timesteps: int,
    room: Room,
) -> list[Schedule]:
    """A schedule for each of the positive, ascending times."""
    if isinstance(formula, WeiNorman):
        raise ValueError(
            "WeiNorman() gives the angles of a closed system, but this problem has jump "
            "operators. Leave product_formula=None."
        )
    if formula is not None:
        room(0)
        return _fixed(system, times, tolerance, formula, num_timesteps)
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
            solved.append(plan_closed(part.hamiltonian, times, share))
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
        steps = Stepper(system.hamiltonian, 0.15 * tolerance).choose(times, nodes=slices)
        assert steps is not None
        errors, rule, grid = errors + 2 * steps.errors, steps.formula.rule, steps.grid
    stages = slicer.stages(slices, times, rule, grid)
    return [
        Schedule(stage, "local channels", int(count) + 1, float(error))
        for stage, count, error in zip(stages, counts, errors, strict=True)
    ]


def _fixed(
    system: OpenSystem, times: np.ndarray, tolerance: float, formula: Formula, num_timesteps: int
) -> list[Schedule]:
    hamiltonian, maker, grid = fixed_steps(system.hamiltonian, formula, num_timesteps)
    slicer = Slicer(system, tolerance)
    stages = slicer.stages(grid, times, maker(hamiltonian) if hamiltonian.paulis else None, grid)
    schedules = []
    for stage, count, time in zip(stages, steps_before(grid, times), times, strict=True):
        closed = partial(estimate, hamiltonian, maker, grid, time) if hamiltonian.paulis else float
        error = partial(_error, slicer, np.append(grid[: count + 1], time), closed)
        schedules.append(Schedule(stage, describe(formula), int(count) + 1, error))
    return schedules


def _error(slicer: Slicer, slices: np.ndarray, closed: Callable[[], float]) -> float:
    return float(slicer.errors(slices).sum()) + 2 * closed()
