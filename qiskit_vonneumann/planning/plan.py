"""The way in to planning: from a checked problem to a schedule for each output time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList
from qiskit.synthesis import ProductFormula

from ..algebra.pauli import IDENTITY
from ..problem.checked import Problem
from ..problem.hamiltonian import Hamiltonian, MatrixHamiltonian
from ..problem.settings import Settings, Targets
from ..schedule.channels import OpenSystem
from ..schedule.stages import NOTHING, Rotations, Schedule
from ..stepping.formulas import Formula, WeiNorman
from ..stepping.sequences import in_formulas_order, is_sweeping
from .closed import plan_closed
from .dissipation import Room, plan_open
from .general import GeneralPlanner

_MEASURED_SPINS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """The schedules and, for exact angles, U(t) = Π_k exp(−i·angles[t, k]·generators[k])."""

    schedules: list[Schedule]
    generators: Any = None
    angles: np.ndarray | None = None


def plan(problem: Problem, fractions: np.ndarray, settings: Settings, room: Room) -> Plan:
    """Plan the evolution to each fraction of the problem's span. Zero and repeats cost nothing."""
    times, places = np.unique(np.append(0.0, fractions), return_inverse=True)
    if settings.tolerance_on == "observables":
        settings = _with_targets(problem, settings)
    if len(times) == 1:
        found = Plan([])
    elif isinstance(problem.hamiltonian, Hamiltonian):
        found = _on_qubits(problem, times[1:], settings, room)
    else:
        found = _in_general_basis(problem, times[1:], settings)
    distinct = [NOTHING, *found.schedules]
    schedules = [distinct[place] for place in places[1:]]
    if not isinstance(settings.formula, WeiNorman):
        return Plan(schedules)
    if found.angles is None:
        return Plan(schedules, [], np.zeros((len(fractions), 0)))
    # Planning lists the generators in the order applied, and the result as they are written.
    angles = np.vstack([np.zeros(found.angles.shape[1]), found.angles])
    return Plan(schedules, found.generators[::-1], angles[places[1:], ::-1])


def _with_targets(problem: Problem, settings: Settings) -> Settings:
    """The settings with the observables' strings. Outside the Pauli basis, all routes are exact."""
    assert problem.observables is not None and problem.state is not None
    if not problem.basis.is_pauli:
        return settings.strict()
    strings = {pauli for part in problem.observables.parts for pauli in part.terms()} - {IDENTITY}
    if not strings:
        return settings.strict()
    return replace(settings, targets=Targets(tuple(sorted(strings)), problem.state))


def _in_general_basis(problem: Problem, times: np.ndarray, settings: Settings) -> Plan:
    assert isinstance(problem.hamiltonian, MatrixHamiltonian)
    planner = GeneralPlanner(problem.hamiltonian, problem.basis, settings.tolerance)
    if problem.jumps.operators:
        return Plan(planner.channels(problem.jumps, times, settings.formula))
    if not len(problem.hamiltonian.matrices):
        return Plan([NOTHING] * len(times))
    if isinstance(settings.formula, WeiNorman):
        return Plan(*planner.wei_norman(times))
    if settings.formula is None:
        return Plan(planner.whole(times))
    return Plan(planner.stepped(times, settings))


def _on_qubits(problem: Problem, times: np.ndarray, settings: Settings, room: Room) -> Plan:
    hamiltonian = _terms(problem, settings.formula)
    system = OpenSystem.of(hamiltonian, problem.jumps)
    if system.jumps:
        # The slices of a few spins can be measured on the state itself, as the tolerance means.
        is_few = len(problem.basis.dims) <= _MEASURED_SPINS and len(system.parts()) == 1
        if settings.dilated and settings.targets is None and is_few and problem.state is not None:
            settings = replace(settings, targets=Targets((), problem.state))
        return Plan(plan_open(system, times, settings, room))
    schedules = plan_closed(hamiltonian, times, settings)
    if not isinstance(settings.formula, WeiNorman) or not hamiltonian.paulis:
        return Plan(schedules)
    stages = [[s for s in schedule.stages if isinstance(s, Rotations)] for schedule in schedules]
    width = len(problem.basis.dims)
    generators = PauliList([pauli.label(width) for stage in stages[0] for pauli in stage.paulis])
    angles = np.array([np.hstack([stage.angles for stage in row]) for row in stages])
    return Plan(schedules, generators, angles)


def _terms(problem: Problem, formula: Formula) -> Hamiltonian:
    """The terms to rotate about. One of Qiskit's formulas gets them as written, in its order."""
    assert isinstance(problem.hamiltonian, Hamiltonian)
    traceless = problem.hamiltonian.traceless()
    if not isinstance(formula, ProductFormula):
        return traceless
    written = problem.written or problem.hamiltonian
    return in_formulas_order(written, formula).traceless() if is_sweeping(formula) else written


def global_phase(problem: Problem, formula: Formula) -> float:
    """The phase that the multiple of the identity adds by the last time, beside the schedule."""
    assert isinstance(problem.hamiltonian, Hamiltonian)
    if isinstance(formula, ProductFormula) and not is_sweeping(formula):
        return 0.0  # The formula's own sequence holds the identity's turns.
    return float(problem.hamiltonian.phases(problem.fractions[-1:])[0])
