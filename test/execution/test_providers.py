import logging
import pickle
import re
import subprocess
import sys
import textwrap
import time
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BaseSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime import SamplerV2 as IbmSampler
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from qiskit_vonneumann import (
    KickbackEstimator,
    LindbladProblem,
    OperatorEvolution,
    VonNeumannEvolution,
)

from .. import systems
from ..open_systems import lowering
from .vendor import Vendor

pytest.importorskip("qiskit_ibm_runtime", "0.52")
from .stand_ins import JOB_EXECUTIONS, ibm

pytestmark = pytest.mark.filterwarnings("ignore:Options .* have no effect")

TILTED = QuantumCircuit(1)
TILTED.ry(1, 0)
PUB = TILTED, "X"
TURNING = TimeEvolutionProblem(SparsePauliOp("Y"), 0.5, "0", [SparsePauliOp("X")])


def on(backend, **options):
    return KickbackEstimator.from_backend(backend, **{"shots": 2000} | options)


def assert_right(result):
    assert abs(result.data.evs - np.sin(1)) < 5 * result.data.stds < 0.7


def used_qubits(job):
    circuits = (item.circuit for item in job.program.items)
    return {
        frozenset(c.find_bit(g.qubits[0]).index for g in c.get_instructions("measure"))
        for c in circuits
    }


def test_unequal_shots_go_in_separate_jobs_whose_ids_are_logged(caplog):
    backend = ibm(queue=0.2)
    with caplog.at_level(logging.INFO, "qiskit_vonneumann"):
        job = on(backend).run([PUB, (TILTED, "X", None, 0.03)])
    ids = tuple(each.job_id() for each in backend.service.jobs)
    assert len(ids) > 1 and all(name in caplog.text for name in ids)
    for result in job.result():
        assert_right(result)
        assert result.metadata["job_ids"][: len(ids)] == ids
    assert pickle.loads(pickle.dumps(job)).result()[0].data.evs == job.result()[0].data.evs


def test_jobs_keep_within_the_executions_and_are_all_submitted_before_any_wait():
    backend = ibm(failures={1: OSError("dropped")})
    estimator = on(backend, shots=400_000, mitigation=False)
    with pytest.raises(RuntimeError, match="stand-in-1, stand-in-2") as caught:
        VonNeumannEvolution(None, estimator, 29).evolve(TURNING)
    jobs = backend.service.jobs
    assert sum(job.executions for job in jobs) == 30 * 400_000 > JOB_EXECUTIONS
    assert caught.value.job_ids == ("stand-in-1", "stand-in-2")
    assert not any(job.cancelled for job in jobs)


@pytest.mark.parametrize("is_lost", [True, False])
def test_same_request_pays_only_for_what_is_missing(is_lost):
    backend = ibm(failures={2: OSError("dropped")})
    with pytest.raises(RuntimeError, match="dropped"):
        VonNeumannEvolution(estimator=on(backend)).evolve(TURNING)
    earlier = list(backend.service.jobs)
    if not is_lost:
        backend.service.failures.clear()
    result = VonNeumannEvolution(estimator=on(backend, jobs=earlier)).evolve(TURNING)
    assert len(backend.service.jobs) == len(earlier) + is_lost
    assert set(result.job_ids) == {"stand-in-1", "stand-in-3" if is_lost else "stand-in-2"}
    assert abs(systems.means(result)[-1] - np.sin(1)) < 5 * systems.stds(result)[-1]
    with pytest.raises(ValueError, match="stand-in-1 is of another request"):
        on(backend, jobs=earlier).tomography("+")


def test_label_is_found_where_iqm_returns_it(monkeypatch):
    backend = Vendor()
    first = on(backend).tomography("+")
    for job in backend.jobs:
        for each in job.result().results:
            each.data.metadata, each.header = each.header["metadata"], {"name": "circuit"}
    monkeypatch.setattr("qiskit_vonneumann.execution.batches._SUBMITTED", {})
    count, again = len(backend.jobs), on(backend, jobs=backend.jobs).tomography("+")
    assert np.array_equal(again.coefficients, first.coefficients) and len(backend.jobs) == count


@pytest.mark.parametrize("jobs", [["an id"], "an id"])
def test_ids_are_not_jobs(jobs):
    with pytest.raises(TypeError, match="provider's jobs"):
        on(Vendor(), jobs=jobs)


def lossy():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["cx"])
    return AerSimulator(noise_model=model)


def test_further_shots_are_pooled_with_the_first():
    backend = ibm(simulator=lossy())
    (result,) = on(backend).run([PUB], precision=0.06).result()
    paid = [
        job.program.shots for job in backend.service.jobs if len(job.program.items[0].circuit) > 8
    ]
    assert len(paid) == 2 and result.metadata["shots"] == sum(paid)
    assert_right(result)


def test_closed_session_loses_only_the_further_shots(monkeypatch):
    backend = ibm(simulator=lossy(), queue=0.3)
    with pytest.warns(UserWarning, match="could not be submitted.*closed"):
        job = on(backend).run([PUB], precision=0.06)

        def closed(*_, **__):
            raise RuntimeError("The session is closed.")

        monkeypatch.setattr(backend.service, "_run", closed)
        (result,) = job.result()
    assert abs(result.data.evs - np.sin(1)) < 5 * result.data.stds and result.data.stds > 0.06


def test_cancel_reaches_the_provider():
    backend = ibm(queue=60)
    job = on(backend).run([PUB])
    count = len(backend.service.jobs)
    assert job.cancel() and all(each.cancelled for each in backend.service.jobs)
    with pytest.raises(CancelledError):
        job.result()
    time.sleep(0.3)
    assert len(backend.service.jobs) == count > 0 and pickle.loads(pickle.dumps(job)).cancelled()


def test_ctrl_c_cancels_the_jobs_and_python_exits():
    script = """if True:
        import signal, threading
        from qiskit_vonneumann import KickbackEstimator
        from test.execution.stand_ins import Job, ibm
        signal.signal(signal.SIGINT, signal.default_int_handler)
        main = threading.main_thread().ident
        Job.result = lambda _: (signal.pthread_kill(main, signal.SIGINT), threading.Event().wait())
        backend = ibm()
        try:
            KickbackEstimator.from_backend(backend, shots=100).tomography("0")
        except KeyboardInterrupt:
            print([job.cancelled for job in backend.service.jobs])
    """
    root = Path(__file__).parents[2]
    assert b"[True, True]" in subprocess.check_output(
        [sys.executable, "-c", script], cwd=root, timeout=90
    )


@pytest.mark.parametrize(
    "options",
    [{"memory": "bits"}, {"memory": None}, {"gates": ("rz", "r", "rxx"), "max_shots": 2000}],
    ids=["binary", "counts", "no X and few shots"],
)
def test_other_providers_habits(options):
    estimator = on(Vendor(**options), shots=5000)
    assert_right(estimator.run([PUB]).result()[0])
    otoc = OperatorEvolution("IZ", estimator).spreading("IX", [0]).otoc("IZ")
    assert otoc.values == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize("steps", [3, 20])
def test_device_without_reset_gets_fresh_qubits_while_it_has_them(steps):
    problem = LindbladProblem("Z", 0.3, "1", [lowering(0, 1)], ["Z"])
    evolver = VonNeumannEvolution(LieTrotter(), on(Vendor(reset=False), shots=8000), steps)
    if steps > 10:
        with pytest.raises(ValueError, match="fresh qubit for each reset"):
            evolver.evolve(problem)
        return
    mean, extra = evolver.evolve(problem, [0.3]).aux_ops_evaluated[0]
    assert abs(mean - (1 - 2 * np.exp(-0.3))) < 5 * extra["std"]


def test_unknown_sampler_is_taken_to_be_noisy():
    class Opaque(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return AerSampler(seed=1).run(pubs, shots=shots)

    with pytest.warns(UserWarning, match="Opaque names no backend"):
        (result,) = KickbackEstimator(Opaque(), shots=2000).run([PUB]).result()
    assert_right(result)
    assert "signal" in result.metadata


def test_one_curve_has_one_set_of_qubits_and_one_calibration():
    backend = ibm(FakeGuadalupeV2, failures={1: OSError()})
    with pytest.raises(RuntimeError):
        VonNeumannEvolution(None, on(backend, shots=8192), 4).evolve(systems.example_problem(3))
    (job,) = backend.service.jobs
    assert len(used_qubits(job)) == 1 and len(job.program.items) == 2 * 5 + 2


def test_transpiler_chooses_the_qubits():
    backend = ibm()
    transpiler = generate_preset_pass_manager(
        1, backend, initial_layout=[2, 3, 4], seed_transpiler=0
    )
    VonNeumannEvolution(estimator=on(backend), transpiler=transpiler).evolve(TURNING)
    assert set().union(*map(used_qubits, backend.service.jobs)) == {frozenset([2, 3, 4])}


@pytest.mark.parametrize("backend", [FakeManilaV2, ibm])
def test_gate_twirling_spares_the_calibration(backend):
    sampler = IbmSampler(backend(), {"twirling": {"enable_gates": True}})
    (result,) = KickbackEstimator(sampler, shots=4096, seed=1).run([PUB]).result()
    assert_right(result)
    assert 0.7 < result.metadata["signal"] < 1.2


def test_manuals_device_examples_run_on_ibms_client(monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "how_to" / "devices.rst").read_text("utf-8")
    monkeypatch.setattr("qiskit_ibm_runtime.fake_provider.FakeManilaV2", ibm)
    names = {}
    for block in re.findall(r"testcode::\n\n((?:   .*\n|\n)+)", page):
        exec(textwrap.dedent(block), names)
    assert "False" not in capsys.readouterr().out and names["backend"].service.jobs


def test_another_estimators_jobs_are_named_too():
    backend = Vendor()
    transpiler = generate_preset_pass_manager(1, backend)
    evolver = VonNeumannEvolution(None, BackendEstimatorV2(backend=backend), transpiler=transpiler)
    assert len(evolver.evolve(TURNING).job_ids) == 1
