"""Steps that sweep through layers of commuting terms, with one rotation for each term."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import rustworkx as rx
from scipy import sparse

from ...algebra.closure import anticommutation, graph_of
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import blocks_of
from ...schedule.gate_count import cx_count
from .candidates import Candidate, StepOptions
from .rules import in_order

# Colouring by saturation finds two colours if they exist, but takes seconds past this size.
_SATURATION_BLOCKS = 3000


def layered_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Every formula, for any Hamiltonian."""
    order = layered(hamiltonian).paulis
    for sweeps in options.formulas:
        maker = in_order(order, sweeps)
        yield Candidate("", sweeps, maker, partial(maker, hamiltonian))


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
    ends. So the most expensive layer goes last, the next first, and the fields between them.
    """
    paulis = hamiltonian.paulis
    blocks = blocks_of(paulis)
    coupling = [block for block in blocks if len(paulis[block[0]].qubits) > 1]
    coupling.sort(key=len, reverse=True)  # The largest are coloured first, and so fill the ends.
    fields = [k for k, pauli in enumerate(paulis) if len(pauli.qubits) == 1]
    layers: dict[int, list[int]] = {}
    if coupling:
        graph = graph_of(conflicts(anticommutation(paulis), coupling))
        small = len(coupling) <= _SATURATION_BLOCKS
        strategy = rx.ColoringStrategy.Saturation if small else rx.ColoringStrategy.Degree
        for node, colour in sorted(rx.graph_greedy_color(graph, strategy=strategy).items()):
            layers.setdefault(colour, []).extend(coupling[node])
    by_cost = sorted(layers.values(), key=lambda layer: cx_count(paulis[k] for k in layer))
    fields.sort(key=lambda k: paulis[k].letters)
    order = [*by_cost[-2:-1], *by_cost[:-2], fields, *by_cost[-1:]]
    return hamiltonian.select([k for layer in order for k in layer])
