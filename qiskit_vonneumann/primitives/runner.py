"""From circuits to outcomes: transpiling, calibrating, and running jobs here or on an executor."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, wait
from contextlib import closing
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from .. import limits
from .batches import Batch, fingerprint, measured_qubits, run_batch, split
from .devices import Device
from .outcomes import Outcomes


@dataclass(frozen=True)
class Runner:
    """How circuits are run. It holds no state, so threads can share it."""

    device: Device
    shots: int | None
    seed: int | None
    executor: Executor | None
    mitigation: bool
    progress: bool

    def run(
        self,
        circuits: list[QuantumCircuit],
        shots: Sequence[int | None] | None = None,
        *,
        transpiled: bool = False,
        matrix_product: bool = False,
        stop: Event | None = None,
    ) -> list[Outcomes]:
        """The outcomes of each circuit, whose noise is independent of every other's."""
        count = len(circuits)
        if not count:
            return []
        shots = [self.shots] * count if shots is None else list(shots)
        limits.require(
            sum(n or 0 for n in shots),
            limits.JOB_SHOTS,
            "All circuits together take {} shots",
            "Ask for fewer times, parameter values or shots.",
        )
        seed = self.device.own_seed if self.seed is None else self.seed
        seeds = np.random.default_rng(None if seed is None else [seed, fingerprint(circuits)])
        if not matrix_product:
            circuits = self.device.prepared(circuits, transpiled)
        readouts = [measured_qubits(circuit) for circuit in circuits] if self.mitigation else []
        calibrated = sorted({tuple(sorted(qubits)) for qubits in readouts})
        if calibrated:
            width = max(circuit.num_qubits for circuit in circuits)
            calibrations = [
                _calibration(width, qubits, bit) for qubits in calibrated for bit in (0, 1)
            ]
            circuits = circuits + self.device.translated(calibrations)
            shots += [max(8192, *(n or 0 for n in shots))] * len(calibrations)

        parts: list[list[Outcomes]] = [[] for _ in circuits]
        batches = split(
            self.device, circuits, shots, seeds, self.executor is not None, matrix_product
        )
        with closing(self._finished(batches)) as finished, self._bar(batches) as bar:
            for batch, outcomes in finished:
                if stop is not None and stop.is_set():
                    raise CancelledError("The job was cancelled.")
                for owner, outcome in zip(batch.owners, outcomes, strict=False):
                    parts[owner].append(outcome)
                bar.update(len(outcomes))
        pooled = [Outcomes.pooled(part) for part in parts]
        if not calibrated:
            return pooled
        inverses: dict[int, np.ndarray] = {}
        for qubits, zeros, ones in zip(
            calibrated, pooled[count::2], pooled[count + 1 :: 2], strict=True
        ):
            inverses.update(zip(qubits, _inverse_confusion(zeros, ones, qubits), strict=True))
        return [
            replace(outcome, corrections=np.array([inverses[qubit] for qubit in qubits]))
            for outcome, qubits in zip(pooled, readouts, strict=False)
        ]

    def _bar(self, batches: list[Batch]) -> Any:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        shown = self.progress and watched and len(batches) > 1
        if shown:  # Importing it looks for notebook widgets, and warns if there are none.
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm  # type: ignore[assignment]
        total = sum(len(batch.owners) for batch in batches)
        return tqdm(total=total, unit="circuit", delay=1, leave=False, disable=not shown)

    def _finished(
        self, batches: list[Batch]
    ) -> Generator[tuple[Batch, list[Outcomes]], None, None]:
        """Each batch with its outcomes, in order. While waiting, it yields no outcomes."""
        futures, done = [], 0
        try:
            if self.executor is not None and self.device.seedable:
                for batch in batches:
                    futures.append(self.executor.submit(run_batch, batch))
                for batch, future in zip(batches, futures, strict=True):
                    while not wait([future], timeout=0.2).done:
                        yield batch, []
                    yield batch, future.result()
                    done += 1
        except BrokenExecutor:
            warnings.warn("The executor lost a worker, so the rest runs here.", stacklevel=2)
        finally:
            for future in futures:
                future.cancel()
        for batch in batches[done:]:
            yield batch, run_batch(batch)


def _calibration(width: int, qubits: Sequence[int], bit: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.add_register(ClassicalRegister(len(qubits), "meas"))
    if bit:
        circuit.x(qubits)
    circuit.measure(qubits, circuit.clbits)
    return circuit


def _inverse_confusion(zeros: Outcomes, ones: Outcomes, qubits: Sequence[int]) -> np.ndarray:
    """For each qubit, the inverse of the matrix of P(read | prepared)."""
    false_ones, true_ones = (outcome.frequencies @ outcome.bits() for outcome in (zeros, ones))
    if (contrast := true_ones - false_ones).min() < 0.1:
        raise RuntimeError(
            f"Readout must tell 0 from 1, but on qubit {qubits[contrast.argmin()]} its contrast is "
            f"{contrast.min():.2f}. Use other qubits, or pass mitigation=False."
        )
    confusion = np.array([[1 - false_ones, 1 - true_ones], [false_ones, true_ones]])
    return np.linalg.inv(confusion.transpose(2, 0, 1))
