"""The search for the fewest steps to a steady state: one Strang step, repeated, then a shorter one.

Steps of length h have a steady state of their own, which is off the true one by about h². But
dissipation forgets early errors, so only the last steps need to be short. The search follows the
state under long steps until it is nearer to their steady state than that is to the true one. Then
it shortens them, by as much as the error calls for, and so on until the tolerance is met.

A state that has drifted by d in a time Δt, and relaxes at the rate γ, has d/(exp(γΔt) − 1) still to
go. The error of the steps is their distance from the true steady means, if those are known. If not,
it is extrapolated, as h², from the change that the last shortening made.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import limits
from ...schedule.channels import OpenSystem
from ...schedule.stages import Rotations, Stage
from ...simulation.compiler import Simulated
from ..steps.layers import layered
from ..steps.rules import STRANG, splitting
from ..steps.slicing import Slicer

# The state is looked at after this many steps, or this share of the steps so far if that is more. A
# drift shows only over several steps, but known steady means can be compared after each.
_STRIDE = (8, 0.1)
# Where the error of the last steps is an extrapolation, it is taken to be this much larger.
_SAFETY = 1.3
# The search stops at the first step that passes, so it would otherwise end right on the tolerance.
_MARGIN = 0.99
# Steps are shortened once the way that they still have to go is this share of the error. The next
# aim for ``_AIM`` of the tolerance. Where the steady state is known, each share is tried.
_DRIFT_SHARES = (0.5, 0.25, 0.35, 0.03)
_AIM = 0.6
# Steps whose error is under this share of the tolerance are waited for, and not shortened.
_NEARLY_THERE = (1 + _AIM) / 2
# A shortening that leaves more than this share of the error has not helped.
_NO_GAIN = 0.8
# Steps are shortened by at most the second factor, and for an extrapolation by at least the first.
_SHORTENING = (1.5, 3)
# After this many of its lifetimes, nothing is left of a decay.
_FORGOTTEN = 30


class Run(NamedTuple):
    """So many steps of one length, in the user's unit of time."""

    step: float
    number: int


def count_of(runs: Sequence[Run]) -> int:
    """The steps in all of the runs."""
    return sum(run.number for run in runs)


def duration_of(runs: Sequence[Run]) -> float:
    """The time that the runs take."""
    return sum(step * number for step, number in runs)


class Sample(NamedTuple):
    """The state after so many steps of a run, and what is watched of it."""

    number: int
    state: Simulated
    means: np.ndarray


class RepeatedSteps:
    """Runs of steps of a constant system whose span is one unit of time.

    Attributes:
        longest: A step that turns no bond and no spin by more than about a radian, and that no jump
            damps by more than a factor e.
        damping: The least rate at which a spin is damped by jumps of its own.
        read: Gives the numbers that are watched of a state.
    """

    def __init__(
        self, system: OpenSystem, tolerance: float, read: Callable[[Simulated], np.ndarray]
    ) -> None:
        self._system, self._tolerance, self.read = system, tolerance, read
        self._parts = cache(self._new_parts)
        hamiltonian, sizes = system.hamiltonian, defaultdict[tuple[int, ...], float](float)
        for pauli, angle in zip(hamiltonian.paulis, hamiltonian.drive.whole_angles, strict=True):
            sizes[pauli.qubits] += angle
        rates = zip(system.rates.whole_angles, system.jumps, strict=True)
        decays = [rate * sum(map(abs, jump.values())) ** 2 for rate, jump in rates]
        self.longest = 1 / max([*sizes.values(), *decays])
        on_spins = dict.fromkeys(system.spins, 0.0)
        for spins, decay in zip(system.supports, decays, strict=True):
            on_spins[spins[0]] += decay * (len(spins) == 1)
        self.damping = min(on_spins.values())

    def require(self, count: float) -> None:
        """Refuse so many steps if they hold too many rotations."""
        limits.require(
            count * (len(self._system.hamiltonian.paulis) + len(self._system.jumps)),
            limits.ROTATIONS,
            f"Reaching the steady state to within {self._tolerance:.1e} takes about {{}} rotations",
            "Raise the tolerance, or remove the fastest frequency, say by a rotating frame.",
        )

    def stages(self, runs: Sequence[Run]) -> tuple[Stage, ...]:
        """The stages of one run after another. Equal steps share theirs."""
        self.require(count_of(runs))
        found: list[Stage] = []
        for step, number in (run for run in runs if run.number):
            first, further, end = self._parts(step)
            found += [*first, *further * (number - 1), *end]
        return tuple(found)

    def _new_parts(self, step: float) -> list[tuple[Stage, ...]]:
        """The first step without its end, any further one, and that end."""
        system = self._system
        # Around two steps of length h, the dissipation acts for h/2, for h and for h/2.
        two_steps = replace(system, rates=system.rates.scaled(2 * step))
        slicer = Slicer(two_steps, self._tolerance, dilated=True)
        opening, between, closing = slicer.around(np.linspace(0, 1, 3))
        if not system.hamiltonian.paulis:
            return [opening, between, closing]
        rule = splitting(STRANG.shares, STRANG.order, layered(system.hamiltonian))
        angles = step * rule.angles(np.zeros(1), np.ones(1))[0]
        # The layer that ends a step also begins the next. Away from the jumps, the two merge.
        damped = {spin for spins in system.supports for spin in spins}
        heads = [k for k in range(rule.seam) if damped.isdisjoint(rule.paulis[k].qubits)]
        tails = [k + len(angles) - rule.seam for k in heads]
        body, merged = np.delete(np.arange(len(angles)), tails).tolist(), angles.copy()
        merged[heads] += angles[tails]

        def rotations(columns: list[int], row: np.ndarray) -> tuple[Stage, ...]:
            paulis = tuple(rule.paulis[k] for k in columns)
            return (Rotations(paulis, row[columns]),) if paulis else ()

        return [
            opening + rotations(body, angles),
            between + rotations(body, merged),
            rotations(tails, angles) + closing,
        ]

    def samples(
        self, state: Simulated, step: float, closely: bool = False
    ) -> Iterator[tuple[Sample, Sample]]:
        """The state after ever more steps, each time with that after about half as many."""
        past = [Sample(0, state, self.read(state))]
        while True:
            more = max(_STRIDE[0], round(_STRIDE[1] * past[-1].number))
            more //= _STRIDE[0] if closely else 1
            stages = self.stages([Run(step, more)])
            state = state.after(stages)
            past.append(Sample(past[-1].number + more, state, self.read(state)))
            while 2 * past[1].number <= past[-1].number:
                del past[0]
            yield past[-1], past[0]


def largest(differences: np.ndarray) -> float:
    """The distance of two sets of means."""
    return float(np.abs(differences).max())


class Approach(NamedTuple):
    """What is known of the way to a steady state.

    Attributes:
        state: Where the search begins.
        runs: The steps that led there.
        rate: The slowest rate of decay.
        norm: The size of a difference between what is watched of two states.
        steady_means: What is watched of the true steady state, if that is known. Otherwise
            ``state`` has settled under the last of the runs.
        duration: The time before which the true state has not arrived.
        true_distance: How far the true state still is from its limit, at any time.
    """

    state: Simulated
    runs: list[Run]
    rate: float
    norm: Callable[[np.ndarray], float] = largest
    steady_means: np.ndarray | None = None
    duration: float = 0.0
    true_distance: Callable[[float], float] = lambda _: 0.0


class Arrival(NamedTuple):
    """Runs of steps, what is watched of the state after them, and the error of that."""

    runs: list[Run]
    means: np.ndarray
    error: float


def fewest_steps(
    steps: RepeatedSteps, approach: Approach, tolerance: float, most: float = math.inf
) -> Arrival | None:
    """Runs that arrive within the tolerance in fewer than ``most`` steps, if any do."""
    best = None
    for drift_share in _DRIFT_SHARES[: 1 if approach.steady_means is None else None]:
        if found := _followed(steps, approach, _MARGIN * tolerance, most, drift_share):
            best, most = found, count_of(found.runs)
    return best


def _followed(
    steps: RepeatedSteps, approach: Approach, tolerance: float, most: float, drift_share: float
) -> Arrival | None:
    """Follow the state, and shorten the steps whenever they can bring it no nearer."""
    state, runs, rate, norm, steady_means, duration, true_distance = approach
    first = step = runs[-1].step / 2 if runs else steps.longest
    previous_error = math.inf
    while (fewest := count_of(runs) + (duration - duration_of(runs)) / step) < most:
        steps.require(fewest)
        before = steps.read(state)
        for latest, earlier in steps.samples(state, step, closely=steady_means is not None):
            if count_of(here := [*runs, Run(step, latest.number)]) >= most:
                return None
            drift = norm(latest.means - earlier.means)
            time = step * (latest.number - earlier.number)
            # With no steady means to go by, a fast decay may hide the slowest, so little is scaled.
            decay = min(rate * time, 1 if steady_means is None else _FORGOTTEN)
            to_go = drift / math.expm1(decay) if earlier.number else math.inf
            if steady_means is None:
                error = _SAFETY * norm(latest.means - before) / ((runs[-1].step / step) ** 2 - 1)
                total = error + to_go
                has_settled = earlier.number > 0 and drift < drift_share * error
            else:
                total = error = norm(latest.means - steady_means)
                # Means that a front has not reached yet are still, and no fault of the steps.
                to_go = max(to_go, true_distance(duration_of(here)))
                has_settled = to_go < drift_share * error and error > tolerance
            if total <= tolerance and duration_of(here) >= duration:
                return Arrival(here, latest.means, total)
            if has_settled and error > _NEARLY_THERE * tolerance:
                break
        shortening = math.sqrt(error / (_AIM * tolerance))
        if steady_means is not None and error > _NO_GAIN * previous_error:
            # Something is conserved, and remembers the errors of the first steps. Begin again.
            first = step = first / min(shortening, _SHORTENING[1])
            state, runs, previous_error = approach.state, [], math.inf
        else:
            state, runs, previous_error = latest.state, here, error
            least = _SHORTENING[0] if steady_means is None else 1
            step /= min(max(shortening, least), _SHORTENING[1])
    return None
