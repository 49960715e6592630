"""Networks with loops, on patches that SciPy can still solve."""

import warnings

import numpy as np
import pytest
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, StabilizerState
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import LindbladProblem, VonNeumannEvolution

from .. import lattices
from ..drawn_problems import force, true_means
from ..open_systems import exact_means
from ..systems import field, site, terms

PATCHES = {
    "grid": lattices.grid(3, 4),
    "triangles": lattices.triangles(3, 4),
    "kagome": lattices.kagome_star(),
}


@pytest.fixture
def on_its_graph(monkeypatch):
    force("lattice", monkeypatch.setattr)


def evolved(problem, tolerance=1e-2):
    """The result, and whether it came with a warning."""
    evolver = VonNeumannEvolution(tolerance=tolerance, tolerance_on="observables")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = evolver.evolve(problem, [problem.time])
    return result, any("may miss the tolerance" in str(each.message) for each in caught)


def quench(edges, time):
    problem, n = lattices.ising_quench(edges, time), lattices.width_of(edges)
    problem.initial_state = QuantumCircuit(n)
    problem.initial_state.ry(0.9, range(n))
    pairs = [terms([("ZZ", edges[5], 1)], n), terms([("XZ", [0, n - 1], 1)], n)]
    problem.aux_operators = [*problem.aux_operators, site("X", 5, n), *pairs]
    return problem


@pytest.mark.parametrize("name", PATCHES)
def test_weak_loops_are_corrected_and_measured(name, on_its_graph):
    problem = quench(PATCHES[name], 0.1)
    result, is_warned = evolved(problem)
    error = abs(np.transpose(result.expect) - true_means(problem, [problem.time])).max()
    assert result.error_is_measured and not is_warned and error <= result.estimated_error <= 1e-2


@pytest.mark.parametrize("name", PATCHES)
def test_strong_loops_are_not_called_measured(name, on_its_graph):
    result, is_warned = evolved(quench(PATCHES[name], 0.6 if name == "grid" else 0.4))
    assert is_warned and not result.error_is_measured


@pytest.mark.slow
def test_correction_removes_most_of_what_the_loops_change(on_its_graph):
    problem = lattices.ising_quench(PATCHES["grid"])
    problem.initial_state = QuantumCircuit(12)
    result, _ = evolved(problem, 1e-3)
    assert np.transpose(result.expect) == pytest.approx(true_means(problem, [1]), abs=2e-3)


def test_open_system_with_a_term_on_three_spins(on_its_graph):
    problem = lattices.ising_quench(lattices.grid(2, 3), 0.3, warm=True)
    problem.hamiltonian.append(terms([("ZXZ", [0, 4, 5], 0.4)], 6))
    start = QuantumCircuit(6)
    start.ccx(0, 1, 2)
    problem.initial_state = problem.initial_state.compose(start)
    result, is_warned = evolved(problem, 3e-2)
    right = exact_means(problem, [0, 0.3])[-1]
    assert not is_warned and np.ravel(result.expect) == pytest.approx(right, abs=3e-2)


@pytest.mark.parametrize("name", PATCHES)
@pytest.mark.slow
def test_stabiliser_states_are_right_or_say_so(name, on_its_graph):
    """Their correlations around a loop are all or nothing, however long it is."""
    rng, asked = np.random.default_rng(0), [site(axis, j, 12) for j in range(12) for axis in "XYZ"]
    for _ in range(12):
        start = QuantumCircuit(12)
        for _ in range(2):
            start.h(rng.permutation(12)[:10].tolist())
            for edge in (edge for edge in PATCHES[name] if rng.random() < 0.8):
                start.cz(*edge)
        result, is_warned = evolved(TimeEvolutionProblem(field("Z", 12), 0, start, asked))
        right = [StabilizerState(start).expectation_value(each.paulis[0]) for each in asked]
        assert is_warned or np.ravel(result.expect) == pytest.approx(right, abs=1e-2)


def test_kicks_at_the_clifford_point_of_a_heavy_hex():
    """The state needs bonds of 128, and the observable none."""
    edges = list(rx.generators.heavy_hex_graph(5).edge_list())
    problem = lattices.kicks(edges, np.pi / 2, 7, 12)
    circuit, n = QuantumCircuit(lattices.width_of(edges)), lattices.width_of(edges)
    for _ in range(7):
        circuit.sx(range(n))
        for a, b in edges:
            circuit.rzz(-np.pi / 2, a, b)
    result, _ = evolved(problem)
    right = StabilizerState(circuit).expectation_value(problem.aux_operators[0].paulis[0])
    assert result.error_is_measured and result.expect[0][-1] == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("mode", ["whole check", "matrix product"])
@pytest.mark.parametrize("rate", [0, 0.3])
def test_projectors_are_simulated_as_they_stand(mode, rate, monkeypatch):
    force(mode, monkeypatch.setattr)
    asked = [SparseObservable(label) for label in ("000000", "r+I0Z1")]
    chain = lattices.ising_quench(lattices.grid(1, 6)).hamiltonian
    problem = LindbladProblem(chain, 0.5, "0" * 6, [(site("Z", 2, 6), rate)], asked)
    result, _ = evolved(problem)
    problem.aux_operators = [SparsePauliOp.from_sparse_observable(each) for each in asked]
    right = exact_means(problem, [0, 0.5])[-1]
    assert result.error_is_measured and np.ravel(result.expect) == pytest.approx(right, abs=1e-2)
