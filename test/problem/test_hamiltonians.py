import copy

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_unitary,
)
from qiskit_algorithms import TimeEvolutionProblem
from scipy import sparse
from scipy.linalg import expm
from scipy.special import erf

from qiskit_vonneumann import OperatorBasis

from ..systems import exact_evolver, means

X, Y, Z = (SparsePauliOp(letter) for letter in "XYZ")
RAISE = np.array([[0, 1], [0, 0]])
T, W = Parameter("t"), Parameter("w")


def final_z(hamiltonian, time, max_step=None, **options):
    problem = TimeEvolutionProblem(hamiltonian, time, QuantumCircuit(1), [Z], **options)
    return exact_evolver(max_step=max_step, tolerance=1e-8).evolve(problem).aux_ops_evaluated[0][0]


@pytest.mark.parametrize(
    "hamiltonian",
    [
        Pauli("X"),
        Pauli("-X"),
        X,
        "X",
        SparsePauliOp(["X", "X", "I"], [0.25, 0.75, 1e18]),
        SparseObservable.from_list([("+", 2)]),
        Operator(X),
        X.to_matrix(),
        [[0, 1], [1, 0]],
        sparse.csr_matrix(X.to_matrix()),
        sparse.coo_array(X.to_matrix()),
        qutip.sigmax(),
        [0.5 * X, (X, 0.5)],
        [[RAISE, lambda t: 1], RAISE.T],
        (X, lambda t: 1.0),
        [(X.to_matrix(), ([0, 1], [1, 1]))],
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_form_of_x_gives_rabi_oscillation(hamiltonian):
    assert final_z(hamiltonian, 0.4) == pytest.approx(np.cos(0.8))


@pytest.mark.parametrize(
    "hamiltonian",
    [
        SparsePauliOp(["X"], [T]),
        SparsePauliOp(["X"], [W * T / 3]),
        [(X, T)],
        [(X, lambda t: float(t))],
        [(SparsePauliOp(["X"], [W]), lambda t: t / 3)],
        [(SparsePauliOp(["X"], [T]), lambda t: 1)],
        [(SparsePauliOp(["X"], [W]), ([-1, 0.1, 0.3, 2], np.array([-1, 0.1, 0.3, 2]) / 3))],
    ],
)
@pytest.mark.parametrize("time", [1, -1])
def test_every_form_of_a_ramp_gives_cos_1(hamiltonian, time):
    assert final_z(hamiltonian, time, t_param=T, param_value_map={W: 3}) == pytest.approx(np.cos(1))


def test_values_bind_in_the_initial_circuit_and_the_time():
    angles, circuit = ParameterVector("a", 1), QuantumCircuit(1)
    circuit.rx(angles[0], 0)
    problem = TimeEvolutionProblem(X, W, circuit, [Z], param_value_map={angles: [0.3], W: 0.2})
    assert means(exact_evolver().evolve(problem)) == pytest.approx(np.cos([0.3, 0.7]))
    assert circuit.num_parameters == 1


@pytest.mark.parametrize("unit", [1e-150, 1e-20, 1e-9, 1e9, 1e20, 1e150])
def test_units_do_not_matter(unit):
    hamiltonian = [0.6 * unit * Operator(X).data, (SparsePauliOp("Z", unit), lambda t: 0.8)]
    tiny = [SparsePauliOp("Z", unit)]
    problem = TimeEvolutionProblem(hamiltonian, 1 / unit, QuantumCircuit(1), tiny)
    mean, _ = exact_evolver().evolve(problem).aux_ops_evaluated[0]
    assert mean / unit == pytest.approx(0.64 + 0.36 * np.cos(2))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter_in_expressions(unit):
    hamiltonian = SparsePauliOp(["X"], [W * (W * T).cos()])
    value = final_z(hamiltonian, 1 / unit, t_param=T, param_value_map={W: unit})
    assert value == pytest.approx(np.cos(2 * np.sin(1)))


@pytest.mark.parametrize(
    ("start", "width"), [(5, 0.01), (3.33331, 0.001), (0, 0.001), (9.999, 0.001)]
)
def test_square_pulse_is_found_with_no_hint(start, width):
    def pulse(t):
        return np.pi / 3 / width if start <= t <= start + width else 0

    assert final_z([(X, pulse)], 10) == pytest.approx(-0.5, abs=1e-8)


def test_max_step_finds_a_narrower_pulse():
    def pulse(t):
        return np.where(abs(t - 0.123456) < 1e-6, np.pi / 4e-6, 0)

    assert final_z([(X, pulse)], 1, max_step=2e-6) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("function", "area"),
    [
        (lambda t: abs(t - 0.3), 0.29),
        (np.sqrt, 2 / 3),
        (lambda t: np.floor(10 * t) / 10, 0.45),
        (lambda t: np.cos(3000 * t), np.sin(3000) / 3000),
        (lambda t: 1e3 * np.exp(-((t - 0.7) ** 2) * 1e8), 0.1 * np.sqrt(np.pi) * erf(3000)),
        (lambda t: t / np.max(t) if np.ndim(t) else 1, 1),
        (([0, 0.2, 0.2, 0.5, 0.5, 1], [0, 0, 2, 2, 0, 0]), 0.6),
        ((np.linspace(0, 1, 5001), np.cos(np.linspace(0, 1, 5001))), np.sin(1)),
    ],
)
def test_awkward_envelopes_have_their_exact_area(function, area):
    assert final_z([(X, function)], 1) == pytest.approx(np.cos(2 * area), abs=1e-9)


def test_single_precision_function_is_accepted():
    problem = TimeEvolutionProblem(
        [(X, lambda t: np.cos(np.float32(t)))], 1, QuantumCircuit(1), [Z]
    )
    assert means(exact_evolver().evolve(problem))[-1] == pytest.approx(
        np.cos(2 * np.sin(1)), abs=1e-5
    )


def test_ringing_spline_is_reported():
    with pytest.warns(UserWarning, match="overshoots"):
        final_z([(X, ([0, 0.5, 0.501, 1], [0, 0, 1, 1]))], 1)


def test_non_hermitian_terms_with_a_hermitian_sum_agree_with_qutip():
    terms = [(RAISE, lambda t: np.exp(1j * t)), (RAISE.T, lambda t: np.exp(-1j * t))]
    times = [0, 0.3, 1.7, 2]
    result = exact_evolver().evolve(TimeEvolutionProblem(terms, 2, QuantumCircuit(1), [Y]), times)
    theirs = [[qutip.Qobj(matrix), f] for matrix, f in terms]
    expected = qutip.sesolve(theirs, qutip.basis(2), times, e_ops=[qutip.sigmay()]).expect[0]
    assert means(result) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("hamiltonian", "time"),
    [(0 * X, 1), (np.zeros((2, 2)), 1), (Pauli("I"), 1), (X, 0), ([(X, np.cos)], 0)],
)
def test_nothing_happens_without_a_hamiltonian_or_time(hamiltonian, time):
    state = DensityMatrix([[0.6, 0.2j], [-0.2j, 0.4]])
    assert (
        exact_evolver().evolve(TimeEvolutionProblem(hamiltonian, time, state)).evolved_state
        == state
    )


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        (Z + 1j * X, r"Hermitian, but at t=0 the coefficient of 'X' is 1j"),
        (SparsePauliOp(["Z", "X"], [1e-20, 1e-20j]), "Hermitian"),
        (SparsePauliOp(["Z", "X"], [1e12, 1j]), "Hermitian"),
        (SparsePauliOp(["Z", "X"], [5e9, 1j]), "Hermitian"),
        ([Z, (X, lambda t: 1j * (t > 0.5))], r"Hermitian, but at t=0\.[5-9].* 'X'"),
        ([Z, (X, ([0, 0.5], [1, 1]))], r"term 1 .* cover t=0 to t=1, .* to t=0.5"),
        ([Z, (X, lambda t: np.nan if t > 0.5 else 1)], r"term 1 .* at t=0.5\d* it is NaN"),
        ([Z, (X, lambda t, args: 1)], r"term 1 .* take a time"),
        ([Z, (X, ([0, 1, 0.5], [1, 1, 1]))], "ascending"),
        ([Z, (X, ([0, 1, 2], [1, 1]))], "one length"),
        ([Z, (np.cos, X)], "operator first"),
        ([Z, Pauli("XX")], "term 1 of the Hamiltonian has 2 qubits"),
        (SparsePauliOp(["X"], [W]), "unbound 'w'"),
        (SparsePauliOp(["X"], [np.nan]), "NaN"),
        (np.diag([1, np.inf]), "finite"),
        (np.ones(2), "vector"),
        (np.ones((2, 3)), "square"),
        ([], "empty"),
        (None, "NoneType"),
        (qutip.liouvillian(qutip.sigmaz()), "superoperator.*LindbladProblem"),
        (object(), "Qiskit operator"),
    ],
)
def test_bad_hamiltonians_are_refused_with_their_cause(hamiltonian, message):
    with pytest.raises((ValueError, TypeError), match=message):
        final_z(hamiltonian, 1)


def test_the_callers_objects_are_not_changed():
    circuit = QuantumCircuit(1)
    circuit.ry(W, 0)
    parts = [
        [SparsePauliOp(["X", "X"], [T, W]), (RAISE + RAISE.T, ([0, 1], [1.0, 2.0]))],
        1,
        circuit,
        {"z": Z},
    ]
    before = copy.deepcopy(parts)
    exact_evolver().evolve(TimeEvolutionProblem(*parts, t_param=T, param_value_map={W: 1}))
    assert repr(parts[0]) == repr(before[0]) and parts[1:] == before[1:]


@pytest.mark.parametrize("scale", [1, 1.0, np.cos(0)])
def test_vectorised_pulse_that_starts_with_an_integer_is_found(scale):
    pulse = np.vectorize(lambda t: 0.8 if 3 < t < 4.5 else 0)
    assert final_z([(X, pulse)], 10) == pytest.approx(np.cos(2.4))
    assert final_z([(X, lambda t: scale * pulse(t))], 10) == pytest.approx(np.cos(2.4))


def test_string_that_was_assigned_keeps_its_sign():
    operator = SparsePauliOp(["X", "Z"])
    operator.paulis[0] = Pauli("-X")
    result = exact_evolver().evolve(TimeEvolutionProblem(operator, 0.4, "r", [operator, Z]))
    state = Statevector.from_label("r").evolve(expm(-0.4j * operator.to_matrix()))
    assert result.states[-1] == DensityMatrix(state) and operator.paulis[0] == Pauli("-X")
    assert means(result, 1)[-1] == pytest.approx(state.expectation_value(Z))


@pytest.mark.parametrize("form", [np.asarray, qutip.Qobj, Operator])
@pytest.mark.parametrize("dim", [3, 4])
def test_single_precision_is_accepted_everywhere(dim, form):
    vectors = random_unitary(dim, 1).data.astype(np.complex64)
    matrix = vectors * np.linspace(0.3, 2.9, dim, dtype=np.float32) @ vectors.conj().T
    state = vectors[::-1] * np.eye(dim, dtype=np.float32)[0] @ vectors[::-1].conj().T
    grid = np.linspace(0, 70.1, 5, dtype=np.float32)
    hamiltonian = [(form(matrix), (grid, np.ones(5, np.float32)))]
    result = exact_evolver().evolve(TimeEvolutionProblem(hamiltonian, 70.1, state, [form(state)]))
    u = expm(-70.1j * matrix.astype(complex))
    assert not np.array_equal(matrix, matrix.conj().T) and np.isrealobj(means(result))
    assert means(result)[-1] == pytest.approx(
        np.trace(u @ state @ u.conj().T @ state).real, abs=1e-4
    )


def test_basis_in_single_precision_is_closed_to_that_precision():
    jx, jy, jz = (matrix.full().astype(np.complex64) for matrix in qutip.jmat(5))
    problem = TimeEvolutionProblem(jx, 1, np.eye(11)[0], [jz])
    result = exact_evolver(basis=OperatorBasis.from_matrices([jx, jy, jz])).evolve(problem)
    assert means(result)[-1] == pytest.approx(5 * np.cos(1), abs=1e-4)
