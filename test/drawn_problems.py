"""Uneven problems on random graphs, and the true error of the circuits that we return for them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli, Statevector, random_statevector
from qiskit_aer import AerSimulator
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigs

from qiskit_vonneumann import LindbladProblem, VonNeumannEvolution
from qiskit_vonneumann.limits import LimitError

from .open_systems import lowering
from .systems import run, site, terms


def edges_of(kind, n):
    if kind == "star":
        return [(0, j, 1) for j in range(1, n)]
    if kind == "long range":
        return [(i, j, (j - i) ** -1.5) for i, j in combinations(range(n), 2)]
    across = {"chain": 1, "ladder": 2, "grid": 3}[kind]
    rungs = [(j, j + 1, 1) for j in range(n - 1) if j % across < across - 1]
    return rungs + [(j, j + across, 1) for j in range(n - across)]


GRAPHS = ["chain", "ladder", "grid", "star", "long range"]


def drawn(seed, closed_spins, open_spins):
    """A problem, its output times and a tolerance. Every third one is pumped or damped."""
    rng, is_open = np.random.default_rng(seed), seed % 3 == 2
    n, kind = open_spins if is_open else closed_spins, GRAPHS[seed % len(GRAPHS)]
    weights = [{"XX": 1, "YY": 1}, {"XX": 1, "YY": 1, "ZZ": rng.uniform(-1, 1)}, {"ZZ": 1}]
    weights, spread = weights[rng.integers(3)], rng.choice([0, 0.5])
    sizes = [(i, j, w * (1 + spread * rng.normal()) / 2) for i, j, w in edges_of(kind, n)]
    static = [(p, [i, j], w * c) for i, j, w in sizes for p, c in weights.items()]
    static += [("X", [j], 0.6) for j in range(n) if len(weights) == 1]
    static += [("X", [n // 2], 0.3)] * is_open
    static += [("Z", [rng.integers(n)], rng.choice([0.3, 5]))]
    hamiltonian, frequency = [terms(static, n)], rng.choice([0, 2, 25])
    if frequency:
        i, j, _ = sizes[rng.integers(len(sizes))]
        driven = [("X", [i], 1)] if rng.integers(2) else [("XX", [i, j], 0.5), ("YY", [i, j], 0.5)]
        hamiltonian.append((terms(driven, n), lambda t: np.cos(frequency * t)))
    start = QuantumCircuit(n)
    for spin in rng.permutation(n)[: rng.choice([0, 1, n // 2])]:
        start.ry(rng.choice([np.pi, 1.0]), spin)
    jumps = [(lowering(0, n).adjoint(), 1), (lowering(n - 1, n), 1)] if is_open else []
    if is_open and rng.integers(2):
        jumps = [(lowering(j, n), rng.uniform(0, 0.4)) for j in range(n)]
    spins = range(n) if rng.integers(2) else [rng.integers(n)]
    asked = [site(rng.choice(list("ZZX")), j, n) for j in spins]
    time = rng.choice([0.7, 2, 6]) / (2 if kind in ("star", "long range") else 1)
    problem = LindbladProblem(hamiltonian, time, start, jumps, asked)
    return problem, time * np.array([0.45, 1]), rng.choice([1e-2, 3e-3])


def solved(problem, state, times):
    """SciPy's ket at each time or, with jumps, the stacked columns of the density matrix."""
    static, *drives = problem.hamiltonian
    matrices = [h.to_matrix(sparse=True) for h in (static, *(h for h, _ in drives))]
    one, generators = sparse.identity(len(state)), [-1j * h for h in matrices]
    if problem.jump_operators:
        generators = [sparse.kron(one, g) + sparse.kron(g.conj(), one) for g in generators]
        state = np.kron(state.conj(), state)
    for jump, rate in problem.jump_operators:
        jump = np.sqrt(rate) * jump.to_matrix(sparse=True)
        decay = jump.conj().T @ jump
        generators[0] += sparse.kron(jump.conj(), jump)
        generators[0] -= (sparse.kron(one, decay) + sparse.kron(decay.T, one)) / 2
    factors, generators = [lambda t: 1, *(f for _, f in drives)], [g.tocsr() for g in generators]

    def slope(t, y):
        return sum(f(t) * (g @ y) for f, g in zip(factors, generators, strict=True))

    return solve_ivp(slope, (0, times[-1]), state, "DOP853", times, rtol=1e-7, atol=1e-9).y.T


def true_means(problem, times):
    states = solved(problem, Statevector(problem.initial_state).data, times)
    asked = [operator.to_matrix(sparse=True) for operator in problem.aux_operators]
    if problem.jump_operators:
        return np.real([[(a @ y.reshape(a.shape).T).trace() for a in asked] for y in states])
    return np.real([[np.vdot(y, a @ y) for a in asked] for y in states])


def circuit_means(circuit, observables):
    """From Aer, gate by gate."""
    circuit = transpile(circuit, basis_gates=["cx", "u", "reset"], optimization_level=1)
    for index, observable in enumerate(observables):
        ((letters, qubits, _),) = observable.to_sparse_list()
        circuit.save_expectation_value(Pauli(letters), qubits, str(index))
    method = "density_matrix" if "reset" in circuit.count_ops() else "statevector"
    data = (
        AerSimulator(method=method, enable_truncation=False).run(circuit, shots=1).result().data()
    )
    return np.array([data[str(index)] for index in range(len(observables))])


def propagator_error(circuit, problem, time):
    """The operator norm of the error up to a phase, by ARPACK on Aer's and SciPy's vectors."""
    undone = circuit.inverse().compose(problem.initial_state)

    def there_and_back(vector):
        image = solved(problem, vector.ravel(), [time])[0]
        return np.linalg.norm(image) * run(undone, image / np.linalg.norm(image))

    probe = random_statevector(2**circuit.num_qubits, 1).data
    phase = np.exp(1j * np.angle(np.vdot(probe, there_and_back(probe))))
    shape = len(probe), len(probe)
    error = LinearOperator(shape, lambda v: there_and_back(v) - phase * v.ravel(), dtype=complex)
    return abs(eigs(error, 1, v0=probe, ncv=16, tol=0.05)[0][0])


class Outcome(NamedTuple):
    """The true error as a share of the tolerance, and whether the result says it was measured."""

    error: float
    measured: bool


def outcome(seed, closed_spins, open_spins, tolerance_on="observables", on_aer=True):
    """The reported means come from our simulation of the circuits. Aer runs the last one too."""
    problem, times, tolerance = drawn(seed, closed_spins, open_spins)
    evolver = VonNeumannEvolution(tolerance=tolerance, tolerance_on=tolerance_on)
    result = evolver.evolve(problem, times)
    if tolerance_on == "propagator":
        error = propagator_error(result.evolved_state, problem, times[-1])
    else:
        right = true_means(problem, times)
        error = abs(np.transpose(result.expect) - right).max()
        if on_aer:
            last = circuit_means(result.evolved_state, problem.aux_operators)
            error = max(error, abs(last - right[-1]).max())
    return Outcome(error / tolerance, result.error_is_measured)


def planned_outcome(seed, closed_spins, open_spins):
    """The same for the circuits alone, which Aer runs."""
    problem, times, tolerance = drawn(seed, closed_spins, open_spins)
    plan = VonNeumannEvolution(tolerance=tolerance, tolerance_on="observables").plan(problem, times)
    means = [circuit_means(circuit, problem.aux_operators) for circuit in plan.circuits]
    return Outcome(
        abs(means - true_means(problem, times)).max() / tolerance, plan.error_is_measured
    )


def _unaffordable(*_):
    raise LimitError


def force(mode, patch):
    """Make small systems take the paths of wide ones. ``patch`` sets an attribute by its name."""
    if mode in ("lattice", "small bonds"):
        patch("qiskit_vonneumann.simulation.graph._LONGEST_REACH", 0)
        patch("qiskit_vonneumann.planning.checks.budgets._BOUNDED_QUBITS", 0)
    if mode == "small bonds":
        patch("qiskit_vonneumann.planning.checks.budgets.MeansCheck", _unaffordable)
    if mode in ("matrix product", "lattice", "small bonds"):
        patch("qiskit_vonneumann.limits.SIMULATED_QUBITS", 0)
    if mode == "forecast":
        patch("qiskit_vonneumann.planning.checks.budgets.STATE_WORK", {"quick": 0})
        patch("qiskit_vonneumann.planning.checks.budgets.PROPAGATOR_WORK", {"quick": 0})
        patch("qiskit_vonneumann.planning.checks.forecast._LOWER_BOUND_WORK", 0)
