import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, Statevector, random_hermitian
from qiskit_aer import AerSimulator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm
from scipy.optimize import fsolve
from scipy.sparse.linalg import eigsh

from qiskit_vonneumann import VonNeumannEvolution, ground_state, limits, thermal_state

from ..equilibria import covariance, ising, quenched, x_and_zz
from ..lattices import grid
from ..systems import bonds, cx_count, field, site, terms


def local_strings(n):
    pairs = [terms([(a + b, [j, j + 1], 1)], n) for j in range(n - 1) for a in "XYZ" for b in "XYZ"]
    return pairs + [site(axis, j, n) for j in range(n) for axis in "XYZ"]


def assert_close(circuit, state, right, h, tolerance=1e-2):
    strings = [*local_strings(h.num_qubits), *h.paulis]
    error = max(abs(state.expectation_value(p) - right.expectation_value(p)) for p in strings)
    assert error <= circuit.metadata["estimated_error"] + 1e-7 <= tolerance + 1e-7
    assert circuit.metadata["energy"] == pytest.approx(state.expectation_value(h).real, abs=1e-6)


def on_aer(circuit, strings):
    circuit = circuit.copy()
    for index, string in enumerate(strings):
        ((letters, qubits, _),) = string.to_sparse_list()
        circuit.save_expectation_value(Pauli(letters[::-1]), qubits, str(index))
    simulator = AerSimulator(method="matrix_product_state", enable_truncation=False)
    data = simulator.run(circuit, shots=1).result().data()
    return np.array([data[str(index)] for index in range(len(strings))])


SMALL = {
    "one spin": SparsePauliOp(["X", "Y", "I"], [1, 0.3, 2]),
    "ising": ising(6, 1) + 0.5 * field("Z", 6),
    "twisted": bonds("XYZ", 5) + terms([("XY", [j, j + 1], 0.4) for j in range(4)], 5),
    "shuffled": terms([("ZZ", edge, 1) for edge in [(0, 3), (3, 1), (1, 4), (4, 2)]], 5)
    + field("Y", 5),
    "dense": SparsePauliOp.from_operator(random_hermitian(16, seed=1)),
}


@pytest.mark.parametrize("beta", [0, 1, -0.7, 30, np.inf, -np.inf])
@pytest.mark.parametrize("name", SMALL)
def test_thermal_state_of_a_few_spins(name, beta):
    energies, vectors = np.linalg.eigh(SMALL[name].to_matrix())
    exponents = -np.clip(beta, -1e7, 1e7) * energies
    matrix = vectors * np.exp(exponents - exponents.max()) @ vectors.conj().T
    circuit = thermal_state(SMALL[name], beta)
    assert_close(
        circuit, DensityMatrix(circuit), DensityMatrix(matrix / matrix.trace()), SMALL[name]
    )


def ladder(n, legs=2):
    """Its legs are numbered one after the other."""
    return terms([(2 * axis, edge, 1) for edge in grid(legs, n // legs) for axis in "XYZ"], n)


def ring_closure(length, n):
    return terms([(2 * axis, [0, length - 1], 1) for axis in "XYZ"], n)


@pytest.mark.parametrize(
    "h",
    [
        SMALL["dense"],
        ising(8, 1.5),
        ladder(12),
        # The ground state has another magnetisation than at no field, or at a strong one.
        bonds("XY", 12) + 0.5 * bonds("Z", 12) + 1.3 * field("Z", 12),
        # A faint field chooses between two ordered states.
        -ising(13, 0.3) + 1e-3 * field("Z", 13),
        # Two odd halves, whose spins make a singlet across a weak link.
        bonds("XYZ", 14, lambda j: 0.01 if j == 6 else 1),
        -bonds("Z", 14) + field("Z", 14, lambda j: 1.2 * np.sin(j**2)),
        # The two end spins make a singlet, 4e-4 below a triplet that no sweep leaves.
        bonds("XYZ", 14, lambda j: 0.02 if j in (0, 12) else 1),
        # A faint field turns the free spin of an odd chain.
        bonds("XYZ", 11) + 1e-3 * field("X", 11),
        # The sum of the two ordered states is 3e-3 below their difference.
        -ising(12, 0.6),
        # Truncation in the ring must not hide the tail, which is a hundred times weaker.
        bonds("XYZ", 14, lambda j: 1 if j < 9 else 0.01) + ring_closure(10, 14),
    ],
    ids=[
        *("dense", "ising", "ladder", "sector", "faint field", "weak link", "random field"),
        *("distant singlet", "free spin", "cat", "ring with a tail"),
    ],
)
def test_ground_state_is_the_lowest(h):
    start = np.random.default_rng(0).normal(size=2**h.num_qubits)
    right = Statevector(eigsh(h.to_matrix(sparse=True), 1, which="SA", v0=start)[1][:, 0])
    circuit = ground_state(h)
    assert_close(circuit, Statevector(circuit), right, h)


@pytest.mark.parametrize("n", [4, 20])
def test_degenerate_ground_space_gives_one_of_its_states(n):
    couplings = list(bonds("Z", n))
    assert on_aer(ground_state(bonds("Z", n)), couplings) == pytest.approx(-1, abs=1e-2)
    if n > 10:
        with pytest.raises(ValueError, match="several"):
            thermal_state(bonds("Z", n), np.inf)


def test_edge_spins_that_drift_within_their_level_are_no_error():
    h = bonds("XYZ", 14, lambda j: 1 if j % 2 else 0.2)
    energies, vectors = eigsh(h.to_matrix(sparse=True), 6, which="SA", v0=np.sin(range(2**14)))
    level = np.linalg.qr(vectors[:, energies < energies.min() + 1e-4])[0]
    state = Statevector(circuit := ground_state(h))
    part = level @ (level.conj().T @ state.data)
    assert level.shape[1] == 4
    assert_close(circuit, state, Statevector(part / np.linalg.norm(part)), h)


def test_rung_singlets_do_not_trap_a_frustrated_ladder():
    # Each rung keeps its total spin. The singlets are an eigenstate, with the energy −21.6.
    rungs = [((2 * j, 2 * j + 1), 1.2) for j in range(6)]
    legs = [((2 * j + a, 2 * j + 2 + b), 1) for j in range(5) for a in (0, 1) for b in (0, 1)]
    h = terms([(2 * axis, pair, size) for pair, size in rungs + legs for axis in "XYZ"], 12)
    right = eigsh(h.to_matrix(sparse=True), 1, which="SA", v0=np.sin(range(2**12)))[1][:, 0]
    assert_close(circuit := ground_state(h), Statevector(circuit), Statevector(right), h)


def test_phase_with_no_entropy_is_not_lost_on_cooling():
    # An even spin that is up pins the next spin, and gains 0.1. One that is down leaves it free.
    n = 80
    h = terms([("ZZ", [j, j + 2], -4) for j in range(0, n - 2, 2)], n)
    h += bonds("Z", n, lambda j: 0 if j % 2 else -0.5) + field(
        "Z", n, lambda j: -0.5 if j % 2 else 0.45
    )
    assert on_aer(ground_state(h), [site("Z", 40, n)]) == pytest.approx(1, abs=1e-2)
    # The warm state is a product, with one channel for each spin.
    warm = thermal_state(h, 3)
    (channel,) = (each.operation for each in warm.data if warm.qubits[40] in each.qubits)
    spin = DensityMatrix.from_label("0").evolve(channel)
    assert spin.expectation_value(Pauli("Z")) == pytest.approx(-1, abs=1e-2)
    with pytest.raises(ValueError, match="lost one of low energy"):
        thermal_state(h, 12)


@pytest.mark.slow
def test_heisenberg_ring_has_the_energy_of_bethes_ansatz():
    n, numbers = 30, np.arange(-7, 8)

    def equations(z):
        return n * np.arctan(z) - np.pi * numbers - np.arctan((z[:, None] - z) / 2).sum(axis=1)

    energy = n - (8 / (1 + fsolve(equations, numbers / n) ** 2)).sum()
    circuit = ground_state(h := bonds("XYZ", n) + ring_closure(n, n))
    error = circuit.metadata["estimated_error"]
    assert on_aer(circuit, list(h)) == pytest.approx(energy / len(h), abs=error)


@pytest.mark.slow
def test_wide_ladder_is_refused_long_before_the_budget_is_spent():
    with pytest.raises(ValueError, match="too entangled"):
        ground_state(ladder(60, legs=3))


def test_equilibrium_past_the_budget_names_its_own_way_out(monkeypatch):
    monkeypatch.setattr(limits, "REQUEST_WORK", 1e8)
    with pytest.raises(ValueError, match=r"operations.*narrow ladder"):
        ground_state(bonds("XYZ", 30))


@pytest.mark.parametrize(("g", "depth"), [(1.5, 19), (4, 6)], ids=["staircase", "brick wall"])
def test_ground_state_of_a_gapped_chain(g, depth):
    circuit, right = ground_state(ising(20, g)), covariance(20, g).diagonal(1)
    assert on_aer(circuit, x_and_zz(20)) == pytest.approx(right, abs=1e-2)
    assert circuit.depth(lambda gate: len(gate.qubits) > 1) <= depth


def test_quench_from_a_wide_gibbs_state():
    n, evolver = 16, VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables")
    start, right = thermal_state(ising(n, 0.7), 1), covariance(n, 0.7, 1)
    problem = TimeEvolutionProblem(ising(n, 1.5), 0.5, start, x_and_zz(n))
    result = evolver.evolve(problem)
    first, last = np.transpose(result.expect)
    assert first == pytest.approx(right.diagonal(1), abs=start.metadata["estimated_error"] + 1e-4)
    assert last == pytest.approx(quenched(right, 1.5, 0.5).diagonal(1), abs=2e-2)
    assert result.error_is_measured
    assert cx_count(evolver.plan(problem).circuits[0]) <= 12 * n


def test_cold_chain_is_not_refused_for_what_the_first_bond_cuts():
    # In the XX chain, the sum of XX and YY on a bond is the hopping of free fermions.
    n, beta = 14, 4
    energies = 4 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    circuit = thermal_state(h := bonds("XY", n), beta)
    right = energies @ (1 / (1 + np.exp(beta * energies)))
    error = circuit.metadata["estimated_error"]
    assert circuit.metadata["energy"] == pytest.approx(right, abs=len(h) * error)
    assert error <= 1e-2


def test_closed_forms_are_those_of_the_spins():
    gibbs, turn = expm(-ising(4, 0.7).to_matrix()), expm(-0.5j * ising(4, 1.5).to_matrix())
    state = DensityMatrix(turn @ gibbs @ turn.conj().T / gibbs.trace())
    means = [state.expectation_value(string).real for string in x_and_zz(4)]
    assert quenched(covariance(4, 0.7, 1), 1.5, 0.5).diagonal(1) == pytest.approx(means)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: thermal_state("ZZ", np.nan), "beta must be"),
        (lambda: thermal_state("ZZ", 1j), "beta must be"),
        (lambda: ground_state("ZZ", tolerance=0), "tolerance"),
        (lambda: ground_state(SparsePauliOp("X", 1j)), "Hermitian"),
        (lambda: ground_state([("X", np.cos)]), "constant"),
        (lambda: ground_state(np.eye(3)), "dimension 3"),
        (lambda: thermal_state(ising(40, 1), 1e6), "Use ground_state"),
        (
            lambda: thermal_state(
                terms([("ZZ", e, 1) for e in grid(6, 6)], 36) + field("X", 36), 1
            ),
            "too entangled",
        ),
    ],
)
def test_bad_input_and_states_out_of_reach_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("n", [1, 11])
@pytest.mark.parametrize(("size", "beta"), [(1e-24, 1e24), (1e20, 1e-20), (1, 2000)])
def test_free_spins_in_any_unit_and_at_any_temperature(n, size, beta):
    h, spins = terms([("Y", [j], size) for j in range(n)], n), [site("Y", 0, n)]
    assert on_aer(ground_state(h), spins) == pytest.approx(-1, abs=1e-2)
    energy = thermal_state(h, beta).metadata["energy"]
    assert energy / size / n == pytest.approx(-np.tanh(beta * size), abs=1e-2)


def test_large_term_hides_no_small_one():
    state = Statevector(ground_state(SparsePauliOp(["IZ", "ZI"], [1e4, 0.01])))
    assert state.probabilities()[3] == pytest.approx(1)


def test_tight_tolerance_splits_no_degenerate_level():
    h = terms([(2 * a, pair, 1) for a in "XYZ" for pair in [(0, 1), (1, 2), (0, 2)]], 3)
    state = DensityMatrix(thermal_state(h, np.inf, tolerance=1e-9))
    assert state.data == pytest.approx((3 * np.eye(8) - h.to_matrix()) / 24, abs=1e-8)
