"""Fitting a state to noisy vectors, with what is known of it beforehand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..algebra.basis import OperatorBasis
from ..algebra.matrices import dagger
from .likelihood import difference, ideal_frequencies, most_likely, refined
from .outcomes import redrawn
from .projection import projected

_REFINEMENTS = 2
# So many replicas show how large an eigenvalue noise can make.
_LOOKS = 16
# Among so many, the paper's formula is too coarse a start for an entry that has many counts.
_COARSE_COEFFICIENTS = 1024
_MANY_COUNTS = 50
# From here on projecting is slow, so replicas start from the estimate, and take one refinement.
_MANY_COEFFICIENTS = 4096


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
