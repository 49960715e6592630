import pickle

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_algorithms import TimeEvolutionProblem
from scipy import sparse
from scipy.linalg import expm

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution
from qiskit_vonneumann.problem.checked import Settings, read_problem
from qiskit_vonneumann.problem.levels import Generator, invariant_subspace, on_reachable_levels

from .. import systems
from ..open_systems import mesolve
from ..systems import bonds, exact_evolver, field, means, site, stds

OPTIONS = {"atol": 1e-11, "rtol": 1e-10, "store_states": True}
CAVITY = qutip.tensor(qutip.destroy(15), qutip.qeye(2))
ATOM = qutip.tensor(qutip.qeye(15), qutip.destroy(2))
NUMBERS = [CAVITY.dag() * CAVITY, ATOM.dag() * ATOM]
EXCHANGE = 2 * np.pi * sum(NUMBERS) + 0.1 * np.pi * (CAVITY.dag() * ATOM + CAVITY * ATOM.dag())


def vacuum_rabi():
    jumps = [np.sqrt(0.005) * CAVITY, np.sqrt(0.05) * ATOM]
    return EXCHANGE, qutip.basis([15, 2], [0, 1]), np.linspace(0, 40, 100), jumps, NUMBERS


def dephased_chain():
    def qobj(operator):
        return qutip.Qobj(operator.to_matrix(), [[2] * 5] * 2).to("csr")

    hamiltonian = qobj(-np.pi * field("Z", 5) - 0.1 * np.pi * bonds("XYZ", 5))
    spins = [qobj(site("Z", j, 5)) for j in range(5)]
    jumps = [np.sqrt(0.02) * spin for spin in spins]
    return (
        hamiltonian,
        qutip.basis([2] * 5, [1, 0, 0, 0, 0]),
        np.linspace(0, 100, 200),
        jumps,
        spins,
    )


def coherent_field():
    state = qutip.tensor(qutip.coherent(15, 1.5), qutip.basis(2, 1))
    return EXCHANGE, state, np.linspace(0, 40, 3), [], NUMBERS


@pytest.mark.parametrize("shots", [None, 8192])
@pytest.mark.parametrize(
    ("system", "levels"), [(vacuum_rabi, "3 of 30"), (dephased_chain, "5 of 32")]
)
def test_problem_runs_on_the_levels_that_it_reaches(system, levels, shots):
    hamiltonian, state, times, jumps, observables = system()
    problem = LindbladProblem(hamiltonian, times[-1], state, jumps, observables)
    evolver = VonNeumannEvolution(estimator=KickbackEstimator(shots=shots, seed=1))
    result = pickle.loads(pickle.dumps(evolver.evolve(problem, times)))
    exact = qutip.mesolve(hamiltonian, state, times, jumps, e_ops=observables, options=OPTIONS)
    assert result.method.endswith(f"on {levels} levels")
    for index, expected in enumerate(exact.expect):
        assert np.all(abs(means(result, index) - expected) < 5 * stds(result, index) + 1e-6)
    matrices = np.array([rho.full() for rho in exact.states])
    assert np.all(
        abs(result.coefficients - result.basis.vectorize(matrices)) < 6 * result.stds + 1e-6
    )
    assert np.abs(result.states[-1].data - matrices[-1]).max() < (0.06 if shots else 1e-6)
    assert result.evolved_state.dims() == tuple(state.dims[0][::-1])


def test_levels_that_a_decay_connects_through_its_adjoint_are_kept():
    # Both upper levels decay into one, so each feeds the other.
    jump = qutip.basis(20, 0) * (qutip.basis(20, 1) + qutip.basis(20, 2)).dag()
    problem = LindbladProblem(0 * jump, 30, qutip.basis(20, 1), [jump])
    populations = exact_evolver().evolve(problem).evolved_state.probabilities()
    assert populations[:3] == pytest.approx([0.5, 0.25, 0.25])


def test_one_excitation_on_a_chain_too_wide_for_any_matrix():
    n, state = 14, QuantumCircuit(14)
    state.h(3)
    state.cx(3, 4)
    state.x(4)
    problem = TimeEvolutionProblem(bonds("XY", n), 2, state, [site("Z", 9, n)])
    result = exact_evolver().evolve(problem)
    amplitude = expm(-4j * (np.eye(n, k=1) + np.eye(n, k=-1)))[9, 3:5].sum() / np.sqrt(2)
    assert means(result)[-1] == pytest.approx(1 - 2 * abs(amplitude) ** 2)
    assert result.coefficients is None and result.evolved_state.num_qubits == n
    final = Statevector(result.evolved_state).expectation_value(site("Z", 9, n))
    assert final == pytest.approx(means(result)[-1], abs=1e-3)


def emitters(n, detuning=0.0, state=None):
    """Spins that decay together. The first one is detuned."""
    down = field("X", n) / 2 - 0.5j * field("Y", n)
    hamiltonian = 3 * field("Z", n) + detuning * site("Z", 0, n)
    return LindbladProblem(hamiltonian, 0.3, state or "0" * n, [down], [down.adjoint() @ down])


def moved(problem):
    return on_reachable_levels(read_problem(problem, Settings(1e-4)))


@pytest.mark.parametrize(("n", "intensity"), [(5, 6.740454), (6, 9.065377)])
def test_emitters_that_decay_together_stay_in_their_dicke_states(n, intensity):
    result = exact_evolver().evolve(emitters(n))
    assert result.method.endswith(f"on {n + 1} of {2**n} levels")
    assert means(result)[-1] == pytest.approx(intensity, abs=1e-6)
    problem = emitters(n)
    problem.hamiltonian, problem.jump_operators = (
        [problem.hamiltonian],
        [(*problem.jump_operators, 1)],
    )
    assert np.abs(result.states[-1].data - mesolve(problem, [0, 0.3])[-1]).max() < 1e-6


def test_twelve_emitters_from_a_coherent_state_follow_one_large_spin():
    result = exact_evolver().evolve(emitters(12, state="r" * 12))
    down, start = qutip.jmat(6, "-"), qutip.spin_coherent(6, np.pi / 2, np.pi / 2)
    exact = qutip.mesolve(0 * down, start, [0, 0.3], [down], e_ops=[down.dag() * down])
    assert means(result) == pytest.approx(exact.expect[0], abs=1e-4)


def test_broken_symmetry_is_not_taken_for_a_whole_one():
    assert len(moved(emitters(9))[1].inner) == 10
    for detuning in (1e-8, 1e-3):
        found = moved(emitters(9, detuning))
        assert found is None or len(found[1].inner) > 10


def test_subspace_that_leaks_over_a_long_time_is_refused():
    matrix = sparse.csr_array([[1e14, 1.0], [1.0, 1e14]])
    assert invariant_subspace(np.eye(1, 2), [Generator(matrix, 1e-14)], 2).shape == (1, 2)
    assert invariant_subspace(np.eye(1, 2), [Generator(matrix, 1.0)], 2) is None


def test_problem_that_runs_whole_is_left_whole():
    result = exact_evolver().evolve(systems.example_problem(3))
    assert "levels" not in result.method and result.circuits[-1].num_qubits == 7
