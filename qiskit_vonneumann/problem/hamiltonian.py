"""Reading a Hamiltonian into Hermitian terms with real coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..algebra.basis import OperatorBasis
from ..algebra.matrices import EPSILON, SINGLE_ROUNDING, dagger
from ..algebra.pauli import IDENTITY, PauliString, string_of
from .drive import SAME_TIME, Drive
from .envelope import Envelope
from .operators import Operand, listed_terms
from .signals import Parts, SignalReader
from .summands import Summands, weighted

# An anti-Hermitian part that adds up to less than this share of the tolerance changes nothing.
_HARMLESS_SHARE = 0.1
_INSIDE_A_PIECE = np.linspace(0.02, 0.98, 9)
# A Hermitian element: a Pauli string, or the index of a Gell-Mann matrix.
_Element = TypeVar("_Element", PauliString, int)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(s) = Σ a_k(s)·P_k over Pauli strings, which are distinct unless taken as written."""

    paulis: tuple[PauliString, ...]
    drive: Drive

    @classmethod
    def of(
        cls, columns: Sequence[Mapping[PauliString, complex]], envelopes: tuple[Envelope, ...]
    ) -> Hamiltonian:
        """The Hamiltonian with one dict of Pauli terms for each envelope."""
        paulis = tuple(dict.fromkeys(pauli for column in columns for pauli in column))
        weights = [[np.real(column.get(pauli, 0.0)) for column in columns] for pauli in paulis]
        return cls(paulis, Drive(np.reshape(weights, (-1, len(envelopes))), envelopes))

    def operands(self, num_qubits: int) -> list[Operand]:
        """The operator that each envelope multiplies."""
        columns = (zip(self.paulis, column, strict=True) for column in self.drive.weights.T)
        return [Operand("H", (2,) * num_qubits, {p: w for p, w in c if w}) for c in columns]

    def select(self, terms: Sequence[int] | np.ndarray) -> Hamiltonian:
        """The Hamiltonian of some of the terms, in the order given."""
        return Hamiltonian(tuple(self.paulis[k] for k in terms), self.drive.select(terms))

    def traceless(self) -> Hamiltonian:
        """The Hamiltonian without its multiple of the identity."""
        return self.select([k for k, pauli in enumerate(self.paulis) if pauli != IDENTITY])

    def phases(self, times: np.ndarray) -> np.ndarray:
        """The global phase that the multiple of the identity has given by each time."""
        offset = self.drive.select([k for k, pauli in enumerate(self.paulis) if pauli == IDENTITY])
        return -offset.integrals(np.zeros(len(times)), times).sum(axis=1)


@dataclass(frozen=True, eq=False)
class MatrixHamiltonian:
    """H(s) = Σ a_k(s)·G_k over traceless Hermitian matrices, for a general basis."""

    matrices: np.ndarray
    drive: Drive

    @classmethod
    def of(cls, matrices: np.ndarray, envelopes: tuple[Envelope, ...]) -> MatrixHamiltonian:
        """The Hamiltonian with one Hermitian matrix for each envelope, less their traces."""
        dim = len(matrices[0])
        matrices = (
            matrices - np.trace(matrices, axis1=1, axis2=2)[:, None, None] * np.eye(dim) / dim
        )
        norms = np.linalg.norm(matrices, axis=(1, 2))
        used = np.flatnonzero(norms)
        units = matrices[used] / norms[used, None, None]
        return cls(units, Drive(np.diag(norms), envelopes).select(used))

    def operands(self, _num_qubits: int) -> list[Operand]:
        """The operator that each envelope multiplies."""
        matrices = np.tensordot(self.drive.weights.T, self.matrices, 1)
        return [Operand("H", (len(matrix),), matrix) for matrix in matrices]


def pauli_hamiltonian(summands: Summands, reader: SignalReader) -> Hamiltonian:
    """The checked Hamiltonian, as Pauli strings."""
    num_qubits = summands[0].operand.dim.bit_length() - 1
    paulis, drive = _expanded(summands, reader, Operand.terms, lambda p: repr(p.label(num_qubits)))
    return Hamiltonian(tuple(paulis), drive).select(np.flatnonzero(drive.weights.any(axis=1)))


def written_hamiltonian(operator: SparsePauliOp, reader: SignalReader) -> Hamiltonian:
    """A checked operator's terms as they were written, with every repeat and every zero."""
    terms = listed_terms(operator)
    weights = [reader.read(value, "the Hamiltonian", 1.0) for _, value in terms]
    return Hamiltonian(tuple(string_of(term) for term, _ in terms), reader.drive(weights))


def matrix_hamiltonian(summands: Summands, reader: SignalReader) -> MatrixHamiltonian:
    """The checked Hamiltonian, as one Hermitian matrix for each envelope."""
    dim = summands[0].operand.dim
    hermitian = OperatorBasis.gell_mann(dim)

    def expand(operand: Operand) -> dict[int, complex]:
        matrix = operand.matrix()
        # Each part alone is Hermitian, so neither can pass for the other's rounding.
        real, imaginary = (hermitian.vectorize(m + dagger(m)) for m in (matrix / 2, matrix / 2j))
        vector = real + 1j * imaginary
        return {index: vector[index] for index in np.flatnonzero(vector).tolist()}

    indices, drive = _expanded(
        summands, reader, expand, lambda index: f"Gell-Mann matrix {hermitian.labels[index]}"
    )
    vectors = np.zeros((len(drive.envelopes), dim**2))
    vectors[:, indices] = drive.weights.T
    vectors[:, 0] = 0
    return MatrixHamiltonian.of(hermitian.devectorize(vectors), drive.envelopes)


def _expanded(
    summands: Summands,
    reader: SignalReader,
    expand: Callable[[Operand], Mapping[_Element, complex]],
    name: Callable[[_Element], str],
) -> tuple[list[_Element], Drive]:
    """The Hermitian elements that the Hamiltonian uses, and their drive."""
    rows: dict[_Element, Parts] = {}
    rounding = 0.0
    for operand, parts in weighted(summands, reader):
        rounding += operand.rounding * sum(map(abs, parts.values()))
        for element, value in expand(operand).items():
            row = rows.setdefault(element, {})
            for column, weight in parts.items():
                row[column] = row.get(column, 0) + value * weight
    elements, weights = list(rows), reader.table(list(rows.values()))
    _require_hermitian(weights, rounding, reader, lambda row: name(elements[row]))
    return elements, Drive(weights.real * reader.span, tuple(reader.envelopes))


def _require_hermitian(
    weights: np.ndarray, rounding: float, reader: SignalReader, name: Callable[[int], str]
) -> None:
    """Refuse imaginary parts that do not cancel at all times, beyond the input's ``rounding``."""
    envelopes = tuple(reader.envelopes)
    scale = np.abs(weights).max(initial=0)
    if not np.isfinite(scale * reader.span):
        raise ValueError("The Hamiltonian times the time must be finite, but it overflows.")
    # Beside a huge term, even a tiny share is no rounding if it matters over the span.
    harmless = _HARMLESS_SHARE * reader.tolerance / (abs(reader.span) or 1)
    noise = rounding + np.clip(harmless, 4 * EPSILON * scale, SINGLE_ROUNDING * scale)
    for row in np.flatnonzero(np.abs(weights.imag).sum(axis=1) > noise).tolist():
        imaginary = Drive(weights.imag, envelopes).select([row])
        starts, widths = imaginary.edges[:-1], np.diff(imaginary.edges)
        wide = widths > SAME_TIME  # Two functions' jumps may lie a rounding error apart.
        points = (starts[wide, None] + widths[wide, None] * _INSIDE_A_PIECE).ravel()
        allowed = noise + SINGLE_ROUNDING * np.abs(imaginary.weights).sum()
        excess = np.abs(imaginary.values(points)[:, 0])
        if excess.max() > allowed:
            s = points[excess.argmax()] if len(imaginary.envelopes) > 1 else 0.0
            value = Drive(weights[[row]], envelopes).values(np.array(s))[0]
            shown = f"{value:g}" if abs(value.real) > allowed else f"{value.imag:g}j"
            raise ValueError(
                f"The Hamiltonian must be Hermitian, but at t={reader.time_at(s) + 0.0:g} the "
                f"coefficient of {name(row)} is {shown}. For decay, pass jump operators to "
                "LindbladProblem."
            )
