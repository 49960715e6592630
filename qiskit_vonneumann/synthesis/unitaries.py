"""Dense unitaries as standard gates, checked against their matrices.

Qiskit's Shannon decomposition has the fewest CX that we know, but near a special matrix it rounds,
by up to 10⁻⁵. Random turns of single qubits move a matrix away from those at no cost in CX.
Only a matrix that is nearly a product needs a few CX among them.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import qs_decomposition

from ..algebra.cartan import PAIR_AXES, euler_angles, euler_axes, pair_angles
from ..algebra.matrices import NEGLIGIBLE, dagger, nearest_unitary
from .rotations import append_rotations

# Attempts with no added CX, and in all. Each later one adds one more, until the matrix is generic.
_FREE_ATTEMPTS = 8
_ATTEMPTS = 40
# Past this width a gate has over 100,000 CX, and is left whole for a simulator.
WIDEST = 8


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
