"""Kickback and plain circuits on IBM's fake backends, through the public names."""

import copy
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Reset
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.synthesis import LieTrotter
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime import fake_provider
from scipy.linalg import expm

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution, working_graph

from ..device_cases import coupled
from ..devices import couplers_used, is_native, pair_gates, propagator_of
from ..execution.vendor import Vendor
from ..open_systems import lowering
from ..systems import bonds, distance, field, propagator_result, site
from .test_targets import AWKWARD, CZ, RZ, SX, line, only_on

# Mixed cx and ecr, fractional gates, no reset, triangles, and the old u gates with dead couplers.
TELLING = ["CairoV2", "FractionalBackend", "MelbourneV2", "YorktownV2", "CambridgeV2"]
# One has a single qubit, and the other no working coupler.
TOO_SMALL = ["ArmonkV2", "Kyoto"]
EVERY = [n[4:] for n in dir(fake_provider) if n.startswith("Fake") and "Provider" not in n]
OTHERS = [pytest.param(n, marks=pytest.mark.slow) for n in EVERY if n not in TELLING + TOO_SMALL]
WARM = TimeEvolutionProblem("X", 0.5, np.array([[0.7, 0.2j], [-0.2j, 0.3]]), ["Z"])
PAIR = TimeEvolutionProblem(
    bonds("Z", 2) + site("X", 1, 2) + 0.3 * site("X", 0, 2), 0.5, "00", ["IZ"]
)


def fake(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some warn that their calibration is made up.
        return getattr(fake_provider, f"Fake{name}")()


def recorded(backend, monkeypatch):
    """The circuits that reach the backend. A simulator with no noise runs them."""
    circuits = []

    def run(_, some, **options):
        circuits.extend(some)
        return AerSimulator(seed_simulator=1).run(some, **options)

    monkeypatch.setattr(type(backend), "run", run)
    return circuits


@pytest.mark.parametrize("name", TELLING + OTHERS)
def test_kickback_and_plain_circuits_use_only_what_works(name, monkeypatch):
    backend = fake(name)
    sent = recorded(backend, monkeypatch)
    estimator = KickbackEstimator.from_backend(backend, shots=4000, seed=1, mitigation=False)
    result = VonNeumannEvolution(estimator=estimator).evolve(WARM, [0.5])
    right = 0.4 * np.cos(1) - 0.4 * np.sin(1)
    assert abs(result.expect[0][0] - right) < 5 * result.expect_stds[0][0]
    decay = LindbladProblem(bonds("XYZ", 2) + site("Z", 0, 2), 0.1, "01", [lowering(0, 2)], ["IZ"])
    plain = VonNeumannEvolution(target=backend, tolerance=0.1).evolve(decay, [0.1]).circuits
    assert sent and all(is_native(circuit, backend.target) for circuit in [*sent, *plain])
    assert all(map(pair_gates, [sent[0], *plain]))


@pytest.mark.parametrize("name", TOO_SMALL)
def test_a_target_with_too_few_working_qubits_is_refused(name):
    with pytest.raises(ValueError, match=r"take 2 of the device's qubits.*working_graph"):
        VonNeumannEvolution(target=fake(name)).evolve(PAIR)


def test_an_estimator_with_no_good_coupler_warns_and_runs(monkeypatch):
    recorded(backend := fake("Kyoto"), monkeypatch)
    evolver = VonNeumannEvolution(estimator=BackendEstimatorV2(backend=backend), seed=1)
    with pytest.warns(UserWarning) as caught:
        result = evolver.evolve(PAIR, [0.5])
    assert "Dead couplers: (0, 1)" in str(caught[0].message)
    assert result.expect[0][0] == pytest.approx(0.9588, abs=0.03)


def test_an_estimator_runs_on_a_backend_that_mixes_cx_and_ecr():
    evolver = VonNeumannEvolution(estimator=BackendEstimatorV2(backend=fake("CairoV2")), seed=1)
    assert evolver.evolve(PAIR, [0.5]).expect[0][0] == pytest.approx(0.9588, abs=0.15)


def test_kickback_where_all_qubits_are_coupled():
    estimator = KickbackEstimator.from_backend(GenericBackendV2(5, seed=1), shots=20000, seed=1)
    result = VonNeumannEvolution(estimator=estimator).evolve(WARM, [0.5])
    assert result.expect[0][0] == pytest.approx(-0.12, abs=0.06)


def bell_pair():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.ry(0.3, 1)
    return circuit


def test_kickback_avoids_a_dead_coupler():
    ring = CouplingMap.from_ring(5)
    backend = GenericBackendV2(5, ["cz", "rz", "sx", "x"], coupling_map=ring, seed=1)
    for pair in ((1, 2), (2, 1)):
        backend.target.update_instruction_properties("cz", pair, InstructionProperties(1e-7, 1.0))
    assert KickbackEstimator.from_backend(backend, seed=1).tomography(bell_pair()).signal > 0.5


@pytest.mark.parametrize("numbering", ["nodes", "physical", "shuffled"])
def test_a_hamiltonian_on_the_working_graph_gets_no_swap(numbering):
    backend = fake("Fez")
    graph = working_graph(backend)
    assert (graph.num_nodes(), graph.num_edges()) == (154, 169)
    shuffled = np.random.default_rng(0).permutation(154).tolist()
    spins = {"nodes": range(154), "physical": graph.nodes(), "shuffled": shuffled}[numbering]
    n = max(spins) + 1
    h = coupled("ZZ", [(spins[a], spins[b]) for a, b in graph.edge_list()], n) + field("X", n)
    evolver = VonNeumannEvolution(LieTrotter(), target=backend, num_timesteps=1)
    circuit = evolver.evolve(TimeEvolutionProblem(h, 0.1, QuantumCircuit(n))).evolved_state
    assert pair_gates(circuit) == 2 * 169 and is_native(circuit, backend.target)
    assert couplers_used(circuit) == {(graph[a], graph[b]) for a, b in graph.edge_list()}


def test_a_hamiltonian_on_dead_couplers_is_refused_before_any_planning():
    backend = fake("Fez")
    h = coupled("ZZ", backend.coupling_map.get_edges(), 156) + field("X", 156)
    problem = TimeEvolutionProblem(h, 1, QuantumCircuit(156), [site("Z", 0, 156)])
    with pytest.raises(ValueError, match=r"Dead couplers: \(27, 28\).*cut off.*working_graph"):
        VonNeumannEvolution(target=backend).evolve(problem)


def test_ancillas_are_counted_among_working_qubits():
    backend, n = fake("CambridgeV2"), 14
    decay = [(lowering(j, n), 0.1) for j in range(n)]
    problem = LindbladProblem(field("X", n), 0.1, "0" * n, decay, [site("Z", 0, n)])
    evolver = VonNeumannEvolution(target=backend, tolerance=0.1, tolerance_on="observables")
    circuit = evolver.evolve(problem, [0.1]).circuits[-1]
    assert len(circuit.layout.final_index_layout()) == len(working_graph(backend)) < 2 * n
    assert is_native(circuit, backend.target)


def noise_on(*entries):
    """Each entry is a gate's name and its qubits, or a name alone for all qubits."""
    noise, error = NoiseModel(), depolarizing_error(0.1, 2)
    for name, *pair in entries:
        if pair:
            noise.add_quantum_error(error, name, pair)
        else:
            noise.add_all_qubit_quantum_error(error, name)
    return {"backend_options": {"noise_model": noise}}


NOISES = {
    "all pairs": [["cx"], ["cz"]],
    "some pairs": [["cx", 1, 0], ["ecr", 1, 3]],
    "both": [["cz"], ["cx", 5, 6]],
}


@pytest.mark.parametrize("name", NOISES)
def test_a_noise_model_meets_every_coupling_of_plain_circuits(name):
    problem = TimeEvolutionProblem(bonds("Z", 3), 0.3, "+++", [site("X", 1, 3)])
    result = VonNeumannEvolution(estimator=AerEstimator(options=noise_on(*NOISES[name]))).evolve(
        problem, [0.3]
    )
    # Two couplings of two gates each reach the middle spin.
    assert result.expect[0][0] == pytest.approx(0.9**4 * np.cos(0.6) ** 2, abs=0.01)


@pytest.mark.parametrize("name", NOISES)
def test_a_noise_model_meets_every_coupling_of_kickback(name, monkeypatch):
    sent, run = [], AerSampler.run

    def recording(sampler, pubs, **options):
        sent.extend(pub if isinstance(pub, QuantumCircuit) else pub[0] for pub in pubs)
        return run(sampler, pubs, **options)

    monkeypatch.setattr(AerSampler, "run", recording)
    sampler = AerSampler(options=noise_on(*NOISES[name]))
    estimator = KickbackEstimator(sampler, shots=100, seed=1, mitigation=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # So few shots resolve nothing.
        VonNeumannEvolution(estimator=estimator).evolve(WARM, [0.5])
    pairs = [g for g in sent[0].data if len(g.qubits) == 2]
    assert pairs
    for gate in pairs:
        on = [sent[0].find_bit(qubit).index for qubit in gate.qubits]
        assert [gate.name] in NOISES[name] or [gate.name, *on] in NOISES[name]


@pytest.mark.parametrize("name", ["bounded", "fixed rx", "mixed turns", "mixed gates"])
@pytest.mark.parametrize("kickback", [True, False])
def test_mitigation_keeps_to_an_awkward_target(name, kickback, monkeypatch):
    target, backend = copy.deepcopy(AWKWARD[name]), Vendor()
    target.add_instruction(Measure())
    monkeypatch.setattr(Vendor, "target", target)
    sent = recorded(backend, monkeypatch)
    if kickback:
        estimator = KickbackEstimator.from_backend(backend, shots=2000, mitigation=True)
        evolver, problem, right = VonNeumannEvolution(None, estimator), WARM, -0.1205
    else:
        evolver = VonNeumannEvolution.from_backend(backend, 4000, effort="quick", tolerance=0.05)
        problem, right = PAIR, 0.9588
    result = evolver.evolve(problem, [0.5])
    assert all(is_native(circuit, target) for circuit in sent)
    assert abs(result.expect[0][0] - right) < 5 * result.expect_stds[0][0] + evolver.tolerance


@pytest.mark.parametrize(
    "target",
    [
        *(AWKWARD[name] for name in ("dead one way", "bounded", "fixed rx")),
        line(only_on(RZ, 0, 2, 3, 4), only_on(SX, 0, 2, 3, 4), CZ, size=5),
    ],
    ids=["dead one way", "bounded angles", "fixed angle", "a qubit with no gates"],
)
def test_a_planned_circuit_fits_its_target(target):
    h = bonds("XYZ", 3) + field("X", 3) + site("Z", 0, 3)
    circuit = propagator_result([h], 2, tolerance=1e-2, target=target).evolved_state
    assert is_native(circuit, target)
    assert distance(propagator_of(circuit), expm(-2j * h.to_matrix())) < 1e-2


def test_one_qubit_with_a_reset_serves_every_spin(monkeypatch):
    target, backend = line(RZ, SX, CZ, only_on(Reset(), 4), Measure(), size=5), Vendor()
    monkeypatch.setattr(Vendor, "target", target)
    sent, decay = recorded(backend, monkeypatch), [(lowering(j, 2), 0.5) for j in range(2)]
    problem = LindbladProblem(bonds("Z", 2), 1, "11", decay, ["IZ"])
    estimator = BackendEstimatorV2(backend=backend, options={"default_precision": 0.03})
    result = VonNeumannEvolution(None, estimator, tolerance=0.05, seed=1).evolve(problem, [1])
    assert all(is_native(circuit, target) for circuit in sent)
    assert result.expect[0][0] == pytest.approx(1 - 2 * np.exp(-0.5), abs=0.2)


def test_a_spin_that_cannot_be_measured_is_refused_before_anything_is_sent(monkeypatch):
    monkeypatch.setattr(Vendor, "target", line(RZ, SX, CZ, only_on(Measure(), 0)))
    sent = recorded(backend := Vendor(), monkeypatch)
    problem = TimeEvolutionProblem(PAIR.hamiltonian, 0.5, "00", ["ZZ"])
    with pytest.raises(ValueError, match="cannot measure its qubits"):
        VonNeumannEvolution(None, BackendEstimatorV2(backend=backend)).evolve(problem)
    assert not sent
