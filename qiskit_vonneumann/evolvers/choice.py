"""Choosing the readout: the first that can take the problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.synthesis import ProductFormula

from .. import limits
from ..circuit.plain import plain_circuits
from ..planning.plan import Plan, global_phase
from ..primitives.estimator import KickbackEstimator
from ..problem.checked import Problem
from ..problem.levels import on_reachable_levels
from ..stepping.sequences import is_sweeping
from ..synthesis.unitaries import without_dense_gates
from .kickback_readout import KickbackReadout
from .plain_readout import PlainReadout
from .readout import NoReadout, Readout, Request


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
    elif isinstance(estimator, KickbackEstimator | None):
        kickback = estimator or KickbackEstimator()
        yield KickbackReadout(request, kickback)
        # A formula or a basis of the user's own belongs to the user's levels.
        movable = settings.formula is None and settings.basis is None
        if movable and (moved := on_reachable_levels(problem)):
            yield KickbackReadout(replace(request, problem=moved[0], levels=moved[1]), kickback)
    else:
        yield PlainReadout(request, estimator)


def first_that_fits(candidates: Iterable[Readout]) -> Built:
    """Check, plan and build with each readout, until one stays within the limits."""
    refusals = []
    for readout in candidates:
        try:
            readout.check()
            planned = readout.plan()
            return Built(readout, planned, readout.build(planned.schedules))
        except limits.LimitError as refusal:
            refusals.append(refusal)
    raise refusals[-1]


def evolved_circuit(
    request: Request, readout: Readout, planned: Plan
) -> QuantumCircuit | Callable[[], QuantumCircuit] | None:
    """``evolved_state``, if it is a circuit. If that takes a plan of its own, it waits for use."""
    if not _is_pure_circuit(request.problem):
        return None
    if readout.request.levels is not None:
        return partial(final_circuit, request)
    return final_circuit(request, planned)


def final_circuit(request: Request, planned: Plan | None = None) -> QuantumCircuit:
    """The initial circuit, and then the evolution to the last time."""
    problem, settings = request.problem, request.settings
    assert problem.state is not None
    schedules = (planned or NoReadout(request).plan()).schedules[-1:]
    phases = np.array([global_phase(problem, settings.formula)])
    start, clock = problem.state.circuit, problem.clock or 1
    circuit = without_dense_gates(
        plain_circuits(start, schedules, phases, settings.barriers, clock)[0]
    )
    return circuit if request.transpile is None else request.transpile(circuit)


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
