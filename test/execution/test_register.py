import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_vonneumann import (
    KickbackEstimator,
    LindbladProblem,
    VonNeumannEvolution,
    decode_kickback,
)

from .. import systems
from ..open_systems import lowering
from ..systems import field, resonance, site

DEVIATION = SparsePauliOp(["IZ", "XI", "YY"], [0.5, 0.3, 0.2]).to_matrix()


def warm(size, deviation=DEVIATION):
    return DensityMatrix((np.eye(len(deviation)) + size * deviation) / len(deviation))


def evolve(size, estimator, steps=20):
    evolver = VonNeumannEvolution(None, estimator, steps, tolerance=1e-7)
    result = evolver.evolve(TimeEvolutionProblem(resonance(2), 0.3, warm(size)))
    exact = systems.coefficients(systems.evolved(resonance(2), warm(1), result.times))
    return result, result.coefficients[:, 1:] / size - exact[:, 1:], result.stds[:, 1:] / size


@pytest.mark.parametrize("method", ["linear", "likelihood", "physical"])
def test_relative_error_does_not_grow_as_the_state_warms(method):
    estimator = KickbackEstimator(seed=1, reconstruction=method)
    (_, cold, _), (result, errors, stds) = evolve(1, estimator, 8), evolve(1e-5, estimator, 8)
    assert systems.rms(errors) < 2 * systems.rms(cold) and np.all(abs(errors) < 5 * stds)
    assert np.allclose(result.coefficients[:, 0], 0.5) and np.allclose(result.signal, 1, atol=0.15)


def test_noisy_device_still_measures_its_signal():
    result, errors, stds = evolve(1e-5, KickbackEstimator.from_backend(FakeManilaV2(), seed=1), 1)
    assert np.all(abs(errors) < 5 * stds) and stds.max() < 0.03
    assert 0.3 < result.signal[-1] < 0.9


@pytest.mark.parametrize("knows_purity", [False, True])
def test_users_own_sampling_of_the_circuits_gives_the_right_state(knows_purity):
    result, _, _ = evolve(0.3, KickbackEstimator(shots=None), 1)
    bits = SamplerV2(seed=1).run(result.circuits[-1:], shots=32768).result()[0].data.meas
    estimate = decode_kickback(bits, warm(0.3).purity().real if knows_purity else None)
    exact = systems.coefficients(systems.evolved(resonance(2), warm(0.3), [0.3]))[0]
    assert np.all(abs(estimate.coefficients - exact) < 5 * estimate.stds + 1e-12)


def test_tomography_and_qutrits_hold_the_deviation_too():
    deviation = np.diag([1.0, 0, -1])
    mean, std = (
        KickbackEstimator(seed=1).tomography(warm(1e-6, deviation)).expectation_value(deviation)
    )
    assert abs(mean - 2e-6 / 3) < 5 * std + 1e-12 < 1e-7


def test_dephasing_keeps_the_full_signal_and_decay_warns():
    x = site("X", 0, 1)
    evolver = VonNeumannEvolution(estimator=KickbackEstimator(seed=1))
    state = warm(1e-5, x.to_matrix())
    result = evolver.evolve(LindbladProblem("Z", 1, state, [(site("Z", 0, 1), 0.2)], [x]))
    mean, extra = result.aux_ops_evaluated[0]
    assert abs(mean - 1e-5 * np.exp(-0.4) * np.cos(2)) < 5 * extra["std"] < 1e-6
    with pytest.warns(UserWarning, match="identity in this warm state"):
        evolver.evolve(LindbladProblem("Z", 1, state, [(lowering(0, 1), 1e-6)]))


def test_warning_fits_the_reconstruction():
    problem = TimeEvolutionProblem(field("Y", 5), 0.3, QuantumCircuit(5), [site("Z", 0, 5)])
    evolver = VonNeumannEvolution(estimator=KickbackEstimator(shots=3000, seed=1))
    mean, extra = evolver.evolve(problem, [0.3]).aux_ops_evaluated[0]
    assert abs(mean - np.cos(0.6)) < 5 * extra["std"]
    evolver.estimator = KickbackEstimator(shots=3000, seed=1, reconstruction="linear")
    with pytest.warns(UserWarning, match="cannot resolve 1,024"):
        evolver.evolve(problem, [0.3])
