"""Choosing the formula and the steps that meet a tolerance with the fewest CX gates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..problem.drive import SAME_TIME
from ..problem.hamiltonian import Hamiltonian
from .candidates import Candidate, Goal, Technique, layered_candidates
from .drafts import Drafter, shaped_guess
from .fermion_layers import fermion_candidates
from .gauges import Gauge, UnmeasurableError
from .interaction import interaction_candidates
from .local_errors import StepErrors
from .networks import network_candidates
from .rules import steps_before
from .spacing import Guess
from .swaps import swap_candidates

# Each technique, under the name that its candidates have. Those that can save the most come first.
TECHNIQUES: dict[str, Technique] = {
    "networks": network_candidates,
    "interaction picture": interaction_candidates,
    "": layered_candidates,
    "free-fermion layers": fermion_candidates,
    "swap network": swap_candidates,
}
# More jumps than this may act as a smooth drive, which steps need not end on.
_FEW_JUMPS = 16
# The share of the tolerance that a measured error may take. The rest covers the reference's own.
PASS = 0.98
_AIM = 0.9
_TRIALS = 20
# From one trial to the next, the steps change by at most this factor.
_LARGEST_LEAP = 4
# Above this, an error says only that the steps are too long.
_SATURATED_ERROR = 0.5
# A prediction from too few steps is not trusted to better than this factor.
_PREDICTION_MARGIN = 1.5
# The radians of the couplings that a step spans, for each order of its formula: more than it is
# likely to get away with, and more than it ever does.
_UNLIKELY_RADIANS = 1.5
_HOPELESS_RADIANS = 10


@dataclass(frozen=True, eq=False)
class Steps:
    """A grid for one formula, and its errors at the times that it was made for.

    It is cut into ``runs``, between which something else acts.
    """

    candidate: Candidate
    grid: np.ndarray
    errors: np.ndarray
    runs: int = 1

    @property
    def cost(self) -> float:
        """The CX gates of the whole grid."""
        return self.candidate.cost(len(self.grid) - 1, self.runs)


@dataclass(frozen=True, eq=False)
class _Search:
    """What one search is for: the output times, and a first guess with the nodes in it."""

    times: np.ndarray
    guess: Guess
    runs: int


class Stepper:
    """Finds steps for one Hamiltonian and one tolerance.

    The ``gauge`` measures their error. With none, or where they are too many for it, the errors of
    the single steps are estimated and added. Such a sum bounds the propagator's error, so it may
    stand in for the gauge only if ``estimates``.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        tolerance: float,
        gauge: Gauge | None,
        *,
        estimates: bool = True,
    ) -> None:
        self.hamiltonian, self.tolerance, self.gauge = hamiltonian, tolerance, gauge
        self._errors = StepErrors(hamiltonian, tolerance)
        self._estimates = estimates
        self._candidates: list[Candidate] = []
        self._fewest_rotations = math.inf

    def choose(
        self, times: np.ndarray, budget: float = math.inf, cuts: np.ndarray | None = None
    ) -> Steps | None:
        """The cheapest steps under the budget. With no budget, failure is an error.

        ``cuts`` are the ends of the runs of steps, from 0 to the last time.
        """
        best, self._fewest_rotations = None, math.inf
        cuts = np.array([0, times[-1]]) if cuts is None else cuts
        for nodes in self._node_sets(cuts):
            guess = shaped_guess(self._errors, nodes)
            best = self._best(_Search(times, guess, len(cuts) - 1), budget, best)
        if best is None and budget == math.inf:
            limits.require(
                max(self._fewest_rotations, limits.ROTATIONS + 1),
                limits.ROTATIONS,
                f"Stepping to within {self.tolerance:.1e} would take about {{}} rotations",
                "Shorten the time, raise the tolerance, or move to a rotating frame.",
            )
        return best

    def candidates(self, budget: float) -> list[Candidate]:
        """All that the techniques offer. The first budget decides which are worth making."""
        if not self._candidates:
            goal = Goal(self.tolerance, budget)
            offers = (technique(self.hamiltonian, goal) for technique in TECHNIQUES.values())
            self._candidates = [candidate for offer in offers for candidate in offer]
        return self._candidates

    def _node_sets(self, cuts: np.ndarray) -> list[np.ndarray]:
        """The times at which steps must end: with the drive's jumps and, if many, without."""
        jumps = self.hamiltonian.drive.jumps
        jumps = jumps[(jumps > SAME_TIME) & (jumps < cuts[-1] - SAME_TIME)]
        after = np.searchsorted(cuts, jumps)
        gaps = np.minimum(cuts[after] - jumps, jumps - cuts[after - 1])
        jumps = jumps[(gaps > SAME_TIME) & (np.diff(jumps, prepend=0) > SAME_TIME)]
        with_jumps = np.union1d(cuts, jumps)
        return [with_jumps, cuts] if len(jumps) > _FEW_JUMPS else [with_jumps]

    def _best(self, search: _Search, budget: float, best: Steps | None) -> Steps | None:
        """Measure every candidate that can be. Then estimate those that needed too many steps."""

        def most_steps(candidate: Candidate) -> int:
            rival = math.inf if best is None else best.cost * best.candidate.handicap
            return candidate.most_steps(min(budget, rival / candidate.handicap), search.runs)

        fewest = len(search.guess.spacing.nodes) - 1
        # Under a drive, the truth is slow to integrate just where steps are hopeless.
        radians = 0 if self.hamiltonian.drive.is_constant else search.guess.coupled
        unmeasured = []
        for candidate in self.candidates(budget):
            most = most_steps(candidate)
            if most < max(fewest, radians / (_HOPELESS_RADIANS * candidate.order)):
                self._note_failure(candidate, search.guess.steps(candidate.order))
                continue
            reach = 0 if self.gauge is None else min(most, self.gauge.most_steps(candidate))
            found = None
            if reach >= max(fewest, radians / (_UNLIKELY_RADIANS * candidate.order)):
                try:
                    found = self._tuned(candidate, search, reach, has_rival=best is not None)
                except (UnmeasurableError, limits.LimitError):
                    self.gauge, reach = None, 0
            else:
                reach = 0
            if found is None and reach < most:
                unmeasured.append(candidate)
            best = found or best
        settled = best is not None or not self._estimates
        for candidate in unmeasured:
            # An estimate is so much more timid that it cannot beat any measurement.
            most, likely = most_steps(candidate), radians / (_UNLIKELY_RADIANS * candidate.order)
            if budget < math.inf and most < likely:
                continue
            if not settled and candidate.plain and most >= fewest:
                best = self._estimated(candidate, search, most) or best
        return best

    def _estimated(self, candidate: Candidate, search: _Search, most: int) -> Steps | None:
        draft = Drafter(self._errors, candidate, self.tolerance).draft(search.guess, most)
        if draft.grid is None or draft.errors is None or draft.steps > most:
            self._note_failure(candidate, draft.steps)
            return None
        errors = np.cumsum(draft.errors)[steps_before(draft.grid, search.times)]
        return Steps(candidate, draft.grid, errors, search.runs)

    def _tuned(
        self, candidate: Candidate, search: _Search, most: int, has_rival: bool
    ) -> Steps | None:
        """Bracket the fewest steps whose measured error passes.

        Against a rival, the first trial has the most steps that would win, and usually ends it.
        """
        assert self.gauge is not None
        best, too_few, enough = None, len(search.guess.spacing.nodes) - 2, most + 1
        known: dict[int, np.ndarray] = {}  # Between nodes, several numbers round to one grid.
        steps = most if has_rival else math.ceil(search.guess.coupled / candidate.order)
        for _ in range(_TRIALS):
            steps = int(np.clip(steps, too_few + 1, enough - 1))
            grid = search.guess.spacing.grid(steps)
            if len(grid) not in known:
                known[len(grid)] = self.gauge.errors(candidate.maker, grid, search.times)
            errors = known[len(grid)]
            if errors.max() > PASS * self.tolerance:
                too_few = steps
            else:
                enough = steps
                if len(grid) - 1 <= most:
                    best = Steps(candidate, grid, errors, search.runs)
            predicted = (len(grid) - 1) * (errors.max() / (_AIM * self.tolerance)) ** (
                1 / candidate.order
            )
            bracketed = enough - too_few <= 1
            little_to_gain = best is not None and predicted > PASS * (len(best.grid) - 1)
            trusted = errors.max() < _SATURATED_ERROR
            if bracketed or little_to_gain or (trusted and predicted > _PREDICTION_MARGIN * most):
                break
            steps = math.ceil(np.clip(predicted, steps / _LARGEST_LEAP, steps * _LARGEST_LEAP))
        if best is None and most == candidate.most_steps():
            self._note_failure(candidate, predicted)
        return best

    def _note_failure(self, candidate: Candidate, steps: float) -> None:
        self._fewest_rotations = min(self._fewest_rotations, steps * len(candidate.rule.paulis))
