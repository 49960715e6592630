"""Reading coefficients that depend on time: callables, samples and Qiskit expressions.

Each of these is called a signal. It becomes a weighted sum of envelopes, the piecewise polynomials
that planning integrates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from typing import TypeAlias, TypeVar

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from .. import limits
from ..algebra.matrices import EPSILON, SINGLE_ROUNDING, storage_rounding
from .drive import Drive
from .envelope import CONSTANT, Envelope, Function, PoleFinder, fit_envelope
from .samples import Samples, checked_samples, is_bare_values, is_samples, spline_envelope

# Closer together than the narrowest pulse that we promise to find, 1/10,000 of the span.
_SCAN_POINTS = 12289
# More than one, so that a pulse of exactly max_step cannot fall between two points.
_POINTS_A_STEP = 1.25
_SPOT_CHECKS = 5
# The relative accuracy of fits: of a function, of a spline, and of a product of two fits.
_ACCURACY = 1e-14
_REFIT_ACCURACY = 1e-13
_PRODUCT_ACCURACY = 1e-12
# The share of the tolerance that the fit of a noisy function may use.
_TOLERANCE_SHARE = 1e-3
# The share of the tolerance that may be lost at a pole.
_POLE_SHARE = 0.1
# A refitted spline is worth having only if each new piece replaces several knots.
_KNOTS_A_PIECE = 8

# A signal as the weights of envelopes, by their index.
Parts = dict[int, complex]
# A user's function may or may not take an array of times.
TimeFunction: TypeAlias = Callable[..., complex]
Signal: TypeAlias = complex | TimeFunction | Samples | np.ndarray | ParameterExpression
_Fractions = TypeVar("_Fractions", float, np.ndarray)


def is_signal(value: object) -> bool:
    """Whether this can multiply an operator. Operators that can be called are not signals."""
    if isinstance(value, Number | ParameterExpression) or is_samples(value):
        return True
    if isinstance(value, np.ndarray | list):
        return is_bare_values(value) or (isinstance(value, np.ndarray) and value.ndim == 0)
    return callable(value) and not (hasattr(value, "dims") or hasattr(value, "input_dims"))


@dataclass
class SignalReader:
    """Collects the functions of one problem as envelopes, reading each function once.

    The evolution runs from ``start`` for ``span``. ``times`` are the output times, if given.
    If the problem ``settles``, nothing may depend on time.
    """

    span: float
    tolerance: float
    max_step: float | None = None
    t_param: Parameter | None = None
    bindings: Mapping[Parameter, complex] = field(default_factory=dict)
    start: float = 0.0
    times: np.ndarray | None = None
    settles: bool = False
    envelopes: list[Envelope] = field(default_factory=lambda: [CONSTANT])
    _functions: dict[ParameterExpression, TimeFunction] = field(default_factory=dict)
    _known: dict[Hashable, tuple[Signal, Parts]] = field(default_factory=dict)

    def read(self, signal: Signal, name: str, size: float, rate: bool = False) -> Parts:
        """The signal as weights of the envelopes, by their index.

        ``size`` is the norm of what it multiplies. A ``rate`` must be real and never negative.
        """
        if isinstance(signal, ParameterExpression):
            signal = self.bound(signal, name)
        if not (callable(signal) or is_samples(signal) or is_bare_values(signal)):
            value = np.array([signal], dtype=complex)
            return {0: _checked(value, np.array([self.start]), name, rate)[0]}
        self.require_finite_time(name)
        key = id(signal), rate
        if key not in self._known:
            if callable(signal):
                parts = self._function(signal, name, size, rate)
            else:
                parts = self._samples(signal, name, rate)
            # The signal is kept so that no later object can take its id.
            self._known[key] = signal, parts
        return self._known[key][1]

    def require_finite_time(self, name: str) -> None:
        """Refuse a function of time in a problem that is to settle."""
        if self.settles:
            raise ValueError(
                f"A steady state needs constant operators and rates, but {name} is driven: it "
                "depends on time. Move to a rotating frame, or give a finite time."
            )

    def fresh(self) -> SignalReader:
        """A reader for the same times, which has read nothing."""
        return replace(self, envelopes=[CONSTANT], _known={})

    def at(self, signal: Signal, name: str, times: np.ndarray) -> np.ndarray:
        """The signal's values at some times. A function is called at these alone."""
        if isinstance(signal, ParameterExpression):
            signal = self.bound(signal, name)
        if callable(signal):
            self.require_finite_time(name)
            values = _one_by_one(signal, name, times)
        elif is_bare_values(signal):
            self._on_output_times(signal, name)
            values = np.asarray(signal, dtype=complex)
        else:
            fractions = (times - self.start) / (self.span or 1)
            parts = self.read(signal, name, 1.0).items()
            values = sum((w * self.envelopes[j].values(fractions) for j, w in parts), 0j * times)
        return _checked(values, times, name, rate=False)

    def table(self, signals: Sequence[Parts]) -> np.ndarray:
        """The weights of signals that were read, with a column for each envelope so far."""
        weights = np.zeros((len(signals), len(self.envelopes)), dtype=complex)
        for row, parts in zip(weights, signals, strict=True):
            row[list(parts)] = list(parts.values())
        return weights

    def drive(self, signals: Sequence[Parts]) -> Drive:
        """The drive of real signals that were read."""
        drive = Drive(self.table(signals).real * self.span, tuple(self.envelopes))
        return drive.select(range(len(signals)))

    def bound(self, expression: ParameterExpression, name: str) -> complex | TimeFunction:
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

        return self._functions.setdefault(expression, function)

    def scan(self, name: str) -> np.ndarray:
        """The fractions of the span at which every function is first sampled."""
        self.require_finite_time(name)
        points = _SCAN_POINTS
        if self.max_step is not None:
            needed = _POINTS_A_STEP * abs(self.span) / self.max_step
            limits.require(
                needed,
                limits.SCAN_POINTS,
                f"With this max_step, {name} must be looked at {{}} times",
                "Raise max_step. A narrow pulse can be given as samples (times, values) instead.",
            )
            points = max(points, math.ceil(needed) + 2)
        return np.linspace(0, 1, points if self.span else 2)

    def time_at(self, s: _Fractions) -> _Fractions:
        """The user's time at a fraction of the span."""
        return self.start + s * self.span

    def _function(self, signal: TimeFunction, name: str, size: float, rate: bool) -> Parts:
        scan = self.scan(name)
        times = self.time_at(scan)
        scanned = _checked(_one_by_one(signal, name, times), times, name, rate)
        call = _vectorized(signal, name, times, scanned)

        def function(s: np.ndarray) -> np.ndarray:
            return _checked(call(self.time_at(s)), self.time_at(s), name, rate)

        # Far from t = 0, the rounding of the time itself is noise.
        coarseness = max(abs(self.start) / (abs(self.span) or 1), 1)
        accuracy = SINGLE_ROUNDING / 10 if storage_rounding(scanned) else _ACCURACY * coarseness
        return self._fitted(function, scan, scanned, name, size, accuracy)

    def _fitted(
        self,
        function: Function,
        scan: np.ndarray,
        scanned: np.ndarray,
        name: str,
        size: float,
        finest: float,
    ) -> Parts:
        weights = {}
        for unit, peak, part in _parts(function, scanned):
            known = (scanned / unit).real / peak
            # A noisy function can only be fitted as well as the tolerance needs.
            angle = size * peak * abs(self.span)
            enough = _TOLERANCE_SHARE * min(self.tolerance / (angle or 1), 1)
            poles = PoleFinder(part)
            for accuracy in sorted({finest, max(finest, enough)}):
                envelope = fit_envelope(poles, scan, known, accuracy, limits.ENVELOPE_PIECES)
                if angle * poles.lost_area() > _POLE_SHARE * self.tolerance:
                    raise ValueError(
                        f"Coefficients and rates must be integrable, but that of {name} diverges "
                        f"at t={self.time_at(round(poles.place, 9)):g}, too fast to meet the "
                        "tolerance. Cap it, or end the evolution before that time."
                    )
                if envelope:
                    break
            else:
                raise limits.LimitError(
                    f"The function of {name} is noisy or oscillates too fast: it needs more than "
                    f"the limit of {limits.ENVELOPE_PIECES:,} polynomial pieces. Shorten the "
                    "time, move to a rotating frame, or give noisy data as (times, values)."
                )
            weights[len(self.envelopes)] = unit * peak
            self.envelopes.append(envelope)
        return weights

    def _samples(self, signal: Samples | np.ndarray, name: str, rate: bool) -> Parts:
        if is_bare_values(signal):
            signal = self._on_output_times(signal, name)
        times, values = checked_samples(signal, name, self.start, self.start + self.span)
        values = _checked(values, times, name, rate)
        if not self.span:
            return {0: np.interp(self.start, times, values)}
        order = slice(None, None, 1 if self.span > 0 else -1)
        knots, values = (times[order] - self.start) / self.span, values[order]
        weights = {}
        for unit, peak, _ in _parts(np.asarray, values):
            envelope = spline_envelope(knots, (values / unit).real / peak, name, rate)
            # Finely sampled smooth data needs far fewer pieces than it has knots.
            scan = _with_midpoints(envelope.edges)
            known, most = envelope.values(scan), len(scan) // _KNOTS_A_PIECE
            fewer = fit_envelope(envelope.values, scan, known, _REFIT_ACCURACY, most)
            weights[len(self.envelopes)] = unit * peak
            self.envelopes.append(fewer or envelope)
        return weights

    def _on_output_times(self, values: np.ndarray, name: str) -> Samples:
        if self.times is None or len(self.times) != len(values):
            given = "none were given" if self.times is None else f"there are {len(self.times)}"
            raise ValueError(
                f"The {len(values)} values of {name} belong to the times passed to evolve, but "
                f"{given}. Pass as many times, or give the pair (times, values)."
            )
        order = slice(None, None, 1 if self.span >= 0 else -1)
        return self.times[order], np.asarray(values)[order]

    def product(self, left: Parts, right: Parts, name: str, size: float) -> Parts:
        """The real part of one signal times the conjugate of another, both already read."""
        if set(left) | set(right) <= {0}:
            return {0: (left.get(0, 0) * np.conj(right.get(0, 0))).real}

        def function(s: np.ndarray) -> np.ndarray:
            a, b = (
                sum(w * self.envelopes[j].values(s) for j, w in parts.items())
                for parts in (left, right)
            )
            return np.real(a * np.conj(b))

        edges = np.unique(np.concatenate([self.envelopes[j].edges for j in {*left, *right}]))
        scan = _with_midpoints(_with_midpoints(edges))
        return self._fitted(function, scan, function(scan), name, size, _PRODUCT_ACCURACY)


def _with_midpoints(edges: np.ndarray) -> np.ndarray:
    return np.union1d(edges, (edges[1:] + edges[:-1]) / 2)


def _parts(function: Function, scanned: np.ndarray) -> list[tuple[complex, float, Function]]:
    """The real and the imaginary part, where there is one: its unit, its peak, and it over that."""

    def part(unit: complex, peak: float) -> Function:
        return lambda s: (function(s) / unit).real / peak

    peaks = {unit: float(np.abs((scanned / unit).real).max()) for unit in (1, 1j)}
    # A part that is only the other's rounding noise could not be fitted.
    noise = 2 * EPSILON * max(peaks.values())
    return [(unit, peak, part(unit, peak)) for unit, peak in peaks.items() if peak > noise]


def _one_by_one(signal: TimeFunction, name: str, times: np.ndarray) -> np.ndarray:
    values = np.empty(len(times), dtype=complex)
    for index, time in enumerate(times.tolist()):
        try:
            values[index] = complex(signal(time))
        except Exception as error:
            raise ValueError(
                f"The function of {name} must take a time and return a number, but at "
                f"t={time:g} it failed with {error!r}. One with args must come inside a "
                "qutip.QobjEvo."
            ) from error
    return values


def _vectorized(signal: TimeFunction, name: str, scan: np.ndarray, scanned: np.ndarray) -> Function:
    """The function over an array of times: in one call if that is safe, else one by one.

    A function may answer an array with other numbers, as ``np.vectorize`` does when its first value
    is an integer. So it must agree on the whole scan, and every later array starts as the scan did.
    """

    def at_once(times: np.ndarray) -> np.ndarray | None:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(signal(np.append(scan[0], times)), dtype=complex)
        except Exception:  # Whatever it was, calling one by one either works or reports it.
            return None
        return values[1:] if values.shape == (len(times) + 1,) else None

    def agree(found: np.ndarray, expected: np.ndarray) -> bool:
        return bool(np.abs(found - expected).max() <= _REFIT_ACCURACY * np.abs(scanned).max())

    def call(times: np.ndarray) -> np.ndarray:
        values = at_once(times)
        spots = np.linspace(0, len(times) - 1, _SPOT_CHECKS, dtype=int)
        if values is not None and agree(values[spots], _one_by_one(signal, name, times[spots])):
            return values
        return _one_by_one(signal, name, times)

    trial = at_once(scan)
    safe = trial is not None and agree(trial, scanned)
    return call if safe else partial(_one_by_one, signal, name)


def _checked(values: np.ndarray, times: np.ndarray, name: str, rate: bool) -> np.ndarray:
    bad, rule = ~np.isfinite(values), "finite"
    if rate and not bad.any():
        noise = 4 * EPSILON * np.abs(values).max() + storage_rounding(values)
        bad, rule = (values.real < -noise) | (np.abs(values.imag) > noise), "real and not negative"
    if bad.any():
        value = values[bad.argmax()]
        shown = "NaN" if np.isnan(value) else f"{value if value.imag else value.real:g}"
        raise ValueError(
            f"The {'rate' if rate else 'coefficient'} of {name} must be {rule}, but at "
            f"t={times[bad.argmax()] + 0.0:g} it is {shown}."
        )
    return values
