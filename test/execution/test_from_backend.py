"""The right number from a noisy device, in one line."""

import logging
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Pauli, SparseObservable
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime import EstimatorV2 as IbmEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution, product_state
from qiskit_vonneumann.execution.batches import Pub
from qiskit_vonneumann.execution.draws import balanced_draws
from qiskit_vonneumann.execution.mitigation.twirling import twirled

from ..noisy_chains import ising
from ..open_systems import exact_means, lowering
from ..systems import bonds, field, rms, site
from .vendor import Vendor

pytest.importorskip("qiskit_ibm_runtime", "0.52")
from .stand_ins import ibm

STANDARD = get_standard_gate_name_mapping()


def noisy(strength=0.02, readout=0.03, angle=0.0):
    """Every CX depolarises, and then rotates about ZZ by the angle."""
    noise, turn = NoiseModel(), expm(-0.5j * angle * Pauli("ZZ").to_matrix())
    error = depolarizing_error(strength, 2).compose(coherent_unitary_error(turn))
    noise.add_all_qubit_quantum_error(error, ["cx"])
    noise.add_all_qubit_readout_error([[1 - readout / 2, readout / 2], [readout, 1 - readout]])
    return AerSimulator(noise_model=noise)


def run(backend, problem, shots=40_000, **options):
    evolver = VonNeumannEvolution.from_backend(backend, shots, seed=1, **options)
    return evolver.evolve(problem, [problem.time])


def assert_right(result, exact, largest_std=0.04):
    means, stds = np.ravel(result.expect), np.ravel(result.expect_stds)
    assert np.all(abs(means - exact) < 5 * stds + result.estimated_error + 1e-9)
    assert stds.max() < largest_std


def last_means(problem):
    return exact_means(problem, [0, problem.time])[-1]


def test_mitigation_removes_most_of_a_fake_backends_error():
    problem = ising(4, 0.8)
    result, exact = run(FakeManilaV2(), problem, 100_000), last_means(problem)
    assert_right(result, exact, 0.02)
    assert rms(np.ravel(result.expect) - exact) < rms(np.ravel(result.unmitigated) - exact) / 3
    stored = pickle.loads(pickle.dumps(result))
    assert np.array_equal(stored.unmitigated, result.unmitigated) and 0.8 < stored.signal[0] < 0.99


def test_twirls_remove_a_coherent_error_that_tripling_would_triple():
    problem = TimeEvolutionProblem(bonds("Z", 2), 0.3, "++", ["IX", "ZY"])
    exact, backend = [np.cos(0.6), np.sin(0.6)], noisy(0.005, 0, angle=0.15)
    assert np.ravel(run(backend, problem).expect) == pytest.approx(exact, abs=0.05)
    raw = run(backend, problem, mitigation=False)
    assert abs(np.ravel(raw.expect) - exact).max() > 0.08 and raw.unmitigated is None


def test_lone_observable_and_its_signal():
    """Two CX that each keep 90% leave 81% of every mean."""
    result = run(noisy(0.1), TimeEvolutionProblem(bonds("Z", 2), 0.3, "++", ["IX"]))
    assert_right(result, np.cos(0.6))
    assert result.signal == pytest.approx([0.81], abs=0.04)


def test_mixed_start_with_dephasing_and_decay():
    start = product_state([np.diag([0.7, 0.3]), "+"])
    jumps = [(lowering(0, 2), 0.3), (site("Z", 1, 2), 0.2)]
    problem = LindbladProblem(
        [bonds("Z", 2)], 0.5, start, jumps, list(map(Pauli, ["IZ", "XI", "YZ"]))
    )
    assert_right(run(noisy(0.01), problem, 20_000), last_means(problem))


def test_projector_is_counted_as_it_stands():
    problem = TimeEvolutionProblem(bonds("Z", 3), 0.4, "+++", [SparseObservable("+++")])
    result = run(noisy(), problem)
    assert_right(result, np.cos(0.4) ** 4, 0.02)
    assert result.unmitigated[0][0] < np.cos(0.4) ** 4 - 0.05


def test_sweep_mixes_observables_with_a_whole_state_by_kickback():
    problems = [TimeEvolutionProblem("Y", 0.5, "0", asked) for asked in (["X"], None)]
    means, whole = VonNeumannEvolution.from_backend(noisy(), 20_000, seed=1).evolve(problems, [0.5])
    assert_right(means, np.sin(1))
    exact = np.array([1, np.sin(1), 0, np.cos(1)]) / np.sqrt(2)
    assert np.all(abs(whole.coefficients[0] - exact) < 5 * whole.stds[0] + 1e-9)
    assert whole.stds.max() < 0.05 and 0.7 < whole.signal[0] < 1


def test_kickback_keeps_its_means_from_before_mitigation():
    estimator = KickbackEstimator.from_backend(noisy(0.03, 0.06), seed=1)
    result = VonNeumannEvolution(None, estimator).evolve(TimeEvolutionProblem("Z", 0, "0", ["Z"]))
    assert result.unmitigated[0][-1] < 0.9 < result.expect[0][-1]


@pytest.mark.parametrize("mitigation", [True, False])
@pytest.mark.parametrize("asked", [["IX", "ZZ", "YI"], None], ids=["plain", "kickback"])
def test_shots_are_all_that_an_output_time_spends(asked, mitigation):
    backend = Vendor(max_shots=4000)
    problem = TimeEvolutionProblem("XY", 0.5, "00", asked)
    VonNeumannEvolution.from_backend(backend, 9000, mitigation=mitigation).evolve(problem)
    assert 0.95 * 2 * 9000 < backend.shots <= 2 * 9000


def test_correlation_shares_a_delays_shots_among_its_strings():
    backend, delays = Vendor(), np.array([0.4])
    evolver = VonNeumannEvolution.from_backend(backend, 8000, seed=1)
    series = evolver.correlation(TimeEvolutionProblem("Z", 0, "0"), "X", [[0, 0], [1, 0]], delays)
    assert abs(series.values - np.exp(2j * delays)) < 5 * series.stds < 0.3
    assert 7000 < backend.shots <= 8000


def test_strings_of_three_spins_take_27_bases(caplog):
    evolver = VonNeumannEvolution.from_backend(AerSimulator(), 27_000, seed=1)
    with caplog.at_level(logging.INFO, "qiskit_vonneumann"):
        result = evolver.evolve(TimeEvolutionProblem("ZIII", 1, "0+r1"), [1], subsystem=[0, 1, 2])
    assert "Running 27 circuits" in caplog.text
    # A string on one spin is counted in nine of them.
    assert result.states[0].expectation_value(Pauli("XYZ")) == pytest.approx(-1, abs=0.1)
    assert result.stds[0][1] * np.sqrt(8) == pytest.approx(9000**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("shots", "options", "message"),
    [(100, {}, "at least 214 shots"), (0, {}, "shots"), (999, {"mitigation": 2}, "mitigation")],
)
def test_too_few_shots_and_bad_options_are_refused_unpaid(shots, options, message):
    with pytest.raises(ValueError, match=message):
        run(backend := Vendor(), TimeEvolutionProblem("Y", 0.5, "0", ["X", "Z"]), shots, **options)
    assert not backend.jobs


def test_estimator_is_neither_given_nor_assigned_beside_a_backend():
    with pytest.raises(TypeError, match="takes no estimator"):
        VonNeumannEvolution.from_backend(Vendor(), estimator=StatevectorEstimator())
    evolver = VonNeumannEvolution.from_backend(Vendor())
    with pytest.raises(TypeError, match="takes no estimator"):
        evolver.estimator = StatevectorEstimator()
    assert evolver.estimator is None


def line(width, error):
    backend = GenericBackendV2(width, coupling_map=CouplingMap.from_line(width), seed=1)
    for pair in backend.target["cx"]:
        backend.target.update_instruction_properties("cx", pair, InstructionProperties(1e-7, error))
    return backend


def test_noise_buys_a_shallower_circuit_unless_the_tolerance_is_given():
    def plan(error, **options):
        evolver = VonNeumannEvolution.from_backend(line(6, error), effort="quick", **options)
        return evolver.plan(ising(6, 1.5))

    good, bad, fixed = plan(1e-4), plan(0.03), plan(0.03, tolerance=5e-3)
    assert bad.circuits[-1].count_ops()["cx"] < good.circuits[-1].count_ops()["cx"]
    assert fixed.estimated_error <= 5e-3 < bad.estimated_error


@pytest.mark.parametrize(
    "options",
    [
        lambda b: {"estimator": BackendEstimatorV2(backend=b)},
        lambda b: {"estimator": IbmEstimator(b)},
        lambda b: {"estimator": KickbackEstimator.from_backend(b)},
        lambda b: {"estimator": BackendEstimatorV2(backend=noisy(0.3))},
        lambda b: {"estimator": AerEstimator.from_backend(noisy(0.3))},
    ],
    ids=["counts", "ibm", "kickback", "noise model", "aer"],
)
def test_faint_signal_warns_before_anything_runs(options, monkeypatch):
    monkeypatch.setattr(AerSimulator, "run", lambda *_, **__: pytest.fail("It ran."))
    with pytest.raises(UserWarning, match=r"expected to leave only.*from_backend"):
        VonNeumannEvolution(**options(line(7, 0.2))).evolve(ising(3, 2))


def test_ibms_device_gets_one_job_which_outlives_a_new_calibration():
    backend, problem = ibm(), TimeEvolutionProblem(bonds("Z", 2), 0.3, "++", ["IX"])
    first = run(backend, problem, 10_000)
    assert_right(first, np.cos(0.6))
    (job,) = backend.service.jobs
    assert first.job_ids == ("stand-in-1",) and 9500 < job.executions <= 10_000
    used = first.circuits[0].layout.final_index_layout()
    for qubit in used:
        backend.target["measure"][qubit,].error = 0.4
    again = run(backend, problem, 10_000, jobs=[job])
    assert set(again.circuits[0].layout.final_index_layout()) != set(used)
    assert backend.service.jobs == [job]
    assert again.expect[0] == pytest.approx(first.expect[0], abs=0.01)


class Flipping(Vendor):
    """Forty qubits that read 0, but for the first four, which err more with every CX on them."""

    def __init__(self):
        super().__init__()
        self._target, self._rng = line(40, 1e-6).target, np.random.default_rng(1)
        for pair in self._target["cx"]:
            self._target["cx"][pair].error = 0.03 if max(pair) < 4 else 1e-6

    def run(self, circuits, shots):
        counts = []
        for circuit in circuits:
            read = [
                circuit.find_bit(g.qubits[0]).index for g in circuit.get_instructions("measure")
            ]
            gates = circuit.count_ops().get("cx", 0) / 39
            chances = (np.array(read) < 3) * (1 - 0.92**gates) / 2
            bits = (self._rng.random((shots, 40)) < chances) ^ (
                "x" in circuit.count_ops() and not gates
            )
            values, numbers = np.unique(bits @ 2 ** np.arange(40), return_counts=True)
            counts.append(dict(zip(map(hex, values), numbers.tolist(), strict=True)))
        result = SimpleNamespace(results=counts, get_counts=counts.__getitem__)
        return SimpleNamespace(result=lambda: result, job_id=lambda: "flipping")


def test_each_observable_of_a_wide_chain_has_its_own_noise():
    problem = TimeEvolutionProblem(
        bonds("Z", 40), 0.3, "0" * 40, [site("Z", j, 40) for j in range(40)]
    )
    result = run(Flipping(), problem)
    assert np.min(result.unmitigated) < 0.87
    assert abs(np.ravel(result.expect) - 1).max() < 0.03


@pytest.mark.parametrize("names", ["rz sx", "rz rx", "r", "u"])
def test_every_twirl_is_the_same_unitary_with_its_own_flips(names):
    circuit, flip = QuantumCircuit(3, 1), Parameter("flip")
    circuit.h(0)
    circuit.ecr(1, 0)
    circuit.rz(flip + 0.3, 1)
    circuit.rzz(0.4, 1, 2)
    circuit.ry(0.7, 2)
    circuit.cx(2, 0)
    circuit.measure(0, 0)
    rng, gates = np.random.default_rng(1), {name: STANDARD[name] for name in names.split()}
    flips = balanced_draws([0.25], rng, 32, 1).values
    pub = twirled(Pub(circuit, 1, flips), gates, rng)
    assert np.count_nonzero(flips) == 8 and len(np.unique(pub.values, axis=0)) == 32
    assert pub.circuit.count_ops().keys() == {*gates, "ecr", "rzz", "cx", "measure"}
    for own, row in zip(flips, pub.values, strict=True):
        pair = circuit.assign_parameters(own), pub.circuit.assign_parameters(row)
        first, second = (Operator(c.remove_final_measurements(False)) for c in pair)
        assert first.equiv(second)


def test_projectors_reach_an_estimator_as_strings_or_as_they_stand():
    def echo(n, estimator):
        problem = TimeEvolutionProblem(field("X", n), 0.1, "0" * n, [SparseObservable("0" * n)])
        result = VonNeumannEvolution(None, estimator, seed=1).evolve(problem, [0.1])
        assert_right(result, np.cos(0.1) ** (2 * n))

    echo(3, StatevectorEstimator())
    echo(12, IbmEstimator(AerSimulator(), {"resilience_level": 0, "default_shots": 400}))
    echo(60, BackendEstimatorV2(backend=AerSimulator(method="matrix_product_state")))
    with pytest.raises(ValueError, match=r"no projector as it stands.*4,096"):
        echo(12, StatevectorEstimator())


def test_ibms_estimator_is_told_its_noise_factors():
    resilience = {"zne_mitigation": True, "zne": {"amplifier": "pea"}, "layer_noise_model": []}
    estimator = IbmEstimator(FakeManilaV2(), {"resilience": resilience, "default_shots": 1000})
    problem = TimeEvolutionProblem("Y", 0.5, "0", ["X"])
    result = VonNeumannEvolution(None, estimator, seed=1).evolve(problem, [0.5])
    assert_right(result, np.sin(1), 0.15)
