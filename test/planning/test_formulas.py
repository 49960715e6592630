import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, QDrift, SuzukiTrotter
from qiskit_algorithms import TimeEvolutionProblem, TrotterQRTE
from scipy.linalg import expm

from qiskit_vonneumann import DifferentialSteps, VonNeumannEvolution
from qiskit_vonneumann.planning.steps import rules
from qiskit_vonneumann.problem.hamiltonian import pauli_hamiltonian
from qiskit_vonneumann.problem.signals import SignalReader
from qiskit_vonneumann.problem.summands import read_summands

from .. import systems
from ..systems import distance, driven_chain, exact_evolver, propagator_result, propagators


def slope(steps, errors):
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("number", [1, 2, 3])
def test_differential_steps_converge_on_the_examples_at_their_order(number, order):
    problem, steps = systems.example_problem(number), [50, 100, 200]
    times = [0, problem.time / 2, problem.time]
    exact = systems.example_coefficients(number, times)
    found = [
        exact_evolver(DifferentialSteps(order), num_timesteps=n).evolve(problem, times)
        for n in steps
    ]
    assert slope(steps, [abs(r.coefficients - exact).max() for r in found]) == pytest.approx(
        order, abs=0.15
    )


def test_first_order_step_is_the_papers_product():
    x, z = SparsePauliOp("X"), SparsePauliOp("Z")
    result = propagator_result([(x, lambda t: 2 + t), 3 * z], 0.1, DifferentialSteps(1))
    assert (
        distance(result.evolved_state, expm(-0.2j * x.to_matrix()) @ expm(-0.3j * z.to_matrix()))
        < 1e-12
    )


@pytest.mark.parametrize(
    "formula",
    [
        LieTrotter(),
        SuzukiTrotter(2),
        SuzukiTrotter(4, preserve_order=False),
        SuzukiTrotter(6),
        DifferentialSteps(),
    ],
    ids=lambda formula: f"{type(formula).__name__}{formula.order}",
)
def test_formulas_keep_their_order_under_a_drive_and_report_their_error(formula):
    hamiltonian, steps = driven_chain(3), [5, 10] if formula.order > 4 else [16, 32]
    (exact,) = propagators(hamiltonian, [1])
    results = [propagator_result(hamiltonian, 1, formula, num_timesteps=n) for n in steps]
    errors = [distance(result.evolved_state, exact) for result in results]
    assert slope(steps, errors) == pytest.approx(formula.order, abs=0.25)
    assert [result.num_steps for result in results] == steps
    assert results[0].estimated_error == pytest.approx(errors[0], rel=0.01)


@pytest.mark.parametrize("formula", rules.FORMULAS, ids=lambda f: f"{len(f.shares)} sweeps")
def test_our_own_formulas_have_their_order_and_stay_within_the_step(formula):
    order, marks = formula.order, rules.marks_of(formula.shares)
    assert marks.min() == 0 and marks.max() == 1
    hamiltonian = driven_chain(2)
    read = pauli_hamiltonian(read_summands(hamiltonian), SignalReader(1, 1e-9))
    rule, (exact,), errors = (
        rules.splitting(formula.shares, order, read),
        propagators(hamiltonian, [1]),
        [],
    )
    for steps in (4, 8):
        product = np.eye(4)
        for stage in rule.stages(np.linspace(0, 1, steps + 1), np.ones(1))[0]:
            for pauli, angle in zip(stage.paulis, stage.angles, strict=True):
                product = expm(-1j * angle * pauli.matrix(2)) @ product
        errors.append(distance(product, exact))
    assert slope([4, 8], errors) == pytest.approx(order, abs=0.3)


class Reversed(LieTrotter):
    def expand(self, evolution):
        return super().expand(evolution)[::-1]


FORMULAS = {
    "Lie": LieTrotter,
    "Lie, repeated": lambda: LieTrotter(reps=3),
    "Lie, reordered": lambda: LieTrotter(preserve_order=False),
    "Suzuki": lambda: SuzukiTrotter(4, reps=2),
    "Suzuki, reordered": lambda: SuzukiTrotter(2, preserve_order=False),
    "QDrift": lambda: QDrift(seed=3),
    "the user's own": Reversed,
}
WRITTEN = SparsePauliOp(
    ["XYZ", "IIX", "III", "ZZI", "IIX", "YIY", "IZI", "XIX", "ZZI"],
    [1, 0.5, 2, -0.7, 0.4, 0.3, 0, 0.2, 0.7],
)


def synthesised(result):
    return Operator(result.evolved_state.decompose(reps=2))


@pytest.mark.parametrize("name", FORMULAS)
def test_constant_hamiltonian_gives_the_unitary_of_trotter_qrte_with_its_phase(name):
    problem, formula = TimeEvolutionProblem(WRITTEN, 0.9, QuantumCircuit(3)), FORMULAS[name]()
    ours = VonNeumannEvolution(formula, num_timesteps=3).evolve(problem)
    theirs = TrotterQRTE(formula, num_timesteps=3).evolve(problem)
    assert Operator(ours.evolved_state) == synthesised(theirs)


def test_unseeded_qdrift_draws_afresh():
    evolver = VonNeumannEvolution(QDrift())
    problem = TimeEvolutionProblem(WRITTEN, 0.9, QuantumCircuit(3))
    assert evolver.evolve(problem).evolved_state != evolver.evolve(problem).evolved_state


@pytest.mark.parametrize("formula", [LieTrotter(), SuzukiTrotter(reps=2)])
def test_time_may_be_a_parameter(formula):
    time, hamiltonian = Parameter("t"), WRITTEN + SparsePauliOp(["IXX", "IYY", "IZZ"])
    problem = TimeEvolutionProblem(hamiltonian, time, QuantumCircuit(3))
    ours, theirs = (
        kind(formula, num_timesteps=2).evolve(problem)
        for kind in (VonNeumannEvolution, TrotterQRTE)
    )
    for result in (ours, theirs):
        result.evolved_state.assign_parameters({time: 0.7}, inplace=True)
    assert Operator(ours.evolved_state) == synthesised(theirs) and "up to t" in str(ours)
    with pytest.raises(ValueError, match=r"unbound t.*param_value_map"):
        VonNeumannEvolution().evolve(problem)


def test_output_times_off_the_grid_leave_the_last_circuit_alone():
    problem, evolver = (
        systems.example_problem(2),
        exact_evolver(DifferentialSteps(), num_timesteps=7),
    )
    uneven = evolver.evolve(problem, problem.time * np.array([0.01, 0.01, 0.33, 0.34, 1]))
    assert uneven.circuits[-1] == evolver.evolve(problem).circuits[-1]
    assert [circuit.metadata["num_steps"] for circuit in uneven.circuits] == [1, 1, 3, 3, 7]


def test_driven_formula_that_may_reorder_gets_three_cx_a_bond_in_each_layer():
    formula = SuzukiTrotter(preserve_order=False)
    result = systems.propagator_result(systems.driven_chain(6), 2, formula, None, 100)
    assert systems.cx_count(result.evolved_state, level=0) <= 3 * 5 * 101
