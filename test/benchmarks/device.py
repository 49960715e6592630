"""Native two-qubit gates on devices, beside the peers. Every circuit is verified after routing."""

from functools import partial
from itertools import cycle

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from qiskit_vonneumann import LindbladProblem, VonNeumannEvolution, product_state

from .. import device_cases, devices
from ..devices import pair_gates
from ..open_systems import exact_means, lowering
from ..systems import basis_state, bonds, distance, field, propagator_result, terms
from .meters import timed
from .peers import by_flips, edge_coloured, formulas, pytket_circuit, qiskit_circuit

TOLERANCE = 1e-2
DEVICES = {"Heavy hex": devices.heavy_hex, "Grid": devices.grid, "All to all": devices.all_to_all}
# Only those peers are routed whose gates before routing are within this factor of the fewest.
CONTENDERS = 2


def swap_network(hamiltonian, order, reps, time=1):
    """Suzuki's formula on a line, where neighbours meet in a brick wall and change places.

    If the couplings commute, one pass through them is a whole step, and ``reps`` counts pairs.
    """
    n, by_sites = hamiltonian.num_qubits, {}
    for letters, sites, value in hamiltonian.to_sparse_list():
        by_sites.setdefault(frozenset(sites), []).append((letters, sites, value.real))
    held, meetings = list(range(n)), []
    for depth in range(n):
        for left in range(depth % 2, n - 1, 2):
            meetings.append((held[left : left + 2], 1))
            held[left : left + 2] = held[left + 1], held[left]
    outer = 1 / (4 - 4 ** (1 / 3))
    shares = [1] if order == 2 else [outer, outer, 1 - 4 * outer, outer, outer]
    couplings = hamiltonian.paulis[(hamiltonian.paulis.x | hamiltonian.paulis.z).sum(axis=1) > 1]
    if len(couplings.commutes_with_all(couplings)) == len(couplings):
        fields, shares = [([j], 0.5) for j in range(n)], shares * 2
        sweep = fields + meetings + fields
    else:
        sweep, shares = [([j], 1) for j in range(n)] + meetings, np.repeat(shares, 2).tolist()
    circuit, held = QuantumCircuit(n), list(range(n))
    for index, share in enumerate(shares * reps):
        for sites, weight in sweep[:: (-1) ** index]:
            found = by_sites.get(frozenset(sites), [])
            local = terms([(w, [sites.index(j) for j in on], c) for w, on, c in found], len(sites))
            matrix = expm(-0.5j * weight * share * time / reps * local.to_matrix())
            qubits = [held.index(j) for j in sites]
            if len(sites) == 2:
                matrix = matrix[[0, 2, 1, 3]]
                held[qubits[0]], held[qubits[1]] = sites[::-1]
            circuit.unitary(matrix, qubits)
    return circuit


def peer_circuits(hamiltonian):
    """Each peer's circuits for the propagator, with the fewest steps that meet the tolerance."""
    is_local = max(len(sites) for _, sites, _ in hamiltonian.to_sparse_list()) <= 2
    for arranged in (edge_coloured(hamiltonian), by_flips(hamiltonian)):
        for formula in formulas(partial(qiskit_circuit, arranged), hamiltonian, TOLERANCE, (2, 4)):
            yield "Qiskit", qiskit_circuit(arranged, *formula)
            yield "pytket", pytket_circuit(arranged, *formula, keep_swaps=True)
    if is_local:
        step = partial(swap_network, hamiltonian)
        for formula in formulas(step, hamiltonian, TOLERANCE, (2, 4)):
            yield "swap network", step(*formula)


def verified(circuit, hamiltonian):
    """The gates of a routed propagator, and its error in operator norm."""
    error = distance(devices.propagator_of(circuit), expm(-1j * hamiltonian.to_matrix()))
    assert error <= TOLERANCE, error
    return pair_gates(circuit), error


def best_peer(circuits, hamiltonian, target):
    """The fewest gates after Qiskit's level 2, of three seeds, and the peer that has them."""
    unrouted = [
        pair_gates(transpile(circuit, basis_gates=[*target.operation_names], seed_transpiler=0))
        for _, circuit in circuits
    ]
    routed = [
        (transpile(circuit, target=target, seed_transpiler=seed), peer)
        for (peer, circuit), gates in zip(circuits, unrouted, strict=True)
        if gates <= CONTENDERS * min(unrouted) or peer == "swap network"
        for seed in range(3)
    ]
    circuit, peer = min(routed, key=lambda each: pair_gates(each[0]))
    return verified(circuit, hamiltonian)[0], peer


def ours(hamiltonian, target):
    build = partial(propagator_result, tolerance=TOLERANCE, target=target)
    result, seconds = timed(build, [hamiltonian], 1)
    assert devices.is_native(result.evolved_state, target)
    return *verified(result.evolved_state, hamiltonian), seconds


def quench(hamiltonian, time, state, jumps=None):
    """A problem whose observables are each Z, and then each ZZ on neighbours."""
    n = hamiltonian.num_qubits
    observables = [*field("Z", n), *bonds("Z", n)]
    if jumps:
        return LindbladProblem([hamiltonian], time, state, jumps, observables)
    return TimeEvolutionProblem([hamiltonian], time, state, observables)


def planned(problem, target, **options):
    """The last circuit, for a tolerance on the observables, and the seconds that it took."""
    evolver = VonNeumannEvolution(target=target, tolerance_on="observables", **options)
    result, seconds = timed(evolver.evolve, problem, [problem.time])
    assert devices.is_native(result.circuits[-1], target)
    return result.circuits[-1], seconds


def targets():
    yield "Case", "Device", "Ours", "Error", "Seconds", "Best peer", "Which"
    plain = devices.target_of(CouplingMap.from_full(9), "cx")
    for name, hamiltonian in device_cases.TUNED.items():
        circuits = list(peer_circuits(hamiltonian))
        for device, make in DEVICES.items():
            gates, error, seconds = ours(hamiltonian, make())
            theirs, peer = best_peer(circuits, hamiltonian, make())
            yield name, device, f"{gates:,}", f"{error:.1e}", f"{seconds:.0f}", f"{theirs:,}", peer
        build = partial(propagator_result, tolerance=TOLERANCE)
        result, seconds = timed(build, [hamiltonian], 1)
        circuit = transpile(result.evolved_state, target=plain, optimization_level=0)
        gates, error = verified(circuit, hamiltonian)
        theirs, peer = best_peer(circuits, hamiltonian, plain)
        yield name, "No target", f"{gates:,}", f"{error:.1e}", f"{seconds:.0f}", f"{theirs:,}", peer
    warm, decay = product_state([np.diag([0.9, 0.1])] * 6), [lowering(j, 6) for j in range(6)]
    problem = quench(bonds("Z", 6) + field("X", 6), 2, warm, [(jump, 0.1) for jump in decay])
    for device, make in DEVICES.items():
        circuit, seconds = planned(problem, make(), tolerance=TOLERANCE)
        means = devices.z_means(devices.final_probabilities(circuit, 6))
        error = abs(means - exact_means(problem, [0, 2])[-1]).max()
        assert error <= TOLERANCE, error
        name = "Warm, damped Ising chain of 6"
        yield name, device, pair_gates(circuit), f"{error:.1e}", f"{seconds:.0f}", "", ""


def held_out():
    yield "Model", "Device", "Ours", "Error", "Seconds", "Best peer", "Which", "Ratio"
    ratios = []
    for (name, hamiltonian), device in zip(device_cases.held_out().items(), cycle(DEVICES)):
        target, hamiltonian = DEVICES[device](), hamiltonian.simplify()
        gates, error, seconds = ours(hamiltonian, target)
        theirs, peer = best_peer(list(peer_circuits(hamiltonian)), hamiltonian, target)
        ratios.append(gates / theirs)
        row = name, device, f"{gates:,}", f"{error:.1e}", f"{seconds:.0f}", f"{theirs:,}", peer
        yield *row, f"{ratios[-1]:.2f}"
    yield "Geometric mean", *[""] * 6, f"{np.exp(np.log(ratios).mean()):.2f}"
    yield "Worst", *[""] * 6, f"{max(ratios):.2f}"


def tilted_ising(n):
    return quench(bonds("Z", n) + field("X", n) + 0.5 * field("Z", n), 2, QuantumCircuit(n))


def simulated_means(circuit, observables):
    """By Aer's matrix product, which cuts only weights under 1e-12."""
    circuit = circuit.copy()
    for index, observable in enumerate(observables):
        ((letters, sites, _),) = observable.to_sparse_list()
        circuit.save_expectation_value(SparsePauliOp(letters), sites, label=str(index))
    simulator = AerSimulator(
        method="matrix_product_state", matrix_product_state_truncation_threshold=1e-12
    )
    data = simulator.run(circuit, shots=1).result().data()
    return np.array([data[str(index)] for index in range(len(observables))])


def true_means(problem):
    """From SciPy or, on a long chain, from 16 steps of fourth order."""
    (hamiltonian,), start = problem.hamiltonian, problem.initial_state
    if start.num_qubits > 16:
        fine = start.compose(qiskit_circuit(edge_coloured(hamiltonian), 4, 16, problem.time))
        return simulated_means(fine, problem.aux_operators)
    generator = -1j * problem.time * hamiltonian.to_matrix(sparse=True)
    return devices.z_means(abs(expm_multiply(generator, Statevector(start).data)) ** 2)


def state_fits():
    yield "Quench", "Default", "Seconds", "Thorough", "Error", "Seconds"
    target, neel = devices.target_of(CouplingMap.from_heavy_hex(9)), basis_state("01" * 6)
    for name, problem in {
        "Tilted Ising chain of 12, to t = 2": tilted_ising(12),
        "The same, of 100": tilted_ising(100),
        "Heisenberg chain of 12, to t = 1": quench(bonds("XYZ", 12), 1, neel),
        "The same, to t = 2": quench(bonds("XYZ", 12), 2, neel),
    }.items():
        truth, row = true_means(problem), [name]
        for effort in ("quick", "thorough"):
            circuit, seconds = planned(problem, target, tolerance=TOLERANCE, effort=effort)
            small, ends = devices.compact(circuit)
            assert ends == list(range(small.num_qubits))
            error = abs(simulated_means(small, problem.aux_operators) - truth).max()
            assert error <= TOLERANCE, error
            row += [f"{pair_gates(circuit):,}", f"{error:.1e}", f"{seconds:.0f}"]
        yield *row[:2], *row[3:]
