"""Layouts for a kickback circuit: two parallel chains, and an ancilla that meets each spin."""

from __future__ import annotations

from collections import deque
from itertools import combinations, islice

import rustworkx as rx
from qiskit.circuit import Qubit
from qiskit.circuit.library import SwapGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.passmanager import ConditionalController
from qiskit.transpiler import (
    AnalysisPass,
    CouplingMap,
    Layout,
    PassManager,
    Target,
    TransformationPass,
)
from qiskit.transpiler.passes import ApplyLayout, VF2PostLayout
from qiskit.transpiler.preset_passmanagers.common import generate_embed_passmanager

from .routes import Bond, cheapest_route

_SEARCH_QUBITS = 5
_SEARCH_BLOCKS = 60
# A device repeats its few shapes, so looking at this many patches finds them all.
_GROWN_PATCHES = 300
_COMPARED_PATCHES = 1000
_PLACEMENT_TRIALS = 100_000


def _blocks(dag: DAGCircuit) -> tuple[Bond, ...] | None:
    """The circuit's two-qubit blocks, if it is plain and small enough to search."""
    written = [bit for node in dag.op_nodes() for bit in node.cargs]
    if (
        not 2 < dag.num_qubits() <= _SEARCH_QUBITS
        or dag.num_vars
        or len(written) > len(set(written))
    ):
        return None
    blocks: list[Bond] = []
    latest: dict[int, int] = {}
    for node in dag.topological_op_nodes():
        qubits = [dag.find_bit(qubit).index for qubit in node.qargs]
        if len(qubits) not in (1, 2) or node.is_control_flow() or node.is_directive():
            return None
        if len(qubits) == 2:
            a, b = qubits
            price = 1 if node.name in ("cx", "cz", "ecr") else 3 if node.name == "unitary" else 2
            if a in latest and latest[a] == latest.get(b):
                blocks[latest[a]] = a, b, min(blocks[latest[a]][2] + price, 3)
            else:
                latest[a] = latest[b] = len(blocks)
                blocks.append((a, b, price))
    return tuple(blocks) if len(blocks) <= _SEARCH_BLOCKS else None


def _patches(graph: rx.PyGraph, size: int) -> list[tuple[list[int], tuple[tuple[int, int], ...]]]:
    """A connected patch of the device in each shape: its nodes, and the edges among them."""
    patches = {frozenset([node]) for node in graph.node_indices()}
    for _ in range(size - 1):
        some = islice(sorted(patches, key=sorted), _GROWN_PATCHES)
        patches = {p | {n} for p in some for node in p for n in graph.neighbors(node) if n not in p}
    shapes: dict[tuple[int, ...], tuple[list[int], tuple[tuple[int, int], ...]]] = {}
    for nodes in sorted(map(sorted, patches))[:_COMPARED_PATCHES]:
        edges = tuple(
            e for e in combinations(range(size), 2) if graph.has_edge(nodes[e[0]], nodes[e[1]])
        )
        degrees = tuple(sorted(sum(node in edge for edge in edges) for node in range(size)))
        shapes.setdefault(degrees, (nodes, edges))
    return [shapes[degrees] for degrees in sorted(shapes, key=sum)[-3:]]


class _SearchLayout(AnalysisPass):
    """For a small circuit, choose the layout and the swaps together."""

    def __init__(self, coupling_map: CouplingMap) -> None:
        super().__init__()
        self._graph = coupling_map.graph.to_undirected(multigraph=False)

    def run(self, dag: DAGCircuit) -> None:
        blocks, width = _blocks(dag), dag.num_qubits()
        patches = _patches(self._graph, width) if blocks else []
        routes = [(*cheapest_route(blocks, edges, width), nodes) for nodes, edges in patches]
        if routes:
            _, start, moves, nodes = min(routes)
            places = dict(zip(start, nodes, strict=True))
            layout = Layout({qubit: places[index] for index, qubit in enumerate(dag.qubits)})
            for register in dag.qregs.values():
                layout.add_register(register)
            self.property_set["layout"] = layout
            self.property_set["searched_moves"] = [
                (places[a], places[b], *rest) for a, b, *rest in moves
            ]


class _FollowRoute(TransformationPass):
    """Insert the searched swaps. Each qubit is named by the place where it starts."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        result, places = dag.copy_empty_like(), {qubit: qubit for qubit in dag.qubits}
        queues = {qubit: deque(dag.nodes_on_wire(qubit, only_ops=True)) for qubit in dag.qubits}

        def emit_next(qubit: Qubit) -> None:
            node = queues[qubit][0]
            result.apply_operation_back(node.op, [places[q] for q in node.qargs], node.cargs)
            for other in node.qargs:
                queues[other].popleft()

        for first, second, runs, swaps in self.property_set["searched_moves"]:
            pair = a, b = dag.qubits[first], dag.qubits[second]
            # Single-qubit operations wait until they are needed, which keeps measurements last.
            while runs and all(_next_pair(queues[qubit]) == set(pair) for qubit in pair):
                for qubit in pair:
                    while len(queues[qubit][0].qargs) == 1:
                        emit_next(qubit)
                emit_next(a)
            if swaps:
                result.apply_operation_back(SwapGate(), [places[a], places[b]])
                places[a], places[b] = places[b], places[a]
        for qubit, queue in queues.items():
            while queue:
                emit_next(qubit)
        ends = {qubit: dag.find_bit(place).index for qubit, place in places.items()}
        # Swaps of the circuit's own may have been elided into an earlier permutation.
        earlier, final = self.property_set["final_layout"], Layout(ends)
        self.property_set["final_layout"] = (
            final if earlier is None else earlier.compose(final, dag.qubits)
        )
        return result


def _next_pair(queue: deque[DAGOpNode]) -> set[Qubit] | None:
    return next((set(node.qargs) for node in queue if len(node.qargs) == 2), None)


def layout_stage(
    stock: PassManager, coupling_map: CouplingMap, target: Target | None
) -> PassManager:
    """The search for circuits of up to two spins, and the ``stock`` stage for the others."""
    searched = generate_embed_passmanager(coupling_map) + PassManager(_FollowRoute())
    if target is not None:  # Move the routed circuit to the best qubits of the same shape.
        searched.append(
            VF2PostLayout(target, seed=-1, call_limit=_PLACEMENT_TRIALS, strict_direction=False)
        )
        searched.append(
            ConditionalController([ApplyLayout()], condition=lambda p: p["post_layout"])
        )
    return PassManager(
        [
            _SearchLayout(coupling_map),
            ConditionalController(
                [searched.to_flow_controller()], condition=lambda p: p["searched_moves"]
            ),
            ConditionalController(
                [stock.to_flow_controller()], condition=lambda p: not p["searched_moves"]
            ),
        ]
    )
