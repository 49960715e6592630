import numpy as np
import pytest
from qiskit.quantum_info import (
    DensityMatrix,
    SparsePauliOp,
    entropy,
    partial_trace,
    pauli_basis,
    random_density_matrix,
    random_statevector,
    state_fidelity,
)
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution

from .. import systems

METHODS = ["linear", "likelihood", "physical"]


@pytest.mark.parametrize(("number", "most"), [(1, 3.2e-3), (2, 2.8e-3), (3, 2.2e-3)])
@pytest.mark.slow
def test_examples_reach_their_accuracy_at_32768_shots(number, most):
    evolver = VonNeumannEvolution(estimator=KickbackEstimator(seed=7), num_timesteps=50)
    result = evolver.evolve(systems.example_problem(number))
    assert (
        systems.rms(result.coefficients - systems.example_coefficients(number, result.times)) < most
    )


@pytest.mark.parametrize("rank", [1, 4])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_error_bars_cover_68_and_95_percent(method, rank):
    state, runs = random_density_matrix(4, rank=rank, seed=3), 300
    observable = SparsePauliOp(["ZZ", "XI", "YX", "II"], [1, -2, 0.5, 3])
    evolver = VonNeumannEvolution(
        estimator=KickbackEstimator(shots=4096, seed=rank, reconstruction=method)
    )
    result = evolver.evolve(
        TimeEvolutionProblem(observable, 0, state, [observable]), np.zeros(runs)
    )
    errors = (result.coefficients - systems.coefficients([state.data]))[:, 1:] / result.stds[:, 1:]
    stds = [row[0][1]["std"] for row in result.observables]
    misses = (systems.means(result) - state.expectation_value(observable).real) / stds
    for scores, independent in ((errors, 4 * runs), (misses, runs)):
        for width, share in ((1, 0.683), (2, 0.954)):
            assert abs(np.mean(abs(scores) < width) - share) < 5 * np.sqrt(
                share * (1 - share) / independent
            )


def test_four_qubits_need_25_times_fewer_shots_than_pauli_settings():
    state = DensityMatrix(random_statevector(16, seed=1))
    (exact,) = systems.coefficients([state.data])
    errors = [
        KickbackEstimator(seed=seed).tomography(state).coefficients - exact for seed in range(8)
    ]
    # A string of weight w is seen in 3^(4 − w) of the 81 settings.
    weights = np.count_nonzero(np.indices([4] * 4).reshape(4, -1), axis=0)
    theirs = np.sum(3.0**weights * (1 - 16 * exact**2) / 16) / 32768
    assert theirs > 25 * np.mean(np.sum(np.square(errors), axis=1))


@pytest.mark.filterwarnings("ignore:.*cannot resolve")
@pytest.mark.parametrize("shots", [1, 50, 5000])
@pytest.mark.parametrize("method", METHODS)
def test_states_are_valid_at_any_number_of_shots(method, shots):
    estimator = KickbackEstimator(shots=shots, seed=1, reconstruction=method)
    result = VonNeumannEvolution(estimator=estimator, num_timesteps=3).evolve(
        systems.example_problem(2)
    )
    assert np.isfinite(result.stds).all() and result.stds[:, 1:].min() > 0
    for state in result.states:
        assert 0 <= entropy(partial_trace(state, [0])) <= 1 + 1e-9
        assert state_fidelity(state, state) == pytest.approx(1, abs=1e-6)


def test_physical_reconstruction_keeps_the_spectrum_and_linear_does_not():
    state = random_density_matrix(4, seed=5)
    spectra = [
        np.linalg.eigvalsh(KickbackEstimator(seed=1, reconstruction=m).tomography(state).state.data)
        for m in METHODS
    ]
    assert np.allclose(spectra[2], np.linalg.eigvalsh(state.data)) and not np.allclose(
        spectra[0], spectra[2]
    )


def test_tomography_gives_observables_with_errors():
    estimate = KickbackEstimator(seed=1).tomography(systems.basis_state("10"))
    mean, std = estimate.expectation_value(SparsePauliOp(["XX", "ZI"], [1, 2]))
    assert abs(mean + 2) < 5 * std < 0.05 and abs(estimate.signal - 1) < 0.08
    assert estimate.expectation_value("II") == (1, 0)


def test_coefficients_that_no_shot_has_hit_keep_their_error_bars():
    state = random_statevector(16, seed=2)
    estimate = KickbackEstimator(shots=1024, seed=2, reconstruction="linear").tomography(state)
    for string in pauli_basis(4):
        mean, std = estimate.expectation_value(string)
        assert abs(mean - state.expectation_value(string).real) <= 5 * std + 1e-12


def test_too_few_shots_are_reported_with_the_number_needed():
    with pytest.warns(
        UserWarning, match="100 shots cannot resolve 64 coefficients. It takes at least 256"
    ):
        KickbackEstimator(shots=100, reconstruction="linear").tomography("000")


@pytest.mark.parametrize("warmth", [1e-5, 2e-3, 1e-2, 5e-2, 0.3])
def test_error_bars_hold_for_a_warm_state_whose_spectrum_is_hard_to_resolve(warmth):
    field, spin = systems.field("Z", 3), DensityMatrix(np.diag([1 + warmth, 1 - warmth]) / 2)
    problem = TimeEvolutionProblem(field, 0, spin ^ spin ^ spin, [field])
    result = VonNeumannEvolution(estimator=KickbackEstimator(seed=3)).evolve(problem, np.zeros(12))
    stds = [row[0][1]["std"] for row in result.observables]
    assert np.all(abs(systems.means(result) - 3 * warmth) < 5 * np.array(stds))
    assert systems.rms((systems.means(result) - 3 * warmth) / stds) < 1 + 5 / np.sqrt(24)


@pytest.mark.slow
def test_error_bars_include_the_bias_of_a_sparsely_sampled_pure_state():
    problem = TimeEvolutionProblem(systems.field("X", 5), 0.1, "10000", ["ZZZZZ"])
    result = VonNeumannEvolution(estimator=KickbackEstimator(seed=3)).evolve(problem, [0.1] * 20)
    stds = [row[0][1]["std"] for row in result.observables]
    assert systems.rms((systems.means(result) + np.cos(0.2) ** 5) / stds) < 1 + 5 / np.sqrt(40)
