"""A primitive job that runs in a thread of its own."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextvars import copy_context
from threading import Thread
from typing import TypedDict

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class _Ended(TypedDict):
    """What a pickle holds of a job. A cancelled one has no ending."""

    job_id: str
    ending: PrimitiveResult | BaseException | None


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
        Thread(target=copy_context().run, args=(self._work, work), daemon=remote).start()

    @classmethod
    def failed(cls, error: BaseException) -> Job:
        """A job that could not be submitted."""
        job = cls.__new__(cls)
        job.__setstate__({"job_id": str(uuid.uuid4()), "ending": error})
        return job

    def _work(self, work: Callable[[], PrimitiveResult]) -> None:
        try:
            self._future.set_result(work())
        except BaseException as error:  # It is raised again by ``result``.
            self._future.set_exception(error)

    def __getstate__(self) -> _Ended:
        if self.running():
            raise TypeError("A job can be pickled once it has ended, but this one is running.")
        ending = None if self._cancelled else self._future.exception() or self._future.result()
        return {"job_id": self.job_id(), "ending": ending}

    def __setstate__(self, state: _Ended) -> None:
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
