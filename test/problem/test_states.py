import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import Isometry, StatePreparation, UCGate, UnitaryGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, Pauli, Statevector, random_unitary, state_fidelity
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import block_diag, expm

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution, product_state
from qiskit_vonneumann.synthesis import numerical_gates

from ..systems import exact_evolver, field, ising, means

EXACT = KickbackEstimator(shots=None)


def aged(n, age):
    return expm(-1j * age * ising(n, 1).to_matrix())[:, 0].copy()


def prepared(state, n):
    """What a user gets who transpiles ``evolved_state`` at t = 0."""
    circuit = VonNeumannEvolution().evolve(TimeEvolutionProblem("Z" * n, 0, state)).evolved_state
    return Statevector(transpile(circuit, basis_gates=["cx", "u"], optimization_level=1)).data


@pytest.mark.parametrize("form", [np.asarray, qutip.Qobj, Statevector])
@pytest.mark.parametrize("age", [0.1, 0.15, 0.2, 0.3])
def test_ket_close_to_a_product_is_the_state_at_time_zero(age, form):
    ket = aged(5, age)
    result = exact_evolver().evolve(TimeEvolutionProblem(ising(5, 1), 0, form(ket)), [0])
    assert state_fidelity(result.states[0], ket) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("method", ["initialize", "prepare_state"])
def test_ground_state_of_seven_spins_has_its_energy(method):
    energies, kets = np.linalg.eigh(ising(7, 0.4).to_matrix())
    circuit = QuantumCircuit(7)
    getattr(circuit, method)(kets[:, 0])
    assert EXACT.run([(circuit, ising(7, 0.4))]).result()[0].data.evs == pytest.approx(energies[0])


@pytest.mark.parametrize("age", [0.1, 0.2, 0.3])
@pytest.mark.parametrize("n", [6, 7, 11])
def test_evolved_state_is_right_once_transpiled(n, age):
    ket = aged(n, age) if n < 8 else np.kron(aged(5, age), aged(6, age))
    assert np.linalg.norm(prepared(Statevector(ket) if n < 8 else ket, n) - ket) < 1e-8


def wrapped(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@pytest.fixture(params=["checked", "replaced"])
def checks(request, monkeypatch):
    """Rounding decides when Qiskit fails, so also take it to fail every time."""
    if request.param == "replaced":
        monkeypatch.setattr(numerical_gates, "_passes", lambda *_: False)


@pytest.mark.usefixtures("checks")
def test_preparations_are_right_wherever_they_stand():
    ket, zeros = aged(6, 0.2), np.eye(64)[0]
    gate = StatePreparation(ket)
    for circuit in (
        wrapped(wrapped(wrapped(gate).to_gate()).to_gate()),
        wrapped(wrapped(gate).to_instruction()),
        wrapped(Isometry(ket, 0, 0)),
    ):
        assert np.linalg.norm(prepared(circuit, 6) - ket) < 1e-8
    # With Qiskit 2.2, the transpiled pair is off by a global phase.
    assert np.linalg.norm(abs(prepared(wrapped(gate).compose(gate.inverse()), 6)) - zeros) < 1e-8


@pytest.mark.usefixtures("checks")
@pytest.mark.parametrize("annotated", [False, True])
def test_controlled_dense_gates_are_right(annotated):
    matrix = expm(-0.01j * ising(3, 1).to_matrix())
    for gate in (StatePreparation(matrix[:, 0]), UnitaryGate(matrix)):
        circuit = QuantumCircuit(4)
        circuit.h(0)
        circuit.append(gate.control(annotated=annotated), range(4))
        expected = np.ravel([np.eye(8)[0], matrix[:, 0]], order="F") / np.sqrt(2)
        assert np.linalg.norm(prepared(circuit, 4) - expected) < 1e-8


@pytest.mark.usefixtures("checks")
@pytest.mark.parametrize(
    "pattern", [range(8), [0, 1] * 4, [0, 0, 1, 1, 2, 2, 3, 3], [0] * 4 + [1] * 4]
)
def test_multiplexer_is_right_whichever_controls_matter(pattern):
    blocks = [random_unitary(2, seed).data for seed in pattern]
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.append(UCGate(blocks), range(4))
    assert np.allclose(prepared(circuit, 4), block_diag(*blocks) @ np.full(16, 0.25))


def test_truncated_coherent_state_is_normalised_with_a_warning():
    ket, number = qutip.coherent(8, 1, method="analytic"), qutip.num(8)
    with pytest.warns(UserWarning, match="trace of the initial state is 0.99998.*normalised"):
        result = exact_evolver().evolve(TimeEvolutionProblem(number, 1, ket, [number]))
    assert means(result) == pytest.approx([qutip.expect(number, ket.unit())] * 2)


@pytest.mark.parametrize("form", [np.asarray, qutip.Qobj, lambda ket: ket.astype(np.complex64)])
@pytest.mark.parametrize("n", [2, 6])
def test_ket_takes_one_run_on_another_estimator(n, form):
    class Counting(StatevectorEstimator):
        def run(self, pubs, *, precision=None):
            assert not any(pub[0].parameters for pub in pubs)
            return super().run(pubs, precision=precision)

    ket, total = aged(n, 0.2), field("Z", n)
    problem = TimeEvolutionProblem(ising(n, 1), 0.3, form(ket), [total])
    result = VonNeumannEvolution(estimator=Counting()).evolve(problem)
    exact = [Statevector(aged(n, age)).expectation_value(total).real for age in (0.2, 0.5)]
    assert means(result) == pytest.approx(exact, abs=2e-3)


def test_tomography_of_a_routed_circuit_reads_its_wires():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 2)
    routed = transpile(circuit, coupling_map=CouplingMap.from_line(3), initial_layout=[0, 1, 2])
    estimate = EXACT.tomography(routed)
    assert state_fidelity(estimate.state, Operator(routed).data[:, 0]) == pytest.approx(1)
    mean, _ = estimate.expectation_value(Pauli("IZI").apply_layout(routed.layout))
    assert mean == pytest.approx(1)


def test_product_state_on_the_runtimes_local_estimator():
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    circuit = product_state([[0.6, 0.8], [0.8, 0.6j]])
    estimator = runtime.EstimatorV2(AerSimulator(seed_simulator=1))
    (found,) = estimator.run([(circuit, ["IZ", "YI"])], precision=0.02).result()
    assert found.data.evs == pytest.approx([-0.28, 0.96], abs=0.1)
