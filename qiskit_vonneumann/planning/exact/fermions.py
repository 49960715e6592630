"""Free fermions: the propagator as a rotation of Majorana modes, in Givens rotations."""

from __future__ import annotations

from functools import partial

import numpy as np
import rustworkx as rx

from ... import limits
from ...algebra.closure import components
from ...algebra.majorana import (
    Planes,
    chain_planes,
    matchgate_turns,
    neighbour_turns,
    wigner_planes,
)
from ...algebra.pauli import joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.flow import exact_accuracy, within
from ...schedule.goal import Goal, Route
from ...schedule.modes import Elimination, Modes
from ...schedule.stages import Schedule


def chain_route(hamiltonian: Hamiltonian, _goal: Goal | None = None) -> Route | None:
    """N(N − 1)/2 two-CX blocks on neighbours, if the Hamiltonian is one of free fermions."""
    sites = len(joint_support(hamiltonian.paulis))
    if sites > limits.FERMION_SITES:
        return None
    planes = chain_planes(hamiltonian.paulis) or wigner_planes(hamiltonian.paulis)
    if planes is None:
        return None
    solve = partial(_solve, hamiltonian, planes, 2 * sites, matchgate_turns, "free fermions")
    return Route(sites * (sites - 1), solve)


def dense_chain_route(hamiltonian: Hamiltonian) -> Route | None:
    """The chain's route, if the Lie closure holds all but a few of its rotations."""
    planes = chain_planes(hamiltonian.paulis)
    if planes is None:
        return None
    graph: rx.PyGraph = rx.PyGraph()
    graph.extend_from_edge_list([planes[pauli][:2] for pauli in hamiltonian.paulis])
    modes = 2 * len(joint_support(hamiltonian.paulis))
    mixes_nearly_all = max(map(len, components(graph))) >= max(modes - 1, 4)
    return chain_route(hamiltonian) if mixes_nearly_all else None


def path_route(hamiltonian: Hamiltonian) -> Route:
    """One rotation for each element of the closure, where only neighbours anticommute."""
    paulis = hamiltonian.paulis
    limits.require(
        (len(paulis) + 2) // 2,
        limits.FERMION_SITES,
        "This free-fermion chain has {} sites",
        "Leave product_formula=None, which steps to the tolerance instead.",
    )
    planes = {pauli: (k, k + 1, 1.0) for k, pauli in enumerate(paulis)}
    cost = sum((k + 1) * 2 * (len(pauli.qubits) - 1) for k, pauli in enumerate(paulis))
    return Route(
        cost, partial(_solve, hamiltonian, planes, len(paulis) + 1, neighbour_turns, "path")
    )


def _solve(
    hamiltonian: Hamiltonian,
    planes: Planes,
    size: int,
    eliminate: Elimination,
    method: str,
    times: np.ndarray,
    tolerance: float,
    _ceilings: np.ndarray,
) -> list[Schedule]:
    modes = Modes(hamiltonian, planes, size, exact_accuracy(tolerance))
    floor = modes.growth * modes.flow.error(times[-1])
    factored = (modes.factored(rotation, eliminate) for rotation in modes.flow.at(times))
    return [Schedule((stage,), method, 1, within(floor + e, tolerance)) for stage, e in factored]
