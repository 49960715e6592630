"""Reading a Hamiltonian into Hermitian terms with real coefficients."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from ..algebra.basis import OperatorBasis
from ..algebra.matrices import dagger
from ..algebra.pauli import IDENTITY, PauliString
from .drive import Drive
from .operators import HERMITIAN_ROUNDING, Operand, read_pieces
from .signals import SignalReader, is_samples, is_signal

Summand = tuple[Operand, tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(s) = Σ a_k(s)·P_k over distinct Pauli strings."""

    paulis: tuple[PauliString, ...]
    drive: Drive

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


def is_matrix_literal(value: Any) -> bool:
    """Whether this is a matrix written as nested lists of numbers."""
    return isinstance(value, list) and all(
        isinstance(row, list | tuple | np.ndarray)
        and len(row) == len(value)
        and all(isinstance(entry, Number) for entry in row)
        for row in value
    )


def split_pair(entry: Any, name: str, second: str) -> tuple[Any, Any]:
    """An entry ``operator`` or ``(operator, signal)`` as both, with 1 for a missing signal."""
    if isinstance(entry, list | tuple) and not is_matrix_literal(entry):
        if len(entry) == 2 and _is_operator(entry[0]) and is_signal(entry[1]):
            return entry[0], entry[1]
        found = f"({', '.join(type(part).__name__ for part in entry)})"
    elif _is_operator(entry):
        return entry, 1
    else:
        found = f"a bare {type(entry).__name__}"
    raise TypeError(
        f"Expected an operator or a pair (operator, {second}) for {name}, but got {found}. Put the "
        f"operator first and its {second} second, in one pair: a number, a function of time or "
        "(times, values)."
    )


def _is_operator(value: Any) -> bool:
    return is_matrix_literal(value) or not is_signal(value)


def read_summands(hamiltonian: Any) -> list[Summand]:
    """A Hamiltonian as operands of one size, each with the signals that multiply it."""
    if isinstance(hamiltonian, list | tuple) and not hamiltonian:
        raise ValueError("The Hamiltonian needs at least one term, but the list is empty.")
    if (
        not isinstance(hamiltonian, list | tuple)
        or is_matrix_literal(hamiltonian)
        or (len(hamiltonian) == 2 and not _is_operator(hamiltonian[1]))
    ):
        entries = {"the Hamiltonian": hamiltonian}
    else:
        entries = {f"term {k} of the Hamiltonian": entry for k, entry in enumerate(hamiltonian)}
    summands: list[Summand] = []
    for name, entry in entries.items():
        operator, signal = split_pair(entry, name, "coefficient")
        for operand, expression in read_pieces(operator, name):
            summands.append((operand, (signal,) if expression is None else (signal, expression)))
            operand.require_dim(summands[0][0].dim, summands[0][0].name)
    return summands


def pauli_hamiltonian(summands: Sequence[Summand], reader: SignalReader) -> Hamiltonian:
    """The checked Hamiltonian, as Pauli strings."""
    num_qubits = summands[0][0].dim.bit_length() - 1
    paulis, weights = _weights(summands, reader, Operand.terms)
    drive = _real_drive(weights, reader, lambda k: repr(paulis[k].label(num_qubits)))
    return Hamiltonian(tuple(paulis), drive).select(np.flatnonzero(drive.weights.any(axis=1)))


def matrix_hamiltonian(summands: Sequence[Summand], reader: SignalReader) -> MatrixHamiltonian:
    """The checked Hamiltonian, as one Hermitian matrix for each envelope."""
    dim = summands[0][0].dim
    hermitian = OperatorBasis.gell_mann(dim)

    def expand(operand: Operand) -> dict[int, complex]:
        matrix = operand.matrix()
        # Each part alone is Hermitian, so neither can pass for the other's rounding.
        real, imaginary = (hermitian.vectorize(m + dagger(m)) for m in (matrix / 2, matrix / 2j))
        vector = real + 1j * imaginary
        return {index: vector[index] for index in np.flatnonzero(vector).tolist()}

    indices, weights = _weights(summands, reader, expand)
    drive = _real_drive(
        weights, reader, lambda k: f"Gell-Mann matrix {hermitian.labels[indices[k]]}"
    )
    vectors = np.zeros((len(drive.envelopes), dim**2))
    vectors[:, indices] = drive.weights.T
    vectors[:, 0] = 0
    norms = np.linalg.norm(vectors, axis=1)
    used = np.flatnonzero(norms)
    matrices = [hermitian.devectorize(vectors[j] / norms[j]) for j in used]
    return MatrixHamiltonian(
        np.reshape(matrices, (-1, dim, dim)), Drive(np.diag(norms), drive.envelopes).select(used)
    )


def _weights(
    summands: Sequence[Summand],
    reader: SignalReader,
    expand: Callable[[Operand], Mapping[Any, complex]],
) -> tuple[list[Any], np.ndarray]:
    """The Hermitian elements that the Hamiltonian uses, and their complex weights."""
    rows: dict[Hashable, int] = {}
    entries = []
    for operand, signals in summands:
        name = operand.name
        if len(signals) > 1:
            name = f"{next(iter(operand.content)).label(len(operand.dims))!r} in {name}"
        parts = reader.read(_product(signals, reader, name), name, operand.size)
        for element, value in expand(operand).items():
            row = rows.setdefault(element, len(rows))
            entries += [(row, column, value * weight) for column, weight in parts.items()]
    weights = np.zeros((len(rows), len(reader.envelopes)), dtype=complex)
    for row, column, weight in entries:
        weights[row, column] += weight
    return list(rows), weights


def _product(signals: tuple[Any, ...], reader: SignalReader, name: str) -> Any:
    """One signal for a term's own coefficient times an expression inside its operator."""
    if len(signals) == 1:
        return signals[0]
    outer, inner = signals[0], reader.bound(signals[1], name)
    outer = reader.bound(outer, name) if hasattr(outer, "parameters") else outer
    if is_samples(outer):
        if not callable(inner):
            return outer[0], inner * np.asarray(outer[1])
        raise ValueError(
            f"A term with samples must have a constant operator, but {name} depends on t_param. "
            "Multiply that dependence into the samples."
        )
    if callable(outer):
        return lambda t: outer(t) * (inner(t) if callable(inner) else inner)
    if callable(inner):
        return inner if outer == 1 else lambda t: outer * inner(t)
    return outer * inner


def _real_drive(weights: np.ndarray, reader: SignalReader, name: Callable[[int], str]) -> Drive:
    """The drive, once the imaginary parts are known to cancel at all times."""
    envelopes = tuple(reader.envelopes)
    scale = np.abs(weights).max(initial=0)
    if not np.isfinite(scale * reader.span):
        raise ValueError("The Hamiltonian times the time must be finite, but it overflows.")
    # Beside a huge term, even a tiny share can matter over the span.
    noise = np.clip(1e-9 / (abs(reader.span) or 1), 1e-15 * scale, HERMITIAN_ROUNDING * scale)
    for row in np.flatnonzero(np.abs(weights.imag).sum(axis=1) > noise).tolist():
        imaginary = Drive(weights.imag, envelopes).select([row])
        starts, widths = imaginary.edges[:-1], np.diff(imaginary.edges)
        wide = widths > 1e-12  # Two functions' jumps may lie a rounding error apart.
        points = (starts[wide, None] + widths[wide, None] * np.linspace(0.02, 0.98, 9)).ravel()
        allowed = noise + HERMITIAN_ROUNDING * np.abs(imaginary.weights).sum()
        excess = np.abs(imaginary.values(points)[:, 0])
        if excess.max() > allowed:
            s = points[excess.argmax()] if len(imaginary.envelopes) > 1 else 0.0
            value = Drive(weights[[row]], envelopes).values(np.array(s))[0]
            shown = f"{value:g}" if abs(value.real) > allowed else f"{value.imag:g}j"
            raise ValueError(
                f"The Hamiltonian must be Hermitian, but at t={s * reader.span + 0.0:g} the "
                f"coefficient of {name(row)} is {shown}. For decay, pass jump operators to "
                "LindbladProblem."
            )
    return Drive(weights.real * reader.span, envelopes)
