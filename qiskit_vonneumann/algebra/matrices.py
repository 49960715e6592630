"""Dense and sparse matrices: conversion, Pauli coefficients c_P = Tr(P·ρ), and distances."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from .. import limits
from .pauli import PAULIS, POWERS_OF_I, PauliString

EPSILON = float(np.finfo(float).eps)
# Beside numbers of about 1, what is smaller than this is only their own rounding.
ROUNDING = 1e-15
# The relative error of a number that a few operations in single precision have made.
SINGLE_ROUNDING = 1e-6
# Below these shares of what it was computed from, a number is the rounding of a few operations, of
# a few matrix products, and of a projection on a span.
FEW_ROUNDINGS = 4e-15
NEGLIGIBLE = 1e-13
SPAN_ROUNDING = 1e-10
LIOUVILLIAN_WAY_OUT = (
    " In place of a Liouvillian, pass the Hamiltonian and the jump operators that it was made from"
    " to LindbladProblem."
)
STATE_WAY_OUT = (
    "Give the state as a circuit of qubits, as product_state, ground_state and thermal_state do."
)


def dagger(matrices: np.ndarray) -> np.ndarray:
    """The adjoint of a matrix, or of each in a stack."""
    return np.swapaxes(matrices, -1, -2).conj()


def commutator(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """[left, right], broadcast over stacks."""
    return left @ right - right @ left


def require_dense(dimension: float, name: str) -> None:
    """Refuse a dense matrix past the limit."""
    limits.require(
        dimension,
        limits.DENSE_DIMENSION,
        f"As a dense matrix, {name} has dimension {{}}",
        STATE_WAY_OUT
        if name == "the initial state"
        else "Give operators as SparsePauliOp and states as circuits, in the Pauli basis.",
    )


def refuse_superoperator(operator: Any, name: str) -> None:
    """Refuse QuTiP's superoperators and Qiskit's channels, which would pass for matrices."""
    if getattr(operator, "issuper", False) or hasattr(operator, "is_cptp"):
        raise ValueError(
            f"Expected an operator or a state for {name}, but got a superoperator."
            + LIOUVILLIAN_WAY_OUT * ("Hamiltonian" in name or "jump" in name)
        )


def dense(operator: Any, name: str) -> np.ndarray:
    """A checked complex copy of a square matrix. A vector stands for its projector."""
    if getattr(operator, "num_qubits", None):
        require_dense(2**operator.num_qubits, name)
    require_dense(max(getattr(operator, "shape", ()), default=0), name)
    refuse_superoperator(operator, name)
    if sparse.issparse(operator):
        operator = operator.toarray()
    elif hasattr(operator, "full"):  # QuTiP's Qobj
        operator = operator.full()
    try:
        matrix = np.array(object() if operator is None else operator, dtype=complex)  # Not NaN.
    except (TypeError, ValueError) as error:
        way_out = "Give one that is constant in time."
        if "Hamiltonian" in name:
            way_out = "A Hamiltonian that depends on time is [H0, (H1, f), ...]."
        raise TypeError(
            f"Expected a Qiskit operator or an array of numbers for {name}, but got "
            f"{type(operator).__name__}. {way_out}"
        ) from error
    if not np.isfinite(matrix).all():
        raise ValueError(f"The entries of {name} must be finite, but it holds NaN or infinity.")
    if matrix.size > 1 and matrix.ndim <= 2 and matrix.size == len(matrix):
        require_dense(matrix.size, name)
        return np.outer(matrix, matrix.conj())
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size < 4:
        raise ValueError(
            f"Expected a square matrix, 2 by 2 or larger, for {name}, but its shape is "
            f"{matrix.shape}."
        )
    return matrix


def pauli_expansion(matrix: Any, name: str) -> dict[PauliString, complex]:
    """Expand a dense or sparse matrix in Pauli strings, dropping only rounding noise.

    The strings with X part x come from the entries (c ^ x, c) alone, by a Walsh transform.
    """
    entries = sparse.coo_array(matrix)
    size, flips = entries.shape[0], entries.row ^ entries.col
    limits.require(
        len(np.unique(flips)) * size,
        limits.STORED_NUMBERS,
        f"Expanding {name} in Pauli strings takes {{}} numbers",
        "Give it as a SparsePauliOp.",
    )
    xs, rows = np.unique(flips, return_inverse=True)
    by_flip = sparse.csr_array((entries.data, (rows, entries.col)), (len(xs), size), dtype=complex)
    terms, step = dict[PauliString, complex](), max(limits.PAULI_TERMS // size, 1)
    for first in range(0, len(xs), step):  # A few at a time, so that a refusal comes cheaply.
        table = by_flip[first : first + step].toarray()
        noise = 2 * EPSILON * np.abs(table).mean(axis=1, keepdims=True)
        rows, zs = np.nonzero(np.abs(walsh_transform(table)) > noise)
        what = f"There are at least {{}} strings in {name}"
        limits.require(len(terms) + len(zs), limits.PAULI_TERMS, what, "Use fewer.")
        for x, z, c in zip(xs[first + rows].tolist(), zs.tolist(), table[rows, zs], strict=True):
            terms[PauliString(x, z)] = c * POWERS_OF_I[-(x & z).bit_count() % 4]
    return terms


def walsh_transform(table: np.ndarray) -> np.ndarray:
    """Turn each row f, in place, into the means of (−1)^(j·k)·f_k over k, for each j."""
    for level in range(table.shape[1].bit_length() - 1):
        halves = table.reshape(len(table), -1, 2, 1 << level)
        low, high = halves[:, :, 0] / 2, halves[:, :, 1] / 2
        halves[:, :, 0], halves[:, :, 1] = low + high, low - high
    return table


def flattened(paulis: Sequence[PauliString], num_qubits: int) -> sparse.csr_array:
    """The strings' matrices, each flattened into a sparse row."""
    size = 2**num_qubits
    rows, values = zip(*(pauli.entries(num_qubits) for pauli in paulis), strict=True)
    places = np.array(rows) * size + np.arange(size)
    starts = size * np.arange(len(paulis) + 1)
    return sparse.csr_array((np.ravel(values), places.ravel(), starts), (len(paulis), size**2))


def without_phase(unitaries: np.ndarray) -> np.ndarray:
    """Each matrix times the phase that makes its trace positive."""
    traces = np.trace(unitaries, axis1=-2, axis2=-1)
    return unitaries * np.exp(-1j * np.angle(traces))[..., None, None]


def distance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The operator-norm distance between unitaries, up to a phase."""
    difference = without_phase(dagger(left) @ right) - np.eye(left.shape[-1])
    return np.sqrt(np.linalg.eigvalsh(dagger(difference) @ difference)[..., -1].clip(0))


def trace_norm(matrices: np.ndarray) -> np.ndarray:
    """The trace norm of each Hermitian matrix, which bounds the mean of any operator of norm 1."""
    return np.abs(np.linalg.eigvalsh(matrices)).sum(axis=-1)


def orthogonal_part(vector: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What is left of a vector outside orthonormal rows. Projecting twice keeps it stable."""
    for _ in range(2):
        vector = vector - (rows.conj() @ vector) @ rows
    return vector


def nearest_unitary(matrices: np.ndarray) -> np.ndarray:
    """The matrices without the rounding that a long integration has added."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def completed(columns: np.ndarray) -> np.ndarray:
    """A unitary that begins with these orthonormal columns."""
    others = np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]
    return np.hstack([columns, others])


def storage_rounding(values: Any) -> float:
    """How far the numbers may be from what was meant, if they have been in single precision.

    Qiskit and QuTiP widen what they are given, so the digits must tell: all numbers fit 24 bits,
    and some need most of them without being round in decimals, as 5e9 is.
    """
    parts = np.abs(np.append(np.real(values), np.imag(values)), dtype=float)
    digits = np.frexp(parts)[0]
    if np.any(digits * 2**24 % 1):
        return 0.0
    long = parts[digits * 2**16 % 1 > 0]
    single = any(float(f"{part:.9g}") != part for part in long)
    return SINGLE_ROUNDING * float(parts.max()) if single else 0.0


def density_matrices(coefficients: np.ndarray) -> np.ndarray:
    """A stack of matrices, one for each column of coefficients."""
    found = coefficients.T.reshape(-1, len(coefficients), 1, 1)
    while found.shape[1] > 1:  # The highest spin that is left becomes the lowest of the matrix.
        count, rest, dim, _ = found.shape
        split = found.reshape(count, 4, rest // 4, dim, dim)
        found = np.tensordot(split, PAULIS / 2, (1, 0)).swapaxes(3, 4)
        found = found.reshape(count, rest // 4, 2 * dim, 2 * dim)
    return found[:, 0]


def pauli_coefficients(matrices: np.ndarray) -> np.ndarray:
    """A column of coefficients for each Hermitian matrix of a stack."""
    found = matrices[:, None]
    while found.shape[-1] > 1:
        count, done, dim, _ = found.shape
        split = found.reshape(count, done, 2, dim // 2, 2, dim // 2)
        found = np.moveaxis(np.tensordot(split, PAULIS, ([2, 4], [2, 1])), -1, 2)
        found = found.reshape(count, 4 * done, dim // 2, dim // 2)
    return np.ascontiguousarray(found[:, :, 0, 0].real.T)


@cache
def _stacked_paulis(size: int) -> np.ndarray:
    """Each Pauli string as a unit column, made of its own stacked columns."""
    return density_matrices(np.eye(size)).swapaxes(1, 2).reshape(size, size).T * size**0.25


def channel_transfer(channels: np.ndarray) -> np.ndarray:
    """The Pauli transfer matrix of each channel, given on stacked columns."""
    paulis = _stacked_paulis(channels.shape[-1])
    return np.ascontiguousarray((dagger(paulis) @ channels @ paulis).real)


def unitary_transfer(unitaries: np.ndarray) -> np.ndarray:
    """The Pauli transfer matrix of ρ → UρU†, for each unitary of a stack."""
    count, dim, _ = unitaries.shape
    channels = np.einsum("sab,scd->sacbd", unitaries.conj(), unitaries)
    return channel_transfer(channels.reshape(count, dim**2, dim**2))
