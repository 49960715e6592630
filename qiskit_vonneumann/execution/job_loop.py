"""The one loop that sees jobs through, for every sampler, estimator and simulation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from threading import Event, RLock
from typing import Generic

from .. import progress
from .backends.ledger import Ledger
from .batches import Batch
from .tasks import LOG, JobError, Machine, T, Task


class JobLoop(Generic[T]):
    """Starts batches, waits for their results, and cancels them.

    A ``ledger`` marks the jobs as a provider's: they are labelled, logged and, where an earlier
    attempt has already paid for them, not submitted again.
    """

    def __init__(
        self, machine: Machine[T], executor: Executor | None, ledger: Ledger[T] | None = None
    ) -> None:
        self._machine, self._executor, self._ledger = machine, executor, ledger
        self._stop, self._submitting = Event(), RLock()
        self._tasks: list[tuple[Batch, Task[T]]] = []
        self._collected = 0
        self._results: dict[int, list[T]] = defaultdict(list)

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of the provider's jobs so far."""
        return tuple(task.job_id for _, task in self._tasks if task.job_id is not None)

    def submit(self, batches: Iterable[Batch]) -> None:
        """Start a job for each batch, without waiting for any."""
        with self._guarded():
            for batch in batches:
                with self._submitting:
                    self._waiting()
                    self._tasks.append((batch, self._started(batch)))

    def _started(self, batch: Batch) -> Task[T]:
        if self._ledger is None:
            return self._machine.start(batch, self._executor)
        place = len(self._tasks)
        if (earlier := self._ledger.resumed(batch, place)) is not None:
            LOG.info("The job %s has already run, and is used again.", earlier.job_id)
            return earlier
        task = self._machine.start(self._ledger.labelled(batch, place), None)
        if task.job_id is not None:
            LOG.info("Submitted the job %s, of %d circuits.", task.job_id, len(batch.owners))
            self._ledger.remember(task.job_id, batch, place)
        return task

    def results(self) -> dict[int, list[T]]:
        """Wait for the jobs. Each owner gets a result for every time that a batch has held it."""
        tasks = self._tasks[self._collected :]
        progress.begin("Running", sum(len(batch.owners) for batch, _ in tasks), "circuits")
        with self._guarded():
            for batch, task in tasks:
                self._waiting()
                for owner, found in zip(batch.owners, task.results(self._waiting), strict=True):
                    self._results[owner].append(found)
                    progress.advance()
                    self._waiting()
                self._collected += 1
        return self._results

    def cancel(self) -> None:
        """Cancel the jobs, and submit no more."""
        self._stop.set()
        with self._submitting:
            for _, task in self._tasks[self._collected :]:
                task.cancel()

    def _waiting(self) -> None:
        if self._stop.is_set():
            raise CancelledError("The job was cancelled.")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Ctrl-C cancels all. After a failure, a provider's other jobs go on: they are paid for."""
        try:
            yield
        except BaseException as error:
            is_failure = isinstance(error, Exception) and not isinstance(error, CancelledError)
            if is_failure and self._ledger is not None:
                raise JobError.after(error, self.job_ids) from error
            self.cancel()
            raise
