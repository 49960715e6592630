"""Reading observables, and reporting their means in the form that they came in."""

from __future__ import annotations

import inspect
import math
from collections.abc import Collection, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from .. import limits
from ..algebra.basis import OperatorBasis, default_basis, span_rounding
from ..algebra.matrices import NEGLIGIBLE, SINGLE_ROUNDING
from ..algebra.pauli import PauliString
from .numbers import whole_number
from .operators import Operand, combination, read_operand
from .signals import SignalReader
from .summands import (
    coefficient,
    constant_summands,
    is_matrix_literal,
    is_operator_function,
    read_summands,
)

_UNITS = (1.0, 1j)

Mean = tuple[complex, dict[str, object]]
# One time's means, as a list or by name.
Reported = list[Mean] | dict[Hashable, Mean]


class Observable(NamedTuple):
    """O(t_i) = Σ_k weights[i, k]·parts[places[k]].

    The weights are real if O is Hermitian. A constant O has only one row of them.
    """

    places: list[int]
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Observables:
    """The ``aux_operators`` and the ``subsystem``, as constant Hermitian parts to measure.

    The ``entries`` are ``None`` without ``aux_operators``. Means up to ``threshold`` are reported
    as 0. The ``subsystem`` is the basis of a reduced state, if one is asked for. Its elements after
    the identity, times √dim, are the last parts.
    """

    parts: tuple[Operand, ...]
    entries: dict[Hashable, Observable] | None = None
    named: bool = False
    threshold: float = 0
    subsystem: OperatorBasis | None = None

    def reduced(self, means: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The subsystem's coefficients and their errors, from the means of all the parts."""
        assert self.subsystem is not None
        own = slice(1 - self.subsystem.size, None)
        return as_coefficients(means[:, own], stds[:, own], self.subsystem.dim)

    def reported(
        self, means: np.ndarray, stds: np.ndarray, metadata: Sequence[Mapping[str, object]] = ()
    ) -> list[Reported] | None:
        """For each output time, each observable's ``(mean, metadata)``, from those of the parts."""
        if self.entries is None:
            return None
        rows: list[dict[Hashable, Mean]] = [{} for _ in means]
        for key, (places, weights) in self.entries.items():
            sides = np.array([weights.real, weights.imag])
            # The threshold shrinks with a small observable, so that units cannot zero it.
            sizes = np.minimum(np.abs(weights) @ [self.parts[k].size for k in places], 1)
            values = (sides * means[:, places]).sum(axis=2)
            real, imaginary = np.where(np.abs(values) > self.threshold * sizes, values, 0.0)
            found = real + 1j * imaginary if np.iscomplexobj(weights) else real
            # Parts that are read from the same shots may err together, so their errors add up.
            errors = np.hypot(*(np.abs(sides) * stds[:, places]).sum(axis=2))
            extras = metadata or [{}] * len(rows)
            for row, mean, std, extra in zip(rows, found, errors, extras, strict=True):
                row[key] = mean.item(), {**extra, "std": float(std)}
        return [row if self.named else list(row.values()) for row in rows]


def as_coefficients(means: np.ndarray, stds: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """A state's coefficients and their errors, from the means of all strings but the identity."""
    root = math.sqrt(dim)
    return np.insert(means, 0, 1, axis=1) / root, np.insert(stds, 0, 0, axis=1) / root


def with_subsystem(
    observables: Observables | None, given: Any, basis: OperatorBasis, dims: tuple[int, ...]
) -> Observables:
    """The observables, and after them all that the reduced state of the given spins takes."""
    if isinstance(given, str | Mapping | Set) or not isinstance(given, Collection):
        raise TypeError(f"subsystem must be a list of spins, such as [3, 4], but it is {given!r}.")
    spins = [whole_number(spin, "Each spin of subsystem", least=0) for spin in given]
    if not spins or len(set(spins)) < len(spins) or max(spins) >= len(dims):
        raise ValueError(
            f"subsystem must list one or more distinct spins from 0 to {len(dims) - 1}, but it is "
            f"{spins}."
        )
    levels = [dims[spin] for spin in spins]
    what, way_out = "The subsystem has {} levels", "Name fewer spins."
    limits.require(math.prod(levels), limits.SUBSYSTEM_LEVELS, what, way_out)
    own = default_basis(levels)
    if basis.is_pauli and set(dims) == {2}:
        strings = (PauliString.on(label, spins[::-1]) for label in own.labels[1:])
        parts = [Operand("the subsystem", dims, {pauli: 1 + 0j}) for pauli in strings]
    else:
        what = "The subsystem's operators hold {} numbers"
        limits.require(own.size * basis.dim**2, limits.STORED_NUMBERS, what, way_out)
        # The place of each level of the system, once the subsystem is the last factor.
        axes = [*(k for k in range(len(dims)) if k not in spins), *spins[::-1]]
        places = np.arange(basis.dim).reshape(dims, order="F").transpose(axes).ravel().argsort()
        rest = math.sqrt(own.dim) * np.eye(basis.dim // own.dim)
        matrices = (np.kron(rest, own[k])[np.ix_(places, places)] for k in range(1, own.size))
        parts = [_split(Operand("the subsystem", dims, matrix), basis)[0] for matrix in matrices]
    observables = observables or Observables(())
    return replace(observables, parts=(*observables.parts, *parts), subsystem=own)


def read_observables(
    given: object, basis: OperatorBasis, reader: SignalReader, times: np.ndarray, threshold: float
) -> Observables | None:
    """A list or a dict of observables, which may depend on time and need not be Hermitian."""
    if given is None:
        return None
    _refuse_function_of_state(given, "aux_operators")
    if not isinstance(given, Mapping | list | tuple):
        raise TypeError(
            f"aux_operators must be a list or a dict, but got {type(given).__name__}. "
            "Put a single observable in a list."
        )
    parts: list[Operand] = []
    entries = {}
    for key, operator in given.items() if isinstance(given, Mapping) else enumerate(given):
        name = f"aux_operators[{key!r}]"
        if _depends_on_time(operator, reader):
            found, weights = _over_time(operator, name, basis, reader, times)
        else:
            found = hermitian_parts(operator, name, basis, reader.bindings)
            weights = np.array([_UNITS[: len(found)]])
        entries[key] = Observable(list(range(len(parts), len(parts) + len(found))), weights)
        parts += found
    return Observables(tuple(parts), entries, isinstance(given, Mapping), threshold)


def _depends_on_time(operator: object, reader: SignalReader) -> bool:
    if isinstance(operator, list | tuple):
        return not is_matrix_literal(list(operator))
    if isinstance(operator, SparsePauliOp):
        return reader.t_param in operator.parameters
    return is_operator_function(operator)


def _over_time(
    operator: object, name: str, basis: OperatorBasis, reader: SignalReader, times: np.ndarray
) -> tuple[list[Operand], np.ndarray]:
    """Orthogonal Hermitian parts, and their weights at each time.

    Terms such as f(t)·σ₊ and f(t)*·σ₋ share their parts, and the imaginary weights then cancel.
    """
    _refuse_function_of_state(operator, name)
    parts: list[Operand] = []
    columns: list[np.ndarray] = []
    for summand in constant_summands(read_summands(operator, name, times[0]), reader, times):
        operand = summand.operand.require_dim(basis.dim, "the system")
        values = reader.at(*coefficient(summand, reader), times)
        for unit, part in zip(_UNITS, _split(operand, basis), strict=False):
            rest = part
            for known, column in zip(parts, columns, strict=True):
                if share := _overlap(known, rest) / _overlap(known, known):
                    column += share * unit * values
                    rest = combination([rest, known], [1, -share])
            if rest.size > NEGLIGIBLE * part.size:
                parts.append(rest)
                columns.append(unit * values)
    weights = np.reshape(columns, (len(parts), len(times))).T
    sizes = np.array([part.size for part in parts])
    is_real = (np.abs(weights.imag) @ sizes).max() <= SINGLE_ROUNDING * (abs(weights) @ sizes).max()
    return parts, weights.real if is_real else weights


def _overlap(left: Operand, right: Operand) -> float:
    """The inner product of Hermitian operands of one form, up to a constant factor.

    Distinct projectors count as orthogonal. The parts then still add up, but may be a few more.
    """
    if not isinstance(left.content, dict):
        return np.vdot(left.matrix(), right.matrix()).real
    terms = right.as_measured()
    return sum(value * terms.get(term, 0) for term, value in left.as_measured().items()).real


def hermitian_parts(
    operator: object,
    name: str,
    basis: OperatorBasis,
    bindings: Mapping[Parameter, complex] | None = None,
) -> list[Operand]:
    """A and, unless it is rounding, B in O = A + i·B. The basis must be able to express them."""
    if isinstance(operator, int | float) and operator == 0:  # Qiskit's way to write "no operator"
        operand = Operand(name, (basis.dim,), {} if basis.is_pauli else np.zeros((basis.dim,) * 2))
    else:
        operand = read_operand(operator, name, bindings).require_dim(basis.dim, "the system")
    return _split(operand, basis)


def _split(operand: Operand, basis: OperatorBasis) -> list[Operand]:
    name = operand.name
    if basis.is_pauli:
        operand = Operand(name, basis.dims, operand.as_measured())
    both = [operand, operand.adjoint()]
    real, imaginary = combination(both, [0.5, 0.5]), combination(both, [-0.5j, 0.5j])
    parts = [real, imaginary] if imaginary.size > SINGLE_ROUNDING * real.size else [real]
    if basis.is_pauli:
        sums = [{t: c.real for t, c in part.as_measured().items() if c.real} for part in parts]
        return [Operand(name, basis.dims, terms) for terms in sums]
    if not basis.is_complete:
        for part in parts:
            split_observable(part, basis)  # Checks that it lies in the span.
    return parts


def split_observable(operand: Operand, basis: OperatorBasis) -> tuple[float, np.ndarray]:
    """The number c and the vector v in O = c·I + Σ v_i h_i, with as much as possible in c."""
    matrix, one = operand.matrix(), np.eye(basis.dim)
    rounding = span_rounding(basis, bool(operand.rounding))
    outside, one_outside = (m - basis.devectorize(basis.vectorize(m)) for m in (matrix, one))
    if np.linalg.norm(one_outside) > rounding * basis.dim:
        offset = (np.vdot(one_outside, outside) / np.vdot(one_outside, one_outside)).real
    else:
        offset = np.trace(matrix).real / basis.dim
    if np.linalg.norm(outside - offset * one_outside) > rounding * np.linalg.norm(matrix):
        raise ValueError(
            f"Only observables within the basis's span can be read, but {operand.name} lies "
            "outside it. Add it to the basis, with its commutators with the Hamiltonian."
        )
    return offset, basis.vectorize(matrix - offset * one)


def _refuse_function_of_state(value: Any, name: str) -> None:
    """Refuse QuTiP's observable f(t, state)."""
    try:
        signature = inspect.signature(value)
        signature.bind("time", "state")
    except (TypeError, ValueError):
        return
    try:
        signature.bind("time")
    except TypeError:
        raise TypeError(
            f"An observable must be an operator, or a function f(t) that returns one, but {name} "
            "is a function f(t, state). Apply it to result.states instead."
        ) from None
