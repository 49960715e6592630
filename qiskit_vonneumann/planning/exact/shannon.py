"""The whole propagator of five to eight qubits as one dense gate, at any time."""

from __future__ import annotations

import numpy as np

from ...algebra.matrices import EPSILON, nearest_unitary
from ...algebra.pauli import joint_support, localized
from ...problem.hamiltonian import Hamiltonian
from ...schedule.flow import Flow, exact_accuracy, within
from ...schedule.goal import Goal, Route
from ...schedule.stages import Block, Schedule

# What Qiskit's Shannon decomposition takes for each width.
SHANNON_CX = {5: 423, 6: 1783, 7: 7319, 8: 29655}


def shannon_route(hamiltonian: Hamiltonian, goal: Goal) -> Route | None:
    """One block, if the circuits may hold more than rotations."""
    qubits = joint_support(hamiltonian.paulis)
    if len(qubits) not in SHANNON_CX or goal.only_rotations:
        return None
    price = SHANNON_CX[len(qubits)]

    def solve(times: np.ndarray, tolerance: float, _ceilings: np.ndarray) -> list[Schedule]:
        small = localized(hamiltonian.paulis, qubits), 1, len(qubits)
        flow = Flow.of_paulis(small, hamiltonian.drive, exact_accuracy(tolerance))
        error = within(flow.error(times[-1]) + EPSILON * price, tolerance)
        blocks = (Block(nearest_unitary(matrix), qubits) for matrix in flow.at(times))
        return [Schedule((block,), "Shannon", 1, error, price) for block in blocks]

    return Route(price, solve)
