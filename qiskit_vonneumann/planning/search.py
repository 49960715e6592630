"""The search for the cheapest Trotter steps that pass a check, with or without dissipation.

The forecast gives each candidate a law for its error. The cheapest steps that the laws allow go to
the check, which alone accepts. What it finds corrects the law, and the search goes on until no
candidate promises a saving.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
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
from .checks.check import Check, Verdict
from .checks.forecast import Forecast, WindowForecast
from .error_models import ErrorModel, Trial
from .steps.candidates import Candidate, StepOptions
from .steps.rules import steps_before
from .steps.slicing import Slicer
from .steps.spacing import Spacing, spacing_for
from .steps.steps import Steps, cost_of
from .steps.sweeps import STRANG
from .steps.techniques import offers

# More jumps than this may act as a smooth drive, which steps need not end on.
_FEW_JUMPS = 16
_LOOKS = 4
_TRIALS = 60
# Once steps have passed, saving all of their gates would be worth this much work in further checks.
_PATIENCE = 60 * SECOND
_LEAST_SAVING = 0.005
# With a price to beat, a candidate that has not been tried aims this much higher. The forecast
# knows less of one state than of a propagator, so there it aims higher while checks are cheap.
_HOPE = 2.0
_BOLD_HOPE = 6.0
_CHEAP_CHECK = 0.25 * SECOND
_SLICE_WEIGHTS = (1.0, 0.03)


class Found(NamedTuple):
    """Steps that have passed, their verdict, and the check that gave it."""

    steps: Steps
    verdict: Verdict
    check: Check

    def schedules(self, times: np.ndarray, merge: bool, other_error: float = 0) -> list[Schedule]:
        """The schedule of each time."""
        steps, (errors, means) = self.steps, self.verdict
        method = steps.candidate.method if steps.slicer is None else "local channels"
        counts = (steps_before(steps.slices, times) + 1).tolist()
        rows = zip(steps.paths(times, merge), counts, errors + other_error, strict=True)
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
        self._slicer = Slicer(system, goal.tolerance, goal.dilated) if system.jumps else None
        self.options = StepOptions(
            goal.tolerance, device=device_for(goal.settings.target, len(system.spins))
        )
        self._candidates: list[Candidate] = []

    def cheapest(self, times: np.ndarray, budget: float = math.inf) -> Found | None:
        """The cheapest steps under the budget. With no budget, failure is a ``LimitError``."""
        laws, trials, found = self._laws(times[-1], budget), list[Trial](), None
        if proposal := self._proposal(laws, trials, budget, math.inf, bold=True):
            self._require_room(proposal[0], times)
            try:
                check = whole_check(self.system, times, self.goal)
                found = self._tried(self._rehearsed(laws, times), trials, times, budget, check)
            except limits.LimitError:
                local = [law for law in laws if law.weight == 1 and not law.candidate.is_global]
                check = WindowForecast(self.forecast, times)
                found = self._tried(local, trials, times, budget, check)
        if found is None and budget == math.inf:
            self._refuse(laws, trials)
        return found

    def check(self, times: np.ndarray) -> Check:
        """The check of the whole system if it is affordable, and otherwise the forecast."""
        with suppress(limits.LimitError):
            return whole_check(self.system, times, self.goal)
        return WindowForecast(self.forecast, times)

    def _rehearsed(self, laws: list[ErrorModel], times: np.ndarray) -> list[ErrorModel]:
        """The one law that wins on a patch of a wide system, where trials are cheap.

        A patch that is nearly at rest cannot rank them, and then they all stay.
        """
        trials, tolerance = list[Trial](), self.goal.tolerance
        with suppress(limits.LimitError):
            check = patch_check(self.system, times, self.goal)
            if best := self._tried(laws, trials, times, math.inf, check):
                winner = next(trial for trial in reversed(trials) if trial.error <= tolerance)
                if max(trial.error for trial in trials) > tolerance / 2:
                    return [winner.law.through(best.steps, 0.999 * tolerance)]
        return laws

    def _tried(
        self,
        laws: list[ErrorModel],
        trials: list[Trial],
        times: np.ndarray,
        budget: float,
        check: Check,
    ) -> Found | None:
        """Send the cheapest proposal to the check, until none promises enough."""
        best, rival, first_pass, bold = None, math.inf, math.inf, True
        while len(trials) < _TRIALS:
            if (proposal := self._proposal(laws, trials, budget, rival, bold)) is None:
                break
            (steps, law), before = proposal, check.work.spent
            try:
                self._require_room(steps, times)
                verdict = check.verdict(steps)
            except limits.LimitError:
                if best is None:
                    raise
                break
            trials.append(law.trial(steps, verdict.errors.max()))
            bold = check.work.spent - before < _CHEAP_CHECK
            if trials[-1].error <= self.goal.tolerance:
                best, first_pass = Found(steps, verdict, check), min(first_pass, before)
            if best is not None:
                saving = max((check.work.spent - first_pass) / _PATIENCE, _LEAST_SAVING)
                rival = _price(best.steps) * (1 - saving)
        return best

    def _proposal(
        self, laws: list[ErrorModel], trials: list[Trial], budget: float, rival: float, bold: bool
    ) -> tuple[Steps, ErrorModel] | None:
        """The cheapest steps that a law expects to pass, if they beat budget and rival."""
        hope = _BOLD_HOPE if bold and self.goal.observed else _HOPE
        if min(budget, rival) == math.inf:
            hope = 1
        if rival == math.inf:  # Until something has passed, stay ever closer to what is known.
            hope /= max(len(trials), 1)
        aims = (law.aim(trials, self.goal.tolerance, hope) for law in laws)
        steps = ((law.steps(aim), law) for law, aim in zip(laws, aims, strict=True))
        cheap = ((s, law) for s, law in steps if s and s.cost < budget and _price(s) < rival)
        return min(cheap, key=lambda offer: _price(offer[0]), default=None)

    def _laws(self, end: float, budget: float) -> list[ErrorModel]:
        """A law for each candidate that could stay under the budget."""
        laws: list[ErrorModel] = []
        weights = _SLICE_WEIGHTS if self._slicer and self.goal.observed else (1.0,)
        aim, rival = self.goal.tolerance, budget
        for spacing in self._spacings(end):
            of_slices = self.forecast.of_slices(spacing, self._slicer)
            for candidate in self._offered(budget):
                if candidate.most_steps(budget) < len(spacing.nodes) - 1:
                    continue
                of_steps = self._looked_at(candidate, spacing, rival, budget)
                if of_steps < math.inf:
                    law = ErrorModel(candidate, spacing, self._slicer, of_steps, of_slices)
                    laws += [replace(law, weight=weight) for weight in weights]
                    rival = min(rival, candidate.cost((of_steps / aim) ** (1 / candidate.order)))
        return laws

    def _looked_at(
        self, candidate: Candidate, spacing: Spacing, rival: float, budget: float
    ) -> float:
        """A candidate's ``of_steps``, from a look at about as many steps as it could win with."""
        order, aim = candidate.order, self.goal.tolerance
        most, found = max(candidate.most_steps(rival), 1), math.inf
        count = min(most, spacing.radians + spacing.swings + 1) if rival == budget else most
        for _ in range(_LOOKS):
            count = len(spacing.grid(count)) - 1
            error = self.forecast.of_steps(candidate, spacing, count)
            found = max(error * float(count) ** order, 1e-3 * aim)
            needed = 3 * count if found == math.inf else (found / aim) ** (1 / order)
            is_near = count / 1.5 - 1 < needed < count * 1.5
            if is_near or count >= (most if found < math.inf else candidate.most_steps(budget)):
                break
            count = min(needed, most if found < math.inf else candidate.most_steps(budget))
        return found

    def _offered(self, budget: float) -> list[Candidate]:
        """All that the techniques offer. The first budget decides which are worth making."""
        hamiltonian, options = self.system.hamiltonian, self.options._replace(budget=budget)
        if not self._candidates:
            if commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis):
                self._candidates = offers(hamiltonian, options._replace(formulas=[STRANG]), [""])
            else:
                self._candidates = offers(hamiltonian, options)
        return self._candidates

    def _spacings(self, end: float) -> list[Spacing]:
        """Steps that end on the jumps of the drive and, if those are many, steps that do not."""
        strings = self.system.strings
        nodes = strings.drive.nodes(end)
        choices = [nodes, nodes[[0, -1]]] if len(nodes) > _FEW_JUMPS else [nodes]
        return [spacing_for(strings, each) for each in choices]

    def _require_room(self, steps: Steps, times: np.ndarray) -> None:
        if steps.slicer is not None:
            gates = MAP_SIZE * len(self.system.jumps) + 4 * len(self.system.hamiltonian.paulis)
            self.goal.room(round(len(steps.slices) * gates * times.sum() / times[-1]))

    def _refuse(self, laws: list[ErrorModel], trials: list[Trial]) -> None:
        aims = (law.aim(trials, self.goal.tolerance, 1) for law in laws)
        sizes = (
            math.prod(law.sizes(a)) * law.candidate.size for law, a in zip(laws, aims, strict=True)
        )
        limits.require(
            max(min(sizes, default=0), limits.ROTATIONS + 1),
            limits.ROTATIONS,
            f"Stepping to within {self.goal.tolerance:.1e} would take about {{}} rotations",
            "Shorten the time, raise the tolerance, or move to a rotating frame.",
        )


def _price(steps: Steps) -> float:
    return steps.cost * steps.candidate.handicap
