"""Averaging a circuit over its drawn flips: the draws, their shots, and the mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits

# Up to this many flips, every pattern is run, with its weight. Beyond, they are drawn at random.
_LISTED_FLIPS = 5
# Patterns are repeated until sharing the shots equally multiplies the variance by at most this.
_UNEVENNESS = 1.25
# With fewer shots than this, a pattern's own error bar is not to be trusted.
_FEWEST_LISTED_SHOTS = 16
# With k shots a random draw, the error is at most √k times that of a circuit with no draws.
SHOTS_A_DRAW = 4
# Random draws where nothing asks for a precision, and the most that any precision gets.
DEFAULT_DRAWS = 256
MOST_DRAWS = 16_384
# Balanced rows fall into this many like groups, whose spread gives the error of their mean.
GROUPS = 16


class Means(NamedTuple):
    """Means and their standard errors."""

    values: np.ndarray
    stds: np.ndarray


class Draws(NamedTuple):
    """Rows of values for a circuit's parameters, each row's weight, and the shots of each.

    ``shots`` is ``None`` where the estimator is not told a number of shots. Rows that are neither
    random nor balanced list every pattern.
    """

    values: np.ndarray
    weights: np.ndarray
    shots: int | None = None
    is_random: bool = False
    is_balanced: bool = False

    def averaged(self, rows: Means) -> Means:
        """The weighted means of the rows, for operators whose largest coefficient is 1."""
        if self.is_random:  # Their spread holds the shot noise too.
            return averaged(rows.values, np.ones(rows.values.shape[1]))
        stds = np.sqrt(self.weights**2 @ rows.stds**2)
        if self.is_balanced:
            groups = rows.values.reshape(-1, GROUPS, rows.values.shape[1]).mean(axis=0)
            stds = np.maximum(stds, groups.std(axis=0, ddof=1) / math.sqrt(GROUPS))
        return Means(self.weights @ rows.values, stds)


def averaged(samples: np.ndarray, sizes: np.ndarray) -> Means:
    """The means of random draws, along the first axis, of operators with these largest terms."""
    count = len(samples)
    # Draws that all agree do not prove that the next would: one more might turn a term over.
    unseen = (2 * sizes) ** 2 / count
    return Means(samples.mean(axis=0), np.sqrt((samples.var(axis=0, ddof=1) + unseen) / count))


def random_draws(chances: Sequence[float], rng: np.random.Generator, count: int) -> Draws:
    """So many rows, in which each flip is π with its chance, and otherwise 0."""
    values = np.pi * (rng.random((count, len(chances))) < chances)
    return Draws(values, np.full(count, 1 / count), None, True)


def balanced_draws(
    chances: Sequence[float], rng: np.random.Generator, rows: int, shots: int
) -> Draws:
    """Rows in which each flip comes as often as its chance says, to within one.

    That holds in each half of the rows, and in each group of a half: they form a sliced Latin
    hypercube (Qian, JASA 107, 393). Only the flips' joint effects are then left to scatter.
    """
    shape = 2, rows // 2 // GROUPS, GROUPS, len(chances)
    _, coarse, fine, _ = np.indices(shape)
    fine = np.take_along_axis(rng.permuted(fine, axis=2), coarse := rng.permuted(coarse, axis=1), 1)
    levels = (coarse * GROUPS + fine + rng.random(shape)).reshape(rows, len(chances)) * 2 / rows
    return Draws(np.pi * (levels < chances), np.full(rows, 1 / rows), shots, is_balanced=True)


def exact_draws(chances: Sequence[float], rng: np.random.Generator, count: int) -> Draws:
    """Every pattern of a few flips, or so many random ones, for an estimator that has no shots."""
    if len(chances) > _LISTED_FLIPS:
        return random_draws(chances, rng, count)
    flips = np.arange(2 ** len(chances))[:, None] >> np.arange(len(chances)) & 1
    return Draws(np.pi * flips, np.where(flips, chances, np.subtract(1, chances)).prod(axis=1))


def shared_draws(
    chances: Sequence[float], rng: np.random.Generator, shots: int, most_shots: float = math.inf
) -> Draws:
    """Rows that share the shots of one circuit equally, with at most ``most_shots`` for each."""
    fewest = max(math.ceil(shots / most_shots), 1)
    if len(chances) <= _LISTED_FLIPS:
        patterns = exact_draws(chances, rng, 0)
        repeats = _repeats(patterns.weights, fewest)
        if not chances or shots >= _FEWEST_LISTED_SHOTS * repeats.sum():
            weights = np.repeat(patterns.weights / repeats, repeats)
            return Draws(np.repeat(patterns.values, repeats, 0), weights, shots // len(weights))
    each = max(SHOTS_A_DRAW, math.ceil(shots / MOST_DRAWS))
    each = int(max(min(each, most_shots, shots // _FEWEST_LISTED_SHOTS), 1))
    return random_draws(chances, rng, max(shots // each, 2))._replace(shots=each)


def drawn_pub(
    circuit: QuantumCircuit, shots: int, rng: np.random.Generator
) -> tuple[QuantumCircuit, np.ndarray | None, int]:
    """A sampler's pub whose rows, of equal weight, draw the flips and share exactly these shots."""
    if not circuit.parameters:
        return circuit, None, shots
    most = max(SHOTS_A_DRAW, shots // MOST_DRAWS)
    each = max(size for size in range(1, most + 1) if shots % size == 0)
    chances = [circuit.metadata["chances"][flip.name] for flip in circuit.parameters]
    what = "The drawn flips of one time take {} numbers"
    limits.require(
        shots // each * len(chances), limits.STORED_NUMBERS, what, "Ask for fewer shots."
    )
    return circuit, random_draws(chances, rng, shots // each).values, each


def _repeats(weights: np.ndarray, fewest: int) -> np.ndarray:
    """How often to run each pattern, so that its shots follow its weight."""
    rows = max(len(weights), fewest)
    while True:
        repeats = np.rint(weights * rows).astype(int).clip(1)
        if repeats.sum() >= fewest and repeats.sum() * (weights**2 / repeats).sum() <= _UNEVENNESS:
            return repeats
        rows *= 2
