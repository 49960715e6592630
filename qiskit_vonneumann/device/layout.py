"""Layout and routing as passes, which count native gates after each swap merges with its block."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator, Sequence

from qiskit.circuit import CircuitInstruction, QuantumCircuit, QuantumRegister, Qubit
from qiskit.circuit.library import CXGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import ConditionalController
from qiskit.transpiler import Layout, PassManager, Target, TransformationPass

from .consolidation import SWAP, Gate, fused
from .hardware import Device, couplers, entangler_of
from .lowering import BlockWriter, append_turn, gates_of, lowered
from .moves import SWAP_MOVE, Link, Move, followed
from .placement import best_qubits
from .routing import best_routing, links_of


class RouteBlocks(TransformationPass):
    """Lay a circuit out and route it, and write each two-qubit block in the fewest native gates.

    Where it cannot, it raises ``ValueError`` or, unless it is ``required``, changes nothing.
    """

    def __init__(self, target: Target, required: bool) -> None:
        super().__init__()
        self._target, self._required = target, required

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit on all of the target's qubits."""
        try:
            device = Device.of(self._target, dag.num_qubits())
            source = lowered(dag_to_circuit(dag, copy_operations=False))
        except ValueError:
            if self._required:
                raise
            return dag
        gates, wires = gates_of(source)
        gates = fused(gates)
        links = links_of(gates, device)
        routing = best_routing(links, source.num_qubits, device)
        steps = followed(links, list(routing.start), routing.moves)
        uses = Counter(where for k, where in steps if k == SWAP_MOVE or links[k].plain)
        qubits = best_qubits(self._target, device, uses, routing.end)

        result = QuantumCircuit(self._target.num_qubits or source.num_qubits, name=dag.name)
        result.add_bits(source.clbits)
        for register in source.cregs:
            result.add_register(register)
        result.global_phase, result.metadata = source.global_phase, source.metadata
        # The idle qubits are followed too, since swaps may move them.
        start = list(
            dict.fromkeys([*(qubits[p] for p in routing.start), *range(result.num_qubits)])
        )
        moves = [(index, qubits[a], qubits[b]) for index, a, b in routing.moves]
        places = list(start)
        self._write(result, fused(_placed(gates, links, moves, places, result.qubits)))
        places[: len(wires)] = [places[wire] for wire in wires]
        self._record_layouts(dag, result.qubits, start, places)
        return circuit_to_dag(result, copy_operations=False)

    def _write(self, circuit: QuantumCircuit, gates: Sequence[Gate]) -> None:
        writer = BlockWriter([gate for gate in gates if gate.is_block])
        names = {e: frozenset(n) for e, n in couplers(self._target, circuit.num_qubits).items()}
        entanglers = {
            kind: entangler_of(self._target, kind) for kind in {frozenset(), *names.values()}
        }
        for gate in gates:
            if gate.is_block:
                a, b = sorted(gate.qubits)
                writer.append(circuit, gate, entanglers[names.get((a, b), frozenset())])
            elif gate.matrix is not None:
                append_turn(circuit, gate.matrix, gate.qubits[0])
            else:
                circuit.append(gate.parts[0], copy=False)

    def _record_layouts(
        self, dag: DAGCircuit, physical: Sequence[Qubit], start: Sequence[int], end: Sequence[int]
    ) -> None:
        """Set the properties that Qiskit's own layout and routing passes set."""
        spare = QuantumRegister(len(physical) - dag.num_qubits(), _free_name(dag))
        virtual = [*dag.qubits, *spare]
        layout = Layout(dict(zip(virtual, start, strict=True)))
        for register in [*dag.qregs.values(), spare][: len(dag.qregs) + bool(spare.size)]:
            layout.add_register(register)
        self.property_set["layout"] = layout
        self.property_set["original_qubit_indices"] = {q: k for k, q in enumerate(virtual)}
        self.property_set["final_layout"] = Layout(
            {physical[first]: last for first, last in zip(start, end, strict=True)}
        )


def _free_name(dag: DAGCircuit) -> str:
    name = "ancilla"
    while name in dag.qregs:
        name += "_"
    return name


def _placed(
    gates: Sequence[Gate],
    links: Sequence[Link],
    moves: Sequence[Move],
    places: list[int],
    physical: Sequence[Qubit],
) -> Iterator[Gate]:
    """The gates and swaps on the physical qubits. ``places`` is kept up to date.

    One-qubit operations wait until they are needed, which keeps measurements last.
    """
    several = [gate for gate in gates if len(gate.qubits) > 1]
    waiting: dict[int, deque[Gate]] = {}
    for gate in gates:
        for qubit in gate.qubits:
            waiting.setdefault(qubit, deque()).append(gate)
    virtual = {bit: gate.qubits[k] for gate in gates for k, bit in enumerate(gate.parts[0].qubits)}

    def moved(gate: Gate) -> Gate:
        parts = [
            p.replace(qubits=[physical[places[virtual[q]]] for q in p.qubits]) for p in gate.parts
        ]
        return Gate(tuple(places[qubit] for qubit in gate.qubits), gate.matrix, parts)

    def caught_up(qubit: int) -> Iterator[Gate]:
        while waiting[qubit] and len((gate := waiting[qubit].popleft()).qubits) == 1:
            yield moved(gate)

    for index, where in followed(links, places, moves):
        if index == SWAP_MOVE:
            a, b = (physical[place] for place in where)
            parts = [CircuitInstruction(CXGate(), pair) for pair in [(a, b), (b, a), (a, b)]]
            yield Gate(where, SWAP, parts)
        else:
            for qubit in several[index].qubits:
                yield from caught_up(qubit)
            yield moved(several[index])
    for qubit in waiting:
        yield from caught_up(qubit)


def layout_stage(stock: PassManager, target: Target) -> PassManager:
    """Our routing, and the ``stock`` stage for a circuit that it cannot read."""
    fallback = ConditionalController(
        [stock.to_flow_controller()], condition=lambda properties: properties["layout"] is None
    )
    return PassManager([RouteBlocks(target, required=False), fallback])
