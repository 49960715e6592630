"""Removing the bias of noise, from a second run with three times as much, and sizing what is left.

The sizes were fitted on fake backends, so that the bars hold the true error without dwarfing it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from ..outcomes import Outcomes, generator_for
from ..signal import SURE, WEAK_SIGNAL, check_signal

# What is left of the bias, as a share of the correction: with no signal lost, and more with all.
_LEFT = 0.15
_LEFT_WITH_LOSS = 0.7
# Even where the correction vanishes, this share of the lost signal is left, in units of one shot's
# deviation.
_UNSEEN = 0.012
# The bias that is left, beside a state's: in an operator's correlation, and in its sampled strings.
CORRELATION_BIAS = 0.5
SAMPLING_BIAS = 1.5
# In fitting the noise's strength, the target's stated errors count as much as a mean of this size.
_STATED_MEAN = 0.2
# The bias left in a plain mean whose signal is e^(−Λ), over the correction, over Λ times that,
# and over Λ². The first is there because the twin's noise is never quite as many times as we think.
_PLAIN_BIAS = (0.07, 0.3, 0.1)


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


def echoed_signal(echo: Outcomes) -> float:
    """The share of the signal that survives one way, of an echo's two.

    No coefficient of an evolved operator is known beforehand, so only an echo can show it.
    """
    assert echo.corrections is not None
    returned = echo.corrections[range(echo.num_bits), 0, echo.bits].prod(axis=1)
    (chance,), (std,) = echo.average(returned[:, None])
    by_luck = 0.5**echo.num_bits
    signal = float(np.sqrt(np.clip((chance - by_luck) / (1 - by_luck), 0, 1)))
    check_signal(signal, float(np.sqrt(signal**2 + std) - signal), corrected=True)
    return signal


def with_tripled_readout(outcomes: Outcomes) -> Outcomes:
    """The outcomes with the twin's bits misread twice more.

    Sampled strings cannot be corrected for readout error, but it can be extrapolated away too.
    """
    if (twin := outcomes.tripled) is None or twin.corrections is None or twin.shots is None:
        return outcomes
    counts = (twin.frequencies * twin.shots).round().astype(int)
    ones = np.linalg.matrix_power(np.linalg.inv(twin.corrections), 2)[:, 1]
    chances = ones[range(twin.num_bits), np.repeat(twin.bits, counts, axis=0)]
    bits = generator_for(counts).random(chances.shape) < chances
    return replace(outcomes, tripled=Outcomes.of_bits(BitArray.from_bool_array(bits, "little")))


def read_under_noise(
    read: Callable[[Outcomes], Reading], outcomes: Outcomes, signal: float, bias: float
) -> tuple[np.ndarray, np.ndarray]:
    """Means and their errors, extrapolated to zero noise if the outcomes have a twin."""
    reading = read(outcomes)
    if outcomes.tripled is not None:
        twin, shots = read(outcomes.tripled), outcomes.shots or 0
        reading = extrapolated(reading, twin, gain_of_raw(signal), signal, shots)
        reading = reading._replace(bias=bias * reading.bias)
    return reading.means, reading.stds


class Decay(NamedTuple):
    """How plain means decay: as e^(−Λ)·(1 + slope·Λ), with a Λ and a slope for each term.

    The Λ of all terms are the target's, times one measured factor. The slopes then follow from each
    term's means in a circuit and in its twin, so the mean at zero noise is a sum of those two with
    the two rows of ``gains``. An error in Λ moves it only in second order.
    """

    exponents: np.ndarray
    gains: np.ndarray

    @classmethod
    def fitted(
        cls, means: np.ndarray, expected: np.ndarray, growth: float, shots: int, is_stated: bool
    ) -> Decay:
        """From the means of many terms in a circuit and its twin, and their expected Λ.

        The twin's Λ are larger by ``growth`` times the circuit's. If the target has not stated its
        errors, the expected Λ are right only up to a factor.
        """
        if growth < 1:  # The noise is mostly that of one-qubit gates, so the twin is the same.
            exponents = expected * is_stated
            return cls(exponents, np.outer([2 / 3, 1 / 3], np.exp(exponents)))
        resolved = means[0] * (np.abs(means[0]) > SURE / np.sqrt(shots))
        total = resolved @ resolved + _STATED_MEAN**2
        typical = growth * (resolved**2 @ expected + _STATED_MEAN**2 * expected.mean()) / total
        kept = (resolved @ means[1] + _STATED_MEAN**2 * np.exp(-typical * is_stated)) / total
        exponents = -np.log(np.clip(kept, WEAK_SIGNAL**3, 1)) / typical * expected
        # Past a weak signal, dividing by it would only magnify shot noise.
        signals = np.exp(-exponents).clip(WEAK_SIGNAL)
        return cls(
            exponents, np.array([(1 + growth) / signals, -(signals ** (-1 - growth))]) / growth
        )

    @property
    def signals(self) -> np.ndarray:
        """The share of each mean that noise left."""
        return np.exp(-self.exponents)

    def bias(self, means: np.ndarray) -> np.ndarray:
        """The likely bias that is left in each mean."""
        correction = (self.gains * means).sum(axis=0) - means[0]
        sizes = np.array([correction, self.exponents * correction, self.exponents**2])
        return np.minimum(np.linalg.norm(sizes.T * _PLAIN_BIAS, axis=1), 1)
