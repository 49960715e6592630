"""The way in to planning: from a checked problem to a schedule for each output time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList
from qiskit.synthesis import ProductFormula

from ..problem.checked import Problem
from ..problem.hamiltonian import Hamiltonian
from .channels import OpenSystem
from .closed import plan_closed
from .dissipation import plan_open
from .formulas import Formula, WeiNorman
from .general import GeneralPlanner
from .schedule import NOTHING, Rotations, Schedule
from .sequences import in_formulas_order, is_sweeping
from .slices import Room


@dataclass(frozen=True, eq=False)
class Plan:
    """The schedules and, for exact angles, U(t) = Π_k exp(−i·angles[t, k]·generators[k])."""

    schedules: list[Schedule]
    generators: Any = None
    angles: np.ndarray | None = None


def plan(
    problem: Problem,
    fractions: np.ndarray,
    tolerance: float,
    formula: Formula,
    num_timesteps: int,
    merge: bool,
    room: Room,
) -> Plan:
    """Plan the evolution to each fraction of the problem's span. Zero and repeats cost nothing."""
    times, places = np.unique(np.append(0.0, fractions), return_inverse=True)
    found = _distinct(problem, times[1:], tolerance, formula, num_timesteps, merge, room)
    schedules = [[NOTHING, *found.schedules][place] for place in places[1:]]
    if not isinstance(formula, WeiNorman):
        return Plan(schedules)
    if found.angles is None:
        return Plan(schedules, [], np.zeros((len(fractions), 0)))
    angles = np.vstack([np.zeros(found.angles.shape[1]), found.angles])
    return Plan(schedules, found.generators[::-1], angles[places[1:], ::-1])


def _distinct(
    problem: Problem,
    times: np.ndarray,
    tolerance: float,
    formula: Formula,
    num_timesteps: int,
    merge: bool,
    room: Room,
) -> Plan:
    """The plan for positive, ascending times, with its generators in the order applied."""
    if not len(times):
        return Plan([])
    if not isinstance(problem.hamiltonian, Hamiltonian):
        planner = GeneralPlanner(problem.hamiltonian, problem.basis, tolerance)
        if problem.jumps.operators:
            return Plan(planner.channels(problem.jumps, times, formula))
        if not len(problem.hamiltonian.matrices):
            return Plan([NOTHING] * len(times))
        if isinstance(formula, WeiNorman):
            return Plan(*planner.wei_norman(times))
        if formula is None:
            return Plan(planner.whole(times))
        return Plan(planner.stepped(times, formula, num_timesteps))

    hamiltonian = problem.hamiltonian.traceless()
    if isinstance(formula, ProductFormula) and hamiltonian.paulis:
        hamiltonian = problem.written or problem.hamiltonian
        if is_sweeping(formula):
            hamiltonian = in_formulas_order(hamiltonian, formula).traceless()
    system = OpenSystem.of(hamiltonian, problem.jumps)
    if system.jumps:
        return Plan(plan_open(system, times, tolerance, formula, num_timesteps, room))
    schedules = plan_closed(hamiltonian, times, tolerance, formula, num_timesteps, merge)
    if not isinstance(formula, WeiNorman) or not hamiltonian.paulis:
        return Plan(schedules)
    stages = [[s for s in schedule.stages if isinstance(s, Rotations)] for schedule in schedules]
    width = len(problem.basis.dims)
    generators = PauliList([pauli.label(width) for stage in stages[0] for pauli in stage.paulis])
    return Plan(
        schedules, generators, np.array([np.hstack([s.angles for s in row]) for row in stages])
    )
