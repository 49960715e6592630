import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_clifford
from qiskit_aer.primitives import EstimatorV2

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..open_systems import exact_means, lowering
from ..systems import all_means, bonds, cx_count, field, site, terms

ON_MEANS = {"tolerance": 1e-2, "tolerance_on": "observables"}


def checked(problem, **options):
    """The result from Aer, once its means and those of the default have agreed with QuTiP."""
    right = exact_means(problem, [0, problem.time])[-1]
    for estimator in (None, EstimatorV2(options={"backend_options": {"method": "density_matrix"}})):
        evolver = VonNeumannEvolution(estimator=estimator, **options)
        result = evolver.evolve(problem, [problem.time])
        assert all_means(result)[0][-1] == pytest.approx(right, abs=1e-2)
    return result


def fermion(j, n):
    return lowering(j, n).compose(terms([("Z" * j, range(j), 1)], n))


def test_loss_of_fermions_behind_their_strings_is_a_jump_on_one_qubit():
    n = 6
    jumps = [(fermion(5, n), 1), (fermion(3, n).adjoint(), 0.5)]
    asked = [site("Z", 5, n), site("X", 1, n), site("Z", 3, n)]
    problem = LindbladProblem([bonds("XY", n) / 2], 0.7, "1+0+10", jumps, asked)
    assert cx_count(checked(problem, **ON_MEANS).circuits[-1], level=0) < 400


@pytest.mark.parametrize("seed", range(4))
def test_narrow_jumps_in_any_clifford_frame_are_exact(seed):
    n, rng = 5, np.random.default_rng(seed)
    labels = [["X", "Y"], ["X", "Y", "Z", "I"], ["XX", "YY", "ZI", "IY"], ["ZI", "IZ"]][seed]
    small = SparsePauliOp([label.rjust(n, "I") for label in labels])
    sizes = rng.normal(size=(len(labels), 2)) @ [0.4, 0.4j]
    jump = SparsePauliOp(small.paulis.evolve(random_clifford(n, seed)), sizes)
    asked = [site(letter, j, n) for letter in "XZ" for j in range(n)]
    result = checked(LindbladProblem([0 * asked[0]], 1, "0+1r0", [(jump, 1)], asked), **ON_MEANS)
    assert result.estimated_error < 1e-9


def test_kickback_folds_a_jump_too(monkeypatch):
    monkeypatch.setattr("qiskit_vonneumann.planning.open_systems._WHOLE_QUBITS", 0)
    monkeypatch.setattr("qiskit_vonneumann.limits.CHANNEL_QUBITS", 1)
    jumps, asked = [(fermion(2, 3), 0.8)], [site("Z", 2, 3), site("X", 0, 3)]
    problem = LindbladProblem([0 * asked[0]], 0.5, "1r+", jumps, asked)
    result = VonNeumannEvolution(estimator=KickbackEstimator(shots=None)).evolve(problem, [0.5])
    assert all_means(result)[0][-1] == pytest.approx(exact_means(problem, [0, 0.5])[-1], abs=1e-4)


def test_collective_decay_of_unlike_emitters_collides_with_one_ancilla():
    n = 6
    down = sum(np.exp(0.4j * j) * lowering(j, n) for j in range(n))
    hamiltonian = [field("Z", n, lambda j: 0.2 * j) + 0.3 * field("X", n)]
    jumps, asked = [(down, lambda t: 0.2 + t / 2)], [site("Z", 0, n), site("Y", 2, n)]
    result = checked(LindbladProblem(hamiltonian, 0.4, "1" * n, jumps, asked), **ON_MEANS)
    assert result.circuits[-1].num_qubits == n + 1 and result.error_is_measured
    assert cx_count(result.circuits[-1], level=0) < 2000
