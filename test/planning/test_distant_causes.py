"""What lies far from an observable, or in one spot of a wide system, still counts."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator

from qiskit_vonneumann import (
    KickbackEstimator,
    LindbladProblem,
    OperatorEvolution,
    VonNeumannEvolution,
)
from qiskit_vonneumann.simulation.means import MeanSimulator

from .. import wide_systems as wide
from ..drawn_problems import force, true_means
from ..open_systems import lowering
from ..systems import bonds, cx_count, field, site, terms


def on_means(problem, tolerance, times=None):
    evolver = VonNeumannEvolution(tolerance=tolerance, tolerance_on="observables")
    result = evolver.evolve(problem, times or [problem.time])
    assert result.error_is_measured and result.estimated_error <= tolerance
    return result


def flipped(n, spin):
    circuit = QuantumCircuit(n)
    circuit.x(spin)
    return circuit


def mean_on_aer(circuit, spin):
    circuit = circuit.copy()
    circuit.save_expectation_value(Pauli("Z"), [spin])
    simulator = AerSimulator(method="matrix_product_state", enable_truncation=False)
    return simulator.run(circuit, shots=1).result().data()["expectation_value"]


def one_particle(couplings, energies):
    return np.diag(2 * couplings, 1) + np.diag(2 * couplings, -1) + np.diag(energies)


def test_magnon_from_ten_sites_away_arrives():
    n = 20
    problem = LindbladProblem([bonds("XYZ", n)], 3, flipped(n, 5), [], [site("Z", 15, n)])
    hops = one_particle(np.ones(n - 1), -2 * np.array([1, *[2] * (n - 2), 1]))
    right = wide.free_means(lambda _: hops, np.arange(n) == 5, [3])[-1, 15]
    result = on_means(problem, 1e-3)
    assert result.expect[0][-1] == pytest.approx(right, abs=1e-3)
    assert mean_on_aer(result.evolved_state, 15) == pytest.approx(right, abs=1e-3)


def test_pump_at_the_far_end_fills_the_chain():
    """Two coarse references would agree that nothing arrives."""
    n = 9
    jumps = [(lowering(0, n).adjoint(), 1), (lowering(n - 1, n), 1)]
    problem = LindbladProblem([bonds("XY", n)], 3, "0" * n, jumps, [site("Z", n - 1, n)])
    hops = one_particle(np.ones(n - 1), np.zeros(n))
    right = wide.free_means(lambda _: hops, np.zeros(n), [3], pump=1)[-1, -1]
    assert right < 0.7 and on_means(problem, 1e-2).expect[0][-1] == pytest.approx(right, abs=1e-2)


def test_hub_feels_all_its_neighbours():
    n = 14
    star = terms([("ZZ", [0, j], 1) for j in range(1, n)], n) + 0.3 * field("X", n)
    problem = LindbladProblem([star], 2, QuantumCircuit(n), [], [site("Z", 0, n)])
    right = true_means(problem, [2])[0, 0]
    assert on_means(problem, 1e-3).expect[0][-1] == pytest.approx(right, abs=1e-3)


@pytest.mark.slow
def test_one_fast_bond_is_in_some_window_of_the_forecast():
    n, fast = 26, 13
    fields = np.random.default_rng(0).uniform(-1, 1, n)
    static = bonds("XYZ", n) / 4 + field("Z", n, lambda j: fields[j])
    bond = terms([(letters, [fast, fast + 1], 0.2) for letters in ("XX", "YY")], n)
    problem = LindbladProblem([static, (bond, lambda t: np.cos(100 * t))], 1, flipped(n, fast), [])
    result = VonNeumannEvolution(tolerance=1e-4).evolve(problem)

    def hops(t):
        couplings = 0.25 + 0.2 * np.cos(100 * t) * (np.arange(n - 1) == fast)
        return one_particle(couplings, -2 * fields - np.array([1, *[2] * (n - 2), 1]) / 2)

    right = wide.free_means(hops, np.arange(n) == fast, [1])[-1, fast + 1]
    assert not result.error_is_measured
    assert mean_on_aer(result.evolved_state, fast + 1) == pytest.approx(right, abs=2e-4)


def test_dephased_wall_is_right_at_every_time_and_is_simulated_only_by_the_check(monkeypatch):
    class Unused(MeanSimulator):
        def means(self, legs, judged=True):
            raise AssertionError("The readout simulated again.")

    monkeypatch.setattr("qiskit_vonneumann.execution.default_means.MeanSimulator", Unused)
    times = [0.4, 0.9, 1.5]
    result = on_means(wide.dephased_wall(16, 1.5), 1e-2, times)
    assert np.transpose(result.expect) == pytest.approx(wide.wall_means(16, times), abs=1e-2)
    assert not np.any(result.expect_stds)


def test_kicked_chain_takes_no_more_than_its_exact_pulses():
    problem = wide.kicked_chain(12)
    result = on_means(problem, 1e-2, list(range(13)))
    assert cx_count(result.evolved_state, level=0) <= 12 * 14
    assert np.transpose(result.expect) == pytest.approx(wide.kicked_means(problem), abs=1e-2)


@pytest.mark.parametrize("measured", [True, False])
def test_operators_say_whether_their_light_cone_was_checked(measured, monkeypatch):
    force("whole check" if measured else "forecast", monkeypatch.setattr)
    evolution = OperatorEvolution(bonds("XYZ", 6), KickbackEstimator(shots=64, seed=1))
    z = site("Z", 3, 6)
    assert evolution.correlation(z, z, [0.3]).error_is_measured is measured


def test_reference_does_not_settle_on_steps_that_are_still_too_long():
    """Its first three refinements are off by 0.57, 0.012 and 0.007."""
    n = 12
    hamiltonian = [bonds("Z", n) + field("X", n) + field("Z", n) / 2]
    problem = LindbladProblem(
        hamiltonian, 2, QuantumCircuit(n), [], [*field("Z", n), *bonds("Z", n)]
    )
    result = on_means(problem, 1e-2)
    error = abs(np.transpose(result.expect) - true_means(problem, [2])).max()
    assert error <= result.estimated_error
