import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, random_density_matrix, random_hermitian, random_pauli_list
from qiskit.quantum_info import SparsePauliOp as Op
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm

from .. import systems
from ..systems import bonds, distance, driven_chain, field, propagator_result, propagators, terms


@settings(max_examples=20)
@given(st.integers(1, 4), st.sampled_from([1e-2, 1e-4, 1e-7]), st.booleans(), st.integers(0, 10**6))
@pytest.mark.slow
def test_random_driven_problems_never_exceed_the_tolerance(n, tolerance, pure, seed):
    rng = np.random.default_rng(seed)
    static, driven = (
        Op(random_pauli_list(n, 2 * n, rng, False), rng.normal(size=2 * n)) for _ in "ab"
    )
    frequency, times = rng.uniform(0, 6), np.sort(rng.uniform(0, 10 ** rng.uniform(-1.5, 0.5), 3))
    hamiltonian = [static, (driven, lambda t: np.cos(frequency * t + 1))]
    state = random_density_matrix(2**n, rank=1 if pure else None, seed=seed)
    result = systems.exact_evolver(tolerance=tolerance).evolve(
        TimeEvolutionProblem(hamiltonian, 1, state), times
    )
    exact = systems.coefficients(systems.evolved(hamiltonian, state, times))
    assert np.linalg.norm(result.coefficients - exact, axis=1).max() <= 2 * tolerance
    circuits = systems.circuits_at(hamiltonian, times, tolerance=tolerance)
    assert max(map(distance, circuits, propagators(hamiltonian, times))) <= tolerance


def test_driven_chain_meets_its_tolerance_in_at_most_750_cx():
    result = propagator_result(driven_chain(6), 2, tolerance=1e-3)
    error = distance(result.evolved_state, propagators(driven_chain(6), [2])[0])
    assert 1e-4 < error <= 1e-3
    assert result.estimated_error == pytest.approx(error, rel=0.02)
    assert systems.cx_count(result.evolved_state, level=0) <= 750
    assert result.method.startswith("steps (order 4") and result.num_steps > 1


def test_every_output_time_is_within_tolerance_and_forces_no_steps():
    hamiltonian, times = driven_chain(5), np.linspace(0, 2, 25)
    circuits = systems.circuits_at(hamiltonian, times, tolerance=1e-3)
    unitaries = map(systems.unitary, circuits)
    assert max(map(distance, unitaries, propagators(hamiltonian, times))) <= 1e-3
    alone = propagator_result(hamiltonian, 2, tolerance=1e-3)
    assert circuits[-1].metadata["num_steps"] <= alone.num_steps + 1 < 12


LARGE = {
    "chain": driven_chain(8),
    "isotropic": [bonds("XYZ", 8)],
    "weak coupling": [0.01 * bonds("XYZ", 8) + field("Z", 8, lambda j: 3 * j + 1)],
    "all pairs": [
        terms([("ZZ", [i, j], 0.3) for i in range(8) for j in range(i)], 8),
        (field("X", 8), np.cos),
    ],
    "long strings": [Op(random_pauli_list(8, 24, 3, False), np.linspace(0.1, 0.4, 24))],
}


@pytest.mark.parametrize("name", LARGE)
def test_error_on_eight_qubits_is_measured(name):
    result = propagator_result(LARGE[name], 0.7, tolerance=1e-4)
    static, *drives = LARGE[name]
    exact = propagators(LARGE[name], [0.7], 1e-8)[0] if drives else expm(-0.7j * static.to_matrix())
    error = distance(systems.unitary(result.evolved_state), exact)
    assert result.method.startswith("steps")
    assert result.estimated_error / 1.2 < error <= result.estimated_error <= 1e-4


@pytest.mark.parametrize("n", [2, 5, 8])
def test_narrow_pulse_on_an_interacting_system_keeps_the_tolerance(n):
    static, kick = 0.1 * (bonds("XYZ", n) + field("Z", n, lambda j: j)), terms([("X", [1], 1)], n)
    result = propagator_result(
        [static, (kick, lambda t: 1500 * (5 <= t <= 5.001))], 10, tolerance=1e-3
    )
    h = static.to_matrix()
    exact = expm(-4.999j * h) @ expm(-0.001j * (h + 1500 * kick.to_matrix())) @ expm(-5j * h)
    assert distance(systems.unitary(result.evolved_state), exact) <= 1e-3
    assert result.num_steps < 40


def test_fast_drive_is_not_averaged_away():
    static = 0.2 * bonds("XYZ", 5) + field("Z", 5, lambda j: 0.1 * j)
    hamiltonian = [static, (field("X", 5, lambda j: 8 * j), lambda t: np.cos(32 * np.pi * t))]
    result = propagator_result(hamiltonian, 1, tolerance=1e-3)
    assert distance(result.evolved_state, propagators(hamiltonian, [1], accuracy=1e-8)[0]) <= 1e-3


@pytest.mark.slow
def test_dense_hamiltonian_of_five_qubits_is_stepped():
    hamiltonian = random_hermitian(32, seed=4) / 40
    result = propagator_result([hamiltonian], 1, tolerance=1e-2)
    assert distance(result.evolved_state, expm(-1j * hamiltonian.data)) <= 1e-2


def test_huge_commuting_term_costs_no_steps():
    hamiltonian = bonds("XYZ", 5) + 1e6 * field("Z", 5)
    result = propagator_result([hamiltonian], 1, tolerance=1e-3)
    assert distance(result.evolved_state, Operator(expm(-1j * hamiltonian.to_matrix()))) <= 1e-3
    assert result.num_steps < 20


def test_forty_spins_are_stepped_with_nothing_sampled():
    result = propagator_result(driven_chain(40), 0.1, tolerance=1e-2)
    assert result.evolved_state.num_qubits == 40 and 1e-3 < result.estimated_error <= 1e-2
    assert result.coefficients is result.states is result.circuits is result.observables is None


def test_barriers_follow_the_state_and_each_step():
    result = propagator_result(driven_chain(5), 1, tolerance=1e-3, insert_barriers=True)
    assert result.evolved_state.count_ops()["barrier"] == result.num_steps + 1
    assert distance(result.evolved_state, propagators(driven_chain(5), [1])[0]) <= 1e-3
