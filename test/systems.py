"""Systems that many tests share, and their solutions from SciPy."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.integrate import solve_ivp

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution


def terms(entries, n):
    return SparsePauliOp.from_sparse_list(entries, n)


def site(letter, index, n):
    return terms([(letter, [index], 1)], n)


def field(letter, n, strength=lambda j: 1):
    return terms([(letter, [j], strength(j)) for j in range(n)], n)


def bonds(letters, n, strength=lambda j: 1):
    return terms([(c * 2, [j, j + 1], strength(j)) for j in range(n - 1) for c in letters], n)


def ising(n, strength):
    return bonds("X", n) + strength * field("Z", n)


def resonance(n):
    static = -0.5 * field("Z", n) + (0.75 * bonds("XYZ", n) if n > 1 else 0)
    return [
        static,
        (11 * field("X", n), lambda t: np.cos(0.9 * t)),
        (-11 * field("Y", n), lambda t: np.cos(0.9 * t + np.pi / 2)),
    ]


def example(number):
    """The Hamiltonian, the span and the state's label of one of the three examples."""
    if number < 3:
        return resonance(number), 2 * np.pi / 22, "10"[:number]
    labels = ["III", "IZI", "IIZ", "ZII", "IZZ", "ZZI", "IXX", "IYY", "XXI", "YYI"]
    return [SparsePauliOp(labels, [0.1] * 2 + [0.05] * 4 + [-0.5] * 4)], np.pi, "100"


def example_problem(number, stretch=1, **options):
    hamiltonian, span, label = example(number)
    return TimeEvolutionProblem(hamiltonian, stretch * span, basis_state(label), **options)


def example_coefficients(number, times):
    hamiltonian, _, label = example(number)
    return coefficients(evolved(hamiltonian, DensityMatrix.from_label(label), times))


def driven_chain(n):
    static = 0.5 * bonds("XYZ", n) + field("Z", n, lambda j: 0.3 * j)
    return [static, (field("X", n, lambda j: 1 + 0.1 * j), lambda t: np.cos(2 * t))]


def driven_ising(n, coupling="Z", transverse="X"):
    drive = field(transverse, n), lambda t: 1 + 0.5 * np.cos(2 * t)
    return [bonds(coupling, n, lambda j: 1 + 0.2 * np.sin(j)), drive]


def basis_state(label):
    circuit = QuantumCircuit(len(label))
    for qubit, bit in enumerate(reversed(label)):
        if bit == "1":
            circuit.x(qubit)
    return circuit


def matrix_terms(hamiltonian):
    pairs = [term if isinstance(term, tuple) else (term, lambda t: 1) for term in hamiltonian]
    return [(np.asarray(operator, dtype=complex), f) for operator, f in pairs]


def propagators(hamiltonian, times, accuracy=1e-12, **options):
    pairs = matrix_terms(hamiltonian)
    d = len(pairs[0][0])

    def slope(t, u):
        return -1j * (sum(f(t) * matrix for matrix, f in pairs) @ u.reshape(d, d)).ravel()

    start = np.eye(d, dtype=complex).ravel()
    tolerances = {"rtol": accuracy, "atol": accuracy / 10}
    solution = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, **tolerances, **options)
    return solution.y.T.reshape(-1, d, d)


def evolved(hamiltonian, state, times):
    rho = DensityMatrix(state).data
    return np.array([u @ rho @ u.conj().T for u in propagators(hamiltonian, times)])


def coefficients(matrices):
    n = len(matrices[0]).bit_length() - 1
    strings = pauli_basis(n).to_matrix(array=True)
    return np.einsum("kij,tji->tk", strings, matrices).real / np.sqrt(2**n)


def distance(left, right):
    """The operator norm of the difference of two unitaries, up to a phase."""
    left, right = Operator(left).data, Operator(right).data
    return np.linalg.norm(left * np.exp(1j * np.angle(np.vdot(left, right))) - right, 2)


def rms(errors):
    return np.sqrt(np.mean(np.abs(errors) ** 2))


def exact_evolver(*formula, **options):
    return VonNeumannEvolution(*formula, estimator=KickbackEstimator(shots=None), **options)


def propagator_result(hamiltonian, time, *formula, **options):
    """The result whose ``evolved_state`` is the propagator alone."""
    first = hamiltonian[0][0] if isinstance(hamiltonian[0], tuple) else hamiltonian[0]
    problem = TimeEvolutionProblem(hamiltonian, time, QuantumCircuit(first.num_qubits))
    return VonNeumannEvolution(*formula, **options).evolve(problem)


def circuits_at(hamiltonian, times, **options):
    """The propagator's circuit at each time."""
    first = hamiltonian[0][0] if isinstance(hamiltonian[0], tuple) else hamiltonian[0]
    problem = TimeEvolutionProblem(hamiltonian, times[-1], QuantumCircuit(first.num_qubits))
    evolver = VonNeumannEvolution(estimator=StatevectorEstimator(), **options)
    return evolver.evolve(problem, times).circuits


def unitary(circuit):
    saving = circuit.copy()
    saving.save_unitary()
    return np.asarray(AerSimulator(method="unitary").run(saving).result().get_unitary())


def run(circuit, vector):
    saving = circuit.copy_empty_like()
    saving.set_statevector(vector)
    saving.compose(circuit, inplace=True)
    saving.save_statevector()
    return np.asarray(AerSimulator(method="statevector").run(saving).result().get_statevector())


def is_on_a_line(circuit):
    pairs = [[circuit.find_bit(q).index for q in gate.qubits] for gate in circuit.data]
    return all(max(pair) - min(pair) <= 1 for pair in pairs)


def means(result, key=0):
    return np.array([row[key][0] for row in result.observables])


def all_means(result):
    """The means and the standard errors, each with a row for each time."""
    rows = [[(mean, extra["std"]) for mean, extra in row] for row in result.observables]
    return np.moveaxis(rows, 2, 0)


def stds(result, key=0):
    return np.array([row[key][1]["std"] for row in result.observables])


def cx_count(circuit, level=3):
    flat = transpile(circuit, basis_gates=["cx", "u"], optimization_level=level, seed_transpiler=1)
    return flat.count_ops().get("cx", 0)


class Intercepted(Exception):
    pass


class Interceptor:
    """A transpiler that hands over the first circuit, so that nothing is simulated."""

    def run(self, circuit):
        raise Intercepted(circuit)
