from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from .. import systems
from ..open_systems import lowering


def test_counts_drawn_in_bulk_scatter_as_shots_do():
    def evolve(executor):
        estimator = KickbackEstimator(
            shots=10**6, seed=1, reconstruction="linear", executor=executor
        )
        return VonNeumannEvolution(None, estimator, 20).evolve(systems.example_problem(2))

    result = evolve(None)
    scores = (result.coefficients - systems.example_coefficients(2, result.times)) / result.stds
    assert scores.std() == pytest.approx(1, abs=5 / np.sqrt(2 * scores.size))
    assert abs(np.mean(scores[1:] * scores[:-1])) < 5 / np.sqrt(scores.size)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(evolve(pool).coefficients, result.coefficients)


@pytest.mark.parametrize("rate", [0, 0.3])
def test_shared_past_runs_once_and_repeated_times_agree(rate, monkeypatch):
    gates, run = [], AerSimulator.run

    def counting(self, circuits, **options):
        gates.extend(map(len, circuits))
        return run(self, circuits, **options)

    monkeypatch.setattr(AerSimulator, "run", counting)
    problem = LindbladProblem(SparsePauliOp("Z"), 1, "+", [(lowering(0, 1), rate)], ["X"])
    times = np.repeat(np.linspace(0, 1, 11), 2)
    result = systems.exact_evolver(LieTrotter(), num_timesteps=200).evolve(problem, times)
    assert np.allclose(systems.means(result), np.exp(-rate * times / 2) * np.cos(2 * times))
    assert sum(gates) < sum(map(len, result.circuits)) / 4


def test_users_options_are_kept_without_shots():
    sampler = SamplerV2(options={"backend_options": {"precision": "single"}})
    error = KickbackEstimator(sampler, shots=None).tomography("r").coefficients[2] - 0.5**0.5
    assert 1e-10 < abs(error) < 1e-6


@pytest.mark.parametrize("shots", [None, 100])
@pytest.mark.parametrize(("precision", "widest"), [("double", 16), ("single", 17)])
def test_limits_follow_the_users_memory(shots, precision, widest):
    sampler = SamplerV2(options={"backend_options": {"precision": precision, "max_memory_mb": 1}})
    with pytest.raises(ValueError, match=f"19 qubits, and the limit is {widest}"):
        KickbackEstimator(sampler, shots=shots).run([(QuantumCircuit(9), "Z" * 9)])
