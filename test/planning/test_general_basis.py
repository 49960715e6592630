import pickle

import numpy as np
import pytest
import qutip
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Statevector,
    random_density_matrix,
    random_hermitian,
)
from qiskit.synthesis import SuzukiTrotter
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import (
    DifferentialSteps,
    KickbackEstimator,
    LindbladProblem,
    OperatorBasis,
    VonNeumannEvolution,
    WeiNorman,
)

from .. import systems
from ..systems import exact_evolver, means

RNG = np.random.default_rng(1)
BASES = {
    "pauli": OperatorBasis.pauli(1),
    "gell-mann": OperatorBasis.gell_mann(2),
    "units": OperatorBasis.matrix_units(2),
    "hermitian": OperatorBasis.from_matrices(random_hermitian(2, seed=k) for k in range(4)),
    "complex": OperatorBasis.from_matrices(
        RNG.normal(size=(4, 2, 2)) + 1j * RNG.normal(size=(4, 2, 2))
    ),
}
FORMULAS = [
    (None, 1e-9),
    (WeiNorman(), 1e-9),
    (SuzukiTrotter(4), 1e-6),
    (DifferentialSteps(), 5e-3),
]
OPTIONS = {"atol": 1e-11, "rtol": 1e-10}


@pytest.mark.parametrize(("formula", "accuracy"), FORMULAS)
@pytest.mark.parametrize("name", BASES)
def test_example_1_gives_the_same_states_in_every_basis(name, formula, accuracy):
    problem = systems.example_problem(1)
    times = problem.time * np.array([0, 0.33, 1])
    result = exact_evolver(formula, num_timesteps=40, basis=BASES[name]).evolve(problem, times)
    exact = systems.evolved(problem.hamiltonian, problem.initial_state, times)
    assert np.allclose([state.data for state in result.states], exact, atol=accuracy, rtol=0)
    assert (result.imaginary_circuits is None) == BASES[name].is_hermitian
    assert pickle.loads(pickle.dumps(result)).estimated_error < 2 * accuracy


@pytest.mark.parametrize("method", ["linear", "likelihood", "physical"])
@pytest.mark.parametrize(
    "basis", [OperatorBasis.gell_mann(3), OperatorBasis.matrix_units(3)], ids=["real", "complex"]
)
def test_sampled_qutrit_lies_within_its_error_bars(basis, method):
    hamiltonian, state = [random_hermitian(3, seed=1).data], random_density_matrix(3, seed=1)
    evolver = VonNeumannEvolution(
        None, KickbackEstimator(seed=1, reconstruction=method), 4, basis=basis
    )
    result = evolver.evolve(TimeEvolutionProblem(hamiltonian, 1, state))
    exact = np.einsum(
        "kab,tab->tk", np.conj(list(basis)), systems.evolved(hamiltonian, state, result.times)
    )
    assert (
        np.all(abs(result.coefficients - exact) < 5 * result.stds + 1e-12)
        and result.stds.max() < 0.015
    )


@pytest.mark.parametrize("order", [1, 2])
def test_steps_in_a_general_basis_have_their_order(order):
    hamiltonian = [random_hermitian(3, seed=1).data, (random_hermitian(3, seed=2).data, np.cos)]
    problem = TimeEvolutionProblem(hamiltonian, 0.5, np.diag([0.6, 0.3, 0.1]))
    (exact,) = systems.evolved(hamiltonian, problem.initial_state, [0.5])
    states = (
        exact_evolver(DifferentialSteps(order), num_timesteps=n)
        .evolve(problem, [0.5])
        .evolved_state
        for n in (30, 60)
    )
    coarse, fine = (np.linalg.norm(state.data - exact) for state in states)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("formula", [None, WeiNorman()])
def test_nv_centre_agrees_with_qutip_and_nothing_leaks_into_the_padding(formula):
    sx, _, sz = qutip.jmat(1)
    static, drive = 2 * np.pi * (2.87 * sz**2 + 0.28 * sz), lambda t: np.cos(2 * np.pi * 2.59 * t)
    thermal, times = (-0.1 * static).expm().unit(), np.linspace(0, 6, 4)
    problem = TimeEvolutionProblem([static.full(), (0.3 * sx.full(), drive)], 6, thermal.full())
    result = exact_evolver(formula).evolve(problem, times)
    exact = qutip.mesolve(
        [static, [0.3 * sx, drive]], thermal, times, options=OPTIONS | {"nsteps": 10**6}
    ).states
    assert np.allclose([s.data for s in result.states], [s.full() for s in exact], atol=1e-6)
    chances = Statevector(
        result.circuits[-1].remove_final_measurements(inplace=False)
    ).probabilities(range(4))
    assert chances[9:].sum() < 1e-20


@pytest.mark.parametrize("formula", [None, WeiNorman()])
def test_qubit_coupled_to_a_qutrit_agrees_with_qutip(formula):
    lower, flip = (
        qutip.tensor(qutip.destroy(3), qutip.qeye(2)),
        qutip.tensor(qutip.qeye(3), qutip.sigmam()),
    )
    static, drive = (
        lower.dag() * lower + 0.7 * (lower.dag() * flip + lower * flip.dag()),
        flip + flip.dag(),
    )
    state = random_density_matrix((2, 3), seed=2)
    hamiltonian = [Operator(static.full(), (2, 3), (2, 3)), (drive.full(), np.cos)]
    result = exact_evolver(formula).evolve(TimeEvolutionProblem(hamiltonian, 3, state))
    exact = qutip.mesolve(
        [static, [drive, lambda t: np.cos(t)]],
        qutip.Qobj(state.data, static.dims),
        [0, 3],
        options=OPTIONS,
    )
    assert np.allclose(result.evolved_state.data, exact.states[-1].full(), atol=1e-6)
    assert result.evolved_state.dims() == result.basis.dims == (2, 3)


def test_commuting_qutrit_hamiltonian_has_one_angle_that_keeps_growing():
    levels, state = np.diag([0, 1, 2**0.5]), np.ones((3, 3)) / 3
    result = exact_evolver(WeiNorman()).evolve(TimeEvolutionProblem(levels, 500, state))
    phases = np.exp(-500j * levels.diagonal())
    assert np.allclose(result.evolved_state.data, np.outer(phases, phases.conj()) / 3)


def large_spin(observables=None):
    jx, jy, jz = (matrix.full() for matrix in qutip.jmat(50))
    hamiltonian = [
        2 * jz + 7 * np.eye(101),
        (jx, lambda t: np.cos(2 * t)),
        (jy, lambda t: np.sin(2 * t)),
    ]
    problem = TimeEvolutionProblem(
        hamiltonian, 4, np.eye(101)[0], observables or [jz + np.eye(101)]
    )
    return problem, OperatorBasis.from_matrices([jx, jy, jz])


@pytest.mark.parametrize("shots", [None, 20000])
@pytest.mark.parametrize("formula", [None, WeiNorman(), SuzukiTrotter(4, reps=5)])
def test_spin_50_needs_three_qubits(formula, shots):
    problem, basis = large_spin()
    result = VonNeumannEvolution(
        formula, KickbackEstimator(shots=shots, seed=1), 4, basis=basis
    ).evolve(problem)
    stds = np.array([row[0][1]["std"] for row in result.observables])
    assert np.all(abs(means(result) - 1 - 50 * np.cos(result.times)) < 5 * stds + 0.01)
    assert result.circuits[-1].num_qubits == 3 and "5 times" in str(result)
    for name in ("states", "evolved_state"):
        with pytest.raises(ValueError, match="spans 3"):
            getattr(result, name)


def test_what_lies_outside_a_subalgebra_is_refused_by_name():
    problem, basis = large_spin({"square": np.diag(np.arange(101.0) ** 2)})
    with pytest.raises(ValueError, match=r"aux_operators\['square'\] lies outside"):
        exact_evolver(basis=basis).evolve(problem)
    problem.hamiltonian, problem.aux_operators = problem.aux_operators["square"], None
    with pytest.raises(ValueError, match=r"closed under the Hamiltonian.* element [01]"):
        exact_evolver(basis=basis).evolve(problem)


@pytest.mark.parametrize(
    ("hamiltonian", "options", "message"),
    [
        (np.eye(3), {"basis": OperatorBasis.pauli(1)}, "the basis has 1 qubit"),
        (np.tri(3), {}, "must be Hermitian"),
        (
            np.eye(3),
            {"estimator": StatevectorEstimator(), "basis": OperatorBasis.gell_mann(3)},
            "use KickbackEstimator",
        ),
    ],
)
def test_bad_qudit_problems_are_refused(hamiltonian, options, message):
    with pytest.raises(ValueError, match=message):
        VonNeumannEvolution(**options).evolve(
            TimeEvolutionProblem(hamiltonian, 1, DensityMatrix(np.eye(3) / 3))
        )


@pytest.mark.parametrize("swapped", ["initial_state", "aux_operators", "jump_operators"])
def test_tensor_products_in_different_orders_are_refused(swapped):
    right, wrong = (qutip.qeye(dims) / 6 for dims in ([2, 3], [3, 2]))
    parts = {"initial_state": right, "aux_operators": [right.full(), 0], "jump_operators": [right]}
    parts[swapped] = wrong if swapped == "initial_state" else [wrong]
    with pytest.raises(ValueError, match=r"Subsystems must match.*\(2, 3\)"):
        VonNeumannEvolution().evolve(LindbladProblem(right, 1, **parts))
