"""Drawing the counts again, to see how far an estimate would move."""

from __future__ import annotations

import numpy as np

from .outcomes import Outcomes

# As many replicas as hold this many numbers, within these bounds. They leave an error bar itself
# uncertain by 9% and 6%.
_NUMBERS = 2**15
FEWEST_REPLICAS = 64
_MOST_REPLICAS = 128
# Counts added to a circuit's outcomes in all, so that a few shots that agree still scatter.
_ADDED_COUNTS = 2
_SEED_COUNTS = 64
_MANY_OUTCOMES = 2048


def generator_for(counts: np.ndarray) -> np.random.Generator:
    """Seeding from the data keeps the error bars repeatable."""
    some = counts.ravel()[:: counts.size // _SEED_COUNTS + 1]
    return np.random.default_rng(some.round().astype(np.int64))


def redrawn(frequencies: np.ndarray, shots: int, linear: bool = False) -> np.ndarray:
    """Frequencies drawn from these, along a new first axis.

    Where their use is ``linear``, many outcomes get normal noise of the same covariance, which is
    quicker to draw.
    """
    counts = frequencies * shots
    chances = counts + _ADDED_COUNTS / counts.shape[-1]
    chances /= chances.sum(axis=-1, keepdims=True)
    draws = min(max(_NUMBERS // counts.shape[-1], FEWEST_REPLICAS), _MOST_REPLICAS)
    rng = generator_for(counts)
    if not linear or counts.shape[-1] < _MANY_OUTCOMES:
        return rng.multinomial(shots, chances, (draws, *counts.shape[:-1])) / shots
    noise = np.sqrt(chances / shots) * rng.standard_normal((draws, *counts.shape), np.float32)
    return chances * (1 - noise.sum(axis=-1, keepdims=True)) + noise


def replicas(outcomes: Outcomes) -> np.ndarray:
    """The frequencies in row 0 and redrawn ones below it, all corrected for readout error.

    Each replica also has its own error of calibration, which is the same for a circuit's twin.
    """
    rows = outcomes.dense()[None]
    if outcomes.shots is not None:
        rows = np.vstack([rows, redrawn(rows[0], outcomes.shots, linear=True)])
    if outcomes.corrections is None or outcomes.correction_errors is None:
        return rows
    sigmas = np.random.default_rng(0).normal(size=(len(rows), outcomes.num_bits, 2))
    sigmas[0] = 0
    inverses = outcomes.corrections + np.einsum(
        "rbk,bkij->rbij", sigmas, outcomes.correction_errors
    )
    for bit in range(outcomes.num_bits):
        rows = (inverses[:, None, bit] @ rows.reshape(len(rows), -1, 2, 2**bit)).reshape(rows.shape)
    return rows
