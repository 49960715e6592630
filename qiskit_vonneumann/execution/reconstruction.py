"""From outcomes to coefficients and states, with error bars."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix

from .. import limits
from ..algebra.basis import SPAN_ROUNDING, OperatorBasis
from ..algebra.matrices import EPSILON
from ..problem.levels import Levels
from ..problem.observables import hermitian_parts, split_observable
from .fit import Fit, Prior, identity_in
from .likelihood import difference, most_likely
from .mitigation.extrapolation import bias_left, gain_of_normalised
from .outcomes import FEWEST_REPLICAS, Outcomes, replicas
from .projection import nearest_state
from .signal import SURE, WEAK_SIGNAL, check_amplified, check_signal

RECONSTRUCTIONS = ("linear", "likelihood", "physical")
# A result keeps so many numbers for each time, beside its coefficients.
_OVERHEAD = 1000


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """A state read by phase kickback.

    Attributes:
        coefficients: The r_i in ρ = Σ r_i h_i.
        stds: Their standard errors.
        signal: The share of the signal that survived noise. It is 1, to within shot noise, on an
            ideal sampler.
        job_ids: The ids of the jobs that ran on a device.
    """

    coefficients: np.ndarray
    stds: np.ndarray
    signal: float
    _prior: Prior = field(repr=False)
    _deviations: np.ndarray = field(repr=False)
    job_ids: tuple[str, ...] = ()
    # Where positivity biases the coefficients: the paper's unbiased ones, and their deviations.
    _unbiased: tuple[np.ndarray, np.ndarray] | None = field(default=None, repr=False)

    @property
    def state(self) -> DensityMatrix:
        """The valid density matrix that is nearest to the coefficients."""
        return nearest_state(self._prior.basis, self.coefficients, self._prior.dims)

    def expectation_value(self, observable: Any) -> tuple[complex, float]:
        """The mean of an operator, complex unless that is Hermitian, and its standard error."""
        basis = self._prior.basis
        parts = hermitian_parts(observable, "the observable", basis)
        found = [mean_and_std(self, *split_observable(part, basis)) for part in parts]
        means, stds = zip(*found, strict=True)
        return means[0] if len(means) == 1 else complex(*means), float(np.hypot.reduce(stds))


def mean_and_std(estimate: StateEstimate, offset: float, vector: np.ndarray) -> tuple[float, float]:
    """The mean and the standard error of offset·I + Σ vector_i h_i."""
    scale = np.abs(vector).max() or 1.0
    fitted = estimate.coefficients, estimate._deviations  # noqa: SLF001
    coefficients, deviations = estimate._unbiased or fitted  # noqa: SLF001
    shifts = (deviations @ vector.conj()).real / scale
    mean = offset + np.vdot(vector, coefficients).real
    return float(mean), float(scale * np.sqrt(np.mean(shifts**2)))


def in_users_basis(estimate: StateEstimate, levels: Levels, num_times: int) -> StateEstimate | None:
    """An estimate on other levels, in the user's own basis if its coefficients are not too many."""
    basis = levels.basis
    if basis.dim > 2**limits.TOMOGRAPHY_QUBITS or num_times * basis.size > limits.STORED_NUMBERS:
        return None
    prior, deviations = estimate._prior, estimate._deviations[:FEWEST_REPLICAS]  # noqa: SLF001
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
        num_times * (basis.size + _OVERHEAD),
        limits.STORED_NUMBERS,
        "The results at all output times take the room of {} numbers",
        "Ask for fewer times.",
    )


def reconstruct(settings: Sequence[Outcomes], prior: Prior, method: str) -> StateEstimate:
    """Estimate the coefficients from the outcomes of each setting.

    The error bars come from taking the estimate for the truth, drawing counts again and repeating
    the whole reconstruction. So they include its bias, and what it does to the noise.
    """
    shots, job_ids = settings[0].shots, settings[0].job_ids
    frequencies = _frequencies(settings, prior)
    vectors = difference(frequencies)
    signals = _signals(vectors, prior)
    signal, spread = float(signals[0]), float(signals.std())
    rescaled = settings[0].corrections is not None or prior.scale is None
    if rescaled:
        vectors = _normalised(vectors, signals)
    if twins := [outcomes.tripled for outcomes in settings if outcomes.tripled is not None]:
        tripled = difference(_frequencies(twins, prior))
        left = _signals(tripled, prior)
        if prior.scale:
            check_amplified((signal, spread), (float(left[0]), float(left.std())))
        vectors = _extrapolated(vectors, _normalised(tripled, left), signal)
    if shots is None:
        estimate, deviations = prior.coefficients(vectors[0]), 0 * vectors
    else:
        if prior.scale != 0:
            check_signal(signal if prior.scale else min(signal, 1), spread, rescaled)
        fit = Fit(prior, method, vectors, shots)
        # Noise adds a background to p(0) + p(1), which the likelihood would take for signal.
        if rescaled or not prior.closed or method == "linear" or not prior.scale:
            estimate, deviations = fit.around(vectors)
        elif signal + SURE * spread > 1:
            estimate, deviations = fit.ideal(frequencies[0])
        else:
            estimate, deviations = fit.around(most_likely(frequencies.clip(0)))
    stds = np.sqrt(np.mean(np.abs(deviations) ** 2, axis=0))
    reported = float("nan") if prior.scale is None else signal
    unbiased = None
    if shots is not None and not prior.closed:  # No known spectrum holds the eigenvalues in place.
        rows = prior.coefficients(vectors)
        unbiased = rows[0], rows[1:] - rows[0]
    return StateEstimate(estimate, stds, reported, prior, deviations, job_ids, unbiased)


def unmitigated(settings: Sequence[Outcomes], prior: Prior) -> StateEstimate:
    """The paper's formula on the counts as they came."""
    counted = [replace(outcomes, corrections=None) for outcomes in settings]
    rows = prior.coefficients(difference(_frequencies(counted, prior)))
    return StateEstimate(rows[0], rows.std(axis=0), float("nan"), prior, rows[1:] - rows[0])


def _frequencies(settings: Sequence[Outcomes], prior: Prior) -> np.ndarray:
    """With the axes (replica, setting, ancilla, coefficient)."""
    rows = np.stack([replicas(outcomes) for outcomes in settings], axis=1)
    return rows.reshape(len(rows), len(settings), 2, -1)[..., : prior.basis.size]


def _normalised(vectors: np.ndarray, signals: np.ndarray) -> np.ndarray:
    return vectors / signals.clip(max(signals.std(), EPSILON))[:, None]


def _extrapolated(plain: np.ndarray, tripled: np.ndarray, signal: float) -> np.ndarray:
    """The vectors at zero noise. Each replica also gets a bias of the size that may be left."""
    corrections = gain_of_normalised(signal) * (plain - tripled)
    squares = np.abs(corrections[0]) ** 2 - corrections[1:].var(axis=0)
    typical = np.sqrt(max(squares.mean(), 0))
    sizes = bias_left(
        np.sqrt((squares.clip(0) + typical**2) / 2), signal, 1 / max(signal, WEAK_SIGNAL)
    )
    biases = np.random.default_rng(1).normal(size=plain.shape) * sizes
    biases[0] = 0
    return plain + corrections + biases


def _signals(vectors: np.ndarray, prior: Prior) -> np.ndarray:
    """The measured trace over the true one, or if the basis has no trace, the vector's length."""
    one = identity_in(prior.basis)
    if abs(np.vdot(one, one) / prior.basis.dim - 1) < SPAN_ROUNDING:
        scale = 1.0 if prior.scale is None else prior.scale
        return (vectors @ one.conj()).real * scale / prior.trace
    noise = np.mean(np.linalg.norm(vectors - vectors[0], axis=1) ** 2)
    return np.sqrt((np.linalg.norm(vectors, axis=1) ** 2 - noise).clip(0))


def read_reconstruction(method: object) -> str:
    """One of the three names."""
    if not isinstance(method, str) or method not in RECONSTRUCTIONS:
        raise ValueError(f"reconstruction must be one of {RECONSTRUCTIONS}, but it is {method!r}.")
    return method
