"""The input means one thing on every path, stays the caller's own, and is refused cheaply."""

import tracemalloc
import warnings

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, RYGate, UCGate, UnitaryGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Statevector
from qiskit.synthesis import LieTrotter
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..systems import bonds, exact_evolver, site

HOPPING = bonds("XY", 3)
X, Z = site("X", 0, 1), site("Z", 0, 1)


class Defined(Gate):
    """A user's own class, which builds its definition from a gate that it holds."""

    def __init__(self, gate):
        super().__init__("defined", gate.num_qubits, [])
        self.gate = gate

    def _define(self):
        self.definition = QuantumCircuit(self.num_qubits)
        self.definition.append(self.gate, range(self.num_qubits))


class Simulated(Gate):
    """A user's own class that has only a matrix."""

    def __init__(self, matrix):
        super().__init__("held", 1, [])
        self.matrix = matrix

    def __array__(self, dtype=None, copy=None):
        return np.array(self.matrix, dtype=dtype)


def nested(gate):
    return Defined(gate).definition.to_gate()


@pytest.mark.parametrize("wrap", [lambda gate: gate, nested, Defined])
@pytest.mark.parametrize("estimator", [None, KickbackEstimator(shots=None), StatevectorEstimator()])
def test_evolution_gate_in_a_start_is_its_synthesis(wrap, estimator):
    angle, start, z = Parameter("angle"), QuantumCircuit(3), site("Z", 2, 3)
    is_bare = wrap not in (nested, Defined)
    start.x(0)
    start.append(wrap(PauliEvolutionGate(HOPPING, angle if is_bare else 0.7)), range(3))
    ket = np.eye(8)[1]
    for term in HOPPING:
        ket = expm(-0.7j * term.to_matrix()) @ ket
    jumps = [(z, 0.1)] * (not isinstance(estimator, StatevectorEstimator))
    problem = LindbladProblem(HOPPING, 1, start, jumps, [z], param_value_map={angle: 0.7})
    result = VonNeumannEvolution(None, estimator).evolve(problem, [0])
    assert result.expect[0][0] == pytest.approx(Statevector(ket).expectation_value(z), abs=1e-6)


@pytest.mark.parametrize(
    "made",
    [
        UnitaryGate,
        Simulated,
        lambda matrix: HamiltonianGate(matrix, np.pi / 2),
        lambda matrix: nested(UnitaryGate(matrix)),
        lambda matrix: Defined(UnitaryGate(matrix)),
    ],
)
def test_result_does_not_share_the_callers_matrix(made):
    matrix, start = np.eye(2, dtype=complex), QuantumCircuit(4)
    start.append(made(matrix), [0])
    result = VonNeumannEvolution().evolve(TimeEvolutionProblem("IIZZ", 1, start))
    matrix[:] = [[0, 1], [1, 0]]
    assert Statevector(result.evolved_state).probabilities()[0] == pytest.approx(1)


def test_result_does_not_share_the_callers_definition_or_formula():
    gate, start, formula = nested(RYGate(0)), QuantumCircuit(4), LieTrotter(reps=2)
    start.append(gate, [0])
    problem = TimeEvolutionProblem(bonds("XZ", 4), 1, start, ["IIIZ"])
    result = VonNeumannEvolution(formula).evolve(problem, [0, 1])
    gate.definition.x(0)
    formula.reps = 7
    assert result.circuits[-1].metadata["num_steps"] == result.num_steps == 2
    assert result.states[0].data[0, 0] == pytest.approx(1, abs=0.05)


def updated_qobjevo():
    h = qutip.QobjEvo([[qutip.sigmax(), lambda t, size: size]], args={"size": 0})
    for size in (0.5, 1):
        h.arguments(size=size)
        yield LindbladProblem(h, 1, qutip.basis(2, 0), [qutip.destroy(2)], [qutip.sigmaz()])


def updated_values():
    size, values = Parameter("size"), {}
    for values[size] in (0.5, 1):
        yield TimeEvolutionProblem(X * size, 1, Statevector([1, 0]), [Z], param_value_map=values)


def updated_problem():
    problem = TimeEvolutionProblem("X", 1, "0", ["Z"])
    for problem.time in (0.5, 1):
        yield problem


def updated_variable():
    for size in (0.5, 1):
        yield TimeEvolutionProblem([(X, lambda t: size)], 1, "0", ["Z"])  # noqa: B023


@pytest.mark.parametrize(
    "sweep", [updated_qobjevo, updated_values, updated_problem, updated_variable]
)
def test_sweep_that_updates_one_object_warns_unless_it_is_read_in_turn(sweep):
    with pytest.warns(UserWarning, match="Problems 0 and 1 .* the same objects"):
        exact_evolver().evolve(list(sweep()))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, second = exact_evolver().evolve(sweep())
    assert first.expect[0][-1] > second.expect[0][-1] + 0.1


@pytest.mark.filterwarnings("error")
def test_sweep_that_shares_its_hamiltonian_and_differs_elsewhere_does_not_warn():
    size, asked, problems = Parameter("size"), [Z], []
    for value in (1, 1 + 1e-9):
        start = QuantumCircuit(1)
        start.append(nested(RYGate(value)), [0])
        problems += [
            TimeEvolutionProblem(X, value, "0", asked),
            TimeEvolutionProblem(X, 1, start, asked),
            TimeEvolutionProblem(X, 1, "1", [value * Z]),
            TimeEvolutionProblem(X * size, 1, "0", asked, param_value_map={size: value}),
            TimeEvolutionProblem([(X, lambda t, value=value: value)], 1, "0", asked),
            LindbladProblem(X, 1, "0", [(Z, value)], asked),
            TimeEvolutionProblem(2 * X, 1, "0", ["Z"]),
        ]
    assert len(exact_evolver().evolve(problems, [0])) == len(problems)


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9


@pytest.mark.slow
def test_laser_circuits_need_no_huge_matrix(little_memory):
    a, atom = qutip.destroy(15) & qutip.qeye(2), qutip.qeye(15) & qutip.destroy(2)
    jumps, start = [(a, 0.1), (atom, 0.05), (atom.dag(), 2)], qutip.basis([15, 2], [0, 0])
    problem = LindbladProblem(a.dag() * atom + a * atom.dag(), 10, start, jumps, [a.dag() * a])
    assert VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables").evolve(problem).circuits


def test_huge_matrices_are_refused_before_they_are_made(little_memory):
    start, evolver = QuantumCircuit(14), VonNeumannEvolution()
    start.append(UCGate([np.eye(2)] * 2**13, mux_simp=False), range(14))
    with pytest.raises(ValueError, match="Checking a 'multiplexer' gate"):
        evolver.evolve(TimeEvolutionProblem("Z" * 14, 1, start))
    with pytest.raises(ValueError, match="ground_state and thermal_state"):
        evolver.evolve(LindbladProblem("Z" * 15, 1, qutip.qeye([2] * 15), []))
    with pytest.raises(ValueError, match="ground_state and thermal_state"):
        evolver.evolve(LindbladProblem("Z" * 17, 1, np.eye(1, 2**17)[0], []))
