import io
import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.circuit.library import real_amplitudes

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution
from qiskit_vonneumann.evolvers import base_readout

from .. import systems


def evolve(executor=None, steps=8, **options):
    estimator = KickbackEstimator(seed=3, executor=executor, **options)
    return (
        VonNeumannEvolution(estimator=estimator, num_timesteps=steps)
        .evolve(systems.example_problem(2))
        .coefficients
    )


@pytest.mark.parametrize("workers", [1, 3])
def test_result_does_not_depend_on_the_workers(workers):
    pub = real_amplitudes(1, reps=0), "Z", np.linspace(0, 3, 5)[:, None]
    with ThreadPoolExecutor(workers) as pool:
        assert np.array_equal(evolve(pool), evolve())
        sweeps = [
            KickbackEstimator(seed=1, executor=e).run([pub]).result()[0].data.evs
            for e in (pool, None)
        ]
    assert np.array_equal(*sweeps)


@pytest.mark.slow
def test_dask_cluster_loses_nothing_when_a_worker_is_killed():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        victim, killed = min(client.run(os.getpid).values()), []

        class Killing(Executor):
            def submit(self, *arguments):
                future = client.get_executor().submit(*arguments)
                future.add_done_callback(kill_once)
                return future

        def kill_once(_):
            if not killed:
                killed.append(os.kill(victim, signal.SIGKILL))

        assert np.array_equal(evolve(Killing(), steps=20), evolve(steps=20)) and killed


def test_broken_process_pool_loses_nothing():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(signal.raise_signal, signal.SIGKILL)
        with pytest.warns(UserWarning, match="lost a worker"):
            assert np.array_equal(evolve(pool), evolve())


def test_ctrl_c_cancels_what_is_waiting():
    futures, main = [], threading.main_thread().ident

    class Stalled(Executor):
        def submit(self, *arguments):
            futures.append(Future())
            if len(futures) == 9:
                threading.Timer(0.3, signal.pthread_kill, (main, signal.SIGINT)).start()
            return futures[-1]

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        evolve(Stalled())
    signal.signal(signal.SIGINT, previous)
    assert len(futures) == 9 and all(future.cancelled() for future in futures)


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_progress_shows_only_on_a_terminal_and_can_be_turned_off(monkeypatch, terminal, progress):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(time.sleep, 1.6)
        evolve(pool, steps=2, shots=100, progress=progress)
    assert ("circuit" in screen.getvalue()) == (terminal and progress)


def test_shutting_the_executor_down_does_not_hang_a_job():
    pool = ThreadPoolExecutor(1)
    pool.submit(time.sleep, 1)
    with pytest.warns(UserWarning, match="shut down"):
        job = KickbackEstimator(seed=1, executor=pool).run([(real_amplitudes(1, reps=0), "Z", [1])])
        pool.shutdown(wait=False, cancel_futures=True)
        data = job.result()[0].data
    assert abs(data.evs - np.cos(1)) < 5 * data.stds


def test_slow_planning_is_not_silent(monkeypatch):
    screen, plan = io.StringIO(), base_readout.plan
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(base_readout, "plan", lambda *given: time.sleep(1.8) or plan(*given))
    evolve(steps=1, shots=100)
    assert "Planning" in screen.getvalue()
