"""Reading an initial state: a unitary circuit, or a density matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import (
    Barrier,
    ControlFlowOp,
    Gate,
    Instruction,
    Parameter,
    QuantumCircuit,
)
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Statevector

from ..algebra.matrices import dagger, dense, require_dense
from .operators import dims_of

# Enough for a state typed with eight decimals, or stored in single precision.
_ROUNDING = 1e-6
_RESERVED = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}
_RESERVED |= {"unitary": UnitaryGate, "barrier": Barrier}


@dataclass(frozen=True, eq=False)
class State:
    """A pure state as the circuit that makes it, or any state as its matrix."""

    dims: tuple[int, ...]
    circuit: QuantumCircuit | None = None
    given: np.ndarray | None = None

    @cached_property
    def matrix(self) -> np.ndarray:
        """The density matrix. Only a general basis asks this of a circuit."""
        if self.given is not None:
            return self.given
        require_dense(2 ** len(self.dims), "the initial state")
        return dense(Statevector(self.circuit), "the initial state")

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The eigenvalues, ascending."""
        if self.given is None:
            return np.eye(1, 2 ** len(self.dims))[0, ::-1]
        return np.linalg.eigvalsh(self.given)

    @property
    def norm(self) -> float:
        """The length √Tr ρ² of the vector of coefficients."""
        return 1.0 if self.given is None else float(np.linalg.norm(self.given))


def read_state(state: Any, bindings: Mapping[Parameter, complex] | None = None) -> State:
    """The checked form of a circuit, a label such as ``"10"``, a vector or a density matrix."""
    if state is None:
        raise ValueError("The problem needs an initial_state: a circuit, vector or density matrix.")
    if isinstance(state, str):
        state = _from_label(state)
    if isinstance(state, QuantumCircuit):
        circuit = unitary_circuit(state, "the initial circuit", fresh=True)
        return State((2,) * circuit.num_qubits, circuit=bound_circuit(circuit, bindings or {}))
    matrix = dense(state, "the initial state")
    rule = "The initial state must be a density matrix"
    if (asymmetry := np.abs(matrix - dagger(matrix)).max()) > _ROUNDING:
        raise ValueError(f"{rule}, but it is not Hermitian: entries differ by {asymmetry:g}.")
    if abs((trace := np.trace(matrix).real) - 1) > _ROUNDING:
        raise ValueError(f"{rule}, but its trace is {trace:.8g}. Normalise it to 1.")
    checked = State(dims_of(state, len(matrix)), given=(matrix + dagger(matrix)) / (2 * trace))
    if checked.spectrum[0] < -_ROUNDING:
        raise ValueError(f"{rule}, but it has the negative eigenvalue {checked.spectrum[0]:g}.")
    return checked


def _from_label(label: str) -> QuantumCircuit:
    gates = {"0": "", "1": "x", "+": "h", "-": "x h", "r": "h s", "l": "h sdg"}
    if not label or set(label) - set(gates):
        raise ValueError(f"A state's label is made of 0, 1, +, -, r and l, but it is {label!r}.")
    circuit = QuantumCircuit(len(label))
    for qubit, letter in enumerate(reversed(label)):
        for gate in gates[letter].split():
            getattr(circuit, gate)(qubit)
    return circuit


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
    return (
        known is not None and not isinstance(operation, known) and operation.definition is not None
    )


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
            operation = instruction.operation
            qubits = [places[source.find_bit(qubit).index] for qubit in instruction.qubits]
            if _is_impostor(operation):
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
