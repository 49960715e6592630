"""Functions of time as piecewise polynomials on [0, 1], with their jumps and poles located."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.interpolate import PPoly

from ..algebra.matrices import EPSILON

_DEGREE = 16
_NODES = (chebyshev.chebpts2(_DEGREE + 1) + 1) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE)).T
_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
    ]
)
# A rough piece this narrow, across which the value changes by this much, is a jump.
NARROW = 1e-9
_JUMP = 1e-7
# A rough piece is left alone if it is short, and its area is off by this share of the accuracy.
_SHORT = 1e-6
_NEGLIGIBLE = 1e-3
# The scan is compared with the fits this many points at a time, to bound the memory.
_BLOCK = 65536
# Double precision does not resolve this share of the span around a pole.
_UNRESOLVED = 1e-14
# The pole is located to this, and its power is read from three distances in a constant ratio.
_LOCATED = 1e-13
_RATIO = 100
_DISTANCES = 1e-11 * _RATIO ** np.arange(3)
# Growth by less than this share is noise.
_NOISE = 1e-3

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Envelope:
    """A real function of the fraction s of the span, no larger than about 1."""

    values: PPoly
    jumps: np.ndarray

    @cached_property
    def integral(self) -> PPoly:
        """An antiderivative."""
        return self.values.antiderivative()

    @cached_property
    def edges(self) -> np.ndarray:
        """The ends of the pieces, between which the function is one polynomial."""
        return np.concatenate([[0.0], self.values.x[1:-1].clip(0, 1), [1.0]])

    @cached_property
    def _areas(self) -> np.ndarray:
        widths = np.diff(self.edges)
        samples = self.values(self.edges[:-1, None] + widths[:, None] * np.linspace(0.1, 0.9, 5))
        return np.append(0, np.cumsum(widths * np.abs(samples).mean(axis=1)))

    def area(self, s: np.ndarray) -> np.ndarray:
        """Roughly the integral of the magnitude from 0 to s."""
        return np.interp(s, self.edges, self._areas)

    def varies(self, s: np.ndarray) -> np.ndarray:
        """Whether the piece that holds s is more than a constant."""
        pieces = np.searchsorted(self.values.x[1:-1], s, side="right")
        return self.values.c[:-1].any(axis=0)[pieces]


CONSTANT = Envelope(PPoly([[1.0]], [0.0, 1.0]), np.zeros(0))


def fit_envelope(
    function: Function, scan: np.ndarray, scanned: np.ndarray, accuracy: float, most_pieces: int
) -> Envelope | None:
    """Fit a function whose values at ``scan`` are known, or give up past ``most_pieces``.

    Pieces are halved until their polynomial matches the function, scan points included, to a
    relative ``accuracy``. A jump or a kink ends up alone in a very narrow piece.
    """
    arguments = function, scan, scanned, accuracy, most_pieces
    pieces = _bisect(np.zeros(1), np.ones(1), *arguments)
    if pieces is None:
        return None
    starts, ends, series, rough = pieces
    if rough.any():
        # The search left a trail of ever narrower pieces. One fit between the finds replaces it.
        lows, highs = np.append(0, ends[rough]), np.append(starts[rough], 1)
        between = _bisect(lows[lows < highs], highs[lows < highs], *arguments)
        if between is not None:
            joined = [np.concatenate([a[rough], b]) for a, b in zip(pieces, between, strict=True)]
            starts, ends, series, rough = (array[np.argsort(joined[0])] for array in joined)
    widths = ends - starts
    steep = rough & (np.abs(series[:, 1]) > _JUMP) & (widths < NARROW)
    series[steep, 1:] = 0
    powers = series @ _TO_POWERS / widths[:, None] ** np.arange(_DEGREE + 1)
    return Envelope(PPoly(powers.T[::-1], np.append(starts, 1)), starts[steep])


def _bisect(
    starts: np.ndarray,
    ends: np.ndarray,
    function: Function,
    scan: np.ndarray,
    scanned: np.ndarray,
    accuracy: float,
    most_pieces: int,
) -> tuple[np.ndarray, ...] | None:
    """The starts, ends, Chebyshev series and roughness of the accepted pieces, in order."""
    typical = np.abs(scanned).mean()
    accepted = [(starts[:0], ends[:0], np.zeros((0, _DEGREE + 1)), np.zeros(0, dtype=bool))]
    while len(starts):
        if len(starts) + sum(len(found[0]) for found in accepted) > most_pieces:
            return None
        widths = ends - starts
        nodes = starts[:, None] + widths[:, None] * _NODES
        nodes[:, -1] = ends
        values = function(nodes.ravel()).reshape(nodes.shape)
        # Subtracting one value makes the series of a constant exact.
        series = (values - values[:, :1]) @ _TO_CHEBYSHEV
        series[:, 0] += values[:, 0]
        errors = np.abs(series[:, -3:]).max(axis=1)
        # A fast oscillation is only as precise as its rounded argument.
        rounding = 8 * EPSILON * np.ptp(values, axis=1) / widths * (widths > NARROW)
        allowed = accuracy * (typical + np.abs(values).max(axis=1)) + rounding

        owner = np.searchsorted(starts, scan, side="right") - 1
        inside = (owner >= 0) & (scan <= ends[owner]) & (errors <= allowed)[owner]
        owner = owner[inside]
        local = 2 * (scan[inside] - starts[owner]) / widths[owner] - 1
        for block in range(0, len(owner), _BLOCK):
            part = slice(block, block + _BLOCK)
            fitted = chebyshev.chebval(local[part], series[owner[part]].T, tensor=False)
            np.maximum.at(errors, owner[part], np.abs(fitted - scanned[inside][part]) / 4)

        smooth = errors <= allowed
        negligible = (widths < _SHORT) & (errors * widths < _NEGLIGIBLE * accuracy * typical)
        done = smooth | negligible | (widths < 4 * EPSILON)
        accepted.append((starts[done], ends[done], series[done], ~smooth[done]))
        middles = (starts + ends)[~done] / 2
        starts = np.sort(np.append(starts[~done], middles))
        ends = np.sort(np.append(ends[~done], middles))
    columns = [np.concatenate(column) for column in zip(*accepted, strict=True)]
    return tuple(column[np.argsort(columns[0])] for column in columns)


class PoleFinder:
    """A function that remembers where it was largest. A fit closes in on poles by itself.

    Near a pole |f| grows as |s − s₀|^−p. Double precision cannot resolve the last 1e-14 of the
    span, which holds an infinite area if p ≥ 1.
    """

    def __init__(self, function: Function) -> None:
        self._function, self._largest, self.place = function, 0.0, 0.0

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """The function's values."""
        values = self._function(s)
        if (largest := np.abs(values).max(initial=0)) > self._largest:
            self._largest, self.place = largest, float(s[np.abs(values).argmax()])
        return values

    def lost_area(self) -> float:
        """The integral of the magnitude that cannot be resolved: 0 unless there is a pole."""
        width = _DISTANCES[-1] * _RATIO
        while width > _LOCATED:
            self(self._around(np.linspace(-width, width, 21)))
            width /= 10
        near, middle, far = (
            np.abs(self._function(self._around(np.array([-distance, distance])))).max()
            for distance in _DISTANCES
        )
        if not near - middle > middle - far > _NOISE * far:
            return 0.0
        power = math.log((near - middle) / (middle - far), _RATIO)
        if power >= 1:
            return math.inf
        return 2 * near * _DISTANCES[0] * (_UNRESOLVED / _DISTANCES[0]) ** (1 - power) / (1 - power)

    def _around(self, offsets: np.ndarray) -> np.ndarray:
        points = self.place + offsets
        return points[(points >= 0) & (points <= 1)]
