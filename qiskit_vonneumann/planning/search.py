"""The search for the cheapest Trotter steps that pass a check, with or without dissipation.

1. The techniques offer *candidates*: product formulas, each with its price in two-qubit gates. With
   dissipation, time is cut into *slices*, each with some steps and then the channels of the jumps.
2. The *forecast* simulates *windows*, a few spins for a short time. That gives each candidate an
   ``ErrorModel``.
3. Each model says how few steps should meet the tolerance. The cheapest of these are the proposal.
4. A *check* follows the proposal, and a finer reference, through the whole system. It alone
   accepts. The error that it finds corrects the models, and step 3 is repeated for as long as some
   model promises to save enough gates. Where no such check is affordable, a forecast stands in for
   it, and the result says that its error is not measured.

A wide system first has steps 3 and 4 done on a *patch*, a few of its spins for the whole time. Only
the candidate that wins there goes to the expensive check.

So the numbers in this file decide how soon the search ends and how many gates it leaves, but never
whether the result is right.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import limits
from ..algebra.pauli import commuting_prefix
from ..device.hardware import device_for
from ..schedule.channels import OpenSystem
from ..schedule.goal import Goal
from ..schedule.stages import MAP_SIZE, Schedule
from ..simulation.work import SECOND
from .checks.budgets import patch_check, whole_check
from .checks.forecast import Forecast, WindowForecast
from .error_models import ErrorModel, Trial
from .steps.candidates import Candidate, Check, StepOptions, Steps, Verdict, cost_of
from .steps.rules import STRANG, steps_before
from .steps.slicing import Slicer
from .steps.spacing import Spacing, spacing_for
from .steps.techniques import offers

# A drive with more discontinuities than this may act as a smooth one: steps need not end on them.
_FEW_DISCONTINUITIES = 16
# The most forecasts for one candidate, and the most checks in one search.
_LOOKS = 4
_TRIALS = 60
# Once steps have passed, saving all of their gates would be worth this much work in further checks.
_PATIENCE = 60 * SECOND
_LEAST_SAVING = 0.005
# How many times too large a forecast may be. For the means of one state it may be more, which is
# tried only while a check takes less than this work.
_OPTIMISM = 2.0
_OPTIMISM_FOR_MEANS = 6.0
_CHEAP_CHECK = 0.25 * SECOND
# One state may feel all of the slices' error, or next to none.
_SLICE_WEIGHTS = (1.0, 0.03)


class Found(NamedTuple):
    """Steps that have passed, their verdict, and the check that gave it."""

    steps: Steps
    verdict: Verdict
    check: Check

    def schedules(self, times: np.ndarray, merge: bool) -> list[Schedule]:
        """The schedule of each time."""
        steps, (errors, means) = self.steps, self.verdict
        method = steps.candidate.method
        if steps.slicer is not None:
            method = "local channels" + ", fitted" * steps.candidate.rule.is_fitted
        counts = (steps_before(steps.slices, times) + 1).tolist()
        rows = zip(steps.paths(times, merge), counts, errors, strict=True)
        return [
            Schedule(
                path,
                method,
                count,
                float(error),
                cost_of(steps.candidate, steps.slicer, count, steps.per_slice),
                self.check.measures,
                means[row] if means else {},
            )
            for row, (path, count, error) in enumerate(rows)
        ]


class Search:
    """Finds steps for one system and one goal, at any times."""

    def __init__(self, system: OpenSystem, goal: Goal) -> None:
        self.system, self.goal, self.forecast = system, goal, Forecast(system, goal)
        self.slicer = Slicer(system, goal.tolerance, goal.dilated) if system.jumps else None
        self.options = StepOptions(
            goal.tolerance, device=device_for(goal.settings.target, len(system.spins))
        )
        self._candidates: list[Candidate] = []

    def cheapest(self, times: np.ndarray, budget: float = math.inf) -> Found | None:
        """The cheapest steps under a budget of gates. With no budget, failure is a refusal."""
        models, trials, found = self._models(times[-1], budget), list[Trial](), None
        if first := self._proposal(models, trials, budget, math.inf, is_check_cheap=True):
            self._require_room(first[0], times)
            winner = self._winner_on_patch(models, times)
            ranked = models if winner is None else [winner]
            # Making a check is expensive, so the patch must first show that steps can win.
            if (
                winner
                and budget < math.inf
                and not self._proposal(ranked, [], budget, math.inf, False)
            ):
                return None
            for make in (checks := self._checks(times)):
                try:
                    check = make()
                    usable = _local(models) if isinstance(check, WindowForecast) else ranked
                    found = self._cheapest_passing(usable, trials, times, budget, check)
                    break
                except limits.LimitError:
                    if make is checks[-1]:
                        raise
        if found is None and budget == math.inf:
            self._refuse(models, trials)
        return found

    def check(self, times: np.ndarray) -> Check:
        """The best check that is affordable."""
        *checks, last_resort = self._checks(times)
        for make in checks:
            with suppress(limits.LimitError):
                return make()
        return last_resort()

    def _checks(self, times: np.ndarray) -> list[Callable[[], Check]]:
        """What may judge steps, the best first. Each raises ``LimitError`` if it cannot."""
        return [
            partial(whole_check, self.system, times, self.goal),
            partial(WindowForecast, self.forecast, times),
        ]

    def _winner_on_patch(self, models: list[ErrorModel], times: np.ndarray) -> ErrorModel | None:
        """The model that wins on a few spins of a wide system, where trials are cheap.

        If those spins are nearly at rest, every trial passes and tells nothing. Then none wins.
        """
        trials, tolerance = list[Trial](), self.goal.tolerance
        with suppress(limits.LimitError):
            check = patch_check(self.system, times, self.goal)
            if best := self._cheapest_passing(models, trials, times, math.inf, check):
                winner = next(trial for trial in reversed(trials) if trial.error <= tolerance)
                if max(trial.error for trial in trials) > tolerance / 2:
                    # Just within the tolerance, so that the model proposes these very steps.
                    return winner.model.calibrated(best.steps, 0.999 * tolerance)
        return None

    def _cheapest_passing(
        self,
        models: list[ErrorModel],
        trials: list[Trial],
        times: np.ndarray,
        budget: float,
        check: Check,
    ) -> Found | None:
        """Send one proposal after another to the check, and add each to the trials."""
        best, price_to_beat, work_at_first_pass, is_check_cheap = None, math.inf, math.inf, True
        while len(trials) < _TRIALS and (
            proposal := self._proposal(models, trials, budget, price_to_beat, is_check_cheap)
        ):
            (steps, model), work_before = proposal, check.work.spent
            try:
                self._require_room(steps, times)
                verdict = check.verdict(steps)
            except limits.LimitError:
                if best is None:
                    raise
                break
            trials.append(model.trial(steps, verdict.errors.max()))
            is_check_cheap = check.work.spent - work_before < _CHEAP_CHECK
            if trials[-1].error <= self.goal.tolerance:
                best = Found(steps, verdict, check)
                work_at_first_pass = min(work_at_first_pass, work_before)
            if best is not None:
                # The longer we have looked for something better, the more it must promise.
                saving = max((check.work.spent - work_at_first_pass) / _PATIENCE, _LEAST_SAVING)
                price_to_beat = _price(best.steps) * (1 - saving)
        return best

    def _proposal(
        self,
        models: list[ErrorModel],
        trials: list[Trial],
        budget: float,
        price_to_beat: float,
        is_check_cheap: bool,
    ) -> tuple[Steps, ErrorModel] | None:
        """The cheapest steps that some model expects to pass, if they save anything.

        A forecast that is too large would keep a good candidate from ever being tried. So once
        there is a price to beat, from passing steps or from another route, a model that has not
        been tried gets the benefit of the doubt.
        """
        optimism = 1.0
        if min(budget, price_to_beat) < math.inf:
            is_for_means = is_check_cheap and self.goal.observed is not None
            optimism = _OPTIMISM_FOR_MEANS if is_for_means else _OPTIMISM
        if price_to_beat == math.inf:  # None has passed: after k failures, aim k times lower.
            optimism /= max(len(trials), 1)
        proposals = []
        for model in models:
            steps = model.steps(model.aim(trials, self.goal.tolerance, optimism))
            if steps and steps.cost < budget and _price(steps) < price_to_beat:
                proposals.append((steps, model))
        return min(proposals, key=lambda proposal: _price(proposal[0]), default=None)

    def _models(self, end: float, budget: float) -> list[ErrorModel]:
        """The models of each candidate that could stay under the budget."""
        models: list[ErrorModel] = []
        weights = _SLICE_WEIGHTS if self.slicer and self.goal.observed else (1.0,)
        best_cost = budget
        for spacing in self._spacings(end):
            of_slices = self.forecast.of_slices(spacing, self.slicer)
            for candidate in self._offered(budget):
                if candidate.most_steps(budget) < len(spacing.nodes) - 1:
                    continue
                of_steps = self._error_coefficient(candidate, spacing, best_cost, budget)
                if of_steps < math.inf:
                    model = partial(ErrorModel, candidate, spacing, self.slicer, of_steps)
                    models += [model(of_slices, weight) for weight in weights]
                    needed = (of_steps / self.goal.tolerance) ** (1 / candidate.order)
                    best_cost = min(best_cost, candidate.cost(needed))
        return models

    def _error_coefficient(
        self, candidate: Candidate, spacing: Spacing, best_cost: float, budget: float
    ) -> float:
        """The A in a candidate's error A/nᵖ, or infinity if no affordable steps follow that law.

        The law holds only near the n at which it is measured. So the forecast looks again at the n
        that its last look called for, but at no more than could beat the best cost so far.
        """
        order, tolerance = candidate.order, self.goal.tolerance
        break_even, coefficient = max(candidate.most_steps(best_cost), 1), math.inf
        # With nothing to beat yet, begin at a step for each radian.
        count = spacing.radians + spacing.swings + 1 if best_cost == budget else math.inf
        ceiling = break_even
        for _ in range(_LOOKS):
            count = len(spacing.grid(min(count, ceiling))) - 1
            error = self.forecast.of_steps(candidate, spacing, count)
            coefficient = max(error * float(count) ** order, 1e-3 * tolerance)
            needed, ceiling = (coefficient / tolerance) ** (1 / order), break_even
            if coefficient == math.inf:  # These steps were too long to tell anything.
                needed, ceiling = 3 * count, candidate.most_steps(budget)
            if count / 1.5 - 1 < needed < count * 1.5 or count >= ceiling:
                break
            count = needed
        return coefficient

    def _offered(self, budget: float) -> list[Candidate]:
        """All that the techniques offer. The first budget decides which are worth making."""
        hamiltonian, options = self.system.hamiltonian, self.options._replace(budget=budget)
        if not self._candidates:
            if commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis):
                # One step of plain layers, the technique with no name, is exact for these terms.
                self._candidates = offers(hamiltonian, options._replace(formulas=[STRANG]), [""])
            else:
                self._candidates = offers(hamiltonian, options)
        return self._candidates

    def _spacings(self, end: float) -> list[Spacing]:
        """Steps that end on the drive's discontinuities and, if they are many, some that do not."""
        strings = self.system.strings
        nodes = strings.drive.nodes(end)
        choices = [nodes, nodes[[0, -1]]] if len(nodes) > _FEW_DISCONTINUITIES else [nodes]
        return [spacing_for(strings, each) for each in choices]

    def _require_room(self, steps: Steps, times: np.ndarray) -> None:
        if steps.slicer is not None:
            gates = MAP_SIZE * len(self.system.jumps) + 4 * len(self.system.hamiltonian.paulis)
            self.goal.room(round(len(steps.slices) * gates * times.sum() / times[-1]))

    def _refuse(self, models: list[ErrorModel], trials: list[Trial]) -> None:
        """Raise, with the least size that any model now expects, or else with the limit itself."""
        sizes = (
            math.prod(model.sizes(model.aim(trials, self.goal.tolerance, 1))) * model.candidate.size
            for model in models
        )
        limits.require(
            max(min(sizes, default=0), limits.ROTATIONS + 1),
            limits.ROTATIONS,
            f"Stepping to within {self.goal.tolerance:.1e} would take about {{}} rotations",
            "Shorten the time, raise the tolerance, or move to a rotating frame.",
        )


def _local(models: list[ErrorModel]) -> list[ErrorModel]:
    """Those that windows can judge, whatever the state."""
    return [model for model in models if model.weight == 1 and not model.candidate.is_global]


def _price(steps: Steps) -> float:
    """The gates, weighted by what their count does not show."""
    return steps.cost * steps.candidate.handicap
