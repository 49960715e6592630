import numpy as np
import pytest
import qutip
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparsePauliOp, SuperOp
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..systems import exact_evolver, means, stds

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
        assert np.iscomplexobj(means(ours, index)) != getattr(observables[index], "isherm", False)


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
@pytest.mark.slow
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


PHASE = np.exp(1j * TIMES)
ROTATING = {
    "QobjEvo": lambda: qutip.QobjEvo([[X, lambda t: np.cos(t)], [Y, lambda t: np.sin(t)]]),
    "list": lambda: [[LOWER, lambda t: np.exp(1j * t)], [LOWER.dag(), lambda t: np.exp(-1j * t)]],
    "arrays": lambda: [[LOWER, PHASE], [LOWER.dag(), PHASE.conj()]],
    "samples": lambda: [(X, (TIMES, PHASE.real)), (Y, (TIMES, PHASE.imag))],
    "function": lambda: lambda t: np.cos(t) * X + np.sin(t) * Y,
    "expression": lambda: SparsePauliOp(["X", "Y"], np.array([T.cos(), T.sin()])),
}
T = Parameter("t")


@pytest.mark.parametrize("name", ROTATING)
def test_observable_that_turns_with_the_spin_keeps_its_mean(name):
    problem = LindbladProblem(Z / 2, 2, "+", [(Z, 0.1)], {"x": ROTATING[name]()}, t_param=T)
    found = means(exact_evolver().evolve(problem, TIMES), "x")
    assert found == pytest.approx(np.exp(-0.2 * TIMES), abs=1e-6) and found.dtype == float


@pytest.mark.parametrize("estimator", [KickbackEstimator(seed=1), StatevectorEstimator()])
def test_complex_observable_of_a_qutrit_depends_on_time(estimator):
    a, times, start = qutip.destroy(3), TIMES[::10], qutip.coherent(3, 0.7)
    wanted = qutip.QobjEvo([a.dag() * a, [a, lambda t: t * np.exp(1j * t)]])
    problem = LindbladProblem(a.dag() * a, 2, start, [], [wanted])
    ours = VonNeumannEvolution(estimator=estimator).evolve(problem, times)
    theirs = qutip.mesolve(a.dag() * a, start, times, e_ops=[wanted]).expect[0]
    assert np.all(abs(means(ours) - theirs) < 5 * stds(ours) + 1e-3) and stds(ours).max() < 0.06


@pytest.mark.parametrize(("dims", "most"), [([2, 2, 2], 1), ([2, 2], 1), ([3, 3], 2)])
def test_restricted_number_of_excitations(dims, most):
    a, b, *rest = qutip.enr_destroy(dims, most)
    ket = qutip.enr_fock(dims, most, [most, 0] + [0] * len(rest))
    assert_agrees(a.dag() * b + b.dag() * a, [0.3 * a], ket, [a.dag() * a], TIMES[::20])


def test_vectorised_density_matrix_is_that_matrix():
    state = qutip.operator_to_vector(qutip.coherent_dm(2, 0.4 + 0.3j))
    problem = LindbladProblem(Z, 0, state, [], [LOWER])
    exact = qutip.expect(LOWER, qutip.vector_to_operator(state))
    assert means(exact_evolver().evolve(problem))[-1] == pytest.approx(exact)


def test_qobj_too_large_to_be_dense_is_read_as_sparse():
    flip, wanted = (qutip.tensor([qutip.qeye(2)] * 10 + [each]) for each in (X, Z))
    problem = LindbladProblem(flip, 0.5, qutip.basis([2] * 11, [0] * 11), [], [wanted])
    assert means(exact_evolver().evolve(problem))[-1] == pytest.approx(np.cos(1))


def with_feedback(operator):
    args = {"z": qutip.MESolver.ExpectFeedback(Z, default=0.0)}
    return qutip.QobjEvo([operator, lambda t, z: np.real(z)], args=args)


class FermionicOp(dict):
    """Qiskit Nature's operators are mappings, as our labels are."""


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "wanted", "message"),
    [
        (2 * with_feedback(Z) + X, [], [], "feedback from the state"),
        ([X, with_feedback(Z)], [], [], "feedback from the state"),
        (X, [with_feedback(LOWER)], [], "feedback from the state"),
        (X, [], [with_feedback(Z)], "feedback from the state"),
        (X, [], [lambda t, state: state.purity()], "Apply it to result.states"),
        (X, [], lambda t, state: state.purity(), "Apply it to result.states"),
        (X, [qutip.lindblad_dissipator(LOWER)], [], "superoperator"),
        (FermionicOp({"+_0 -_0": 1}), [], [], "Map it to qubits"),
        (X, [], [FermionicOp({"+_0 -_0": 1})], "Map it to qubits"),
        (Z, [[LOWER, lambda t: abs(t - 1) ** -0.5 if t != 1 else 0]], [], "diverges at t=1,"),
        (Z, [(LOWER, lambda t: 1 / t if t else 0)], [], "diverges at t=0,"),
        ([(X, lambda t: 1e-3 * np.tan(t) + np.cos(t))], [], [], "diverges at t=1.5708,"),
    ],
)
def test_what_circuits_cannot_follow_is_refused_with_its_cause(hamiltonian, jumps, wanted, message):
    with pytest.raises((ValueError, TypeError), match=message):
        exact_evolver().evolve(LindbladProblem(hamiltonian, 2, "0", jumps, wanted))


def test_pole_that_can_be_integrated_is():
    problem = LindbladProblem("Z", 1, "0", [("X", lambda t: 0.1 * t**-0.5 if t else 0)], ["Z"])
    assert means(exact_evolver().evolve(problem))[-1] == pytest.approx(np.exp(-0.4), abs=1e-6)
