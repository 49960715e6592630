"""Ordering a Hamiltonian's terms into commuting layers, and splitting it into parts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import rustworkx as rx
from scipy import sparse

from ..algebra.closure import anticommutation, components, graph_of
from ..algebra.pauli import PauliString
from ..problem.hamiltonian import Hamiltonian
from .schedule import cx_count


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


def conflicts(adjacency: sparse.csr_array, blocks: Sequence[Sequence[int]]) -> sparse.csr_array:
    """Which blocks hold terms that anticommute."""
    starts = np.append(0, np.cumsum([len(block) for block in blocks]))
    members = sparse.csr_array(
        (np.ones(starts[-1]), np.concatenate(blocks), starts), (len(blocks), adjacency.shape[0])
    )
    return members @ adjacency @ members.T


def layered(hamiltonian: Hamiltonian) -> Hamiltonian:
    """The same terms, in the order that makes symmetric steps cheapest.

    A sweep's last layer merges with the next sweep's, and so does its first except at the very
    ends. So the dearest layer goes last, the next first, and single-qubit terms between them.
    """
    paulis = hamiltonian.paulis
    blocks = blocks_of(paulis)
    coupling = [block for block in blocks if len(paulis[block[0]].qubits) > 1]
    fields = [k for k, pauli in enumerate(paulis) if len(pauli.qubits) == 1]
    layers: dict[int, list[int]] = {}
    if coupling:
        graph = graph_of(conflicts(anticommutation(paulis), coupling))
        small = len(coupling) <= 3000  # Saturation finds two colours if they exist, but is slow.
        strategy = rx.ColoringStrategy.Saturation if small else rx.ColoringStrategy.Degree
        for node, colour in sorted(rx.graph_greedy_color(graph, strategy=strategy).items()):
            layers.setdefault(colour, []).extend(coupling[node])
    by_cost = sorted(layers.values(), key=lambda layer: cx_count(paulis[k] for k in layer))
    fields.sort(key=lambda k: paulis[k].letters)
    order = [*by_cost[-2:-1], *by_cost[:-2], fields, *by_cost[-1:]]
    return hamiltonian.select([k for layer in order for k in layer])
