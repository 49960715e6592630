"""AQT, Braket, IQM and IonQ, on their offline backends or in their own gates."""

import warnings

import numpy as np
import pytest
from iqm.qiskit_iqm import IQMFakeAdonis, IQMFakeDeneb
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure, Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target, generate_preset_pass_manager
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_aqt_provider import AQTProvider
from qiskit_aqt_provider.primitives import AQTEstimator, AQTSampler
from qiskit_braket_provider import BraketEstimator, BraketLocalBackend
from qiskit_ionq import GPI2Gate, GPIGate, MSGate, ZZGate, add_equivalences

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution, product_state
from qiskit_vonneumann.execution import batches
from qiskit_vonneumann.execution.mitigation.tripling import tripled

from ..execution.vendor import Vendor
from ..systems import site

TURNING = TimeEvolutionProblem("Y", 0.5, "0", ["X"])
# From 00, ⟨XY⟩ = sin(0.8) under −0.4·XX, whose angle AQT's devices do not take as it is.
COUPLED = TimeEvolutionProblem(-0.4 * site("X", 0, 2) @ site("X", 1, 2), 1, "00", ["XY"])


def recording(backend):
    """The backend, which now keeps the circuits, shots and job of each run."""
    backend.runs, run = [], backend.run

    def recorded(circuits, **options):
        backend.runs.append((circuits, options["shots"], run(circuits, **options)))
        return backend.runs[-1][2]

    backend.run = recorded
    return backend


def assert_right(result, exact, bias=0):
    (mean, extra), *_ = result.aux_ops_evaluated
    assert abs(mean - exact) < 5 * extra["std"] + bias < 0.5


def assert_within_aqts_ranges(backend):
    for circuits, shots, _ in backend.runs:
        assert shots <= backend.MAX_SHOTS and len(circuits) <= backend.max_circuits
        for gate in (gate for circuit in circuits for gate in circuit.data):
            ranges = {"r": [np.pi, 2 * np.pi], "rxx": [np.pi / 2]}.get(gate.name, [])
            assert all(0 <= angle <= most for angle, most in zip(gate.params, ranges, strict=False))


@pytest.mark.parametrize("way", ["backend", "sampler", "target"])
def test_kickback_keeps_aqts_shots_and_angles(way):
    backend = recording(AQTProvider().offline.ideal())
    estimator = KickbackEstimator.from_backend(backend, shots=5000)
    if way == "sampler":
        estimator = KickbackEstimator(AQTSampler(backend=backend), shots=5000)
    evolver = VonNeumannEvolution(None, estimator, target=backend if way == "target" else None)
    result = evolver.evolve(TURNING, [0.5])
    assert_right(result, np.sin(1))
    assert_within_aqts_ranges(backend)
    assert result.job_ids == tuple(job.job_id() for *_, job in backend.runs)


@pytest.mark.parametrize(("precision", "shots"), [(0.05, 400), (0.01, 10_000)])
def test_aqts_estimator_takes_the_shots_that_were_set(precision, shots):
    backend = recording(AQTProvider().offline.ideal())
    estimator = AQTEstimator(backend=backend, options={"default_precision": precision})
    # Six flips are drawn at random, and only the first two turn ⟨XY⟩.
    state = product_state([np.diag([0.95, 0.05])] * (6 if shots == 400 else 2))
    n = state.num_qubits
    coupling, asked = site("X", 0, n) @ site("X", 1, n), site("Y", 0, n) @ site("X", 1, n)
    problem = TimeEvolutionProblem(-0.4 * coupling, 1, state, [asked])
    assert_right(VonNeumannEvolution(None, estimator).evolve(problem, [1]), 0.9 * np.sin(0.8))
    assert 0.99 * shots < sum(len(circuits) * n for circuits, n, _ in backend.runs) <= shots
    assert_within_aqts_ranges(backend)


@pytest.mark.parametrize("device", [IQMFakeAdonis, IQMFakeDeneb])
def test_tripling_on_iqms_devices_moves_included(device):
    backend = recording(device())
    estimator = KickbackEstimator.from_backend(backend, shots=8192)
    assert_right(VonNeumannEvolution(None, estimator).evolve(TURNING, [0.5]), np.sin(1))
    plain, twin = (circuit.count_ops() for circuit in backend.runs[0][0][:2])
    assert all(twin[name] == 3 * plain[name] for name in plain if name != "measure")
    assert ("move" in plain) == (device is IQMFakeDeneb)


@pytest.mark.parametrize("has_transpiler", [False, True])
def test_plain_circuits_on_iqms_star(has_transpiler):
    backend = IQMFakeDeneb()
    transpiler = generate_preset_pass_manager(1, backend) if has_transpiler else None
    evolver = VonNeumannEvolution(None, BackendEstimatorV2(backend=backend), transpiler=transpiler)
    assert_right(evolver.evolve(COUPLED, [1]), np.sin(0.8), bias=0.3)


@pytest.mark.parametrize("kickback", [True, False])
def test_brakets_jobs_are_used_again_though_they_hold_no_label(kickback, monkeypatch):
    backend = recording(BraketLocalBackend())
    estimator = BackendEstimatorV2(backend=backend, options={"default_precision": 0.04})
    if kickback:
        estimator = KickbackEstimator.from_backend(backend, shots=1000, mitigation=False)
    first = VonNeumannEvolution(None, estimator).evolve(TURNING)
    assert_right(first, np.sin(1))
    again = VonNeumannEvolution(None, estimator, jobs=[job for *_, job in backend.runs])
    assert np.array_equal(again.evolve(TURNING).expect, first.expect)
    with pytest.raises(ValueError, match="another request"):
        again.evolve(TURNING, [0, 0.4])
    monkeypatch.setattr(batches, "_SUBMITTED", {})  # As in another process.
    with pytest.warns(UserWarning, match="hands no label back"):
        assert np.array_equal(again.evolve(TURNING).expect, first.expect)
    assert len(backend.runs) == 1


def test_brakets_own_estimator():
    evolver = VonNeumannEvolution(None, BraketEstimator(BraketLocalBackend()))
    assert_right(evolver.evolve(COUPLED, [1]), np.sin(0.8))
    mixed = TimeEvolutionProblem("Z", 0.1, np.diag([0.7, 0.3]), ["Z"])
    assert_right(evolver.evolve(mixed, [0.1]), 0.4)


class IonqGates(Vendor):
    """IonQ's own backends ask its service for their size, so this one only has their gates."""

    def __init__(self, pair):
        super().__init__()
        add_equivalences()
        self._target, phase = Target(num_qubits=4), Parameter("phase")
        for gate in (GPIGate(phase), GPI2Gate(phase), pair, Measure()):
            self._target.add_instruction(gate)

    def run(self, circuits, **options):
        assert all(c.count_ops().keys() <= {*self.operation_names, "barrier"} for c in circuits)
        self.circuits, inner = circuits, Vendor()
        return inner.run(
            transpile([c.decompose() for c in circuits], inner, optimization_level=0), **options
        )


PAIRS = [MSGate(*map(Parameter, "abc")), ZZGate(Parameter("a"))]


@pytest.mark.parametrize("pair", PAIRS, ids=["ms", "zz"])
def test_tripling_in_ionqs_gates(pair):
    backend, circuit = IonqGates(pair), QuantumCircuit(2)
    circuit.append(GPI2Gate(0.7), [0])
    circuit.append(GPIGate(0.2), [1])
    circuit.append(type(pair)(*[0.1, 0.6, 0.2][-len(pair.params) :]), [1, 0])
    twin = tripled(circuit)
    assert Operator(twin.decompose()).equiv(circuit.decompose())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", module="qiskit_vonneumann")
        estimator = KickbackEstimator.from_backend(backend, shots=8192)
        assert_right(VonNeumannEvolution(None, estimator).evolve(TURNING, [0.5]), np.sin(1))
    plain, twin = (circuit.count_ops() for circuit in backend.circuits[:2])
    assert all(twin[name] == 3 * plain[name] for name in ("gpi2", pair.name))
    plain_evolver = VonNeumannEvolution(None, BackendEstimatorV2(backend=backend))
    assert_right(plain_evolver.evolve(COUPLED, [1]), np.sin(0.8))
