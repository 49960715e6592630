"""Lie closures, and the commutation graph that they split along."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import rustworkx as rx
from scipy import sparse

from .. import limits
from .matrices import commutator, orthogonal_part
from .pauli import IDENTITY, PauliString, set_bits

# A commutator of unit matrices that leaves their span by less than this has only been rounded.
_ROUNDING = 1e-11


def anticommutation(paulis: Sequence[PauliString]) -> sparse.csr_array:
    """The sparse matrix with a 1 for each pair of strings that anticommute."""
    width = max(pauli.support.bit_length() for pauli in paulis)

    def incidence(masks: Iterable[int]) -> sparse.csr_array:
        places = [(row, bit) for row, mask in enumerate(masks) for bit in set_bits(mask)]
        rows, bits = np.array(places, dtype=int).reshape(-1, 2).T
        return sparse.csr_array((np.ones(len(rows), int), (rows, bits)), (len(paulis), width))

    x, z = incidence(p.x for p in paulis), incidence(p.z for p in paulis)
    limits.require(
        2 * x.sum(axis=0) @ z.sum(axis=0),
        limits.TERM_PAIRS,
        "The Hamiltonian's terms meet on their qubits in {} pairs",
        "Pass LieTrotter or SuzukiTrotter as product_formula, which compares no terms.",
    )
    overlaps = x @ z.T
    overlaps = sparse.csr_array(overlaps + overlaps.T)
    overlaps.data %= 2
    overlaps.eliminate_zeros()
    return overlaps


def graph_of(adjacency: sparse.sparray) -> rx.PyGraph:
    """The undirected graph of a symmetric sparse matrix."""
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(adjacency.shape[0]))
    rows, columns = sparse.triu(adjacency, 1).nonzero()
    graph.add_edges_from_no_data(list(zip(rows.tolist(), columns.tolist(), strict=True)))
    return graph


def components(graph: rx.PyGraph) -> list[list[int]]:
    """The connected components, in a fixed order."""
    return sorted(sorted(component) for component in rx.connected_components(graph))


def path_order(graph: rx.PyGraph) -> list[int] | None:
    """The nodes from one end to the other, if a connected graph is a path."""
    nodes = graph.node_indices()
    if graph.num_edges() != len(nodes) - 1 or any(graph.degree(node) > 2 for node in nodes):
        return None
    start = min(nodes, key=graph.degree)
    return [graph[start]] + [graph[node] for _, node in rx.dfs_edges(graph, start)]


def require_closure(size: int) -> None:
    """Refuse a Lie closure that has grown past the limit."""
    limits.require(
        size,
        limits.CLOSURE_SIZE,
        "The Lie closure of the Hamiltonian's terms reached {} elements",
        "Leave product_formula=None, which steps to the tolerance instead.",
    )


def lie_closure(paulis: Sequence[PauliString]) -> list[PauliString]:
    """All strings that nested commutators of these reach, up to the limit."""
    closure, seen = list(paulis), set(paulis)
    for element in closure:
        require_closure(len(closure))
        for pauli in paulis:
            product = _xor(element, pauli)
            if product not in seen and element.anticommutes(pauli):
                seen.add(product)
                closure.append(product)
    return closure


def matrix_lie_closure(generators: np.ndarray) -> np.ndarray:
    """An orthonormal, Hermitian basis of the Lie algebra that Hermitian matrices generate."""
    shape = generators.shape[1:]
    units = generators / np.linalg.norm(generators, axis=(1, 2), keepdims=True)
    rows = np.zeros((0, units[0].size), dtype=complex)
    batches = [units]
    for batch in batches:
        vectors = batch.reshape(len(batch), -1)
        fresh = np.linalg.norm(vectors - vectors @ rows.conj().T @ rows, axis=1) > _ROUNDING
        for vector in vectors[fresh]:
            rest = orthogonal_part(vector, rows)
            if (norm := np.linalg.norm(rest)) > _ROUNDING:
                rows = np.vstack([rows, rest / norm])
                require_closure(len(rows))
                batches.append(-1j * commutator(units, rows[-1].reshape(shape)))
    return rows.reshape(-1, *shape)


def _xor(left: PauliString, right: PauliString) -> PauliString:
    return PauliString(left.x ^ right.x, left.z ^ right.z)


def independent(paulis: Iterable[PauliString], most: int) -> list[PauliString]:
    """Strings in echelon form that generate these by products. Stops once past ``most``."""
    basis: list[PauliString] = []
    for pauli in paulis:
        for element in basis:
            pauli = min(pauli, _xor(pauli, element))
        if pauli != IDENTITY:
            basis.append(pauli)
            if len(basis) > most:
                break
    return basis


def qubits_needed(paulis: Iterable[PauliString], most_qubits: int) -> int:
    """The width that :func:`compressed` gives, or some number above ``most_qubits``."""
    pairs, centre = conjugate_pairs(paulis, most_qubits)
    return len(pairs) + len(centre)


def conjugate_pairs(
    paulis: Iterable[PauliString], most_qubits: int
) -> tuple[list[tuple[PauliString, PauliString]], list[PauliString]]:
    """Generators of the strings: pairs that act as one qubit's X and Z, and commuting ones."""
    rest = independent(paulis, 2 * most_qubits)
    pairs, centre = [], []
    while rest:
        a = rest.pop()
        b = next((other for other in rest if a.anticommutes(other)), None)
        if b is None:
            centre.append(a)
            continue
        rest.remove(b)
        rest = [_xor(p, a) if p.anticommutes(b) else p for p in rest]
        rest = [_xor(p, b) if p.anticommutes(a) else p for p in rest]
        pairs.append((a, b))
    return pairs, independent(centre, len(centre))


def compressed(paulis: Sequence[PauliString]) -> tuple[list[PauliString], np.ndarray, int]:
    """Rewrite strings on the fewest qubits, by a Clifford change of frame.

    Returns the new strings, their signs and the number of qubits. Products, and so spectra and
    distances, are as they were. Appending products of the strings changes nothing for the others.
    """
    pairs, centre = conjugate_pairs(paulis, len(paulis))
    images, signs = [], []
    for pauli in paulis:
        # Multiply the string down to the identity, and its image up from it, in step.
        factors = []
        for qubit, (a, b) in enumerate(pairs):
            if pauli.anticommutes(b):
                factors.append((a, PauliString(1 << qubit, 0)))
            if pauli.anticommutes(a):
                factors.append((b, PauliString(0, 1 << qubit)))
        image, phase = IDENTITY, complex(1)
        for factor, small in factors:
            down, pauli = pauli.times(factor)
            up, image = small.times(image)
            phase *= down * up
        for qubit, factor in enumerate(centre, len(pairs)):
            if _xor(pauli, factor) < pauli:
                down, pauli = pauli.times(factor)
                image, phase = PauliString(image.x, image.z | 1 << qubit), phase * down
        images.append(image)
        signs.append(phase.real)
    return images, np.array(signs), len(pairs) + len(centre)
