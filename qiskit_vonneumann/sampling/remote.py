"""A provider's jobs: waiting for them, and knowing them again in a later attempt."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from threading import Thread
from typing import Any

from .batches import Batch
from .outcomes import Outcomes
from .sampler import POLL_SECONDS, Waiting

LOG = logging.getLogger("qiskit_vonneumann")
_LABEL = "vonneumann"
_LOST = ("ERROR", "CANCELLED")


class JobError(RuntimeError):
    """A provider failed. ``job_ids`` names the jobs that were submitted."""

    job_ids: tuple[str, ...] = ()

    @classmethod
    def after(cls, cause: BaseException, job_ids: tuple[str, ...]) -> JobError:
        """The error that says how to go on."""
        rescue = (
            f" The request's jobs are {', '.join(job_ids)}. Make it again with those jobs as "
            "KickbackEstimator's jobs, and only what is missing will run."
        )
        error = cls(f"The sampler's job failed: {cause!r}.{rescue if job_ids else ''}")
        error.job_ids = job_ids
        return error


def id_of(job: Any) -> str:
    """The provider's name for a job."""
    name = getattr(job, "job_id", "unnamed")
    return str(name() if callable(name) else name)


class Submitted:
    """A provider's job. A thread waits for it, so that neither Ctrl-C nor an exit has to."""

    def __init__(self, job: Any, read: Callable[[Any], list[Outcomes]]) -> None:
        self._job, self._read, self._result = job, read, Future[Any]()
        self.job_id: str | None = id_of(job)

    def outcomes(self, waiting: Waiting) -> Iterator[Outcomes]:
        """Wait for the outcomes of each circuit."""
        Thread(target=self._fetch, daemon=True).start()
        while not wait([self._result], timeout=POLL_SECONDS).done:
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


class Ledger:
    """Labels the jobs of one request, and holds those of an earlier attempt at it.

    A label names the request, the job's place in it, and the physical ``qubits``. A later attempt
    keeps those qubits, even if the device has since been calibrated anew.
    """

    def __init__(
        self, request: str, jobs: Sequence[Any], metadata: Callable[[Any], dict[str, Any]]
    ) -> None:
        self._request = request
        self.qubits: list[int] = []
        self.finished: dict[str, Any] = {}
        for job in jobs:
            if (result := _result_unless_lost(job)) is None:
                continue
            try:
                owner, place, qubits = metadata(result)[_LABEL].split("/")
            except (AttributeError, KeyError, TypeError):
                owner = None
            if owner != self._request or (self.finished and qubits != self._qubits):
                raise ValueError(
                    f"jobs must come from an attempt at this very request, but {id_of(job)} is of "
                    "another request. The circuits, shots and device must all be the same, and a "
                    "transpiler of your own needs a seed."
                )
            self.qubits = [int(qubit) for qubit in qubits.split()]
            self.finished[place] = job

    @property
    def _qubits(self) -> str:
        return " ".join(map(str, self.qubits))

    def labelled(self, batch: Batch, place: str) -> Batch:
        """The batch with its label in the metadata of its first circuit."""
        first = batch.circuits[0].copy()
        first.metadata = {**first.metadata, _LABEL: f"{self._request}/{place}/{self._qubits}"}
        return replace(batch, circuits=[first, *batch.circuits[1:]])


def _result_unless_lost(job: Any) -> Any:
    """The job's result, or ``None`` if it has to be run again."""
    try:
        result = job.result()
    except Exception as error:
        status = job.status() if hasattr(job, "status") else _LOST[0]
        if getattr(status, "name", status) not in _LOST:
            raise RuntimeError(
                f"The job {id_of(job)} has not failed, but its result could not be fetched. Try "
                "again, or leave it out of jobs to pay for it anew."
            ) from error
        LOG.info("The job %s has no result: %r", id_of(job), error)
        return None
    return result if getattr(result, "success", True) else None
