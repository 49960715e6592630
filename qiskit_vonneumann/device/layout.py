"""The one way onto a target: layout, routing, and its own gates, with nothing rounded away."""

from __future__ import annotations

import warnings
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, QuantumCircuit, QuantumRegister, Qubit
from qiskit.circuit.library import CXGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import ConditionalController
from qiskit.transpiler import Layout, PassManager, Target, TransformationPass

from .. import limits
from .consolidation import SWAP, Gate, fused
from .hardware import READING, Hardware, Site
from .lowering import BlockWriter, append_turn, gates_of, in_native_gates, lowered
from .placement import best_qubits, grown_patch, way_to
from .routing import SWAP_MOVE, Link, Move, best_routing, followed, links_of, swap_price


def on_target(
    circuit: QuantumCircuit,
    target: Target,
    lenient: bool = False,
    within: Collection[int] | None = None,
) -> QuantumCircuit:
    """The circuit routed for the target and in its gates, with a ``layout``.

    The operator is kept to rounding, phase included, and equal inputs give equal circuits.
    Parameters, resets, barriers and measurements stay. Final measurements stay final.

    Args:
        circuit: If it measures nothing, all but its ancillas end where they can be measured.
        target: The device.
        lenient: Whether to warn and use broken qubits and couplers, where too few others work.
        within: The only qubits to use. Error rates then do not choose among them, so that a new
            calibration gives the same layout.

    Raises:
        ValueError: If the target is too small, or lacks an operation that the circuit needs.
    """
    source = lowered(circuit)
    hardware = _hardware_for(source, target, lenient, within)
    for name, count in _needs(source).items():
        if count > len(able := hardware.able_to(name)) + len(hardware.spare) * bool(able):
            raise ValueError(
                f"The circuit needs {name} on {count} of its qubits, but the target has it on "
                f"{len(able)} of those that work. Use another target."
            )
    if hardware.with_broken:
        warnings.warn(
            "The backend has too few working qubits and couplers for this circuit, so it runs on "
            f"broken ones too, and its results may be noise. {Hardware(target).advice}",
            stacklevel=2,
        )
    result = PassManager([_Route(hardware, native=True, chooses=within is None)]).run(source)
    result.metadata = dict(circuit.metadata)
    return result


def best_patch(circuit: QuantumCircuit, target: Target) -> list[int]:
    """Connected qubits for this circuit and smaller ones: as few as can be, and the best."""
    hardware = Hardware.holding(target, circuit.num_qubits, lenient=True)
    if circuit.num_qubits >= len(hardware.qubits):
        return hardware.qubits
    placed = on_target(circuit, target, lenient=True)
    uses = Counter(placed.find_bit(qubit).index for gate in placed.data for qubit in gate.qubits)
    return grown_patch(hardware, uses, {"": circuit.num_qubits, **_needs(circuit)})


def layout_stage(stock: PassManager, target: Target) -> PassManager:
    """Our routing, and the ``stock`` stage for a circuit or a target that it cannot take."""
    fallback = ConditionalController(
        [stock.to_flow_controller()], condition=lambda properties: properties["layout"] is None
    )
    return PassManager([_TryRouting(target), fallback])


def _needs(circuit: QuantumCircuit) -> dict[str, int]:
    """How many qubits must be able to measure and to reset. One reset can serve all in turn."""
    measured = {gate.qubits for gate in circuit.get_instructions("measure")}
    return {"measure": len(measured), "reset": int("reset" in circuit.count_ops())}


def _lone_qubits(circuit: QuantumCircuit) -> list[int]:
    """Those that take part in no two-qubit gate."""
    pairs = [*circuit.get_instructions("cx"), *circuit.get_instructions("swap")]
    coupled = {qubit for gate in pairs for qubit in gate.qubits}
    return [number for number, qubit in enumerate(circuit.qubits) if qubit not in coupled]


def _hardware_for(
    circuit: QuantumCircuit,
    target: Target,
    lenient: bool = False,
    within: Collection[int] | None = None,
) -> Hardware:
    width, lone = circuit.num_qubits, len(_lone_qubits(circuit))
    hardware = Hardware.holding(target, width, lone, lenient, within)
    hardware.require_gates(coupled=lone < width <= hardware.size)
    if width > hardware.room(lone):
        raise limits.LimitError(
            f"The circuit needs {width} qubits, but the target has {hardware.size}, and its "
            f"working couplers connect at most {len(hardware.qubits)}. {hardware.advice}"
        )
    return hardware


class _TryRouting(TransformationPass):
    """Route for Qiskit's later stages, which translate. Where that cannot be, change nothing."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._target = target

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        try:
            source = lowered(dag_to_circuit(dag, copy_operations=False))
            route = _Route(_hardware_for(source, self._target), native=False, chooses=True)
        except ValueError:
            return dag
        route.property_set = self.property_set
        return route.run(circuit_to_dag(source, copy_operations=False))


class _Route(TransformationPass):
    """Lay out and route a lowered circuit, and write each block in the fewest gates."""

    def __init__(self, hardware: Hardware, native: bool, chooses: bool) -> None:
        super().__init__()
        self._hardware, self._native, self._chooses = hardware, native, chooses

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        source, hardware = dag_to_circuit(dag, copy_operations=False), self._hardware
        gates, wires = gates_of(source)
        gates = fused(gates)
        links = links_of(gates, hardware.device)
        read = [wires[qubit] for qubit in _read_qubits(source)]
        start, moves = self._routing(gates, links, self._set_aside(source), read, len(wires))
        # The idle qubits are followed too, since swaps may move them.
        start = list(dict.fromkeys([*start, *range(hardware.size)]))
        moves += _moves_to_readout(hardware, links, list(start), moves, read)

        result = QuantumCircuit(hardware.size, name=dag.name)
        result.add_bits(source.clbits)
        for register in source.cregs:
            result.add_register(register)
        result.global_phase, result.metadata = source.global_phase, source.metadata
        places = list(start)
        placed = _placed(gates, links, moves, places, result.qubits)
        self._write(result, fused(_with_detours(placed, hardware, result.qubits)))
        places[: len(wires)] = [places[wire] for wire in wires]
        self._record_layouts(dag, result.qubits, start, places)
        routed = circuit_to_dag(result, copy_operations=False)
        return in_native_gates(routed, hardware) if self._native else routed

    def _set_aside(self, circuit: QuantumCircuit) -> dict[int, int]:
        """Spare qubits for lone ones, if the connected are too few. Like numbers go first."""
        count = max(circuit.num_qubits - len(self._hardware.qubits), 0)
        lone, spare = _lone_qubits(circuit) if count else [], self._hardware.spare
        alike = sorted(set(lone) & set(spare))
        lone, spare = (list(dict.fromkeys(alike + each))[:count] for each in (lone, spare))
        return dict(zip(lone, spare, strict=True))

    def _routing(
        self,
        gates: Sequence[Gate],
        links: Sequence[Link],
        aside: dict[int, int],
        read: Sequence[int],
        width: int,
    ) -> tuple[list[int], list[Move]]:
        """The target's qubit on which each wire starts, and the moves between the target's."""
        hardware, device = self._hardware, self._hardware.device
        rank = {wire: k for k, wire in enumerate(sorted(set(range(width)) - aside.keys()))}
        # Only a barrier can hold a wire that was set aside, or nothing else.
        links = tuple(
            link._replace(qubits=tuple(rank[q] for q in link.qubits if q in rank) or (0,))
            for link in links
        )
        routing, qubits = best_routing(links, len(rank), device), hardware.qubits
        if self._chooses:
            uses: Counter[Site] = Counter()
            for index, where in followed(links, list(routing.start), routing.moves):
                uses[where] += swap_price(device) if index == SWAP_MOVE else links[index].plain
            reset = {gate.qubits[0] for gate in gates if gate.parts[0].name == "reset"}
            ends = [[routing.end[rank[w]] for w in some if w in rank] for some in (read, reset)]
            qubits = best_qubits(hardware, +uses, *ends)
        start = [qubits[routing.start[rank[w]]] if w in rank else aside[w] for w in range(width)]
        return start, [(index, qubits[a], qubits[b]) for index, a, b in routing.moves]

    def _write(self, circuit: QuantumCircuit, gates: Sequence[Gate]) -> None:
        writer = BlockWriter([gate for gate in gates if gate.is_block])
        for gate in gates:
            if gate.is_block:
                writer.append(circuit, gate, self._hardware.entangler(gate.qubits))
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
            yield _swap(where, physical)
        else:
            for qubit in several[index].qubits:
                yield from caught_up(qubit)
            yield moved(several[index])
    for qubit in waiting:
        yield from caught_up(qubit)


def _swap(pair: Site, physical: Sequence[Qubit]) -> Gate:
    a, b = (physical[place] for place in pair)
    return Gate(pair, SWAP, [CircuitInstruction(CXGate(), on) for on in [(a, b), (b, a), (a, b)]])


def _read_qubits(circuit: QuantumCircuit) -> list[int]:
    """Those that are measured or, where none is, those that an estimator may measure."""
    measured = [gate.qubits[0] for gate in circuit.get_instructions("measure")]
    ancillas = {qubit for each in circuit.qregs if each.name == "ancilla" for qubit in each}
    read = measured or [qubit for qubit in circuit.qubits if qubit not in ancillas]
    return sorted({circuit.find_bit(qubit).index for qubit in read})


def _moves_to_readout(
    hardware: Hardware,
    links: Sequence[Link],
    places: list[int],
    moves: Sequence[Move],
    read: Sequence[int],
) -> list[Move]:
    """Last swaps for the wires that would end on a qubit with no measurement. No other moves."""
    if len(able := set(hardware.able_to("measure"))) in (0, len(hardware.qubits)):
        return []
    deque(followed(links, places, moves), maxlen=0)
    ends, found = [places[wire] for wire in read], []
    free = able.difference(ends)
    for end in ends:
        if free and end in hardware.qubits and end not in able:
            way = way_to(hardware, end, free)
            free.remove(way[-1][1])
            found += [(SWAP_MOVE, *pair) for pair in [*way, *way[-2::-1]]]
    return found


def _with_detours(
    gates: Iterable[Gate], hardware: Hardware, physical: Sequence[Qubit]
) -> Iterator[Gate]:
    """A reset or a measurement on a qubit that lacks it goes to the nearest with it, and back."""
    able = {name: hardware.able_to(name) for name in READING}
    for gate in gates:
        part, here = gate.parts[0], gate.qubits[0]
        if not able.get(part.name) or part.name in hardware.errors[here,]:
            yield gate
            continue
        way = way_to(hardware, here, able[part.name])
        yield from (_swap(pair, physical) for pair in way)
        yield Gate(way[-1][1:], None, [part.replace(qubits=[physical[way[-1][1]]])])
        yield from (_swap(pair, physical) for pair in reversed(way))
