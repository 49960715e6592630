"""Awkward targets: each gate must be one that the target has, at its angle, and that works."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter, Reset
from qiskit.circuit import library as gates
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, random_statevector, random_unitary
from qiskit.transpiler import InstructionProperties, Target

from qiskit_vonneumann import working_graph
from qiskit_vonneumann.device.layout import on_target

from ..devices import after_routing, compact, couplers_used, is_native, pair_gates

A, B, C = map(Parameter, "abc")
QUARTER = np.pi / 2
RZ, SX, CZ = gates.RZGate(A), gates.SXGate(), gates.CZGate()


def line(*entries, size=4):
    """Each entry is a gate, or a gate and a dict that may give its sites, bounds and errors."""
    target = Target(num_qubits=size)
    for entry in entries:
        gate, given = entry if isinstance(entry, tuple) else (entry, {})
        everywhere = [
            tuple(range(j, j + gate.num_qubits)) for j in range(size + 1 - gate.num_qubits)
        ]
        errors = given.get("errors", {})
        sites = {s: InstructionProperties(error=errors.get(s)) for s in given.get("on", everywhere)}
        target.add_instruction(gate, sites, angle_bounds=given.get("bounds"))
    return target


def within(gate, *bounds):
    return gate, {"bounds": list(bounds)}


def only_on(gate, *sites):
    return gate, {"on": [site if isinstance(site, tuple) else (site,) for site in sites]}


AWKWARD = {
    "mixed gates": line(
        RZ,
        SX,
        only_on(gates.CXGate(), (1, 0)),
        only_on(gates.ECRGate(), (1, 2)),
        only_on(gates.RZZGate(A), (3, 2)),
    ),
    "mixed turns": line(
        CZ, only_on(gates.UGate(A, B, C), 0, 2), only_on(RZ, 1, 3), only_on(SX, 1, 3)
    ),
    "dead one way": line(
        RZ,
        SX,
        (gates.CXGate(), {"on": [(0, 1), (1, 0), (1, 2), (2, 3)], "errors": {(0, 1): 1}}),
    ),
    "one dead gate of two": line(RZ, SX, (CZ, {"errors": {(1, 2): 1}}), gates.ECRGate()),
    "bounded": line(RZ, within(gates.RXGate(A), (0, QUARTER)), within(gates.RZZGate(A), (0, 0.8))),
    "bounded phase": line(within(RZ, (-np.pi, np.pi)), SX, CZ),
    "narrow phase": line(
        within(gates.PhaseGate(A), (0, 1)), within(gates.RYGate(A), (-0.6, 0)), CZ
    ),
    "bounded r": line(RZ, within(gates.RGate(A, B), (0, np.pi), (0, 2 * np.pi)), gates.RXXGate(A)),
    "bounded u": line(within(gates.UGate(A, B, C), *[(0, np.pi)] * 3), CZ),
    "no zero angle": line(RZ, SX, within(gates.RZZGate(A), (0.3, QUARTER))),
    "fixed rx": line(RZ, gates.RXGate(QUARTER), CZ),
    "fixed ry and rzz": line(RZ, gates.RYGate(-QUARTER), gates.RZZGate(QUARTER)),
    "fixed eighths": line(RZ, gates.RXGate(np.pi / 4), gates.RYYGate(-np.pi / 4)),
    "fixed rzx": line(RZ, SX, gates.RZXGate(QUARTER)),
    "ry and rz": line(RZ, gates.RYGate(A), gates.CYGate()),
    "iswap": line(RZ, gates.RXGate(A), gates.iSwapGate()),
    "controlled phase": line(RZ, SX, within(gates.CPhaseGate(A), (0, np.pi))),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_operator_and_its_phase_are_kept_in_allowed_gates(name):
    circuit, flip = random_circuit(4, 2, max_operands=2, seed=4), Parameter("flip")
    circuit.unitary(random_unitary(2, seed=1), [1])
    circuit.cx([0, 2, 3], [1, 1, 2])
    circuit.rx(flip, 0)
    circuit.ry(flip, 2)
    circuit.rz(flip, 3)
    routed, ket = on_target(circuit, AWKWARD[name]), random_statevector(16, seed=0)
    for value in (0, np.pi):
        bound, wanted = (each.assign_parameters([value]) for each in (routed, circuit))
        assert is_native(bound, AWKWARD[name])
        assert after_routing(bound, ket.data) == pytest.approx(ket.evolve(wanted).data, abs=1e-11)


def test_resets_and_measurements_go_to_the_qubits_that_have_them():
    target = line(RZ, SX, CZ, only_on(Reset(), 4), only_on(Measure(), 0, 2), size=5)
    circuit = QuantumCircuit(4)
    circuit.ry(0.7, range(4))
    for spin in (0, 3):
        circuit.cx([0, 1, 2], [1, 2, 3])
        circuit.reset(spin)
    wanted = DensityMatrix(circuit).probabilities([1, 2])
    circuit.add_bits(QuantumCircuit(0, 2).clbits)
    circuit.measure([1, 2], [0, 1])
    routed = on_target(circuit, target)
    assert is_native(routed, target)
    read = {
        g.clbits[0]: routed.find_bit(g.qubits[0]).index for g in routed.get_instructions("measure")
    }
    final = DensityMatrix(routed.remove_final_measurements(inplace=False))
    assert final.probabilities([read[bit] for bit in circuit.clbits]) == pytest.approx(wanted)


def test_a_circuit_is_placed_where_it_needs_no_detour():
    target = line(RZ, SX, CZ, only_on(Reset(), 6), only_on(Measure(), 1, 7), size=9)
    circuit = QuantumCircuit(2, 1)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.measure(1, 0)
    routed = on_target(circuit, target)
    assert (routed.layout.final_index_layout(), pair_gates(routed)) == ([6, 7], 1)


def test_spins_that_an_estimator_will_read_end_where_they_can_be_measured():
    target, circuit = line(RZ, SX, CZ, only_on(Measure(), 0, 3)), QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    routed = on_target(circuit, target)
    small, ends = compact(routed)
    assert sorted(routed.layout.final_index_layout()) == [0, 3]
    assert DensityMatrix(small).probabilities(ends)[3] == pytest.approx(np.sin(0.2) ** 2)


def test_a_coupler_with_no_stated_error_is_not_the_best():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    target = line(RZ, SX, (CZ, {"errors": {(1, 2): 0.01}}))
    assert couplers_used(on_target(circuit, target)) == {(1, 2)}


def test_the_better_coupler_gets_the_block_with_more_gates():
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    circuit.unitary(random_unitary(4, seed=1), [1, 2])
    for errors, end in [((0.001, 0.02), 0), ((0.02, 0.001), 2)]:
        rates = dict(zip([(0, 1), (1, 2)], errors, strict=True))
        routed = on_target(circuit, line(RZ, SX, (CZ, {"errors": rates}), size=3))
        assert routed.layout.final_index_layout()[2] == end


@pytest.mark.parametrize(
    ("entries", "qubits"),
    [
        ([RZ, SX, (CZ, {"errors": {(1, 2): 1}})], [2, 3, 4]),
        ([RZ, (SX, {"errors": {(3,): 1}}), CZ], [0, 1, 2]),
        ([RZ, only_on(SX, 0, 2, 3, 4), CZ], [2, 3, 4]),
        ([only_on(RZ, 0, 2, 3, 4), only_on(SX, 0, 2, 3, 4), CZ, Measure()], [2, 3, 4]),
        ([RZ, SX, CZ, only_on(Measure(), 1, 2, 3, 4)], [1, 2, 3, 4]),
    ],
)
def test_working_graph_leaves_out_what_is_dead_or_missing(entries, qubits):
    graph = working_graph(line(*entries, size=5))
    assert graph.nodes() == qubits
    assert list(graph.edge_list()) == [(j, j + 1) for j in range(len(qubits) - 1)]


def test_working_graph_takes_only_a_device():
    with pytest.raises(TypeError, match="BackendV2 or a Target, but got str"):
        working_graph("ibm_fez")
    with pytest.raises(ValueError, match="number of qubits"):
        working_graph(Target.from_configuration(["u", "cx"]))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([RZ, SX, (CZ, {"errors": {(1, 2): 1}})], r"Dead couplers: \(1, 2\).*working_graph"),
        ([RZ, (SX, {"errors": {(2,): 1}}), CZ], "broken or missing gates: 2.*working_graph"),
        ([RZ, gates.RXGate(0.3), CZ], "any rotation of one qubit, at the angles that it allows"),
        ([RZ, SX, gates.RZZGate(0.3)], "can make CX, at the angles that it allows"),
        ([RZ, SX, CZ, only_on(Measure(), 0, 1)], "measure on 3 of its qubits.* on 2 of"),
    ],
)
def test_a_refusal_names_its_cause(entries, message):
    circuit = QuantumCircuit(3)
    circuit.cx(0, [1, 2])
    circuit.measure_all()
    with pytest.raises(ValueError, match=message):
        on_target(circuit, line(*entries))
