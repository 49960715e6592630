"""Which readout serves a request, what its result makes later, sweeps and targets."""

import logging
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import DensityMatrix, Statevector, state_fidelity
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..devices import grid, is_native
from ..execution.vendor import Vendor
from ..open_systems import exact_means, lowering, mesolve
from ..systems import bonds, field, site, terms


def chain(n, start="+", jumps=()):
    hamiltonian = [bonds("Z", n) + 0.7 * field("X", n)]
    return LindbladProblem(hamiltonian, 0.4, start * n, list(jumps), [site("X", 0, n)])


def rabi(strength, asked=("Z",)):
    return TimeEvolutionProblem(strength * site("X", 0, 1), 1, "0", asked)


@pytest.mark.parametrize(
    ("n", "is_open", "is_sampled"),
    [(3, False, True), (4, False, False), (2, True, True), (3, True, False)],
)
def test_default_is_kickback_only_where_that_is_precise(n, is_open, is_sampled):
    problem = chain(n, jumps=[(lowering(0, n), 0.5)] * is_open)
    result = VonNeumannEvolution(seed=1).evolve(problem, [0.4])
    (mean,), (std,) = result.expect[0], result.expect_stds[0]
    assert abs(mean - exact_means(problem, [0, 0.4])[-1, 0]) < 5 * std + 2e-4
    assert (std > 0) == is_sampled and std < 0.02


def test_states_and_their_circuits_are_made_when_first_asked_for(caplog):
    problem = chain(3, jumps=[(lowering(0, 3), 0.5)])
    with caplog.at_level(logging.INFO, "qiskit_vonneumann"):
        result = VonNeumannEvolution(seed=1).evolve(problem, [0.4])
        assert "two-qubit gates" in caplog.text and str(result) == repr(result)
        assert result.circuits[0].num_clbits == 7 and "shots in all" not in caplog.text
        assert isinstance(result.evolved_state, DensityMatrix)
        assert result.states == [result.evolved_state] and result.signal.shape == (1,)
    assert caplog.text.count("measured now") == caplog.text.count("32,768 shots in all") == 1
    exact = result.basis.vectorize(mesolve(problem, [0, 0.4])[-1]).real
    assert np.all(np.abs(result.coefficients[0] - exact) < 5 * result.stds[0] + 1e-9)


@pytest.mark.parametrize("estimator", [None, AerEstimator()])
def test_pickle_of_a_local_result_holds_its_states(estimator):
    evolver = VonNeumannEvolution(None, estimator, seed=1)
    stored = pickle.loads(pickle.dumps(evolver.evolve(chain(4), [0.4])))
    exact = mesolve(chain(4), [0, 0.4])[-1]
    assert state_fidelity(stored.states[0], DensityMatrix(exact), validate=False) > 0.99
    assert Statevector(stored.evolved_state).to_operator().data == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("estimator", [None, AerEstimator(), KickbackEstimator(seed=1)])
def test_one_photon_in_a_cavity_of_sixteen_levels_takes_two(estimator):
    a = qutip.destroy(16)
    problem = LindbladProblem(a.dag() * a, 1, qutip.basis(16, 1), [0.3**0.5 * a], [a.dag() * a])
    result = VonNeumannEvolution(estimator=estimator, seed=1).evolve(problem)
    assert abs(result.expect[0][-1] - np.exp(-0.3)) < 5 * result.expect_stds[0][-1] + 1e-4 < 0.05
    assert result.circuits[-1].num_qubits <= 4 and result.method.endswith("on 2 of 16 levels")
    assert result.states[-1].data[1, 1] == pytest.approx(np.exp(-0.3), abs=0.05)
    assert result.coefficients.shape == result.stds.shape == (2, 256)


def test_cheap_circuits_stay_on_the_users_own_qubits():
    problem = TimeEvolutionProblem(bonds("XY", 3), 1, "001", [site("Z", 0, 3)])
    assert VonNeumannEvolution(None, AerEstimator()).evolve(problem).circuits[-1].num_qubits == 3


def test_evolved_state_beside_fewer_levels_keeps_the_tolerance_and_names_its_own_method():
    n, hamiltonian = 9, bonds("XY", 9) + 0.5 * bonds("Z", 9)
    problem = TimeEvolutionProblem(hamiltonian, 1, "0" * (n - 1) + "1", [site("Z", 0, n)])
    result = VonNeumannEvolution(None, KickbackEstimator(shots=None), tolerance=1e-3).evolve(
        problem
    )
    exact, circuit = expm(-1j * hamiltonian.to_matrix())[:, 1], result.evolved_state
    assert "9 of 512 levels" in result.method and "levels" not in circuit.metadata["method"]
    assert 2 - 2 * abs(np.vdot(exact, Statevector(circuit).data)) < 1e-3**2
    assert circuit.metadata["estimated_error"] <= 1e-3


def test_positivity_does_not_bias_the_observables_of_a_nearly_pure_open_state():
    n, ring = 3, terms([("ZZ", [j, (j + 1) % 3], 0.5) for j in range(3)], 3)
    jumps = [(lowering(j, n), 1) for j in range(n)]
    asked = [field("Z", n) / n]
    problem = LindbladProblem([ring + 0.25 * field("X", n)], 10, "0" * n, jumps, asked)
    evolver = VonNeumannEvolution(None, KickbackEstimator(shots=4000, seed=1))
    result = evolver.evolve(problem, [10] * 100)
    bias = result.expect[0].mean() - exact_means(problem, [0, 10])[-1, 0]
    assert abs(bias) < 5 * result.expect_stds[0].mean() / 100**0.5 < 0.04


def test_idle_qubits_do_not_mislabel_two_distant_spins():
    asked = [site("Z", j, 20) for j in (0, 3)]
    result = VonNeumannEvolution().evolve(
        TimeEvolutionProblem(bonds("XY", 20), 0.1, "10" * 10, asked), [0]
    )
    assert np.ravel(result.expect) == pytest.approx([1, -1])


def test_expect_is_an_array_for_each_observable_in_the_form_given():
    evolver, times = VonNeumannEvolution(None, StatevectorEstimator()), np.linspace(0, 1, 4)
    named = evolver.evolve(rabi(1, {"z": "Z", "up": lowering(0, 1)}), times)
    assert named.expect["z"] == pytest.approx(np.cos(2 * times))
    assert named.expect["up"] == pytest.approx(-0.5j * np.sin(2 * times))
    assert named.expect["z"].dtype == named.expect_stds["up"].dtype == float
    assert isinstance(evolver.evolve(rabi(1, ["Z"])).expect_stds, list)
    assert evolver.evolve(rabi(1, None)).expect is None


@pytest.mark.parametrize("estimator", [KickbackEstimator.from_backend, None], ids=["ours", "other"])
def test_sweep_goes_in_one_job(estimator):
    backend, strengths = Vendor(), np.array([0.2, 0.5, 0.9])
    estimator = (
        estimator(backend, mitigation=False) if estimator else BackendEstimatorV2(backend=backend)
    )
    results = VonNeumannEvolution(None, estimator).evolve([rabi(s, ["Z"]) for s in strengths], [1])
    means, stds = np.array([[r.expect[0][0], r.expect_stds[0][0]] for r in results]).T
    assert len(backend.jobs) == 1 and np.all(np.abs(means - np.cos(2 * strengths)) < 5 * stds)


def test_bad_problem_in_a_sweep_is_found_before_anything_runs():
    backend = Vendor()
    evolver = VonNeumannEvolution(None, BackendEstimatorV2(backend=backend))
    with pytest.raises(ValueError, match="13 of the device's qubits"):
        evolver.evolve([rabi(1, ["Z"]), chain(13)])
    with pytest.raises(TypeError, match="Expected a TimeEvolutionProblem"):
        evolver.evolve([rabi(1, ["Z"]), "X"])
    assert not backend.jobs and evolver.evolve([]) == []


def test_workers_plan_a_sweep_of_mixed_kinds_and_change_nothing():
    driven = TimeEvolutionProblem([(site("X", 0, 1), lambda t: np.cos(t))], 1, "0", ["Z"])
    problems = [driven, chain(2, jumps=[(lowering(0, 2), 1)]), chain(5)]
    submitted = []

    class Pool(ProcessPoolExecutor):
        def submit(self, *arguments):
            submitted.append(arguments[1].func.__name__)
            return super().submit(*arguments)

    with Pool(1, get_context("spawn")) as pool:
        spread = VonNeumannEvolution(seed=1, executor=pool).evolve(problems)
    assert submitted[:3] == ["_planned"] * 3
    for there, here in zip(spread, VonNeumannEvolution(seed=1).evolve(problems), strict=True):
        assert np.array_equal(there.expect, here.expect)
    assert abs(spread[0].expect[0][-1] - np.cos(2 * np.sin(1))) < 5 * spread[0].expect_stds[0][-1]


def test_states_can_be_asked_for_after_the_executor_has_gone():
    with ThreadPoolExecutor(1) as pool:
        result = VonNeumannEvolution(None, AerEstimator(), executor=pool).evolve(rabi(1, ["Z"]))
    assert result.states[-1].data[0, 0] == pytest.approx(np.cos(1) ** 2)


@pytest.mark.parametrize(
    "estimator", [None, StatevectorEstimator(), AerEstimator(), KickbackEstimator(shots=None)]
)
def test_circuits_come_back_on_the_target_and_give_the_right_means(estimator):
    target, problem = grid(), chain(2, "r")
    result = VonNeumannEvolution(None, estimator, target=target).evolve(problem, [0.4])
    assert result.expect[0] == pytest.approx(exact_means(problem, [0, 0.4])[-1], abs=2e-4)
    for circuit in (result.circuits[0], result.evolved_state):
        assert is_native(circuit, target) and circuit.layout is not None
    assert result.circuits[0].metadata["time"] == 0.4


def test_estimators_backend_serves_as_the_target_but_leaves_evolved_state_alone():
    backend = Vendor()
    result = VonNeumannEvolution(None, BackendEstimatorV2(backend=backend)).evolve(chain(2, "r"))
    assert is_native(result.circuits[-1], backend.target)
    assert isinstance(result.evolved_state, QuantumCircuit) and result.evolved_state.num_qubits == 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"target": "heavy hex"}, TypeError, "Target or a BackendV2"),
        ({"seed": -1}, ValueError, "seed"),
        ({"executor": 4}, TypeError, "Executor"),
        ({"jobs": ["an id"]}, TypeError, "provider's jobs"),
    ],
)
def test_bad_options_are_refused_at_once(options, error, message):
    with pytest.raises(error, match=message):
        VonNeumannEvolution(**options)


def test_closed_system_that_starts_from_a_circuit_keeps_its_qubits():
    problem = LindbladProblem([bonds("XYZ", 6)], 0.3, "000001", [], [site("Z", 0, 6)])
    result = VonNeumannEvolution(estimator=StatevectorEstimator(), tolerance=1e-2).evolve(problem)
    assert result.circuits[-1].num_qubits == 6 and "levels" not in result.method


def test_state_that_no_matrix_could_hold_is_not_read_for_a_pickle():
    problem = LindbladProblem([bonds("XYZ", 11)], 0.2, "0" * 10 + "1", [], [site("Z", 0, 11)])
    result = pickle.loads(pickle.dumps(VonNeumannEvolution(tolerance=1e-2).evolve(problem)))
    assert result.states is None and result.evolved_state.num_qubits == 11
