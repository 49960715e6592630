"""From a circuit to two-qubit blocks, and from a block to a coupler's gates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from qiskit.circuit import QuantumCircuit, SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

from ..algebra.cartan import PAIR_AXES, euler_angles
from ..algebra.gates import DenseGate, dense_gates
from ..algebra.pauli import PauliString
from ..circuit.conjugate import in_basis
from ..circuit.history import blank_like
from ..schedule.gate_count import QUARTER_TURN, cx_gates
from ..synthesis.numerical_gates import WIDEST, without_dense_gates
from ..synthesis.rotations import append_rotations
from .consolidation import OPAQUE, Gate, cartan_angles
from .hardware import FRACTIONAL, Entangler, Hardware

_TURNS = {"u", "rx", "ry", "rz", "h", "x", "s", "sdg", "sx", "sxdg"}
_BASIS = {"cx", "swap", "unitary", *_TURNS, *OPAQUE}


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


def append_gates(circuit: QuantumCircuit, gates: Sequence[Gate], hardware: Hardware) -> None:
    """Append gates on the target's qubits, each block in the fewest of its coupler's gates."""
    rows = cartan_angles([gate for gate in gates if gate.is_block])
    forms = zip(rows, dense_gates(PAIR_AXES, rows), strict=True)
    for gate in gates:
        if gate.is_block:
            _append_block(circuit, gate, *next(forms), hardware)
        elif gate.matrix is not None:
            _append_turn(circuit, gate.matrix, *gate.qubits)
        else:
            _append_parts(circuit, gate)


def _append_turn(circuit: QuantumCircuit, matrix: np.ndarray, wire: int) -> None:
    first, tilt, last = 2 * euler_angles(matrix[None])[0]
    circuit.u(tilt, last, first, wire)
    circuit.global_phase += np.angle(np.vdot(circuit.data[-1].matrix, matrix))


def _append_parts(circuit: QuantumCircuit, gate: Gate) -> None:
    for part, on in gate.parts:
        if part.name == "unitary":
            _append_turn(circuit, part.matrix, *on)
        else:
            circuit.append(part.replace(qubits=[circuit.qubits[k] for k in on]), copy=False)


def _append_block(
    circuit: QuantumCircuit, block: Gate, angles: np.ndarray, form: DenseGate, hardware: Hardware
) -> None:
    """Append Cartan's form, unless the block's own gates tie with it: they have fewer turns."""
    couplings, wires, entangler = angles[6:9], block.qubits, hardware.entangler(block.qubits)
    fewest = cx_gates(couplings)
    if entangler.fixed and entangler.gates(couplings) == fewest:
        entangler = Entangler()
        if sum(len(on) == 2 for _, on in block.parts) == fewest:
            _append_parts(circuit, block)
            return
    elif entangler.fractional not in hardware.errors.get(wires, ()):
        wires = wires[::-1]  # A coupling is symmetric, so it follows its gate's direction.
    rotations = list(zip(PAIR_AXES, angles.tolist(), strict=True))
    circuit.global_phase += np.angle(np.vdot(form.matrix, np.asarray(block.matrix)))
    append_rotations(circuit, rotations[:6], block.qubits)
    if entangler.fractional or np.count_nonzero(couplings) < fewest:
        for k in np.flatnonzero(couplings):
            _append_coupling(circuit, "XYZ"[k], couplings[k], wires, entangler)
    else:
        append_rotations(circuit, rotations[6:9], wires)
    append_rotations(circuit, rotations[9:], block.qubits)


def _append_coupling(
    circuit: QuantumCircuit, axis: str, angle: float, wires: Sequence[int], entangler: Entangler
) -> None:
    """Append exp(−i·angle·PP) in fractional gates within their range, or else in two CX.

    Quarter turns about the third axis bring P to the gate's own. A flip changes the angle's sign.
    """
    name, reach = entangler.fractional, entangler.reach
    native = name[-1].upper() if name else "Z"
    thirds = set("XYZ") - {axis, native} if axis != native else ()
    frame = [(PauliString.on(third, [k]), QUARTER_TURN) for third in thirds for k in (0, 1)]
    if name and angle * reach < 0:
        frame.append((PauliString.on("X" if native == "Z" else "Z", [0]), 2 * QUARTER_TURN))
    append_rotations(circuit, frame, wires)
    if name:
        for _ in range(parts := int(entangler.parts(np.array(angle)))):
            getattr(circuit, name)(
                math.copysign(min(2 * abs(angle) / parts, abs(reach)), reach), *wires
            )
    else:
        circuit.cx(*wires)
        circuit.rz(2 * angle, wires[1])
        circuit.cx(*wires)
    append_rotations(circuit, [(pauli, -turn) for pauli, turn in reversed(frame)], wires)


def in_native_gates(circuit: QuantumCircuit, hardware: Hardware) -> QuantumCircuit:
    """A routed circuit in the working gates of each qubit and coupler. Nothing is rounded."""
    target, dag = hardware.target, circuit_to_dag(circuit)
    numbers = {qubit: k for k, qubit in enumerate(dag.qubits)}

    @cache
    def written_cx(name: str, is_reversed: bool) -> DAGCircuit:
        cx = hardware.cx_from(name)
        if is_reversed:  # Hadamards exchange the control and the target.
            turns = QuantumCircuit(2)
            turns.h([0, 1])
            cx = turns.compose(cx, [1, 0]).compose(turns)
        return circuit_to_dag(cx)

    for node in dag.named_nodes("cx"):
        site = tuple(numbers[qubit] for qubit in node.qargs)
        name = min(hardware.couplers[min(site), max(site)], key=lambda each: each in FRACTIONAL)
        dag.substitute_node_with_dag(
            node, written_cx(name, name not in hardware.errors.get(site, ()))
        )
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
    return blank_like(circuit).compose(dag_to_circuit(dag, copy_operations=False), copy=False)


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
        if name in OPAQUE - {"barrier"} or (name in known and known[name].num_qubits == 2):
            free.add_instruction(known[name])
    return free
