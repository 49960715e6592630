"""Free fermions: the propagator as a rotation of Majorana modes, in Givens rotations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import rustworkx as rx
from scipy import sparse

from .. import limits
from ..algebra.closure import components
from ..algebra.majorana import Givens, Planes, chain_planes, matchgate_turns, neighbour_turns
from ..algebra.matrices import nearest_unitary
from ..algebra.pauli import joint_support
from ..problem.hamiltonian import Hamiltonian
from ..problem.settings import Settings
from ..schedule.flow import Flow, exact_accuracy, within
from ..schedule.route import Route
from ..schedule.stages import Schedule, exact_schedules


def chain_route(hamiltonian: Hamiltonian, _settings: Settings | None = None) -> Route | None:
    """N(N − 1)/2 two-CX blocks on neighbours, if the Hamiltonian is a free-fermion chain."""
    planes = chain_planes(hamiltonian.paulis)
    sites = len(joint_support(hamiltonian.paulis))
    if planes is None or sites > limits.FERMION_SITES:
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
    eliminate: Callable[[np.ndarray], list[Givens]],
    method: str,
    times: np.ndarray,
    tolerance: float,
    _ceilings: np.ndarray,
) -> list[Schedule]:
    a, b, signs = map(np.array, zip(*(planes[p] for p in hamiltonian.paulis), strict=True))
    entries = (
        np.append(2 * signs, -2 * signs),
        (np.tile(range(len(a)), 2), np.append(b * size + a, a * size + b)),
    )
    # An error in the modes' rotation grows by at most the root of their number on the spins.
    growth = np.sqrt(size)
    generators = sparse.csr_array(entries, shape=(len(a), size**2))
    flow = Flow(generators, hamiltonian.drive, exact_accuracy(tolerance) / growth)
    strings = {(a, b): (pauli, sign) for pauli, (a, b, sign) in planes.items()}
    angles, errors = [], []
    for rotation in nearest_unitary(flow.at(times)):
        # Eliminating turns the rotation into the identity, so the factors are those undone.
        factors = eliminate(rotation)[::-1]
        angles.append([-angle * strings[a, b][1] / 2 for a, b, angle in factors])
        left_over = np.linalg.norm(rotation - np.eye(size))
        errors.append(within(growth * (flow.error(times[-1]) + left_over), tolerance))
    return exact_schedules(
        [strings[a, b][0] for a, b, _ in factors], np.array(angles), method, errors
    )
