"""The way in to planning: from a checked problem to a schedule for each output time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList
from qiskit.synthesis import ProductFormula

from ..algebra.pauli import IDENTITY, PauliString
from ..problem.checked import Problem, Settings
from ..problem.hamiltonian import Hamiltonian, MatrixHamiltonian
from ..schedule.channels import OpenSystem
from ..schedule.goal import Goal, Observed
from ..schedule.stages import NOTHING, Block, Rotations, Schedule, in_one_stage
from ..simulation.cone import Cones, felt_terms
from ..simulation.work import request_budget
from .closed import plan_closed
from .general_basis import GeneralPlanner
from .open_systems import plan_open
from .steps.formulas import Formula, WeiNorman, in_formulas_order, is_sweeping

_MEASURED_SPINS = 8
# The share of the tolerance for the terms that are left out.
_CUT_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Plan:
    """The schedules and, for exact angles, U(t) = Π_k exp(−i·angles[t, k]·generators[k])."""

    schedules: list[Schedule]
    generators: Any = None
    angles: np.ndarray | None = None


def goal_for(problem: Problem, settings: Settings) -> Goal:
    """What the user's settings ask of this problem. A readout adds its kind of circuit."""
    if settings.tolerance_on == "propagator":
        return Goal(settings, settings.tolerance, start=problem.state)
    assert problem.observables is not None and problem.state is not None
    parts = problem.observables.parts if problem.basis.is_pauli else ()
    if strings := {pauli for part in parts for pauli in part.as_measured()} - {IDENTITY}:
        return Goal(settings, settings.tolerance, Observed(tuple(sorted(strings)), problem.state))
    # Outside the Pauli basis all routes are exact. The propagator's error is twice in a mean.
    return Goal(settings, settings.tolerance / 2)


def plan(problem: Problem, fractions: np.ndarray, goal: Goal) -> Plan:
    """Plan the evolution to each fraction of the problem's span. Zero and repeats cost nothing."""
    times, places = np.unique(np.append(0.0, fractions), return_inverse=True)
    with request_budget(len(problem.basis.dims)) as budget:
        if len(times) == 1:
            found = Plan([])
        elif isinstance(problem.hamiltonian, Hamiltonian):
            found = _on_qubits(problem, times[1:], goal)
        else:
            found = _in_general_basis(problem, times[1:], goal)
    distinct = [NOTHING, *(replace(each, work=budget.spent) for each in found.schedules)]
    schedules = [distinct[place] for place in places[1:]]
    if not isinstance(goal.settings.formula, WeiNorman):
        return Plan(schedules)
    if found.angles is None:
        return Plan(schedules, [], np.zeros((len(fractions), 0)))
    # Planning lists the generators in the order applied, and the result as they are written.
    angles = np.vstack([np.zeros(found.angles.shape[1]), found.angles])
    return Plan(schedules, found.generators[::-1], angles[places[1:], ::-1])


def _in_general_basis(problem: Problem, times: np.ndarray, goal: Goal) -> Plan:
    assert isinstance(problem.hamiltonian, MatrixHamiltonian)
    planner = GeneralPlanner(problem.hamiltonian, problem.basis, goal.tolerance)
    if problem.jumps.operators:
        return Plan(planner.channels(problem.jumps, times, goal.settings.formula))
    if not len(problem.hamiltonian.matrices):
        return Plan([NOTHING] * len(times))
    if isinstance(goal.settings.formula, WeiNorman):
        return Plan(*planner.wei_norman(times))
    if goal.settings.formula is None:
        return Plan(planner.whole(times))
    return Plan(planner.stepped(times, goal))


def _on_qubits(problem: Problem, times: np.ndarray, goal: Goal) -> Plan:
    hamiltonian = _terms(problem, goal.settings.formula)
    system = OpenSystem.of(hamiltonian, problem.jumps)
    if system.jumps:
        # The slices of a few spins can be measured on the state itself, as the tolerance means.
        is_few = len(problem.basis.dims) <= _MEASURED_SPINS and len(system.parts()) == 1
        if goal.observed is None and is_few and problem.state is not None:
            goal = replace(goal, observed=Observed((), problem.state))
        return Plan(plan_open(system, times, goal))
    schedules = plan_closed(hamiltonian, times, goal)
    if not isinstance(goal.settings.formula, WeiNorman) or not hamiltonian.paulis:
        return Plan(schedules)
    rows = [in_one_stage(schedule.stages) for schedule in schedules]
    generators = PauliList([pauli.label(len(problem.basis.dims)) for pauli in rows[0].paulis])
    return Plan(schedules, generators, np.array([row.angles for row in rows]))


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


def plan_heisenberg(
    hamiltonian: Hamiltonian,
    operator: Mapping[PauliString, float],
    times: np.ndarray,
    settings: Settings,
) -> Iterator[Schedule]:
    """For each ascending time, a schedule that takes a to U†aU, within a relative tolerance."""
    tolerance = settings.tolerance
    felt = felt_terms(hamiltonian, operator, times, _CUT_SHARE * tolerance)
    reached = zip(times, felt, strict=True)
    for terms, group in groupby(reached, key=lambda pair: pair[1]):
        distinct, places = np.unique([time for time, _ in group], return_inverse=True)
        # An error in U appears twice in U†aU.
        goal = Goal(settings, (1 - _CUT_SHARE) * tolerance / 2)
        schedules = plan_closed(hamiltonian.select(terms), distinct, goal)
        yield from (_backwards(schedules[place], operator) for place in places)


def _backwards(schedule: Schedule, operator: Mapping[PauliString, float]) -> Schedule:
    """The schedule undone, without what commutes with all that a has become."""
    felt = map(Cones(operator).felt, reversed(schedule.stages))
    unitaries = (stage for stage in felt if isinstance(stage, Rotations | Block))
    return replace(schedule, stages=tuple(stage.inverse() for stage in unitaries), price=None)
