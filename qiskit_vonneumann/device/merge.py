"""The passes that remove structure gates or their controls. A spin is any pair of qubits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier, Operation, Qubit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass

from ..algebra.pauli import PauliString
from ..circuit.structure_gate import PauliStructureGate, rotation_of
from ..synthesis.rotations import Angle, is_zero, keeping

Spin = tuple[Qubit, Qubit]
_DIAGONAL = {"barrier", "id", "z", "s", "sdg", "t", "tdg", "p", "rz"}
# A qubit is known to be |0⟩ always, or else where a control qubit has a value. The number counts
# the times that the control has been changed.
_Guard = tuple[Qubit, int, int] | None


def spin_rotation(
    gate: PauliStructureGate, qubits: Sequence[Qubit]
) -> tuple[dict[Spin, str], Angle]:
    """The letter on each spin that the gate moves, and the angle."""
    pauli, angle = rotation_of(gate)
    spins = ((qubits[2 * spin], qubits[2 * spin + 1]) for spin in pauli.qubits)
    return dict(zip(spins, pauli.letters, strict=True)), angle


def wires(spins: Iterable[Spin]) -> list[Qubit]:
    """The qubits of the spins, in order."""
    return [qubit for spin in spins for qubit in spin]


def numbered(letters: dict[Spin, str], numbers: dict[Spin, int]) -> PauliString:
    """The string on numbered spins. New spins get the next numbers."""
    return PauliString.on(letters.values(), [numbers.setdefault(s, len(numbers)) for s in letters])


@dataclass(eq=False)
class _Entry:
    """An operation seen so far. It has ``letters`` if it is a structure gate."""

    node: DAGOpNode
    letters: dict[Spin, str] | None = None
    angle: Angle = 0.0
    changed: bool = False

    def commutes(self, letters: dict[Spin, str]) -> bool:
        if self.letters is None:
            return False
        shared = self.letters.keys() & letters.keys()
        # Gates that pair the same qubits differently do not act on the same spins.
        if len(set(wires(self.letters)) & set(wires(letters))) != 2 * len(shared):
            return False
        return sum(self.letters[spin] != letters[spin] for spin in shared) % 2 == 0


class MergeStructureGates(TransformationPass):
    """Merge equal structure gates across those that commute with them, and drop what cancels.

    Only an angle of exactly zero is dropped. Any other operation on a gate's spins, a barrier
    included, ends the search. The gates that remain act on just the spins that they move.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its structure gates merged."""
        if "pauli_structure" not in dag.count_ops(recurse=False):
            return dag
        result = dag.copy_empty_like()
        # Dicts serve as ordered sets, from which a cancelled gate can leave.
        entries: dict[_Entry, None] = {}
        history: dict[Qubit, dict[_Entry, None]] = defaultdict(dict)
        equals: dict[frozenset[tuple[Spin, str]], list[_Entry]] = defaultdict(list)
        for node in dag.topological_op_nodes():
            entry, qubits = _Entry(node), node.qargs
            if isinstance(node.op, PauliStructureGate):
                letters, angle = spin_rotation(node.op, qubits)
                if not letters or is_zero(angle):
                    result.global_phase += keeping(angle)
                    continue
                qubits, earlier = wires(letters), equals[frozenset(letters.items())]
                if earlier and all(_reaches(history[q], earlier[-1], letters) for q in qubits):
                    target = earlier[-1]
                    target.angle, target.changed = target.angle + angle, True
                    if is_zero(target.angle):
                        result.global_phase += keeping(target.angle)
                        for record in (entries, *(history[qubit] for qubit in qubits)):
                            del record[target]
                        earlier.pop()
                    continue
                entry = _Entry(node, letters, angle, changed=len(qubits) < len(node.qargs))
                earlier.append(entry)
            for record in (entries, *(history[qubit] for qubit in qubits)):
                record[entry] = None

        for entry in entries:
            if entry.changed and entry.letters:
                gate = PauliStructureGate("".join(entry.letters.values())[::-1], entry.angle)
                result.apply_operation_back(gate, wires(entry.letters), check=False)
            else:
                result.apply_operation_back(
                    entry.node.op, entry.node.qargs, entry.node.cargs, check=False
                )
        return result


def _reaches(history: dict[_Entry, None], target: _Entry, letters: dict[Spin, str]) -> bool:
    """Whether the gate commutes with all that followed the target on one qubit."""
    for entry in reversed(history):
        if entry is target or not entry.commutes(letters):
            return entry is target
    return False


def _controlled(operation: Operation) -> tuple[Operation, int] | None:
    """The base operation and the control state, if there is exactly one control."""
    if isinstance(operation, ControlledGate) and operation.num_ctrl_qubits == 1:
        return operation.base_gate, operation.ctrl_state
    if isinstance(operation, AnnotatedOperation) and len(operation.modifiers) == 1:
        (modifier,) = operation.modifiers
        if isinstance(modifier, ControlModifier) and modifier.num_ctrl_qubits == 1:
            return operation.base_op, modifier.ctrl_state
    return None


class RemoveKickbackControls(TransformationPass):
    """Take the control off a structure gate whose spins are at rest in the other branch.

    Every structure gate leaves the identity's state, all zeros, alone. So a control changes nothing
    if the spins have only been touched under that same control, as in the paper's circuit. The
    proof assumes that all qubits start in zero: the pass keeps the final state, not the operator.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit without the controls that it does not need."""
        result = dag.copy_empty_like()
        zero: dict[Qubit, _Guard] = dict.fromkeys(dag.qubits)
        changes = dict.fromkeys(dag.qubits, 0)

        def rest(qubit: Qubit, guard: _Guard) -> bool:
            return qubit in zero and zero[qubit] in (None, guard)

        def change(qubits: Iterable[Qubit], guard: _Guard, keep: bool) -> None:
            for qubit in qubits:
                changes[qubit] += 1
                if keep and rest(qubit, guard):
                    zero[qubit] = guard
                else:
                    zero.pop(qubit, None)

        for node in dag.topological_op_nodes():
            operation, qubits = node.op, node.qargs
            if (found := _controlled(operation)) is not None:
                base, state = found
                guard, targets = (qubits[0], 1 - state, changes[qubits[0]]), qubits[1:]
                if isinstance(base, PauliStructureGate):
                    targets = wires(spin_rotation(base, targets)[0])
                    if all(rest(qubit, guard) for qubit in targets):
                        operation, qubits = base, qubits[1:]
                change(targets, guard, keep=True)
            elif isinstance(operation, PauliStructureGate):
                targets = wires(spin_rotation(operation, qubits)[0])
                shared = next((zero[qubit] for qubit in targets if zero.get(qubit)), None)
                change(targets, shared, keep=all(rest(qubit, shared) for qubit in targets))
            elif node.name not in _DIAGONAL or not (node.is_standard_gate() or node.is_directive()):
                change(qubits, None, keep=node.name == "delay")
            result.apply_operation_back(operation, qubits, node.cargs, check=False)
        return result
