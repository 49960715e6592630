import copy
import io
import pickle
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.exceptions import CircuitError
from qiskit.quantum_info import PTM, Operator, Pauli, Statevector
from scipy.linalg import block_diag, expm

from qiskit_vonneumann import PauliStructureGate

LABELS = ["".join(word) for n in (1, 2) for word in product("IXYZ", repeat=n)]


def ptm(label, time):
    return PTM(Operator(expm(-1j * time * Pauli(label).to_matrix()))).data


def holding(*gates):
    circuit = QuantumCircuit(max(gate.num_qubits for gate in gates))
    for gate in gates:
        circuit.append(gate, range(gate.num_qubits))
    return circuit


def flattened(circuit, level=1):
    return transpile(
        circuit, basis_gates=["cx", "u"], optimization_level=level, qubits_initially_zero=False
    )


@pytest.mark.parametrize("label", [*LABELS, "XYZ", "YIY", "YYY", "-X", "-YZ", "-II"])
def test_matrix_definition_and_synthesis_equal_the_ptm_with_its_phase(label):
    gate = PauliStructureGate(Pauli(label), 0.37)
    for form in (gate.to_matrix(), gate.definition, flattened(holding(gate))):
        assert np.allclose(Operator(form).data, ptm(label, 0.37), atol=1e-12)


@pytest.mark.parametrize("weight", [2, 5, 40])
def test_cost_is_linear_in_the_weight(weight):
    gate = PauliStructureGate("XYZZ"[: weight % 4] + "XYZY" * (weight // 4) + "II", 0.1)
    assert flattened(holding(gate), level=0).count_ops()["cx"] == 8 * weight - 4


def test_wide_gate_is_simulated_without_its_matrix():
    state = Statevector.from_int(3, 4**8).evolve(holding(PauliStructureGate("IIIIIIIX", 0.2)))
    assert state.data[[2, 3]] == pytest.approx([-np.sin(0.4), np.cos(0.4)])


def test_inverse_and_power_stay_structure_gates():
    gate = PauliStructureGate("-XY", 0.3)
    assert gate.inverse() == PauliStructureGate("-XY", -0.3) != gate
    assert np.allclose(gate.power(2.5).to_matrix(), ptm("-XY", 0.75))
    assert holding(gate).inverse().data[0].name == gate.name == "pauli_structure"


@pytest.mark.parametrize(("count", "state"), [(1, 1), (1, 0), (2, 2), (3, "011")])
@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("label", ["-Y", "ZX", "II"])
def test_control_acts_only_in_its_branch(label, annotated, count, state):
    angle = Parameter("a")
    gate = PauliStructureGate(label, 0.4 if annotated else 2 * angle)
    circuit = holding(gate.control(count, ctrl_state=state, annotated=annotated))
    branch = np.diag(np.arange(2**count) == (int(state, 2) if isinstance(state, str) else state))
    expected = np.kron(ptm(label, 0.4), branch) + np.kron(
        np.eye(2**gate.num_qubits), np.eye(2**count) - branch
    )
    for form in (circuit, flattened(circuit), circuit.inverse().inverse()):
        bound = form.assign_parameters({angle: 0.2}, strict=False)
        assert np.allclose(Operator(bound).data, expected)
        assert np.allclose(Operator(flattened(bound)).data, expected)


def test_control_of_a_control():
    gate = PauliStructureGate("X", 0.4).control().control()
    assert np.allclose(Operator(holding(gate)).data[3::4, 3::4], ptm("X", 0.4))
    assert np.allclose(Operator(holding(gate)).data[1::4, 1::4], block_diag(np.eye(4)))


def test_parameters_bind_before_or_after_transpiling_and_leave_the_original():
    a, b = Parameter("a"), Parameter("b")
    gate = PauliStructureGate("YX", a * b + 1)
    assert gate.definition.num_parameters == 2
    for circuit in (holding(gate), flattened(holding(gate), 3), holding(gate).decompose()):
        assert np.allclose(Operator(circuit.assign_parameters([0.5, -3])).data, ptm("YX", -0.5))
    assert gate.time == a * b + 1


def test_equality_copies_and_pickles():
    gate = PauliStructureGate("XZ", 0.3)
    assert gate == gate.copy() == copy.deepcopy(gate) == pickle.loads(pickle.dumps(gate))
    assert holding(gate) != holding(PauliStructureGate("ZX", 0.3))
    assert gate != PauliStructureGate("-XZ", 0.3) and gate != PauliStructureGate(
        "XZ", Parameter("a")
    )
    assert gate.pauli == Pauli("XZ") and "M(XZ)" in str(holding(gate).draw("text"))


def through_qpy(circuit):
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return qpy.load(io.BytesIO(buffer.getvalue()))[0]


@pytest.mark.parametrize(
    "save_and_load",
    [
        through_qpy,
        lambda c: qasm2.loads(qasm2.dumps(c), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS),
        lambda c: qasm3.loads(qasm3.dumps(c)),
    ],
    ids=["qpy", "qasm2", "qasm3"],
)
def test_different_gates_survive_saving(save_and_load):
    gates = [
        ("XY", 0.3),
        ("ZZ", 0.3),
        ("XY", -1.1),
        ("Y", 0.3),
        ("-XY", 0.3),
        ("IZ", 0.5),
        ("II", 1),
    ]
    circuit = holding(
        *(PauliStructureGate(*gate) for gate in gates), PauliStructureGate("X", 2).control()
    )
    loaded = save_and_load(circuit)
    staged = transpile(
        loaded, basis_gates=["cx", "u"], init_method="vonneumann", qubits_initially_zero=False
    )
    assert all(
        Operator(form).equiv(Operator(circuit)) for form in (loaded, flattened(loaded), staged)
    )


# Qiskit's OpenQASM 3 exporter applies an expression twice in any gate that it has to define.
@pytest.mark.parametrize(
    "save_and_load", [through_qpy, lambda c: qasm3.loads(qasm3.dumps(c.decompose()))]
)
def test_unbound_gates_survive_saving(save_and_load):
    a = Parameter("a")
    circuit = holding(
        PauliStructureGate("XY", a),
        PauliStructureGate("ZI", 2 * a + 1),
        PauliStructureGate("XY", -3 * a),
    )
    expected = ptm("XY", -0.9) @ ptm("ZI", 1.6) @ ptm("XY", 0.3)
    assert Operator(flattened(save_and_load(circuit)).assign_parameters([0.3])).equiv(expected)


@pytest.mark.parametrize(
    ("pauli", "time"), [("iX", 1), ("AB", 1), ("", 1), (3, 1), ("X", np.nan), ("X", 1j), ("X", "1")]
)
def test_bad_gates_are_refused(pauli, time):
    with pytest.raises((ValueError, TypeError, CircuitError), match="must be"):
        PauliStructureGate(pauli, time)
