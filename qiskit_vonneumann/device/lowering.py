"""From a circuit to two-qubit blocks, and from a block to a coupler's gates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from qiskit.circuit import QuantumCircuit, SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

from ..algebra.cartan import PAIR_AXES, euler_angles
from ..algebra.gates import dense_gates
from ..circuit.conjugate import in_basis
from ..schedule.gate_count import cx_gates
from ..synthesis.rotations import append_rotations
from ..synthesis.unitaries import WIDEST, without_dense_gates
from .consolidation import Gate, cartan_angles
from .hardware import FRACTIONAL, Entangler, Hardware, Site

_OPAQUE = {"reset", "measure", "barrier", "delay"}
_TURNS = {"u", "rx", "ry", "rz", "h", "x", "s", "sdg", "sx", "sxdg"}
_BASIS = {"cx", "swap", "unitary", *_TURNS, *_OPAQUE}


def lowered(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit in CX, swaps, one-qubit gates, resets, measurements and barriers. It is exact."""
    written = [bit for instruction in circuit.data for bit in instruction.clbits]
    if circuit.has_control_flow_op() or circuit.num_vars or len(written) > len(set(written)):
        raise ValueError(
            "A circuit for a target must have no control flow, and write each bit at most once. "
            "Pass a transpiler for this one."
        )
    try:
        circuit = in_basis(without_dense_gates(in_basis(circuit, _BASIS)), _BASIS)
    except TranspilerError as error:
        raise ValueError(
            "A circuit for a target must consist of gates with definitions, resets and "
            f"measurements, but it holds {sorted(circuit.count_ops())}. Decompose the others."
        ) from error
    if wide := [len(g.qubits) for g in circuit.get_instructions("unitary") if len(g.qubits) > 1]:
        raise ValueError(
            f"A dense gate for a target may have {WIDEST} qubits, but this one has {max(wide)}. "
            "Give it as a circuit of smaller gates."
        )
    return circuit


def gates_of(circuit: QuantumCircuit) -> tuple[list[Gate], list[int]]:
    """The gates of a lowered circuit, and the wire on which each of its qubits ends.

    A swap takes no gate: its qubits go on along each other's wires.
    """
    gates, bits = [], circuit.qubits
    wires = {qubit: wire for wire, qubit in enumerate(bits)}
    for instruction in circuit.data:
        on = tuple(wires[qubit] for qubit in instruction.qubits)
        if instruction.name == "swap":
            wires.update(zip(instruction.qubits, on[::-1], strict=True))
            continue
        is_opaque = instruction.name in _OPAQUE or instruction.is_parameterized()
        part = instruction.replace(qubits=[bits[wire] for wire in on])
        gates.append(Gate(on, None if is_opaque else instruction.matrix, [part]))
    return gates, list(wires.values())


class BlockWriter:
    """Writes each of some blocks in the fewest gates of its coupler, phase included."""

    def __init__(self, blocks: Sequence[Gate]) -> None:
        angles = cartan_angles(blocks)
        products = dense_gates(PAIR_AXES, angles)
        self._forms = {
            block: (row, float(np.angle(np.vdot(product.matrix, np.asarray(block.matrix)))))
            for block, row, product in zip(blocks, angles, products, strict=True)
        }

    def append(self, circuit: QuantumCircuit, block: Gate, entangler: Entangler) -> None:
        """Append a block. Its own instructions have fewer one-qubit gates, so they win a tie."""
        (angles, phase), wires = self._forms[block], block.qubits
        couplings, fewest = angles[6:9], cx_gates(angles[6:9])
        uses_cx = entangler.fixed and entangler.gates(couplings) == fewest
        if uses_cx and sum(len(part.qubits) == 2 for part in block.parts) == fewest:
            for part in block.parts:
                if part.name == "unitary":
                    append_turn(circuit, part.matrix, circuit.find_bit(part.qubits[0]).index)
                else:
                    circuit.append(part, copy=False)
            return
        rotations = list(zip(PAIR_AXES, angles.tolist(), strict=True))
        circuit.global_phase += phase
        append_rotations(circuit, rotations[:6], wires)
        if not uses_cx:
            for axis, coupling in zip("XYZ", couplings.tolist(), strict=True):
                _append_fractional(circuit, axis, coupling, wires, entangler)
        elif fewest == 2 and np.count_nonzero(couplings) == 1:
            _append_through_cx(circuit, couplings, wires)
        else:
            append_rotations(circuit, rotations[6:9], wires)
        append_rotations(circuit, rotations[9:], wires)


def _turn_axis(circuit: QuantumCircuit, axes: str, wires: Sequence[int], sign: int) -> None:
    """A quarter turn of both wires about the third axis, which exchanges these two."""
    if axes[0] != axes[1]:
        (third,) = set("XYZ") - set(axes)
        getattr(circuit, f"r{third.lower()}")(sign * np.pi / 2, list(wires))


def _append_through_cx(
    circuit: QuantumCircuit, couplings: np.ndarray, wires: Sequence[int]
) -> None:
    axes = "XYZ"[np.abs(couplings).argmax()] + "Z"
    _turn_axis(circuit, axes, wires, 1)
    circuit.cx(*wires)
    circuit.rz(2 * couplings.sum(), wires[1])
    circuit.cx(*wires)
    _turn_axis(circuit, axes, wires, -1)


def _append_fractional(
    circuit: QuantumCircuit, axis: str, coupling: float, wires: Sequence[int], entangler: Entangler
) -> None:
    """Append exp(−i·coupling·PP) within the gate's range. A flip of one qubit changes its sign."""
    if not (parts := int(entangler.parts(np.array(coupling)))):
        return
    assert entangler.fractional is not None
    native = entangler.fractional[-1].upper()
    flip = circuit.x if native == "Z" else circuit.z
    flips = coupling * entangler.reach < 0
    angle = np.copysign(min(2 * abs(coupling) / parts, abs(entangler.reach)), entangler.reach)
    _turn_axis(circuit, axis + native, wires, 1)
    if flips:
        flip(wires[0])
    for _ in range(parts):
        getattr(circuit, entangler.fractional)(float(angle), *wires)
    if flips:
        flip(wires[0])
    _turn_axis(circuit, axis + native, wires, -1)


def append_turn(circuit: QuantumCircuit, matrix: np.ndarray, wire: int) -> None:
    """Append a one-qubit matrix as a standard gate, phase included."""
    first, tilt, last = 2 * euler_angles(matrix[None])[0]
    circuit.u(tilt, last, first, wire)
    circuit.global_phase += np.angle(np.vdot(circuit.data[-1].matrix, matrix))


def in_native_gates(dag: DAGCircuit, hardware: Hardware) -> DAGCircuit:
    """Routed blocks in the working gates of each qubit and coupler. Nothing is rounded."""
    target, numbers = hardware.target, {qubit: k for k, qubit in enumerate(dag.qubits)}

    def site_of(node: DAGOpNode) -> Site:
        return tuple(numbers[qubit] for qubit in node.qargs)

    @cache
    def written_cx(name: str, is_reversed: bool) -> DAGCircuit:
        circuit = hardware.cx_from(name)
        if is_reversed:  # Hadamards exchange the control and the target.
            turns = QuantumCircuit(2)
            turns.h([0, 1])
            circuit = turns.compose(circuit, [1, 0]).compose(turns)
        return circuit_to_dag(circuit)

    for node in dag.two_qubit_ops():
        site, name = site_of(node), node.name
        if name == "cx":
            gates = hardware.couplers[min(site), max(site)]
            name = min(gates, key=lambda each: each in FRACTIONAL)
        is_reversed = name not in hardware.errors.get(site, ())
        if node.name == "cx" and (name != "cx" or is_reversed):
            dag.substitute_node_with_dag(node, written_cx(name, is_reversed))
        elif is_reversed:  # A fractional gate is symmetric.
            circuit = QuantumCircuit(2)
            circuit.append(node.op, [1, 0])
            dag.substitute_node_with_dag(node, circuit_to_dag(circuit))
    free = _free_gates(dag, hardware)
    dag = BasisTranslator(SessionEquivalenceLibrary, None, free).run(dag)
    dag = Optimize1qGatesDecomposition(target=free).run(dag)
    if any(turns.pulse for turns in hardware.turns.values()):
        sx = {qubit: turns.sx(target) for qubit, turns in hardware.turns.items() if turns.pulse}
        for node in dag.named_nodes("rz", "sx"):
            if (qubit := numbers[node.qargs[0]]) in sx:
                turns = hardware.turns[qubit]
                written = turns.rz(target, *node.params) if node.params else sx[qubit]
                dag.substitute_node_with_dag(node, circuit_to_dag(written))
    return dag


def _free_gates(dag: DAGCircuit, hardware: Hardware) -> Target:
    """What Qiskit's passes may write on each qubit, and the operations that they must leave be."""
    known = get_standard_gate_name_mapping()
    known |= {n: hardware.target.operation_from_name(n) for n in hardware.target if n not in known}
    usual = hardware.turns[hardware.qubits[0]]
    bases = [hardware.turns.get(qubit, usual).basis for qubit in range(dag.num_qubits())]
    free = Target(num_qubits=dag.num_qubits())
    for name in sorted(frozenset().union(*bases)):
        free.add_instruction(known[name], {(q,): None for q, b in enumerate(bases) if name in b})
    for name in dag.count_ops():
        if name in _OPAQUE - {"barrier"} or (name in known and known[name].num_qubits == 2):
            free.add_instruction(known[name])
    return free
