"""Functions of time that are given as samples."""

from __future__ import annotations

import warnings
from typing import TypeGuard

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from ..algebra.matrices import NEGLIGIBLE, SINGLE_ROUNDING
from .envelope import Envelope

# A spline that leaves the samples' range by more than this share of it is ringing.
_OVERSHOOT = 0.05

Samples = tuple[np.ndarray, np.ndarray]


def is_samples(value: object) -> TypeGuard[Samples]:
    """Whether this looks like a pair ``(times, values)``."""
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and all(isinstance(part, tuple | list | range | np.ndarray) for part in value)
        and all(map(np.isscalar, value[0][:1]))
    )


def is_bare_values(value: object) -> TypeGuard[np.ndarray]:
    """Whether this is a flat list of numbers, which QuTiP takes as values at the output times."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.kind in "biufc"
    return isinstance(value, list) and len(value) > 1 and all(map(_is_number, value))


def _is_number(value: object) -> bool:
    return np.isscalar(value) and not isinstance(value, str)


def checked_samples(signal: Samples | np.ndarray, name: str, start: float, end: float) -> Samples:
    """Ascending times that cover the evolution, and their values."""
    times, values = np.asarray(signal[0]), np.asarray(signal[1])
    numeric = times.dtype.kind in "iuf" and values.dtype.kind in "biufc"
    if not numeric or times.ndim != 1 or times.shape != values.shape or len(times) < 2:
        raise ValueError(
            f"The samples of {name} must be two flat lists of numbers, of one length of at least "
            f"2, but the times have shape {times.shape} and the values {values.shape}."
        )
    times = times.astype(float)
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError(f"The sample times of {name} must be finite and ascending. Sort them.")
    slack = SINGLE_ROUNDING * abs(end - start)
    if times[0] > min(start, end) + slack or times[-1] < max(start, end) - slack:
        raise ValueError(
            f"The samples of {name} must cover t={start:g} to t={end:g}, but they run from "
            f"t={times[0]:g} to t={times[-1]:g}. Extend them, or fit start_time and the time to "
            "them."
        )
    return times, values.astype(complex)


def _cubic(x: np.ndarray, y: np.ndarray, rate: bool) -> PPoly:
    """The spline, for a rate with slopes gentle enough that it never dips below zero."""
    spline = CubicSpline(x, y)
    if not rate:
        return spline
    widths = np.diff(x)
    least, most = np.append(-3 * y[:-1] / widths, -np.inf), np.append(np.inf, 3 * y[1:] / widths)
    return CubicHermiteSpline(x, y, spline(x, 1).clip(least, most))


def spline_envelope(knots: np.ndarray, values: np.ndarray, name: str, rate: bool) -> Envelope:
    """A cubic spline through the samples, which starts afresh at each repeated time."""
    cuts = np.flatnonzero(np.diff(knots) == 0) + 1
    runs = zip(np.split(knots, cuts), np.split(values, cuts), strict=True)
    powers = np.hstack([_cubic(x, y, rate).c for x, y in runs if len(x) > 1])
    edges = np.unique(knots)
    first = max(int(np.searchsorted(edges, 0, side="right")) - 1, 0)
    last = min(int(np.searchsorted(edges, 1)), len(edges) - 1)
    spline = PPoly(powers[:, first:last], edges[first : last + 1])
    between = spline(spline.x[:-1] + np.diff(spline.x) * np.array([[0.25], [0.5], [0.75]]))
    overshoot = max(between.max() - values.max(), values.min() - between.min())
    if overshoot > _OVERSHOOT * np.ptp(values) + NEGLIGIBLE:
        warnings.warn(
            f"The cubic spline through the samples of {name} overshoots them by "
            f"{overshoot / np.ptp(values):.0%} of their range. Sample more finely, or repeat a "
            "time to mark a jump or a corner.",
            stacklevel=2,
        )
    jumps = knots[cuts]
    return Envelope(spline, jumps[(jumps > 0) & (jumps < 1)])
