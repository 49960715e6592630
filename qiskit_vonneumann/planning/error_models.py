"""How many steps a candidate needs: a power law for its error, corrected by what checks have seen.

A product formula of order p errs by about A/nᵖ in n steps. With dissipation, those steps are shared
among m slices, and splitting the jumps from the Hamiltonian adds B/m², or B/m with collisions. The
forecast guesses A and B, often wrongly by a large factor. So each check leaves a ``Trial``, with
the error that the model predicted and the one that was found, and their ratio corrects the guess.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .steps.candidates import Candidate, Steps, cost_of
from .steps.slicing import Slicer
from .steps.spacing import Spacing, subdivided

# The share of the tolerance to aim for, so that the next trial usually passes.
_AIM = 0.97
# From one trial to the next, the steps fall by at most this factor.
_LARGEST_LEAP = 4
_STEPS_A_SLICE = np.unique((1.25 ** np.arange(40)).round())


class Trial(NamedTuple):
    """Steps that went to a check: a model's A/nᵖ and B/m² for them, and the error found."""

    model: ErrorModel
    of_steps: float
    of_slices: float
    error: float


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The predicted error of one candidate, A/nᵖ + weight·B/m².

    Attributes:
        candidate: The product formula, and its price.
        spacing: Where in time its steps belong.
        slicer: The dissipation, if there is any.
        of_steps: A.
        of_slices: B.
        weight: How much of B the observed state feels. That is not known beforehand, so the search
            holds a model for each of several weights, and the checks tell which is right.
    """

    candidate: Candidate
    spacing: Spacing
    slicer: Slicer | None
    of_steps: float
    of_slices: float
    weight: float = 1.0

    def _parts(self, slices: np.ndarray, per_slice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A/nᵖ and B/m², for so many slices of so many steps each."""
        of_slices = self.of_slices / slices ** (self.slicer.order if self.slicer else 1)
        return self.of_steps / (slices * per_slice) ** self.candidate.order, of_slices

    def _predicted(self, trial: Trial) -> float:
        return trial.of_steps + self.weight * trial.of_slices

    def trial(self, steps: Steps, error: float) -> Trial:
        """The record of a check that found this error in this model's steps."""
        sizes = np.array([len(steps.slices) - 1, steps.per_slice], dtype=float)
        of_steps, of_slices = map(float, self._parts(*sizes))
        return Trial(self, of_steps, of_slices, error)

    def calibrated(self, steps: Steps, error: float) -> ErrorModel:
        """The same model, scaled so that it predicts this error for these steps."""
        scale = error / self._predicted(self.trial(steps, error))
        return replace(self, of_steps=scale * self.of_steps, of_slices=scale * self.of_slices)

    def aim(self, trials: Sequence[Trial], tolerance: float, optimism: float) -> float:
        """The predicted error at which the true one should be just under the tolerance.

        A model that has not been tried itself aims ``optimism`` times higher than the evidence
        suggests, and so proposes fewer steps.
        """

        def excess(trial: Trial) -> float:
            return max(trial.error / tolerance, 1e-6)

        if not trials:
            return optimism * tolerance
        own = [trial for trial in trials if trial.model is self]
        passed, failed = [t for t in own if excess(t) <= 1], [t for t in own if excess(t) > 1]
        if passed and failed:  # Interpolate on the power law through the latest of each.
            low, high = self._predicted(passed[-1]), self._predicted(failed[-1])
            under, over = math.log(excess(passed[-1])), math.log(excess(failed[-1]))
            return _AIM * low * (high / low) ** (under / (under - over))
        # Otherwise scale from one trial: its own latest, or the one nearest to the tolerance.
        alike = [trial for trial in trials if trial.model.weight == self.weight] or trials
        guide = own[-1] if own else min(reversed(alike), key=lambda t: abs(math.log(excess(t))))
        gain = min(_AIM / excess(guide), _LARGEST_LEAP**self.candidate.order)
        return self._predicted(guide) * gain * (1 if own else optimism)

    def sizes(self, aim: float) -> tuple[float, int]:
        """The slices, and the steps in each, that cost least for a predicted error of ``aim``."""
        per_slice = _STEPS_A_SLICE if self.slicer else np.ones(1)
        low, high = np.zeros(len(per_slice)), np.full(len(per_slice), 64.0)
        for _ in range(32):  # Bisection on the logarithm of the number of slices.
            middle = (low + high) / 2
            of_steps, of_slices = self._parts(2**middle, per_slice)
            is_enough = of_steps + self.weight * of_slices <= aim
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        slices = np.maximum(np.ceil(2**low), len(self.spacing.nodes) - 1)
        options = zip(slices.tolist(), per_slice.astype(int).tolist(), strict=True)
        return min(options, key=lambda sizes: cost_of(self.candidate, self.slicer, *sizes))

    def steps(self, aim: float) -> Steps | None:
        """The steps of those sizes, unless they would hold too many rotations."""
        slices, per_slice = self.sizes(aim)
        if slices * per_slice > self.candidate.most_steps():
            return None
        grid = subdivided(self.spacing.grid(slices), per_slice)
        return Steps(self.candidate, grid, self.slicer, per_slice)
