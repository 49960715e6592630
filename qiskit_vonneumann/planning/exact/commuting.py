"""Terms that all commute: each angle is its coefficient's integral."""

from __future__ import annotations

import numpy as np

from ...algebra.pauli import commuting_prefix
from ...problem.hamiltonian import Hamiltonian
from ...schedule.gate_count import cx_count
from ...schedule.goal import Goal, Route
from ...schedule.grouping import blocks_of
from ...schedule.stages import Schedule, exact_schedules


def commuting_route(hamiltonian: Hamiltonian, _goal: Goal) -> Route | None:
    """One rotation for each term, if they all commute. Those on one pair stay together."""
    if commuting_prefix(hamiltonian.paulis) < len(hamiltonian.paulis):
        return None
    order = [k for block in blocks_of(hamiltonian.paulis) for k in block]
    return integrals_route(hamiltonian.select(order))


def integrals_route(hamiltonian: Hamiltonian) -> Route:
    """The route of terms that are known to commute, in the order given."""

    def solve(times: np.ndarray, _tolerance: float, _ceilings: np.ndarray) -> list[Schedule]:
        angles = hamiltonian.drive.integrals(np.zeros(len(times)), times)
        return exact_schedules(hamiltonian.paulis, angles, "commuting", [0.0] * len(times))

    return Route(cx_count(hamiltonian.paulis), solve)
