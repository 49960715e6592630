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
# Resets and waiting are not tripled, so noise grows less than threefold, but at least this much.
_LEAST_GROWTH = 1.5


def warn_if_unresolved(unknowns: int, gain: float, shots: int | None, cause: str) -> None:
    """Warn before running. For the ``cause``, the noise is ``gain`` times that of a unit vector."""
    if shots is not None and (needed := np.ceil(_RESOLVING_SHOTS * unknowns * gain**2)) > shots:
        loss = f", once {cause} has left {1 / gain:.2g} of the signal" if round(gain, 1) > 1 else ""
        warnings.warn(
            f"{shots:,} shots cannot resolve {unknowns:,} coefficients{loss}. It takes at least "
            f"{needed:,.0f} shots, and {_TENTH * needed:,.0f} for 10% accuracy.",
            stacklevel=3,
        )


def check_amplified(plain: tuple[float, float], tripled: tuple[float, float]) -> None:
    """Warn if tripling cost far less signal than it should. Each is a signal and its error."""
    signal = min(max(plain[0], 0), 1)
    doubt = SURE * np.hypot(_LEAST_GROWTH * plain[1], tripled[1])
    if signal + SURE * plain[1] < 1 and tripled[0] - doubt > signal**_LEAST_GROWTH:
        warnings.warn(
            f"Tripling the gates should have cut the signal from {signal:.2f} to {signal**3:.2f}, "
            f"but it left {tripled[0]:.2f}. The noise was not amplified, as when a provider "
            "compiles circuits again, so its bias is neither removed nor in the errors.",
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
