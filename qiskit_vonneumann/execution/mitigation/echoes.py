"""Means of an evolved operator under noise.

No coefficient of an operator is known beforehand, so a circuit that goes forwards and back shows
how much signal is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from qiskit.primitives import BitArray

from ..outcomes import Outcomes
from ..replicas import generator_for
from ..signal import check_signal
from .extrapolation import Reading, extrapolated, gain_of_raw

# The bias that extrapolation leaves, beside a state's: in a correlation, and in sampled strings.
CORRELATION_DOUBT = 0.5
SAMPLING_DOUBT = 1.5


def echoed_signal(echo: Outcomes) -> float:
    """The share of the signal that survives one way, of an echo's two."""
    assert echo.corrections is not None
    returned = echo.corrections[range(echo.num_bits), 0, echo.bits()].prod(axis=1)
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
    chances = ones[range(twin.num_bits), np.repeat(twin.bits(), counts, axis=0)]
    bits = generator_for(counts).random(chances.shape) < chances
    return replace(outcomes, tripled=Outcomes.of_bits(BitArray.from_bool_array(bits, "little")))


def read_under_noise(
    read: Callable[[Outcomes], Reading], outcomes: Outcomes, signal: float, doubt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Means and their errors, extrapolated to zero noise if the outcomes have a twin."""
    reading = read(outcomes)
    if outcomes.tripled is not None:
        twin, shots = read(outcomes.tripled), outcomes.shots or 0
        reading = extrapolated(reading, twin, gain_of_raw(signal), signal, shots)
        reading = reading._replace(bias=doubt * reading.bias)
    return reading.means, reading.stds
