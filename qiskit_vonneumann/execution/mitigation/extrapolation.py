"""Removing the bias of noise, from a second run with three times as much, and sizing what is left.

The sizes were fitted on fake backends, so that the bars hold the true error without dwarfing it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..signal import WEAK_SIGNAL

# What is left of the bias, as a share of the correction: with no signal lost, and more with all.
_LEFT = 0.15
_LEFT_WITH_LOSS = 0.7
# Even where the correction vanishes, this share of the lost signal is left, in units of one shot's
# deviation.
_UNSEEN = 0.012


class Reading(NamedTuple):
    """Means, their shot noise, and a row of shifts for each error of the calibration."""

    means: np.ndarray
    noise: np.ndarray
    shifts: np.ndarray
    bias: np.ndarray | float = 0.0

    @property
    def scatter(self) -> np.ndarray:
        """The errors that more shots would shrink."""
        return np.hypot(self.noise, np.linalg.norm(self.shifts, axis=0))

    @property
    def stds(self) -> np.ndarray:
        """The whole standard errors."""
        return np.hypot(self.scatter, self.bias)


def gain_of_normalised(signal: float) -> float:
    """How far to go beyond a mean, in units of its lead over its twin, once both are normalised."""
    signal = float(np.clip(signal, 0, 1))
    return signal / (1 + signal)


def gain_of_raw(signal: float) -> float:
    """The same for raw means, which fade towards a constant as signal to the power of the noise."""
    signal = float(np.clip(signal, WEAK_SIGNAL, 1))
    return 1 / (signal * (1 + signal))


def bias_left(correction: np.ndarray, signal: float, deviation: np.ndarray | float) -> np.ndarray:
    """The likely bias that a correction leaves in a mean, one shot of which has this deviation."""
    loss = float(np.clip(1 - signal, 0, 1))
    return np.hypot((_LEFT + _LEFT_WITH_LOSS * loss) * correction, _UNSEEN * loss * deviation)


def extrapolated(
    plain: Reading, tripled: Reading, gain: float, signal: float, shots: int
) -> Reading:
    """The reading at zero noise. Both runs share one calibration."""
    correction = gain * (plain.means - tripled.means)
    beyond_noise = correction**2 - gain**2 * (plain.noise**2 + tripled.noise**2)
    return Reading(
        plain.means + correction,
        np.hypot((1 + gain) * plain.noise, gain * tripled.noise),
        (1 + gain) * plain.shifts - gain * tripled.shifts,
        bias_left(np.sqrt(beyond_noise.clip(0)), signal, plain.noise * np.sqrt(shots)),
    )
