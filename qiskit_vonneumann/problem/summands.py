"""An operator that depends on time, in any way of writing it, as a sum Σ f_k(t)·A_k."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression
from scipy import sparse

from .. import limits
from ..algebra.matrices import NEGLIGIBLE, refuse_superoperator, storage_rounding
from ..algebra.pauli import PauliString
from .operators import Operand, read_operand, read_pieces
from .samples import is_bare_values, is_samples
from .signals import Parts, Signal, SignalReader, TimeFunction, is_signal

# Entries, by their Pauli string or their place in the matrix.
Key = PauliString | int
Entries = Mapping[Key, complex]
OperatorOfTime = Callable[[float], object]


@dataclass(frozen=True, eq=False)
class Summand:
    """``operand`` times a signal, and times an expression that stood inside the operator."""

    operand: Operand
    signal: Signal
    expression: ParameterExpression | None = None


@dataclass(frozen=True, eq=False)
class OperatorFunction:
    """A function that returns the whole operator, and its value at the start."""

    operand: Operand
    function: OperatorOfTime


Summands = Sequence[Summand | OperatorFunction]


def is_matrix_literal(value: object) -> bool:
    """Whether this is a matrix written as nested lists of numbers."""
    return isinstance(value, list) and all(
        isinstance(row, list | tuple | np.ndarray)
        and len(row) == len(value)
        and all(isinstance(entry, Number) for entry in row)
        for row in value
    )


def is_operator_function(value: object) -> bool:
    """Whether this, standing where an operator should, is a function that may return one."""
    return _is_qobjevo(value) or (callable(value) and is_signal(value))


def split_pair(entry: Any, name: str, second: str) -> tuple[object, Signal]:
    """An entry ``operator`` or ``(operator, signal)`` as both, with 1 for a missing signal."""
    if isinstance(entry, list | tuple) and not is_matrix_literal(entry):
        if len(entry) == 2 and _is_operator(entry[0]) and is_signal(entry[1]):
            return entry[0], entry[1]
        found = f"({', '.join(type(part).__name__ for part in entry)})"
    elif _is_operator(entry) or is_bare_values(entry):
        return entry, 1
    else:
        found = f"a bare {type(entry).__name__}"
    raise TypeError(
        f"Expected an operator or a pair (operator, {second}) for {name}, but got {found}. Put the "
        f"operator first and its {second} second, in one pair: a number, a function of time or "
        "(times, values). QuTiP's strings and args must come inside a qutip.QobjEvo."
    )


def _is_operator(value: object) -> bool:
    return is_matrix_literal(value) or not is_signal(value)


def read_summands(given: Any, name: str = "the Hamiltonian", start: float = 0.0) -> Summands:
    """An operator, a function that returns one, or a list [A, (B, f), ...], all of one size."""
    if isinstance(given, list | tuple) and not given:
        raise ValueError(f"Expected at least one term in {name}, but the list is empty.")
    is_list = isinstance(given, list | tuple) and not is_matrix_literal(given)
    if is_list and (len(given) != 2 or _is_operator(given[1])):
        entries = {f"term {k} of {name}": entry for k, entry in enumerate(given)}
    else:
        entries = {name: given}
    summands = [s for label, entry in entries.items() for s in _read_entry(entry, label, start)]
    for summand in summands:
        summand.operand.require_dim(summands[0].operand.dim, summands[0].operand.name)
    return summands


def _read_entry(entry: Any, name: str, start: float) -> Summands:
    refuse_superoperator(entry, name)
    _refuse_feedback(entry, name)
    if _is_qobjevo(entry):
        parts = entry.to_list()
        # A part that is itself a function of time comes as [function, args].
        if not any(isinstance(part, list) and isinstance(part[1], dict) for part in parts):
            return [summand for part in parts for summand in _read_entry(part, name, start)]
    if is_operator_function(entry):
        return [OperatorFunction(_called(entry, start, name), entry)]
    operator, signal = split_pair(entry, name, "coefficient")
    return [Summand(operand, signal, inner) for operand, inner in read_pieces(operator, name)]


def weighted(summands: Summands, reader: SignalReader) -> Iterator[tuple[Operand, Parts]]:
    """Each constant operand, with its signal as weights of the reader's envelopes."""
    for summand in constant_summands(summands, reader):
        yield summand.operand, reader.read(*coefficient(summand, reader), summand.operand.size)


def constant_summands(
    summands: Summands, reader: SignalReader, times: np.ndarray | None = None
) -> Iterator[Summand]:
    """The summands with each function taken apart, at these times or else over the whole span."""
    for summand in summands:
        if isinstance(summand, Summand):
            yield summand
            continue
        reader.require_finite_time(name := summand.operand.name)
        scan = reader.time_at(reader.scan(name)) if times is None else times
        yield from _separated(summand.function, summand.operand, scan)


def coefficient(summand: Summand, reader: SignalReader) -> tuple[Signal, str]:
    """All that multiplies the operand, and its name in a message."""
    operand, name = summand.operand, summand.operand.name
    if summand.expression is None:
        return summand.signal, name
    name = f"{next(iter(operand.terms())).label(len(operand.dims))!r} in {name}"
    return _product(summand.signal, reader.bound(summand.expression, name), reader, name), name


def _product(outer: Any, inner: complex | TimeFunction, reader: SignalReader, name: str) -> Signal:
    """One signal for a term's own coefficient times a number or function inside its operator."""
    outer = reader.bound(outer, name) if isinstance(outer, ParameterExpression) else outer
    if is_samples(outer) or is_bare_values(outer):
        if callable(inner):
            raise ValueError(
                f"A term with samples must have a constant operator, but {name} depends on "
                "t_param. Multiply that dependence into the samples."
            )
        if is_bare_values(outer):
            return inner * np.asarray(outer)
        return outer[0], inner * np.asarray(outer[1])
    if callable(outer):
        return lambda t: outer(t) * (inner(t) if callable(inner) else inner)
    if callable(inner):
        return inner if outer == 1 else lambda t: outer * inner(t)
    return outer * inner


def _is_qobjevo(value: object) -> bool:
    """Whether this is QuTiP's time-dependent operator."""
    return hasattr(value, "isconstant") and hasattr(value, "to_list")


def _refuse_feedback(value: object, name: str) -> None:
    """Refuse a ``QobjEvo`` that reads the state. Only its ``repr`` tells that publicly."""
    if _is_qobjevo(value) and (found := re.search(r"feedback = \[(.*)\]", repr(value))):
        raise ValueError(
            f"Coefficients may depend on time alone, but {name} has feedback from the state: "
            f"{found[1]}. Circuits are planned before the state is known. Evolve in short "
            "stretches with start_time, and set the coefficient from each result."
        )


def _called(function: OperatorOfTime, time: float, name: str) -> Operand:
    """The operator that the function returns at one time."""
    try:
        operator = function(time)
    except Exception as error:
        raise ValueError(
            f"The function of {name} must take a time and return an operator, but at t={time:g} "
            f"it failed with {error!r}. One with args must come inside a qutip.QobjEvo."
        ) from error
    if np.isscalar(operator) and not isinstance(operator, str):
        raise TypeError(
            f"A function that stands alone as {name} must return an operator, but it returns a "
            "number. Put the operator first and its function second, in one pair."
        )
    return read_operand(operator, name)


def _separated(function: OperatorOfTime, first: Operand, times: np.ndarray) -> list[Summand]:
    """Constant operands and their coefficients, whose sum is the function at these times.

    ``first`` is the operator at the start. The real and imaginary parts of the entries, tabulated
    over the times, have a low rank, which Gaussian elimination with full pivoting finds. The
    coefficients are the pivots' own entries, so they are as smooth as the user made them, and each
    operand says how all other entries follow one of them.
    """

    @cache
    def entries(time: float) -> Entries:
        operand = _called(function, time, first.name).require_dim(first.dim, "its first value")
        found = operand.terms() if isinstance(first.content, dict) else _entries(operand)
        return dict(found.items())

    keys, table = _table(entries, times.tolist(), first.name)
    noise = NEGLIGIBLE * np.abs(table).max(initial=0) + storage_rounding(table)
    pivots, rows = _eliminated(table - table[0], noise)
    constant = table[0] - table[0, pivots] @ rows
    constant[np.abs(constant) <= noise] = 0

    def signal(pivot: int, time: float) -> float:
        value = complex(entries(float(time)).get(keys[pivot // 2], 0))
        return value.imag if pivot % 2 else value.real

    operands = [_operand(first, keys, row) for row in (constant, *rows)]
    signals: list[Signal] = [1, *(partial(signal, pivot) for pivot in pivots)]
    return list(map(Summand, operands, signals))


def _entries(operand: Operand) -> dict[int, complex]:
    flat = operand.matrix().ravel()
    places = np.flatnonzero(flat)
    return dict(zip(places.tolist(), flat[places].tolist(), strict=True))


def _table(
    entries: Callable[[float], Entries], times: list[float], name: str
) -> tuple[list[Key], np.ndarray]:
    """The keys of all entries, and a row for each time with two real columns for each key."""
    keys: dict[Key, None] = {}
    for time in times:
        keys |= dict.fromkeys(entries(time))
        limits.require(
            2 * len(keys) * len(times),
            limits.STORED_NUMBERS,
            f"Scanning the function that returns {name} takes {{}} numbers",
            "Give it as a list [H0, (H1, f), ...].",
        )
    rows = [[entries(time).get(key, 0) for key in keys] for time in times]
    return list(keys), np.array(rows, dtype=complex).view(float)


def _eliminated(changes: np.ndarray, noise: float) -> tuple[list[int], np.ndarray]:
    """The pivot columns, and the rows R in changes = changes[:, pivots] @ R."""
    pivots, rows = [], np.zeros((0, changes.shape[1]))
    while np.abs(changes).max(initial=0) > noise:
        time, pivot = np.unravel_index(np.abs(changes).argmax(), changes.shape)
        row = changes[time] / changes[time, pivot]
        row[np.abs(changes[time]) <= noise / 10] = 0
        changes = changes - np.outer(changes[:, pivot], row)
        rows = np.vstack([rows - np.outer(rows[:, pivot], row), row])
        pivots.append(int(pivot))
    return pivots, rows


def _operand(first: Operand, keys: list[Key], row: np.ndarray) -> Operand:
    values = np.ascontiguousarray(row).view(complex)
    if isinstance(first.content, dict):
        return replace(first, content={k: v for k, v in zip(keys, values, strict=True) if v})
    places = np.divmod(np.array(keys, dtype=int), first.dim)
    return replace(first, content=sparse.coo_array((values, places), (first.dim,) * 2).toarray())
