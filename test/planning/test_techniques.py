import csv
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_pauli_list,
    random_statevector,
)
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import ConsolidateBlocks
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, eigs, expm_multiply

from qiskit_vonneumann import KickbackEstimator, OperatorEvolution, VonNeumannEvolution
from qiskit_vonneumann.planning.steps import techniques

from .. import systems
from ..devices import target_of
from ..peer_cases import CASES, dipolar, nmr, rydberg, stored, strong_fields
from ..systems import (
    bonds,
    cx_count,
    distance,
    field,
    is_on_a_line,
    propagator_result,
    terms,
    unitary,
)

# The fewest CX gates that an installable peer reached, as the benchmark recorded them.
with (Path(__file__).parents[2] / "docs/figures/compilers.csv").open(encoding="utf-8") as table:
    PEERS = {
        row["Case and tolerance"]: int(row["Best peer"].split()[0].replace(",", ""))
        for row in csv.DictReader(table)
    }
# Our own counts, which may not rise by more than 2%.
OURS = {
    "H₂, 1e-2": 924,
    "H₂, 1e-3": 2122,
    "LiH, 1e-2": 768,
    "Hubbard 1×4, 1e-2": 248,
    "Hubbard 2×2, 1e-2": 328,
    "Heisenberg, 8 spins, 1e-2": 387,
    "Heisenberg, 8 spins, 1e-3": 639,
    "Heisenberg, 50 spins, 1e-2": 4482,
    "Strong fields, 10 spins, 1e-3": 1227,
    "Dipolar, 8 spins, 1e-3": 2510,
}


def in_blocks(circuit):
    """The same unitary in far fewer gates, so that simulating it is quick."""
    return PassManager([ConsolidateBlocks(force_consolidate=True)]).run(circuit)


def norm_from_scipy(circuit, hamiltonian, time):
    """The operator norm of the error, by ARPACK on Aer's and SciPy's vectors."""
    circuit, generator = in_blocks(circuit), 1j * time * hamiltonian.to_matrix(sparse=True)

    def there_and_back(vector):
        norm = np.linalg.norm(vector)
        return norm * expm_multiply(generator, systems.run(circuit, vector.ravel() / norm))

    probe = random_statevector(generator.shape[0], 1).data
    phase = np.exp(1j * np.angle(np.vdot(probe, there_and_back(probe))))
    error = LinearOperator(
        generator.shape, lambda v: there_and_back(v) - phase * v.ravel(), dtype=complex
    )
    return abs(eigs(error, 1, v0=probe, ncv=16, tol=0.02)[0][0])


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.slow
def test_case_takes_no_more_gates_than_the_peers_and_keeps_its_tolerance(name):
    make, tolerance = CASES[name]
    circuit = propagator_result([make()], 1, tolerance=tolerance).evolved_state
    assert cx_count(circuit, level=0) <= min(PEERS[name], 1.02 * OURS[name])
    if circuit.num_qubits <= 10:
        assert norm_from_scipy(circuit, make(), 1) <= tolerance


def random_lattice(seed):
    rng = np.random.default_rng(seed)
    n, letters = int(rng.integers(8, 10)), ["XYZ", "Z", "XY"][seed % 3]
    rungs = terms([("ZZ", [j, j + 2], rng.normal() / 2) for j in range(0, n - 2, 2)], n)
    fields = sum(field(c, n, lambda _: rng.normal() * 2) for c in "XZ")
    return bonds(letters, n, lambda _: rng.uniform(0.5, 1)) + rungs + fields


@pytest.mark.slow
def test_measured_error_never_exceeds_the_tolerance_and_is_mostly_over_half_of_it():
    shares = []
    for seed, tolerance in enumerate([1e-2, 1e-3, 1e-4] * 2 + [1e-5]):
        hamiltonian = random_lattice(seed)
        circuit = propagator_result([hamiltonian], 1, tolerance=tolerance).evolved_state
        shares.append(
            distance(unitary(in_blocks(circuit)), expm(-1j * hamiltonian.to_matrix())) / tolerance
        )
    assert max(shares) <= 1 and np.median(shares) >= 0.5


@pytest.mark.parametrize(
    "hamiltonian", [bonds("XYZ", 13), strong_fields(13)], ids=["even", "fields"]
)
@pytest.mark.slow
def test_estimate_from_windows_is_safe_and_not_timid(hamiltonian):
    result = propagator_result([hamiltonian], 0.4, tolerance=1e-2)
    error = norm_from_scipy(result.evolved_state, hamiltonian, 0.4)
    assert result.estimated_error / 3 < error <= result.estimated_error <= 1e-2


def hubbard(n):
    hops = [
        (c + "Z" * (k - j - 1) + c, range(j, k + 1), 0.5)
        for j, k in [(0, 1), (0, 2), (3, 5), (4, 5)]
        for c in "XY"
    ]
    return terms(hops, n), terms([("ZZ", [j, j + 3], 1) for j in range(3)], n)


DRIVEN = {
    "networks": [SparsePauliOp(random_pauli_list(5, 8, 1, False)) / 3, (field("Z", 5), np.cos)],
    "interaction picture": systems.driven_chain(5),
    "free-fermion layers": [hubbard(6)[1], (hubbard(6)[0], np.cos), field("Z", 6, np.sin)],
    "mirrored layers": [bonds("Z", 5) + field("Z", 5) + field("Y", 5), (field("X", 5), np.cos)],
    "parity network": [dipolar(5)[::3], (field("Z", 5), np.cos)],
}


@pytest.mark.parametrize("barriers", [False, True])
@pytest.mark.parametrize("name", DRIVEN)
def test_each_technique_serves_a_drive_at_every_output_time(name, barriers, monkeypatch):
    monkeypatch.setattr(
        "qiskit_vonneumann.planning.steps.techniques.TECHNIQUES",
        {name: techniques.TECHNIQUES[name]},
    )
    hamiltonian, times = DRIVEN[name], [0.3, 0.45, 0.55]
    start = QuantumCircuit(hamiltonian[0].num_qubits)
    start.h(start.qubits)  # It reaches every level, so the circuits hold the whole propagator.
    options = {"tolerance": 1e-2, "insert_barriers": barriers}
    evolver = VonNeumannEvolution(estimator=StatevectorEstimator(), **options)
    circuits = evolver.evolve(TimeEvolutionProblem(hamiltonian, times[-1], start), times).circuits
    assert all(name in circuit.metadata["method"] for circuit in circuits)
    exact = systems.propagators(hamiltonian, times) @ Operator(start).data
    assert max(map(distance, circuits, exact)) <= 1e-2


def test_many_output_times_on_eight_qubits_all_keep_the_tolerance():
    hamiltonian, times = random_lattice(1), np.linspace(0.4, 1, 9)
    circuits = systems.circuits_at([hamiltonian], times, tolerance=1e-2)
    for circuit, time in zip(circuits, times, strict=True):
        assert (
            distance(unitary(in_blocks(circuit)), expm(-1j * time * hamiltonian.to_matrix()))
            <= 1e-2
        )


@pytest.mark.slow
def test_couplings_between_all_pairs_fit_a_line():
    line = target_of(CouplingMap.from_line(5), "cz")
    result = propagator_result([dipolar(5)], 0.3, tolerance=1e-2, target=line)
    assert is_on_a_line(result.evolved_state) and "routed" in result.method


def test_hoppings_of_any_range_are_exact_free_fermions():
    hamiltonian = hubbard(6)[0] + terms([("XZZY", range(1, 5), 0.3)], 6) + field("Z", 6, np.cos)
    result = propagator_result([hamiltonian], 40)
    assert distance(result.evolved_state, expm(-40j * hamiltonian.to_matrix())) < 1e-9
    assert cx_count(result.evolved_state, level=0) <= 30


@pytest.mark.parametrize(("n", "most"), [(5, 423), (6, 1783)])
def test_a_few_spins_at_long_times_take_one_checked_block(n, most):
    result = propagator_result([nmr(n)], 0.2)
    assert result.method == "Shannon" and result.evolved_state.count_ops()["cx"] <= most
    assert distance(unitary(result.evolved_state), expm(-0.2j * nmr(n).to_matrix())) < 1e-9


def test_block_serves_both_kinds_of_kickback():
    hamiltonian, x = nmr(5), systems.site("X", 1, 5)
    u, exact = expm(-0.2j * hamiltonian.to_matrix()), KickbackEstimator(shots=None)
    state = Statevector.from_label("+r+01")
    result = VonNeumannEvolution(estimator=exact).evolve(
        TimeEvolutionProblem(hamiltonian, 0.2, state)
    )
    assert np.allclose(
        result.coefficients[-1], systems.coefficients([state.evolve(u).to_operator().data])
    )
    y = systems.site("Y", 1, 5)
    (value,) = OperatorEvolution(hamiltonian, exact).correlation(x, y, [0.2]).values
    assert value == pytest.approx(
        np.trace(u.conj().T @ x.to_matrix() @ u @ y.to_matrix()).real / 32
    )


def test_negligible_couplings_of_a_long_chain_are_left_out():
    circuit = propagator_result([rydberg(24)], 0.3, tolerance=1e-2).evolved_state
    spans = {np.ptp([circuit.find_bit(q).index for q in gate.qubits]) for gate in circuit.data}
    assert 1 < max(spans) <= 4


def test_faint_couplings_survive_the_transpiler():
    circuit = propagator_result([rydberg(8)], 0.5).evolved_state
    flat = transpile(circuit, basis_gates=["cx", "u"], optimization_level=3)
    assert distance(unitary(flat), expm(-0.5j * rydberg(8).to_matrix())) < 1.5e-4


@pytest.mark.parametrize(
    ("hamiltonian", "most"),
    [(bonds("XYZ", 8), 245), (stored("hubbard_1x4"), 155)],  # Our own counts, and 2% more.
    ids=["chain", "hubbard"],
)
@pytest.mark.slow
def test_thorough_effort_stays_far_under_the_peers(hamiltonian, most):
    result = propagator_result([hamiltonian], 1, tolerance=1e-2, effort="thorough")
    assert "fitted" in result.method and cx_count(result.evolved_state, level=0) <= most
    assert distance(unitary(result.evolved_state), expm(-1j * hamiltonian.to_matrix())) <= 1e-2


def test_angles_fitted_on_a_window_serve_a_longer_chain():
    hamiltonian = bonds("XYZ", 12)
    quick, thorough = (
        propagator_result([hamiltonian], 0.5, tolerance=1e-2, effort=effort).evolved_state
        for effort in ("quick", "thorough")
    )
    assert cx_count(thorough, level=0) < cx_count(quick, level=0)
    assert norm_from_scipy(thorough, hamiltonian, 0.5) <= 1e-2
