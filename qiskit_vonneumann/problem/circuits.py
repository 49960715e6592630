"""Reading a user's circuit into a checked copy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlFlowOp,
    Gate,
    Instruction,
    Operation,
    Parameter,
    QuantumCircuit,
)
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping

from ..algebra.matrices import SINGLE_ROUNDING, dagger
from ..synthesis.kraus import ancillas_for, append_kraus
from ..synthesis.numerical_gates import CHECKED, trusted

CHANNELS = frozenset({"reset", "kraus"})
_RESERVED = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}
_RESERVED |= {"unitary": UnitaryGate, "barrier": Barrier}


def bound_circuit(circuit: QuantumCircuit, values: Mapping[Parameter, complex]) -> QuantumCircuit:
    """The circuit with a finite value for every parameter."""
    if unbound := [p.name for p in circuit.parameters if p not in values]:
        raise ValueError(
            f"Every parameter needs a value, but the circuit has the unbound {unbound[0]!r}. "
            "Bind it, or give it in param_value_map."
        )
    if circuit.parameters:
        circuit = circuit.assign_parameters({p: values[p] for p in circuit.parameters})
    for instruction in circuit.data:
        for value in instruction.params:
            if isinstance(value, float | complex | np.ndarray) and not np.isfinite(value).all():
                raise ValueError(
                    f"A circuit's numbers must be finite, but a {instruction.name!r} gate holds "
                    "NaN or infinity."
                )
    return circuit


def _is_impostor(operation: Operation) -> bool:
    """Whether a gate of the user's own has a name that everyone would take for Qiskit's gate."""
    known = _RESERVED.get(operation.name)
    if known is None or isinstance(operation, known):
        return False
    return operation.definition is not None


def idles(state: object) -> bool:
    """Whether this is a circuit with delays, which :func:`checked_circuit` drops."""
    return isinstance(state, QuantumCircuit) and "delay" in state.count_ops()


def unitary_circuit(circuit: QuantumCircuit, name: str, fresh: bool) -> QuantumCircuit:
    """As :func:`checked_circuit`, for a place where channels have no meaning."""
    checked = checked_circuit(circuit, name, fresh)
    if found := CHANNELS.intersection(checked.count_ops()):
        raise ValueError(
            f"Only unitary gates may be in {name}, but it has a {min(found)!r}. Remove it."
        )
    return checked


def has_channels(circuit: QuantumCircuit) -> bool:
    """Whether a checked circuit may leave a mixed state."""
    return not CHANNELS.isdisjoint(circuit.count_ops())


def checked_circuit(circuit: QuantumCircuit, name: str, fresh: bool = True) -> QuantumCircuit:
    """A copy with gates, barriers, resets and Kraus channels only, and without classical bits.

    If the qubits are ``fresh``, a reset before any gate does nothing, as in ``initialize``.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"Expected a QuantumCircuit for {name}, but got {type(circuit).__name__}.")
    if not circuit.num_qubits:
        raise ValueError(f"Expected at least one qubit in {name}, but it has none.")
    result = QuantumCircuit(circuit.num_qubits)
    used = set() if fresh else set(range(circuit.num_qubits))

    def copy(source: QuantumCircuit, places: list[int]) -> None:
        result.global_phase += source.global_phase
        for instruction in source.data:
            operation = trusted(instruction.operation)
            qubits = [places[source.find_bit(qubit).index] for qubit in instruction.qubits]
            is_idle = operation.name == "delay" or (
                operation.name == "reset" and qubits[0] not in used
            )
            if _is_impostor(operation) or operation.name == CHECKED:
                copy(operation.definition, qubits)
            elif is_idle:
                continue
            elif operation.name == "barrier":
                result.barrier(qubits)
            elif _is_gate(operation) or _is_channel(operation, name):
                result.append(_own_copy(operation), qubits)
                used.update(qubits)
            elif not isinstance(operation, ControlFlowOp) and operation.definition is not None:
                copy(operation.definition, qubits)
            else:
                found = "measurement" if operation.name == "measure" else repr(operation.name)
                raise ValueError(
                    f"Only gates, resets and Kraus channels may be in {name}, but it has a {found} "
                    f"on qubits {qubits}. Remove it."
                )

    copy(circuit, list(range(circuit.num_qubits)))
    return result


def _own_copy(operation: Operation) -> Operation:
    """A copy that shares no array and no definition with the caller's operation."""
    if isinstance(operation, AnnotatedOperation):
        return AnnotatedOperation(_own_copy(operation.base_op), deepcopy(operation.modifiers))
    copied = deepcopy(operation)
    # Qiskit copies only the parameters and the definition, but a class may hold arrays of its own.
    held = getattr(copied, "__dict__", {})
    held |= {
        key: deepcopy(part) for key, part in held.items() if isinstance(part, np.ndarray | list)
    }
    return copied


def _is_gate(operation: Operation) -> bool:
    return isinstance(operation, Gate) or not isinstance(operation, Instruction)


def _is_channel(operation: Instruction, name: str) -> bool:
    if operation.name not in CHANNELS or operation.definition is not None:
        return False
    if operation.name == "kraus":
        operators = np.array(operation.params)
        total = (dagger(operators) @ operators).sum(axis=0)
        if not (miss := np.abs(total - np.eye(len(total))).max()) <= SINGLE_ROUNDING:
            raise ValueError(
                f"A channel must keep the trace, but in {name} one's Σ K†K misses the identity by "
                f"{miss:g}. Add the missing operator."
            )
    return True


def kraus_instruction(operators: Sequence[np.ndarray] | np.ndarray) -> Instruction:
    """A channel in the form that Qiskit and Aer give it."""
    return Instruction("kraus", len(operators[0]).bit_length() - 1, 0, list(operators))


def purified(circuit: QuantumCircuit) -> QuantumCircuit:
    """A unitary circuit with more qubits, whose first ones end in the same state.

    A reset leaves its qubit behind and goes on with a fresh one, and a channel gets ancillas.
    """
    if not has_channels(circuit):
        return circuit
    # Going backwards, each qubit's last stretch gets the wire that it must end on.
    wires, width, steps = list(range(circuit.num_qubits)), circuit.num_qubits, []
    for instruction in reversed(circuit.data):
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "reset":
            wires[qubits[0]], width = width, width + 1
            continue
        extra = ancillas_for(instruction.params) if instruction.name == "kraus" else 0
        steps.append(
            (instruction.operation, [wires[q] for q in qubits], range(width, width + extra))
        )
        width += extra
    result = QuantumCircuit(width, global_phase=circuit.global_phase)
    for operation, qubits, ancillas in reversed(steps):
        if operation.name == "kraus":
            append_kraus(result, np.array(operation.params, dtype=complex), qubits, ancillas)
        else:
            result.append(operation, qubits)
    return result


def feeding(circuit: QuantumCircuit, qubits: set[int]) -> tuple[QuantumCircuit, list[int]]:
    """The backward light cone of some qubits, as a narrower circuit, and the qubits in it."""
    reached, kept = set(qubits), []
    for instruction in reversed(circuit.data):
        wires = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name != "barrier" and not reached.isdisjoint(wires):
            reached.update(wires)
            kept.append((instruction.operation, wires))
    places = {qubit: place for place, qubit in enumerate(sorted(reached))}
    result = QuantumCircuit(len(places))
    for operation, wires in reversed(kept):
        result.append(operation, [places[wire] for wire in wires])
    return result, list(places)
