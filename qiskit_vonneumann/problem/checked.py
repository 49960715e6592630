"""The one checked form of a time-evolution problem."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit_algorithms import TimeEvolutionProblem

from .. import limits
from ..algebra.basis import SPAN_ROUNDING, OperatorBasis, checked_commutators
from ..algebra.matrices import dagger
from .drive import Drive
from .hamiltonian import (
    Hamiltonian,
    MatrixHamiltonian,
    is_matrix_literal,
    matrix_hamiltonian,
    pauli_hamiltonian,
    read_summands,
    split_pair,
)
from .numbers import read_times, real_number, spaced_times
from .operators import HERMITIAN_ROUNDING, Operand, common_dims, read_operand, require_same_space
from .signals import SignalReader
from .states import State, read_state


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jump operators, and the drive of their rates."""

    operators: tuple[Operand, ...]
    rates: Drive


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the later layers need, with no input error left in it."""

    basis: OperatorBasis
    dims: tuple[int, ...]
    hamiltonian: Hamiltonian | MatrixHamiltonian
    jumps: Jumps
    state: State | None
    times: np.ndarray
    observables: dict[Any, Operand] | None
    named: bool
    threshold: float


def read_problem(
    problem: TimeEvolutionProblem,
    times: Any,
    num_timesteps: int,
    basis: OperatorBasis | None,
    tolerance: float,
    max_step: float | None,
    needs_state: bool = True,
) -> Problem:
    """Check a problem and read it, leaving the caller's objects as they were."""
    if not isinstance(problem, TimeEvolutionProblem):
        raise TypeError(f"Expected a TimeEvolutionProblem, but got {type(problem).__name__}.")
    bindings = read_bindings(problem.t_param, problem.param_value_map)
    time = problem.time
    if isinstance(time, ParameterExpression) and set(time.parameters) <= set(bindings):
        time = time.bind_all(bindings)
    time = real_number(time, "The problem's time")
    times = spaced_times(time, num_timesteps) if times is None else read_times(times)

    summands = read_summands(problem.hamiltonian)
    spaces, dim = [(operand.name, operand.dims) for operand, _ in summands], summands[0][0].dim
    state = read_state(problem.initial_state, bindings) if needs_state else None
    if state is not None:
        require_same_space(math.prod(state.dims), "the initial state", dim, "the Hamiltonian")
        spaces.append(("the initial state", state.dims))
    basis = read_basis(basis, common_dims(spaces))
    observables = _read_observables(problem.aux_operators, basis, bindings)

    reader = SignalReader(times[-1], tolerance, max_step, problem.t_param, bindings)
    jumps = _read_jumps(getattr(problem, "jump_operators", None), dim, reader)
    spaces += [(each.name, each.dims) for each in (*jumps.operators, *(observables or {}).values())]
    dims = max(common_dims(spaces), basis.dims, key=len)
    hamiltonian: Hamiltonian | MatrixHamiltonian
    if basis.is_pauli:
        hamiltonian = pauli_hamiltonian(summands, reader)
    else:
        hamiltonian = matrix_hamiltonian(summands, reader)
        if jumps.operators and not basis.is_complete:
            raise ValueError(
                f"An open system needs a complete basis of {dim**2} elements, but this one has "
                f"{basis.size}. Use OperatorBasis.gell_mann({dim})."
            )
        for matrix in hamiltonian.matrices if not basis.is_complete else ():
            checked_commutators(basis, matrix, "the Hamiltonian")
    threshold = real_number(problem.truncation_threshold, "truncation_threshold")
    named = isinstance(problem.aux_operators, Mapping)
    return Problem(basis, dims, hamiltonian, jumps, state, times, observables, named, threshold)


def read_bindings(t_param: Any, param_value_map: Any) -> dict[Parameter, complex]:
    """The values of the parameters other than time."""
    if t_param is not None and not isinstance(t_param, Parameter):
        raise TypeError(f"t_param must be a Parameter, but it is {t_param!r}.")
    bindings = {}
    for key, value in (param_value_map or {}).items():
        pairs = [(key, value)]
        if not isinstance(key, Parameter | str) and np.ndim(value) == 1:  # a ParameterVector
            pairs = list(zip(key, value, strict=True))
        for parameter, number in pairs:
            numeric = np.ndim(number) == 0 and np.asarray(number).dtype.kind in "iufc"
            if not isinstance(parameter, Parameter) or not numeric or not np.isfinite(number):
                raise ValueError(
                    "param_value_map must map each Parameter to a finite number, but it maps "
                    f"{parameter!r} to {number!r}."
                )
            bindings[parameter] = complex(number) if np.imag(number) else float(np.real(number))
    return bindings


def read_basis(basis: OperatorBasis | None, dims: tuple[int, ...]) -> OperatorBasis:
    """The basis given, or by default Pauli strings for qubits and Gell-Mann matrices otherwise."""
    dim = math.prod(dims)
    if basis is None and dim.bit_count() == 1:
        return OperatorBasis.pauli(dim.bit_length() - 1)
    if basis is None:
        basis = reduce(OperatorBasis.tensor, map(OperatorBasis.gell_mann, reversed(dims)))
    require_same_space(basis.dim, "the basis", dim, "the Hamiltonian")
    if not basis.is_pauli:
        limits.require(
            basis.size,
            limits.BASIS_SIZE,
            "A general basis needs dense gates; this one has {} elements",
            "Use the Pauli basis for qubits, or the basis of a subalgebra.",
        )
    return basis


def _read_observables(
    given: Any, basis: OperatorBasis, bindings: Mapping[Parameter, complex]
) -> dict[Any, Operand] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping | list | tuple):
        raise TypeError(
            f"aux_operators must be a list or a dict, but got {type(given).__name__}. "
            "Put a single observable in a list."
        )
    entries = given.items() if isinstance(given, Mapping) else enumerate(given)
    return {
        key: read_observable(operator, f"aux_operators[{key!r}]", basis, bindings)
        for key, operator in entries
    }


def read_observable(
    operator: Any, name: str, basis: OperatorBasis, bindings: Mapping[Any, complex] | None = None
) -> Operand:
    """A Hermitian operator that the basis, with the identity, can express."""
    if isinstance(operator, int | float) and operator == 0:  # Qiskit's way to write "no operator"
        return (
            Operand(name, basis.dims, {})
            if basis.is_pauli
            else Operand(name, (basis.dim,), np.zeros((basis.dim,) * 2))
        )
    operand = read_operand(operator, name, bindings).require_dim(basis.dim, "the system")
    if basis.is_pauli:
        return Operand(name, basis.dims, operand.real_terms())
    matrix = operand.matrix()
    if np.abs(matrix - dagger(matrix)).max() > HERMITIAN_ROUNDING * np.abs(matrix).max():
        raise ValueError(f"Observables must be Hermitian, but {name} is not.")
    split_observable(operand, basis)
    return operand


def split_observable(operand: Operand, basis: OperatorBasis) -> tuple[float, np.ndarray]:
    """The number c and the vector v in O = c·I + Σ v_i h_i, with as much as possible in c."""
    matrix, one = operand.matrix(), np.eye(basis.dim)
    outside, one_outside = (m - basis.devectorize(basis.vectorize(m)) for m in (matrix, one))
    if np.linalg.norm(one_outside) > SPAN_ROUNDING * basis.dim:
        offset = (np.vdot(one_outside, outside) / np.vdot(one_outside, one_outside)).real
    else:
        offset = np.trace(matrix).real / basis.dim
    if np.linalg.norm(outside - offset * one_outside) > SPAN_ROUNDING * np.linalg.norm(matrix):
        raise ValueError(
            f"Only observables within the basis's span can be read, but {operand.name} lies "
            "outside it. Add it to the basis, with its commutators with the Hamiltonian."
        )
    return offset, basis.vectorize(matrix - offset * one)


def _read_jumps(given: Any, dim: int, reader: SignalReader) -> Jumps:
    if given is None:
        given = []
    if not isinstance(given, list | tuple) or (given and is_matrix_literal(given)):
        raise TypeError(
            f"jump_operators must be a list of L or (L, rate), but it is one {type(given).__name__}"
            " operator. Put it in a list."
        )
    operators, rates = [], []
    for index, entry in enumerate(given):
        name = f"jump operator {index}"
        operator, rate = split_pair(entry, name, "rate")
        if isinstance(entry, list) and hasattr(operator, "full"):
            raise TypeError(
                f"A jump takes a rate, but {name} is QuTiP's [L, g], in which g multiplies L. Give "
                "the tuple (L, rate), where the rate is |g|²."
            )
        operand = read_operand(operator, name, reader.bindings).require_dim(dim, "the Hamiltonian")
        parts = reader.read(rate, name, operand.size**2, rate=True)
        if operand.size and any(parts.values()):
            operators.append(operand)
            rates.append(parts)
    if operators and reader.span < 0:
        raise ValueError(f"An open system only evolves forwards, but the time is {reader.span:g}.")
    weights = np.zeros((len(rates), len(reader.envelopes)))
    for row, parts in enumerate(rates):
        weights[row, list(parts)] = np.real(list(parts.values())) * reader.span
    drive = Drive(weights, tuple(reader.envelopes)).select(range(len(rates)))
    return Jumps(tuple(operators), drive)
