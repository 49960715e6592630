"""From outcomes to coefficients and states, with error bars."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix

from .. import limits
from ..algebra.basis import SPAN_ROUNDING, OperatorBasis
from ..problem.levels import Levels
from ..problem.observables import hermitian_parts, split_observable
from ..sampling.outcomes import Outcomes
from .likelihood import difference, ideal_frequencies, most_likely, refined
from .projection import nearest_state, projected

RECONSTRUCTIONS = ("linear", "likelihood", "physical")
WEAK_SIGNAL = 0.2
_FEWEST_REPLICAS = 64


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known before measuring.

    The coefficients are ``scale`` times the register's vector, which is a unit vector if the system
    is ``closed``. With no scale, the known trace sets it. ``dims`` are the state's subsystems.
    """

    basis: OperatorBasis
    dims: tuple[int, ...]
    scale: float | None
    closed: bool = True
    spectrum: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """A state read by phase kickback.

    Attributes:
        coefficients: The r_i in ρ = Σ r_i h_i.
        stds: Their standard errors.
        signal: The share of the signal that survived noise. It is 1, to within shot noise, on an
            ideal sampler.
    """

    coefficients: np.ndarray
    stds: np.ndarray
    signal: float
    _prior: Prior = field(repr=False)
    _deviations: np.ndarray = field(repr=False)

    @property
    def state(self) -> DensityMatrix:
        """The valid density matrix that is nearest to the coefficients."""
        return nearest_state(self._prior.basis, self.coefficients, self._prior.dims)

    def expectation_value(self, observable: Any) -> tuple[Any, float]:
        """The mean of an operator, complex unless that is Hermitian, and its standard error."""
        basis = self._prior.basis
        parts = hermitian_parts(observable, "the observable", basis)
        found = [mean_and_std(self, *split_observable(part, basis)) for part in parts]
        means, stds = zip(*found, strict=True)
        return means[0] if len(means) == 1 else complex(*means), float(np.hypot.reduce(stds))


def mean_and_std(estimate: StateEstimate, offset: float, vector: np.ndarray) -> tuple[float, float]:
    """The mean and the standard error of offset·I + Σ vector_i h_i."""
    scale = np.abs(vector).max() or 1.0
    shifts = (estimate._deviations @ vector.conj()).real / scale  # noqa: SLF001
    mean = offset + np.vdot(vector, estimate.coefficients).real
    return float(mean), float(scale * np.sqrt(np.mean(shifts**2)))


def in_users_basis(estimate: StateEstimate, levels: Levels, num_times: int) -> StateEstimate | None:
    """An estimate on other levels, in the user's own basis if its coefficients are not too many."""
    basis = levels.basis
    if basis.dim > 2**limits.TOMOGRAPHY_QUBITS or num_times * basis.size > limits.STORED_NUMBERS:
        return None
    prior, deviations = estimate._prior, estimate._deviations[:_FEWEST_REPLICAS]  # noqa: SLF001
    rows = np.vstack([estimate.coefficients, deviations])
    rows = basis.vectorize(levels.lifted(prior.basis.devectorize(rows))).real
    stds = np.sqrt(np.mean(rows[1:] ** 2, axis=0))
    return StateEstimate(rows[0], stds, estimate.signal, Prior(basis, levels.dims, None), rows[1:])


def require_tomography(basis: OperatorBasis, num_times: int) -> None:
    """Refuse to read whole states that are too large or too many."""
    if basis.is_pauli:
        limits.require(
            len(basis.dims),
            limits.TOMOGRAPHY_QUBITS,
            "Reading a whole state takes 4^N coefficients; this one has {} qubits",
            "Use fewer.",
            limits.ReadoutLimitError,
        )
    else:
        limits.require(
            basis.size,
            limits.BASIS_SIZE,
            "A general basis needs dense gates; this one has {} elements",
            "Use the basis of a subalgebra.",
            limits.ReadoutLimitError,
        )
    limits.require(
        num_times * (basis.size + 1000),
        limits.STORED_NUMBERS,
        "The results at all output times take the room of {} numbers",
        "Ask for fewer times.",
    )


def warn_if_unresolved(size: int, gain: float, shots: int | None) -> None:
    """Warn, before running, when the noise would be over half as large as the state's vector."""
    if shots is not None and (needed := 4 * size * gain**2) > shots:
        loss = f", once dissipation has left {1 / gain:.2g} of the signal" if gain > 1.01 else ""
        warnings.warn(
            f"{shots:,} shots cannot resolve {size:,} coefficients{loss}. It takes at least "
            f"{np.ceil(needed):,.0f} shots, and {25 * np.ceil(needed):,.0f} for 10% accuracy.",
            stacklevel=3,
        )


def warn_if_faded(signal: float, std: float, corrected: bool) -> None:
    """Warn when noise has taken nearly all of the signal."""
    if (signal < WEAK_SIGNAL and signal + 5 * std < 1) or (corrected and signal < 3 * std):
        warnings.warn(
            f"Only {signal:.2f} ± {std:.2f} of the signal survived the noise, too little for the "
            "result to mean anything. Use a shallower circuit or a better device.",
            stacklevel=3,
        )


def reconstruct(settings: Sequence[Outcomes], prior: Prior, method: str) -> StateEstimate:
    """Estimate the coefficients from the outcomes of each setting.

    The error bars come from taking the estimate for the truth, drawing counts again and repeating
    the whole reconstruction. So they include its bias, and what it does to the noise.
    """
    basis, shots, mitigated = prior.basis, settings[0].shots, settings[0].corrections is not None
    scale = 1.0 if prior.scale is None else prior.scale
    frequencies = np.stack([_replicas(outcomes) for outcomes in settings], axis=1)
    frequencies = frequencies.reshape(len(frequencies), len(settings), 2, -1)[..., : basis.size]
    vectors = difference(frequencies)
    signals = _signals(vectors, prior)
    signal, spread = float(signals[0]), float(signals.std())
    rescaled = mitigated or prior.scale is None
    if rescaled:
        vectors = vectors / signals.clip(max(spread, 1e-12))[:, None]
    reported = float("nan") if prior.scale is None else signal
    if shots is None:
        return StateEstimate(scale * vectors[0], np.zeros(basis.size), reported, prior, 0 * vectors)
    if scale:
        warn_if_faded(signal, spread, rescaled)
    if not rescaled and signal - 6 * spread > 1:
        warnings.warn(
            f"The signal cannot exceed 1, but it is {signal:.2f} ± {spread:.2f}. The state is less "
            "pure than was assumed, or noise favours the outcome 0, so the result is wrong.",
            stacklevel=3,
        )

    # Noise adds a background to p(0) + p(1), which the likelihood would take for signal.
    likely = prior.closed and method != "linear" and not rescaled and scale > 0
    ideal = likely and signal + 5 * spread > 1
    noise = scale * float(np.sqrt(np.mean(np.abs(vectors[1:] - vectors[0]) ** 2)))
    physical = method == "physical" and basis.is_complete

    def finished(rows: np.ndarray) -> np.ndarray:
        if physical:
            return basis.vectorize(projected(basis.devectorize(rows), prior.spectrum, noise))
        return rows

    def fitted(counted: np.ndarray) -> np.ndarray:
        if not physical or len(settings) > 1:
            return finished(scale * most_likely(counted))
        rows = finished(scale * difference(counted))
        for _ in range(2):
            rows = finished(scale * refined(counted, shots, rows / scale))
        return rows

    if ideal:
        (estimate,) = fitted(frequencies[:1])
        chances = ideal_frequencies(estimate, len(settings))
        drawn = _redrawn(chances.reshape(len(settings), -1), shots).reshape(-1, *chances.shape)
        deviations = fitted(drawn) - estimate
    else:
        vectors = most_likely(frequencies) if likely else vectors
        (estimate,) = finished(scale * vectors[:1])
        deviations = finished(estimate + scale * (vectors[1:] - vectors[0])) - estimate
    stds = np.sqrt(np.mean(np.abs(deviations) ** 2, axis=0))
    return StateEstimate(estimate, stds, reported, prior, deviations)


def _redrawn(frequencies: np.ndarray, shots: int) -> np.ndarray:
    """Frequencies drawn from these, along a new first axis."""
    counts = frequencies * shots
    # Seeding from the data keeps the error bars repeatable. The added counts keep them from
    # vanishing when a few shots happen to agree.
    rng = np.random.default_rng(counts.ravel()[:: counts.size // 64 + 1].round().astype(np.int64))
    chances = counts + 2 / counts.shape[-1]
    chances /= chances.sum(axis=-1, keepdims=True)
    draws = int(np.clip(2**15 // counts.shape[-1], 64, 256))
    return rng.multinomial(shots, chances, (draws, *counts.shape[:-1])) / shots


def _replicas(outcomes: Outcomes) -> np.ndarray:
    """The frequencies in row 0 and redrawn ones below it, all corrected for readout error."""
    rows = outcomes.dense()[None]
    if outcomes.shots is not None:
        rows = np.vstack([rows, _redrawn(rows[0], outcomes.shots)])
    for bit, inverse in enumerate(() if outcomes.corrections is None else outcomes.corrections):
        rows = (inverse @ rows.reshape(-1, 2, 2**bit)).reshape(len(rows), -1)
    return rows


def _signals(vectors: np.ndarray, prior: Prior) -> np.ndarray:
    """The measured trace over the true one, or if the basis has no trace, the vector's length."""
    one = prior.basis.vectorize(np.eye(prior.basis.dim))
    if abs(np.vdot(one, one) / prior.basis.dim - 1) < SPAN_ROUNDING:
        return (vectors @ one.conj()).real * (1.0 if prior.scale is None else prior.scale)
    noise = np.mean(np.linalg.norm(vectors - vectors[0], axis=1) ** 2)
    return np.sqrt((np.linalg.norm(vectors, axis=1) ** 2 - noise).clip(0))


def read_reconstruction(method: Any) -> str:
    """One of the three names."""
    if not isinstance(method, str) or method not in RECONSTRUCTIONS:
        raise ValueError(f"reconstruction must be one of {RECONSTRUCTIONS}, but it is {method!r}.")
    return method
