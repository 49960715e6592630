from concurrent.futures import CancelledError
from threading import Event

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import BasePrimitiveJob, StatevectorEstimator, StatevectorSampler
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import JobStatus
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp, pauli_basis
from qiskit_algorithms import VQE, TimeEvolutionProblem, TrotterQRTE
from qiskit_algorithms.gradients import LinCombEstimatorGradient
from qiskit_algorithms.optimizers import COBYLA

from qiskit_vonneumann import KickbackEstimator

from ..systems import means

ANSATZ = efficient_su2(2, reps=1)
VALUES = np.random.default_rng(0).normal(size=(3, 8))
BOUND = ANSATZ.assign_parameters(VALUES[0])
SUM = SparsePauliOp(["XY", "ZZ", "IX", "II"], [3, -2, 0.5, 7])
PUBS = [
    (BOUND, "ZX"),
    (BOUND, Pauli("-YI")),
    (BOUND, PauliList(["XX", "ZY"])),
    (ANSATZ, [[SUM], [{"ZZ": 0.5, Pauli("XI"): -2}]], VALUES),
    (ANSATZ, ["ZI", "IZ", "YY"], VALUES),
    (ANSATZ, SUM, {tuple(ANSATZ.parameters[::-1]): VALUES[:, None, ::-1]}),
    EstimatorPub.coerce((ANSATZ, SUM, VALUES[1])),
]


def test_exact_values_and_shapes_agree_with_qiskits_estimator():
    ours = KickbackEstimator(shots=None).run(PUBS).result()
    for mine, theirs in zip(ours, StatevectorEstimator().run(PUBS).result(), strict=True):
        assert (
            mine.data.shape == mine.data.evs.shape == mine.data.stds.shape == theirs.data.evs.shape
        )
        assert np.allclose(mine.data.evs, theirs.data.evs) and not mine.data.stds.any()


def test_sampled_values_lie_within_their_errors_and_the_precision():
    ours = KickbackEstimator(seed=1).run(PUBS, precision=0.05).result()
    for mine, theirs in zip(ours, StatevectorEstimator().run(PUBS).result(), strict=True):
        assert np.all(abs(mine.data.evs - theirs.data.evs) < 5 * mine.data.stds)
        assert np.all(mine.data.stds < 0.055) and mine.metadata["target_precision"] == 0.05


def test_projector_labels():
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    observables = ["00", "I+", SparseObservable.from_list([("11", 1), ("Z1", 2), ("rI", 4)])]
    evs = KickbackEstimator(shots=None).run([(circuit, observables)]).result()[0].data.evs
    assert evs == pytest.approx([np.cos(0.5) ** 2, (1 + np.sin(1)) / 2, 2 * np.sin(0.5) ** 2 + 2])


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_values_are_unbiased_and_scatter_by_the_precision(scale):
    observable = SparsePauliOp(["ZZ", "XX", "YY"], scale * np.array([2, 2, -2]))
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    results = KickbackEstimator(seed=2).run([(bell, observable, None, 0.3 * scale)] * 200).result()
    evs, stds = np.array([(r.data.evs, r.data.stds) for r in results]).T / scale
    assert abs(evs.mean() - 6) < 5 * stds.mean() / np.sqrt(200)
    assert evs.std() == pytest.approx(stds.mean(), rel=5 / np.sqrt(400))
    assert 0.1 < stds.mean() <= 0.3


def test_reference_is_aimed_only_where_that_saves_shots():
    circuit = efficient_su2(3, reps=1).assign_parameters(np.arange(12))
    pubs = [(circuit, "XYZ"), (circuit, pauli_basis(3))]
    one, everything = (
        r.metadata for r in KickbackEstimator(seed=1).run(pubs, precision=0.1).result()
    )
    assert (one["reference"], everything["reference"]) == ("observable", "uniform")
    assert one["shots"] < 8 / 0.1**2 < 4**3 / 2 / 0.1**2 < everything["shots"]


def test_qubits_that_cannot_matter_cost_nothing():
    circuit = QuantumCircuit(60)
    circuit.ry(np.pi / 3, range(60))
    (result,) = KickbackEstimator(seed=1).run([(circuit, "Z" + "I" * 59)], precision=0.02).result()
    assert abs(result.data.evs - 0.5) < 0.1 and result.metadata["shots"] < 5000


def test_zero_identity_and_tiny_observables_have_their_values():
    observables = [0 * SUM, "II", SparsePauliOp("II", -2.5), SparsePauliOp("ZZ", 1e-40)]
    data = KickbackEstimator(seed=1).run([(QuantumCircuit(2), observables)]).result()[0].data
    assert list(data.evs[:3]) == [0, 1, -2.5] and not data.stds[:3].any()
    assert abs(data.evs[3] - 1e-40) < 5 * data.stds[3] < 1e-41


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        (
            (BOUND, "ZZ", None, 1e-6),
            r"takes 2,500,000,000,00\d shots, and the limit is 100,000,000",
        ),
        ((BOUND, "ZZ", None, 0), "shots"),
        ((BOUND, "ZZ", None, -1), "negative"),
        ((BOUND, SparsePauliOp("ZZ", 1j)), "Hermitian"),
        ((BOUND, "ZZZ"), "3 qubits"),
        ((BOUND, "AB"), "labels"),
        ((ANSATZ, "ZZ"), "parameters"),
        ((ANSATZ, "ZZ", [np.nan] * 8), "finite"),
        ((ANSATZ, ["ZZ", "XX"], VALUES), "broadcast"),
        ((BOUND.measure_all(inplace=False), "ZZ"), "measurement"),
        (BOUND, "tuple"),
    ],
)
def test_bad_pubs_are_refused_by_run_itself(pub, message):
    with pytest.raises(ValueError, match=message):
        KickbackEstimator().run([pub])


def test_job_reports_its_life_and_can_be_cancelled():
    release = Event()

    class Slow(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            release.wait(60)
            return super().run(pubs, shots=shots)

    job, other = (KickbackEstimator(Slow(), shots=10).run([(BOUND, "ZZ")]) for _ in range(2))
    assert isinstance(job, BasePrimitiveJob) and job.job_id() != other.job_id()
    assert job.running() and not job.in_final_state() and other.cancel()
    release.set()
    assert job.result()[0].metadata["shots"] == 10 and job.done() and not job.cancel()
    with pytest.raises(CancelledError):
        other.result()


def test_failed_sampler_job_raises_with_its_cause():
    class Broken(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            raise OSError("the fridge is warm")

    job = KickbackEstimator(Broken()).run([(BOUND, "ZZ")])
    with pytest.raises(RuntimeError, match="fridge") as caught:
        job.result()
    assert isinstance(caught.value.__cause__, OSError) and job.status() is JobStatus.ERROR


def test_it_serves_vqe():
    vqe = VQE(
        KickbackEstimator(shots=None), real_amplitudes(1, reps=0), COBYLA(40), initial_point=[1]
    )
    assert vqe.compute_minimum_eigenvalue(
        SparsePauliOp(["X", "Z"], [3, 4])
    ).eigenvalue == pytest.approx(-5, abs=1e-3)


def test_it_serves_trotter_qrte_with_fresh_noise_at_each_step():
    problem = TimeEvolutionProblem(Pauli("Z"), 1, QuantumCircuit(1), [Pauli("X")])
    values = means(
        TrotterQRTE(estimator=KickbackEstimator(shots=10000, seed=1), num_timesteps=8).evolve(
            problem
        )
    )
    assert abs(values).max() < 5 * 0.01 and len(set(values)) > 6


def test_it_serves_gradients():
    job = LinCombEstimatorGradient(KickbackEstimator(shots=None)).run(
        [real_amplitudes(1, reps=0)], [SparsePauliOp("Z")], [[0.4]]
    )
    assert job.result().gradients[0] == pytest.approx([-np.sin(0.4)])


def test_long_circuits_that_differ_only_in_the_middle_get_their_own_noise():
    def value(angle):
        circuit = QuantumCircuit(1)
        for step in range(1201):
            circuit.rz(angle if step == 600 else 0.1, 0)
        return float(KickbackEstimator(seed=1).run([(circuit, "X")]).result()[0].data.evs)

    assert len({value(angle) for angle in (1, 2, 3)}) == 3


@pytest.mark.parametrize("name", ["h", "u", "unitary", "delay", "barrier"])
def test_own_gate_with_a_standard_name_keeps_its_meaning(name):
    inner, circuit = QuantumCircuit(1, name=name), QuantumCircuit(1)
    inner.ry(1, 0)
    circuit.append(inner.to_gate(), [0])
    (result,) = KickbackEstimator(shots=None).run([(circuit, "Z")]).result()
    assert result.data.evs == pytest.approx(np.cos(1))


def test_default_precision_serves_pubs_that_give_none():
    estimator = KickbackEstimator(seed=1, default_precision=0.05)
    usual, own = estimator.run([(BOUND, "ZZ"), (BOUND, "ZZ", None, 0.02)]).result()
    assert estimator.default_precision == usual.metadata["target_precision"] == 0.05
    assert own.data.stds <= 0.02 < usual.data.stds <= 0.05


@pytest.mark.parametrize(("observables", "shape"), [([], (0,)), ([[], []], (2, 0))])
def test_empty_array_of_observables_gives_an_empty_result(observables, shape):
    (result,) = KickbackEstimator().run([(BOUND, observables)]).result()
    assert result.data.evs.shape == result.data.stds.shape == shape


@pytest.mark.parametrize("observable", ["ZZ", "II", []])
def test_precision_of_zero_is_refused_for_every_observable(observable):
    with pytest.raises(ValueError, match="precision of 0"):
        KickbackEstimator().run([(BOUND, observable)], precision=0)
