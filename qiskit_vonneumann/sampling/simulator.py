"""What all samplers that compute in this process share: seeds, jobs, limits and executors."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from .. import limits
from ..circuit.inspection import active_width, has_reset
from .batches import Batch, shared_out
from .outcomes import Outcomes
from .sampler import POLL_SECONDS, Sampler, Task, Waiting, outcomes_in, sampled

# Aer keeps a string for each shot of a job, so this bounds its memory.
JOB_SHOTS = 2**21
# Gates times amplitudes: a few seconds, so that progress shows and Ctrl-C is soon obeyed.
_JOB_WORK = 2**33
# A gate on a few qubits takes as long as updating this many amplitudes.
_GATE_OVERHEAD = 4096
# Past this many qubits' worth of amplitudes, every circuit gets a job of its own anyway.
_WIDEST = 30
# Aer seeds the k-th circuit of a job with seed + 2113·k. Following it makes the result the same
# however a job is split.
AER_STRIDE = 2113
# A job with one reset runs as density matrices. Past this width, the others must be spared that.
_CHEAP_DENSITY_QUBITS = 8


class Simulator(Sampler):
    """A sampler that we can seed, and whose jobs we may run wherever we like."""

    largest_seed: ClassVar[int] = 2**62
    # The options of Aer that the caller chose.
    options: Mapping[str, Any] = {}

    @abstractmethod
    def run(self, batch: Batch) -> Iterable[Outcomes]:
        """Run one job."""

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Whether this circuit's noise is independent of its neighbours' in one seeded job."""
        return True

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """Refuse what a dense simulator could not hold, or would take hours over."""
        widest = limits.DENSITY_MATRIX_QUBITS if mixed else limits.STATEVECTOR_QUBITS
        require_dense_room(width, mixed, gates, widest, limits.SIMULATOR_WORK)

    def batches(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        spread: bool,
    ) -> list[Batch]:
        """As few jobs as memory and independence allow, or one a circuit, to ``spread`` them."""
        circuits = list(circuits)
        groups: list[list[tuple[int, int | None]]] = []
        previous = None
        for owner, circuit in enumerate(circuits):
            for count in shared_out(shots[owner], JOB_SHOTS):
                kind = count, has_reset([circuit]) and circuit.num_qubits > _CHEAP_DENSITY_QUBITS
                shares = self.shares_jobs(circuit, count or 0)
                if not shares or kind != previous:
                    groups.append([])
                groups[-1].append((owner, count))
                previous = kind if shares else None
        batches: list[Batch] = []
        for group in groups:
            seed, load = int(seeds.integers(self.largest_seed)), math.inf
            for place, (owner, count) in enumerate(group):
                share = _load(circuits[owner], count)
                if spread or load + share > 1:
                    batches.append(Batch([], [], count, seed + AER_STRIDE * place))
                    load = 0
                load += share
                batches[-1].owners.append(owner)
        return [replace(b, circuits=[circuits[owner] for owner in b.owners]) for b in batches]

    def start(self, batch: Batch, executor: Executor | None) -> Task:
        """Hand the job to the executor, or keep it to run here."""
        return Computation(partial(self.run, batch), executor)


def require_dense_room(width: int, mixed: bool, gates: int, widest: int, work: int) -> None:
    """Refuse a state vector, or if ``mixed`` a density matrix, that is too large or too slow."""
    limits.require(
        width,
        widest,
        f"The simulator's {'density matrix' if mixed else 'state vector'} would have {{}} qubits",
        "Use fewer spins, or a sampler on a device.",
        limits.ReadoutLimitError,
    )
    limits.require(
        gates * (4 if mixed else 2) ** width,
        work,
        f"Some {gates:,} gates on {width} qubits take {{}} updates of an amplitude",
        "Use fewer spins, or a sampler on a device.",
        limits.ReadoutLimitError,
    )


def simulated(
    sampler: BaseSamplerV2, batch: Batch, submit: Callable[[BaseSamplerV2, Batch], Any] = sampled
) -> list[Outcomes]:
    """Run a batch on one of Qiskit's samplers."""
    try:
        return outcomes_in(submit(sampler, batch).result())
    except Exception as error:
        raise RuntimeError(f"The sampler's job failed: {error!r}") from error


def _load(circuit: QuantumCircuit, shots: int | None) -> float:
    return job_share(active_width(circuit), has_reset([circuit]), len(circuit), shots or 0)


def job_share(width: int, mixed: bool, gates: int, shots: int) -> float:
    """The share of one job that so many gates and shots fill."""
    work = gates * (2 ** min(width * (2 if mixed else 1), _WIDEST) + _GATE_OVERHEAD)
    return max(shots / JOB_SHOTS, work / _JOB_WORK)


class Computation:
    """A job for an executor's worker. With no executor, or one that has gone, it runs here."""

    job_id: str | None = None

    def __init__(self, work: Callable[[], Iterable[Outcomes]], executor: Executor | None) -> None:
        self._work = work
        self._future: Future[list[Outcomes]] | None = None
        if executor is not None:
            try:
                self._future = executor.submit(_listed, work)
            except RuntimeError:  # It is broken, or shut down.
                _warn_of_lost_worker()

    def outcomes(self, waiting: Waiting) -> Iterator[Outcomes]:
        """Wait for the worker, or do its work."""
        if self._future is not None:
            # An executor that shuts down cancels its futures without waking those who wait.
            while not self._future.done():
                wait([self._future], timeout=POLL_SECONDS)
                waiting()
            try:
                return iter(self._future.result())
            except (BrokenExecutor, CancelledError):
                waiting()
                _warn_of_lost_worker()
        return iter(self._work())

    def cancel(self) -> None:
        """Withdraw it, unless a worker has begun."""
        if self._future is not None:
            self._future.cancel()


def _listed(work: Callable[[], Iterable[Outcomes]]) -> list[Outcomes]:
    return list(work())


def _warn_of_lost_worker() -> None:
    warnings.warn("The executor lost a worker or shut down, so the rest runs here.", stacklevel=2)
