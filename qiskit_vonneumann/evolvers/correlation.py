"""Two-time correlations, by the regression theorem: ⟨c(T) a(T + τ) b(T)⟩ = Tr[a·E_τ(b·ρ(T)·c)].

The operator b·ρ·c is no state, but it is a weighted sum of things that circuits can evolve:

- Kickback's register holds the positive and the negative part of each of its two Hermitian parts.
  Each has a known trace, which still measures the signal that noise leaves.
- Plain circuits apply a Pauli string of b where an ancilla is 1, and one of c where it is 0, as in
  a Hadamard test. They hold the way to T too, so they serve at any width.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PauliList
from qiskit_algorithms import TimeEvolutionProblem

from .. import limits, progress
from ..algebra.basis import OperatorBasis
from ..algebra.matrices import SPAN_ROUNDING, dagger, require_dense
from ..algebra.pauli import IDENTITY, PauliString
from ..circuit.history import append_stage
from ..circuit.preparation import preparation
from ..execution.estimator import KickbackEstimator
from ..planning.plan import Plan
from ..problem.checked import Problem, Settings, read_bindings, read_problem
from ..problem.circuits import kraus_instruction
from ..problem.levels import on_reachable_levels
from ..problem.numbers import read_times
from ..problem.observables import Observables, hermitian_parts
from ..problem.operators import Operand, combination, read_operand
from ..problem.states import State
from ..problem.summands import is_matrix_literal
from ..schedule.goal import Goal
from ..schedule.stages import Noise, Rotations, Schedule, Stage
from ..simulation.compiler import kraus_of
from ..simulation.work import request_budget
from .base_readout import Built, Readout, on_qubits
from .operator_results import TimeSeries
from .pipeline import measured, prepared, solved
from .plain_readout import SimulatedReadout, plain_readout_for
from .request import Request, Setup

# A way to T whose error is only forecast is checked against one this many times as accurate.
_FINER = 16


class _Question(NamedTuple):
    """The way to T, the way from there, both Hermitian parts of each a, and b and c."""

    before: Request
    after: Request
    parts: list[Operand]
    b: Operand
    c: Operand


class _Family(NamedTuple):
    """Circuits whose means, a real and an imaginary part for each a, enter with this weight."""

    weight: complex
    built: Built


def correlation(
    problem: TimeEvolutionProblem,
    operators: tuple[Any, Any, Any],
    times: ArrayLike,
    settings: Settings,
    setup: Setup,
) -> TimeSeries | list[TimeSeries] | dict[Hashable, TimeSeries]:
    """The series of the operators a, b and c over the delays, or one for each of many a."""
    (a, b, c), delays = operators, read_times(times)
    many = _many(a)
    named = [("a", a)] if many is None else [(f"a[{key!r}]", each) for key, each in many.items()]
    question = _read(problem, (named, b, c), delays, settings, setup)
    with request_budget(len(question.after.problem.dims)):  # All of its plans share one.
        way = _in_register if _fits_the_register(question.before) else _by_ancilla
        terms = list(way(question))
    families = [term.built for term in terms]
    found, shape = measured(families), (len(delays), len(named))
    values, variances = np.zeros(shape, dtype=complex), np.zeros((*shape, 2))
    for (weight, _), measurements in zip(terms, found, strict=True):
        assert measurements.means is not None
        means, stds = np.reshape(measurements.means, (2, *shape, 2))
        weights = weight * np.array([1, 1j])
        values += means @ weights
        variances += stds**2 @ np.transpose([weights.real, weights.imag]) ** 2
    circuits = [circuit for f in families for circuit in f.readout.handed_out(f)[0]]
    job_ids = tuple(dict.fromkeys(job for each in found for job in each.job_ids))
    is_measured = all(s.measured for f in families for s in f.plan.schedules)
    is_measured &= not any(each.is_in_doubt for each in found)
    shared = np.zeros(len(delays)), circuits, job_ids, is_measured
    # What the circuits of one delay may differ by from those of the next, for an a of norm 1.
    error = sum(2 * abs(weight) * _known_error(built.plan) for weight, built in terms)
    sizes = np.reshape([part.size for part in question.parts], (-1, 2)).sum(axis=1)
    series = [
        TimeSeries(delays, row, np.hypot(real, imaginary), *shared, imaginary, error * size)
        for row, real, imaginary, size in zip(values.T, *np.sqrt(variances).T, sizes, strict=True)
    ]
    if many is None:
        return series[0]
    return dict(zip(many, series, strict=True)) if isinstance(a, Mapping) else series


def _known_error(plan: Plan) -> float:
    return max((s.error for s in plan.schedules if not callable(s.error)), default=0.0)


def _many(a: Any) -> dict[Hashable, Any] | None:
    """The operators of a list or a dict. Nested numbers, and labels with numbers, are just one."""
    is_list = isinstance(a, list | tuple | PauliList) or getattr(a, "ndim", 0) == 3
    if not (is_list or isinstance(a, Mapping)):
        return None
    if not len(a):
        raise ValueError("A correlation needs at least one operator a, but there is none.")
    if is_list:
        return None if is_matrix_literal(list(a)) else dict(enumerate(a))
    return None if all(isinstance(value, Number) for value in a.values()) else dict(a)


def _read(
    problem: TimeEvolutionProblem,
    operators: tuple[list[tuple[str, Any]], Any, Any],
    delays: np.ndarray,
    settings: Settings,
    setup: Setup,
) -> _Question:
    if not isinstance(problem, TimeEvolutionProblem):
        raise TypeError(f"Expected a TimeEvolutionProblem, but got {type(problem).__name__}.")
    problem = copy.copy(problem)
    problem.aux_operators = None
    settings = replace(settings, tolerance=settings.tolerance / 2)
    # No few means of the state at T decide the correlation, so the propagator must be accurate on
    # the way there. Its error is twice in a mean.
    early = replace(
        settings,
        tolerance=settings.tolerance / (2 if settings.tolerance_on == "observables" else 1),
        tolerance_on="propagator",
        num_timesteps=1 if settings.formula is None else settings.num_timesteps,
    )
    before = read_problem(problem, early)
    if before.clock is not None:
        raise ValueError(
            f"The problem's time is the unbound {before.clock}. Give its value in param_value_map."
        )
    problem.time = start = 0.0 if before.settles else before.times[-1]
    after = read_problem(problem, early, start + delays, start)
    bindings, basis = read_bindings(problem.t_param, problem.param_value_map), after.basis
    named, b, c = operators
    parts = []
    for name, operator in named:
        found = hermitian_parts(operator, f"the operator {name}", basis, bindings)
        parts += [*found, combination(found[:1], [0])][:2]
    b = read_operand(b, "the operator b", bindings).require_dim(basis.dim, "the system")
    if c is None:
        c = Operand("c", basis.dims, {IDENTITY: 1 + 0j} if basis.is_pauli else np.eye(basis.dim))
    else:
        c = read_operand(c, "the operator c", bindings).require_dim(basis.dim, "the system")
    # The spectrum adds up every delay, and would add up the bias of any other reconstruction.
    setup = replace(setup, reconstruction="linear")
    later = Request(_observing(after, parts), settings, setup)
    return _Question(Request(before, early, setup), later, parts, b, c)


def _observing(problem: Problem, parts: Sequence[Operand]) -> Problem:
    return replace(problem, observables=Observables(tuple(parts)))


def _fits_the_register(request: Request) -> bool:
    """Whether the user asks for kickback, or by default, whether the state has few levels."""
    problem, setup = request.problem, request.setup
    if not setup.is_default or request.settings.basis is not None:
        return setup.estimator is None
    if problem.basis.dim > 2**limits.TOMOGRAPHY_QUBITS or setup.target is not None:
        return False
    moved = on_reachable_levels(problem)
    return (problem if moved is None else moved[0]).basis.size <= limits.BASIS_SIZE


def _in_register(question: _Question) -> Iterator[_Family]:
    """Like any mixed state, the parts are prepared from their matrices."""
    after = question.after
    operator = question.b.matrix() @ _state_after(question.before) @ question.c.matrix()
    parts = []
    for unit in (1, 1j):
        values, vectors = np.linalg.eigh((operator / unit + dagger(operator / unit)) / 2)
        for sign in (1, -1):
            chances = (sign * values).clip(0)
            parts.append((unit * sign * chances.sum(), vectors * chances @ dagger(vectors)))
    largest = max(abs(weight) for weight, _ in parts)
    kept = [(w, part / abs(w)) for w, part in parts if abs(w) > SPAN_ROUNDING * largest]
    states = [State(after.problem.dims, given=matrix) for _, matrix in kept]
    requests = [replace(after, problem=replace(after.problem, state=state)) for state in states]
    for (weight, _), built in zip(kept, prepared(requests), strict=True):
        yield _Family(weight, built)


def _state_after(request: Request) -> np.ndarray:
    """The matrix that the kickback circuit of this request holds, without shot noise."""
    problem = request.problem
    assert problem.state is not None
    if not problem.settles and not problem.times[-1]:
        return problem.state.matrix
    exact = Setup.of(KickbackEstimator(shots=None, progress=False), None, None, None, None, ())
    (result,) = solved([Request(problem, replace(request.settings, target=None), exact)])
    assert result.states is not None
    return result.states[-1].data


def _by_ancilla(question: _Question) -> Iterator[_Family]:
    """The ancilla is one more spin, after the system's own."""
    every = question.b, question.c, *question.parts
    after = on_qubits(replace(question.after, problem=_observing(question.after.problem, every)))
    problem, settings = after.problem, after.settings
    assert problem.observables is not None and problem.state is not None
    b, c = ({p: w for p, w in part.terms().items() if w} for part in problem.observables.parts[:2])
    limits.require(
        len(b) * len(c),
        limits.CORRELATION_PAIRS,
        "Each Pauli string of b, with each of c, takes circuits of its own; there are {} pairs",
        "Split the sums, or use a KickbackEstimator on a small system.",
    )
    spins = len(problem.basis.dims)
    start = QuantumCircuit(spins + 1).compose(preparation(problem.state), range(spins))
    start.h(spins)
    joint = replace(problem, basis=OperatorBasis.pauli(spins + 1), dims=(2,) * (spins + 1))
    joint = _observing(joint, list(_coherences(problem.observables.parts[2:], spins)))
    kind, setup = plain_readout_for(after.setup), after.setup.shared_by(max(len(b) * len(c), 1))
    readout = kind(Request(replace(joint, state=State.of(start)), settings, setup))
    readout.check()

    progress.begin("Planning")
    before = on_qubits(question.before)
    way_to, later = cache(partial(_way_to, before, readout)), None
    past = way_to(1)
    for (left, left_weight), (right, right_weight) in product(b.items(), c.items()):
        kick, is_checked = _controlled(left, right, spins), past.measured
        if settings.tolerance_on == "observables":  # Each pair starts from a state of its own.
            kicked = replace(joint, state=State.of(_followed(start, [*past.stages, kick])))
            (later,) = kind(Request(kicked, settings, setup)).planning().results()
            if not is_checked and all(schedule.measured for schedule in later.schedules):
                is_checked = _agree(readout.request, way_to, kick, later)
        elif later is None:
            goal = Goal(settings, settings.tolerance, dilated=True)
            later = readout.planned(replace(problem, state=None), problem.fractions, goal)
        schedules = _joined(replace(past, measured=is_checked), kick, later.schedules)
        built = Built(readout, Plan(schedules), readout.build(schedules))
        yield _Family(left_weight * right_weight, built)


def _way_to(before: Request, readout: Readout, refinement: int) -> Schedule:
    goal = Goal(before.settings, before.settings.tolerance / refinement, dilated=True)
    return readout.planned(before.problem, before.problem.fractions[-1:], goal).schedules[-1]


def _joined(past: Schedule, kick: Rotations, later: Sequence[Schedule]) -> list[Schedule]:
    """The whole way to each delay. It keeps the means that the check of the later steps found."""
    return [
        replace(
            schedule,
            stages=(*past.stages, kick, *schedule.stages),
            steps=past.steps + schedule.steps,
            price=None,
            measured=past.measured and schedule.measured,
        )
        for schedule in later
    ]


def _agree(
    request: Request,
    way_to: Callable[[int], Schedule],
    kick: Rotations,
    later: Plan,
) -> bool:
    """Whether a much finer way to T gives the same correlation, as far as a simulation can tell."""
    simulated = SimulatedReadout(request)
    assert request.problem.observables is not None
    sizes = np.array([part.size for part in request.problem.observables.parts])
    unread = [replace(schedule, means={}) for schedule in later.schedules]
    try:
        found, caution = simulated.build(_joined(way_to(1), kick, later.schedules)).simulated()
        better, other = simulated.build(_joined(way_to(_FINER), kick, unread)).simulated()
    except limits.LimitError:
        return False
    apart = np.abs(found.values - better.values) + found.stds + better.stds
    return not (caution or other) and bool(np.all(apart <= request.settings.tolerance / 2 * sizes))


def _followed(start: QuantumCircuit, stages: Sequence[Stage]) -> QuantumCircuit:
    """The circuit and then the stages, with each channel as a Kraus instruction."""
    circuit = start.copy()
    for stage in stages:
        if isinstance(stage, Noise):
            require_dense(4 ** len(stage.spins), "a channel on the way to T")
            circuit.append(kraus_instruction(kraus_of(stage)), stage.spins)
        else:
            append_stage(circuit, stage, range(circuit.num_qubits))
    return circuit


def _coherences(parts: Sequence[Operand], ancilla: int) -> Iterator[Operand]:
    """The Hermitian parts of (X + iY) ⊗ a, from those of each a."""
    bit, dims = 1 << ancilla, (2,) * (ancilla + 1)
    for real, imaginary in zip(parts[::2], parts[1::2], strict=True):
        for x, y, sign in ((real, imaginary, -1), (imaginary, real, 1)):
            terms = {t._replace(x=t.x | bit): w for t, w in x.as_measured().items() if w}
            for term, weight in y.as_measured().items():
                if weight:
                    terms[term._replace(x=term.x | bit, z=term.z | bit)] = sign * weight
            yield Operand(real.name, dims, terms)


def _controlled(on_one: PauliString, on_zero: PauliString, ancilla: int) -> Rotations:
    """One string where the ancilla is 1, and another where it is 0.

    Where Z = ±1, the string P is exp[iπ/4·(1 ± Z)(1 − P)].
    """
    bit, paulis, signs = 1 << ancilla, [], []
    for pauli, sign in ((on_one, -1), (on_zero, 1)):
        if pauli != IDENTITY:
            paulis += [PauliString(0, bit), pauli, PauliString(pauli.x, pauli.z | bit)]
            signs += [-sign, 1, sign]
    return Rotations(tuple(paulis), np.pi / 4 * np.array(signs))
