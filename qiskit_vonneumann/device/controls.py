"""Taking the ancilla's control off structure gates."""

from __future__ import annotations

from collections.abc import Iterable

from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier, Operation, Qubit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..circuit.structure_gate import PauliStructureGate
from .merge import spin_rotation, wires

_DIAGONAL = {"barrier", "id", "z", "s", "sdg", "t", "tdg", "p", "rz"}
# A qubit is known to be |0⟩ always, or else where a control qubit has a value. The number counts
# the times that the control has been changed.
_Guard = tuple[Qubit, int, int] | None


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
