"""Noise is tripled in a device's own gates, or a warning says that it was not."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution
from qiskit_vonneumann.execution.mitigation.tripling import tripled

from .vendor import Vendor

STANDARD = get_standard_gate_name_mapping()
TILTED = QuantumCircuit(1)
TILTED.ry(1, 0)


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("t", "tdg"),
        ("sxdg", "rz"),
        ("r", ""),
        ("rzz", "rx"),
        ("rzz", "r"),
        ("rxx", "rz"),
        ("ryy", "z"),
    ],
)
def test_gate_is_undone_in_native_gates_and_positive_angles(name, others):
    gate = STANDARD[name].base_class(*[0.4, 4.0][: len(STANDARD[name].params)])
    circuit = QuantumCircuit(2)
    circuit.append(gate, [1, 0][: gate.num_qubits])
    twin = tripled(circuit, {other: STANDARD[other] for other in others.split()})
    counts = twin.count_ops()
    assert Operator(twin).equiv(circuit) and counts.keys() <= {name, others, "barrier"}
    assert counts[name] + counts.get("tdg", 0) == 3
    assert all(0 <= angle <= 2 * np.pi for each in twin.data for angle in each.params)


def test_gate_with_no_native_inverse_is_named():
    circuit = QuantumCircuit(2)
    circuit.iswap(0, 1)
    circuit.append(Gate("opaque", 1, []), [0])
    with pytest.warns(UserWarning, match="no inverse of iswap, opaque"):
        assert tripled(circuit) == circuit


class Recompiling(Vendor):
    """It drops barriers, and its compiler then cancels each gate against its inverse."""

    def run(self, circuits, shots):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(0.08, 2), ["cx"])
        for circuit in circuits:
            circuit.data = [gate for gate in circuit.data if gate.name != "barrier"]
        compiled = transpile(circuits, basis_gates=["u", "cx"], optimization_level=1)
        return AerSimulator(noise_model=noise, seed_simulator=1).run(compiled, shots=shots)


@pytest.mark.parametrize(
    "read", [lambda e: e.tomography(TILTED), lambda e: e.run([(TILTED, "X")]).result()]
)
def test_tripling_that_a_provider_undid_is_seen_in_the_signal(read):
    with pytest.warns(UserWarning, match="noise was not amplified"):
        read(KickbackEstimator.from_backend(Recompiling(), shots=100_000))


def test_provider_that_is_known_to_drop_barriers_is_named_before_it_is_paid():
    backend = type("Device", (Vendor,), {"__module__": "qiskit_ionq.ionq_backend"})()
    with pytest.warns(UserWarning, match="drops barriers"):
        KickbackEstimator.from_backend(backend, shots=200).tomography("0")


def test_ibms_fractional_gates_keep_their_range():
    pytest.importorskip("qiskit_ibm_runtime", "0.52")
    from .stand_ins import ibm

    backend = ibm(FakeFractionalBackend, fractional=True)
    problem = TimeEvolutionProblem("XX", -0.4 % np.pi, "00", ["XY"])
    evolver = VonNeumannEvolution(None, KickbackEstimator.from_backend(backend, shots=4096))
    mean, extra = evolver.evolve(problem, [problem.time]).aux_ops_evaluated[0]
    assert abs(mean - np.sin(0.8)) < 5 * extra["std"] < 0.3
    circuits = [item.circuit for job in backend.service.jobs for item in job.program.items]
    plain, twin = sorted(c.count_ops()["rzz"] for c in circuits if "rzz" in c.count_ops())
    angles = [gate.params[0] for c in circuits for gate in c.get_instructions("rzz")]
    assert twin == 3 * plain and 0 <= min(angles) <= max(angles) <= np.pi / 2
