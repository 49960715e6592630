import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, SparsePauliOp, random_hermitian
from scipy import sparse

from qiskit_vonneumann.algebra.basis import commuting_expansion
from qiskit_vonneumann.algebra.closure import compressed, lie_closure
from qiskit_vonneumann.algebra.matrices import pauli_expansion
from qiskit_vonneumann.algebra.pauli import PauliString

labels = st.text("IXYZ", min_size=4, max_size=4)


def string(label):
    return PauliString.on(label[::-1], range(len(label)))


@given(labels, labels)
def test_products_agree_with_qiskit(left, right):
    phase, product = string(left).times(string(right))
    assert np.allclose(
        phase * product.matrix(4), Pauli(left).to_matrix() @ Pauli(right).to_matrix()
    )
    assert string(left).anticommutes(string(right)) == Pauli(left).anticommutes(Pauli(right))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_expansion_keeps_every_term_at_any_scale(scale, form):
    matrix = random_hermitian(8, seed=1).data + 1j * np.tri(8)
    found = pauli_expansion(form(scale * matrix), "it")
    assert np.allclose(sum(value / scale * p.matrix(3) for p, value in found.items()), matrix)


def test_expansion_adds_no_terms_from_rounding():
    operator = SparsePauliOp(["ZII", "IZZ", "XXI", "YYI"], [0.1, 0.7, 1 / 3, 1 / 3])
    assert len(pauli_expansion(operator.to_matrix(), "it")) == 4


@given(st.lists(labels, min_size=1, max_size=7), st.integers(0, 99))
def test_compression_keeps_the_eigenvalues(words, seed):
    weights = np.random.default_rng(seed).normal(size=len(words))
    images, signs, width = compressed([string(word) for word in words])
    small = sum(w * s * p.matrix(width) for w, s, p in zip(weights, signs, images, strict=True))
    expected = np.linalg.eigvalsh(SparsePauliOp(words, weights).to_matrix())
    assert np.allclose(np.repeat(np.linalg.eigvalsh(small), 2 ** (4 - width)), expected)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_ising_chain_closes_on_the_rotations_of_2n_modes(n):
    fields = [PauliString.on("X", [j]) for j in range(n)]
    couplings = [PauliString.on("ZZ", [j, j + 1]) for j in range(n - 1)]
    assert len(lie_closure(fields + couplings)) == n * (2 * n - 1)


@pytest.mark.parametrize("label", ["X", "Y", "Z", "ZX", "YIY", "XYZ"])
def test_papers_expansion_has_half_of_4_to_the_w_strings_which_commute(label):
    strings = [Pauli(p.label(2 * len(label))) for p in commuting_expansion(string(label))]
    assert len(strings) == 4 ** len(label.replace("I", "")) // 2
    assert all(left.commutes(right) for left in strings for right in strings)
