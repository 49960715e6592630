"""Two-time correlations, by the regression theorem: ⟨c(T) a(T + τ) b(T)⟩ = Tr[a·E_τ(b·ρ(T)·c)].

The operator b·ρ·c is no state, but it is a weighted sum of things that circuits can evolve:

- Kickback's register holds the positive and the negative part of each of its two Hermitian parts.
  Each has a known trace, which still measures the signal that noise leaves.
- Plain circuits apply a Pauli string of b where an ancilla is 1, and one of c where it is 0, as in
  a Hadamard test. They hold the way to T too, so they serve at any width.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit_algorithms import TimeEvolutionProblem

from .. import limits, progress
from ..algebra.basis import OperatorBasis
from ..algebra.matrices import dagger
from ..algebra.pauli import IDENTITY, PauliString
from ..circuit.plain import preparation
from ..execution.estimator import KickbackEstimator
from ..planning.plan import Plan, plan
from ..planning.steady.plan import plan_steady
from ..problem.checked import Problem, read_bindings, read_problem
from ..problem.circuits import has_channels
from ..problem.levels import on_reachable_levels
from ..problem.numbers import read_times
from ..problem.observables import Observables, hermitian_parts
from ..problem.operators import Operand, read_operand
from ..problem.settings import Settings
from ..problem.states import State
from ..schedule.goal import Goal
from ..schedule.stages import Rotations, Schedule
from .base_readout import Built, on_qubits
from .operator_results import TimeSeries
from .pipeline import measured, prepared, solved
from .plain_readout import EstimatorReadout, SimulatedReadout
from .request import Request, Setup

# A part of b·ρ·c with less than this share of the largest trace is rounding.
_ROUNDING = 1e-10


class _Question(NamedTuple):
    """The way to T, the way from there with the Hermitian parts of a, and b and c."""

    before: Request
    after: Request
    b: Operand
    c: Operand


class _Term(NamedTuple):
    """Circuits whose means, the real part first, enter the correlation with this weight."""

    weight: complex
    built: Built


def correlation(
    problem: TimeEvolutionProblem,
    operators: tuple[object, object, object],
    times: ArrayLike,
    settings: Settings,
    setup: Setup,
) -> TimeSeries:
    """The series of the operators a, b and c over the delays."""
    delays = read_times(times)
    question = _read(problem, operators, delays, settings, setup)
    holds_operator = _fits_the_register(question.before)
    terms = list((_in_register if holds_operator else _by_ancilla)(question))
    families = [term.built for term in terms]
    found = measured(families)
    values, variances = np.zeros(len(delays), dtype=complex), np.zeros((2, len(delays)))
    for term, measurements in zip(terms, found, strict=True):
        assert measurements.means is not None
        means, stds = measurements.means
        weights = term.weight * np.array([1, 1j])[: means.shape[1]]
        values += means @ weights
        variances += np.array([weights.real, weights.imag]) ** 2 @ stds.T**2
    return TimeSeries(
        delays,
        values,
        np.sqrt(variances.sum(axis=0)),
        truncation=np.zeros(len(delays)),
        circuits=[circuit for f in families for circuit in f.readout.handed_out(f)[0]],
        job_ids=tuple(dict.fromkeys(job for each in found for job in each.job_ids)),
        error_is_measured=all(s.measured for f in families for s in f.plan.schedules),
        _imaginary_stds=np.sqrt(variances[1]),
    )


def _read(
    problem: TimeEvolutionProblem,
    operators: tuple[object, object, object],
    delays: np.ndarray,
    settings: Settings,
    setup: Setup,
) -> _Question:
    if not isinstance(problem, TimeEvolutionProblem):
        raise TypeError(f"Expected a TimeEvolutionProblem, but got {type(problem).__name__}.")
    problem = copy.copy(problem)
    problem.aux_operators = None
    # What b and c make of the state is not known in advance, so the propagators must be accurate.
    settings = replace(settings, tolerance=settings.tolerance / 2, tolerance_on="propagator")
    steps = settings.num_timesteps if settings.formula is not None else 1
    before = read_problem(problem, replace(settings, num_timesteps=steps))
    if before.clock is not None:
        raise ValueError(
            f"The problem's time is the unbound {before.clock}. Give its value in param_value_map."
        )
    problem.time = start = 0.0 if before.settles else before.times[-1]
    after = read_problem(problem, settings, start + delays, start)
    bindings, dim = read_bindings(problem.t_param, problem.param_value_map), after.basis.dim
    a, b, c = operators
    one = {IDENTITY: 1 + 0j} if after.basis.is_pauli else np.eye(dim)
    after = _observing(after, hermitian_parts(a, "a", after.basis, bindings))
    # The spectrum adds up every delay, and would add up the bias of any other reconstruction.
    setup = replace(setup, reconstruction="linear")
    return _Question(
        Request(before, replace(settings, num_timesteps=steps), setup),
        Request(after, settings, setup),
        read_operand(b, "b", bindings).require_dim(dim, "the system"),
        Operand("c", after.basis.dims, one)
        if c is None
        else read_operand(c, "c", bindings).require_dim(dim, "the system"),
    )


def _observing(problem: Problem, parts: Sequence[Operand]) -> Problem:
    return replace(problem, observables=Observables(tuple(parts), {}, named=False, threshold=0))


def _fits_the_register(request: Request) -> bool:
    """Whether the user asks for kickback, or by default, whether the state has few levels."""
    problem, setup = request.problem, request.setup
    if not setup.is_default or request.settings.basis is not None:
        return setup.estimator is None
    if problem.basis.dim > 2**limits.TOMOGRAPHY_QUBITS or setup.target is not None:
        return False
    moved = on_reachable_levels(problem)
    return (problem if moved is None else moved[0]).basis.size <= limits.BASIS_SIZE


def _in_register(question: _Question) -> Iterator[_Term]:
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
    kept = [(w, part / abs(w)) for w, part in parts if abs(w) > _ROUNDING * largest]
    states = [State(after.problem.dims, given=matrix) for _, matrix in kept]
    requests = [replace(after, problem=replace(after.problem, state=state)) for state in states]
    for (weight, _), built in zip(kept, prepared(requests), strict=True):
        yield _Term(weight, built)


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


def _by_ancilla(question: _Question) -> Iterator[_Term]:
    """The ancilla is one more spin, after the system's own."""
    assert question.after.problem.observables is not None
    every = question.b, question.c, *question.after.problem.observables.parts
    after = on_qubits(replace(question.after, problem=_observing(question.after.problem, every)))
    problem, settings = after.problem, after.settings
    assert problem.observables is not None and problem.state is not None
    b, c, *a = ({p: w for p, w in part.terms().items() if w} for part in problem.observables.parts)
    limits.require(
        len(b) * len(c),
        limits.CORRELATION_PAIRS,
        "Each Pauli string of b, with each of c, takes circuits of its own; there are {} pairs",
        "Split the sums, or use a KickbackEstimator on a small system.",
    )
    spins, goal = (
        problem.basis.dim.bit_length() - 1,
        Goal(settings, settings.tolerance, dilated=True),
    )
    start = QuantumCircuit(spins + 1).compose(preparation(problem.state), range(spins))
    start.h(spins)
    dims = (2,) * (spins + 1)
    state = State(dims, noisy=start) if has_channels(start) else State(dims, start)
    joint = replace(problem, basis=OperatorBasis.pauli(spins + 1), dims=dims, state=state)
    kind = SimulatedReadout if after.setup.estimator is None else EstimatorReadout
    readout = kind(Request(_observing(joint, _coherences(a, spins)), settings, after.setup))
    readout.check()

    progress.begin("Planning")
    past = _last_schedule(on_qubits(question.before).problem, goal)
    later = plan(replace(problem, state=None), problem.fractions, goal).schedules
    progress.begin("Building circuits")
    for (left, left_weight), (right, right_weight) in product(b.items(), c.items()):
        opening = (*past.stages, _controlled(left, right, spins))
        schedules = [
            Schedule(
                (*opening, *schedule.stages),
                schedule.method,
                past.steps + schedule.steps,
                np.nan,
                measured=past.measured and schedule.measured,
            )
            for schedule in later
        ]
        built = Built(readout, Plan(schedules), readout.build(schedules))
        yield _Term(left_weight * right_weight, built)


def _last_schedule(problem: Problem, goal: Goal) -> Schedule:
    if problem.settles:
        return plan_steady(problem, goal).schedules[-1]
    return plan(problem, problem.fractions[-1:], goal).schedules[-1]


def _coherences(a: Sequence[dict[PauliString, complex]], ancilla: int) -> list[Operand]:
    """The Hermitian parts of (X + iY) ⊗ a, from those of a."""
    real, imaginary = (*a, {})[:2]

    def part(x: dict[PauliString, complex], y: dict[PauliString, complex], sign: int) -> Operand:
        bit = 1 << ancilla
        terms = {PauliString(p.x | bit, p.z): weight for p, weight in x.items()}
        terms |= {PauliString(p.x | bit, p.z | bit): sign * weight for p, weight in y.items()}
        return Operand("a", (2,) * (ancilla + 1), terms)

    return [part(real, imaginary, -1), part(imaginary, real, 1)]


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
