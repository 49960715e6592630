import pickle

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparsePauliOp
from scipy.linalg import expm
from scipy.special import j0, jv

from qiskit_vonneumann import KickbackEstimator, OperatorEvolution, limits

from .. import systems
from ..systems import bonds, field, site, terms

EXACT = KickbackEstimator(shots=None)


def heisenberg(unitaries, a):
    return [u.conj().T @ a.to_matrix() @ u for u in unitaries]


def assert_within(series, exact, tolerance):
    assert np.all(abs(series.values - exact) <= 5 * series.stds + tolerance)


@pytest.mark.parametrize("shots", [None, 8192])
def test_interacting_chain_agrees_with_dense_algebra(shots):
    hamiltonian, times = (
        bonds("XY", 8) + 0.5 * bonds("Z", 8) + field("X", 8, lambda j: 0.9 + 0.1 * j),
        [0, 0.3, 0.9],
    )
    evolution = OperatorEvolution(hamiltonian, KickbackEstimator(shots=shots, seed=1))
    a = site("Z", 3, 8)
    moved = heisenberg([expm(-1j * t * hamiltonian.to_matrix()) for t in times], a)
    b = site("Y", 3, 8) + 2 * site("Z", 5, 8) - site("Z", 3, 8) - 2 * site("Z", 4, 8)
    exact = [np.trace(m @ b.to_matrix()).real / 256 for m in moved]
    assert min(exact) < -0.2
    assert_within(evolution.correlation(a, b, times), exact, 0.02)
    spreading = evolution.spreading(a, times)
    for b in (site("X", 3, 8), site("Z", 5, 8), terms([("XY", [2, 4], 1)], 8)):
        assert_within(
            spreading.otoc(b),
            [np.trace(m @ b.to_matrix() @ m @ b.to_matrix()).real / 256 for m in moved],
            0.01,
        )


@pytest.mark.parametrize(
    "estimator", [EXACT, KickbackEstimator(StatevectorSampler(), shots=4000, seed=1)]
)
def test_driven_sums_and_long_strings_keep_their_time_order_and_sign(estimator):
    hamiltonian, times = (
        [*systems.driven_chain(3), (SparsePauliOp("XYZ"), lambda t: 2 * t)],
        [0.05, 1.3],
    )
    a, b = (
        SparsePauliOp(["ZII", "IXY", "III"], [1, -0.5, 0.3]),
        SparsePauliOp(["YII", "ZII", "III"], [0.7, -1, -1]),
    )
    moved = heisenberg(systems.propagators(hamiltonian, times), a)
    evolution = OperatorEvolution(hamiltonian, estimator, tolerance=1e-3)
    assert_within(
        evolution.correlation(a, b, times),
        [np.trace(m @ b.to_matrix()).real / 8 for m in moved],
        1e-3,
    )
    x = Pauli("IXI").to_matrix()
    assert_within(
        evolution.spreading(a, times).otoc(2 * SparsePauliOp("IXI")),
        [np.trace(m @ x @ m @ x).real / 2 for m in moved],
        4e-3,
    )


def test_wide_commuting_strings_are_fused_correctly():
    result = OperatorEvolution(SparsePauliOp("XYZXY", 0.5), EXACT).correlation(
        "IIIIZ", "XYZXX", [0.4]
    )
    assert result.values == pytest.approx([-np.sin(0.4)])


@pytest.mark.parametrize("shots", [None, 20000])
def test_autocorrelation_on_100_spins_is_a_squared_bessel_function(shots):
    times, z = np.array([0.2, 0.6, 1.1]), site("Z", 50, 100)
    result = OperatorEvolution(
        bonds("XY", 100), KickbackEstimator(shots=shots, seed=1)
    ).correlation(z, z, times)
    assert_within(result, j0(4 * times) ** 2, 0.01)
    assert 21 < result.circuits[-1].num_qubits < 100 and result.stds.max() < 0.008
    assert 0 < result.truncation.max() < 1e-6


def test_spreading_on_a_long_chain_follows_the_single_particle():
    spreading = OperatorEvolution(bonds("XY", 60), KickbackEstimator(seed=1)).spreading(
        site("Z", 30, 60), [0, 1]
    )
    # Z is a pair of modes. It commutes with Z on a site unless just one of them is there.
    there = jv(np.arange(60) - 30, 4) ** 2
    for index in (5, 27, 30, 31):
        assert_within(
            spreading.otoc(site("Z", index, 60)),
            [1, 1 - 4 * there[index] * (1 - there[index])],
            0.01,
        )
    left, right = np.cumsum(there) - there, 1 - np.cumsum(there)
    assert_within(spreading.site_weights(), [np.eye(60)[30], 1 - left**2 - right**2], 0.01)
    gaps = np.correlate(there, there, "full")[59:] * np.append(1, [2] * 59)
    assert_within(spreading.size_distribution(), [np.eye(61)[1], np.append(0, gaps)], 0.01)
    assert pickle.loads(pickle.dumps(spreading)).strings(0) == {"I" * 29 + "Z" + "I" * 30: 1}


def test_total_magnetisation_of_a_long_chain_is_conserved():
    total = field("Z", 30)
    result = OperatorEvolution(
        bonds("XY", 30), KickbackEstimator(seed=1), tolerance=0.1
    ).correlation(total, total + site("X", 0, 30), [0.5])
    assert_within(result, 30, 0.1)
    assert result.stds[0] < 0.1


def test_device_gets_ordinary_circuits():
    backend = GenericBackendV2(5, noise_info=False)
    time = Parameter("t")
    hamiltonian = SparsePauliOp(["XX", "YY"], [time, time])
    evolution = OperatorEvolution(
        hamiltonian, KickbackEstimator.from_backend(backend, seed=1, mitigation=False), t_param=time
    )
    with pytest.warns(UserWarning, match="noise biases the values"):
        result = evolution.correlation("IZ", "ZI", [1])
    assert_within(result, np.sin(1) ** 2, 0.01)
    assert "unitary" not in result.circuits[0].count_ops()


@pytest.mark.slow
def test_too_much_entanglement_is_refused_not_truncated(monkeypatch):
    monkeypatch.setattr(limits, "BOND_DIMENSION", 16)
    evolution = OperatorEvolution(systems.driven_chain(14))
    with pytest.raises(ValueError, match=r"bond dimension reached \d+, and the limit is 16"):
        evolution.spreading(site("Z", 7, 14), [2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.correlation("Z", "ZZ", [1]), "a has 1 qubit"),
        (lambda e: e.correlation("ZZ", SparsePauliOp("ZZ", 1j), [1]), "Hermitian"),
        (lambda e: e.spreading(SparsePauliOp("ZZ", 0), [1]), "zero"),
        (lambda e: e.spreading("ZZ", [2, 1]), "times"),
        (lambda e: e.spreading("ZI", [1]).otoc(field("X", 2)), "one Pauli string"),
        (lambda e: OperatorEvolution(np.eye(3)), "qubits"),
        (lambda e: OperatorEvolution("XX", StatevectorEstimator()), "KickbackEstimator"),
    ],
)
def test_bad_operators_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(OperatorEvolution("XX", EXACT))


@pytest.mark.parametrize("shots", [None, 4000])
def test_numbering_of_the_spins_does_not_matter(shots):
    order = np.random.default_rng(0).permutation(30).tolist()
    evolution = OperatorEvolution(
        bonds("XY", 30).apply_layout(order), KickbackEstimator(shots=shots, seed=1)
    )
    a, weights = site("Z", order[15], 30), [1, -2, 3]
    b = terms([("Z", [order[15 + k]], weight) for k, weight in enumerate(weights)], 30)
    assert_within(evolution.correlation(a, b, [0.8]), jv(range(3), 3.2) ** 2 @ weights, 0.03)
    if shots:
        there = jv(2, 3.2) ** 2
        otoc = evolution.spreading(a, [0.8]).otoc(site("Z", order[17], 30))
        assert_within(otoc, 1 - 4 * there * (1 - there), 0.01)
