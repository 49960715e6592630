import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_hermitian,
    random_unitary,
)
from scipy.linalg import block_diag, expm

from qiskit_vonneumann.synthesis.amplitudes import ket_circuit
from qiskit_vonneumann.synthesis.kraus import append_kraus
from qiskit_vonneumann.synthesis.numerical_gates import unitary_gates, without_dense_gates

from ..systems import cx_count, ising


@pytest.mark.parametrize("size", [0, 1e-12, 1e-8, 1e-5, 1])
@pytest.mark.parametrize("special", ["II", "XX", "XX YY", "XX YY ZZ"])
def test_two_qubit_synthesis_keeps_its_digits_near_special_gates(special, size):
    h = (
        np.pi / 4 * SparsePauliOp(special.split()).to_matrix()
        + size * random_hermitian(4, seed=1).data
    )
    target = expm(-1j * h) @ np.kron(random_unitary(2, 1).data, random_unitary(2, 2).data)
    circuit = unitary_gates(target)
    assert np.abs(Operator(circuit).data - target).max() < 1e-13 and cx_count(circuit, 0) <= 3


@pytest.mark.parametrize("age", [0, 1e-6, 1e-4, 1e-2, 0.2])
@pytest.mark.parametrize(("n", "most"), [(3, 19), (4, 95), (5, 423)])
def test_structured_unitaries_are_not_rounded(n, most, age):
    smaller = expm(-1j * age * ising(n - 1, 1).to_matrix())
    for matrix in (
        expm(-1j * age * ising(n, 1).to_matrix()),
        np.linalg.eigh(ising(n, age).to_matrix())[1],
        block_diag(np.eye(len(smaller)), smaller),
    ):
        circuit = unitary_gates(matrix)
        assert np.abs(Operator(circuit).data - matrix).max() < 1e-10
        # Near a product, rounding decides how many gates it takes to make the matrix generic.
        assert circuit.count_ops().get("cx", 0) <= most + 16 * (age < 0.1)


@pytest.mark.parametrize("age", [1e-9, 1e-3, 0.2, 3])
@pytest.mark.parametrize(
    ("n", "most"), [(1, 0), (2, 1), (3, 4), (4, 9), (5, 25), (6, 45), (7, 121)]
)
def test_kets_are_prepared_with_their_phase(n, most, age):
    ket = expm(-1j * age * ising(n, 1).to_matrix())[:, 0]
    circuit = without_dense_gates(ket_circuit(ket))
    assert np.linalg.norm(Statevector(circuit).data - ket) < 1e-11
    assert cx_count(circuit, 0) <= most + 4 * (age < 0.1)


def test_product_ket_takes_no_cx():
    assert cx_count(ket_circuit(Statevector.from_label("+r01-l").data), 0) == 0


@pytest.mark.parametrize(("count", "rows", "columns"), [(2, 4, 2), (3, 8, 2), (2, 4, 1), (1, 4, 2)])
def test_tall_kraus_operators_act_on_qubits_that_start_in_zero(count, rows, columns):
    width, extra = rows.bit_length() - 1, (count - 1).bit_length()
    stacked = np.linalg.qr(random_unitary(32, seed=1).data[: count * rows, :columns])[0]
    operators, ket = stacked.reshape(count, rows, -1), np.exp(1j * np.arange(columns))
    circuit, ancillas = QuantumCircuit(width + extra), range(width, width + extra)
    append_kraus(circuit, operators, range(width), ancillas)
    found = (Operator(circuit).data[:, :columns] @ ket).reshape(-1, rows)
    exact = operators @ ket
    assert found.T @ found.conj() == pytest.approx(exact.T @ exact.conj())
    assert rows > 4 or without_dense_gates(circuit).num_nonlocal_gates() <= 12
