"""What a job holds, and how to know it again in a later attempt at the same request."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.result import Result

from .tasks import LOG, JobResult, ProviderJob, Submitted, T, id_of

# Angles that agree to this many decimals are the same on every machine.
DIGITS = 9
_LABEL = "vonneumann"
_LOST = ("ERROR", "CANCELLED")
# The label of each job that this process has submitted, for providers that do not hand it back.
_SUBMITTED: dict[str, str] = {}


@dataclass(frozen=True, eq=False)
class Pub:
    """A circuit that is ready to run, with so many shots for each row of parameter values.

    Attributes:
        operators: What an estimator is asked for.
        bases: The number of bases that those are measured in.
        past: The pieces before the circuit, for a simulator that runs a shared past once.
        group: Pubs of one group share a calibration of the readout.
    """

    circuit: QuantumCircuit
    shots: int | None
    values: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    operators: Sequence[SparsePauliOp | SparseObservable] = ()
    bases: int = 1
    past: tuple[QuantumCircuit, ...] = ()
    group: int = 0

    def bound(self) -> QuantumCircuit:
        """The circuit of the first row."""
        return (
            self.circuit.assign_parameters(self.values[0].tolist())
            if self.values.size
            else self.circuit
        )


class Batch(NamedTuple):
    """One job. For each row of its pubs, ``places`` has the pub and the row of the request."""

    places: list[tuple[int, int]]
    pubs: list[Pub]
    shots: int | None
    seed: int

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuits, for a primitive that takes one row at a time."""
        return [pub.bound() for pub in self.pubs]


def fingerprint(circuits: Sequence[QuantumCircuit]) -> int:
    """A number that differs between different circuits, so that their noise does too."""
    digest = hashlib.sha256()
    for circuit in circuits:
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        gates = [(gate.name, *map(places.get, gate.qubits)) for gate in circuit.data]
        digest.update(repr(gates).encode())
        values = [value for gate in circuit.data for value in gate.params]
        matrices = [value for value in values if isinstance(value, np.ndarray)]
        for array in [np.array([value for value in values if isinstance(value, float)]), *matrices]:
            digest.update((np.round(array, DIGITS) + 0.0).tobytes())
    return int.from_bytes(digest.digest()[:16], "big")


def digest(*facts: object) -> str:
    """A name for these facts."""
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class Ledger(Generic[T]):
    """Labels the jobs of one request, and holds those of an earlier attempt at it.

    A label names the request, the job's place in it, and the physical ``qubits``. A later attempt
    keeps those qubits, even if the device has since been calibrated anew.
    """

    def __init__(
        self, request: str, jobs: Sequence[ProviderJob], read: Callable[[JobResult], list[T]]
    ) -> None:
        self._request, self._read = request, read
        self.qubits: list[int] = []
        self._finished: dict[str, ProviderJob] = {}
        self._unlabelled: dict[int, tuple[ProviderJob, JobResult]] = {}
        for position, job in enumerate(jobs):
            if (result := _result_unless_lost(job)) is None:
                continue
            label = _label_in(result) or _SUBMITTED.get(id_of(job))
            if label is None and _is_bare(result):
                self._unlabelled[position] = job, result
                continue
            owner, place, qubits = (label or "//").split("/")
            if owner != self._request or (self._finished and qubits != self._qubits):
                raise _foreign(job)
            self.qubits = [int(qubit) for qubit in qubits.split()]
            self._finished[place] = job
        if self._unlabelled:
            warnings.warn(
                "This provider hands no label back, so jobs from another process can be told only "
                "by their order, circuits and shots. They must be all the jobs of this very "
                "request, failed ones too, in the order of job_ids.",
                stacklevel=2,
            )

    @property
    def _qubits(self) -> str:
        return " ".join(map(str, self.qubits))

    def resumed(self, batch: Batch, place: int) -> Submitted[T] | None:
        """The earlier attempt's job for this batch, if it has a result."""
        if (job := self._finished.get(_name(batch, place))) is not None:
            return Submitted(job, self._read)
        if place not in self._unlabelled:
            return None
        job, result = self._unlabelled[place]
        shots = [getattr(each, "shots", batch.shots) for each in getattr(result, "results", result)]
        if shots != [batch.shots] * len(batch.pubs):
            raise _foreign(job)
        return Submitted(job, self._read)

    def labelled(self, batch: Batch, place: int) -> Batch:
        """The batch with its label in the metadata of its first circuit."""
        first = batch.pubs[0].circuit.copy()
        first.metadata = {**first.metadata, _LABEL: self._label(batch, place)}
        return batch._replace(pubs=[replace(batch.pubs[0], circuit=first), *batch.pubs[1:]])

    def remember(self, job_id: str, batch: Batch, place: int) -> None:
        """Keep the label of a job that has just been submitted."""
        _SUBMITTED[job_id] = self._label(batch, place)

    def _label(self, batch: Batch, place: int) -> str:
        return f"{self._request}/{_name(batch, place)}/{self._qubits}"


def _name(batch: Batch, place: int) -> str:
    return digest(place, batch.places, batch.shots)


def _label_in(result: JobResult) -> str | None:
    """The first circuit's label. A backend returns it in the header, or IQM's in the data."""
    if isinstance(result, Result):
        first = result.results[0]
        metadata = (getattr(first, "header", None) or {}).get("metadata") or getattr(
            first.data, "metadata", None
        )
    else:
        metadata = result[0].metadata.get("circuit_metadata")
    return (metadata or {}).get(_LABEL)


def _is_bare(result: JobResult) -> bool:
    """Whether it says nothing at all about its circuits, as Braket's results do."""
    if isinstance(result, Result):
        return not getattr(result.results[0], "header", None)
    return "circuit_metadata" not in result[0].metadata


def _foreign(job: ProviderJob) -> ValueError:
    return ValueError(
        f"jobs must come from an attempt at this very request, but {id_of(job)} is of another "
        "request. The circuits, shots and device must all be the same, and a transpiler of your "
        "own needs a seed."
    )


def _result_unless_lost(job: ProviderJob) -> JobResult | None:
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
    # Braket leaves a gap for each circuit that failed.
    is_whole = getattr(result, "success", True) and all(getattr(result, "results", ()))
    return result if is_whole else None
