"""Reduced states, and projectors as observables."""

import pickle

import numpy as np
import pytest
import qutip
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm

from qiskit_vonneumann import (
    KickbackEstimator,
    LindbladProblem,
    VonNeumannEvolution,
    plot_coefficients,
)

from ..systems import bonds, field, site

H = bonds("Z", 4) + 0.7 * field("X", 4) + site("Y", 0, 4)
KET = Statevector(expm(-0.5j * H.to_matrix()) @ Statevector.from_label("0+r1").data)
ESTIMATORS = [None, KickbackEstimator(shots=None), StatevectorEstimator()]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_reduced_state_has_its_spins_in_the_order_given(estimator):
    problem = TimeEvolutionProblem(H, 0.5, "0+r1")
    result = VonNeumannEvolution(None, estimator).evolve(problem, subsystem=[3, 0])
    amplitudes = KET.data.reshape(2, 4, 2)
    exact = np.einsum("akb,ckd->badc", amplitudes, amplitudes.conj()).reshape(4, 4)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.states[-1].data == pytest.approx(exact, abs=2e-4) and each.expect is None
        assert each.coefficients[-1] == pytest.approx(each.basis.vectorize(exact), abs=2e-4)
    assert result.stds.shape == (2, 16) and result.evolved_state.num_qubits == 4
    assert plot_coefficients(result, labels=["XZ"]).has_data()


@pytest.mark.parametrize(("estimator", "n"), [(None, 3), (AerEstimator(), 3), (None, 4)])
def test_cavity_beside_an_atom_has_qutips_partial_trace(estimator, n):
    a, atom = qutip.destroy(n) & qutip.qeye(2), qutip.qeye(n) & qutip.destroy(2)
    h, start = a.dag() * atom + a * atom.dag() + 0.5j * (a - a.dag()), qutip.basis([n, 2], [0, 1])
    evolver = VonNeumannEvolution(None, estimator, seed=1)
    result = evolver.evolve(LindbladProblem(h, 1, start, [], [a.dag() * a]), subsystem=[1])
    exact = (-1j * h).expm() * start
    miss = result.coefficients[-1] - result.basis.vectorize(exact.ptrace(0))
    assert np.all(abs(miss) < 5 * result.stds[-1] + 2e-4) and result.states[-1].dim == n
    assert result.expect[0][-1] == pytest.approx(qutip.expect(a.dag() * a, exact), abs=0.05)


def test_spins_of_a_wide_chain_hold_their_share_of_one_particle():
    n, spins = 30, [14, 15, 17]
    problem = TimeEvolutionProblem(bonds("XY", n) / 2, 1, "0" * 14 + "1" + "0" * 15)
    evolver = VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables")
    state = evolver.evolve(problem, subsystem=spins).states[-1].data
    wave = expm(-1j * (np.eye(n, k=1) + np.eye(n, k=-1)))[spins, 15]
    assert state[np.ix_([1, 2, 4], [1, 2, 4])] == pytest.approx(
        np.outer(wave, wave.conj()), abs=1e-2
    )


@pytest.mark.parametrize(
    ("subsystem", "message"),
    [
        (3, "list of spins"),
        ([], "one or more"),
        ([1, 1], "distinct"),
        ([8], "from 0 to 7"),
        ([-1], "at least 0"),
        ([0.5], "integer"),
        (range(7), "128 levels"),
    ],
)
def test_bad_subsystem_is_refused(subsystem, message):
    with pytest.raises((TypeError, ValueError), match=message):
        VonNeumannEvolution().evolve(TimeEvolutionProblem("Z" * 8, 1, "0" * 8), subsystem=subsystem)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_projectors_of_every_letter_have_their_means(estimator):
    asked = [SparseObservable(label) for label in ("0+r1", "l-IX", "I1ZI")]
    asked.append(SparseObservable.from_list([("00II", 2), ("IIYr", 1j), ("IIII", 3)]))
    result = VonNeumannEvolution(None, estimator).evolve(
        TimeEvolutionProblem(H, 0.5, "0+r1", asked)
    )
    exact = [KET.expectation_value(SparsePauliOp.from_sparse_observable(each)) for each in asked]
    assert np.array(result.expect)[:, -1] == pytest.approx(exact, abs=6e-4)


@pytest.mark.parametrize("estimator", [None, KickbackEstimator(shots=None)])
def test_return_probability_of_a_particle_in_a_wide_chain(estimator):
    n, start = 24, "0" * 23 + "1"
    asked = [SparseObservable(start), SparseObservable("0" * 22 + "r+")]
    problem = TimeEvolutionProblem(bonds("XY", n) / 2, 1, start, asked)
    result = VonNeumannEvolution(None, estimator, tolerance=1e-2).evolve(problem)
    first, second = expm(-1j * (np.eye(n, k=1) + np.eye(n, k=-1)))[:2, 0]
    exact = [abs(first) ** 2, abs(first - 1j * second) ** 2 / 4]
    assert np.array(result.expect)[:, -1] == pytest.approx(exact, abs=2e-2)


def test_wide_projector_may_have_a_coefficient_that_depends_on_time():
    asked = [[(SparseObservable("0" * 30), np.cos)]]
    problem = TimeEvolutionProblem(field("X", 30), 0.1, "0" * 30, asked)
    assert VonNeumannEvolution().evolve(problem).expect[0] == pytest.approx([1, np.cos(0.1) ** 61])
