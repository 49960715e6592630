"""A job under way: a computation here or on an executor's worker, or a provider's job."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from threading import Thread
from typing import Generic, Protocol, TypeAlias, TypeVar

from qiskit.primitives import PrimitiveResult
from qiskit.result import Result

from .batches import Batch

LOG = logging.getLogger("qiskit_vonneumann")
_POLL_SECONDS = 0.2

# What a job gives for one circuit.
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
# Called several times a second during a wait. It may raise, to end the wait.
Waiting = Callable[[], None]
JobResult: TypeAlias = PrimitiveResult | Result


class Task(Protocol[T_co]):
    """A batch that is under way. Only a provider's has an id."""

    job_id: str | None

    def results(self, waiting: Waiting) -> Iterator[T_co]:
        """Wait for the result of each circuit."""

    def cancel(self) -> None:
        """Stop it, if it has not ended."""


class Machine(Protocol[T_co]):
    """Anything that runs batches."""

    def start(self, batch: Batch, executor: Executor | None) -> Task[T_co]:
        """Set one job going, or ready to run when it is waited for."""


class ProviderJob(Protocol):
    """What the jobs of Qiskit's primitives and of its backends have in common."""

    def result(self) -> JobResult:
        """Wait for the result."""

    def cancel(self) -> object:
        """Ask the provider to stop the job."""


class Computation(Generic[T]):
    """A job for an executor's worker. With no executor, or one that has gone, it runs here."""

    job_id: str | None = None

    def __init__(self, work: Callable[[], Iterable[T]], executor: Executor | None) -> None:
        self._work = work
        self._future: Future[list[T]] | None = None
        if executor is not None:
            try:
                self._future = executor.submit(_listed, work)
            except RuntimeError:  # It is broken, or shut down.
                _warn_of_lost_worker()

    def results(self, waiting: Waiting = lambda: None) -> Iterator[T]:
        """Wait for the worker, or do its work."""
        if self._future is not None:
            # An executor that shuts down cancels its futures without waking those who wait.
            while not self._future.done():
                wait([self._future], timeout=_POLL_SECONDS)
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


def _listed(work: Callable[[], Iterable[T]]) -> list[T]:
    return list(work())


def _warn_of_lost_worker() -> None:
    warnings.warn("The executor lost a worker or shut down, so the rest runs here.", stacklevel=2)


class Submitted(Generic[T]):
    """A provider's job. A thread waits for it, so that neither Ctrl-C nor an exit has to."""

    def __init__(self, job: ProviderJob, read: Callable[[JobResult], list[T]]) -> None:
        self._job, self._read, self._result = job, read, Future[JobResult]()
        self.job_id: str | None = id_of(job)

    def results(self, waiting: Waiting) -> Iterator[T]:
        """Wait for the result of each circuit."""
        Thread(target=self._fetch, daemon=True).start()
        while not wait([self._result], timeout=_POLL_SECONDS).done:
            waiting()
        waiting()
        return iter(self._read(self._result.result()))

    def _fetch(self) -> None:
        try:
            self._result.set_result(self._job.result())
        except BaseException as error:  # It is raised again in the thread that waits.
            self._result.set_exception(error)

    def cancel(self) -> None:
        """Ask the provider to stop it. One that has just ended may refuse."""
        if self._result.done() and self._result.exception() is None:
            return
        try:
            self._job.cancel()
        except Exception as error:
            LOG.warning("The job %s could not be cancelled: %r", self.job_id, error)


def id_of(job: ProviderJob) -> str:
    """The provider's name for a job."""
    name = getattr(job, "job_id", "unnamed")
    return str(name() if callable(name) else name)


class JobError(RuntimeError):
    """A provider failed. ``job_ids`` names the jobs that were submitted."""

    job_ids: tuple[str, ...] = ()

    @classmethod
    def after(cls, cause: BaseException, job_ids: tuple[str, ...]) -> JobError:
        """The error that says how to go on."""
        rescue = (
            f" The request's jobs are {', '.join(job_ids)}. Make it again with those jobs as "
            "jobs=, and only what is missing will run."
        )
        error = cls(f"The provider's job failed: {cause!r}.{rescue if job_ids else ''}")
        error.job_ids = job_ids
        return error


def log_cost(circuits: int, two_qubit_gates: Callable[[], int], shots: int | None) -> None:
    """Say what a request will take. The gates are those of its largest circuit."""
    if LOG.isEnabledFor(logging.INFO):
        LOG.info(
            "Running %s circuits of up to %s two-qubit gates, with %s.",
            f"{circuits:,}",
            f"{two_qubit_gates():,}",
            f"{shots:,} shots in all" if shots else "no number of shots",
        )
