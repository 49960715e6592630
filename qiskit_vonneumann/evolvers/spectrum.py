"""The spectrum of a measured correlation function, with its error bars.

With C(−τ) = C(τ)*, S(ω) = 2·Re ∫₀^∞ C(τ)·exp(−iωτ) dτ. The estimate is linear in the samples, whose
shots are independent, so their variances carry over exactly.
"""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import limits

# The default frequencies are this many times as dense as the length of the series resolves.
_OVERSAMPLING = 4
# The series has decayed if its late values vary by less than this share of its largest, or by no
# more than this many times their errors.
_DECAYED = 0.02
_NOISE = 2


def fourier_transform(
    times: np.ndarray,
    values: np.ndarray,
    variances: tuple[np.ndarray, np.ndarray],
    frequencies: ArrayLike | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies, S and its errors. The variances are of the real and the imaginary parts."""
    if times[0] != 0 or len(np.unique(times)) < 4:
        raise ValueError(
            f"A spectrum needs at least 4 times that start at 0, but these {len(times)} start at "
            f"{times[0]:g}. Measure on numpy.linspace(0, end, count)."
        )
    steps = np.abs(np.diff(times))
    omegas = _read_frequencies(frequencies, abs(times[-1]), steps.max())
    limits.require(
        len(omegas) * len(times),
        limits.STORED_NUMBERS,
        "The Fourier transform takes {} numbers",
        "Ask for fewer frequencies.",
    )
    trapezoid = (np.append(steps, 0) + np.append(0, steps)) / 2
    # Tukey's window: 1 over the first half, then half a period of a cosine.
    late = (2 * times / times[-1] - 1).clip(0)
    window = np.cos(np.pi / 2 * late) ** 2
    # A smooth average, in which an oscillation that is left cancels.
    tail = trapezoid * np.sin(np.pi * late) ** 2
    tail /= tail.sum()
    _warn_unless_decayed(values - tail @ values, tail, sum(variances), abs(times[-1]))
    kernel = 2 * np.exp(-1j * np.outer(omegas, times)) * trapezoid * window
    kernel -= np.outer(kernel.sum(axis=1), tail)
    errors = np.sqrt(kernel.real**2 @ variances[0] + kernel.imag**2 @ variances[1])
    return omegas, (kernel @ values).real, errors


def _read_frequencies(given: ArrayLike | None, length: float, step: float) -> np.ndarray:
    nyquist = np.pi / step
    if given is None:
        return np.linspace(-nyquist, nyquist, 2 * round(_OVERSAMPLING * length / step) + 1)
    omegas = np.array(given, ndmin=1)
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


def _warn_unless_decayed(
    changes: np.ndarray, tail: np.ndarray, variances: np.ndarray | float, length: float
) -> None:
    left, noise = np.sqrt(tail @ np.abs(changes) ** 2), np.sqrt(tail @ np.asarray(variances))
    if np.any(left > _DECAYED * np.abs(changes).max(axis=0) + _NOISE * noise):
        warnings.warn(
            f"The series has not decayed by half of its length, {length / 2:g}, so its lines are "
            f"broadened to about {2 * np.pi / length:.2g}, and one at ω = 0 is weakened. The "
            "errors do not show that. Measure for longer.",
            stacklevel=4,
        )
