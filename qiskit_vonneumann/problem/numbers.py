"""Checks of plain numbers and of output times."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

SMALLEST_TOLERANCE = 1e-12


def real_number(value: Any, name: str) -> float:
    """A finite float."""
    try:
        number = complex(value) if not isinstance(value, str | bool) else None
    except (TypeError, RuntimeError):
        number = None
    if number is None or number.imag or not np.isfinite(number):
        raise ValueError(f"{name} must be a finite real number, but it is {value!r}.")
    return number.real


def positive_number(value: Any, name: str) -> float:
    """A finite float above zero."""
    if (number := real_number(value, name)) <= 0:
        raise ValueError(f"{name} must be positive, but it is {value!r}.")
    return number


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """An integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, but it is {value!r}.")
    return int(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}, but it is {value!r}.")
    return value


def read_tolerance(value: Any) -> float:
    """A tolerance that double precision can meet."""
    if (tolerance := positive_number(value, "tolerance")) < SMALLEST_TOLERANCE:
        raise ValueError(
            f"tolerance must be at least {SMALLEST_TOLERANCE:g}, since rounding errors exceed "
            f"anything smaller, but it is {value!r}."
        )
    return tolerance


def require_precision(value: Any, name: str) -> None:
    """Refuse all but ``None`` and a number of at least 0."""
    if value is not None and real_number(value, name) < 0:
        raise ValueError(f"{name} must not be negative, but it is {value!r}.")


def read_max_step(value: Any) -> float | None:
    """The largest spacing at which functions of time are sampled, if one was given."""
    return None if value is None else positive_number(value, "max_step")


def read_times(times: Any, start: float = 0.0, movable_start: bool = False) -> np.ndarray:
    """Output times that move away from the start in one direction."""
    values = np.array(times, ndmin=1)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError(f"times must be a flat list of one or more real numbers, not {times!r}.")
    if not np.isfinite(values).all():
        raise ValueError("times must be finite, but they hold NaN or infinity.")
    # In single precision, the time that means the start may lie just before it.
    at_start = values == (np.float32(start) if values.dtype == np.float32 else start)
    values = np.where(at_start, start, values.astype(float))
    steps = np.diff(values, prepend=start)
    if (steps > 0).any() and (steps < 0).any():
        place = max(np.argmax(steps > 0), np.argmax(steps < 0))
        in_order = (steps[1:] >= 0).all() or (steps[1:] <= 0).all()
        way_out = "Sort them."
        if in_order and movable_start:
            way_out = f"If the state belongs to the first time, pass start_time={values[0]:g}."
        raise ValueError(
            f"times must move away from the start, t={start:g}, in one direction, but "
            f"times[{place}]={values[place]:g} follows {values[place - 1]:g}. {way_out}"
        )
    return values


def fractions(elapsed: np.ndarray) -> np.ndarray:
    """Times as fractions of the last one. Planning works in these, so that units cannot matter."""
    return elapsed / elapsed[-1] + 0.0 if elapsed[-1] else np.zeros(len(elapsed))
