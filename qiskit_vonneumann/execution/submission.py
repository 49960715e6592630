"""The one way to run: a request's pubs, packed into jobs, seen through, and gathered again."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from threading import Event, RLock
from typing import Generic

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits, progress
from ..circuit.history import Histories
from ..circuit.inspection import measured_qubits
from .backends.pasts import Probabilities
from .backends.samplers import Sampler
from .batches import Batch, Ledger, Pub, digest, fingerprint
from .mitigation.amplification import Mitigation, budgeted_rows
from .outcomes import Outcomes
from .runner import Runner, require_room, warn_if_recompiled, warn_if_unknown
from .signal import WEAK_SIGNAL, decay_exponents, warn_if_faint
from .tasks import LOG, Computation, JobError, Submitted, T, log_cost

Transpile = Callable[[QuantumCircuit], QuantumCircuit]
# A circuit takes up to this many times its shots, if it can then share a provider's job.
_SHARING = 1.25


class Submission(Generic[T]):
    """The jobs of one request to any primitive. Every row's noise is independent of the others'.

    The request is known by its ``circuits`` and ``facts``. A provider's jobs are labelled with it
    and logged, and where an earlier attempt has already paid for them, not submitted again.
    """

    def __init__(self, runner: Runner[T], circuits: Sequence[QuantumCircuit], *facts: object):
        self.runner, self._primitive, options = runner, runner.primitive, runner.options
        seed = self._primitive.own_seed if options.seed is None else options.seed
        self._ledger: Ledger[T] | None = None
        if self._primitive.is_remote:
            seed = seed or 0  # A later attempt at the request must make the same draws.
            contents = [fingerprint([circuit]) for circuit in circuits]
            request = digest(contents, facts, self._primitive.facts, runner.mitigates)
            self._ledger = Ledger(request, options.jobs, self._primitive.read)
        # Different requests get different noise from one seed.
        self.seeds = np.random.default_rng(None if seed is None else [seed, fingerprint(circuits)])
        self._stop, self._submitting, self._collected = Event(), RLock(), 0
        self._tasks: list[tuple[Batch, Submitted[T] | Computation[T]]] = []
        self._found: dict[int, dict[int, list[T]]] = defaultdict(lambda: defaultdict(list))
        self._has_moved = False

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of the provider's jobs so far."""
        return tuple(task.job_id for _, task in self._tasks if task.job_id is not None)

    def submit(self, pubs: Mapping[int, Pub]) -> None:
        """Start the jobs of the pubs at these places."""
        primitive, executor = self._primitive, self.runner.options.executor
        shots = sum(primitive.executions(pub) * len(pub.values) for pub in pubs.values())
        way_out = "Ask for fewer times, parameter values or shots."
        limits.require(shots, limits.JOB_SHOTS, "All circuits together take {} shots", way_out)
        batches = list(primitive.batches(pubs, self.seeds, executor is not None))
        whole = Histories([(*pub.past, pub.circuit) for pub in pubs.values()])
        log_cost(sum(len(batch.pubs) for batch in batches), lambda: whole.two_qubit_gates, shots)
        with self._guarded():
            for batch in batches:
                with self._submitting:
                    self._waiting()
                    self._tasks.append((batch, self._started(batch)))

    def _started(self, batch: Batch) -> Submitted[T] | Computation[T]:
        if self._ledger is None:
            return self._primitive.start(batch, self.runner.options.executor)
        place = len(self._tasks)
        if (earlier := self._ledger.resumed(batch, place)) is not None:
            LOG.info("The job %s has already run, and is used again.", earlier.job_id)
            return earlier
        if self._has_moved:
            raise ValueError(
                "Some of the earlier jobs are missing, and the device's new error rates have moved "
                "the circuits to other qubits. Give the earlier Target as target=."
            )
        task = self._primitive.start(self._ledger.labelled(batch, place), None)
        LOG.info("Submitted the job %s, of %d circuits.", task.job_id, len(batch.pubs))
        self._ledger.remember(str(task.job_id), batch, place)
        return task

    def results(self) -> list[list[list[T]]]:
        """Wait for the jobs. For each pub and each of its rows, all that they have given so far."""
        tasks = self._tasks[self._collected :]
        progress.begin("Running", sum(len(batch.places) for batch, _ in tasks), "circuits")
        with self._guarded():
            for batch, task in tasks:
                self._waiting()
                rows = task.results(self._waiting)
                for (pub, row), found in zip(batch.places, rows, strict=True):
                    self._found[pub][row].append(found)
                    progress.advance()
                    self._waiting()
                self._collected += 1
        return [[own[k] for k in sorted(own)] for _, own in sorted(self._found.items())]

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


class Sampling(Submission[Outcomes]):
    """A request to a sampler: the one path from measured circuits to mitigated counts."""

    mitigation: Mitigation | None = None
    _pubs: Sequence[Pub] = ()

    @classmethod
    def of_kickback(
        cls,
        runner: Runner[Outcomes],
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None] | None = None,
        transpile: Transpile | None = None,
        echoes: int = 0,
    ) -> Sampling:
        """Submit circuits whose every bit counts. The last ``echoes`` are not amplified."""
        options, sampler, given = runner.options, runner.primitive, Histories.of(circuits)
        assert isinstance(sampler, Sampler)
        if not circuits:
            return cls(runner, [])
        shots = [options.shots] * len(circuits) if shots is None else list(shots)
        warn_if_unknown(options.sampler, options.mitigation)
        require_room(sampler, given)
        runner = replace(runner, primitive=(sampler := sampler.suited_to(given, shots)))
        circuits = sampler.translation.admitted(circuits)
        if transpile is not None:
            circuits = list(map(transpile, circuits))
        shares_pasts = isinstance(sampler, Probabilities) and not runner.mitigates
        run = cls(runner, Histories.of(circuits).pieces if shares_pasts else circuits, shots)
        circuits = run.placed(circuits, transpile is not None)
        if (errors := sampler.errors()) is not None:
            deepest = max(circuits, key=len)
            exponents = decay_exponents(deepest, errors, [measured_qubits(deepest)])
            warn_if_faint(np.exp(-exponents[0]), WEAK_SIGNAL, options.is_budget)
        paths = Histories.of(circuits).paths if shares_pasts else list(zip(circuits))
        pubs = [Pub(path[-1], n, past=path[:-1]) for path, n in zip(paths, shots, strict=True)]
        if options.is_budget and runner.mitigates:
            rows, each = budgeted_rows(
                min(n or 0 for n in shots), 1, max(map(len, circuits)), False, True
            )
            pubs = [replace(pub, shots=each, values=np.zeros((rows, 0))) for pub in pubs]
        run.sample(pubs, echoes)
        return run

    def placed(
        self, circuits: Sequence[QuantumCircuit], is_routed: bool
    ) -> Sequence[QuantumCircuit]:
        """The circuits in the sampler's gates. Unless routed, they share one set of its qubits."""
        translation, ledger = self._primitive.translation, self._ledger
        if not is_routed:
            qubits = (ledger and ledger.qubits) or translation.qubits_for(circuits)
            circuits = translation.fitted(circuits, qubits)
        else:
            circuits, qubits = translation.finished(circuits), []
            if self.runner.mitigates:  # A calibration holds only for the qubits that it read.
                qubits = [fingerprint(circuits)]
        if ledger is not None:
            self._has_moved = ledger.qubits not in ([], qubits)
            ledger.qubits = qubits
        return circuits

    def sample(self, pubs: Sequence[Pub], echoes: int = 0) -> None:
        """Submit the pubs, with what mitigation adds to all but the last ``echoes``."""
        runner, sampler = self.runner, self._primitive
        if runner.amplifies:
            warn_if_recompiled(runner.options.sampler)
        if runner.mitigates:
            twins = len(pubs) - echoes if runner.amplifies else 0
            twirls = self.seeds if runner.options.is_budget else None
            self.mitigation = Mitigation(pubs, twins, sampler.translation, twirls)
            pubs = self.mitigation.pubs
        if sampler.own_seed is not None and not sampler.is_seeded and len(pubs) > 1:
            warnings.warn(
                "This sampler's fixed seed may give every circuit the same noise.", stacklevel=2
            )
        self._pubs = pubs
        self.submit(self._in_few_jobs(dict(enumerate(pubs))))

    def sample_more(self, shots: Mapping[int, int]) -> None:
        """Submit more shots for some of the mitigated pubs, by their places."""
        assert self.mitigation is not None
        self.submit(self._in_few_jobs(self.mitigation.with_shots(shots)))

    def _in_few_jobs(self, pubs: dict[int, Pub]) -> dict[int, Pub]:
        """A provider's job has one number of shots, so near numbers are raised to the largest."""
        if self._primitive.is_seeded or self.runner.options.is_budget:
            return pubs
        raised, common = {}, np.inf
        for shots in sorted({pub.shots or 0 for pub in pubs.values()}, reverse=True):
            raised[shots] = common = common if _SHARING * shots >= common else shots
        return {k: replace(pub, shots=int(raised[pub.shots or 0])) for k, pub in pubs.items()}

    def outcomes(self) -> list[Outcomes]:
        """Wait for the jobs. Each pub's outcomes hold all of its shots so far."""
        found, job_ids = [], self.job_ids
        for pub, rows in zip(self._pubs, self.results(), strict=True):
            outcomes = Outcomes.stacked([Outcomes.pooled(parts) for parts in rows])
            # Counts in hexadecimal do not say how many bits they have.
            found.append(replace(outcomes, num_bits=pub.circuit.num_clbits, job_ids=job_ids))
        return found if self.mitigation is None else self.mitigation.applied(found)
