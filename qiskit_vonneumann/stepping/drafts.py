"""A first grid of steps, from the estimated error of each step alone.

A step of order p and width w has the error (c·w)^(p + 1), where c varies with the drive. Their sum
is least when all are equal, so the steps should take equal shares of the sum of e^(1/(p + 1)). If
that sum is S, then n steps have the total error S·(S/n)^p.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .candidates import Candidate, Goal, layered_candidates
from .local_errors import StepErrors
from .spacing import Guess, Spacing, first_guess

# The share of the tolerance to aim for, so that the next try usually passes.
_AIM = 0.85
# Some steps go where the first guess put them, in case the sampled errors missed something.
_GUESSED_SHARE = 0.05
_ATTEMPTS = 24
# After these attempts the spacing keeps its shape, and only the number of steps changes.
_SHAPING_ATTEMPTS = 5
# The dense steps to spend on the first look, and on those that may be accepted.
_GLANCE = 24
_SCRUTINY = 160
# Below this, a step's error follows its order, so the predicted number of steps can be trusted.
_ASYMPTOTIC_ERROR = 0.01
_PREDICTION_MARGIN = 1.3
# Above this, an error says only that the step is too long.
_SATURATED_ERROR = 0.5
_LARGEST_CUT = 8
# A grid that passes is kept unless one with this share of its steps is in prospect.
_WORTH_ANOTHER_TRY = 0.9
# The first guess at the steps is crude. Beside the limit, it is hopeless above the one factor, and
# worth a probe above the other. A probe is trusted to the last.
_HOPELESS = 100
_SUSPICIOUS = 1e-3
_PROBE_MARGIN = 3
# A drive has bursts if it is somewhere this many times as strong as on average. So many steps are
# enough to see their shape.
_BURST = 2.5
_SHAPING_STEPS = 2000
_PROBE_PLACES = np.array([[0.3], [0.7]])


@dataclass(frozen=True, eq=False)
class Draft:
    """A spacing and the steps that it needs, with the best grid that passed and its errors."""

    spacing: Spacing
    steps: float
    grid: np.ndarray | None = None
    errors: np.ndarray | None = None


class Drafter:
    """Drafts the steps of one formula between given nodes: guess, check, refine."""

    def __init__(self, errors: StepErrors, candidate: Candidate, tolerance: float) -> None:
        self._errors, self._candidate, self._tolerance = errors, candidate, tolerance
        self._drive, self._order = errors.hamiltonian.drive, candidate.order

    def draft(self, first: Guess, most: int) -> Draft:
        """The fewest steps that pass, if ``most`` are enough, or else how many it would take."""
        guess = Draft(first.spacing, first.steps(self._order))
        if not self._drive.is_constant and (refusal := self._hopeless(guess)):
            return refusal
        spacing, needed, passed = guess.spacing, guess.steps, None
        for attempt in range(_ATTEMPTS):
            grid = spacing.grid(min(math.ceil(needed), most))
            steps = len(grid) - 1
            errors = self._local(grid, _SCRUTINY if attempt else _GLANCE)
            if attempt < _SHAPING_ATTEMPTS:
                spacing, predicted = self._reshaped(grid, errors, guess.spacing)
            else:
                predicted = steps * self._shortfall(errors.sum())
            if errors.sum() > self._tolerance:
                floor = needed if errors.max() > _SATURATED_ERROR else 0
                needed = max(predicted, min(needed, steps) + 1, floor)
            else:
                needed = max(predicted, steps / _LARGEST_CUT, 1)
                if attempt and (passed is None or steps < passed.steps):
                    passed = Draft(spacing, steps, grid, errors)
            if passed and (attempt > _SHAPING_ATTEMPTS or _settled(needed, passed)):
                break
            if needed > most and (steps >= most or _surely_more(needed, most, errors)):
                break
        return replace(passed, spacing=spacing) if passed else Draft(spacing, needed)

    def _hopeless(self, guess: Draft) -> Draft | None:
        """A refusal, if one is certain. Under a drive, the truth would be slow to integrate."""
        limit = self._candidate.most_steps()
        if guess.steps > _HOPELESS * limit:
            return guess
        if (
            guess.steps > _SUSPICIOUS * limit
            and (rough := self._probe(guess)) > _PROBE_MARGIN * limit
        ):
            return Draft(guess.spacing, rough)
        return None

    def _probe(self, guess: Draft) -> float:
        """Roughly the steps needed, from the easier of two places on the guessed grid."""
        spacing = guess.spacing
        marks = (_PROBE_PLACES + np.array([0, 1]) / guess.steps) * spacing.weights[-1]
        grids = np.interp(marks, spacing.weights, spacing.edges)
        error = guess.steps * min(self._local(grid, 0)[0] for grid in grids)
        return float(guess.steps * (error / self._tolerance) ** (1 / self._order))

    def _local(self, grid: np.ndarray, effort: int) -> np.ndarray:
        return self._errors.local(self._candidate.maker, self._order, grid, effort)

    def _shortfall(self, error: float) -> float:
        """By how much to multiply the steps, to bring this error to the aim."""
        return float((error / (_AIM * self._tolerance)) ** (1 / self._order))

    def _reshaped(
        self, grid: np.ndarray, errors: np.ndarray, guessed: Spacing
    ) -> tuple[Spacing, float]:
        """The spacing that would even out these errors, and the steps that it would need."""
        roots = errors ** (1 / (self._order + 1))
        weights = np.append(0, np.cumsum(roots)) / (roots.sum() or 1)
        weights += _GUESSED_SHARE * np.interp(grid, guessed.edges, guessed.weights)
        return Spacing(grid, weights, guessed.nodes), roots.sum() * self._shortfall(roots.sum())


def _settled(needed: float, passed: Draft) -> bool:
    return needed > _WORTH_ANOTHER_TRY * passed.steps - 1


def _surely_more(needed: float, most: int, errors: np.ndarray) -> bool:
    return errors.max() < _ASYMPTOTIC_ERROR and needed > _PREDICTION_MARGIN * most


def shaped_guess(errors: StepErrors, nodes: np.ndarray) -> Guess:
    """The first guess. Where the drive comes in bursts, its spacing is that of a draft."""
    guess = first_guess(errors.hamiltonian, errors.adjacency, nodes)
    spacing = guess.spacing
    densities = np.diff(spacing.weights) / np.diff(spacing.edges)
    if densities.max() < _BURST * spacing.weights[-1] / nodes[-1]:
        return guess
    candidate = next(layered_candidates(errors.hamiltonian, Goal(errors.tolerance)))
    draft = Drafter(errors, candidate, errors.tolerance).draft(guess, _SHAPING_STEPS)
    return guess._replace(spacing=draft.spacing)
