"""A primitive job that runs in a thread of its own."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from threading import Event, Thread

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class Job(BasePrimitiveJob):
    """Runs ``work(stop)``, which gives up between the sampler's jobs once ``stop`` is set."""

    def __init__(self, work: Callable[[Event], PrimitiveResult]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._future: Future[PrimitiveResult] = Future()
        self._stop = Event()
        Thread(target=self._work, args=(work,)).start()

    def _work(self, work: Callable[[Event], PrimitiveResult]) -> None:
        try:
            self._future.set_result(work(self._stop))
        except BaseException as error:  # It is raised again by ``result``.
            self._future.set_exception(error)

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
        if self._stop.is_set():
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
            self._stop.set()
        return self.cancelled()
