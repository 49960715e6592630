"""The nearest valid states to noisy coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import DensityMatrix

from ..algebra.basis import OperatorBasis
from ..algebra.matrices import dagger

# Eigenvalues are told apart if their gap is this many times the noise that mixes their vectors.
_RESOLVED = 3
# Known eigenvalues are equal within this share of the spectrum's width, or within rounding.
_EQUAL = 1e-6
_ROUNDING = 1e-15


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
        gaps = np.flatnonzero(np.diff(spectrum) > _RESOLVED * noise * np.sqrt(len(spectrum)))
        for found, known in zip(
            np.split(values, gaps + 1, axis=1), np.split(spectrum, gaps + 1), strict=True
        ):
            centred = found - found.mean(axis=1, keepdims=True) + known.mean()
            differ = np.ptp(known) > _EQUAL * np.ptp(spectrum) + _ROUNDING
            found[:] = centred if differ else known
    excess = (np.cumsum(values[:, ::-1], axis=1) - 1) / np.arange(1, values.shape[1] + 1)
    values = (values - excess.max(axis=1, keepdims=True)).clip(0)
    return vectors * values[:, None, :] @ dagger(vectors)
