"""Reading a user's circuit into a checked copy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, ControlFlowOp, Gate, Instruction, Parameter, QuantumCircuit
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping

from ..synthesis.numerical_gates import CHECKED, trusted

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


def _is_impostor(operation: Any) -> bool:
    """Whether a gate of the user's own has a name that everyone would take for Qiskit's gate."""
    known = _RESERVED.get(operation.name)
    if known is None or isinstance(operation, known):
        return False
    return operation.definition is not None


def idles(state: Any) -> bool:
    """Whether this is a circuit with delays, which :func:`unitary_circuit` drops."""
    return isinstance(state, QuantumCircuit) and "delay" in state.count_ops()


def unitary_circuit(circuit: QuantumCircuit, name: str, fresh: bool) -> QuantumCircuit:
    """A copy with gates and barriers only, and without classical bits.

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
            if _is_impostor(operation) or operation.name == CHECKED:
                copy(operation.definition, qubits)
                continue
            if operation.name == "delay" or (operation.name == "reset" and qubits[0] not in used):
                continue
            if operation.name == "barrier":
                result.barrier(qubits)
            elif isinstance(operation, Gate) or not isinstance(operation, Instruction):
                result.append(operation, qubits)
                used.update(qubits)
            elif not isinstance(operation, ControlFlowOp) and operation.definition is not None:
                copy(operation.definition, qubits)
            else:
                found = "measurement" if operation.name == "measure" else repr(operation.name)
                raise ValueError(
                    f"Only unitary gates may be in {name}, but it has a {found} on qubits "
                    f"{qubits}. Remove it."
                )

    copy(circuit, list(range(circuit.num_qubits)))
    return result
