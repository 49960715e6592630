"""Planning the way to a steady state: how long it takes, and the fewest steps that arrive.

Dissipation forgets early errors, so only the last steps need to be short.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...problem.checked import Problem
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import OpenSystem
from ...schedule.gate_count import cx_count
from ...schedule.goal import Goal
from ...schedule.stages import NOTHING, Schedule
from ...simulation.follow import after
from ...simulation.transfer import density_matrices, pauli_coefficients
from ...simulation.work import OutOfWorkError, Work
from ..open_systems import whole_channel
from ..plan import Plan, plan
from ..steps.slicing import DILATION_CX, Slicer
from .relaxation import Relaxation, relaxation
from .repeated import RepeatedSteps, Run
from .settling import initial_state, settled

# The share of the tolerance for stopping at a finite time. Where a longer time takes no further
# gates, it is the smaller one.
_STEPPED_SHARE = 0.35
_FREE_SHARE = 0.05
# The search for a step ends once the error is above this share of the tolerance, or after so many
# trials that have passed.
_CLOSE = 0.9
_PASSES = 3

Distance = Callable[[np.ndarray], float]


@dataclass(frozen=True, eq=False)
class SteadyPlan(Plan):
    """A plan, and the time that it takes."""

    duration: float = 0.0


def plan_steady(problem: Problem, goal: Goal) -> SteadyPlan:
    """The plan of a problem that ``settles``."""
    system = None
    if isinstance(problem.hamiltonian, Hamiltonian):
        system = OpenSystem.of(problem.hamiltonian.traceless(), problem.jumps)
    widest = max((len(part.spins) for part in system.parts()), default=0) if system else 0
    if not goal.dilated:
        limits.require(
            widest,
            limits.CHANNEL_QUBITS,
            "Kickback reaches a steady state through one dense channel; this has {} qubits",
            "Use fewer.",
            limits.ReadoutLimitError,
        )
    is_stepped = goal.dilated and widest > 1
    # Other output times, or the user's own formula, ask for an accurate way there.
    hurries = is_stepped and goal.settings.formula is None and len(problem.times) == 2
    work, way = Work(limits.STEADY_WORK), relaxation(problem, _FREE_SHARE * goal.tolerance)
    if way is None:
        if system is None:
            raise limits.LimitError(
                f"A steady state of {problem.basis.dim:,} levels is too large to find in this "
                "basis. Give aux_operators, and leave the estimator and the basis out."
            )
        share = goal if hurries else replace(goal, tolerance=goal.tolerance / 2)
        try:
            runs, left = settled(problem, system, share, work)
        except OutOfWorkError as error:
            raise limits.LimitError(
                f"Following this state until it is steady to within {goal.tolerance:.1e} takes "
                f"more than the limit of {work.allowed:.1e} operations. Raise the tolerance, or "
                "give a finite time."
            ) from error
        if hurries:
            return _stepped(system, goal, runs, left, measured=False)
        return _accurate(problem, goal, _duration(runs), left, measured=False)
    distance = _distance_from(way.state(-1), goal)
    allowed = (_STEPPED_SHARE if is_stepped else _FREE_SHARE) * goal.tolerance
    duration, left, start = _arrival(way, distance, allowed)
    if hurries and duration:
        assert system is not None
        eightfold = duration * math.log(8) / math.log(start / allowed)
        if found := _fewest_steps(problem, system, goal, duration, eightfold, distance, work):
            return _stepped(system, goal, *found, measured=True)
        hamiltonian = replace(system.hamiltonian, drive=system.hamiltonian.drive.scaled(duration))
        whole = replace(system, hamiltonian=hamiltonian, rates=system.rates.scaled(duration))
        (channel,) = whole_channel(whole, np.ones(1), goal.tolerance - left)
        channel = replace(channel, error=channel.known_error + left)
        return SteadyPlan([NOTHING, channel], duration=duration)
    return _accurate(problem, goal, duration, left, measured=True)


def _distance_from(limit: np.ndarray, goal: Goal) -> Distance:
    """The largest error of a mean: of the observed strings, or of any operator of norm 1."""
    if goal.observed is None or not goal.observed.strings:
        return lambda matrix: float(np.abs(np.linalg.eigvalsh(matrix - limit)).sum())
    places = [pauli.position for pauli in goal.observed.strings]
    return lambda matrix: float(np.abs(pauli_coefficients((matrix - limit)[None])[places]).max())


def _arrival(way: Relaxation, distance: Distance, allowed: float) -> tuple[float, float, float]:
    """The time from which the state stays near its limit, its distance then, and the largest."""
    distances = np.array([distance(way.state(index)) for index in range(len(way.times))])
    later = np.maximum.accumulate(distances[::-1])[::-1]
    first = int(np.argmax(later <= allowed))
    return float(way.times[first]), float(later[first]), float(later[0])


def _accurate(
    problem: Problem, goal: Goal, duration: float, left: float, measured: bool
) -> SteadyPlan:
    """The ordinary plan, whose last error includes what is ``left`` of the way."""
    problem = problem.lasting(duration)
    found = plan(problem, problem.fractions, replace(goal, tolerance=goal.tolerance - left))
    *earlier, last = found.schedules
    last = replace(last, error=last.known_error + left, measured=last.measured and measured)
    return SteadyPlan([*earlier, last], duration=duration)


def _stepped(
    system: OpenSystem, goal: Goal, runs: list[Run], error: float, measured: bool
) -> SteadyPlan:
    count = sum(run.number for run in runs)
    _require_steps(count, system, goal)
    stages = RepeatedSteps(system, goal).stages(runs)
    schedule = Schedule(stages, "steps to the steady state", count, error, measured=measured)
    return SteadyPlan([NOTHING, schedule], duration=_duration(runs))


def _duration(runs: list[Run]) -> float:
    return sum(step * count for step, count in runs)


def _require_steps(count: int, system: OpenSystem, goal: Goal) -> None:
    limits.require(
        count * (len(system.hamiltonian.paulis) + len(system.jumps)),
        limits.ROTATIONS,
        f"Reaching the steady state to within {goal.tolerance:.1e} takes about {{}} rotations",
        "Raise the tolerance, or remove the fastest frequency, say by a rotating frame.",
    )


def _fewest_steps(
    problem: Problem,
    system: OpenSystem,
    goal: Goal,
    duration: float,
    eightfold: float,
    distance: Distance,
    work: Work,
) -> tuple[list[Run], float] | None:
    """Runs that end near the limit and their error, unless one dense channel is cheaper.

    A step's error is cubic, so it may double for each time in which errors shrink eightfold. A
    state that remembers its start forgets no error, and there even steps win.
    """
    steps = RepeatedSteps(system, goal)
    start = initial_state(problem, work)
    price = cx_count(system.hamiltonian.paulis) + Slicer(system, goal.tolerance, dilated=True).cost
    most, best = DILATION_CX.get(len(system.spins), math.inf) / max(price, 1), None
    for halving in (eightfold, duration):
        last, passes = steps.longest, 0
        if best is not None:
            last = duration / (0.95 * most)
        while (
            count := sum(r.number for r in _runs(duration, halving, last, steps.longest))
        ) < most:
            _require_steps(count, system, goal)
            runs = _runs(duration, halving, last, steps.longest)
            error = distance(density_matrices(after(start, steps.stages(runs)).vectors)[0])
            if error <= goal.tolerance:
                most, best, passes = count, (runs, error), passes + 1
                if error > _CLOSE * goal.tolerance or passes == _PASSES:
                    break
            # The error is quadratic in the step. Aiming a little low makes the search end.
            factor = math.sqrt(0.95 * goal.tolerance / max(error, goal.tolerance / 4))
            last *= max(factor, 0.25) if factor > 1 else min(max(factor, 0.25), 0.95)
    return best


def _runs(duration: float, halving: float, last: float, longest: float) -> list[Run]:
    """Steps that halve after each stretch of ``halving``, down to ``last``, over the duration."""
    runs, step = [], min(last, longest)
    while duration > 0:
        is_first = duration < 1.5 * halving or 2 * step > longest
        count = math.ceil((duration if is_first else halving) / step)
        runs.append(Run(step, count))
        duration, step = duration - count * step, 2 * step
    return runs[::-1]
