"""The spectrum of a measured correlation function, with its error bars.

With C(−τ) = C(τ)*, S(ω) = 2·Re ∫₀^∞ C(τ)·exp(−iωτ) dτ. The estimate is linear in the samples, whose
shots are independent, so their variances carry over exactly. Two biases remain, and are looked for:
a line too narrow for the length of the series, and tails too wide for the spacing of its times.
"""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..algebra.matrices import SINGLE_ROUNDING

# The default frequencies are this many times as dense as the length of the series resolves.
_OVERSAMPLING = 4
# A bias counts above this share of the spectrum, and a feature above this many standard errors.
_BIAS = 0.05
_NOISE = 4


def fourier_transform(
    times: np.ndarray,
    values: np.ndarray,
    variances: tuple[np.ndarray, np.ndarray],
    frequencies: ArrayLike | None,
    circuit_error: float = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies, S and its errors. The variances are of the real and the imaginary parts.

    Changes of the values within ``circuit_error`` are not taken for physics.
    """
    if times[0] != 0 or len(np.unique(times)) < 4:
        raise ValueError(
            f"A spectrum needs at least 4 times that start at 0, but these {len(times)} start at "
            f"{times[0]:g}. Measure on numpy.linspace(0, end, count)."
        )
    steps = np.abs(np.diff(times))
    length, nyquist = abs(times[-1]), np.pi / steps.max()
    grid = np.linspace(-nyquist, nyquist, 2 * round(_OVERSAMPLING * length / steps.max()) + 1)
    omegas = grid if frequencies is None else _read_frequencies(frequencies, steps.max())
    limits.require(
        len(omegas) * len(times),
        limits.STORED_NUMBERS,
        "The Fourier transform takes {} numbers",
        "Ask for fewer frequencies.",
    )
    trapezoid = (np.append(steps, 0) + np.append(0, steps)) / 2
    # Tukey's window: 1 over the first half, then half a period of a cosine.
    late = (2 * times / times[-1] - 1).clip(0)
    window = trapezoid * np.cos(np.pi / 2 * late) ** 2
    # A smooth average, in which an oscillation that is left cancels.
    tail = trapezoid * np.sin(np.pi * late) ** 2
    tail /= tail.sum()

    def transform(omegas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kernel = 2 * np.exp(-1j * np.outer(omegas, times)) * window
        kernel -= np.outer(kernel.sum(axis=1), tail)
        errors = np.sqrt(kernel.real**2 @ variances[0] + kernel.imag**2 @ variances[1])
        return (kernel @ values).real, errors

    rounding = SINGLE_ROUNDING * np.abs(values).max()
    _warn_of_narrow_lines(times, values - tail @ values, sum(variances), rounding + circuit_error)
    spectrum, errors = transform(omegas)
    # The sum folds all frequencies into those that it resolves. Tails that fall as 1/ω² add 1/3 to
    # 3/5 of the value at the highest of them. A jump of C at τ = 0 adds tails that fall as 1/ω.
    (edge,), (edge_error,) = transform(grid[-1:])
    jump = np.abs((values[0] - tail @ values).imag) - _NOISE * np.sqrt(variances[1][0])
    folded = (np.abs(edge) - _NOISE * edge_error).clip(0) / 2
    folded = folded + np.multiply.outer(np.abs(omegas) * steps[0] ** 2 / 5, jump.clip(0))
    is_biased = folded > _BIAS * np.abs(spectrum) + errors + rounding * length
    if frequencies is not None and is_biased[np.abs(omegas) <= nyquist].any():
        first = tuple(np.argwhere(is_biased)[0])
        warnings.warn(
            f"Times {steps.max():g} apart fold the tails of the lines back, which adds about "
            f"{folded[first]:.2g} to the spectrum at {omegas[first[0]]:g}. Use closer times.",
            stacklevel=3,
        )
    return omegas, spectrum, np.hypot(errors, folded * is_biased)


def _read_frequencies(given: ArrayLike, step: float) -> np.ndarray:
    omegas, nyquist = np.array(given, ndmin=1), np.pi / step
    if omegas.dtype.kind not in "iuf" or omegas.ndim != 1 or not np.isfinite(omegas).all():
        raise ValueError(f"frequencies must be a flat list of finite real numbers, not {given!r}.")
    highest = np.abs(omegas).max(initial=0)
    if highest > nyquist and not np.isclose(highest, nyquist, atol=0):
        warnings.warn(
            f"Times {step:g} apart resolve frequencies up to {nyquist:g}, so the spectrum at "
            f"{highest:g} repeats a lower one. Measure at closer times.",
            stacklevel=4,
        )
    return omegas.astype(float)


def _warn_of_narrow_lines(
    times: np.ndarray, changes: np.ndarray, variances: np.ndarray | float, floor: float
) -> None:
    """Warn of what still changes in the last quarter, unless it is dying out and of little weight.

    However small a slow change is, it may belong to a tall line: its height grows as 1/rate².
    """
    count, length = 4 * max(len(times) // 4, 2), abs(times[-1])
    even, given = np.linspace(0, length, count), np.abs(times)
    weights = np.hanning(count // 4 + 2)[1:-1]
    weights /= weights.sum()
    columns = (np.reshape(each, (len(times), -1)).T for each in (changes, variances))
    for change, variance in zip(*columns, strict=True):
        series = np.interp(even, given, change)
        # The amplitude at each frequency, in the third and in the fourth quarter.
        quarters = series.reshape(4, -1)[2:]
        third, fourth = np.abs(np.fft.fft(weights * (quarters.T - quarters @ weights).T, count))
        noise = np.sqrt(weights**2 @ np.interp(even, given, variance)[-len(weights) :])
        heights = 2 * np.abs(np.fft.fft(series)) * length / count
        is_slow = fourth > third / np.e
        is_heavy = third * length > _BIAS * heights
        if np.any((fourth > floor + _NOISE * noise) & (is_slow | is_heavy)):
            warnings.warn(
                f"The series has not decayed by half of its length, {length / 2:g}, so its lines "
                f"are broadened to about {2 * np.pi / length:.2g}, and a narrow one at ω = 0 is "
                "weakened or lost. The errors do not show that. Measure for longer.",
                stacklevel=4,
            )
            return
