import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PermutationGate, QFTGate, get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import (
    PTM,
    DensityMatrix,
    Operator,
    Statevector,
    random_clifford,
    random_density_matrix,
    random_statevector,
    random_unitary,
)

from qiskit_vonneumann import (
    PauliStructureGate,
    VonNeumannEvolution,
    decode_kickback,
    kickback_circuit,
    lift_circuit,
    state_circuit,
)

from .. import systems

MIXED_SPIN = DensityMatrix([[0.7, 0.1j], [-0.1j, 0.3]])
STATES = {
    "circuit": random_circuit(2, 4, seed=1),
    "label": "r1-",
    "vector": random_statevector(8, seed=1),
    "nearly a basis state": Statevector(np.array([1, 1e-7, 0, 1e-9j])),
    "mixed": random_density_matrix(8, seed=1),
    "low rank": random_density_matrix(4, rank=2, seed=1),
    "product": MIXED_SPIN.tensor(DensityMatrix.from_label("+")),
    "partly a product": random_density_matrix(4, seed=2).tensor(MIXED_SPIN),
    "diagonal": DensityMatrix(np.diag([0.1, 0.5, 0.4, 0])),
    "maximally mixed": DensityMatrix(np.eye(4) / 4),
}


def unit_vector(state):
    matrix = DensityMatrix.from_label(state) if isinstance(state, str) else DensityMatrix(state)
    (vector,) = systems.coefficients([matrix.data])
    return vector / np.linalg.norm(vector)


def papers_distribution(vector):
    return np.concatenate([(len(vector) ** -0.5 + sign * vector) ** 2 / 4 for sign in (1, -1)])


def distribution(circuit):
    return Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()


@pytest.mark.parametrize("name", STATES)
def test_states_are_vectorised_and_kickback_gives_the_papers_distribution(name):
    state, vector = STATES[name], unit_vector(STATES[name])
    assert np.allclose(Statevector(state_circuit(state)).data, vector, atol=1e-10)
    n = len(vector).bit_length() // 2
    result = systems.exact_evolver().evolve(
        systems.TimeEvolutionProblem(systems.field("X", n), 0, state)
    )
    for circuit in (kickback_circuit(state_circuit(state)), result.circuits[0]):
        assert np.allclose(distribution(circuit), papers_distribution(vector), atol=1e-10)


def test_products_of_mixed_spins_cost_six_cx_a_spin():
    state = MIXED_SPIN.tensor(MIXED_SPIN).tensor(DensityMatrix(np.eye(2) * 0.5))
    assert systems.cx_count(kickback_circuit(state_circuit(state))) <= 18


STANDARD = [
    gate.base_class(*np.linspace(0.3, 1.7, len(gate.params)))
    for name, gate in get_standard_gate_name_mapping().items()
    if 0 < gate.num_qubits < 4 and name not in ("measure", "reset", "delay")
]
OTHERS = [
    QFTGate(3),
    PermutationGate([1, 2, 0]),
    random_clifford(2, 1),
    random_unitary(4, 1),
    QFTGate(2).control(annotated=True),
]


@pytest.mark.parametrize("gate", STANDARD + OTHERS, ids=lambda gate: type(gate).__name__)
def test_lifted_gate_is_its_ptm(gate):
    circuit = QuantumCircuit(gate.num_qubits, global_phase=0.4)
    circuit.append(gate, circuit.qubits[::-1])
    assert np.allclose(Operator(lift_circuit(circuit)).data, PTM(Operator(circuit)).data)


def test_lifted_circuit_keeps_its_parameters():
    circuit = QuantumCircuit(2)
    circuit.crx(Parameter("a"), 0, 1)
    circuit.barrier()
    circuit.ry(Parameter("b") * 2, 0)
    lifted, expected = (
        lift_circuit(circuit),
        PTM(Operator(circuit.assign_parameters([0.3, 0.5]))).data,
    )
    for form in (lifted, transpile(lifted, basis_gates=["cx", "u"])):
        assert np.allclose(Operator(form.assign_parameters([0.3, 0.5])).data, expected)


def test_evolution_circuit_is_the_ptm_of_the_propagator():
    problem = systems.example_problem(2)
    circuit = VonNeumannEvolution().evolution_circuit(problem)
    (exact,) = systems.propagators(problem.hamiltonian, [problem.time])
    assert set(circuit.count_ops()) == {"pauli_structure"}
    assert np.allclose(Operator(circuit).data, PTM(Operator(exact)).data)


def test_wrapper_controls_whatever_may_move_the_identity():
    circuit = QuantumCircuit(2, global_phase=np.pi)
    circuit.ry(0.7, 0)
    circuit.append(PauliStructureGate("Y", 0.4), [0, 1])
    circuit.unitary(np.array([[0.6, 0.8], [-0.8, 0.6]]), [1])
    circuit.compose(state_circuit("+").inverse().compose(state_circuit("+")), inplace=True)
    circuit.swap(0, 1)
    assert np.allclose(
        distribution(kickback_circuit(circuit)), papers_distribution(Statevector(circuit).data.real)
    )


@pytest.mark.parametrize("known", [True, False])
def test_decoder_reads_a_composed_circuit(known):
    pulse = QuantumCircuit(1)
    pulse.ry(1.0, 0)
    circuit = kickback_circuit(state_circuit(MIXED_SPIN).compose(lift_circuit(pulse)))
    bits = StatevectorSampler(seed=1).run([circuit], shots=20000).result()[0].data.meas
    estimate = decode_kickback(
        bits if known else bits.get_counts(), MIXED_SPIN.purity() if known else None
    )
    (exact,) = systems.coefficients([MIXED_SPIN.evolve(pulse).data])
    assert np.all(abs(estimate.coefficients - exact) < 5 * estimate.stds + 1e-12)
    assert estimate.stds.max() < 0.01 and estimate.state.is_valid()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kickback_circuit(QuantumCircuit(3)), "two qubits a spin"),
        (lambda: lift_circuit(random_circuit(2, 1, measure=True, seed=0)), "measurement"),
        (lambda: state_circuit(np.eye(3) / 3), "qubits"),
        (lambda: decode_kickback({"00": 3}), r"2N \+ 1"),
        (lambda: decode_kickback({"000": 0.5}), "whole numbers"),
        (lambda: decode_kickback({"000": 3}, purity=0.2), "purity"),
    ],
)
def test_bad_pieces_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_counts_with_no_signal_are_reported():
    with pytest.warns(UserWarning, match="too little"):
        decode_kickback({"000": 5, "100": 50, "001": 30})


def test_purity_that_the_counts_contradict_is_reported():
    circuit = kickback_circuit(state_circuit(MIXED_SPIN))
    bits = StatevectorSampler(seed=1).run([circuit], shots=5000).result()[0].data.meas
    with pytest.warns(UserWarning, match="less pure"):
        decode_kickback(bits, purity=1)
