import pickle

import numpy as np
import pytest
import qutip
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution
from qiskit_vonneumann.planning.steady import plan as steady
from qiskit_vonneumann.planning.steady import settling
from qiskit_vonneumann.simulation.work import SECOND

from ..open_systems import lowering
from ..steady_chains import exact_current, exact_profile, pumped_chain
from ..stiff_problems import weak_link
from ..systems import bonds, exact_evolver, field, site

X, Z, LOWER = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()


def last(result):
    return np.array([means[-1] for means in result.expect])


def on_means(tolerance=1e-2, **options):
    return VonNeumannEvolution(tolerance=tolerance, tolerance_on="observables", **options)


@pytest.fixture
def as_if_wide(monkeypatch):
    """Small systems take the way of those whose Liouvillian does not fit, with little patience."""
    monkeypatch.setattr(steady, "relaxation", lambda *_: None)
    monkeypatch.setattr("qiskit_vonneumann.limits.REQUEST_WORK", 3 * SECOND)


def test_kickback_reads_the_current_of_four_spins():
    result = VonNeumannEvolution(estimator=KickbackEstimator(seed=1)).evolve(pumped_chain(4, 0.5))
    assert abs(abs(last(result)[-1]) - 0.91719) < 5 * result.expect_stds[-1][-1] < 1
    assert result.error_is_measured and result.estimated_error < 1e-4


def test_current_of_six_spins_takes_few_steps():
    result = on_means().evolve(pumped_chain(6, 0.5))
    assert abs(last(result)[-1]) == pytest.approx(0.90694, abs=4 * result.estimated_error)
    assert result.estimated_error <= 1e-2 and result.error_is_measured and result.num_steps < 150
    assert result.circuits[-1].metadata["time"] == result.times[-1] > 10


def test_estimator_runs_the_circuit_with_its_resets():
    result = on_means(estimator=AerEstimator()).evolve(pumped_chain(3, dephasing=0.2))
    assert last(result)[:3] == pytest.approx(exact_profile(3, 0.2), abs=1e-2)
    assert "reset" in result.circuits[-1].count_ops()


@pytest.mark.parametrize("dense_spins", [8, 0])
def test_wide_way_finds_the_closed_form(as_if_wide, monkeypatch, dense_spins):
    monkeypatch.setattr(settling, "_DENSE_SPINS", (dense_spins, 0))
    result = on_means().evolve(pumped_chain(5, dephasing=0.1))
    assert last(result)[:5] == pytest.approx(exact_profile(5, 0.1), abs=1e-2)
    assert abs(last(result)[-1]) == pytest.approx(exact_current(5, 0.1), abs=4e-2)
    assert not result.error_is_measured


def test_wide_way_warns_where_truncation_cuts_what_a_weak_link_reflects(monkeypatch):
    monkeypatch.setattr("qiskit_vonneumann.limits.BOND_DIMENSION", 64)  # It gives up sooner.
    with pytest.warns(UserWarning, match="weak link"):
        result = on_means(3e-2).evolve(weak_link(11, 0.1)[0])
    assert not result.error_is_measured


@pytest.mark.slow
def test_ten_spins_behind_a_weak_link_are_right():
    problem, right = weak_link(10, 0.1)
    assert last(on_means(3e-2).evolve(problem)) == pytest.approx(right, abs=3e-2)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_driven_atom_settles_in_any_unit_of_time(unit):
    problem = LindbladProblem(unit * 2.5 * X, np.inf, "1", [(LOWER, unit)], [Z])
    result = pickle.loads(pickle.dumps(exact_evolver().evolve(problem, start_time=unit**-1)))
    assert last(result) == pytest.approx([-1 / 51], abs=1e-4)
    assert result.times[0] == unit**-1 and 10 < result.times[-1] * unit < 25


def test_slow_decay_beneath_a_fast_one_is_waited_for():
    jumps = [(lowering(0, 2), 1), (lowering(1, 2), 1e-7)]
    result = exact_evolver().evolve(LindbladProblem("ZZ", np.inf, "11", jumps, ["IZ", "ZI"]))
    assert last(result) == pytest.approx([1, 1], abs=1e-4) and result.times[-1] > 1e8


def level(i, j):
    return np.outer(np.eye(3)[i], np.eye(3)[j])


def shelving(rate):
    jumps = [level(0, 1), (level(2, 1), rate), (level(0, 2), rate / 10)]
    return LindbladProblem(level(0, 1) + level(1, 0), np.inf, level(0, 0), jumps, [level(2, 2)])


def optical_pumping(detuning):
    hamiltonian = detuning * level(2, 2) + 0.5 * (level(0, 2) + level(2, 0))
    jumps = [(level(0, 2), 0.5), (level(1, 2), 0.5)]
    return LindbladProblem(hamiltonian, np.inf, level(0, 0), jumps, [level(1, 1)])


def faintly_coupled(coupling):
    """A spin that decays only through its neighbour, at the rate of the coupling squared."""
    return LindbladProblem(coupling * bonds("XY", 2), np.inf, "10", [lowering(0, 2)], ["ZI"])


@pytest.mark.parametrize(
    ("problem", "right"),
    [(shelving(1e-9), 40 / 49), (optical_pumping(300), 1), (faintly_coupled(1e-4), 1)],
)
def test_very_slow_decay_is_followed_to_its_end(problem, right):
    assert last(exact_evolver().evolve(problem)) == pytest.approx([right], abs=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        *map(shelving, [1e-12, 1e-13, 1e-30]),
        *map(optical_pumping, [3e4, 1e6, 1e8]),
        faintly_coupled(1e-8),
    ],
)
def test_decay_that_is_too_slow_to_follow_is_not_taken_for_rest(problem):
    with pytest.raises(ValueError, match="decays too slowly"):
        exact_evolver(tolerance=1e-2).evolve(problem)


def test_wide_way_does_not_take_a_slow_decay_for_rest(as_if_wide):
    jumps = [(lowering(0, 3), 1), (lowering(1, 3), 1), (lowering(2, 3), 1e-7)]
    problem = LindbladProblem(bonds("Z", 3), np.inf, "111", jumps, ["ZII"])
    with pytest.raises(ValueError, match="decays too slowly"):
        on_means().evolve(problem)


def test_mean_that_waits_for_a_front_is_no_fault_of_the_steps():
    # The East model: a spin flips only while the one before it is 1. It ends in 1 with chance 0.3.
    def flip(j, sign):
        gate = (site("I", 0, 6) - site("Z", j - 1, 6)) / 2 if j else site("I", 0, 6)
        return gate @ (site("X", j, 6) + sign * site("Y", j, 6)) / 2

    jumps = [(flip(j, sign), rate) for j in range(6) for sign, rate in ((-1j, 0.3), (1j, 0.7))]
    problem = LindbladProblem(field("Z", 6), np.inf, "0" * 6, jumps, [site("Z", 5, 6)])
    assert last(on_means().evolve(problem)) == pytest.approx(0.4, abs=1e-2)


def test_turning_point_is_not_rest():
    # At the start ⟨Z⟩ is flat, and it passes its limit many times on the way.
    result = on_means(estimator=AerEstimator()).evolve(
        LindbladProblem(X, np.inf, "0", [(Z, 0.01)], [Z])
    )
    assert abs(last(result)) < 1e-2 and result.times[-1] > 400


def test_state_that_remembers_its_start():
    # Hopping and dephasing keep the number of excitations, and spread them evenly.
    jumps = [(site("Z", j, 5), 0.3) for j in range(5)]
    problem = LindbladProblem(bonds("XY", 5), np.inf, "00011", jumps, [site("Z", 4, 5)])
    assert last(on_means().evolve(problem)) == pytest.approx([0.2], abs=1e-2)


def test_share_of_a_dark_state_depends_on_an_accurate_way():
    # H and the jump keep the total spin, which Trotter steps do not.
    down = field("X", 3) / 2 + 0.5j * field("Y", 3)
    ring = bonds("XYZ", 3) + SparsePauliOp(["XIX", "YIY", "ZIZ"])
    problem = LindbladProblem(ring, np.inf, "001", [down], [field("Z", 3)])
    found = last(on_means(estimator=AerEstimator()).evolve(problem))
    assert found == pytest.approx([1 + 2 / 3], abs=3e-2)


def test_more_output_times_show_the_true_way_there():
    problem = LindbladProblem(2.5 * X, np.inf, qutip.basis(2, 1), [LOWER], [Z])
    result = exact_evolver(num_timesteps=12).evolve(problem)
    exact = qutip.mesolve(2.5 * X, qutip.basis(2, 1), result.times, [LOWER], e_ops=[Z])
    assert result.expect[0] == pytest.approx(exact.expect[0], abs=1e-4)


def test_users_own_formula_states_its_error():
    evolver = VonNeumannEvolution(SuzukiTrotter(reps=100), AerEstimator(), tolerance=1e-2)
    result = evolver.evolve(pumped_chain(3))
    assert abs(last(result)[:3] - exact_profile(3)).max() < min(result.estimated_error, 0.05)


def test_state_that_is_steady_already_takes_no_time():
    result = exact_evolver().evolve(LindbladProblem(Z, np.inf, "1", [LOWER], [Z]))
    assert list(result.times) == [0, 0] and last(result) == pytest.approx([-1])


def test_coherent_population_trapping_in_a_lambda_system():
    left, right, excited = (qutip.basis(3, k) for k in range(3))
    coupling = excited * (0.6 * left + 0.8 * right).dag()
    jumps = [left * excited.dag(), right * excited.dag()]
    result = exact_evolver().evolve(LindbladProblem(coupling + coupling.dag(), np.inf, left, jumps))
    dark = np.array([0.8, -0.6, 0])
    assert result.states[-1].data == pytest.approx(np.outer(dark, dark), abs=1e-4)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_cooperative_resonance_fluorescence_of_seven_emitters(unit):
    down = field("X", 7) / 2 - 0.5j * field("Y", 7)
    problem = LindbladProblem(2 * unit * field("X", 7), np.inf, "0" * 7, [(down, unit)])
    problem.aux_operators = [field("Z", 7)]
    jx, _, jz = qutip.jmat(3.5)
    exact = qutip.expect(2 * jz, qutip.steadystate(4 * jx, [qutip.jmat(3.5, "-")]))
    result = exact_evolver().evolve(problem)
    assert last(result) == pytest.approx([exact], abs=7e-4) and "8 of 128" in result.method


T = Parameter("t")


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (LindbladProblem(X, np.inf, "0", []), "is closed"),
        (LindbladProblem([Z, [X, np.cos]], np.inf, "0", [LOWER]), "is driven"),
        (LindbladProblem(lambda t: t * X, np.inf, "0", [LOWER]), "is driven"),
        (LindbladProblem(X, np.inf, "0", [(LOWER, T)], t_param=T), "is driven"),
        (LindbladProblem(X, np.inf, "0", [LOWER], [lambda t: t * X]), "is driven"),
        (LindbladProblem("XI", np.inf, "01", [lowering(0, 2)]), "oscillates for ever"),
        (LindbladProblem(X, -np.inf, "0", [LOWER]), "finite real number"),
    ],
)
def test_what_never_settles_says_why(problem, message):
    with pytest.raises(ValueError, match=message):
        VonNeumannEvolution().evolve(problem)


def test_output_times_contradict_an_infinite_time():
    with pytest.raises(ValueError, match="set num_timesteps"):
        VonNeumannEvolution().evolve(LindbladProblem(X, np.inf, "0", [LOWER]), [0, 1])
