"""Warnings that a result will be, or is, too noisy to use."""

from __future__ import annotations

import warnings

import numpy as np

WEAK_SIGNAL = 0.2
# Shots for each unknown: that make the noise half as long as the state's vector, and a tenth.
_RESOLVING_SHOTS = 4
_TENTH = 25
# In standard errors: a difference that is beyond doubt, and a signal that is too uncertain.
SURE = 5
_UNSURE = 3


def warn_if_unresolved(unknowns: int, gain: float, shots: int | None, cause: str) -> None:
    """Warn before running. For the ``cause``, the noise is ``gain`` times that of a unit vector."""
    if shots is not None and (needed := np.ceil(_RESOLVING_SHOTS * unknowns * gain**2)) > shots:
        loss = f", once {cause} has left {1 / gain:.2g} of the signal" if round(gain, 1) > 1 else ""
        warnings.warn(
            f"{shots:,} shots cannot resolve {unknowns:,} coefficients{loss}. It takes at least "
            f"{needed:,.0f} shots, and {_TENTH * needed:,.0f} for 10% accuracy.",
            stacklevel=3,
        )


def check_signal(signal: float, std: float, corrected: bool) -> None:
    """Warn when noise has taken nearly all of the signal, or there is more than all."""
    is_weak = signal < WEAK_SIGNAL and signal + SURE * std < 1
    if is_weak or (corrected and signal < _UNSURE * std):
        warnings.warn(
            f"Only {signal:.2f} ± {std:.2f} of the signal survived the noise, too little for the "
            "result to mean anything. Use a shallower circuit or a better device.",
            stacklevel=3,
        )
    elif signal - SURE * std > 1:
        cause = "The calibration is off" if corrected else "The state is less pure than was assumed"
        warnings.warn(
            f"The signal cannot exceed 1, but it is {signal:.2f} ± {std:.2f}. {cause}, or noise "
            "favours the outcome 0, so the result is wrong.",
            stacklevel=3,
        )
