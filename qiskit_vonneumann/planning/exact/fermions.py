"""Free fermions: the propagator as a rotation of Majorana modes, in Givens rotations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import rustworkx as rx
from scipy import sparse

from ... import limits
from ...algebra.closure import components
from ...algebra.majorana import (
    Givens,
    Planes,
    chain_planes,
    matchgate_turns,
    neighbour_turns,
    wigner_planes,
)
from ...algebra.pauli import joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.flow import Flow, exact_accuracy, within
from ...schedule.goal import Goal, Route
from ...schedule.stages import Rotations, Schedule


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


Elimination = Callable[[np.ndarray], list[Givens]]


class Modes:
    """The ``size`` Majorana modes of a Hamiltonian whose terms all have planes."""

    def __init__(
        self, hamiltonian: Hamiltonian, planes: Planes, size: int, accuracy: float
    ) -> None:
        a, b, signs = map(np.array, zip(*(planes[p] for p in hamiltonian.paulis), strict=True))
        terms = np.tile(range(len(a)), 2)
        places = np.append(b * size + a, a * size + b)
        rates = np.append(2 * signs, -2 * signs)
        generators = sparse.csr_array((rates, (terms, places)), shape=(len(a), size**2))
        # An error in the modes' rotation grows by at most the root of their number on the spins.
        self.growth = math.sqrt(size)
        self.flow = Flow(generators, hamiltonian.drive, accuracy / self.growth)
        self._strings = {(a, b): (pauli, sign) for pauli, (a, b, sign) in planes.items()}

    def factored(self, rotation: np.ndarray, eliminate: Elimination) -> tuple[Rotations, float]:
        """The Pauli rotations that turn the modes in this way, and their error on the spins.

        Entries outside the light cone are far below the rounding of the others, yet their ratios
        set the angles of gates. So the rotation must come as it was integrated. With noise there,
        as from making it orthogonal, those gates are random, and the state is entangled midway.
        """
        rest = rotation.copy()
        # Eliminating turns the rotation into the identity, so the factors are those undone.
        factors = eliminate(rest)[::-1]
        paulis = tuple(self._strings[a, b][0] for a, b, _ in factors)
        angles = np.array([-angle * self._strings[a, b][1] / 2 for a, b, angle in factors])
        left_over = float(np.linalg.norm(rest - np.eye(len(rest))))
        return Rotations(paulis, angles), self.growth * left_over
