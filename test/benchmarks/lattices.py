"""Whole devices and lattices, beside quimb's simple update and Pauli propagation."""

import warnings
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke

from qiskit_vonneumann import VonNeumannEvolution, working_graph
from qiskit_vonneumann.algebra.pauli import PauliString
from qiskit_vonneumann.simulation.compiler import Compiler, Frame, circuit_stages
from qiskit_vonneumann.simulation.graph import laid_out
from qiskit_vonneumann.simulation.network import Network, Truncation
from qiskit_vonneumann.simulation.work import Work

from .. import lattices
from .meters import alone, peak_megabytes, timed

STEPS, KICKED_SPIN = 10, 62


def working_edges():
    return list(working_graph(FakeFez()).edge_list())


def kicked_edges():
    return lattices.couplers(FakeSherbrooke())


# For each study: its graph, its problem, and its target.
STUDIES = {
    "Quench on FakeFez": (working_edges, lattices.ising_quench, FakeFez),
    "The same, warm and damped": (working_edges, partial(lattices.ising_quench, warm=True), None),
    "20 kicks on 127 qubits": (
        kicked_edges,
        partial(lattices.kicks, angle=0.6, count=20, spin=KICKED_SPIN),
        None,
    ),
    "Quench on a 6 × 6 grid": (partial(lattices.grid, 6, 6), lattices.ising_quench, None),
}


def ours(name):
    edges, make, target = STUDIES[name]
    evolver = VonNeumannEvolution(
        tolerance=1e-2, tolerance_on="observables", target=target and target()
    )
    with warnings.catch_warnings(record=True):
        result, seconds = timed(evolver.evolve, make(edges()))
    megabytes, gates = peak_megabytes(), result.evolved_state.count_ops()
    count = gates.get("cz", 0) + gates.get("cx", 0) + 2 * gates.get("rzz", 0)
    method = "Ours, measured" if result.error_is_measured else "Ours, not measured"
    return method, np.mean(result.expect, axis=0)[-1], f"{count:,}", seconds, megabytes


def plain_circuit(name):
    """The kicks, or ten of Strang's steps, and the spins whose ⟨Z⟩ is asked for."""
    edges = STUDIES[name][0]()
    circuit, is_kicked = QuantumCircuit(lattices.width_of(edges)), "kicks" in name
    for step in range(20 if is_kicked else STEPS):
        circuit.rx(0.6 if is_kicked else (2 if step else 1) / STEPS, circuit.qubits)
        for edge in edges:
            circuit.rzz(-np.pi / 2 if is_kicked else 2 / STEPS, *edge)
    if not is_kicked:
        circuit.rx(1 / STEPS, circuit.qubits)
    return circuit, edges, [KICKED_SPIN] if is_kicked else range(circuit.num_qubits)


def by_network(name):
    """Our engine alone, on the circuit and at the bond that quimb gets."""
    (circuit, _, spins), bond = plain_circuit(name), 32 if "kicks" in name else 8
    terms = [PauliString.on("Z", [spin]) for spin in spins]

    def run():
        stages = list(circuit_stages(circuit))
        order, graph = laid_out(range(circuit.num_qubits), stages, terms)
        compiler = Compiler(Frame(order), mixed=False, fused=False)
        zero = Network(compiler, Work(np.inf), Truncation(bond, 1e-12), graph)
        return zero.after(stages).means(terms).mean()

    mean, seconds = timed(run)
    return f"Our network alone, bond {bond}", mean, "", seconds, peak_megabytes()


def by_quimb(name):
    import quimb
    from quimb.tensor import TN_from_edges_and_fill_fn

    (circuit, edges, spins), bond = plain_circuit(name), 32 if "kicks" in name else 8

    def run(gates):
        def zero(shape):
            return np.eye(1, np.prod(shape), dtype=complex).reshape(shape)

        state, gauges = TN_from_edges_and_fill_fn(zero, edges, D=1, phys_dim=2), {}
        for gate in gates:
            where = [circuit.find_bit(qubit).index for qubit in gate.qubits]
            state.gate_simple_(gate.matrix, where, gauges, max_bond=bond, cutoff=1e-12)
        state.gauge_all_simple_(max_iterations=100, tol=1e-6, gauges=gauges)
        z = quimb.pauli("Z")
        return np.mean([state.local_expectation_cluster(z, [j], gauges=gauges) for j in spins]).real

    run(circuit.data[: circuit.num_qubits + 20])  # The first call compiles.
    mean, seconds = timed(run, circuit.data)
    return f"quimb, bond {bond}", mean, "", seconds, peak_megabytes()


def by_propagation(name):
    from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates

    (circuit, _, spins), strings = plain_circuit(name), 30_000
    gates = circuit_to_rotation_gates(circuit)

    def mean(spin):
        z = lattices.site("Z", spin, circuit.num_qubits)
        operator, _ = propagate_through_rotation_gates(z, gates, strings, 1e-6, "h")
        return operator.coeffs[~operator.paulis.x.any(axis=1)].real.sum()

    means, seconds = timed(lambda: [mean(spin) for spin in spins[:: 1 if len(spins) < 2 else 12]])
    method = f"pauli-prop, {strings:,} strings" + ", every 12th spin" * (len(spins) > 1)
    return method, np.mean(means), "", seconds, peak_megabytes()


def whole_device():
    yield "Study", "Method", "Mean ⟨Z⟩", "Two-qubit gates", "Seconds", "MB"
    for name in STUDIES:
        for solve in (ours,) if "warm" in name else (ours, by_network, by_quimb, by_propagation):
            method, mean, gates, seconds, megabytes = alone(solve, name)[0]
            yield name * (solve is ours), method, f"{mean:.3f}", gates, f"{seconds:.1f}", megabytes
