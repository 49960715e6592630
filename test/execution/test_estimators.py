"""Estimators other than ours get the same care as samplers: true errors, seeds, shots and jobs."""

import logging
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime import EstimatorV2 as IbmEstimator
from qiskit_ibm_runtime import SamplerV2 as IbmSampler

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution, product_state
from qiskit_vonneumann.execution import draws, means
from qiskit_vonneumann.execution.backends import estimators

from ..open_systems import lowering
from ..systems import bonds, field, site
from .vendor import Vendor

pytest.importorskip("qiskit_ibm_runtime", "0.52")
from .stand_ins import JOB_EXECUTIONS, ibm

TURNING = TimeEvolutionProblem("Y", 0.5, "0", ["X"])


def flipped(n, chance=0.3):
    """Each spin starts flipped with some chance, which devices draw. ⟨Z⟩ stays at 1 − 2·chance."""
    state = product_state([np.diag([1 - chance, chance])] * n)
    return TimeEvolutionProblem(field("Z", n), 0.1, state, [site("Z", j, n) for j in range(n)])


def deviations(result, exact):
    return (np.array(result.expect) - exact) / np.array(result.expect_stds)


def depolarized(strength):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), ["cx"])
    return noise


NOISY = {
    "vector": lambda: StatevectorEstimator(default_precision=0.1),
    "aer": lambda: AerEstimator(options={"default_precision": 0.1}),
    "counts": lambda: BackendEstimatorV2(
        backend=AerSimulator(), options={"default_precision": 0.1}
    ),
    "basic": lambda: BackendEstimatorV2(
        backend=BasicSimulator(), options={"default_precision": 0.1}
    ),
}


@pytest.mark.parametrize("name", NOISY)
def test_errors_are_true_and_independent_and_a_seed_fixes_them_for_any_workers(name):
    def evolve(**options):
        return VonNeumannEvolution(None, NOISY[name](), **options).evolve(TURNING, [0.2] * 40)

    result = evolve(seed=1)
    # The root mean square of 40 normal numbers is 1 ± 0.11.
    assert abs(np.sqrt(np.mean(deviations(result, np.sin(0.4)) ** 2)) - 1) < 0.56
    assert len(set(result.expect[0])) > 5
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(evolve(seed=1, executor=pool).expect, result.expect)
    assert not np.array_equal(evolve(seed=2).expect, result.expect)


@pytest.mark.parametrize("method", ["statevector", "automatic"])
def test_aers_noise_is_exact_or_states_the_spread_of_its_trajectories(method):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    backend_options = {"noise_model": depolarized(0.4), "method": method}
    estimator = AerEstimator(
        options={"backend_options": backend_options, "run_options": {"shots": 200}}
    )
    problem = TimeEvolutionProblem("IZ", 0, bell, ["ZZ"])
    mean, extra = VonNeumannEvolution(None, estimator, seed=1).evolve(problem).aux_ops_evaluated[0]
    assert extra["std"] == pytest.approx(0.8 / 200**0.5 * (method == "statevector"), rel=0.25)
    assert abs(mean - 0.6) < 5 * extra["std"] + 1e-9
    assert estimator.options.run_options == {"shots": 200}


@pytest.mark.parametrize("method", ["statevector", "density_matrix", "matrix_product_state"])
def test_aer_keeps_idle_qubits_in_their_places(method):
    """Left to itself, Aer drops them, and may then save the mean of another qubit."""
    state, options = QuantumCircuit(4, 2), {"backend_options": {"method": method}}
    state.x(1)
    state.ry(1, 3)
    problem = TimeEvolutionProblem("ZIII", 0.1, state, [site("Z", j, 4) for j in range(4)])
    for estimator in (
        AerEstimator(options=options),
        KickbackEstimator(AerSampler(options=options), shots=None),
        BackendEstimatorV2(backend=Vendor()),
    ):
        result = VonNeumannEvolution(None, estimator).evolve(problem, [0.1])
        errors = np.ravel(result.expect) - [1, -1, 1, np.cos(1)]
        assert np.all(np.abs(errors) < 5 * np.ravel(result.expect_stds) + 1e-6)


def test_strings_of_one_basis_err_together():
    """In a Bell state ZI − IZ is 0 in every shot, and ZI + IZ is ±2."""
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    asked = [SparsePauliOp(["ZI", "IZ"], [1, sign]) for sign in (-1, 1)]
    evolver = VonNeumannEvolution(None, BackendEstimatorV2(backend=AerSimulator()), seed=1)
    result = evolver.evolve(TimeEvolutionProblem("ZZ", 0.1, bell, asked), [0.1])
    assert np.ravel(result.expect_stds) == pytest.approx([0, 2 / 64], abs=1e-3)


def test_ibms_local_estimator_reads_each_qubits_own_angle():
    angles, state = [0.3, 1.29, 2.5], QuantumCircuit(3)
    for qubit, angle in enumerate(angles):
        state.ry(angle, qubit)
    problem = TimeEvolutionProblem("IIZ", 0.1, state, [site("Z", j, 3) for j in range(3)])
    result = VonNeumannEvolution(None, IbmEstimator(AerSimulator()), seed=1).evolve(problem, [0.1])
    assert np.abs(deviations(result, np.cos(angles)[:, None])).max() < 5


def test_ibms_local_sampler_twirls_each_qubits_own_angle():
    sampler = IbmSampler(AerSimulator(), {"twirling": {"enable_gates": True}})
    state = product_state([[0.8, 0.6]])
    (result,) = KickbackEstimator(sampler, shots=2048, seed=1).run([(state, "X")]).result()
    assert abs(result.data.evs - 0.96) < 5 * result.data.stds < 0.2


def test_one_observable_of_a_matrix_asks_for_one_observable():
    asked = []

    class Counting(BackendEstimatorV2):
        def run(self, pubs, *, precision=None):
            asked.extend(EstimatorPub.coerce(pub) for pub in pubs)
            return super().run(pubs, precision=precision)

    chances = np.arange(1, 9) / 36
    problem = TimeEvolutionProblem(bonds("Z", 3), 0.3, np.diag(chances), [site("Z", 0, 3)])
    result = VonNeumannEvolution(None, Counting(backend=AerSimulator())).evolve(problem, [0.3])
    (pub,) = asked
    assert pub.observables.size == 1 and 4000 < pub.size * np.ceil(pub.precision**-2) <= 4096
    assert abs(deviations(result, chances @ (-1) ** np.arange(8))) < 5


@pytest.mark.parametrize("n", [1, 3, 7])
def test_draws_share_the_shots_that_the_user_set(n, caplog):
    backend = Vendor(max_shots=150)
    estimator = BackendEstimatorV2(backend=backend, options={"default_precision": 0.05})
    with caplog.at_level(logging.INFO, "qiskit_vonneumann"):
        result = VonNeumannEvolution(None, estimator).evolve(flipped(n), [0.1])
    assert 380 <= backend.shots <= 400 and f"{backend.shots} shots in all" in caplog.messages[0]
    assert np.abs(deviations(result, 0.4)).max() < 5 and np.max(result.expect_stds) < 0.11


def test_number_of_draws_follows_the_precision(monkeypatch):
    def std(precision):
        estimator = AerEstimator(options={"default_precision": precision})
        evolver = VonNeumannEvolution(None, estimator, seed=1)
        problem = flipped(12)
        problem.aux_operators = problem.aux_operators[:1]
        return evolver.evolve(problem, [0.1]).expect_stds[0][0]

    assert std(0.035) < 1.5 * 0.035
    for module in (draws, means, estimators):
        monkeypatch.setattr(module, "MOST_DRAWS", 300)
    with pytest.warns(UserWarning, match="more than the 300 random draws"):
        assert std(0.001) > 0.03


def test_ibms_default_shots_hold_for_draws_and_their_errors_cover_the_calibration():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.05, 0.95]]))
    backend = ibm(simulator=AerSimulator(noise_model=noise))
    jumps = [(site("X", j, 3), 0.01) for j in range(3)]
    problem = LindbladProblem(
        [0 * field("Z", 3)], 0.1, flipped(3, 0.01).initial_state, jumps, ["IIZ"]
    )
    result = VonNeumannEvolution(None, IbmEstimator(backend, {"default_shots": 600})).evolve(
        problem, [0.1]
    )
    (job,) = backend.service.jobs
    assert result.circuits[0].num_parameters == 6
    assert [job.program.shots * item.size() for item in job.program.items] == [600, 600]
    assert abs(deviations(result, 0.98 * np.exp(-0.002))) < 5


def test_draws_are_averaged_before_ibm_extrapolates_them():
    state = product_state([np.diag([0.9, 0.1]), "0"])
    state.cx(0, 1)
    backend = ibm(simulator=AerSimulator(noise_model=depolarized(0.15)))
    options = {"resilience": {"zne_mitigation": True}, "resilience_level": 0}
    estimator = IbmEstimator(backend, {**options, "default_shots": 10_000})
    result = VonNeumannEvolution(None, estimator).evolve(
        TimeEvolutionProblem("IZ", 0.1, state, ["ZI"]), [0.1]
    )
    # Without extrapolation the mean would be 0.68.
    assert abs(deviations(result, 0.8)) < 5 and 5 * result.expect_stds[0][0] < 0.1


def test_ibms_jobs_keep_its_limit_and_are_all_named_after_a_failure():
    backend = ibm(failures={1: OSError("dropped")})
    estimator = IbmEstimator(backend, {"default_shots": 3_000_000, "resilience_level": 0})
    with pytest.raises(RuntimeError, match="dropped") as caught:
        VonNeumannEvolution(None, estimator, 4).evolve(TURNING)
    jobs = backend.service.jobs
    assert sum(job.executions for job in jobs) == 5 * 3_000_000 > JOB_EXECUTIONS
    assert caught.value.job_ids == tuple(job.job_id() for job in jobs)


def test_failed_second_submission_keeps_the_first_job_which_is_not_paid_for_again(monkeypatch):
    backend = ibm()
    submit = backend.service._run  # noqa: SLF001
    estimator = IbmEstimator(backend, {"default_shots": 500})
    problems = [TURNING, flipped(1)]

    def once(*given, **options):
        if backend.service.jobs:
            raise OSError("refused")
        return submit(*given, **options)

    with monkeypatch.context() as patch:
        patch.setattr(backend.service, "_run", once)
        with pytest.raises(RuntimeError, match=r"refused.*stand-in-1"):
            VonNeumannEvolution(None, estimator).evolve(problems)
    evolver = VonNeumannEvolution(None, estimator, jobs=backend.service.jobs)
    turned, mixed = evolver.evolve(problems)
    assert turned.job_ids == mixed.job_ids == ("stand-in-1", "stand-in-2")
    assert np.abs([deviations(turned, [0, np.sin(1)]), deviations(mixed, 0.4)]).max() < 5
    with pytest.raises(ValueError, match="stand-in-1 is of another request"):
        evolver.evolve(TURNING)


def test_qiskits_estimator_on_a_provider_names_and_reuses_the_providers_own_jobs():
    backend = Vendor()
    estimator = BackendEstimatorV2(backend=backend)
    first = VonNeumannEvolution(None, estimator).evolve(TURNING)
    assert first.job_ids == tuple(job.job_id() for job in backend.jobs)
    again = VonNeumannEvolution(None, estimator, jobs=backend.jobs).evolve(TURNING)
    assert np.array_equal(again.expect, first.expect) and len(backend.jobs) == 1


def test_device_is_not_paid_for_states_unless_they_are_asked_for(caplog):
    backend = Vendor()
    problem = TimeEvolutionProblem("Y", 0.5, np.diag([1.0, 0]), ["X"])
    result = VonNeumannEvolution(None, BackendEstimatorV2(backend=backend)).evolve(problem, [0.5])
    stored = pickle.loads(pickle.dumps(result))
    assert str(stored) == str(result) and len(backend.jobs) == 1
    assert stored.states is None and isinstance(stored.evolved_state, QuantumCircuit)
    assert result.states[0].expectation_value([[0, 1], [1, 0]]) == pytest.approx(np.sin(1), abs=0.1)
    assert "measured now" in caplog.text and len(result.job_ids) == len(backend.jobs) == 2


@pytest.mark.parametrize("has_transpiler", [False, True])
def test_device_without_reset_or_coupling_map_spends_no_qubits_on_flips(has_transpiler):
    backend, n = Vendor(reset=False), 5
    jumps = [(site(letter, j, n), 0.2) for j in range(n) for letter in "XZ"]
    problem = LindbladProblem(
        [field("Z", n)], 1, "1" * n, [*jumps[2:], (lowering(0, n), 1)], [site("Z", 0, n)]
    )
    estimator = BackendEstimatorV2(backend=backend, options={"default_precision": 0.1})
    transpiler = generate_preset_pass_manager(1, backend) if has_transpiler else None
    result = VonNeumannEvolution(None, estimator, transpiler=transpiler).evolve(problem, [1])
    assert abs(deviations(result, 1 - 2 / np.e)) < 5


@pytest.mark.parametrize("estimator", [None, AerEstimator()])
def test_jobs_are_refused_where_nothing_runs_on_a_provider(estimator):
    job = Vendor().run(QuantumCircuit(1))
    with pytest.raises(ValueError, match="computed here"):
        VonNeumannEvolution(None, estimator, jobs=[job]).evolve(flipped(5))
