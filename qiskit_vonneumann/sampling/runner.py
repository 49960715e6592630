"""From circuits to outcomes: preparing, calibrating, and seeing the jobs through."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from .. import limits
from ..circuit.history import Histories
from ..circuit.inspection import active_width, has_reset, measured_qubits
from .batches import Batch, fingerprint
from .calibration import calibration_circuit, inverse_confusion
from .ideal import ExactProbabilities
from .kinds import kind_of
from .outcomes import Outcomes
from .sampler import Sampler, Task
from .simulator import Simulator

_CALIBRATION_SHOTS = 8192


@dataclass(frozen=True)
class Options:
    """The checked arguments of ``KickbackEstimator`` that say how circuits are run."""

    sampler: BaseSamplerV2 | None
    shots: int | None
    seed: int | None
    executor: Executor | None
    mitigation: bool | None
    progress: bool


@dataclass(frozen=True)
class Runner:
    """How circuits are run. It holds no state, so threads can share it."""

    options: Options
    sampler: Sampler
    mitigation: bool

    @classmethod
    def of(cls, options: Options) -> Runner:
        """How to run now: the caller may have given the backend other noise since the last time."""
        sampler = kind_of(options.sampler)
        if options.shots is not None:
            wanted = options.mitigation
            return cls(options, sampler, sampler.noisy if wanted is None else wanted)
        if sampler.noisy or not isinstance(sampler, Simulator):
            raise ValueError(
                "shots=None takes exact probabilities from an ideal simulator, but this sampler "
                "may have noise. Give a number of shots, or leave the sampler out."
            )
        return cls(options, ExactProbabilities(), False)

    def require_room(self, circuits: Histories) -> None:
        """Refuse circuits that the sampler could not hold, or would take hours over."""
        width = max(map(active_width, circuits.pieces))
        self.sampler.require_room(width, has_reset(circuits.pieces), circuits.gates)

    def run(
        self,
        circuits: list[QuantumCircuit],
        shots: Sequence[int | None] | None = None,
        *,
        transpiled: bool = False,
        stop: Event | None = None,
    ) -> list[Outcomes]:
        """The outcomes of each circuit, whose noise is independent of every other's."""
        count = len(circuits)
        if not count:
            return []
        shots = [self.options.shots] * count if shots is None else list(shots)
        limits.require(
            sum(n or 0 for n in shots),
            limits.JOB_SHOTS,
            "All circuits together take {} shots",
            "Ask for fewer times, parameter values or shots.",
        )
        seed = self.sampler.own_seed if self.options.seed is None else self.options.seed
        seeds = np.random.default_rng(None if seed is None else [seed, fingerprint(circuits)])
        self.require_room(Histories([(circuit,) for circuit in circuits]))
        circuits = self.sampler.prepared(circuits, transpiled)
        if not self.mitigation:
            return self._outcomes(circuits, shots, seeds, stop)

        readouts = [measured_qubits(circuit) for circuit in circuits]
        calibrated = sorted({tuple(sorted(qubits)) for qubits in readouts})
        width = max(circuit.num_qubits for circuit in circuits)
        calibrations = [calibration_circuit(width, q, bit) for q in calibrated for bit in (0, 1)]
        shots += [max(_CALIBRATION_SHOTS, *(n or 0 for n in shots))] * len(calibrations)
        found = self._outcomes(circuits + self.sampler.translated(calibrations), shots, seeds, stop)
        inverses: dict[int, np.ndarray] = {}
        for qubits, zeros, ones in zip(
            calibrated, found[count::2], found[count + 1 :: 2], strict=True
        ):
            inverses.update(zip(qubits, inverse_confusion(zeros, ones, qubits), strict=True))
        return [
            replace(outcome, corrections=np.array([inverses[qubit] for qubit in qubits]))
            for outcome, qubits in zip(found, readouts, strict=False)
        ]

    def _outcomes(
        self,
        circuits: list[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        stop: Event | None,
    ) -> list[Outcomes]:
        executor = self.options.executor
        batches = self.sampler.batches(circuits, shots, seeds, executor is not None)
        parts: list[list[Outcomes]] = [[] for _ in circuits]
        tasks: list[Task] = []

        def waiting() -> None:
            bar.update(0)
            if stop is not None and stop.is_set():
                raise CancelledError("The job was cancelled.")

        try:
            tasks.extend(self.sampler.start(batch, executor) for batch in batches)
            with self._bar(batches) as bar:
                for batch, task in zip(batches, tasks, strict=True):
                    for owner, outcome in zip(batch.owners, task.outcomes(waiting), strict=True):
                        parts[owner].append(outcome)
                    bar.update(len(batch.owners))
                    waiting()
        finally:
            for task in tasks:
                task.cancel()
        return [Outcomes.pooled(part) for part in parts]

    def _bar(self, batches: list[Batch]) -> Any:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        shown = self.options.progress and watched and len(batches) > 1
        if shown:  # Importing it looks for notebook widgets, and warns if there are none.
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm  # type: ignore[assignment]
        total = sum(len(batch.owners) for batch in batches)
        return tqdm(total=total, unit="circuit", delay=1, leave=False, disable=not shown)
