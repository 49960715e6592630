import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    Statevector,
    random_density_matrix,
    random_statevector,
)
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_algorithms import (
    RealTimeEvolver,
    TimeEvolutionProblem,
    TimeEvolutionResult,
    TrotterQRTE,
)

from qiskit_vonneumann import DifferentialSteps, KickbackEstimator, VonNeumannEvolution, WeiNorman

from .. import systems
from ..systems import exact_evolver, means

EXACT_ESTIMATORS = [KickbackEstimator(shots=None), StatevectorEstimator(), AerEstimator()]


@pytest.mark.parametrize(
    "formula", [None, WeiNorman(), DifferentialSteps(), SuzukiTrotter(), LieTrotter()]
)
@pytest.mark.parametrize("estimator", [*EXACT_ESTIMATORS, KickbackEstimator(seed=1)])
def test_mixed_spin_precesses_with_shortened_bloch_vector(estimator, formula):
    problem = TimeEvolutionProblem(
        Pauli("X"), 0.4, DensityMatrix(np.diag([0.75, 0.25])), [Pauli("Y")]
    )
    result = VonNeumannEvolution(formula, estimator, 2).evolve(problem)
    mean, extra = result.aux_ops_evaluated[0]
    assert mean == pytest.approx(-0.5 * np.sin(0.8), abs=5 * extra["std"] + 1e-9)
    assert result.evolved_state == result.states[-1] and isinstance(
        result.evolved_state, DensityMatrix
    )


@pytest.mark.parametrize(("observables", "key"), [([Pauli("X")], 0), ({"x": Pauli("X")}, "x")])
def test_observables_come_at_every_time_in_the_form_given(observables, key):
    result = exact_evolver(num_timesteps=4).evolve(
        TimeEvolutionProblem(Pauli("Y"), 1, QuantumCircuit(1), observables)
    )
    assert isinstance(result, TimeEvolutionResult) and type(result.observables[0]) is type(
        observables
    )
    assert result.times == pytest.approx(np.linspace(0, 1, 5))
    assert means(result, key) == pytest.approx(np.sin(2 * result.times))
    assert result.coefficients.shape == (5, 4) and len(result.states) == len(result.circuits) == 5


def test_qubit_0_is_rightmost():
    result = exact_evolver().evolve(
        TimeEvolutionProblem(Pauli("IX"), np.pi / 2, Statevector.from_label("00"))
    )
    assert result.states[-1] == DensityMatrix.from_label("01")
    assert Statevector(result.evolved_state).equiv(Statevector.from_label("01"))


@pytest.mark.parametrize("estimator", EXACT_ESTIMATORS)
@pytest.mark.parametrize(
    "state",
    [
        random_statevector(8, 1),
        random_density_matrix(8, seed=1),
        random_density_matrix(2, seed=1).expand(random_density_matrix(4, rank=1, seed=1)),
        np.eye(8) / 8,
    ],
)
def test_states_agree_with_scipy_on_every_estimator(state, estimator):
    hamiltonian, times = systems.driven_chain(3), [0, 0.7, 0.7, 2]
    result = VonNeumannEvolution(estimator=estimator, tolerance=1e-8).evolve(
        TimeEvolutionProblem(hamiltonian, 2, state), times
    )
    exact = systems.evolved(hamiltonian, state, [0, 0.7, 2])[[0, 1, 1, 2]]
    assert np.allclose([rho.data for rho in result.states], exact, atol=1e-7)


@pytest.mark.parametrize("estimator", EXACT_ESTIMATORS)
def test_zero_identity_and_tiny_observables(estimator):
    observables = [
        0,
        SparsePauliOp("X", 0),
        SparsePauliOp("I", 3),
        SparsePauliOp("Z", 1e-30),
        np.diag([1, 0]),
    ]
    problem = TimeEvolutionProblem(Pauli("X"), 0.3, QuantumCircuit(1), observables)
    found = [
        mean
        for mean, _ in VonNeumannEvolution(estimator=estimator).evolve(problem).aux_ops_evaluated
    ]
    assert found == pytest.approx([0, 0, 3, 1e-30 * np.cos(0.6), np.cos(0.3) ** 2], rel=1e-9, abs=0)


def test_script_for_trotter_qrte_runs_with_only_the_name_changed():
    def script(evolver_class):
        state = QuantumCircuit(6)
        state.initialize([0.6, 0.8], 0)
        hamiltonian = systems.bonds("Z", 6) + systems.field("X", 6)
        problem = TimeEvolutionProblem(
            hamiltonian, time=1.6, initial_state=state, aux_operators=[hamiltonian]
        )
        evolver = evolver_class(
            product_formula=SuzukiTrotter(),
            estimator=StatevectorEstimator(),
            insert_barriers=True,
            transpiler=generate_preset_pass_manager(0, basis_gates=["cx", "u"]),
        )
        evolver.num_timesteps = 5
        assert isinstance(evolver, RealTimeEvolver) and evolver.supports_aux_operators()
        return means(evolver.evolve(evolution_problem=problem))

    assert script(VonNeumannEvolution) == pytest.approx(script(TrotterQRTE))


@pytest.mark.parametrize("kickback", [True, False])
def test_transpiler_is_used_and_observables_follow_its_layout(kickback):
    backend = GenericBackendV2(5, coupling_map=[[k, k + 1] for k in range(4)], noise_info=False)
    manager = generate_preset_pass_manager(1, backend, seed_transpiler=1)
    estimator = (
        KickbackEstimator(shots=None)
        if kickback
        else BackendEstimatorV2(backend=backend, options={"seed_simulator": 1})
    )
    calls = []
    evolver = VonNeumannEvolution(
        None,
        estimator,
        transpiler=manager,
        transpiler_options={"callback": lambda **_: calls.append(1)},
    )
    result = evolver.evolve(systems.example_problem(2, 0.3, aux_operators=[Pauli("ZI")]))
    exact = 2 * systems.example_coefficients(2, result.times)[:, 12]
    assert means(result) == pytest.approx(
        exact, abs=5 * result.aux_ops_evaluated[0][1]["std"] + 1e-8
    )
    assert calls and result.circuits[-1].layout is None and result.evolved_state.layout is not None


def test_state_given_as_a_circuit_never_becomes_a_vector():
    state = QuantumCircuit(50)
    state.h(range(50))
    result = VonNeumannEvolution().evolve(TimeEvolutionProblem(systems.bonds("Z", 50), 1, state))
    assert result.evolved_state.count_ops() == {"h": 50, "rzz": 49} and len(state) == 50


@pytest.mark.parametrize("formula", [None, WeiNorman(), DifferentialSteps()])
def test_results_pickle(formula):
    result = exact_evolver(formula, num_timesteps=3).evolve(
        systems.example_problem(2, aux_operators={"z": "ZZ"})
    )
    again = pickle.loads(pickle.dumps(result))
    assert again.states == result.states and again.circuits == result.circuits
    assert again.estimated_error == result.estimated_error and str(again) == str(result)


def test_one_evolver_serves_many_threads_with_the_same_results():
    evolver = VonNeumannEvolution(
        estimator=KickbackEstimator(shots=2000, seed=4),
        num_timesteps=3,
        transpiler=generate_preset_pass_manager(1, basis_gates=["cx", "u"]),
    )
    problems = [systems.example_problem(number) for number in (1, 2, 3)] * 2
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(evolver.evolve, problems))
    for problem, result in zip(problems, results, strict=True):
        assert np.array_equal(result.coefficients, evolver.evolve(problem).coefficients)


class Holder:
    def __init__(self, manager=None):
        self.manager = manager

    def run(self, circuit, **options):
        return (self.manager or laid_out(**options)).run(circuit)


def laid_out(initial_layout=(2, 0, 1)):
    return generate_preset_pass_manager(
        0, basis_gates=["cx", "u"], coupling_map=[[0, 1], [1, 2]], initial_layout=[*initial_layout]
    )


@pytest.mark.parametrize(
    ("transpiler", "options"),
    [
        (laid_out(), {}),
        (Holder(laid_out()), {}),
        (Holder(), {}),
        (Holder(), {"initial_layout": [2, 0, 1]}),
    ],
)
def test_layout_for_kickback_serves_the_narrower_evolved_state(transpiler, options):
    evolver = VonNeumannEvolution(
        None, KickbackEstimator(shots=None), transpiler=transpiler, transpiler_options=options
    )
    circuit = evolver.evolve(TimeEvolutionProblem("X", 0.4, "0", ["Z"])).evolved_state
    assert Statevector(circuit).probabilities([2])[1] == pytest.approx(np.sin(0.4) ** 2)
