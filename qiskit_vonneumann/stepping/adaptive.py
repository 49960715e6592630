"""Choosing the formula and the steps that meet a tolerance with the fewest CX gates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..problem.drive import SAME_TIME
from ..problem.hamiltonian import Hamiltonian
from .candidates import Candidate, candidates
from .drafts import Draft, Drafter
from .errors import StepErrors
from .layers import layered
from .rules import steps_before

# Errors of different steps cancel by up to this factor, which only measuring the whole shows.
_CANCELLATION = 30
# More jumps than this may act as a smooth drive, which steps need not end on.
_FEW_JUMPS = 16
# The share of the tolerance that a measured error may take. The rest covers the reference's own.
_PASS = 0.97
_AIM = 0.9
_TRIALS = 20
_LARGEST_CUT = 4
# A prediction from too few steps is not trusted to better than this factor.
_PREDICTION_MARGIN = 2


@dataclass(frozen=True, eq=False)
class Steps:
    """A grid for one formula, and its errors at the times that it was made for."""

    candidate: Candidate
    grid: np.ndarray
    errors: np.ndarray

    @property
    def cost(self) -> float:
        """The CX gates of the whole grid."""
        return self.candidate.cost(len(self.grid) - 1)


class Stepper:
    """Finds steps for one Hamiltonian and one tolerance."""

    def __init__(self, hamiltonian: Hamiltonian, tolerance: float) -> None:
        self._hamiltonian, self._tolerance = layered(hamiltonian), tolerance
        self._candidates = candidates(self._hamiltonian)
        self._errors = StepErrors(self._hamiltonian, tolerance)
        self._fewest_rotations = math.inf

    def choose(
        self, times: np.ndarray, budget: float = math.inf, nodes: np.ndarray | None = None
    ) -> Steps | None:
        """The cheapest steps under the budget. With no budget, failure is an error.

        ``nodes`` force the ends of steps where something else will act, so that errors no longer
        cancel between steps.
        """
        best, self._fewest_rotations = None, math.inf
        for forced in self._node_sets(times[-1], nodes):
            for candidate in self._candidates:
                most = candidate.most_steps(budget if best is None else best.cost)
                if most >= len(forced) - 1:
                    best = self._search(candidate, times, forced, most, nodes is None) or best
        if best is None and budget == math.inf:
            limits.require(
                max(self._fewest_rotations, limits.ROTATIONS + 1),
                limits.ROTATIONS,
                f"Stepping to within {self._tolerance:.1e} would take about {{}} rotations",
                "Raise the tolerance, shorten the time, or move to a rotating frame.",
            )
        return best

    def _node_sets(self, end: float, nodes: np.ndarray | None) -> list[np.ndarray]:
        """The times at which steps must end: with the drive's jumps and, if many, without."""
        plain = np.union1d([0, end], [] if nodes is None else nodes)
        jumps = self._hamiltonian.drive.jumps
        jumps = jumps[(jumps > SAME_TIME) & (jumps < end - SAME_TIME)]
        after = np.searchsorted(plain, jumps)
        gaps = np.minimum(plain[after] - jumps, jumps - plain[after - 1])
        jumps = jumps[(gaps > SAME_TIME) & (np.diff(jumps, prepend=0) > SAME_TIME)]
        with_jumps = np.union1d(plain, jumps)
        return [with_jumps, plain] if len(jumps) > _FEW_JUMPS else [with_jumps]

    def _search(
        self, candidate: Candidate, times: np.ndarray, nodes: np.ndarray, most: int, cancel: bool
    ) -> Steps | None:
        """The fewest steps of one formula, if they are at most ``most``."""
        measure = cancel and self._errors.can_measure(candidate.rule, 1)
        reach = most * _CANCELLATION ** (1 / candidate.order) if measure else most
        drafter = Drafter(self._errors, candidate, self._tolerance)
        draft = drafter.draft(nodes, min(math.ceil(reach), candidate.most_steps()))
        if (
            measure
            and draft.steps <= reach
            and self._errors.can_measure(candidate.rule, draft.steps)
        ):
            return self._tune(candidate, draft, times, most)
        if draft.grid is None or draft.errors is None or draft.steps > most:
            self._note_failure(candidate, draft.steps)
            return None
        errors = np.cumsum(draft.errors)[steps_before(draft.grid, times)]
        return Steps(candidate, draft.grid, errors)

    def _tune(
        self, candidate: Candidate, draft: Draft, times: np.ndarray, most: int
    ) -> Steps | None:
        """Bracket the fewest steps whose measured error passes."""
        best, too_few, enough = None, 0, most + 1
        steps = min(math.ceil(draft.steps), most)
        for _ in range(_TRIALS):
            grid = draft.spacing.grid(steps)
            errors = self._errors.measured(candidate.maker, grid, times)
            if errors.max() > _PASS * self._tolerance:
                too_few = steps
            else:
                enough = steps
                best = Steps(candidate, grid, errors) if len(grid) - 1 <= most else best
            guess = steps * (errors.max() / (_AIM * self._tolerance)) ** (1 / candidate.order)
            bracketed = enough - too_few <= 1
            little_to_gain = best is not None and guess > _PASS * enough
            if bracketed or little_to_gain or guess > _PREDICTION_MARGIN * most:
                break
            wanted = math.ceil(max(guess, steps / _LARGEST_CUT))
            steps = int(np.clip(wanted, too_few + 1, enough - 1))
        if best is None:
            self._note_failure(candidate, guess)
        return best

    def _note_failure(self, candidate: Candidate, steps: float) -> None:
        self._fewest_rotations = min(self._fewest_rotations, steps * len(candidate.rule.paulis))
