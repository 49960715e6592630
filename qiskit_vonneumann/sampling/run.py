"""One request, from its circuits to their outcomes: fitting, calibrating, and the jobs."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from threading import Event, RLock

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits, progress
from ..circuit.history import Histories
from ..circuit.inspection import active_width, measured_qubits
from ..circuit.noise import tripled
from .batches import Batch, fingerprint
from .calibration import calibration_circuit, corrections
from .ideal import Probabilities
from .kinds import backend_of, warn_if_unknown
from .outcomes import Outcomes
from .providers import Provider
from .remote import LOG, JobError, Ledger, Submitted
from .runner import Runner
from .sampler import Task
from .translation import NoisyGates

_CALIBRATION_SHOTS = 8192

Transpile = Callable[[QuantumCircuit], QuantumCircuit]


class Run:
    """Making it submits the jobs. The noise of each circuit is independent of every other's.

    With mitigation, the circuits are followed by their tripled twins, and then by the calibration.
    The last ``echoes`` of the given circuits get no twin.
    """

    def __init__(
        self,
        runner: Runner,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None] | None = None,
        transpile: Transpile | None = None,
        echoes: int = 0,
    ) -> None:
        self._runner, self._count = runner, len(circuits)
        self._twins = self._count - echoes if runner.amplifies else 0
        self._stop, self._submitting = Event(), RLock()
        self._tasks: list[tuple[Batch, Task]] = []
        self._collected = 0
        self._parts: list[list[Outcomes]] = []
        self._ledger: Ledger | None = None
        if not circuits:
            return
        shots = [runner.options.shots] * self._count if shots is None else list(shots)
        _require_shots(shots)
        warn_if_unknown(runner.options.sampler, runner.options.mitigation)
        runner.require_room(Histories.of(circuits))
        self._sampler = runner.sampler.suited_to(Histories.of(circuits), shots)
        self._circuits = self._fitted(circuits, shots, transpile)
        if runner.mitigation:
            self._add_mitigation()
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
        facts = [fingerprint([c]) for c in circuits], shots, device, self._runner.mitigation
        request = hashlib.sha256(repr(facts).encode()).hexdigest()
        return Ledger(request, self._runner.options.jobs, sampler.first_metadata)

    def _add_mitigation(self) -> None:
        circuits = list(self._circuits)
        self._readouts = [measured_qubits(circuit) for circuit in circuits]
        self._calibrated = sorted({tuple(sorted(qubits)) for qubits in self._readouts})
        every = tuple(sorted(set().union(*self._calibrated)))
        if len(every) <= max(map(active_width, circuits)):
            self._calibrated = [every]
        width = max(circuit.num_qubits for circuit in circuits)
        blank = [calibration_circuit(width, q, bit) for q in self._calibrated for bit in (0, 1)]
        twins = map(tripled, circuits[: self._twins])
        self._circuits = [*circuits, *twins, *self._sampler.translation.native(blank)]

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
        wanted = dict(shots)
        if self._runner.mitigation:
            wanted |= {self._count + k: n for k, n in shots.items() if k < self._twins}
            most = max(_CALIBRATION_SHOTS, *(n or 0 for n in shots.values()))
            wanted |= dict.fromkeys(range(self._count + self._twins, len(self._circuits)), most)
        _require_shots(list(wanted.values()))
        places, executor = list(wanted), self._runner.options.executor
        is_all = len(places) == len(self._circuits)
        circuits = self._circuits if is_all else [self._circuits[k] for k in places]
        counts = list(wanted.values())
        batches = self._sampler.batches(circuits, counts, self._seeds, executor is not None)
        with self._guarded():
            for batch in batches:
                with self._submitting:
                    self._waiting()
                    task = self._started(batch)
                    owners = [places[owner] for owner in batch.owners]
                    self._tasks.append((replace(batch, owners=owners), task))

    def _started(self, batch: Batch) -> Task:
        if self._ledger is None or not isinstance(self._sampler, Provider):
            return self._sampler.start(batch, self._runner.options.executor)
        place = f"{len(self._tasks)}:{len(batch.owners)}:{batch.shots}"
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
        return self._mitigated(found) if found and self._runner.mitigation else found

    def _mitigated(self, found: list[Outcomes]) -> list[Outcomes]:
        calibration = found[self._count + self._twins :]
        known: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for qubits, zeros, ones in zip(
            self._calibrated, calibration[::2], calibration[1::2], strict=True
        ):
            known.update(
                zip(qubits, zip(*corrections(zeros, ones, qubits), strict=True), strict=True)
            )
        mitigated = []
        for index, readout in enumerate(self._readouts):
            inverses, errors = map(np.array, zip(*map(known.__getitem__, readout), strict=True))
            corrected = partial(replace, corrections=inverses, correction_errors=errors)
            twin = corrected(found[self._count + index]) if index < self._twins else None
            mitigated.append(corrected(found[index], tripled=twin))
        return mitigated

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
            if (
                not self.is_remote
                or isinstance(error, CancelledError)
                or not isinstance(error, Exception)
            ):
                self.cancel()
                raise
            raise JobError.after(error, self.job_ids) from error


def _require_shots(shots: Sequence[int | None]) -> None:
    limits.require(
        sum(n or 0 for n in shots),
        limits.JOB_SHOTS,
        "All circuits together take {} shots",
        "Ask for fewer times, parameter values or shots.",
    )
