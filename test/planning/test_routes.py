import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_hermitian
from qiskit_algorithms import TimeEvolutionProblem
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from qiskit_vonneumann import VonNeumannEvolution, WeiNorman

from .. import systems
from ..systems import (
    bonds,
    cx_count,
    distance,
    field,
    is_on_a_line,
    propagator_result,
    propagators,
    terms,
)


def product(generators, angles):
    total = np.eye(2**generators.num_qubits)
    for pauli, angle in zip(generators, angles, strict=True):
        total = total @ (
            np.cos(angle) * np.eye(len(total)) - 1j * np.sin(angle) * pauli.to_matrix()
        )
    return total


@pytest.mark.parametrize("stretch", [1, 100])
@pytest.mark.parametrize(("number", "closure"), [(1, 3), (2, 15), (3, 30)])
def test_angles_of_the_examples_are_exact_at_any_span(number, closure, stretch):
    problem = systems.example_problem(number, stretch)
    result = VonNeumannEvolution(WeiNorman(), num_timesteps=20).evolve(problem)
    assert result.angles.shape == (21, closure)
    for angles, exact in zip(
        result.angles, propagators(problem.hamiltonian, result.times), strict=True
    ):
        assert distance(product(result.generators, angles), exact) < 1e-8
    assert (
        VonNeumannEvolution(WeiNorman()).evolution_circuit(problem).count_ops()["pauli_structure"]
        <= closure
    )


@pytest.mark.parametrize(("number", "singular"), [(2, 2.62), (3, 1.10)])
def test_angles_cross_the_singular_points(number, singular):
    times = singular + np.linspace(-0.05, 0.05, 41)
    result = systems.exact_evolver(WeiNorman()).evolve(systems.example_problem(number), times)
    assert abs(result.coefficients - systems.example_coefficients(number, times)).max() < 1e-8


def test_short_times_give_the_angles_that_start_from_zero():
    hamiltonian = SparsePauliOp(["X", "Z"], [2, 3])
    result = propagator_result([hamiltonian], 1e-5, WeiNorman())
    found = dict(zip(result.generators.to_labels(), result.angles[-1], strict=True))
    assert found == pytest.approx({"X": 2e-5, "Y": 0, "Z": 3e-5}, abs=1e-8)


ALGEBRAS = {
    "ring": ([bonds("Z", 4) + terms([("ZZ", [0, 3], 1)], 4), (field("X", 4), np.cos)], 56),
    "star": (
        [terms([("ZZ", [0, j], j) for j in (1, 2, 3)], 4), (terms([("X", [0], 1)], 4), np.cos)],
        12,
    ),
    "hopping": ([bonds("XY", 5)], 20),
    "cluster": (
        [terms([("ZXZ", [j, j + 1, j + 2], 1) for j in range(3)], 5), (field("X", 5), np.sin)],
        45,
    ),
    "commuting": ([bonds("Z", 5), (field("Z", 5), np.cos)], 9),
    "su(8)": (systems.driven_chain(3), 63),
    "ising": (systems.driven_ising(5), 45),
}


@pytest.mark.parametrize("name", ALGEBRAS)
def test_other_algebras_are_exact_in_about_as_many_rotations_as_elements(name):
    hamiltonian, closure = ALGEBRAS[name]
    result = propagator_result(hamiltonian, 7, WeiNorman())
    assert distance(result.evolved_state, propagators(hamiltonian, [7])[0]) < 1e-8
    assert len(result.generators) <= closure


def test_large_algebra_is_refused_with_its_size_and_the_alternative():
    with pytest.raises(
        ValueError, match=r"reached \d+ elements, and the limit is 256.*product_formula=None"
    ):
        propagator_result(systems.driven_chain(30), 1, WeiNorman())


@pytest.mark.parametrize(("number", "most"), [(1, 8), (2, 20), (3, 70)])
def test_measured_circuits_of_the_examples_are_small(number, most):
    result = systems.exact_evolver(num_timesteps=10).evolve(systems.example_problem(number))
    assert max(map(cx_count, result.circuits)) <= most


@pytest.mark.parametrize(("n", "most"), [(1, 0), (2, 3), (3, 16), (4, 72)])
def test_blocks_are_exact_and_fit_a_line(n, most):
    hamiltonian = random_hermitian(2**n, seed=n)
    circuit = propagator_result([hamiltonian], 30).evolved_state
    assert distance(circuit, expm(-30j * hamiltonian.data)) < 1e-8
    assert cx_count(circuit, level=0) <= most and is_on_a_line(circuit)


def test_independent_blocks_are_synthesised_apart():
    pair = [(a + b, [0, 3], k) for k, (a, b) in enumerate(["XY", "ZZ", "XI", "IZ", "YX"], 1)]
    hamiltonian = terms([*pair, ("X", [1], 1), ("Z", [1], 2), ("XX", [2, 4], 1)], 5)
    circuit = propagator_result([hamiltonian], 9).evolved_state
    assert (
        distance(circuit, expm(-9j * hamiltonian.to_matrix())) < 1e-8 and cx_count(circuit, 0) == 5
    )


@pytest.mark.parametrize(
    ("hamiltonian", "time"),
    [
        (systems.driven_ising(8), 50),
        (systems.driven_ising(5, "X", "Z"), 20),
        (
            [
                bonds("X", 6, lambda j: j + 1),
                (bonds("Y", 6), np.sin),
                (field("Z", 6, np.cos), np.cos),
            ],
            9,
        ),
        ([bonds("XY", 6)], np.pi),
    ],
)
def test_free_fermion_chains_take_n_times_n_minus_1_cx_on_a_line(hamiltonian, time):
    circuit = propagator_result(hamiltonian, time).evolved_state
    n = circuit.num_qubits
    assert cx_count(circuit, level=0) <= n * (n - 1) and is_on_a_line(circuit)
    if n < 8:
        assert distance(circuit, propagators(hamiltonian, [time])[0]) < 1e-8
        return
    static, drive = hamiltonian[0].to_matrix(True), hamiltonian[1][0].to_matrix(True)

    def slope(t, u):
        return -1j * ((static + hamiltonian[1][1](t) * drive) @ u.reshape(256, -1)).ravel()

    columns = np.eye(256, dtype=complex)[:, ::37]
    exact = solve_ivp(slope, (0, time), columns.ravel(), "DOP853", [time], rtol=1e-10, atol=1e-11).y
    found = (Operator(circuit).data @ columns).ravel()
    assert (
        np.linalg.norm(found * np.exp(1j * np.angle(np.vdot(found, exact))) - exact.ravel()) < 1e-6
    )


def test_ramp_of_free_fermions_is_not_entangled_midway():
    n, time, x = 40, 4, systems.site("X", 20, 40)
    ramp = [1.5 * field("X", n), (bonds("Z", n), lambda t: t / time)]
    evolver = VonNeumannEvolution(tolerance=1e-2)
    result = evolver.evolve(TimeEvolutionProblem(ramp, time, "+" * n, [x]))
    assert result.method == "free fermions"

    def slope(t, flat):
        rates = np.tile([1.5, t / time], n)[:-1]
        return 2 * ((np.diag(rates, -1) - np.diag(rates, 1)) @ flat.reshape(2 * n, -1)).ravel()

    # X_j is the product of the Majorana modes 2j and 2j + 1, and at first each has the mean 1.
    modes = solve_ivp(slope, (0, time), np.eye(2 * n).ravel(), rtol=1e-7, atol=1e-9).y[:, -1]
    a, b = modes.reshape(2 * n, -1)[40:42]
    right = a[::2] @ b[1::2] - a[1::2] @ b[::2]
    again = evolver.evolve(TimeEvolutionProblem(x, 1, result.evolved_state, [x]))
    assert [result.expect[0][-1], again.expect[0][0]] == pytest.approx([right] * 2, abs=3e-3)


def test_forty_site_ising_chain_matches_the_single_particle_solution():
    n, time = 40, 20
    hamiltonian = systems.driven_ising(n, "X", "Z")
    result = VonNeumannEvolution(tolerance=1e-6).evolve(
        TimeEvolutionProblem(hamiltonian, time, QuantumCircuit(n))
    )
    assert cx_count(result.evolved_state, level=0) <= n * (n - 1)

    # The Heisenberg picture of one Majorana mode, by SciPy and by pushing it through the gates.
    def slope(t, modes):
        rates = np.ravel([(hamiltonian[1][1](t), 1 + 0.2 * np.sin(j)) for j in range(n)])[:-1]
        return 2 * (np.diag(rates, -1) - np.diag(rates, 1)) @ modes

    start = np.eye(2 * n)[n]
    exact = solve_ivp(slope, (0, time), start, "DOP853", [time], rtol=1e-11, atol=1e-12).y[:, 0]
    modes = [Pauli("I" * (n - 1 - j) + c + "Z" * j) for j in range(n) for c in "XY"]
    operator = {modes[n].to_label(): 1.0}
    circuit = VonNeumannEvolution(tolerance=1e-6).evolution_circuit(
        TimeEvolutionProblem(hamiltonian, time)
    )
    for gate in circuit.data:
        spins = [circuit.find_bit(qubit).index // 2 for qubit in gate.qubits[::2]]
        pauli, angle = gate.operation.pauli.apply_layout(spins, n), 2 * gate.operation.time
        near = [m for m in modes[2 * spins[0] : 2 * spins[-1] + 2] if m.anticommutes(pauli)]
        before = {m: operator.pop(m.to_label(), 0.0) for m in near}
        for mode, value in before.items():
            turned = -1j * pauli.dot(mode)
            for label, share in (
                (mode.to_label(), np.cos(angle)),
                (turned.to_label(), np.sin(angle)),
            ):
                key, sign = label.lstrip("-"), -1 if label.startswith("-") else 1
                operator[key] = operator.get(key, 0.0) + sign * share * value
    assert [operator.get(mode.to_label(), 0) for mode in modes] == pytest.approx(exact, abs=1e-7)


def test_short_time_on_a_long_chain_is_stepped():
    result = propagator_result(systems.driven_ising(30), 0.05, tolerance=1e-3)
    assert (
        result.method.startswith("steps") and cx_count(result.evolved_state, level=0) < 30 * 29 / 3
    )
