import pickle

import numpy as np
import pytest
import qutip
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..open_systems import lowering
from ..systems import bonds, exact_evolver, field, site

X, Y, Z, LOWER = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam()
UP, RAISE = qutip.basis(2, 0), qutip.sigmap()
ATOM = LindbladProblem(2.5 * X, np.inf, "0", [LOWER])
OPTIONS = {"atol": 1e-11, "rtol": 1e-10}
EXACT = {"kickback": KickbackEstimator(shots=None), "plain": AerEstimator()}


def from_qutip(hamiltonian, state, jumps, time, delays, a, b, c=None):
    solver = qutip.MESolver(qutip.QobjEvo(hamiltonian), jumps, options=OPTIONS)
    rho = solver.run(qutip.ket2dm(state), [0, time]).final_state
    kicked = b * rho if c is None else b * rho * c
    solver.options = {**OPTIONS, "normalize_output": False}
    return np.array([(a * x).tr() for x in solver.run(kicked, time + delays).states])


@pytest.mark.parametrize("name", EXACT)
def test_resonance_fluorescence_and_its_antibunching(name):
    evolver = VonNeumannEvolution(estimator=EXACT[name])
    first = evolver.correlation(ATOM, RAISE, LOWER, [0, 0.5])
    second = evolver.correlation(ATOM, RAISE * LOWER, LOWER, [0, 0.5], c=RAISE)
    assert first.values == pytest.approx([25 / 51, 0.095879], abs=1e-4)
    assert second.values * (51 / 25) ** 2 == pytest.approx([0, 1.487294], abs=4e-4)
    assert first.error_is_measured and len(first.circuits) % 2 == 0


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("time", [0, 0.8])
def test_driven_spin_at_a_finite_time_with_three_operators(name, time):
    hamiltonian, delays = [Z, [X, lambda t: np.cos(2 * t)]], np.array([0, 0.4, 1.1])
    a, b, c = LOWER + 0.3 * Z, X + 0.5j * Z + 0.2, Y - 1j
    problem = LindbladProblem(hamiltonian, time, UP, [0.6 * LOWER])
    found = VonNeumannEvolution(estimator=EXACT[name]).correlation(problem, a, b, delays, c=c)
    exact = from_qutip(hamiltonian, UP, [0.6 * LOWER], time, delays, a, b, c)
    assert found.values == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("estimator", [KickbackEstimator(shots=None), StatevectorEstimator()])
def test_closed_qutrit_backwards_in_time(estimator):
    a, start, delays = qutip.destroy(3), qutip.coherent(3, 0.8), np.array([0, -0.7])
    hamiltonian = a.dag() * a + 0.4 * (a + a.dag())
    problem = LindbladProblem(hamiltonian, 0.5, start, [])
    found = VonNeumannEvolution(estimator=estimator).correlation(problem, a.dag(), a, delays)
    early, late = ((-1j * t * hamiltonian).expm() for t in (0.5, -0.7))
    exact = qutip.expect(early.dag() * late.dag() * a.dag() * late * a * early, start)
    assert found.values[-1] == pytest.approx(exact, abs=2e-4)


def test_wide_chain_follows_its_one_particle_propagator():
    # Dephasing only damps the coherence between the vacuum and one particle.
    n, delays = 12, np.array([0, 0.3, 0.6])
    jumps = [(site("Z", j, n), 0.1) for j in range(n)]
    problem = LindbladProblem(bonds("XY", n) / 2, 0.2, "0" * n, jumps)
    evolver = VonNeumannEvolution(tolerance=2e-2, tolerance_on="observables")
    found = evolver.correlation(problem, lowering(6, n), lowering(5, n).adjoint(), delays)
    hopping = np.eye(n, k=1) + np.eye(n, k=-1)
    exact = [expm(-1j * t * hopping)[6, 5] * np.exp(-0.2 * t) for t in delays]
    assert found.values == pytest.approx(exact, abs=2e-2) and not found.stds.any()
    assert found.circuits[-1].num_qubits > n and found.error_is_measured


def test_error_bars_are_calibrated_in_time_and_in_frequency():
    delays, omegas = np.linspace(0, 16, 81), np.linspace(-8, 8, 17)
    series = VonNeumannEvolution(seed=1).correlation(ATOM, RAISE, LOWER, delays)
    exact = qutip.correlation_2op_1t(2.5 * X, None, delays, [LOWER], RAISE, LOWER)
    scores = abs(series.values - exact) / series.stds
    assert scores.max() < 5 and 0.6 < np.sqrt(np.mean(scores**2)) < 1.4
    _, values, stds = pickle.loads(pickle.dumps(series)).spectrum(omegas)
    triplet = qutip.spectrum(2.5 * X, omegas, [LOWER], RAISE, LOWER)
    assert np.all(abs(values - triplet) < 5 * stds) and stds.max() < 0.03


def test_ibms_estimator_takes_a_steady_correlation_in_one_job():
    backend = pytest.importorskip("test.execution.stand_ins", exc_type=ImportError).ibm()
    estimator = pytest.importorskip("qiskit_ibm_runtime").EstimatorV2(backend)
    series = VonNeumannEvolution(estimator=estimator).correlation(ATOM, RAISE, LOWER, [0, 0.5])
    assert np.all(abs(series.values - [25 / 51, 0.095879]) < 5 * series.stds)
    assert series.stds.max() < 0.05 and len(series.job_ids) == len(backend.service.jobs) == 1


@pytest.mark.filterwarnings("ignore:Times 0.2 apart fold")
def test_spectrum_has_qutips_sign_off_resonance():
    hamiltonian, omegas = 1.5 * Z + X, np.linspace(-6, 6, 13)
    jumps = [LOWER, 0.4 * Z]
    problem = LindbladProblem(hamiltonian, np.inf, "0", jumps)
    series = exact_evolver().correlation(problem, RAISE, LOWER, np.linspace(0, 16, 81))
    exact = qutip.spectrum(hamiltonian, omegas, jumps, RAISE, LOWER)
    assert series.spectrum(omegas)[1] == pytest.approx(exact, abs=2e-3)


def test_photon_blockade_in_a_kerr_cavity():
    a, delays = qutip.destroy(4), np.array([0, 1, 3])
    hamiltonian = 5 * a.dag() ** 2 * a**2 + 0.3 * (a + a.dag())
    problem = LindbladProblem(hamiltonian, np.inf, qutip.basis(4), [a])
    found = exact_evolver().correlation(problem, a.dag() * a, a, delays, c=a.dag())
    exact = qutip.correlation_3op_1t(hamiltonian, None, delays, [a], a.dag(), a.dag() * a, a)
    assert found.values == pytest.approx(exact, abs=2e-5) and abs(exact[0]) < 0.05 * abs(exact[-1])


def test_operator_that_annihilates_the_state_gives_zero():
    series = VonNeumannEvolution().correlation(TimeEvolutionProblem(Z, 0, "1"), X, LOWER, [0, 1])
    assert not series.values.any() and not series.stds.any()


@pytest.mark.parametrize(
    ("a", "b", "delays", "message"),
    [(X, "XX", [0], "Sizes must match"), ("XX", X, [0], "Sizes"), (X, X, [0, -1], "only evolves")],
)
def test_bad_question_is_refused(a, b, delays, message):
    with pytest.raises(ValueError, match=message):
        VonNeumannEvolution().correlation(ATOM, a, b, delays)


@pytest.mark.parametrize("name", EXACT)
def test_many_operators_share_their_circuits(name):
    evolver, delays = VonNeumannEvolution(estimator=EXACT[name]), np.array([0, 0.7])
    problem, many = LindbladProblem(X + Z, 0.3, UP, [0.6 * LOWER]), {"y": Y, "down": LOWER}
    named = evolver.correlation(problem, many, RAISE, delays)
    listed = evolver.correlation(problem, [Y, LOWER], RAISE, delays)
    for key, series in zip(many, listed, strict=True):
        exact = from_qutip(X + Z, UP, [0.6 * LOWER], 0.3, delays, many[key], RAISE)
        assert named[key].values == pytest.approx(exact, abs=1e-4)
        assert series.values == pytest.approx(exact, abs=1e-4)
    assert len(listed[0].circuits) == len(evolver.correlation(problem, Y, RAISE, delays).circuits)


@pytest.mark.parametrize("a", [[[0, 1], [1, 0]], ((0, 1), (1, 0)), {"X": 1}, list(X.full())])
def test_nested_numbers_and_labels_with_numbers_are_one_operator(a):
    series = exact_evolver().correlation(TimeEvolutionProblem(Z, 0, "0"), a, X, [0.3])
    assert series.values == pytest.approx([np.exp(0.6j)])


@pytest.mark.slow
@pytest.mark.parametrize("time", [0, 0.3])
def test_correlations_past_the_propagators_check_are_measured_on_the_observables(time):
    n, delays = 17, np.array([0, 0.5])
    h = bonds("Z", n) + 0.8 * field("X", n) + 0.5 * field("Z", n) + site("Y", 8, n)
    a, b = [site("Z", j, n) for j in (7, 8, 10)], site("X", 8, n)
    evolver = VonNeumannEvolution(tolerance=2e-2, tolerance_on="observables")
    found = evolver.correlation(TimeEvolutionProblem(h, time, "0" * n), a, b, delays)
    generator = -1j * h.to_matrix(sparse=True)
    ket = expm_multiply(time * generator, np.eye(1, 2**n)[0])
    left, right = expm_multiply(0.5 * generator, np.transpose([ket, b.to_matrix(True) @ ket])).T
    for series, each in zip(found, a, strict=True):
        assert abs(series.values[-1] - np.vdot(left, each.to_matrix(True) @ right)) < 2e-2
        assert series.error_is_measured


@pytest.mark.parametrize("name", ["a", "b", "c"])
@pytest.mark.parametrize("bad", ["X", np.cos, qutip.spre(X), qutip.QobjEvo([X & X, lambda t: t])])
def test_refused_operator_is_named_and_no_hamiltonian_is_blamed(name, bad):
    given = {"a": "XX", "b": "XX", "c": "XX", name: bad}
    with pytest.raises((TypeError, ValueError), match=f"the operator {name}") as refusal:
        VonNeumannEvolution().correlation(TimeEvolutionProblem("ZZ", 0, "00"), times=[0], **given)
    assert "Hamiltonian" not in str(refusal.value)


def test_open_way_to_the_first_time_is_the_start_of_the_check():
    n, delays = 5, np.array([0, 0.2])
    h = bonds("Z", n) + field("X", n)
    hop, pair = lowering(1, n).adjoint() @ lowering(3, n), site("X", 0, n) @ site("Z", 1, n)
    jumps, a, b = [hop, 0.7 * pair, lowering(2, n)], lowering(1, n), site("Y", 1, n)
    evolver = VonNeumannEvolution(tolerance=5e-2, tolerance_on="observables")
    found = evolver.correlation(LindbladProblem(h, 0.4, "01000", jumps), a, b, delays)
    h, a, b, *jumps = (qutip.Qobj(each.to_matrix()) for each in (h, a, b, *jumps))
    exact = from_qutip(h, qutip.basis(32, 8), jumps, 0.4, delays, a, b)
    assert found.values == pytest.approx(exact, abs=2e-2) and found.error_is_measured
