import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_vonneumann import (
    KickbackEstimator,
    LindbladProblem,
    OperatorEvolution,
    VonNeumannEvolution,
)
from qiskit_vonneumann.execution.mitigation.tripling import tripled

from .. import systems
from ..noisy_cases import coverage
from ..open_systems import exact_means, lowering
from ..systems import all_means, bonds, site


def test_tripled_circuit_is_the_same_unitary_with_three_times_the_gates():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.ecr(0, 1)
    circuit.r(0.3, 0.4, 1)
    circuit.rzz(0.5, 0, 1)
    twin = tripled(circuit)
    assert Operator(twin).equiv(circuit)
    assert [twin.count_ops()[name] for name in circuit.count_ops()] == [3] * 4


def test_bars_hold_the_error_on_a_noisy_device():
    within, width, _ = coverage(FakeManilaV2(), 2**17, states=2)
    assert within >= 0.9 and 0.7 < width <= 2


def test_bias_of_an_observable_is_removed():
    circuit = QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    estimator = KickbackEstimator.from_backend(FakeManilaV2(), shots=2**17, seed=1)
    (result,) = estimator.run([(circuit, "XX")]).result()
    assert abs(result.data.evs - np.sin(1)) < 2 * result.data.stds < 0.06


def misreading(chances):
    model = NoiseModel()
    for qubit, chance in enumerate(chances):
        model.add_readout_error(ReadoutError([[1 - chance, chance], [chance, 1 - chance]]), [qubit])
    return AerSimulator(noise_model=model)


def test_bars_hold_the_calibrations_own_noise():
    backend, scores = misreading([0.25] * 3), []
    for seed in range(30):
        estimator = KickbackEstimator.from_backend(backend, shots=8192, seed=seed)
        data = estimator.run([(QuantumCircuit(1), "Z")]).result()[0].data
        scores.append((data.evs - 1) / data.stds)
    assert systems.rms(np.array(scores)) == pytest.approx(1, abs=5 / np.sqrt(60))


@pytest.mark.filterwarnings("ignore:Only .* of the signal")
def test_poor_readout_gives_a_warning_and_a_result():
    estimator = KickbackEstimator.from_backend(misreading([0.47, 0, 0]), seed=1)
    with pytest.warns(UserWarning, match="qubit 0 hardly tells"):
        data = estimator.run([(QuantumCircuit(1), "Z")]).result()[0].data
    assert abs(data.evs - 1) < 5 * data.stds


def test_signal_above_one_warns_with_mitigation_too():
    model = NoiseModel()  # The calibration's X gates are far off.
    model.add_all_qubit_quantum_error(coherent_unitary_error(Operator(RXGate(1.2)).data), ["x"])
    with pytest.warns(UserWarning, match="cannot exceed 1"):
        KickbackEstimator.from_backend(AerSimulator(noise_model=model), seed=1).tomography("0")


def test_noise_of_particular_pairs_is_not_bypassed():
    signals = []
    for pairs in (CouplingMap.from_line(5), CouplingMap.from_full(5)):
        model = NoiseModel()
        for pair in pairs:
            model.add_quantum_error(depolarizing_error(0.02, 2), ["cx"], pair)
        estimator = KickbackEstimator.from_backend(AerSimulator(noise_model=model), seed=1)
        signals.append(estimator.tomography("0+").signal)
    assert signals[0] < signals[1] + 0.03 < 0.9


def test_operator_keeps_its_size_under_noise():
    times, a = np.array([0.1, 0.3, 0.8]), site("Z", 0, 2)
    estimator = KickbackEstimator.from_backend(FakeManilaV2(), seed=1)
    evolution = OperatorEvolution(bonds("XY", 2), estimator)
    series, otoc = evolution.correlation(a, a, times), evolution.spreading(a, times).otoc(a)
    assert np.all(abs(series.values - np.cos(2 * times) ** 2) < 3 * series.stds)
    assert np.all(abs(otoc.values - (1 - np.sin(4 * times) ** 2)) < 3 * otoc.stds)
    assert series.stds.max() < 0.05


def test_bars_hold_the_bias_of_positivity():
    jumps = [(lowering(j, 3), 0.01) for j in range(3)]
    problem = LindbladProblem([bonds("XY", 3)], 0.3, "001", jumps, [site("Z", 0, 3)])
    result = VonNeumannEvolution(None, KickbackEstimator(seed=1), 30).evolve(problem)
    means, stds = all_means(result)
    assert 0.5 < systems.rms((means - exact_means(problem, result.times)) / stds) < 1.5
