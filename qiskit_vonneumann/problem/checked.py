"""The one checked form of a time-evolution problem, and of the settings to solve it with."""

from __future__ import annotations

import math
import pickle
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Number, Real
from types import FunctionType
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import ProductFormula
from qiskit.transpiler import Target
from qiskit_algorithms import TimeEvolutionProblem

from .. import limits
from ..algebra.basis import OperatorBasis, checked_commutators, default_basis
from .hamiltonian import (
    Hamiltonian,
    MatrixHamiltonian,
    matrix_hamiltonian,
    pauli_hamiltonian,
    written_hamiltonian,
)
from .lindblad import Jumps, read_jumps
from .numbers import fractions, read_times, real_number
from .observables import Observables, read_observables, with_subsystem
from .operators import common_dims, require_same_space
from .signals import SignalReader
from .states import State, read_state
from .summands import Summands, read_summands


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``VonNeumannEvolution``. Nothing changes them on the way.

    ``layout_width`` is the number of qubits in the fixed layout of the user's transpiler, if any.
    It is ``None`` if the transpiler is not a pass manager, and shows no layout.
    """

    tolerance: float
    formula: Any = None
    num_timesteps: int = 1
    max_step: float | None = None
    basis: OperatorBasis | None = None
    barriers: bool = False
    effort: str = "quick"
    tolerance_on: str = "propagator"
    target: Target | None = None
    layout_width: int | None = 0


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the later layers need, with no input error left in it.

    ``written`` is the Hamiltonian term by term as the user wrote it, for Qiskit's formulas. Where
    the time is an unbound expression, that is the ``clock``. A problem that ``settles`` asks for
    the steady state. In both cases the other fields describe one unit of time.
    """

    basis: OperatorBasis
    dims: tuple[int, ...]
    hamiltonian: Hamiltonian | MatrixHamiltonian
    jumps: Jumps
    state: State | None
    observables: Observables | None
    times: np.ndarray
    start: float = 0.0
    written: Hamiltonian | None = None
    clock: ParameterExpression | None = None
    settles: bool = False

    @property
    def fractions(self) -> np.ndarray:
        """The output times as fractions of the span."""
        return fractions(self.times - self.start)

    def lasting(self, duration: float) -> Problem:
        """A problem that ``settles``, as an ordinary one that ends after this time."""
        hamiltonian, written = self.hamiltonian, self.written
        return replace(
            self,
            hamiltonian=replace(hamiltonian, drive=hamiltonian.drive.scaled(duration)),
            written=written and replace(written, drive=written.drive.scaled(duration)),
            jumps=replace(self.jumps, rates=self.jumps.rates.scaled(duration)),
            times=self.start + duration * np.linspace(0, 1, len(self.times)),
            settles=False,
        )


def read_problem(
    problem: TimeEvolutionProblem,
    settings: Settings,
    times: Any = None,
    start_time: Any = 0,
    *,
    needs_state: bool = True,
    subsystem: Any = None,
) -> Problem:
    """Check a problem and read it, leaving the caller's objects as they were."""
    if not isinstance(problem, TimeEvolutionProblem):
        raise TypeError(f"Expected a TimeEvolutionProblem, but got {type(problem).__name__}.")
    bindings = read_bindings(problem.t_param, problem.param_value_map)
    start = real_number(start_time, "start_time")
    given = None if times is None else read_times(times, start, movable_start=True)
    settles = isinstance(problem.time, Real) and problem.time == math.inf
    if settles and (given is not None or not needs_state):
        raise ValueError(
            "With an infinite time, evolve() finds how long the state takes to settle, so it takes "
            "no times, and there is no evolution_circuit. To see the way there, set num_timesteps."
        )
    end, clock = (start + 1, None) if settles else _read_end(problem.time, bindings, start)
    if given is not None:
        times, clock = given, None
    else:
        steps = settings.num_timesteps
        limits.require(steps, limits.ROTATIONS, "num_timesteps is {}", "Ask for fewer.")
        times = np.linspace(start, end, steps + 1)

    summands = read_summands(problem.hamiltonian, start=start)
    spaces, dim = [(s.operand.name, s.operand.dims) for s in summands], summands[0].operand.dim
    state = read_state(problem.initial_state, bindings) if needs_state else None
    if state is not None:
        require_same_space(math.prod(state.dims), "the initial state", dim, "the Hamiltonian")
        spaces.append(("the initial state", state.dims))
    parties = common_dims(spaces)
    basis = default_basis(parties) if settings.basis is None else settings.basis
    require_same_space(basis.dim, "the basis", dim, "the Hamiltonian")
    threshold = real_number(problem.truncation_threshold, "truncation_threshold")
    reader = SignalReader(
        span=times[-1] - start,
        tolerance=settings.tolerance,
        max_step=settings.max_step,
        t_param=problem.t_param,
        bindings=bindings,
        start=start,
        times=given,
        settles=settles,
    )
    # The observables' coefficients are no part of the drive, so they get a reader of their own.
    observables = read_observables(problem.aux_operators, basis, reader.fresh(), times, threshold)
    jumps = read_jumps(getattr(problem, "jump_operators", None), dim, reader)
    if jumps.operators and not basis.is_complete:
        raise ValueError(
            f"An open system needs a complete basis of {dim**2} elements, but this one has "
            f"{basis.size}. Use OperatorBasis.gell_mann({dim})."
        )
    if settles and not jumps.operators:
        raise ValueError(
            "Only an open system settles, but this problem has an infinite time and is closed. "
            "Give jump operators to LindbladProblem, or a finite time."
        )
    others = (*jumps.operators, *(observables.parts if observables else ()))
    spaces += [(operand.name, operand.dims) for operand in others]
    dims = max(common_dims(spaces), basis.dims, key=len)
    if subsystem is not None:
        observables = with_subsystem(observables, subsystem, basis, parties)
    if settings.tolerance_on == "observables" and not (
        needs_state and observables and observables.parts
    ):
        raise ValueError(
            'tolerance_on="observables" takes aux_operators or a subsystem, but there are none to '
            "measure. Give some, or leave tolerance_on out."
        )
    hamiltonian = _read_hamiltonian(summands, basis, reader)
    written = None
    as_written = isinstance(settings.formula, ProductFormula) and basis.is_pauli
    if as_written and isinstance(problem.hamiltonian, SparsePauliOp):
        written = written_hamiltonian(problem.hamiltonian, reader)
    return Problem(
        basis, dims, hamiltonian, jumps, state, observables, times, start, written, clock, settles
    )


def warn_of_repeats(problems: Iterable[TimeEvolutionProblem]) -> None:
    """Warn if two problems are equal and share an object, as when a loop has updated that."""
    holders: dict[tuple[Hashable, int], int] = {}
    for index, problem in enumerate(problems):
        objects: list[object] = []
        contents = _contents(vars(problem), objects)
        if (first := min(holders.setdefault((contents, id(o)), index) for o in objects)) < index:
            warnings.warn(
                f"Problems {first} and {index} of this sweep are equal, and made of the same "
                "objects. A problem holds its objects and no copies, so if a loop updated one, "
                "every problem has its last value. Make a new object for each problem.",
                stacklevel=3,
            )
            return


def _contents(value: Any, objects: list[object]) -> Hashable:
    """What a part of a problem holds. Each object in it that could be updated joins the list."""
    if isinstance(value, Number | str | None):
        return value
    if not isinstance(value, tuple):
        objects.append(value)
    if isinstance(value, Mapping | list | tuple):
        parts = value.items() if isinstance(value, Mapping) else value
        return tuple(_contents(part, objects) for part in parts)
    if isinstance(value, FunctionType):  # Those of one loop may read one and the same variable.
        defaults = _contents((value.__defaults__, value.__kwdefaults__), objects)
        return value.__code__, defaults, *map(id, value.__closure__ or ())
    if isinstance(value, QuantumCircuit):  # Equal circuits have different names.
        value = [(g.operation, [value.find_bit(q).index for q in g.qubits]) for g in value.data]
    elif hasattr(value, "data_as"):  # A Qobj's pickle holds memory that was never written.
        matrix = value.to("csr").data_as("csr_matrix")
        value = matrix.data, matrix.indices, matrix.indptr
    try:
        return hash(pickle.dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError):
        return id(objects[-1])


def _read_end(
    time: Any, bindings: Mapping[Parameter, complex], start: float
) -> tuple[float, ParameterExpression | None]:
    """The problem's time. If it is unbound, one unit after the start, and what scales that unit."""
    if isinstance(time, ParameterExpression):
        if known := {p: bindings[p] for p in time.parameters if p in bindings}:
            time = time.bind(known)
        if time.parameters:
            return start + 1, time - start if start else time
    return real_number(time, "The problem's time"), None


def _read_hamiltonian(
    summands: Summands, basis: OperatorBasis, reader: SignalReader
) -> Hamiltonian | MatrixHamiltonian:
    if basis.is_pauli:
        return pauli_hamiltonian(summands, reader)
    hamiltonian = matrix_hamiltonian(summands, reader)
    if not basis.is_complete:
        single_precision = any(summand.operand.rounding for summand in summands)
        for matrix in hamiltonian.matrices:
            checked_commutators(basis, matrix, "the Hamiltonian", single_precision)
    return hamiltonian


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
