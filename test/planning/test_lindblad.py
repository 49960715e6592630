import pickle

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import (
    Pauli,
    SparsePauliOp,
    Statevector,
    random_density_matrix,
)
from qiskit.synthesis import SuzukiTrotter

from qiskit_vonneumann import (
    KickbackEstimator,
    LindbladProblem,
    OperatorBasis,
    VonNeumannEvolution,
    WeiNorman,
)

from .. import systems
from ..open_systems import lowering, mesolve, open_example
from ..systems import exact_evolver, means

LOWER = np.array([[0, 1], [0, 0]])
NOTHING = np.zeros((2, 2))


def random_problem(n, seed):
    rng = np.random.default_rng(seed)

    def local(width):
        labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(4)]
        operator = SparsePauliOp(labels, (rng.normal(size=4) + 1j * rng.normal(size=4)) / 3)
        return operator.apply_layout(rng.choice(n, width, replace=False).tolist(), n)

    jumps = [
        (local(1), 0.5),
        (local(min(n, 2)), 0.3),
        (local(1), lambda t: 0.6 * np.sin(2 * t) ** 2),
    ]
    hamiltonian = (
        systems.driven_chain(n) if n > 1 else [Pauli("Z"), (Pauli("X"), lambda t: np.cos(t))]
    )
    return LindbladProblem(hamiltonian, 1, random_density_matrix(2**n, seed=seed), jumps)


@pytest.mark.parametrize(
    "jump",
    [
        (LOWER, 0.5),
        LOWER / 2**0.5,
        (lowering(0, 1), lambda t: t / 2),
        (LOWER, ([0, 2], [0, 1])),
        (LOWER, Parameter("t") / 2),
    ],
)
def test_decay_leaves_a_population_of_1_over_e(jump):
    time = next(iter(jump[1].parameters)) if hasattr(jump[1], "parameters") else None
    result = exact_evolver().evolve(
        LindbladProblem(NOTHING, 2, systems.basis_state("1"), [jump], t_param=time)
    )
    assert result.evolved_state.data == pytest.approx(np.diag([1 - 1 / np.e, 1 / np.e]))


def test_dephasing_shrinks_the_precessing_coherence():
    result = exact_evolver(num_timesteps=4).evolve(
        LindbladProblem(Pauli("Z"), 2, "+", [(Pauli("Z"), 0.3)], [Pauli("X")])
    )
    assert means(result) == pytest.approx(np.exp(-0.6 * result.times) * np.cos(2 * result.times))


def test_driven_damped_spin_reaches_its_steady_state():
    rabi, rate = 1.3, 0.8
    result = exact_evolver().evolve(
        LindbladProblem(SparsePauliOp("X", rabi / 2), 60, "0", [(LOWER, rate)])
    )
    assert result.evolved_state.data[1, 1] == pytest.approx(rabi**2 / (rate**2 + 2 * rabi**2))


@pytest.mark.parametrize("jumps", [[], [(np.eye(4), 0)]])
def test_no_jumps_give_the_closed_result(jumps):
    closed = systems.example_problem(2)
    result = exact_evolver().evolve(
        LindbladProblem(closed.hamiltonian, closed.time, closed.initial_state, jumps)
    )
    assert isinstance(result.evolved_state, QuantumCircuit)
    assert np.allclose(result.coefficients, systems.example_coefficients(2, result.times))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_random_problems_agree_with_qutip(n, seed):
    problem, times = random_problem(n, seed), [0, 0.4, 1]
    exact = systems.coefficients(mesolve(problem, times))
    assert np.allclose(exact_evolver().evolve(problem, times).coefficients, exact, atol=1e-7)
    sampled = VonNeumannEvolution(estimator=KickbackEstimator(seed=seed)).evolve(problem, times)
    assert (
        np.all(abs(sampled.coefficients - exact) < 5 * sampled.stds + 1e-9)
        and sampled.stds.max() < 0.01
    )


@pytest.mark.parametrize(("n", "tolerance"), [(1, 1e-5), (2, 1e-3), (3, 0.1)])
@pytest.mark.parametrize("seed", [0, 1])
def test_local_channels_meet_the_tolerance(monkeypatch, seed, n, tolerance):
    monkeypatch.setattr("qiskit_vonneumann.planning.open_systems._WHOLE_QUBITS", 0)
    problem, times = random_problem(n, seed), [0, 0.4, 1]
    result = exact_evolver(tolerance=tolerance).evolve(problem, times)
    error = np.linalg.norm(
        result.coefficients - systems.coefficients(mesolve(problem, times)), axis=1
    ).max()
    assert result.method == "local channels" and error <= result.estimated_error <= tolerance


def test_five_spins_use_local_channels_and_one_extra_qubit():
    problem = LindbladProblem(
        systems.driven_chain(5),
        0.3,
        systems.basis_state("10110"),
        [(lowering(j, 5), 0.5) for j in (0, 2)],
    )
    with pytest.raises(systems.Intercepted) as caught:
        VonNeumannEvolution(tolerance=1e-3, transpiler=systems.Interceptor()).evolve(problem, [0.3])
    (circuit,) = caught.value.args
    assert circuit.num_qubits == 12 and max(len(gate.qubits) for gate in circuit.data) == 2

    # The kickback sees only the runs in which the extra qubit never left 0: a state vector's worth.
    state = Statevector.from_int(0, 2**12)
    for gate in circuit.remove_final_measurements(inplace=False).data:
        step = np.diag([1, 0]) if gate.name == "reset" else gate.operation
        state = state.evolve(step, [circuit.find_bit(qubit).index for qubit in gate.qubits])
    found = np.subtract(*(abs(state.data.reshape(2, 2, -1)) ** 2).sum(axis=1))
    (exact,) = systems.coefficients(mesolve(problem, [0, 0.3])[1:])
    assert np.linalg.norm(found * exact[0] / found[0] - exact) < 1e-3


def test_a_formula_takes_its_steps_at_second_order_with_local_gates():
    problem = random_problem(2, 3)
    exact = mesolve(problem, [0, 1])[-1]
    results = [
        exact_evolver(SuzukiTrotter(), num_timesteps=n).evolve(problem, [1]) for n in (10, 20)
    ]
    coarse, fine = (np.linalg.norm(result.evolved_state.data - exact) for result in results)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < pickle.loads(pickle.dumps(results[1])).estimated_error < 50 * fine


def test_a_step_grows_linearly_with_the_spins():
    def size(n):
        problem = LindbladProblem(
            systems.bonds("XYZ", n), 0.1, QuantumCircuit(n), [lowering(j, n) for j in range(n)]
        )
        with pytest.raises(systems.Intercepted) as caught:
            VonNeumannEvolution(SuzukiTrotter(), transpiler=systems.Interceptor()).evolve(
                problem, [0.1]
            )
        return len(caught.value.args[0])

    assert size(5) - size(4) == size(4) - size(3) > 0


def test_independent_spins_share_the_extra_qubit():
    problem = LindbladProblem(
        systems.field("X", 3),
        1,
        systems.basis_state("101"),
        [(lowering(j, 3), j + 1) for j in (0, 1)],
    )
    problem.hamiltonian = [problem.hamiltonian]
    result = exact_evolver().evolve(problem)
    assert np.allclose(result.evolved_state.data, mesolve(problem, [0, 1])[-1], atol=1e-8)
    with pytest.raises(ValueError, match="StatevectorSampler"):
        VonNeumannEvolution(estimator=KickbackEstimator(StatevectorSampler())).evolve(problem)


@pytest.mark.parametrize("basis", [None, OperatorBasis.matrix_units(3)])
def test_qutrit_decays_as_in_qutip(basis):
    ladder = qutip.destroy(3).full()
    problem = LindbladProblem([ladder + ladder.T], 1, np.diag([0, 0, 1]), [(ladder * 1j, 0.7)])
    assert np.allclose(
        exact_evolver(basis=basis).evolve(problem).evolved_state.data,
        mesolve(problem, [0, 1])[-1],
        atol=1e-8,
    )


def test_example_2_with_decay_and_dephasing_is_within_a_hundredth():
    problem = open_example()
    result = VonNeumannEvolution(estimator=KickbackEstimator(seed=7), num_timesteps=20).evolve(
        problem
    )
    assert (
        systems.rms(result.coefficients - systems.coefficients(mesolve(problem, result.times)))
        < 1e-2
    )
    assert result.states[-1].purity().real < 0.6


def test_lost_signal_widens_the_error_bars_and_is_predicted():
    problem = LindbladProblem(systems.field("Z", 3), 20, "111", [lowering(j, 3) for j in range(3)])
    estimator = KickbackEstimator(shots=1000, seed=1, reconstruction="linear")
    # Full decay has the largest singular value √2 on each spin.
    with pytest.warns(UserWarning, match="left 0.35 of the signal. It takes at least 2,048 shots"):
        result = VonNeumannEvolution(estimator=estimator).evolve(problem)
    assert result.stds[1].mean() / result.stds[0].mean() == pytest.approx(8**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("jumps", "message"),
    [
        ([LOWER, (LOWER, -0.1)], "rate of jump operator 1 must be real and not negative.* -0.1"),
        ([(LOWER, lambda t: 0.5 - t)], "rate of jump operator 0 .* at t=0.5"),
        ([(LOWER, 1j)], "real"),
        ([np.eye(4)], "jump operator 0 has 2 qubits"),
        ([(0.5, LOWER)], "jump operator 0.*operator first"),
        ([LOWER, 0.5], "jump operator 1.*bare float"),
        (LOWER, "Put it in a list"),
    ],
)
def test_bad_jumps_are_refused_by_name(jumps, message):
    with pytest.raises((ValueError, TypeError), match=message):
        VonNeumannEvolution().evolve(LindbladProblem(Pauli("X"), 1, "0", jumps))


@pytest.mark.parametrize(
    ("formula", "time", "message"), [(WeiNorman(), 1, "closed system"), (None, -1, "forwards")]
)
def test_what_an_open_system_cannot_do_is_refused(formula, time, message):
    with pytest.raises(ValueError, match=message):
        VonNeumannEvolution(formula).evolve(LindbladProblem(Pauli("X"), time, "0", [LOWER]))


def test_sampled_rate_never_dips_below_zero():
    grid = np.linspace(0, 4, 41)
    jumps = [(Pauli("Z"), (grid, 10 * np.maximum(grid - 2, 0)))]
    result = exact_evolver().evolve(LindbladProblem(NOTHING, 4, "+", jumps, [Pauli("X")]), [1.9, 2])
    assert means(result) == pytest.approx([1, 1])
