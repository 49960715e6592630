"""The steps of a formula that the user chose."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from qiskit.synthesis import ProductFormula

from .. import limits
from ..problem.checked import Settings
from ..problem.hamiltonian import Hamiltonian
from ..schedule.channels import OpenSystem
from ..schedule.goal import Goal
from ..schedule.stages import Schedule
from ..simulation.work import Work
from .checks.forecast import Forecast, WindowForecast
from .checks.propagator import MATRIX_QUBITS, MatrixCheck, fits, frame_of
from .checks.splitting import SliceErrors
from .steps.candidates import Candidate, Steps
from .steps.formulas import (
    DifferentialSteps,
    describe,
    differential,
    expanded_steps,
    is_sweeping,
    require_sweeping,
)
from .steps.rules import RuleMaker, Sweeps, splitting, steps_before, suzuki_sweeps
from .steps.slicing import Slicer

# The smallest errors that are resolved: on a few qubits, and on more.
_RESOLUTIONS = (1e-8, 1e-6)
_LARGEST_DISTANCE = 2.0


def fixed_schedules(hamiltonian: Hamiltonian, times: np.ndarray, goal: Goal) -> list[Schedule]:
    """A closed system's schedule for each time. Its error is worked out only on demand."""
    formula = goal.settings.formula
    if isinstance(formula, ProductFormula) and not is_sweeping(formula):
        grid = np.linspace(0, 1, goal.settings.num_timesteps + 1)
        stages, name = expanded_steps(hamiltonian, formula, grid, times), type(formula).__name__
        return [Schedule(s, name, len(s), math.nan, measured=False) for s in stages]
    maker, grid = rule_maker(formula), even_grid(goal)
    stages = maker(hamiltonian).stages(grid, times, merge=not goal.settings.barriers)
    errors = (partial(closed_error, hamiltonian, maker, grid, time) for time in times)
    measured = fits(hamiltonian.paulis, MATRIX_QUBITS)
    return [
        Schedule(s, describe(formula), len(s), error, measured=measured)
        for s, error in zip(stages, errors, strict=True)
    ]


def fixed_slices(system: OpenSystem, times: np.ndarray, goal: Goal) -> list[Schedule]:
    """An open system's schedule for each time, with one slice of dissipation for each step."""
    hamiltonian, formula, grid = system.hamiltonian, goal.settings.formula, even_grid(goal)
    maker = rule_maker(formula)
    rule = maker(hamiltonian) if hamiltonian.paulis else None
    paths = Slicer(system, goal.tolerance, goal.dilated, limits.DILATED_QUBITS).stages(
        grid, times, rule, grid
    )
    schedules = []
    for path, count, time in zip(paths, steps_before(grid, times).tolist(), times, strict=True):
        closed = partial(closed_error, hamiltonian, maker, grid, time) if rule else float
        error = partial(open_error, system, np.append(grid[: count + 1], time), closed)
        schedules.append(Schedule(path, describe(formula), count + 1, error, measured=False))
    return schedules


def closed_error(
    hamiltonian: Hamiltonian, maker: RuleMaker, grid: np.ndarray, time: float
) -> float:
    """The error of the propagator at one time: measured on a few qubits, and forecast on more."""
    rule, times = maker(hamiltonian), np.array([time])
    steps = Steps(Candidate("", Sweeps(rule.order, ()), maker, lambda: rule), grid)
    if fits(hamiltonian.paulis, MATRIX_QUBITS):
        frame = frame_of(hamiltonian, MATRIX_QUBITS)
        check = MatrixCheck(hamiltonian, frame, times, _RESOLUTIONS[0], Work(math.inf))
        return float(check.verdict(steps).errors[0])
    goal = Goal(Settings(_RESOLUTIONS[1]), _RESOLUTIONS[1])
    forecast = WindowForecast(Forecast(OpenSystem.closed(hamiltonian), goal), times)
    return min(float(forecast.verdict(steps).errors[0]), _LARGEST_DISTANCE)


def open_error(system: OpenSystem, slices: np.ndarray, closed: Callable[[], float]) -> float:
    """The error of the splitting, and that of the closed steps on both sides of ρ."""
    slicer = Slicer(system, _RESOLUTIONS[0], True, limits.DILATED_QUBITS)
    splitting = SliceErrors(system, _RESOLUTIONS[0], slicer).by_group(slices[:-1], slices[1:])
    return float(splitting.sum()) + 2 * closed()


def rule_maker(formula: DifferentialSteps | ProductFormula) -> RuleMaker:
    """The rule of a stepping formula, for any Hamiltonian."""
    if isinstance(formula, DifferentialSteps):
        return partial(differential, formula.order)
    require_sweeping(formula)
    return partial(splitting, suzuki_sweeps(formula.order), formula.order)


def even_grid(goal: Goal) -> np.ndarray:
    """The ends of the steps that a stepping formula takes."""
    steps = goal.settings.num_timesteps * getattr(goal.settings.formula, "reps", 1)
    limits.require(steps, limits.ROTATIONS, "The formula takes {} steps", "Lower num_timesteps.")
    return np.linspace(0, 1, steps + 1)
