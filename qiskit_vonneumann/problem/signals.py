"""Reading the ways to write a function of time: callables, samples and Qiskit expressions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from .. import limits
from .envelope import CONSTANT, Envelope, Function, fit_envelope

# Closer together than the narrowest pulse that we promise to find, 1/10,000 of the span.
_SCAN_POINTS = 12289
_ACCURACY = 1e-14


def is_samples(value: Any) -> bool:
    """Whether this looks like a pair ``(times, values)``."""
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and all(isinstance(part, tuple | list | range | np.ndarray) for part in value)
        and all(map(np.isscalar, value[0][:1]))
    )


def is_signal(value: Any) -> bool:
    """Whether this can multiply an operator. Operators that can be called are not signals."""
    if isinstance(value, Number | ParameterExpression) or is_samples(value):
        return True
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return callable(value) and not (hasattr(value, "dims") or hasattr(value, "input_dims"))


@dataclass
class SignalReader:
    """Collects the functions of one problem as envelopes, reading each function once."""

    span: float
    tolerance: float
    max_step: float | None = None
    t_param: Parameter | None = None
    bindings: Mapping[Parameter, complex] = field(default_factory=dict)
    envelopes: list[Envelope] = field(default_factory=lambda: [CONSTANT])
    _known: dict[Any, tuple[Any, dict[int, complex]]] = field(default_factory=dict)

    def read(self, signal: Any, name: str, size: float, rate: bool = False) -> dict[int, complex]:
        """The signal as weights of the envelopes, by their index.

        ``size`` is the norm of what it multiplies. A ``rate`` must be real and never negative.
        """
        if isinstance(signal, ParameterExpression):
            signal = self.bound(signal, name)
        if isinstance(signal, Number | np.ndarray):
            value = np.array([signal], dtype=complex)
            return {0: _checked(value, np.zeros(1), name, rate)[0]}
        key = id(signal), rate
        if key not in self._known:
            read = self._samples if is_samples(signal) else self._function
            # The signal is kept so that no later object can take its id.
            self._known[key] = signal, read(signal, name, size, rate)
        return self._known[key][1]

    def bound(self, expression: ParameterExpression, name: str) -> Any:
        """An expression as a number, or as a function if it depends on time."""
        values = {p: self.bindings[p] for p in expression.parameters if p in self.bindings}
        unbound = set(expression.parameters) - {self.t_param, *values}
        if unbound:
            raise ValueError(
                f"Every parameter needs a value, but {name} has the unbound "
                f"{', '.join(sorted(repr(p.name) for p in unbound))}. Give the time as t_param "
                "and the others in param_value_map."
            )
        if self.t_param not in expression.parameters:
            return complex(expression.bind_all(values))

        def function(t: float) -> complex:
            return expression.bind_all({**values, self.t_param: float(t)})

        if expression not in self._known:
            self._known[expression] = function, {}
        return self._known[expression][0]

    def _function(self, signal: Any, name: str, size: float, rate: bool) -> dict[int, complex]:
        points = _SCAN_POINTS
        if self.max_step is not None:
            needed = 1.25 * abs(self.span) / self.max_step
            limits.require(
                needed,
                limits.SCAN_POINTS,
                f"With this max_step, {name} must be looked at {{}} times",
                "Raise max_step, or give the pulse as samples (times, values).",
            )
            points = max(points, math.ceil(needed) + 2)
        call = _vectorized(signal, name)

        def function(s: np.ndarray) -> np.ndarray:
            return _checked(call(s * self.span), s * self.span, name, rate)

        scan = np.linspace(0, 1, points)
        scanned = function(scan)
        weights = {}
        for unit, peak, part in _parts(function, scanned):
            known = (scanned / unit).real / peak
            # A noisy function, single precision say, can only be fitted as the tolerance needs.
            enough = min(1e-3 * self.tolerance / (size * peak * abs(self.span) or 1), 1e-3)
            for accuracy in sorted({_ACCURACY, max(_ACCURACY, enough)}):
                if envelope := fit_envelope(part, scan, known, accuracy, limits.ENVELOPE_PIECES):
                    break
            else:
                raise limits.LimitError(
                    f"The function of {name} is noisy or oscillates too fast: it needs more than "
                    f"the limit of {limits.ENVELOPE_PIECES:,} polynomial pieces. Move to a "
                    "rotating frame, shorten the time, or give it as samples (times, values)."
                )
            weights[len(self.envelopes)] = unit * peak
            self.envelopes.append(envelope)
        return weights

    def _samples(self, signal: Any, name: str, _size: float, rate: bool) -> dict[int, complex]:
        times, values = _checked_samples(signal, name, self.span)
        values = _checked(values, times, name, rate)
        if not self.span:
            return {0: np.interp(0.0, times, values)}
        order = slice(None, None, 1 if self.span > 0 else -1)
        knots, values = times[order] / self.span, values[order]
        weights = {}
        for unit, peak, _ in _parts(np.asarray, values):
            envelope = _spline(knots, (values / unit).real / peak, name, rate)
            # Finely sampled smooth data needs far fewer pieces than it has knots.
            scan = np.union1d(envelope.edges, (envelope.edges[1:] + envelope.edges[:-1]) / 2)
            fewer = fit_envelope(
                envelope.values, scan, envelope.values(scan), 1e-13, len(scan) // 8
            )
            weights[len(self.envelopes)] = unit * peak
            self.envelopes.append(fewer or envelope)
        return weights


def _parts(function: Function, scanned: np.ndarray) -> list[tuple[complex, float, Function]]:
    """The real and the imaginary part, where there is one: its unit, its peak, and it over that."""

    def part(unit: complex, peak: float) -> Function:
        return lambda s: (function(s) / unit).real / peak

    peaks = {unit: float(np.abs((scanned / unit).real).max()) for unit in (1, 1j)}
    # A part that is only the other's rounding noise could not be fitted.
    noise = 4e-16 * max(peaks.values())
    return [(unit, peak, part(unit, peak)) for unit, peak in peaks.items() if peak > noise]


def _vectorized(signal: Callable[[Any], Any], name: str) -> Function:
    """The function over an array of times: in one call if it takes arrays, else one by one."""

    def one_by_one(times: np.ndarray) -> np.ndarray:
        values = np.empty(len(times), dtype=complex)
        for index, time in enumerate(times.tolist()):
            try:
                values[index] = complex(signal(time))
            except Exception as error:
                raise ValueError(
                    f"The function of {name} must take a time and return a number, but at "
                    f"t={time:g} it failed with {error!r}."
                ) from error
        return values

    def at_once(times: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(signal(times.copy()), dtype=complex)
            sample = np.append(
                np.linspace(0, len(times) - 1, 5, dtype=int), np.abs(values).argmax()
            )
            if values.shape == times.shape and np.allclose(
                values[sample], one_by_one(times[sample]), rtol=1e-12, atol=0
            ):
                return values
        except Exception:  # Whatever it was, calling one by one either works or reports it.
            pass
        return one_by_one(times)

    return at_once


def _checked(values: np.ndarray, times: np.ndarray, name: str, rate: bool) -> np.ndarray:
    bad, rule = ~np.isfinite(values), "finite"
    if rate and not bad.any():
        noise = 1e-15 * np.abs(values).max()
        bad, rule = (values.real < -noise) | (np.abs(values.imag) > noise), "real and not negative"
    if bad.any():
        value = values[bad.argmax()]
        shown = "NaN" if np.isnan(value) else f"{value if value.imag else value.real:g}"
        raise ValueError(
            f"The {'rate' if rate else 'coefficient'} of {name} must be {rule}, but at "
            f"t={times[bad.argmax()] + 0.0:g} it is {shown}."
        )
    return values


def _checked_samples(signal: Any, name: str, span: float) -> tuple[np.ndarray, np.ndarray]:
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
    slack = 1e-9 * abs(span)
    if times[0] > min(span, 0) + slack or times[-1] < max(span, 0) - slack:
        raise ValueError(
            f"The samples of {name} must cover t=0 to t={span:g}, but they run from "
            f"t={times[0]:g} to t={times[-1]:g}. Extend them, or evolve for a shorter time."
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


def _spline(knots: np.ndarray, values: np.ndarray, name: str, rate: bool) -> Envelope:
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
    if overshoot > 0.05 * np.ptp(values) + 1e-12:
        warnings.warn(
            f"The cubic spline through the samples of {name} overshoots them by "
            f"{overshoot / np.ptp(values):.0%} of their range. Sample more finely, or repeat a "
            "time to mark a jump or a corner.",
            stacklevel=2,
        )
    return Envelope(spline, knots[cuts][(knots[cuts] > 0) & (knots[cuts] < 1)])
