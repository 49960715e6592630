import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from qiskit.synthesis import MatrixExponential
from qiskit_aer import AerSimulator
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import DifferentialSteps, KickbackEstimator, VonNeumannEvolution


class Untouchable(StatevectorSampler):
    def run(self, pubs, *, shots=None):
        pytest.fail("Bad input must be refused before anything runs.")


def circuit_with(method, *arguments):
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    getattr(circuit, method)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial_state": None}, "needs an initial_state"),
        ({"initial_state": DensityMatrix(np.eye(2))}, "trace is 2"),
        ({"initial_state": DensityMatrix(np.diag([1.5, -0.5]))}, "negative eigenvalue -0.5"),
        ({"initial_state": DensityMatrix([[1, 1], [0, 0]])}, "not Hermitian"),
        ({"initial_state": np.diag([np.nan, 1])}, "NaN"),
        ({"initial_state": [1, 1]}, "trace is 2"),
        ({"initial_state": "2"}, "label"),
        ({"initial_state": QuantumCircuit(2)}, "initial state has 2 qubits and the Hamiltonian 1"),
        ({"initial_state": circuit_with("measure", 0, 0)}, "measurement"),
        ({"initial_state": circuit_with("rx", Parameter("a"), 0)}, "unbound 'a'"),
        ({"initial_state": circuit_with("rx", np.nan, 0)}, "NaN"),
        ({"time": np.nan}, "time must be a finite real"),
        ({"time": 1j}, "time must be a finite real"),
        ({"aux_operators": [Pauli("ZZ")]}, r"aux_operators\[0\] has 2 qubits"),
        ({"aux_operators": SparsePauliOp("Z")}, "list or a dict"),
        ({"param_value_map": {Parameter("a"): np.nan}}, "finite number"),
    ],
)
def test_bad_problems_are_refused_before_anything_runs(changes, message):
    good = {"hamiltonian": Pauli("X"), "time": 1, "initial_state": QuantumCircuit(1)}
    evolver = VonNeumannEvolution(estimator=KickbackEstimator(Untouchable()))
    with pytest.raises((ValueError, TypeError), match=message):
        evolver.evolve(TimeEvolutionProblem(**good | changes))


@pytest.mark.parametrize("times", [[], [1, 0.5], [-1, 1], [0, np.inf], [[1, 2]], ["a"], [1j]])
def test_bad_times_are_refused(times):
    with pytest.raises(ValueError, match="times must"):
        VonNeumannEvolution().evolve(TimeEvolutionProblem(Pauli("X"), 1, "0"), times)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        *((VonNeumannEvolution, "num_timesteps", value) for value in (0, -1, 1.5, True)),
        *((VonNeumannEvolution, "tolerance", value) for value in (0, np.nan, 1e-20)),
        (VonNeumannEvolution, "max_step", 0),
        (VonNeumannEvolution, "effort", "hard"),
        (VonNeumannEvolution, "product_formula", MatrixExponential()),
        (VonNeumannEvolution, "estimator", StatevectorSampler()),
        (VonNeumannEvolution, "basis", "pauli"),
        (VonNeumannEvolution, "transpiler", 3),
        *((KickbackEstimator, "shots", value) for value in (0, -5, 0.5, 10**12)),
        *(
            (KickbackEstimator, "sampler", value)
            for value in (StatevectorEstimator(), AerSimulator())
        ),
        (KickbackEstimator, "seed", -1),
        (KickbackEstimator, "mitigation", "off"),
        (KickbackEstimator, "reconstruction", "best"),
        (KickbackEstimator, "executor", 2),
        *((DifferentialSteps, "order", value) for value in (0, 3)),
    ],
)
def test_bad_settings_are_refused_by_name(make, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        make(**{name: value})


def test_settings_are_checked_when_assigned():
    with pytest.raises(ValueError, match="num_timesteps"):
        VonNeumannEvolution().num_timesteps = 0
