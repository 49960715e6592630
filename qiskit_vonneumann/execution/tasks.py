"""A job under way: a computation here or on a worker, a provider's job, or one of our own."""

from __future__ import annotations

import logging
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextvars import copy_context
from threading import Thread
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus
from qiskit.result import Result

LOG = logging.getLogger("qiskit_vonneumann")
_POLL_SECONDS = 0.2

# What a job gives for one row.
T = TypeVar("T")
# Called several times a second during a wait. It may raise, to end the wait.
Waiting = Callable[[], None]
JobResult: TypeAlias = PrimitiveResult | Result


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
        """Wait for the result of each row."""
        Thread(target=_settle, args=(self._result, self._job.result), daemon=True).start()
        while not wait([self._result], timeout=_POLL_SECONDS).done:
            waiting()
        waiting()
        return iter(self._read(self._result.result()))

    def cancel(self) -> None:
        """Ask the provider to stop it. One that has just ended may refuse."""
        if self._result.done() and self._result.exception() is None:
            return
        try:
            self._job.cancel()
        except Exception as error:
            LOG.warning("The job %s could not be cancelled: %r", self.job_id, error)


def _settle(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:  # It is raised again in the thread that waits.
        future.set_exception(error)


class Job(BasePrimitiveJob):
    """Runs ``work``, which gives up soon after ``stop`` is called.

    Python does not wait at its exit for a ``remote`` job, which may be queued for hours.
    """

    def __init__(
        self, work: Callable[[], PrimitiveResult], stop: Callable[[], None], remote: bool
    ) -> None:
        super().__init__(str(uuid.uuid4()))
        self._future: Future[PrimitiveResult] = Future()
        self._stop, self._cancelled = stop, False
        # A provider's session lives in the context, and further shots belong in it too.
        Thread(target=copy_context().run, args=(_settle, self._future, work), daemon=remote).start()

    @classmethod
    def failed(cls, error: BaseException) -> Job:
        """A job that could not be submitted."""
        job = cls.__new__(cls)
        job.__setstate__({"job_id": str(uuid.uuid4()), "ending": error})
        return job

    def __getstate__(self) -> dict[str, Any]:
        """Its result or its error. A cancelled job has neither."""
        if self.running():
            raise TypeError("A job can be pickled once it has ended, but this one is running.")
        ending = None if self._cancelled else self._future.exception() or self._future.result()
        return {"job_id": self.job_id(), "ending": ending}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["job_id"])
        self._future, self._cancelled = Future(), state["ending"] is None
        if isinstance(state["ending"], BaseException):
            self._future.set_exception(state["ending"])
        else:
            self._future.set_result(state["ending"])

    def result(self) -> PrimitiveResult:
        """Wait for the result. Ctrl-C cancels the job."""
        if self.cancelled():
            raise CancelledError("The job was cancelled.")
        try:
            return self._future.result()
        except KeyboardInterrupt:
            self.cancel()
            raise

    def status(self) -> JobStatus:
        """Running, done, failed or cancelled."""
        if self._cancelled:
            return JobStatus.CANCELLED
        if not self._future.done():
            return JobStatus.RUNNING
        return JobStatus.DONE if self._future.exception() is None else JobStatus.ERROR

    def done(self) -> bool:
        """Whether the job has succeeded."""
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Whether the job is still at work."""
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Whether the job was cancelled."""
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Whether the job has ended, in whatever way."""
        return not self.running()

    def cancel(self) -> bool:
        """Stop the job if it is running, and say whether it is now cancelled."""
        if self.running():
            self._cancelled = True
            self._stop()
        return self.cancelled()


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
