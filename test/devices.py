"""Targets that tests and benchmarks share, and what a routed circuit does on its own qubits."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter, Reset
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import DensityMatrix, partial_trace
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator

from .systems import run


def target_of(coupling, gate="cz", bounds=None):
    """A target with no errors. ``ecr`` and ``cx`` work in one direction only."""
    standard, size = get_standard_gate_name_mapping(), coupling.size()
    target = Target(num_qubits=size)
    for operation in [standard["rz"], standard["sx"], standard["x"], Measure(), Reset()]:
        target.add_instruction(operation, {(qubit,): None for qubit in range(size)})
    edges = {edge for edge in coupling.get_edges() if edge[0] < edge[1] or gate not in "ecr cx"}
    operation = standard[gate]
    if operation.params:
        operation = type(operation)(Parameter("angle"))
    target.add_instruction(
        operation, dict.fromkeys(sorted(edges)), angle_bounds=bounds and [bounds]
    )
    return target


def heavy_hex():
    return target_of(CouplingMap.from_heavy_hex(5))


def grid():
    return target_of(CouplingMap.from_grid(5, 5))


def all_to_all(size=16):
    return target_of(CouplingMap.from_full(size), "rzz", (0, np.pi / 2))


def pair_gates(circuit):
    return sum(len(gate.qubits) == 2 and gate.name != "barrier" for gate in circuit.data)


def _sites(circuit):
    gates = (gate for gate in circuit.data if gate.name != "barrier")
    return [(gate, tuple(circuit.find_bit(q).index for q in gate.qubits)) for gate in gates]


def couplers_used(circuit):
    return {tuple(sorted(site)) for _, site in _sites(circuit) if len(site) == 2}


def is_native(circuit, target):
    """Whether the target has every instruction, on its qubits, with its angles, and not broken."""
    return all(
        target.instruction_supported(gate.name, site)
        and target.instruction_supported(gate.name, parameters=gate.params)
        and getattr(target[gate.name].get(site), "error", None) != 1
        for gate, site in _sites(circuit)
    )


def compact(circuit):
    """A routed circuit on just the qubits that it uses, and where its own qubits start and end.

    They start on the first qubits, in order.
    """
    first = circuit.layout.initial_index_layout(filter_ancillas=True)
    last = circuit.layout.final_index_layout()
    used = (circuit.find_bit(q).index for gate in circuit.data for q in gate.qubits)
    numbers = {qubit: k for k, qubit in enumerate(dict.fromkeys([*first, *last, *used]))}
    small = QuantumCircuit(len(numbers), global_phase=circuit.global_phase)
    for gate in circuit.data:
        small.append(gate.operation, [numbers[circuit.find_bit(q).index] for q in gate.qubits])
    return small, [numbers[qubit] for qubit in last]


def after_routing(circuit, ket):
    """What a routed circuit makes of a ket of its own qubits. The others start and end in zero."""
    small, ends = compact(circuit)
    width, phase, small.global_phase = small.num_qubits, np.exp(1j * small.global_phase), 0
    found = phase * run(small.decompose("iswap"), np.pad(ket + 0j, (0, 2**width - len(ket))))
    order = [*ends, *(qubit for qubit in range(width) if qubit not in ends)]
    axes = [width - 1 - qubit for qubit in reversed(order)]
    return found.reshape((2,) * width).transpose(axes).ravel()[: len(ket)]


def propagator_of(circuit):
    """The matrix of a routed circuit on its own qubits, from one run on a Bell pair for each."""
    small, ends = compact(circuit)
    width, dim = small.num_qubits, 2 ** len(ends)
    paired = QuantumCircuit(width + len(ends))
    paired.h(range(len(ends)))
    paired.cx(range(len(ends)), range(width, paired.num_qubits))
    paired.compose(small, inplace=True)
    paired.save_statevector()
    found = AerSimulator(method="statevector").run(paired).result().get_statevector().data
    rows = sum((np.arange(dim) >> bit & 1) << end for bit, end in enumerate(ends))
    return found.reshape(dim, -1)[:, rows].T * np.sqrt(dim)


def z_means(probabilities):
    """The means of each Z, and then of each ZZ on neighbours."""
    width = len(probabilities).bit_length() - 1
    signs = 1 - 2 * (np.arange(2**width)[:, None] >> np.arange(width) & 1)
    return probabilities @ np.hstack([signs, signs[:, :-1] * signs[:, 1:]])


def final_probabilities(circuit, spins):
    """The chances of a routed circuit's first qubits, with its resets and its drawn flips.

    A qubit is in the density matrix only from its first gate to its next reset.
    """
    dag, held, state, done = circuit_to_dag(circuit), [], DensityMatrix([[1]]), set()
    chances, order = circuit.metadata.get("chances", {}), list(dag.topological_op_nodes())

    def hold(qubits):
        nonlocal state
        for qubit in (qubit for qubit in qubits if qubit not in held):
            state = state.expand(DensityMatrix.from_label("0"))
            held.append(qubit)
        return [held.index(qubit) for qubit in qubits]

    for last in [*(node for node in order if node.name == "reset"), None]:
        past = set(order) if last is None else {last, *dag.ancestors(last)}
        for node in (node for node in order if node in past and node not in done):
            done.add(node)
            places = hold(node.qargs)
            if node.name == "reset":
                state = partial_trace(state, places)
                held.remove(node.qargs[0])
            elif node.is_parameterized():
                (flip,) = node.params[0].parameters
                gates = (type(node.op)(float(node.params[0].bind({flip: a}))) for a in (0, np.pi))
                still, flipped = (state.evolve(gate, places) for gate in gates)
                state = (1 - chances[flip.name]) * still + chances[flip.name] * flipped
            else:
                state = state.evolve(node.op, places)
    places = hold([circuit.qubits[k] for k in circuit.layout.final_index_layout()[:spins]])
    return state.probabilities(places)
