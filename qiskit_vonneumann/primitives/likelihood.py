"""The vector r behind the frequencies p(0 or 1, i) = |u ± r_i|²/4 of a closed system.

Frequencies have the axes (batch, setting, ancilla, i), and u is the uniform amplitude.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax, xlogy


def difference(frequencies: np.ndarray) -> np.ndarray:
    """The paper's formula, which is unbiased."""
    parts = (frequencies[:, :, 0] - frequencies[:, :, 1]) * np.sqrt(frequencies.shape[-1])
    return parts[:, 0] if parts.shape[1] == 1 else parts[:, 0] + 1j * parts[:, 1]


def most_likely(frequencies: np.ndarray, shots: int, hedge: bool) -> np.ndarray:
    """The unit vector of greatest likelihood.

    Near r_i = ±u the likelihood has two peaks. To ``hedge`` is to weigh them, not pick one.
    """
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
        weights = softmax(shots * scores * (1 if hedge else 1e12), axis=0)
        vectors = (weights * roots).sum(axis=0)
    # Every entry has the same Fisher information, so scaling is how the constraint moves them.
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)


def _complex_fit(frequencies: np.ndarray, u: float) -> np.ndarray:
    """Fit the four magnitudes |u + c·r|, which is as efficient as the likelihood for many shots."""
    turns = np.array([[1, -1], [-1j, 1j]])[:, :, None]
    vectors = difference(frequencies)
    for _ in range(20):
        phases = np.exp(1j * np.angle(u + turns * vectors[:, None, None]))
        vectors = (2 * np.sqrt(frequencies) * phases / turns).mean(axis=(1, 2))
    return vectors
