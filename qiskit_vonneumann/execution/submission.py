"""One request to a sampler, from its circuits to their outcomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits
from ..circuit.history import Histories
from .backends.ideal import Probabilities
from .backends.kinds import backend_of, warn_if_recompiled, warn_if_unknown
from .backends.ledger import Ledger, digest
from .backends.providers import Provider
from .backends.translation import Merging
from .batches import fingerprint, seeds_for
from .job_loop import JobLoop
from .mitigation.amplification import Mitigation
from .outcomes import Outcomes
from .runner import Runner, require_room
from .tasks import log_cost

Transpile = Callable[[QuantumCircuit], QuantumCircuit]


class Submission:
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
        self._runner, self._sampler, self._given = runner, runner.sampler, circuits
        self._circuits, self._loop = circuits, JobLoop(runner.sampler, None)
        self._mitigation: Mitigation | None = None
        if not circuits:
            return
        shots = [runner.options.shots] * len(circuits) if shots is None else list(shots)
        require_shots(shots)
        warn_if_unknown(runner.options.sampler, runner.options.mitigation)
        require_room(runner.sampler, Histories.of(circuits))
        self._sampler = runner.sampler.suited_to(Histories.of(circuits), shots)
        circuits = self._sampler.translation.admitted(circuits)
        if transpile is not None:
            circuits = list(map(transpile, circuits))
        self._seeds, ledger = self._seeds_for(circuits), self._ledger_for(circuits, shots)
        self._loop = JobLoop(self._sampler, runner.options.executor, ledger)
        self._circuits = self._fitted(circuits, transpile is not None, ledger)
        if runner.amplifies:
            warn_if_recompiled(runner.options.sampler)
        if runner.mitigation:
            twins = len(circuits) - echoes if runner.amplifies else 0
            self._mitigation = Mitigation(self._circuits, twins, self._sampler.translation)
            self._circuits = self._mitigation.circuits
        self.submit(dict(enumerate(shots)))

    def _fitted(
        self, circuits: Sequence[QuantumCircuit], transpiled: bool, ledger: Ledger[Outcomes] | None
    ) -> Sequence[QuantumCircuit]:
        translation = self._sampler.translation
        if transpiled:
            return translation.finished(circuits)
        if ledger is None:
            return translation.fitted(circuits, translation.qubits_for(circuits))
        ledger.qubits = ledger.qubits or translation.qubits_for(circuits)
        return translation.fitted(circuits, ledger.qubits)

    def _seeds_for(self, circuits: Sequence[QuantumCircuit]) -> np.random.Generator:
        seed = self._runner.options.seed
        is_long = isinstance(self._sampler, Probabilities)
        return seeds_for(
            self._runner.sampler.own_seed if seed is None else seed,
            Histories.of(circuits).pieces if is_long else circuits,
        )

    def _ledger_for(
        self, circuits: Sequence[QuantumCircuit], shots: list[int | None]
    ) -> Ledger[Outcomes] | None:
        if not isinstance(self._sampler, Provider):
            return None
        device = getattr(backend_of(self._sampler.sampler), "name", None)
        contents = [fingerprint([circuit]) for circuit in circuits]
        request = digest(contents, shots, device, self._runner.mitigation)
        return Ledger(request, self._runner.options.jobs, self._sampler.read)

    @property
    def is_remote(self) -> bool:
        """Whether the jobs run elsewhere."""
        return isinstance(self._runner.sampler, Provider)

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of the provider's jobs so far."""
        return self._loop.job_ids

    def submit(self, shots: Mapping[int, int | None]) -> None:
        """Start jobs with more shots for some of the circuits, by their places."""
        wanted = shots if self._mitigation is None else self._mitigation.shots(shots)
        places, counts = list(wanted), list(wanted.values())
        require_shots(counts)
        is_all = len(places) == len(self._circuits)
        circuits = self._circuits if is_all else [self._circuits[k] for k in places]
        spread = self._runner.options.executor is not None
        batches = self._sampler.batches(circuits, counts, self._seeds, spread)
        log_cost(
            len(circuits),
            lambda: self._two_qubit_gates(circuits),
            sum((batch.shots or 0) * len(batch.owners) for batch in batches),
        )
        self._loop.submit(replace(b, owners=[places[k] for k in b.owners]) for b in batches)

    def _two_qubit_gates(self, circuits: Sequence[QuantumCircuit]) -> int:
        is_merged = isinstance(self._sampler.translation, Merging)
        return Histories.of(self._given if is_merged else circuits).two_qubit_gates

    def outcomes(self) -> list[Outcomes]:
        """Wait for the jobs. Each circuit's outcomes hold all of its shots so far."""
        parts, job_ids = self._loop.results(), self.job_ids
        found = [replace(Outcomes.pooled(parts[k]), job_ids=job_ids) for k in range(len(parts))]
        if self.is_remote:  # Counts in hexadecimal do not say how many bits they have.
            found = [
                replace(outcome, num_bits=circuit.num_clbits)
                for outcome, circuit in zip(found, self._circuits, strict=True)
            ]
        return found if self._mitigation is None else self._mitigation.applied(found)

    def cancel(self) -> None:
        """Cancel the jobs, and submit no more."""
        self._loop.cancel()


def require_shots(shots: Sequence[int | None]) -> None:
    """Refuse more shots than any request should take."""
    limits.require(
        sum(n or 0 for n in shots),
        limits.JOB_SHOTS,
        "All circuits together take {} shots",
        "Ask for fewer times, parameter values or shots.",
    )
