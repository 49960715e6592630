"""One request, from its circuits to their outcomes: fitting them, and seeing the jobs through."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from threading import Event, RLock

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits, progress
from ..circuit.history import Histories
from .batches import Batch, fingerprint
from .ideal import Probabilities
from .kinds import backend_of, warn_if_unknown
from .mitigation import Mitigation
from .outcomes import Outcomes
from .providers import Provider
from .remote import LOG, JobError, Ledger, Submitted
from .runner import Runner
from .sampler import Task
from .translation import NoisyGates

Transpile = Callable[[QuantumCircuit], QuantumCircuit]


class Run:
    """Making it submits the jobs. The noise of each circuit is independent of every other's.

    With mitigation, each circuit but the last ``echoes`` also runs with its noise tripled.
    """

    def __init__(
        self,
        runner: Runner,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None] | None = None,
        transpile: Transpile | None = None,
        echoes: int = 0,
    ) -> None:
        self._runner = runner
        self._stop, self._submitting = Event(), RLock()
        self._tasks: list[tuple[Batch, Task]] = []
        self._collected = 0
        self._parts: list[list[Outcomes]] = []
        self._ledger: Ledger | None = None
        self._mitigation: Mitigation | None = None
        if not circuits:
            return
        shots = [runner.options.shots] * len(circuits) if shots is None else list(shots)
        _require_shots(shots)
        warn_if_unknown(runner.options.sampler, runner.options.mitigation)
        runner.require_room(Histories.of(circuits))
        self._sampler = runner.sampler.suited_to(Histories.of(circuits), shots)
        self._circuits = self._fitted(circuits, shots, transpile)
        if runner.mitigation:
            twins = len(circuits) - echoes if runner.amplifies else 0
            self._mitigation = Mitigation(self._circuits, twins, self._sampler.translation)
            self._circuits = self._mitigation.circuits
        self._parts = [[] for _ in range(len(self._circuits))]
        self.submit(dict(enumerate(shots)))

    def _fitted(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: list[int | None],
        transpile: Transpile | None,
    ) -> Sequence[QuantumCircuit]:
        translation = self._sampler.translation
        circuits = translation.admitted(circuits)
        if transpile is not None:
            circuits = list(map(transpile, circuits))
        self._seeds = self._seeds_for(circuits)
        if isinstance(self._sampler, Provider):
            self._ledger = self._ledger_for(self._sampler, circuits, shots)
        if transpile is not None:  # A noise model still needs the gates on which it acts.
            return translation.native(circuits) if isinstance(translation, NoisyGates) else circuits
        if self._ledger is None:
            return translation.fitted(circuits, translation.qubits_for(circuits))
        self._ledger.qubits = self._ledger.qubits or translation.qubits_for(circuits)
        return translation.fitted(circuits, self._ledger.qubits)

    def _seeds_for(self, circuits: Sequence[QuantumCircuit]) -> np.random.Generator:
        """Different requests get different noise from one seed."""
        seed = self._runner.options.seed
        if (seed := self._runner.sampler.own_seed if seed is None else seed) is None:
            return np.random.default_rng()
        is_long = isinstance(self._sampler, Probabilities)
        return np.random.default_rng(
            [seed, fingerprint(Histories.of(circuits).pieces if is_long else circuits)]
        )

    def _ledger_for(
        self, sampler: Provider, circuits: Sequence[QuantumCircuit], shots: list[int | None]
    ) -> Ledger:
        device = getattr(backend_of(sampler.sampler), "name", None)
        contents = [fingerprint([circuit]) for circuit in circuits]
        request = _digest(contents, shots, device, self._runner.mitigation)
        return Ledger(request, self._runner.options.jobs, sampler.first_metadata)

    @property
    def is_remote(self) -> bool:
        """Whether the jobs run elsewhere."""
        return isinstance(self._runner.sampler, Provider)

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of the provider's jobs so far."""
        return tuple(task.job_id for _, task in self._tasks if task.job_id is not None)

    def submit(self, shots: Mapping[int, int | None]) -> None:
        """Start jobs with more shots for some of the circuits, by their places."""
        wanted = shots if self._mitigation is None else self._mitigation.shots(shots)
        _require_shots(list(wanted.values()))
        places, executor = list(wanted), self._runner.options.executor
        is_all = len(places) == len(self._circuits)
        circuits = self._circuits if is_all else [self._circuits[k] for k in places]
        counts = list(wanted.values())
        batches = self._sampler.batches(circuits, counts, self._seeds, executor is not None)
        with self._guarded():
            for batch in batches:
                batch = replace(batch, owners=[places[owner] for owner in batch.owners])
                with self._submitting:
                    self._waiting()
                    self._tasks.append((batch, self._started(batch)))

    def _started(self, batch: Batch) -> Task:
        if self._ledger is None or not isinstance(self._sampler, Provider):
            return self._sampler.start(batch, self._runner.options.executor)
        place = _digest(len(self._tasks), batch.owners, batch.shots)
        if place in self._ledger.finished:
            return Submitted(self._ledger.finished[place], self._sampler.read)
        task = self._sampler.start(self._ledger.labelled(batch, place), None)
        if task.job_id is not None:
            LOG.info("Submitted the job %s, of %d circuits.", task.job_id, len(batch.owners))
        return task

    def outcomes(self) -> list[Outcomes]:
        """Wait for the jobs. Each circuit's outcomes hold all of its shots so far."""
        tasks = self._tasks[self._collected :]
        progress.begin("Sampling", sum(len(batch.owners) for batch, _ in tasks), "circuits")
        with self._guarded():
            for batch, task in tasks:
                self._waiting()
                for owner, outcome in zip(batch.owners, task.outcomes(self._waiting), strict=True):
                    self._parts[owner].append(outcome)
                    progress.advance()
                    self._waiting()
                self._collected += 1
        found = [replace(Outcomes.pooled(part), job_ids=self.job_ids) for part in self._parts]
        if self.is_remote:  # Counts in hexadecimal do not say how many bits they have.
            found = [
                replace(outcome, num_bits=circuit.num_clbits)
                for outcome, circuit in zip(found, self._circuits, strict=True)
            ]
        return found if self._mitigation is None else self._mitigation.applied(found)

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
            if is_failure and self.is_remote:
                raise JobError.after(error, self.job_ids) from error
            self.cancel()
            raise


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _require_shots(shots: Sequence[int | None]) -> None:
    limits.require(
        sum(n or 0 for n in shots),
        limits.JOB_SHOTS,
        "All circuits together take {} shots",
        "Ask for fewer times, parameter values or shots.",
    )
