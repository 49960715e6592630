"""Orthonormal operator bases and their structure constants."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .. import limits
from .matrices import (
    EPSILON,
    NEGLIGIBLE,
    SINGLE_ROUNDING,
    SPAN_ROUNDING,
    commutator,
    dense,
    orthogonal_part,
    require_dense,
    storage_rounding,
)
from .pauli import PauliString

# Left multiplication by a letter, on the two qubits of a spin in the Pauli basis, is S + A: a
# symmetric part from the anticommutator and an antisymmetric one from the commutator. Each part
# is half the signed sum of two strings, written (sign, letters on the low and the high qubit).
_SYMMETRIC = {
    "X": [(1, "XI"), (1, "XZ")],
    "Y": [(1, "IX"), (1, "ZX")],
    "Z": [(1, "XX"), (-1, "YY")],
}
_ANTISYMMETRIC = {
    "X": [(1, "YI"), (-1, "YZ")],
    "Y": [(-1, "IY"), (1, "ZY")],
    "Z": [(1, "XY"), (-1, "YX")],
}


@dataclass(frozen=True, eq=False)
class _Factor:
    """The basis of one subsystem, with an element flattened into each row."""

    rows: sparse.csr_array
    labels: tuple[str, ...]
    single_precision: bool = False

    @property
    def dim(self) -> int:
        return math.isqrt(self.rows.shape[1])

    @property
    def is_hermitian(self) -> bool:
        transposed = np.arange(self.dim**2).reshape(self.dim, -1).T.ravel()
        return bool(abs(self.rows[:, transposed].conj() - self.rows).max() < SPAN_ROUNDING)

    def constants(self, index: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """C and B of one element, from the trace formula."""
        element = self.rows[[index]].reshape(self.dim, self.dim)
        one = sparse.eye_array(self.dim)
        left, right = sparse.kron(element, one), sparse.kron(one, element.T)
        adjoint = self.rows.conj().T
        return -1j * self.rows @ (left - right).T @ adjoint, self.rows @ (left + right).T @ adjoint


def _count(value: int, least: int, name: str) -> int:
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"The {name} must be an integer of at least {least}, but it is {value!r}.")
    return int(value)


def _gell_mann(d: int) -> sparse.csr_array:
    upper, lower = np.triu_indices(d, 1)
    pairs = np.arange(len(upper))
    half = np.sqrt(0.5)
    levels = np.arange(1, d)[:, None]
    diagonals = (np.arange(d) < levels) - levels * (np.arange(d) == levels)
    diagonals = sparse.coo_array(diagonals / np.sqrt(levels * (levels + 1)))
    pieces: list[tuple[Any, ...]] = [
        (0, np.arange(d) * (d + 1), d**-0.5),
        (1 + 2 * pairs, upper * d + lower, half),
        (1 + 2 * pairs, lower * d + upper, half),
        (2 + 2 * pairs, upper * d + lower, -1j * half),
        (2 + 2 * pairs, lower * d + upper, 1j * half),
        (1 + 2 * len(pairs) + diagonals.row, diagonals.col * (d + 1), diagonals.data),
    ]
    columns = zip(*(np.broadcast_arrays(*piece) for piece in pieces), strict=True)
    rows, places, values = map(np.concatenate, columns)
    return sparse.csr_array((values, (rows, places)), shape=(d * d, d * d))


class OperatorBasis:
    """Matrices h_i with Tr(h_i† h_j) = δ_ij, in which an operator is A = Σ v_i h_i.

    Make one with :meth:`pauli`, :meth:`gell_mann`, :meth:`matrix_units` or
    :meth:`from_matrices`, and combine them with :meth:`tensor`. ``basis[i]`` is the matrix h_i.
    """

    def __init__(self, _factors: Sequence[_Factor]) -> None:
        self._factors = tuple(_factors)

    @classmethod
    def pauli(cls, n: int) -> OperatorBasis:
        """Pauli strings on ``n`` qubits over √2ⁿ, in the order of Qiskit's ``PTM``."""
        return cls([_Factor(_gell_mann(2), tuple("IXYZ"))] * _count(n, 1, "number of qubits"))

    @classmethod
    def gell_mann(cls, d: int) -> OperatorBasis:
        """Generalised Gell-Mann matrices of dimension ``d``.

        The identity comes first, then the symmetric and the antisymmetric matrix of each pair of
        levels, then the diagonal ones. For ``d=2`` this is the Pauli basis.
        """
        require_dense(_count(d, 2, "dimension"), "a basis element")
        labels = [f"{kind}({j},{k})" for j, k in combinations(range(d), 2) for kind in "XY"]
        return cls([_Factor(_gell_mann(d), ("I", *labels, *(f"Z({j})" for j in range(1, d))))])

    @classmethod
    def matrix_units(cls, d: int) -> OperatorBasis:
        """The matrices with a single 1, ordered so that a vector is the stacked columns."""
        require_dense(_count(d, 2, "dimension"), "a basis element")
        places = np.arange(d * d).reshape(d, d).T.ravel()
        rows = sparse.csr_array((np.ones(d * d, dtype=complex), (np.arange(d * d), places)))
        return cls([_Factor(rows, tuple(f"E({j},{k})" for k in range(d) for j in range(d)))])

    @classmethod
    def from_matrices(cls, ms: Iterable[Any]) -> OperatorBasis:
        """Your own matrices, made orthonormal in the order given.

        They may span only a subspace, provided that commutators with the Hamiltonian stay in it.
        """
        matrices = [dense(matrix, f"matrix {index}") for index, matrix in enumerate(ms)]
        if not matrices:
            raise ValueError("A basis needs at least one matrix, but the list is empty.")
        rows = np.zeros((len(matrices), matrices[0].size), dtype=complex)
        for index, matrix in enumerate(matrices):
            if matrix.shape != matrices[0].shape:
                raise ValueError(
                    f"The matrices must have one shape, but matrix {index} is {matrix.shape} "
                    f"and matrix 0 is {matrices[0].shape}."
                )
            scaled = matrix.ravel() / (np.abs(matrix).max() or 1)
            rest = orthogonal_part(scaled, rows[:index])
            if np.linalg.norm(rest) <= SPAN_ROUNDING * np.linalg.norm(scaled):
                raise ValueError(
                    f"The matrices must be linearly independent, but matrix {index} is zero or "
                    "a combination of those before it. Leave it out."
                )
            rows[index] = rest / np.linalg.norm(rest)
        labels = tuple(f"h{k}" for k in range(len(rows)))
        return cls([_Factor(sparse.csr_array(rows), labels, any(map(storage_rounding, matrices)))])

    def tensor(self, other: OperatorBasis) -> OperatorBasis:
        """The products h_i ⊗ g_j, at index ``i * other.size + j``. ``other`` is subsystem 0."""
        if not isinstance(other, OperatorBasis):
            raise TypeError(f"Expected an OperatorBasis, but got {type(other).__name__}.")
        return OperatorBasis(self._factors + other._factors)

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(len(factor.labels) for factor in self._factors)

    @property
    def dim(self) -> int:
        """The dimension of the matrices."""
        return math.prod(self.dims)

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimensions of the subsystems, subsystem 0 first as in Qiskit."""
        return tuple(factor.dim for factor in reversed(self._factors))

    @property
    def labels(self) -> list[str]:
        """A short name for each element."""
        require_dense(self.dim, "a basis element")
        glue = "" if self.is_pauli else "⊗"
        return [glue.join(names) for names in product(*(f.labels for f in self._factors))]

    @property
    def is_pauli(self) -> bool:
        """Whether this is the basis of :meth:`pauli`."""
        return all(factor.labels == tuple("IXYZ") for factor in self._factors)

    @property
    def is_complete(self) -> bool:
        """Whether the elements span every operator."""
        return self.size == self.dim**2

    @property
    def is_hermitian(self) -> bool:
        """Whether the elements are Hermitian, so that a state's coefficients are real."""
        return all(factor.is_hermitian for factor in set(self._factors))

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: int) -> np.ndarray:
        require_dense(self.dim, "a basis element")
        return self.devectorize(np.eye(1, self.size, range(self.size)[index])[0])

    def __repr__(self) -> str:
        return f"<OperatorBasis of {self.size} elements, dims={self.dims}>"

    def vectorize(self, op: Any) -> np.ndarray:
        """The coefficients v_i = Tr(h_i† op), real if the basis and the operator are Hermitian.

        ``op`` is an operator, a state, or a stack of matrices as a three-dimensional array. What
        lies outside the basis's span is left out.
        """
        stacked = isinstance(op, np.ndarray) and op.ndim == 3
        matrices = op if stacked else dense(op, "the operator")[None]
        if matrices.shape[1:] != (self.dim, self.dim):
            raise ValueError(
                f"The operator must have the basis's dimension, {self.dim}, but its shape is "
                f"{matrices.shape[1:]}."
            )
        count = len(self._factors)
        paired = [axis for k in range(1, count + 1) for axis in (k, k + count)]
        values = matrices.reshape(-1, *self.dims[::-1] * 2).transpose(*paired, 0)
        for factor in self._factors:
            values = (factor.rows.conj() @ values.reshape(factor.dim**2, -1)).T
        vectors = _real_if_close(values.reshape(len(matrices), -1))
        return vectors if stacked else vectors[0]

    def devectorize(self, v: Any) -> np.ndarray:
        """The matrix Σ v_i h_i, or a stack of them for a vector in each row of ``v``."""
        require_dense(self.dim, "the operator")
        vectors = np.asarray(v)
        if vectors.shape[-1:] != (self.size,):
            raise ValueError(
                f"The vector must have the basis's size, {self.size}, but its shape is "
                f"{vectors.shape}."
            )
        values = vectors.reshape(-1, self.size).T
        for factor in self._factors:
            values = (factor.rows.T @ values.reshape(len(factor.labels), -1)).T
        values = values.reshape(-1, *np.repeat(self.dims[::-1], 2))
        values = values.transpose(0, *range(1, values.ndim, 2), *range(2, values.ndim, 2))
        return values.reshape(*vectors.shape[:-1], self.dim, self.dim)

    def structure_constants(self, i: int) -> sparse.csr_array:
        """The sparse matrix C_i, where [h_i, h_j] = i Σ_k (C_i)_jk h_k."""
        if not self.is_complete:
            checked_commutators(self, self[i], f"element {i}")
        return self._constants(i)[0]

    def anticommutator_constants(self, i: int) -> sparse.csr_array:
        """The sparse matrix B_i, where (B_i)_jk = Tr(h_k† {h_i, h_j})."""
        return self._constants(i)[1]

    def superoperator(self, hamiltonian: Any) -> sparse.csr_array:
        """The sparse matrix of ρ → [H, ρ], so that i·dv/dt is this matrix times v."""
        if self.size <= limits.BASIS_SIZE or not self.is_complete:
            matrix = dense(hamiltonian, "the Hamiltonian")
            return _sparse(checked_commutators(self, matrix, "the Hamiltonian"))
        coefficients = self.vectorize(hamiltonian)
        terms = np.flatnonzero(np.abs(coefficients) > EPSILON * np.abs(coefficients).max())
        limits.require(
            len(terms) * self.size,
            limits.STORED_NUMBERS,
            "The superoperator has up to {} entries",
            "Use structure_constants for one element at a time.",
        )
        total = sparse.csr_array((self.size, self.size), dtype=complex)
        for term in terms.tolist():
            total += 1j * coefficients[term] * self._constants(term)[0].T
        return total

    def _constants(self, index: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """C and B, by the Kronecker recursions over the subsystems."""
        require_dense(self.dim, "a basis element")
        if not 0 <= index < self.size:
            raise IndexError(f"The index must be from 0 to {self.size - 1}, but it is {index}.")
        digits = np.unravel_index(index, [len(factor.labels) for factor in self._factors])
        c, b = sparse.csr_array([[0.0]]), sparse.csr_array([[2.0]])
        for factor, digit in zip(self._factors, digits, strict=True):
            c2, b2 = map(_sparse, factor.constants(int(digit)))
            c, b = (
                (sparse.kron(c, b2, "csr") + sparse.kron(b, c2, "csr")) / 2,
                (sparse.kron(b, b2, "csr") - sparse.kron(c, c2, "csr")) / 2,
            )
        return _sparse(c), _sparse(b)


def default_basis(dims: Sequence[int]) -> OperatorBasis:
    """Pauli strings for a space of qubits, and Gell-Mann matrices otherwise."""
    if (dim := math.prod(dims)).bit_count() == 1:
        return OperatorBasis.pauli(dim.bit_length() - 1)
    return reduce(OperatorBasis.tensor, map(OperatorBasis.gell_mann, reversed(dims)))


def span_rounding(basis: OperatorBasis, single_precision: bool = False) -> float:
    """The share of an operator that may lie outside the span, given how both were stored."""
    coarse = single_precision or any(f.single_precision for f in basis._factors)  # noqa: SLF001
    return SINGLE_ROUNDING * basis.dim if coarse else SPAN_ROUNDING


def checked_commutators(
    basis: OperatorBasis, matrix: np.ndarray, name: str, single_precision: bool = False
) -> np.ndarray:
    """The dense matrix of ρ → [matrix, ρ] in a basis, which must be closed under it."""
    limits.require(
        basis.size * basis.dim**2,
        limits.STORED_NUMBERS,
        "The elements of this basis hold {} numbers",
        "Use a smaller basis.",
    )
    basis.vectorize(matrix)  # Checks the dimension.
    elements = basis.devectorize(np.eye(basis.size))
    moved = commutator(matrix, elements)
    vectors = basis.vectorize(moved)
    outside = np.linalg.norm(moved - basis.devectorize(vectors), axis=(1, 2))
    # Measure against the commutators, since a large part that commutes must not hide a leak.
    allowed = span_rounding(basis, single_precision) * np.abs(moved).max()
    allowed += 100 * EPSILON * np.linalg.norm(matrix)
    if outside.max() > allowed:
        index = int(outside.argmax())
        raise ValueError(
            f"The basis must be closed under {name}, but the commutator with element {index} "
            f"({basis.labels[index]}) leaves its span. Add that commutator to the basis."
        )
    return vectors.T


def _real_if_close(values: np.ndarray) -> np.ndarray:
    close = np.abs(values.imag).max(initial=0) <= NEGLIGIBLE * np.abs(values).max(initial=0)
    return values.real if close else values


def _sparse(matrix: Any) -> sparse.csr_array:
    """A sparse matrix without rounding noise, and real where it can be."""
    matrix = sparse.csr_array(matrix)
    noise = 4 * EPSILON * np.abs(matrix.data).max(initial=0)
    values = np.where(np.abs(matrix.data) > noise, _real_if_close(matrix.data), 0)
    matrix = sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
    matrix.eliminate_zeros()
    return matrix


def commuting_expansion(pauli: PauliString) -> dict[PauliString, float]:
    """The matrix of ρ → [P, ρ] as a sum of 4^w/2 commuting strings on the register.

    This is the recursion of the paper's appendix, one spin at a time: the commutator collects the
    products with an odd number of antisymmetric parts, and the anticommutator the rest.
    """
    limits.require(
        len(pauli.qubits),
        limits.COMMUTING_WEIGHT,
        "The commuting expansion takes 4^w/2 rotations; this string has weight {}",
        "Use the 'frame' or the 'default' method.",
    )
    even: dict[PauliString, float] = {PauliString(0, 0): 2.0}
    odd: dict[PauliString, float] = {}
    for letter, spin in zip(pauli.letters, pauli.qubits, strict=True):
        symmetric, antisymmetric = _SYMMETRIC[letter], _ANTISYMMETRIC[letter]
        even, odd = (
            _extended(even, symmetric, spin) | _extended(odd, antisymmetric, spin),
            _extended(odd, symmetric, spin) | _extended(even, antisymmetric, spin),
        )
    return odd


def _extended(
    terms: dict[PauliString, float], part: list[tuple[int, str]], spin: int
) -> dict[PauliString, float]:
    return {
        string.times(PauliString.on(letters, (2 * spin, 2 * spin + 1)))[1]: weight * sign / 2
        for string, weight in terms.items()
        for sign, letters in part
    }
