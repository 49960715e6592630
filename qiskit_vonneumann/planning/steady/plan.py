"""Planning the way to a steady state: how long it takes, and the steps that arrive."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ... import limits
from ...algebra.matrices import density_matrices, pauli_coefficients, trace_norm
from ...algebra.pauli import PauliString, Term
from ...problem.checked import Problem
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import OpenSystem
from ...schedule.gate_count import cx_count
from ...schedule.goal import Goal
from ...schedule.stages import NOTHING, Schedule
from ...simulation.compiler import Compiler, Frame, Simulated
from ...simulation.dense import Dense
from ...simulation.means import MeanSimulator
from ...simulation.work import OutOfWorkError, Work, request_budget
from ..open_systems import whole_channel
from ..plan import Plan, plan
from ..steps.slicing import DILATION_CX, Slicer
from .relaxation import Relaxation, relaxation
from .repeated import Approach, Arrival, RepeatedSteps, count_of, duration_of, fewest_steps, largest
from .settling import settling

# The share of the tolerance for stopping at a finite time. Where a longer time takes no further
# gates, it is the smaller one.
_STEPPED_SHARE = 0.35
_FREE_SHARE = 0.05
_METHOD = "steps to the steady state"


@dataclass(frozen=True, eq=False)
class SteadyPlan(Plan):
    """A plan, and the time that it takes."""

    duration: float = 0.0


def plan_steady(problem: Problem, goal: Goal) -> SteadyPlan:
    """The plan of a problem that ``settles``."""
    with request_budget(len(problem.basis.dims)) as work:
        return _planned(problem, goal, work)


def _planned(problem: Problem, goal: Goal, work: Work) -> SteadyPlan:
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
    if (way := relaxation(problem, _FREE_SHARE * goal.tolerance)) is None:
        if system is None:
            raise limits.LimitError(
                f"A steady state of {problem.basis.dim:,} levels is too large to find in this "
                "basis. Give aux_operators, and leave the estimator and the basis out."
            )
        return _inferred(problem, system, goal, hurries, work)
    # The time from which the state stays near its limit, and how near.
    distances = np.maximum.accumulate(_distances(way, goal)[::-1])[::-1]
    allowed = (_STEPPED_SHARE if is_stepped else _FREE_SHARE) * goal.tolerance
    first = int(np.argmax(distances <= allowed))
    duration, left = float(way.times[first]), float(distances[first])
    if not (hurries and duration):
        return _accurate(problem, goal, duration, left, measured=True)
    assert system is not None and problem.state is not None
    read, norm = _gauge(goal)
    rate, start = math.log(distances[0] / allowed) / duration, _dense(problem.state.matrix)
    true_distance = partial(np.interp, xp=way.times, fp=distances)
    approach = Approach(start, [], rate, norm, read(_dense(way.state(-1))), duration, true_distance)
    if found := _stepped(system, RepeatedSteps(system, goal.tolerance, read), approach, goal):
        return found
    hamiltonian = replace(system.hamiltonian, drive=system.hamiltonian.drive.scaled(duration))
    whole = replace(system, hamiltonian=hamiltonian, rates=system.rates.scaled(duration))
    (channel,) = whole_channel(whole, np.ones(1), goal.tolerance - left)
    channel = replace(channel, error=channel.known_error + left)
    return SteadyPlan([NOTHING, channel], duration=duration)


def _gauge(goal: Goal) -> tuple[Callable[[Simulated], np.ndarray], Callable[[np.ndarray], float]]:
    """What to read of a dense state, and the largest error of a mean that a difference makes."""
    if terms := goal.observed.strings if goal.observed else ():
        return lambda state: state.means(terms), largest
    return lambda state: cast(Dense, state).vectors, lambda c: trace_norm(density_matrices(c))[0]


def _dense(matrix: np.ndarray) -> Dense:
    frame = Frame(range(len(matrix).bit_length() - 1))
    return Dense(pauli_coefficients(matrix[None]), Compiler(frame, True, False), Work(math.inf))


def _distances(way: Relaxation, goal: Goal) -> list[float]:
    """The largest error of a mean at each time: of the observed terms, or of any operator."""
    states, limit = map(way.state, range(len(way.times))), way.state(-1)
    if goal.observed is None or not goal.observed.strings:
        return [float(trace_norm(state - limit)) for state in states]
    terms = goal.observed.strings
    means = _dense(limit).means(terms)
    return [largest(_dense(state).means(terms) - means) for state in states]


def _stepped(
    system: OpenSystem, steps: RepeatedSteps, approach: Approach, goal: Goal
) -> SteadyPlan | None:
    """Steps that are checked against the known limit, unless one dense channel is cheaper."""
    price = cx_count(system.hamiltonian.paulis) + Slicer(system, goal.tolerance, dilated=True).cost
    most = DILATION_CX.get(len(system.spins), math.inf) / max(price, 1)
    arrival = fewest_steps(steps, approach, goal.tolerance, most)
    return arrival and _plan_of(steps, arrival, measured=True, means={})


def _inferred(
    problem: Problem, system: OpenSystem, goal: Goal, hurries: bool, work: Work
) -> SteadyPlan:
    """The plan of a wide system, whose limit is known only from following its state."""
    assert problem.state is not None
    terms: list[Term] = [PauliString.on(axis, [spin]) for axis in "ZXY" for spin in system.spins]
    terms += [*system.hamiltonian.paulis, *(goal.observed.strings if goal.observed else ())]
    tolerance = goal.tolerance / (1 if hurries else 2)
    steps = RepeatedSteps(system, tolerance, lambda state: state.means(terms))
    try:
        simulator = MeanSimulator(problem.state, (), tolerance, work)
        approach, truncation = settling(simulator, steps, system.spins, tolerance, work)
        arrival = fewest_steps(steps, approach, tolerance - (truncation or 0))
    except OutOfWorkError as error:
        raise limits.LimitError(
            f"Following this state until it is steady to within {goal.tolerance:.1e} takes "
            f"more than the limit of {work.allowed:.1e} operations. Raise the tolerance, or "
            "give a finite time."
        ) from error
    assert arrival is not None
    if truncation is None:
        warnings.warn(
            "The means of this steady state may be off by more than the tolerance: it is so "
            "entangled that truncation cuts strings which may matter, as behind a weak link. Use "
            "fewer spins, or raise the tolerance.",
            stacklevel=2,
        )
    arrival = arrival._replace(error=arrival.error + (truncation or 0))
    if not hurries:
        return _accurate(problem, goal, duration_of(arrival.runs), arrival.error, False)
    return _plan_of(steps, arrival, False, dict(zip(terms, arrival.means.tolist(), strict=True)))


def _plan_of(
    steps: RepeatedSteps, arrival: Arrival, measured: bool, means: Mapping[Term, float]
) -> SteadyPlan:
    stages, count = steps.stages(arrival.runs), count_of(arrival.runs)
    schedule = Schedule(stages, _METHOD, count, arrival.error, measured=measured, means=means)
    return SteadyPlan([NOTHING, schedule], duration=duration_of(arrival.runs))


def _accurate(
    problem: Problem, goal: Goal, duration: float, left: float, measured: bool
) -> SteadyPlan:
    """The ordinary plan, whose last error includes what is ``left`` of the way."""
    problem = problem.lasting(duration)
    found = plan(problem, problem.fractions, replace(goal, tolerance=goal.tolerance - left))
    *earlier, last = found.schedules
    last = replace(last, error=last.known_error + left, measured=last.measured and measured)
    return SteadyPlan([*earlier, last], duration=duration)
