"""The way to the steady state of a system that is too wide for its Liouvillian.

The limit is not known here, so it is inferred from the means of short strings:

1. Long steps are taken from the user's state, and from a second one, until the two agree. A slow
   decay keeps them apart, however still each looks. How fast they meet gives the slowest rate.
   Truncating a matrix product hastens that, so the time is extrapolated from two bond dimensions.
2. The steps are shortened in turn, and each time the state settles again. The change gives the
   error of the step, which is quadratic. The drift over the slowest rate gives what is left.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import limits, progress
from ...algebra.pauli import PauliString
from ...problem.checked import Problem
from ...schedule.channels import OpenSystem
from ...schedule.goal import Goal
from ...schedule.stages import Map, Stage
from ...simulation.compiler import Compiler, Frame
from ...simulation.cone import in_line
from ...simulation.dense import Dense
from ...simulation.follow import after
from ...simulation.means import MeanSimulator
from ...simulation.mps import GRAM_WEIGHT, MatrixProduct, Truncation
from ...simulation.transfer import PAULIS
from ...simulation.work import Work
from .repeated import RepeatedSteps, Run

_DENSE_SPINS = 8
# Steady states are far less entangled than the way there, which need not be accurate.
_FIRST_BOND = 12
_LETTER_WEIGHT = 0.6
# The bond is doubled until that slows the decay by less than this factor.
_MOST_SLOWING = 4
# The Bloch vector of each spin in the second state. It has no symmetry, and little entanglement.
_SECOND_START = np.array([0.1, 0.05, 0.3])
# The means are looked at after so many steps, or this share of the steps so far if that is more.
_FEWEST_STEPS = 8
_GROWTH = 0.1
# Shares of the tolerance: for the two states' distance, and for the error of the last step.
_AGREED = 0.5
_STEP_SHARE = 0.6
# The step's error is an extrapolation, and is taken to be this much larger.
_SAFETY = 1.3
# After this share of the work, or once both states are still, a hopeless search is given up.
_PATIENCE = 0.1

Held = Dense | MatrixProduct


class _Sample(NamedTuple):
    number: int
    state: Held
    means: np.ndarray


def initial_state(problem: Problem, work: Work) -> Dense:
    """All Pauli coefficients of the problem's state."""
    assert problem.state is not None
    simulator = MeanSimulator(problem.state, (), 1, work)
    return simulator.dense_start(tuple(range(simulator.width)), True)


def _starts(problem: Problem, steps: RepeatedSteps, work: Work) -> Iterator[Held]:
    """The initial state whole if it fits, and otherwise with ever larger bonds."""
    assert problem.state is not None
    simulator = MeanSimulator(problem.state, (), 1, work)
    if simulator.width <= _DENSE_SPINS or problem.state.given is not None:
        yield initial_state(problem, work)
    spins = in_line(range(simulator.width), steps.stages([Run(steps.longest, 1)]))
    compiler = Compiler(Frame(spins), mixed=True, fused=False)
    for doublings in itertools.count():
        truncation = Truncation(_FIRST_BOND << doublings, 10 * GRAM_WEIGHT, _LETTER_WEIGHT)
        yield after(MatrixProduct(compiler, work, truncation), simulator.opening)


def settled(
    problem: Problem, system: OpenSystem, goal: Goal, work: Work
) -> tuple[list[Run], float]:
    """Runs of steps that end in the steady state, and the largest error of a mean there."""
    steps = RepeatedSteps(system, goal)
    strings = [PauliString.on(axis, [spin]) for axis in "ZXY" for spin in system.spins]
    strings += [*system.hamiltonian.paulis, *(goal.observed.strings if goal.observed else ())]
    progress.begin("Settling")
    step, rate = steps.longest, math.inf
    for start in _starts(problem, steps, work):
        coarser = rate
        latest, rate = _forgotten(start, system, steps, strings, goal.tolerance, work)
        slowing = 1 if isinstance(start, Dense) else max(coarser / rate, 1)
        if slowing <= _MOST_SLOWING:
            break
    # All further doublings together are taken to slow it by the square root of that.
    share = slowing**-0.5
    runs, rate, ratio = [Run(step, math.ceil(latest.number / share))], share * rate, 2.0
    while True:
        step, before, past = step / ratio, latest.means, []
        for latest in _samples(latest.state, steps, step, strings):  # noqa: B020
            past.append(latest)
            earlier = past[
                np.searchsorted([s.number for s in past], latest.number / 2, "right") - 1
            ]
            if not earlier.number:
                continue
            drift = _gap(latest.means, earlier.means)
            left = drift / math.expm1(min(rate * step * (latest.number - earlier.number), 1))
            error = _SAFETY * _gap(latest.means, before) / (ratio**2 - 1)
            if error + left <= goal.tolerance:
                return [*runs, Run(step, latest.number)], error + left
            if error > (1 + _STEP_SHARE) / 2 * goal.tolerance and drift < error / 2:
                break
        runs.append(Run(step, latest.number))
        ratio = float(np.clip(math.sqrt(error / (_STEP_SHARE * goal.tolerance)), 1.5, 3))


def _forgotten(
    start: Held,
    system: OpenSystem,
    steps: RepeatedSteps,
    strings: Sequence[PauliString],
    tolerance: float,
    work: Work,
) -> tuple[_Sample, float]:
    """The first state that long steps no longer change, and the slowest rate of decay."""
    # The second state is polarised against the first.
    sign = -math.copysign(1, start.means(strings[: len(system.spins)]).sum())
    matrix = np.tensordot([1, *sign * _SECOND_START], PAULIS, 1) / 2
    renewal = np.outer(matrix.T.ravel(), np.eye(2).ravel())
    second = _after(start, [Map(renewal, (spin,)) for spin in system.spins])
    past, both, gaps, allowed, before = [], [], [], _AGREED * tolerance, work.spent
    pairs = zip(*(_samples(s, steps, steps.longest, strings) for s in (start, second)), strict=True)
    for own, other in pairs:
        past.append(own)
        both.append(np.append(own.means, other.means))
        gaps.append(max(_gap(own.means, other.means), np.finfo(float).tiny))
        half = np.searchsorted([sample.number for sample in past], own.number / 2, "right") - 1
        if not past[half].number:
            continue
        decay = math.log(gaps[half] / gaps[-1]) / (own.number - past[half].number)
        if gaps[-1] <= allowed and decay > 0:
            break
        further = math.log(gaps[-1] / allowed) / decay if decay > 0 else math.inf
        spent = work.spent - before
        is_late = spent > _PATIENCE * work.allowed or _gap(both[half], both[-1]) < allowed / 10
        if is_late and further / own.number * spent > work.left:
            raise limits.LimitError(
                "On a wide system, the steady state must not depend on the start, but at "
                f"t={own.number * steps.longest:.3g} the means from two starts still differ by "
                f"{gaps[-1]:.1e}. Something is conserved, oscillates for ever, or decays too "
                "slowly to follow. Give a finite time, or raise the tolerance."
            )
    far = [k for k, sample in enumerate(past) if _gap(sample.means, own.means) > allowed / 4]
    return past[max(far, default=-1) + 1], decay / steps.longest


def _samples(
    state: Held, steps: RepeatedSteps, step: float, strings: Sequence[PauliString]
) -> Iterator[_Sample]:
    """The state after ever more steps, beginning with none."""
    count = 0
    while True:
        yield _Sample(count, state, state.means(strings))
        more = max(_FEWEST_STEPS, round(_GROWTH * count))
        state, count = _after(state, steps.stages([Run(step, more)])), count + more


def _after(state: Held, stages: Sequence[Stage]) -> Held:
    return state.after(state.compiler.compiled(stages, state.work))


def _gap(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.abs(left - right).max())
