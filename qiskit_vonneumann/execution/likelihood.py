"""The vector r behind the frequencies p(0 or 1, i) = |u ± r_i|²/4 of a closed system.

Frequencies have the axes (batch, setting, ancilla, i), and u is the uniform amplitude.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax, xlogy

# The factor of r in each setting, for each value of the ancilla.
_TURNS = np.array([[1, -1], [-1j, 1j]])[:, :, None]
# Peaks of the likelihood within the inverse of this are equal.
_SHARPNESS = 1e14
_TINY = 1e-300
_PHASE_ROUNDS = 20


def ideal_frequencies(vector: np.ndarray, num_settings: int) -> np.ndarray:
    """What a vector of any length gives without noise, with no axis for the batch."""
    unit = vector / (np.linalg.norm(vector) or 1)
    return np.abs(len(vector) ** -0.5 + _TURNS[:num_settings] * unit) ** 2 / 4


def difference(frequencies: np.ndarray) -> np.ndarray:
    """The paper's formula, which is unbiased."""
    parts = (frequencies[:, :, 0] - frequencies[:, :, 1]) * np.sqrt(frequencies.shape[-1])
    return parts[:, 0] if parts.shape[1] == 1 else parts[:, 0] + 1j * parts[:, 1]


def most_likely(frequencies: np.ndarray) -> np.ndarray:
    """The unit vector of greatest likelihood."""
    u = frequencies.shape[-1] ** -0.5
    if frequencies.shape[1] == 2:
        vectors = _complex_fit(frequencies, u)
    else:
        plus, minus = frequencies[:, 0, 0], frequencies[:, 0, 1]
        # Each entry's likelihood is stationary at the three real roots of r³ − 3pr + q.
        p, q = (u**2 + 2 * (plus + minus)) / 3, 2 * u * (plus - minus)
        angle = np.arccos((-q / (2 * p**1.5)).clip(-1, 1)) / 3
        roots = 2 * np.sqrt(p) * np.cos(angle + np.arange(3)[:, None, None] * 2 * np.pi / 3)
        scores = xlogy(plus, (u + roots) ** 2) + xlogy(minus, (u - roots) ** 2) - roots**2 / 2
        weights = softmax(
            _SHARPNESS * scores, axis=0
        )  # The highest peak, or the mean of equal ones.
        vectors = (weights * roots).sum(axis=0)
    # Every entry has the same Fisher information, so scaling is how the constraint moves them.
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(_TINY)


def refined(frequencies: np.ndarray, shots: int, vectors: np.ndarray) -> np.ndarray:
    """One step of weighted least squares from good real vectors, with their weights.

    Where an outcome has only a few counts, each entry's own likelihood is biased. This step is
    linear in the counts, and is not.
    """
    amplitudes = (frequencies.shape[-1] ** -0.5 + np.stack([vectors, -vectors], axis=1)) / 2
    pulls = amplitudes * (frequencies[:, 0] - amplitudes**2) / (amplitudes**2 + 1 / shots)
    return vectors + (pulls[:, 0] - pulls[:, 1]) / 2


def _complex_fit(frequencies: np.ndarray, u: float) -> np.ndarray:
    """Fit the four magnitudes |u + c·r|, which is as efficient as the likelihood for many shots."""
    vectors = difference(frequencies)
    for _ in range(_PHASE_ROUNDS):
        phases = np.exp(1j * np.angle(u + _TURNS * vectors[:, None, None]))
        vectors = (2 * np.sqrt(frequencies) * phases / _TURNS).mean(axis=(1, 2))
    return vectors
