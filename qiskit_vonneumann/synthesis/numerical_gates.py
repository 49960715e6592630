"""Qiskit's gates that are defined by numbers, with definitions that really match them.

Qiskit's Shannon decomposition of a unitary has the fewest CX that we know, but near a special
matrix it rounds, by up to 10⁻⁵. Random turns of single qubits move a matrix away from those at no
cost in CX. Only a matrix that is nearly a product needs a few CX among them.

``StatePreparation``, ``Isometry`` and ``UCGate`` share one numerical decomposition. Depending on
rounding, it can fail, or return another operation with no error. ``PauliEvolutionGate`` has an
exact matrix and an approximate definition, and stands for the definition, as it does on a device.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import (
    Isometry,
    PauliEvolutionGate,
    StatePreparation,
    UCGate,
    UnitaryGate,
)
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import qs_decomposition
from scipy.linalg import block_diag

from .. import limits
from ..algebra.cartan import PAIR_AXES, euler_angles, euler_axes, pair_angles
from ..algebra.matrices import NEGLIGIBLE, completed, dagger, nearest_unitary
from .amplitudes import ket_circuit
from .rotations import append_rotations

# Attempts with no added CX, and in all. Each later one adds one more, until the matrix is generic.
_FREE_ATTEMPTS = 8
_ATTEMPTS = 40
# Past this width a gate has over 100,000 CX, and is left whole for a simulator.
WIDEST = 8
# Wider than this, Qiskit's preparation takes seconds, and is hardly ever right.
_CHECKED_QUBITS = 8
# The name of a replacement, which means no more than its definition.
CHECKED = "checked_synthesis"


def probe(num_qubits: int) -> np.ndarray:
    """A fixed, generic state. No error of a circuit spares it, short of a conspiracy."""
    vector = np.random.default_rng(num_qubits).normal(size=(2**num_qubits, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


def maps_to(circuit: QuantumCircuit, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether the circuit takes one vector to the other, phase included.

    It may miss by the rounding of its many gates, which grows with the rows of its matrix.
    """
    found = Statevector(start).evolve(circuit).data
    return bool(np.linalg.norm(found - end) <= NEGLIGIBLE * len(start))


def unitary_gates(matrix: np.ndarray) -> QuantumCircuit:
    """A circuit of CX and one-qubit gates that has this matrix, phase included."""
    matrix = nearest_unitary(matrix + 0j)
    width = len(matrix).bit_length() - 1
    if width <= 2:
        return _cartan_gates(matrix, width)
    start = probe(width)
    for attempt in range(_ATTEMPTS):
        circuit = _shannon_gates(matrix, width, attempt)
        if maps_to(circuit, start, matrix @ start):
            return circuit
    raise RuntimeError(f"Qiskit's decomposition of a unitary on {width} qubits keeps missing it.")


def _cartan_gates(matrix: np.ndarray, width: int) -> QuantumCircuit:
    axes, decompose = (euler_axes(0), euler_angles) if width == 1 else (PAIR_AXES, pair_angles)
    circuit = QuantumCircuit(width)
    append_rotations(circuit, zip(axes, decompose(matrix[None])[0], strict=True), range(width))
    circuit.global_phase += np.angle(np.vdot(Operator(circuit).data, matrix))
    return circuit


def _shannon_gates(matrix: np.ndarray, width: int, attempt: int) -> QuantumCircuit:
    """Random gates, then the rest. The first attempt has none, since structure can save gates."""
    rng, circuit = np.random.default_rng(attempt), QuantumCircuit(width)
    for qubit in range(width if attempt else 0):
        circuit.u(*rng.uniform(0, np.pi, 3), qubit)
    for _ in range(attempt - _FREE_ATTEMPTS):
        pair = rng.choice(width, 2, replace=False).tolist()
        circuit.cx(*pair)
        for qubit in pair:
            circuit.u(*rng.uniform(0, np.pi, 3), qubit)
    return circuit.compose(_flat(qs_decomposition(matrix @ dagger(Operator(circuit).data))))


def _flat(circuit: QuantumCircuit) -> QuantumCircuit:
    """Older versions of Qiskit nest the decomposition in gates of their own."""
    while nested := {gate.name for gate in circuit.data if not gate.is_standard_gate()}:
        circuit = circuit.decompose(list(nested))
    return circuit


def without_dense_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with checked gates for its ``unitary`` gates, ready for any transpiler."""
    if "unitary" not in circuit.count_ops():
        return circuit
    result = circuit.copy_empty_like()
    known: dict[bytes, QuantumCircuit] = {}
    for instruction in circuit.data:
        if instruction.name == "unitary" and 1 < len(instruction.qubits) <= WIDEST:
            matrix = instruction.operation.to_matrix()
            if matrix.tobytes() not in known:
                known[matrix.tobytes()] = unitary_gates(matrix)
            result.compose(known[matrix.tobytes()], instruction.qubits, inplace=True)
        else:
            result.append(instruction, copy=False)
    return result


def trusted(operation: Operation) -> Operation:
    """The operation, or one to take its place if Qiskit's synthesis of it cannot be trusted."""
    if isinstance(operation, StatePreparation):
        return _preparation(operation)
    if isinstance(operation, PauliEvolutionGate):
        return _gate(_trusted_circuit(operation.definition)[0])
    if isinstance(operation, Isometry):
        return _isometry(operation)
    if type(operation) is UCGate:
        return _multiplexer(operation)
    if isinstance(operation, AnnotatedOperation):
        base = _checked_base(operation.base_op)
        return operation if base is None else AnnotatedOperation(base, operation.modifiers)
    if type(operation) is ControlledGate:
        base = _checked_base(operation.base_gate)
        if base is not None:  # Qiskit decomposed the base when it added the controls.
            state = operation.ctrl_state
            return base.control(operation.num_ctrl_qubits, ctrl_state=state, annotated=False)
    if _is_composite(operation):
        definition, changed = _trusted_circuit(operation.definition)
        if changed:
            return _gate(definition) if isinstance(operation, Gate) else definition.to_instruction()
    return operation


def _gate(circuit: QuantumCircuit) -> Gate:
    gate = Gate(CHECKED, circuit.num_qubits, list(circuit.parameters))
    gate.definition = circuit
    return gate


def _passes(operation: Instruction, start: np.ndarray, end: np.ndarray) -> bool:
    try:
        return maps_to(operation.definition, start, end)
    except ValueError:  # Qiskit found that one of its own factors is not unitary.
        return False


def _require_matrix(gate: Instruction) -> None:
    what = f"Checking a {gate.name!r} gate takes {{}} numbers"
    limits.require(4**gate.num_qubits, limits.STORED_NUMBERS, what, "Use fewer qubits.")


def _preparation(gate: StatePreparation) -> Gate:
    is_label = len(gate.params) != 2**gate.num_qubits
    if is_label:
        return gate
    ket, zeros = np.array(gate.params), np.eye(1, len(gate.params))[0]
    ket /= np.linalg.norm(ket)
    inverted = gate.name.endswith("_dg")
    start, end = (ket, zeros) if inverted else (zeros, ket)
    if gate.num_qubits <= _CHECKED_QUBITS and _passes(gate, start, end):
        return _gate(gate.definition)
    circuit = ket_circuit(ket)
    return _gate(circuit.inverse() if inverted else circuit)


def _isometry(isometry: Isometry) -> Instruction:
    (columns,) = isometry.params
    start = probe(columns.shape[1].bit_length() - 1)
    padded = (np.pad(v, (0, 2**isometry.num_qubits - len(v))) for v in (start, columns @ start))
    if _passes(isometry, *padded):
        return isometry
    _require_matrix(isometry)
    circuit = QuantumCircuit(isometry.num_qubits)
    circuit.unitary(completed(columns), range(len(columns).bit_length() - 1))
    return _gate(circuit)


def _multiplexer(gate: UCGate) -> Gate:
    _require_matrix(gate)
    # Qiskit keeps only the controls that matter, numbered from the last one.
    simplified, kept = gate.simp_contr
    controls = (
        sorted(gate.num_qubits - k for k in kept) if simplified else range(1, gate.num_qubits)
    )
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.unitary(
        block_diag(*(p for p in gate.params if isinstance(p, np.ndarray))), [0, *controls]
    )
    exact = UnitaryGate(Operator(circuit))
    start = probe(gate.num_qubits)
    return gate if _passes(gate, start, exact.to_matrix() @ start) else exact


def _checked_base(gate: Operation) -> Gate | None:
    """The base of a controlled or modified gate in checked, plain gates, if it is numerical."""
    base = trusted(gate)
    if base is gate and not isinstance(base, UnitaryGate):
        return None
    circuit = QuantumCircuit(base.num_qubits)
    circuit.append(base, circuit.qubits)
    while CHECKED in circuit.count_ops():
        circuit = circuit.decompose(CHECKED)
    return _gate(without_dense_gates(circuit))


def _is_composite(operation: Operation) -> bool:
    """Whether only a definition gives the operation its meaning, as for a user's own class."""
    if not isinstance(operation, Instruction):
        return False
    is_known = operation.base_class.__module__.startswith("qiskit")
    is_plain = type(operation) in (Gate, Instruction)
    return (is_plain or not is_known) and operation.definition is not None


def _trusted_circuit(circuit: QuantumCircuit) -> tuple[QuantumCircuit, bool]:
    """The circuit of trusted operations, and whether any had to be replaced."""
    result, changed = circuit.copy_empty_like(), False
    for instruction in circuit.data:
        inner = instruction.operation
        replacement = trusted(inner)
        changed |= replacement is not inner
        result.append(replacement, instruction.qubits, instruction.clbits)
    return result, changed
