import numpy as np
import pytest
import qutip
from qiskit.quantum_info import Operator, SparsePauliOp, SuperOp
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..systems import exact_evolver, means

pytestmark = pytest.mark.filterwarnings("ignore:`cython`")
X, Y, Z, LOWER = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam()
TIMES = np.linspace(0, 2, 41)
OPTIONS = {"atol": 1e-11, "rtol": 1e-10, "max_step": 0.01}


def assert_agrees(hamiltonian, jumps, state=None, observables=(X, Z, LOWER), times=TIMES):
    state, observables = state or qutip.basis(2), list(observables)
    problem = LindbladProblem(hamiltonian, times[-1], state, jumps, observables)
    ours = exact_evolver().evolve(problem, times, start_time=times[0])
    theirs = qutip.mesolve(hamiltonian, state, times, jumps, e_ops=observables, options=OPTIONS)
    for index, expected in enumerate(theirs.expect):
        assert means(ours, index) == pytest.approx(expected, abs=1e-6)
        assert np.iscomplexobj(means(ours, index)) != observables[index].isherm


HAMILTONIANS = {
    "string": lambda: qutip.QobjEvo([Z, [X, "A * cos(w * t)"]], args={"A": 2, "w": 3}),
    "args": lambda: qutip.QobjEvo([Z, [X, lambda t, w: np.sin(w * t)]], args={"w": 3}),
    "steps": lambda: qutip.QobjEvo([Z, [X, np.arange(3.0)]], tlist=[0, 0.7, 1.4], order=0),
    "array": lambda: [Z, [X, np.cos(3 * TIMES)]],
    "function": lambda: lambda t: Z + np.exp(-(t**2) * 20) * X + np.sin(t) * (X + Y),
    "function inside": lambda: 2 * qutip.QobjEvo(lambda t: t * X) + Z,
    "rotating": lambda: lambda t: np.exp(2j * t) * LOWER + np.exp(-2j * t) * LOWER.dag(),
}


@pytest.mark.parametrize("name", HAMILTONIANS)
def test_hamiltonian_means_what_it_does_in_qutip(name):
    assert_agrees(HAMILTONIANS[name](), [0.3 * LOWER])


JUMPS = {
    "function": lambda: [LOWER, lambda t: np.cos(2 * t)],
    "complex": lambda: [LOWER, lambda t: 0.5 * np.exp(1j * t)],
    "array": lambda: [LOWER, np.sin(TIMES)],
    "string": lambda: qutip.QobjEvo([LOWER, "exp(-t)"]),
    "sum": lambda: qutip.QobjEvo([0.5 * LOWER, [Z, "sin(t)"], [X, "0.4 * exp(2j * t)"]]),
    "nested": lambda: [0.5 * LOWER, [Z, lambda t: t / 3]],
}


@pytest.mark.parametrize("name", JUMPS)
def test_jump_means_what_it_does_in_qutip(name):
    assert_agrees(X, [JUMPS[name]()])


def test_function_of_a_qutrit_and_its_complex_means():
    a = qutip.destroy(3)
    assert_agrees(lambda t: a.dag() * a + t * (a + a.dag()), [0.4 * a], qutip.basis(3), [a, a * a])


@pytest.mark.parametrize("wrap", [SparsePauliOp, lambda *parts: SparsePauliOp(*parts).to_matrix()])
def test_function_may_return_qiskits_operators_or_arrays(wrap):
    problem = TimeEvolutionProblem(lambda t: wrap(["IX", "ZI"], [t, 2]), 1, "00", ["IZ"])
    assert means(exact_evolver().evolve(problem))[-1] == pytest.approx(np.cos(1))


def test_landau_zener_sweep_starts_before_zero():
    hamiltonian, times = [0.5 * X, [Z, lambda t: t]], np.linspace(-10, 10, 21)
    assert_agrees(hamiltonian, [], times=times)
    problem = TimeEvolutionProblem(hamiltonian, 10, qutip.basis(2), [Z])
    result = VonNeumannEvolution(None, KickbackEstimator(seed=1), 4).evolve(problem, start_time=-10)
    mean, extra = result.aux_ops_evaluated[0]
    assert abs(mean + 0.0345) < 5 * extra["std"] and list(result.times) == [-10, -5, 0, 5, 10]
    with pytest.raises(ValueError, match="pass start_time=-10"):
        exact_evolver().evolve(problem, times)


@pytest.mark.parametrize("times", [5 + TIMES, 1e4 + TIMES, 1 - TIMES])
def test_samples_and_functions_follow_the_start_time(times):
    for coefficient in (np.cos, np.cos(times)):
        problem = TimeEvolutionProblem([(X, coefficient)], 0, "0", ["Z"])
        result = exact_evolver().evolve(problem, times, start_time=times[0])
        exact = np.cos(2 * np.sin(times) - 2 * np.sin(times[0]))
        assert means(result) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    "liouvillian",
    [
        qutip.liouvillian(Z, [LOWER]),
        qutip.QobjEvo([qutip.liouvillian(Z), lambda t: t]),
        qutip.liouvillian(Z, [LOWER]).full(),
        SuperOp(Operator(Z.full())),
    ],
)
def test_liouvillian_is_refused_with_what_to_pass(liouvillian):
    with pytest.raises(
        ValueError, match="Liouvillian, pass the Hamiltonian and the jump operators"
    ):
        exact_evolver().evolve(TimeEvolutionProblem(liouvillian, 1, "0"))


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        ([Z, [X, "cos(t)"]], "QobjEvo"),
        ([X, "cos(t)"], "QobjEvo"),
        ([Z, [X, lambda t, args: 1]], "QobjEvo"),
        ([Z, [X, np.ones(5)]], "times passed to evolve, but none were given"),
        (np.cos, "must return an operator"),
    ],
)
def test_what_needs_more_from_the_user_says_so(hamiltonian, message):
    with pytest.raises((ValueError, TypeError), match=message):
        exact_evolver().evolve(TimeEvolutionProblem(hamiltonian, 1, "0"))
