"""Grouping terms by the qubits that they act on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import rustworkx as rx

from ..algebra.closure import components
from ..algebra.pauli import PauliString


def disjoint_parts(supports: Sequence[Sequence[int]]) -> list[list[int]]:
    """The indices of the supports, grouped so that no two groups share a qubit."""
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(len(supports)))
    first: dict[int, int] = {}
    for index, qubits in enumerate(supports):
        graph.add_edges_from_no_data([(first.setdefault(q, index), index) for q in qubits])
    return components(graph)


def blocks_of(paulis: Iterable[PauliString]) -> list[list[int]]:
    """The terms that synthesise together: those on one qubit, or on one pair."""
    blocks: dict[int | PauliString, list[int]] = {}
    for index, pauli in enumerate(paulis):
        blocks.setdefault(pauli.support if len(pauli.qubits) <= 2 else pauli, []).append(index)
    return list(blocks.values())
