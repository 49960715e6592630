import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, RXXGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, random_statevector
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

from qiskit_vonneumann.device.layout import on_target

from .. import systems
from ..devices import after_routing, compact, heavy_hex, is_native, pair_gates, target_of

LINE = CouplingMap.from_line(6)
TARGETS = {
    "cz": heavy_hex(),
    "ecr": target_of(LINE, "ecr"),
    "cx": target_of(CouplingMap.from_grid(2, 3), "cx"),
    "rzz": target_of(LINE, "rzz", (0, np.pi / 2)),
    "narrow, negative rxx": target_of(CouplingMap.from_full(5), "rxx", (-0.6, 0)),
    "no coupling map": Target.from_configuration(["cx", "u", "measure", "reset"]),
}


def miss(circuit, routed):
    ket = random_statevector(2**circuit.num_qubits, seed=0)
    return np.linalg.norm(after_routing(routed, ket.data) - ket.evolve(circuit).data)


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("seed", range(2))
def test_the_operator_is_kept_in_the_targets_own_gates(name, seed):
    circuit = random_circuit(5, 6, max_operands=3, seed=seed)
    circuit.barrier(0, 3)
    circuit.swap(0, 4)
    before, routed = circuit.copy(), on_target(circuit, TARGETS[name])
    assert is_native(routed, TARGETS[name])
    assert miss(circuit, routed) < 1e-11
    assert circuit == before
    assert on_target(circuit, TARGETS[name]) == routed


@pytest.mark.parametrize("name", ["cz", "rzz"])
def test_faint_couplings_stay(name):
    circuit = QuantumCircuit(3)
    for _ in range(20):
        circuit.rzz(1e-7, 0, 2)
        circuit.rxx(1e-9, 0, 1)
        circuit.ry(1e-8, 1)
        circuit.ryy(0.3, 1, 2)
    assert miss(circuit, on_target(circuit, TARGETS[name])) < 1e-11


@pytest.mark.parametrize(("name", "count"), [("cz", 2), ("ecr", 2), ("rzz", 1)])
def test_couplings_merge_across_those_that_commute(name, count):
    circuit = QuantumCircuit(3)
    for angle in (0.3, -1.4):
        circuit.rzz(angle, 0, 1)
        circuit.rz(0.2, 1)
        circuit.rzz(angle, 1, 2)
    routed = on_target(circuit, TARGETS[name])
    assert pair_gates(routed) == 2 * count
    assert miss(circuit, routed) < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_a_qubit_that_needs_no_coupler_keeps_the_order_of_its_gates(seed):
    """Its CX gates cancel in pairs, and leave blocks that are products."""
    circuit, rng = QuantumCircuit(5), np.random.default_rng(seed)
    for step in range(10):
        a, b = rng.choice([0, 1, 3, 4], 2, replace=False).tolist()
        circuit.cry(rng.normal(), a, b)
        circuit.cx(2, a)
        circuit.rz(rng.normal(), 2)
        circuit.cx(2, a)
        circuit.rx(rng.normal(), 2)
        circuit.barrier(*[2, b][: 1 + step % 2])
    routed = on_target(circuit, TARGETS["ecr"])
    assert is_native(routed, TARGETS["ecr"])
    assert miss(circuit, routed) < 1e-11


def test_a_gate_with_one_fixed_angle_serves_as_cx():
    target = Target.from_configuration(["rz", "rx", "ry"], 3)
    target.add_instruction(RXXGate(np.pi / 2))
    circuit = random_circuit(3, 5, max_operands=2, seed=3)
    routed = on_target(circuit, target)
    assert is_native(routed, target)
    assert miss(circuit, routed) < 1e-11


def test_resets_and_parameters_stay_and_each_ancilla_sits_beside_its_spin():
    circuit, flip, angle = QuantumCircuit(6), Parameter("flip"), Parameter("angle")
    circuit.h(range(3))
    for _ in range(2):
        circuit.rzz(angle, [0, 1], [1, 2])
        circuit.rx(flip, 1)
        circuit.cry(0.8, range(3), range(3, 6))
        circuit.reset(range(3, 6))
    target = target_of(CouplingMap.from_grid(3, 3))
    routed, values = on_target(circuit, target), {flip: np.pi, angle: -2.1}
    assert is_native(routed, target)
    assert pair_gates(routed) == 2 * (4 + 6)
    small, ends = compact(routed.assign_parameters(values))
    assert ends == list(range(6))
    assert DensityMatrix(small) == DensityMatrix(circuit.assign_parameters(values))


def test_kickback_is_measured_last_and_takes_no_more_gates_than_qiskits_best():
    circuit = systems.exact_evolver().evolve(systems.example_problem(3)).circuits[-1]
    routed = on_target(circuit, TARGETS["cz"])
    theirs = (transpile(circuit, target=TARGETS["cz"], seed_transpiler=s) for s in range(3))
    assert pair_gates(routed) <= min(map(pair_gates, theirs))
    assert routed.metadata == circuit.metadata
    assert routed.cregs == circuit.cregs
    gates = routed.copy()
    gates.remove_final_measurements()
    assert "measure" not in gates.count_ops()
    ends, measured = routed.layout.final_index_layout(), routed.get_instructions("measure")
    assert {(g.clbits[0], routed.find_bit(g.qubits[0]).index) for g in measured} == {
        (g.clbits[0], ends[circuit.find_bit(g.qubits[0]).index])
        for g in circuit.get_instructions("measure")
    }


def test_error_rates_choose_the_qubits_and_a_broken_coupler_is_avoided():
    target = Target.from_configuration(["u"], 7)
    errors = [0.02, 0.02, 0.03, 0.001, 0.001, 0.02]
    rates = {(j, j + 1): InstructionProperties(error=e) for j, e in enumerate(errors)}
    target.add_instruction(CZGate(), rates | {(3, 5): InstructionProperties(error=1)})
    triangle = QuantumCircuit(3)
    triangle.rzz(0.3, [0, 1, 2], [1, 2, 0])
    routed = on_target(triangle, target)
    used = {frozenset(routed.find_bit(q).index for q in g.qubits) for g in routed.data}
    assert {pair for pair in used if len(pair) == 2} == {frozenset([3, 4]), frozenset([4, 5])}


def test_one_spin_needs_no_coupler():
    circuit = QuantumCircuit(1)
    circuit.ry(0.4, 0)
    assert miss(circuit, on_target(circuit, Target.from_configuration(["rz", "sx"], 2))) < 1e-12


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (target_of(CouplingMap.from_line(2)), "needs 3 qubits, but the target has 2"),
        (target_of(CouplingMap([(0, 1), (2, 3)])), "connect at most 2"),
        (Target.from_configuration(["u", "reset"], 4), "must have a working two-qubit gate"),
        (Target.from_configuration(["u", "cx"], 4), "needs reset"),
        (Target.from_configuration(["rz", "cz", "reset"], 4), "any rotation of one qubit"),
    ],
)
def test_a_target_that_cannot_run_the_circuit_is_refused(target, message):
    circuit = QuantumCircuit(3)
    circuit.ry(0.3, 0)
    circuit.cx(0, [1, 2])
    circuit.reset(2)
    with pytest.raises(ValueError, match=message):
        on_target(circuit, target)
