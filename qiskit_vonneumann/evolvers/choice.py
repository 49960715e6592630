"""Choosing the readout: the first that can take the problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.primitives import BaseEstimatorV2
from qiskit.synthesis import ProductFormula
from qiskit.transpiler import TranspilerError

from .. import limits, progress
from ..circuit.kickback import register_width
from ..circuit.plain import PlainCircuits, preparation
from ..planning.plan import Plan, global_phase
from ..primitives.estimator import KickbackEstimator
from ..problem.checked import Problem
from ..problem.levels import on_reachable_levels, padded_onto_qubits
from ..schedule.stages import Schedule
from ..stepping.sequences import is_sweeping
from ..synthesis.unitaries import without_dense_gates
from .kickback_readout import KickbackReadout
from .plain_readout import AerReadout, EstimatorReadout
from .readout import Later, NoReadout, Readout, Request


class Built(NamedTuple):
    """A readout that has planned and built its circuits, and is ready to run them."""

    readout: Readout
    plan: Plan
    circuits: Any


def readouts(request: Request, estimator: BaseEstimatorV2 | None) -> Iterator[Readout]:
    """The readouts to try, best first. Each is made only once the one before it has refused."""
    problem, settings = request.problem, request.settings
    asked = estimator, problem.observables, settings.basis
    sampled = not _is_pure_circuit(problem) or any(value is not None for value in asked)
    require_time(request, sampled)
    if not sampled:
        yield NoReadout(request)
        return
    if not isinstance(estimator, KickbackEstimator | None):
        yield EstimatorReadout(_on_qubits(request, type(estimator).__name__), estimator)
        return
    kickback = estimator or KickbackEstimator()
    yield KickbackReadout(request, kickback)
    # A formula or a basis of the user's own belongs to the user's levels.
    movable = settings.formula is None and settings.basis is None
    if movable and (moved := on_reachable_levels(problem)):
        yield KickbackReadout(replace(request, problem=moved[0], levels=moved[1]), kickback)
    if estimator is None and (settings.basis is None or problem.basis.is_pauli):
        if problem.observables is not None:
            yield AerReadout(_on_qubits(request, "Aer"))
        elif problem.basis.is_pauli:
            yield NoReadout(request)


def _on_qubits(request: Request, reader: str) -> Request:
    """The request with its qudits padded onto qubits, if it has any."""
    if request.problem.basis.is_pauli:
        return request
    if request.settings.basis is not None:
        raise ValueError(
            f"{reader} runs plain circuits, which have no operator basis. Leave basis=None, or use "
            "KickbackEstimator."
        )
    problem, levels = padded_onto_qubits(request.problem)
    return replace(request, problem=problem, levels=levels)


def first_that_fits(candidates: Iterable[Readout]) -> Built:
    """Check, plan and build with each readout, until one stays within the limits."""
    refusal = limits.LimitError()
    for readout in candidates:
        try:
            readout.check()
            progress.begin("Planning")
            planned = readout.plan()
            progress.begin("Building circuits")
            return Built(readout, planned, readout.build(planned.schedules))
        except limits.LimitError as error:
            if not isinstance(readout, KickbackReadout):
                refusal = error
            elif readout.request.levels is None:  # The user did not ask for other levels.
                refusal = limits.LimitError(f"{error}{_plain_way_out(error)}")
    raise refusal


def _plain_way_out(error: limits.LimitError) -> str:
    if not isinstance(error, limits.ReadoutLimitError):
        return ""
    return " For observables alone, give aux_operators, and leave the estimator and the basis out."


def evolved_circuit(request: Request, built: Built) -> QuantumCircuit | Later | None:
    """``evolved_state``, unless it is a measured matrix. It waits for use where it is dear."""
    readout = built.readout
    if readout.is_whole and not _is_pure_circuit(request.problem):
        return None
    if readout.is_whole and readout.request.levels is not None:
        return Later(_planned_afresh, request)
    final = Later(final_circuit, readout, built.plan.schedules[-1])
    # A transpiler's error should come before anything is paid for.
    is_dear = isinstance(readout, AerReadout) and request.transpile is None
    return final if is_dear else final()


def _planned_afresh(request: Request) -> QuantumCircuit:
    readout = NoReadout(request)
    return final_circuit(readout, readout.plan().schedules[-1])


def final_circuit(readout: Readout, schedule: Schedule) -> QuantumCircuit:
    """The initial state, and then the evolution to the last time."""
    problem, settings, transpile = (
        readout.problem,
        readout.request.settings,
        readout.request.transpile,
    )
    assert problem.state is not None
    circuits = PlainCircuits(preparation(problem.state), [schedule], settings)
    circuit = circuits.built(readout.ancillas(circuits), problem.clock or 1)[0]
    if phase := global_phase(problem, settings.formula):
        circuit.global_phase += phase * (problem.clock or 1)
    circuit = without_dense_gates(circuit)
    if transpile is None:
        return circuit
    try:
        return transpile(circuit)
    except TranspilerError:
        if not isinstance(readout, KickbackReadout):
            raise
    # An initial layout for the measured circuits needs as many qubits here.
    idle = register_width(problem.basis) + 1 - circuit.num_qubits
    circuit.add_register(QuantumRegister(idle, "idle"))
    return transpile(circuit)


def _is_pure_circuit(problem: Problem) -> bool:
    """Whether a closed system of qubits began with a circuit."""
    began = problem.state is not None and problem.state.circuit is not None
    return began and not problem.jumps.operators and problem.basis.is_pauli


def require_time(request: Request, sampled: bool) -> None:
    """Refuse an unbound time, unless every angle is simply proportional to it."""
    problem, formula = request.problem, request.settings.formula
    sweeps = isinstance(formula, ProductFormula) and is_sweeping(formula)
    constant = len(problem.hamiltonian.drive.envelopes) == 1
    if problem.clock is not None and (sampled or not sweeps or not constant):
        raise ValueError(
            f"The problem's time is the unbound {problem.clock}. That takes a constant "
            "Hamiltonian, LieTrotter or SuzukiTrotter, a circuit as the state, and nothing to "
            "measure. Otherwise give its value in param_value_map."
        )
