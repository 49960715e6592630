"""Fitting a valid state to noisy frequencies, with what is known of it beforehand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qiskit.quantum_info import DensityMatrix
from scipy.special import softmax, xlogy

from ..algebra.basis import OperatorBasis
from ..algebra.matrices import EPSILON, dagger
from .outcomes import redrawn
from .signal import RESOLVED

_REFINEMENTS = 2
# This many replicas show how large an eigenvalue noise can make.
_LOOKS = 16
# Among this many, the paper's formula is too coarse a start for an entry that has many counts.
_COARSE_COEFFICIENTS = 1024
_MANY_COUNTS = 50
# From here on projecting is slow, so replicas start from the estimate, and take one refinement.
_MANY_COEFFICIENTS = 4096
# The factor of r in each setting, for each value of the ancilla.
_TURNS = np.array([[1, -1], [-1j, 1j]])[:, :, None]
# Peaks of the likelihood within the inverse of this are equal.
_SHARPNESS = 1e14
_PHASE_ROUNDS = 20
# Known eigenvalues are equal within this share of the spectrum's width, or within rounding.
_EQUAL = 1e-6


@lru_cache(maxsize=4)
def identity_in(basis: OperatorBasis) -> np.ndarray:
    """The identity's coefficients."""
    return basis.vectorize(np.eye(basis.dim))


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known before measuring.

    The register's vector is a unit vector if the system is ``closed``. Times ``scale``, it is the
    state less so much of the identity that it has this ``trace``. With no scale, the trace sets it.
    ``dims`` are the state's subsystems.
    """

    basis: OperatorBasis
    dims: tuple[int, ...]
    scale: float | None
    closed: bool = True
    spectrum: np.ndarray | None = None
    trace: float = 1.0

    def coefficients(self, vectors: np.ndarray) -> np.ndarray:
        """The state's coefficients, from the register's vectors."""
        left_out = (1 - self.trace) / self.basis.dim * identity_in(self.basis)
        return vectors * (1.0 if self.scale is None else self.scale) + left_out

    def vectors(self, coefficients: np.ndarray) -> np.ndarray:
        """The register's vectors, from the state's coefficients."""
        return (coefficients - self.coefficients(np.zeros(1))) / (self.scale or 1.0)


class Fit:
    """Each way to fit gives the coefficients, and a row of deviations for each replica."""

    def __init__(self, prior: Prior, method: str, vectors: np.ndarray, shots: int) -> None:
        self._prior, self._shots = prior, shots
        self._is_physical = method == "physical" and prior.basis.is_complete
        self._noise = float(np.sqrt(np.mean(np.abs(vectors[1:] - vectors[0]) ** 2)))
        self._noise *= prior.scale or 1.0

    def around(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a vector in row 0, and its replicas below it."""
        rows = self._prior.coefficients(vectors)
        (estimate,), noise = self._valid(rows[:1]), rows[1:] - rows[0]
        truths, removed = np.tile(estimate, (len(noise), 1)), 0.0
        if (purer := self._purer(estimate, noise)) is not None:
            # Positivity biases the purer state most. The data cannot tell the two apart, so they
            # take turns at being the truth. Half of the bias is removed, and half is in the bars.
            truths[::2], removed = purer, 0.5
        deviations = self._valid(truths + noise) - truths
        bias = removed * deviations.mean(axis=0)
        return self._valid((estimate - bias)[None])[0], deviations - bias

    def _purer(self, estimate: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
        """The state without the eigenvalues that noise alone could make, if it may have any."""
        if not self._is_physical or self._prior.spectrum is not None:
            return None
        basis = self._prior.basis
        values, vectors = np.linalg.eigh(basis.devectorize(estimate))
        is_real = values > np.abs(np.linalg.eigvalsh(basis.devectorize(noise[:_LOOKS]))).max()
        if is_real.all() or not is_real.any():
            return None
        values = is_real * (values + (1 - values @ is_real) / is_real.sum())
        return basis.vectorize(vectors * values @ dagger(vectors))

    def ideal(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the frequencies of a closed system, measured without noise."""
        (estimate,) = self._likeliest(frequencies[None])
        vector = self._prior.vectors(estimate)
        truth = self._prior.coefficients(vector / (np.linalg.norm(vector) or 1))
        chances = ideal_frequencies(vector, len(frequencies))
        is_quick = self._is_physical and len(frequencies) == 1 and len(vector) >= _MANY_COEFFICIENTS
        drawn = redrawn(chances.reshape(len(frequencies), -1), self._shots, linear=is_quick)
        drawn = drawn.reshape(-1, *chances.shape)
        if is_quick:
            return estimate, self._refined(drawn, truth[None]) - truth
        return estimate, self._likeliest(drawn) - truth

    def _likeliest(self, frequencies: np.ndarray) -> np.ndarray:
        prior = self._prior
        if not self._is_physical or frequencies.shape[1] > 1:
            return self._valid(prior.coefficients(most_likely(frequencies)))
        vectors = difference(frequencies)
        if vectors.shape[1] >= _COARSE_COEFFICIENTS:
            is_large = frequencies.sum(axis=(1, 2)) * self._shots > _MANY_COUNTS
            vectors = np.where(is_large, most_likely(frequencies), vectors)
        rows = self._valid(prior.coefficients(vectors))
        for _ in range(_REFINEMENTS):
            rows = self._refined(frequencies, rows)
        return rows

    def _refined(self, frequencies: np.ndarray, rows: np.ndarray) -> np.ndarray:
        vectors = refined(frequencies, self._shots, self._prior.vectors(rows))
        return self._valid(self._prior.coefficients(vectors))

    def _valid(self, rows: np.ndarray) -> np.ndarray:
        if not self._is_physical:
            return rows
        basis = self._prior.basis
        return basis.vectorize(
            projected(basis.devectorize(rows), self._prior.spectrum, self._noise)
        )


def ideal_frequencies(vector: np.ndarray, num_settings: int) -> np.ndarray:
    """What a vector r of any length gives without noise: p(0 or 1, i) = |u ± r_i|²/4.

    Here u is the uniform amplitude. The axes are (setting, ancilla, i). All other frequencies have
    that of a batch before those.
    """
    unit = vector / (np.linalg.norm(vector) or 1)
    return np.abs(len(vector) ** -0.5 + _TURNS[:num_settings] * unit) ** 2 / 4


def difference(frequencies: np.ndarray) -> np.ndarray:
    """The paper's formula, which is unbiased."""
    parts = (frequencies[:, :, 0] - frequencies[:, :, 1]) * np.sqrt(frequencies.shape[-1])
    return parts[:, 0] if parts.shape[1] == 1 else parts[:, 0] + 1j * parts[:, 1]


def most_likely(frequencies: np.ndarray) -> np.ndarray:
    """The unit vector of greatest likelihood."""
    u = frequencies.shape[-1] ** -0.5
    if frequencies.shape[1] == 2:
        vectors = _complex_fit(frequencies, u)
    else:
        plus, minus = frequencies[:, 0, 0], frequencies[:, 0, 1]
        # Each entry's likelihood is stationary at the three real roots of r³ − 3pr + q.
        p, q = (u**2 + 2 * (plus + minus)) / 3, 2 * u * (plus - minus)
        angle = np.arccos((-q / (2 * p**1.5)).clip(-1, 1)) / 3
        roots = 2 * np.sqrt(p) * np.cos(angle + np.arange(3)[:, None, None] * 2 * np.pi / 3)
        scores = xlogy(plus, (u + roots) ** 2) + xlogy(minus, (u - roots) ** 2) - roots**2 / 2
        # The highest peak, or the mean of equal ones.
        weights = softmax(_SHARPNESS * scores, axis=0)
        vectors = (weights * roots).sum(axis=0)
    # Every entry has the same Fisher information, so scaling is how the constraint moves them.
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(EPSILON)


def refined(frequencies: np.ndarray, shots: int, vectors: np.ndarray) -> np.ndarray:
    """One step of weighted least squares from good real vectors, with their weights.

    Where an outcome has only a few counts, each entry's own likelihood is biased. This step is
    linear in the counts, and is not.
    """
    amplitudes = (frequencies.shape[-1] ** -0.5 + np.stack([vectors, -vectors], axis=1)) / 2
    pulls = amplitudes * (frequencies[:, 0] - amplitudes**2) / (amplitudes**2 + 1 / shots)
    return vectors + (pulls[:, 0] - pulls[:, 1]) / 2


def _complex_fit(frequencies: np.ndarray, u: float) -> np.ndarray:
    """Fit the four magnitudes |u + c·r|, which is as efficient as the likelihood for many shots."""
    vectors = difference(frequencies)
    for _ in range(_PHASE_ROUNDS):
        phases = np.exp(1j * np.angle(u + _TURNS * vectors[:, None, None]))
        vectors = (2 * np.sqrt(frequencies) * phases / _TURNS).mean(axis=(1, 2))
    return vectors


def nearest_state(
    basis: OperatorBasis,
    vector: np.ndarray,
    dims: tuple[int, ...],
    levels: Sequence[int] | None = None,
) -> DensityMatrix:
    """The density matrix nearest to a vector of coefficients, on some ``levels`` or on all."""
    if not basis.is_complete:
        raise ValueError(
            f"A state needs all {basis.dim**2} coefficients, but the basis spans {basis.size}. "
            "Read the coefficients or observables in its span, or use a complete basis."
        )
    used = np.ix_(*[range(basis.dim) if levels is None else levels] * 2)
    matrix = np.zeros((basis.dim, basis.dim), dtype=complex)
    matrix[used] = projected(basis.devectorize(vector)[used][None])[0]
    return DensityMatrix((matrix + dagger(matrix)) / 2, dims)


def projected(
    matrices: np.ndarray, spectrum: np.ndarray | None = None, noise: float = 0
) -> np.ndarray:
    """The nearest states, with as much of this ascending spectrum as an entry's ``noise`` allows.

    Noise mixes the eigenvectors of close eigenvalues. Imposing those values on them would shrink
    the true differences and report it as precise, so such a cluster keeps only its known mean.
    """
    values, vectors = np.linalg.eigh((matrices + dagger(matrices)) / 2)
    if spectrum is not None:
        gaps = np.flatnonzero(np.diff(spectrum) > RESOLVED * noise * np.sqrt(len(spectrum)))
        for found, known in zip(
            np.split(values, gaps + 1, axis=1), np.split(spectrum, gaps + 1), strict=True
        ):
            centred = found - found.mean(axis=1, keepdims=True) + known.mean()
            differ = np.ptp(known) > _EQUAL * np.ptp(spectrum) + len(spectrum) * EPSILON
            found[:] = centred if differ else known
    excess = (np.cumsum(values[:, ::-1], axis=1) - 1) / np.arange(1, values.shape[1] + 1)
    values = (values - excess.max(axis=1, keepdims=True)).clip(0)
    return vectors * values[:, None, :] @ dagger(vectors)
