import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    SparsePauliOp,
    random_density_matrix,
    random_pauli_list,
    random_quantum_channel,
)
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2 as IbmEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke
from scipy.integrate import solve_ivp
from scipy.special import jv

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution, product_state

from ..execution.vendor import Vendor
from ..open_systems import exact_means, kicked_ising, lowering, recorded, warm_chain
from ..systems import all_means, bonds, cx_count, field, site

ON_MEANS = {"tolerance": 1e-2, "tolerance_on": "observables"}
WARM = np.diag([0.8, 0.2])


def assert_right(problem, times=None, slack=1e-4, **options):
    result = VonNeumannEvolution(**options).evolve(problem, times)
    means, stds = all_means(result)
    exact = exact_means(problem, np.append(0, result.times[result.times > 0]))[-len(means) :]
    assert np.all(abs(means - exact) <= 5 * stds + slack)
    return result


def one_spin(*jumps):
    return LindbladProblem([site("Z", 0, 1)], 1, "r", jumps, [site(c, 0, 1) for c in "XYZ"])


@pytest.mark.parametrize(
    ("jump", "most_cx"),
    [(lowering(0, 1), 2), (lowering(0, 1).adjoint(), 2), (site("Z", 0, 1), 1)],
    ids=["decay", "pumping", "dephasing"],
)
@pytest.mark.parametrize("estimator", [StatevectorEstimator, AerEstimator])
def test_usual_jumps_take_the_fewest_gates(jump, most_cx, estimator):
    result = assert_right(one_spin((jump, 0.7)), estimator=estimator())
    assert cx_count(result.circuits[-1]) <= most_cx


def test_pauli_string_takes_a_gate_a_letter():
    string = SparsePauliOp("XZY")
    problem = LindbladProblem([0 * string], 1, "0+1", [(string, 0.3)], [site("Z", 0, 3)])
    assert cx_count(assert_right(problem, estimator=AerEstimator()).circuits[-1]) <= 3


@pytest.mark.parametrize("n", [1, 2])
def test_general_jump_with_a_rate_that_changes(n):
    jump = np.random.default_rng(n).normal(size=(2**n, 2**n, 2)) @ [0.4, 0.4j]
    jumps, state = [(jump, lambda t: 1 + np.sin(3 * t))], random_density_matrix(2**n, seed=1)
    problem = LindbladProblem([field("X", n)], 0.6, state, jumps, [site("Y", 0, n)])
    assert_right(problem, estimator=AerEstimator())


@pytest.mark.parametrize(
    "estimator",
    [
        AerEstimator(options={"backend_options": {"method": "statevector", "seed_simulator": 1}}),
        BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    ],
    ids=["trajectories", "shots"],
)
def test_stated_error_holds_the_spread_of_resets(estimator):
    problem = warm_chain(3, 0.4)
    result = assert_right(problem, [2], 1e-2, estimator=estimator, **ON_MEANS)
    assert 1e-3 < all_means(result)[1].max() < 0.05


def test_estimator_that_mishandles_resets_is_refused_by_name():
    with pytest.raises(ValueError, match="StatevectorEstimator mishandles resets"):
        VonNeumannEvolution(estimator=StatevectorEstimator(), **ON_MEANS).evolve(warm_chain(6))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Options .* have no effect")
def test_transpiler_fits_an_open_problem_to_ibms_estimator():
    backend = FakeManilaV2()
    estimator = IbmEstimator(backend, {"simulator": {"seed_simulator": 1}, "resilience_level": 0})
    transpiler = generate_preset_pass_manager(1, backend, seed_transpiler=0)
    assert_right(
        one_spin((lowering(0, 1), 1)), [1], 0.12, estimator=estimator, transpiler=transpiler
    )


def test_device_without_reset_that_is_too_small_is_refused():
    estimator = BackendEstimatorV2(backend=Vendor(reset=False))
    with pytest.raises(ValueError, match="no reset"):
        VonNeumannEvolution(estimator=estimator, **ON_MEANS).evolve(warm_chain(6))


def test_two_driven_qutrits_take_under_100_cx():
    a, one = qutip.destroy(3), qutip.qeye(3)
    left, right = qutip.tensor(a, one), qutip.tensor(one, a)
    static = left.dag() * right + right.dag() * left - 0.3 * left.dag() ** 2 * left**2
    hamiltonian, state = [static, [left + left.dag(), np.cos]], qutip.basis([3, 3], [0, 1])
    number = left.dag() * left
    evolver = VonNeumannEvolution(estimator=StatevectorEstimator())
    result = evolver.evolve(LindbladProblem(hamiltonian, 2, state, [], [number]))
    hamiltonian[1] = [hamiltonian[1][0], lambda t: np.cos(t)]
    exact = qutip.sesolve(hamiltonian, state, [0, 2], e_ops=[number]).expect[0][-1]
    assert result.aux_ops_evaluated[0][0] == pytest.approx(exact, abs=1e-3)
    assert cx_count(result.circuits[-1]) < 100


def test_cavity_of_30_levels_decays():
    a = qutip.destroy(30)
    problem = LindbladProblem(a.dag() * a, 1, qutip.coherent(30, 1.5), [a], [a.dag() * a])
    mean, extra = VonNeumannEvolution().evolve(problem).aux_ops_evaluated[0]
    assert abs(mean - 2.25 / np.e) < 5 * extra["std"] + 1e-3 < 0.05


def test_product_state_puts_entry_j_on_qubit_j():
    tilted = np.array([[0.7, 0.1j], [-0.1j, 0.3]])
    exact = np.kron(np.kron(tilted, np.diag([0, 1])), np.full((2, 2), 0.5))
    assert np.allclose(DensityMatrix(product_state(["+", [0, 1], tilted])).data, exact)


@pytest.mark.parametrize(
    ("states", "message"), [("01", "a list"), ([], "empty"), (["00"], "one qubit")]
)
def test_bad_product_state_is_refused(states, message):
    with pytest.raises((TypeError, ValueError), match=message):
        product_state(states)


@pytest.mark.parametrize(
    "estimator", [KickbackEstimator(shots=None), AerEstimator(), StatevectorEstimator()]
)
def test_initial_circuit_may_hold_resets_and_channels(estimator):
    state = QuantumCircuit(2)
    state.ry(1, 0)
    state.cx(0, 1)
    state.reset(0)
    state.append(Kraus(random_quantum_channel(2, seed=1)), [1])
    asked = [site("Z", 1, 2), SparsePauliOp("XY")]
    assert_right(LindbladProblem([bonds("XY", 2)], 0.4, state, [], asked), estimator=estimator)


def test_kickback_estimator_takes_a_reset():
    circuit = QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    circuit.reset(0)
    (result,) = KickbackEstimator(shots=None).run([(circuit, "ZI")]).result()
    assert result.data.evs == pytest.approx(np.cos(1))


@pytest.mark.parametrize(("seed", "n"), [*enumerate([2, 3, 3, 5, 6])])
def test_random_problems_keep_the_tolerance_and_the_readouts_agree(seed, n):
    rng = np.random.default_rng(seed)
    hamiltonian = [
        bonds("XYZ", n, lambda _: rng.normal() / 2),
        (field("X", n), lambda t: np.cos(t)),
    ]
    kinds = lowering, lambda j, n: lowering(j, n).adjoint(), lambda j, n: site("Y", j, n)
    jumps = [(kinds[rng.integers(3)](j, n), rng.uniform(0, 0.5)) for j in range(n)]
    state = product_state([random_density_matrix(2, seed=rng) for _ in range(n)])
    asked = [site("Z", 0, n), SparsePauliOp(random_pauli_list(n, 1, rng, False))]
    problem = LindbladProblem(hamiltonian, 0.8, state, jumps, asked)
    options = ON_MEANS if seed % 2 == 0 else {"tolerance": 1e-2}
    assert_right(problem, [0.3, 0.8], 1e-2, estimator=AerEstimator(), **options)
    if n < 4:
        assert_right(problem, [0.3, 0.8], 1e-2, estimator=KickbackEstimator(shots=None), **options)


def test_warm_chain_of_eight_spins_agrees_with_qutip():
    assert_right(warm_chain(8), [2], 1e-2, **ON_MEANS)


@pytest.mark.parametrize(("n", "rate", "most_cx"), [(50, 0.1, 2400), (100, 0, 2600)])
@pytest.mark.slow
def test_depth_does_not_grow_with_the_chain(n, rate, most_cx):
    assert recorded(warm_chain(n, rate), **ON_MEANS).count_ops()["cx"] <= most_cx


def test_wide_dephased_xx_chain_follows_its_closed_equations():
    n, rate, time = 20, 0.25, 0.6
    jumps = [(site("Z", j, n), rate) for j in range(n)]
    state = product_state([np.diag([0.1, 0.9]), "0"] * (n // 2))
    problem = LindbladProblem([bonds("XY", n) / 2], time, state, jumps, [site("Z", 10, n)])
    hops = np.eye(n, k=1) + np.eye(n, k=-1)

    def slope(_, flat):
        c = flat.reshape(n, n)
        return (-1j * (hops @ c - c @ hops) - 4 * rate * c * (1 - np.eye(n))).ravel()

    start = np.diag([0.9 + 0j, 0] * (n // 2)).ravel()
    filled = solve_ivp(slope, (0, time), start, rtol=1e-9, atol=1e-10).y[10 * n + 10, -1].real
    mean, extra = (
        VonNeumannEvolution(tolerance=3e-2, tolerance_on="observables")
        .evolve(problem, [time])
        .aux_ops_evaluated[0]
    )
    assert abs(mean - (1 - 2 * filled)) < 5 * extra["std"] + 3e-2 < 0.25


def test_wide_pure_chain_is_a_matrix_product():
    n, middle = 30, 15
    state = product_state(["0", "1"] * (n // 2))
    problem = LindbladProblem([bonds("XY", n) / 2], 1.5, state, [], [site("Z", middle, n)])
    mean, _ = VonNeumannEvolution().evolve(problem, [1.5]).aux_ops_evaluated[0]
    assert mean == pytest.approx(-jv(0, 6), abs=2e-4)


def test_kicked_ising_model_on_127_qubits_pays_nothing_for_its_dephasing():
    backend = FakeSherbrooke()
    edges = sorted({tuple(sorted(edge)) for edge in backend.coupling_map})
    result = VonNeumannEvolution().evolve(kicked_ising(edges, 127, 62), [6])
    circuit = transpile(result.circuits[-1], backend, seed_transpiler=0)
    assert circuit.count_ops()["ecr"] <= 3 * 2 * len(edges)
    # The same model on a star is small enough for QuTiP.
    star = kicked_ising([(0, 1), (0, 2), (0, 3)], 4, 0)
    means = all_means(VonNeumannEvolution(estimator=AerEstimator()).evolve(star, [6]))[0]
    assert np.allclose(means, exact_means(star, np.linspace(0, 6, 61))[-1], atol=1e-3)
