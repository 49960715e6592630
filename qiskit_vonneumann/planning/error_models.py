"""How a candidate's error falls with its steps: a power law, corrected by what checks have seen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .steps.candidates import Candidate
from .steps.slicing import Slicer
from .steps.spacing import Spacing, subdivided
from .steps.steps import Steps, cost_of

# The share of the tolerance to aim for, so that the next trial usually passes.
_AIM = 0.97
# From one trial to the next, the steps fall by at most this factor.
_LARGEST_LEAP = 4
_STEPS_A_SLICE = np.unique((1.25 ** np.arange(40)).round())


class Trial(NamedTuple):
    """The two parts of the forecast for some steps, and the error that a check then found."""

    law: ErrorModel
    of_steps: float
    of_slices: float
    error: float


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The forecast for n steps of order p in m slices of order q: of_steps/n^p + of_slices/m^q.

    One state may feel the second part far less than the first. So laws come with several
    values of the ``weight`` on it, and the checks tell which is right.
    """

    candidate: Candidate
    spacing: Spacing
    slicer: Slicer | None
    of_steps: float
    of_slices: float
    weight: float = 1.0

    def parts(self, slices: np.ndarray, per_slice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors of the steps and of the slices, before any correction."""
        splitting = self.of_slices / slices ** (self.slicer.order if self.slicer else 1)
        return self.of_steps / (slices * per_slice) ** self.candidate.order, splitting

    def trial(self, steps: Steps, error: float) -> Trial:
        """The record of a check's verdict on this law's steps."""
        sizes = np.array([len(steps.slices) - 1, steps.per_slice], dtype=float)
        closed, splitting = map(float, self.parts(*sizes))
        return Trial(self, closed, splitting, error)

    def through(self, steps: Steps, error: float) -> ErrorModel:
        """The same law, scaled to forecast this error for these steps."""
        _, closed, splitting, _ = self.trial(steps, error)
        scale = error / (closed + self.weight * splitting)
        return replace(self, of_steps=scale * self.of_steps, of_slices=scale * self.of_slices)

    def aim(self, trials: Sequence[Trial], tolerance: float, hope: float) -> float:
        """The forecast at which steps should just pass.

        Its own trials tell best, and those of other laws next. A law that has not been tried
        aims ``hope`` times higher than they suggest.
        """

        def point(trial: Trial) -> tuple[float, float]:
            """The forecast, and the error over the tolerance."""
            return trial.of_steps + self.weight * trial.of_slices, max(
                trial.error / tolerance, 1e-6
            )

        own = [point(t) for t in trials if t.law is self]
        passed, failed = [p for p in own if p[1] <= 1], [p for p in own if p[1] > 1]
        if passed and failed:
            (low, under), (high, over) = passed[-1], failed[-1]
            return _AIM * low * (high / low) ** (math.log(1 / under) / math.log(over / under))
        if not trials:
            return hope * tolerance
        others = [point(t) for t in trials if t.law.weight == self.weight] or map(point, trials)
        forecast, error = (own or sorted(others, key=lambda p: -abs(math.log(p[1]))))[-1]
        gain = min(_AIM / error, _LARGEST_LEAP**self.candidate.order)
        return forecast * gain * (1 if own else hope)

    def sizes(self, aim: float) -> tuple[float, int]:
        """The slices, and the steps in each, that cost least within this forecast."""
        per_slice = _STEPS_A_SLICE if self.slicer else np.ones(1)
        low, high = np.zeros(len(per_slice)), np.full(len(per_slice), 64.0)
        for _ in range(32):  # Bisection on the logarithm of the number of slices.
            middle = (low + high) / 2
            closed, splitting = self.parts(2**middle, per_slice)
            is_enough = closed + self.weight * splitting <= aim
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        slices = np.maximum(np.ceil(2**low), len(self.spacing.nodes) - 1)
        options = zip(slices.tolist(), per_slice.astype(int).tolist(), strict=True)
        return min(options, key=lambda sizes: self.cost(*sizes))

    def cost(self, slices: float, per_slice: int) -> float:
        """The CX gates of so many slices."""
        return cost_of(self.candidate, self.slicer, slices, per_slice)

    def steps(self, aim: float) -> Steps | None:
        """The cheapest steps within this forecast, unless they would hold too many rotations."""
        slices, per_slice = self.sizes(aim)
        if slices * per_slice > self.candidate.most_steps():
            return None
        grid = subdivided(self.spacing.grid(slices), per_slice)
        return Steps(self.candidate, grid, self.slicer, per_slice)
