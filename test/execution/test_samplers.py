import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution

from .. import systems

pytestmark = pytest.mark.filterwarnings(
    "ignore:Options .* have no effect", "ignore::DeprecationWarning"
)


def noise(gate="cx", strength=0.01, readout=0.0):
    model = NoiseModel()
    if strength:
        model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), [gate])
    if readout:
        model.add_all_qubit_readout_error([[1 - readout / 2, readout / 2], [readout, 1 - readout]])
    return model


def noisy_sampler(model, seed=None, **options):
    return SamplerV2(seed=seed, options={"backend_options": {"noise_model": model, **options}})


SAMPLERS = {
    "default": lambda seed: None,
    "aer": lambda seed: SamplerV2(seed=seed),
    "statevector": lambda seed: StatevectorSampler(seed=seed),
    "backend": lambda seed: BackendSamplerV2(
        backend=AerSimulator(), options={"seed_simulator": seed}
    ),
    "basic": lambda seed: BackendSamplerV2(
        backend=BasicSimulator(), options={"seed_simulator": seed}
    ),
    "runtime": lambda seed: RuntimeSampler(
        AerSimulator(), {"simulator": {"seed_simulator": seed}} if seed else None
    ),
    "runtime on a device": lambda seed: RuntimeSampler(
        FakeManilaV2(), {"simulator": {"seed_simulator": seed}} if seed else None
    ),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_sampler_gives_right_and_repeatable_values(name):
    circuit = QuantumCircuit(1)
    circuit.rx(0.7, 0)
    first, again, other = (
        KickbackEstimator(SAMPLERS[name](None), seed=seed)
        .run([(circuit, ["Y", "Z"])], precision=0.03)
        .result()[0]
        .data
        for seed in (1, 1, 2)
    )
    assert np.all(abs(first.evs - [-np.sin(0.7), np.cos(0.7)]) < 5 * first.stds)
    assert np.array_equal(first.evs, again.evs) and not np.array_equal(first.evs, other.evs)


@pytest.mark.parametrize(
    "name", ["default", "aer", "statevector", "backend", "runtime", "trajectories"]
)
@pytest.mark.slow
def test_noise_is_independent_between_times_when_the_sampler_has_a_seed(name):
    sampler = (
        noisy_sampler(noise(), 5, method="statevector")
        if name == "trajectories"
        else SAMPLERS[name](5)
    )
    estimator = KickbackEstimator(
        sampler, shots=6000, seed=None if sampler else 5, reconstruction="linear", mitigation=False
    )
    result = VonNeumannEvolution(estimator=estimator).evolve(
        TimeEvolutionProblem(Pauli("X"), 0, "0"), np.zeros(12)
    )
    scores = (result.coefficients - result.coefficients.mean(axis=0)) / result.stds
    assert scores.std() == pytest.approx(1, abs=5 / np.sqrt(2 * scores.size))
    assert abs(np.mean(scores[1:] * scores[:-1])) < 5 / np.sqrt(scores.size)


def test_every_time_goes_in_one_job():
    jobs = []

    class Counting(SamplerV2):
        def run(self, pubs, *, shots=None):
            jobs.append(len(pubs))
            return super().run(pubs, shots=shots)

    VonNeumannEvolution(
        estimator=KickbackEstimator(Counting(), shots=500), num_timesteps=20
    ).evolve(systems.example_problem(1))
    assert jobs == [21]


@pytest.mark.parametrize("through_backend", [False, True])
@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_noise_model_acts_whatever_its_gate(gate, through_backend):
    model = noise(gate, 0.05)
    sampler = (
        BackendSamplerV2(backend=AerSimulator(noise_model=model))
        if through_backend
        else noisy_sampler(model)
    )
    # Six two-qubit gates each keep 95% of the signal, or a little more.
    assert 0.95**6 - 0.04 < KickbackEstimator(sampler, seed=1).tomography("r").signal < 0.85


def test_readout_error_and_lost_signal_are_corrected():
    sampler, exact = (
        noisy_sampler(noise(strength=0.01, readout=0.08)),
        np.array([1, 0, 1, 0]) / np.sqrt(2),
    )
    fixed, raw = (
        KickbackEstimator(sampler, seed=1, reconstruction="linear", mitigation=flag).tomography("r")
        for flag in (None, False)
    )
    assert np.all(abs(fixed.coefficients - exact) < 5 * fixed.stds + 1e-9)
    assert abs(raw.coefficients - exact).max() > 0.1
    (result,) = KickbackEstimator(sampler, seed=1).run([(QuantumCircuit(1), "Z")]).result()
    assert (
        abs(result.data.evs - 1) < 5 * result.data.stds < 0.15
        and 0.85 < result.metadata["signal"] < 1
    )


def test_too_little_signal_is_reported():
    with pytest.warns(UserWarning, match="too little"):
        KickbackEstimator(noisy_sampler(noise(strength=0.6)), seed=1).tomography("0")


def test_example_2_on_a_heavy_hex_device():
    evolver = VonNeumannEvolution(
        estimator=KickbackEstimator.from_backend(FakeGuadalupeV2(), seed=1)
    )
    result = evolver.evolve(systems.example_problem(2), [0.1, 0.25])
    assert systems.rms(result.coefficients - systems.example_coefficients(2, result.times)) < 0.02
    assert 0.6 < result.signal[-1] < 0.97


@pytest.mark.parametrize("options", [None, {"run_options": {"max_parallel_threads": 1}}])
def test_sampler_that_hides_its_backend_is_reported(options):
    sampler = SamplerV2.from_backend(
        AerSimulator(noise_model=noise(strength=0.05)), options=options
    )
    with pytest.warns(UserWarning, match="hides its backend"):
        assert KickbackEstimator(sampler, reconstruction="linear").tomography("0").signal < 0.9


def test_exact_probabilities_of_a_noisy_sampler_are_refused():
    with pytest.raises(ValueError, match="shots=None"):
        KickbackEstimator.from_backend(GenericBackendV2(3), shots=None)


def test_noise_acts_from_run_options_or_when_set_later():
    backend, options = AerSimulator(), {"run_options": {"noise_model": noise("cz", 0.05)}}
    later = KickbackEstimator.from_backend(backend, seed=1)
    backend.set_options(noise_model=noise("cz", 0.05))
    given = KickbackEstimator(BackendSamplerV2(backend=AerSimulator(), options=options), seed=1)
    assert later.tomography("r").signal < 0.85 > given.tomography("r").signal


@pytest.mark.parametrize("gate", ["u", "u2", "u3", "sx", "rx", "ry", "r", "h", "p"])
def test_noise_acts_whatever_its_single_qubit_gate(gate):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 1), [gate])
    assert KickbackEstimator(noisy_sampler(model), seed=1).tomography("1").signal < 0.95


def test_precision_is_met_in_spite_of_lost_signal():
    estimator = KickbackEstimator(noisy_sampler(noise(strength=0.06, readout=0.05)), seed=1)
    (result,) = estimator.run([(QuantumCircuit(1), "X")], precision=0.02).result()
    assert result.metadata["signal"] < 0.8 and 0.012 < result.data.stds < 0.021


def test_seed_that_cannot_be_replaced_is_reported():
    class Mine(StatevectorSampler):
        pass

    with pytest.warns(UserWarning, match="same noise"):
        KickbackEstimator(Mine(seed=1)).run([(QuantumCircuit(1), "X")] * 2).result()


def test_dropped_delays_are_reported_where_noise_would_have_acted():
    circuit, estimator = (
        QuantumCircuit(1),
        KickbackEstimator(noisy_sampler(noise()), shots=500, seed=1),
    )
    circuit.delay(100, 0, "us")
    for call in (estimator.tomography, lambda circuit: estimator.run([(circuit, "Z")]).result()):
        with pytest.warns(UserWarning, match="drops its delays"):
            call(circuit)


def test_device_that_is_too_small_is_refused():
    with pytest.raises(ValueError, match="takes 7 of the device's qubits, and the limit is 5"):
        KickbackEstimator.from_backend(FakeManilaV2()).tomography("000")
