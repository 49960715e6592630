import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Pauli, pauli_basis, random_hermitian
from scipy import sparse

from qiskit_vonneumann import OperatorBasis

SPIN = [matrix.full() for matrix in qutip.jmat(2)]
RANDOM = OperatorBasis.from_matrices(random_hermitian(3, seed=k) for k in range(9))
BASES = [
    OperatorBasis.pauli(2),
    OperatorBasis.gell_mann(3),
    OperatorBasis.matrix_units(3),
    OperatorBasis.pauli(1).tensor(OperatorBasis.gell_mann(3)),
    OperatorBasis.matrix_units(2).tensor(RANDOM),
    OperatorBasis.from_matrices(SPIN),
]
triples = st.tuples(*[st.integers(0, 999)] * 3)


@pytest.mark.parametrize("basis", BASES, ids=repr)
def test_elements_are_orthonormal_and_vectorising_projects_on_them(basis):
    elements = np.array(list(basis))
    assert np.allclose(np.einsum("iab,jab->ij", elements.conj(), elements), np.eye(len(basis)))
    vector = np.random.default_rng(0).normal(size=len(basis)) + 1j
    matrix = np.tensordot(vector, elements, 1)
    assert np.allclose(basis.vectorize(matrix), vector)
    assert np.allclose(basis.devectorize(vector), matrix)


def test_pauli_basis_has_qiskits_order_and_real_coefficients():
    basis = OperatorBasis.pauli(2)
    assert basis.labels == pauli_basis(2).to_labels()
    assert np.allclose(list(basis), pauli_basis(2).to_matrix(array=True) / 2)
    assert basis.vectorize(DensityMatrix.from_label("r1")).dtype == float


def test_matrix_units_stack_columns():
    basis, h = OperatorBasis.matrix_units(3), random_hermitian(3, seed=2).data
    assert np.allclose(basis.vectorize(h), h.ravel("F"))
    assert np.allclose(
        basis.superoperator(h).toarray(), np.kron(np.eye(3), h) - np.kron(h.T, np.eye(3))
    )


@pytest.mark.parametrize("basis", BASES, ids=repr)
@given(triples)
def test_recursion_agrees_with_the_trace_formula(basis, indices):
    i, j, _ = (index % len(basis) for index in indices)
    forward, backward = basis[i] @ basis[j], basis[j] @ basis[i]
    c = [np.vdot(h, forward - backward) / 1j for h in basis]
    b = [np.vdot(h, forward + backward) for h in basis]
    assert np.allclose(basis.structure_constants(i).toarray()[j], c)
    assert np.allclose(basis.anticommutator_constants(i).toarray()[j], b)


@pytest.mark.parametrize("basis", BASES, ids=repr)
@given(triples)
def test_constants_are_antisymmetric_and_obey_jacobi(basis, indices):
    i, j, k = (index % len(basis) for index in indices)
    c = {index: basis.structure_constants(index).toarray() for index in (i, j, k)}
    assert np.allclose(c[i][j], -c[j][i])
    assert np.allclose(c[j][k] @ c[i] + c[k][i] @ c[j] + c[i][j] @ c[k], 0)
    assert not basis.is_hermitian or np.allclose(c[i], -c[i].T)


def test_structure_matrix_of_eight_spins_is_sparse():
    matrix = OperatorBasis.pauli(8).structure_constants(12345)
    assert sparse.issparse(matrix) and matrix.nnz == 4**8 // 2
    assert np.allclose(abs(matrix.data), 2 / 16)


def test_superoperator_of_five_spins_is_the_commutator():
    basis, h, rho = (
        OperatorBasis.pauli(5),
        Pauli("XIZYI").to_matrix(),
        random_hermitian(32, seed=1).data,
    )
    assert np.allclose(
        basis.devectorize(basis.superoperator(h) @ basis.vectorize(rho)), h @ rho - rho @ h
    )


def test_nearly_dependent_matrices_stay_orthonormal():
    matrices = [1e-30 * (SPIN[0] + 1e-8 * other) for other in (0, SPIN[1], SPIN[2])]
    rows = np.reshape(list(OperatorBasis.from_matrices(matrices)), (3, -1))
    assert np.allclose(rows.conj() @ rows.T, np.eye(3), atol=1e-14)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: OperatorBasis.from_matrices([*SPIN[:2], SPIN[0] - SPIN[1]]),
            "matrix 2 is zero or",
        ),
        (lambda: OperatorBasis.from_matrices([SPIN[0], np.eye(2)]), r"matrix 1 is \(2, 2\)"),
        (lambda: OperatorBasis.from_matrices([]), "empty"),
        (lambda: OperatorBasis.from_matrices(SPIN[:2]).structure_constants(0), "element 1"),
        (lambda: BASES[-1].superoperator(SPIN[2] @ SPIN[2]), "closed under the Hamiltonian"),
        (lambda: OperatorBasis.pauli(0), "at least 1"),
        (lambda: OperatorBasis.pauli(1).vectorize(np.eye(3)), "dimension"),
        (lambda: OperatorBasis.pauli(1).devectorize(np.ones(3)), "size"),
    ],
)
def test_bad_bases_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()
