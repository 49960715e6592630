"""Exact angles on the Lie closure of a Hamiltonian's terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..algebra.closure import (
    anticommutation,
    components,
    compressed,
    graph_of,
    lie_closure,
    path_order,
)
from ..algebra.matrices import nearest_unitary
from ..algebra.pauli import PauliString
from ..problem.hamiltonian import Hamiltonian
from .factor import factor_path
from .fermions import chain_route, path_route
from .flow import Flow, exact_accuracy, within
from .schedule import Route, Schedule, cx_count, exact_schedules, joined

_METHOD = "Wei-Norman"


def commuting_route(hamiltonian: Hamiltonian) -> Route:
    """For terms that all commute, each angle is its coefficient's integral."""

    def solve(times: np.ndarray, _tolerance: float, _ceilings: np.ndarray) -> list[Schedule]:
        angles = hamiltonian.drive.integrals(np.zeros(len(times)), times)
        return exact_schedules(hamiltonian.paulis, angles, "commuting", [0.0] * len(times))

    return Route(cx_count(hamiltonian.paulis), solve)


def wei_norman_route(hamiltonian: Hamiltonian) -> Route:
    """The same rotations at every time. Raises ``LimitError`` if the closure is too large."""
    if (chain := chain_route(hamiltonian, dense_only=True)) is not None:
        return Route(chain.cost, partial(_solve_all, [chain]))
    adjacency = anticommutation(hamiltonian.paulis)
    degrees = np.diff(adjacency.indptr)
    # One term with so many partners is past the limit, and the graph would be slow to build.
    lie_closure(hamiltonian.paulis[: degrees.max()] if degrees.max() > limits.CLOSURE_SIZE else ())
    graph = graph_of(adjacency)
    routes = []
    if not degrees.all():
        routes.append(commuting_route(hamiltonian.select(np.flatnonzero(degrees == 0))))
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
