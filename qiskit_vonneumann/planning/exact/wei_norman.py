"""Exact angles on the Lie closure of a Hamiltonian's terms.

Nested commutators of the terms span a Lie algebra with elements P_k. After Wei and Norman,

    U(t) = Π_k exp(−i·α_k(t)·P_k),

at any time. We integrate U(t) in the algebra's smallest matrices, and solve for the angles α_k.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ... import limits
from ...algebra.closure import (
    anticommutation,
    components,
    compressed,
    graph_of,
    lie_closure,
    path_order,
    require_closure,
)
from ...algebra.matrices import nearest_unitary
from ...algebra.pauli import PauliString, commuting_prefix, joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.flow import Flow, exact_accuracy, within
from ...schedule.gate_count import cx_count
from ...schedule.goal import Goal, Route
from ...schedule.stages import Schedule, exact_schedules, joined
from .commuting import integrals_route
from .factor import factor_path
from .fermions import dense_chain_route, path_route

_METHOD = "Wei-Norman"


def wei_norman_route(hamiltonian: Hamiltonian, _goal: Goal) -> Route | None:
    """Exact angles, where neither commuting terms nor one block already do as well."""
    commutes = commuting_prefix(hamiltonian.paulis) == len(hamiltonian.paulis)
    if commutes or len(joint_support(hamiltonian.paulis)) <= 2:
        return None
    return angles_route(hamiltonian)


def angles_route(hamiltonian: Hamiltonian) -> Route:
    """The same rotations at every time. Raises ``LimitError`` if the closure is too large."""
    if (chain := dense_chain_route(hamiltonian)) is not None:
        return Route(chain.cost, partial(_solve_all, [chain]))
    adjacency = anticommutation(hamiltonian.paulis)
    degrees = np.diff(adjacency.indptr)
    # Each partner of a term adds an element. Refusing here saves building a large graph.
    require_closure(degrees.max())
    graph = graph_of(adjacency)
    routes = []
    if not degrees.all():
        routes.append(integrals_route(hamiltonian.select(np.flatnonzero(degrees == 0))))
    for terms in (terms for terms in components(graph) if len(terms) > 1):
        # Givens rotations repeat terms. A small closure gets the paper's product over its elements.
        path = path_order(graph.subgraph(terms)) if len(terms) > 2 else None
        part = hamiltonian.select(path or terms)
        routes.append(path_route(part) if path else _closure_route(part))
    return Route(sum(route.cost for route in routes), partial(_solve_all, routes))


def _solve_all(
    routes: Sequence[Route], times: np.ndarray, tolerance: float, ceilings: np.ndarray
) -> list[Schedule]:
    solved = [route.solve(times, tolerance / len(routes), ceilings) for route in routes]
    return [
        replace(joined([part for part in parts if part]), method=_METHOD)
        for parts in zip(*solved, strict=True)
    ]


def _closure_route(hamiltonian: Hamiltonian) -> Route:
    closure = _ordered(lie_closure(hamiltonian.paulis))
    images, signs, width = compressed(closure)
    # The adjoint matrices would be smaller, but they cannot tell U from U times a central element.
    limits.require(
        width,
        limits.CLOSURE_QUBITS,
        f"The Lie closure has {len(closure)} elements, whose matrices need {{}} qubits",
        "Leave product_formula=None, which steps to the tolerance instead.",
    )
    terms = [closure.index(pauli) for pauli in hamiltonian.paulis]

    def solve(times: np.ndarray, tolerance: float, _ceilings: np.ndarray) -> list[Schedule]:
        accuracy = exact_accuracy(tolerance)
        small = [images[k] for k in terms], signs[terms], width
        flow = Flow.of_paulis(small, hamiltonian.drive, accuracy)
        drifts = np.zeros((len(times), len(closure)))
        drifts[:, terms] = hamiltonian.drive.integrals(np.append(0, times[:-1]), times)
        # Over a long interval the first-order drift is no guide, and only costs digits.
        drifts[np.abs(drifts).max(axis=1) > np.pi] %= np.pi
        generators = np.array([image.matrix(width) for image in images]) * signs[:, None, None]
        angles, errors = factor_path(generators, nearest_unitary(flow.at(times)), drifts, accuracy)
        totals = [within(flow.error(times[-1]) + error, tolerance) for error in errors]
        return exact_schedules((closure * 2)[: angles.shape[1]], angles, _METHOD, totals)

    return Route(cx_count(closure), solve)


def _ordered(closure: list[PauliString]) -> list[PauliString]:
    """The closure as one set of mutually anticommuting strings after another.

    For a rotation group these are the planes through one axis, then those through the next, so
    the product reaches every element. Strings that commute with all the same others stay together.
    """
    twins: dict[bytes, list[int]] = {}
    adjacency = anticommutation(closure).toarray().astype(bool)
    for index, row in enumerate(adjacency):
        twins.setdefault(row.tobytes(), []).append(index)
    left = np.zeros(len(closure), dtype=bool)
    left[[group[0] for group in twins.values()]] = True
    order: list[int] = []
    while left.any():
        clique, candidates = [], left.copy()
        while candidates.any():
            options = np.flatnonzero(candidates)
            clique.append(options[adjacency[options][:, options].sum(axis=1).argmax()])
            candidates &= adjacency[clique[-1]]
        left[clique] = False
        order += [index for first in clique for index in twins[adjacency[first].tobytes()]]
    return [closure[index] for index in reversed(order)]
