"""Terms that commute, always or pulse by pulse: each angle is its coefficient's integral."""

from __future__ import annotations

import numpy as np

from ...algebra.pauli import commuting_prefix
from ...problem.drive import OFF_SHARE
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import blocks_of
from ...schedule.flow import within
from ...schedule.gate_count import cx_count
from ...schedule.goal import Goal, Route
from ...schedule.stages import Rotations, Schedule, exact_schedules, require_history

_MOST_PULSES = 10_000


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


def pulses_route(hamiltonian: Hamiltonian, _goal: Goal) -> Route | None:
    """One rotation for each term in each stretch between the drive's jumps."""
    if not 2 < len(hamiltonian.drive.nodes(1.0)) <= _MOST_PULSES:
        return None
    nodes, switches = hamiltonian.drive.pulses(1.0)
    order = np.array([k for block in blocks_of(hamiltonian.paulis) for k in block])
    pulses = []
    for is_on in switches:
        pulses.append(hamiltonian.select(order[is_on[order]]))
        if commuting_prefix(pulses[-1].paulis) < len(pulses[-1].paulis):
            return None
    prices = np.cumsum([cx_count(pulse.paulis) for pulse in pulses])
    error = float(OFF_SHARE * hamiltonian.drive.whole_angles.sum() * len(pulses))

    def stage(index: int, end: float) -> Rotations:
        pulse = pulses[index]
        return Rotations(pulse.paulis, pulse.drive.integrals(nodes[[index]], np.array([end]))[0])

    def solve(times: np.ndarray, tolerance: float, _ceilings: np.ndarray) -> list[Schedule]:
        whole = [stage(index, end) for index, end in enumerate(nodes[1:])]
        counts = (np.searchsorted(nodes, times) - 1).tolist()
        require_history(sum(counts), "pulses")
        within(error, tolerance)
        return [
            Schedule(
                (*whole[:count], stage(count, time)), "pulses", count + 1, error, prices[count]
            )
            for count, time in zip(counts, times, strict=True)
        ]

    return Route(prices[0], solve, prices[-1])
