"""What all samplers that compute in this process share: seeds, jobs, limits and executors."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from ... import limits
from ...circuit.inspection import active_width, has_reset
from ..batches import Batch, shared_out
from ..outcomes import Outcomes
from ..tasks import Computation, ProviderJob, Task
from .sampler import Sampler, outcomes_in, sampled

# Aer's options have values of many types.
AerOptions = Mapping[str, Any]
# Aer keeps a string for each shot of a job, so this bounds its memory.
JOB_SHOTS = 2**21
# Gates times amplitudes: a few seconds, so that progress shows and Ctrl-C is soon obeyed.
_JOB_WORK = 2**33
# A gate on a few qubits takes as long as updating this many amplitudes.
_GATE_OVERHEAD = 4096
# Past this many qubits' worth of amplitudes, every circuit gets a job of its own anyway.
_WIDEST = 30
# Aer seeds the k-th circuit of a job with seed + 2113·k. Following it makes the result the same
# however a job is split.
AER_STRIDE = 2113
# An executor gets about this many tasks at most, since each pays for setting up the simulator.
_MOST_TASKS = 256
# A job with one reset runs as density matrices. Past this width, the others must be spared that.
_CHEAP_DENSITY_QUBITS = 8


class Simulator(Sampler):
    """A sampler that we can seed, and whose jobs we may run wherever we like."""

    largest_seed: ClassVar[int] = 2**62
    # The options of Aer that the caller chose.
    options: AerOptions = MappingProxyType({})

    @abstractmethod
    def run(self, batch: Batch) -> Iterable[Outcomes]:
        """Run one job."""

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Whether this circuit's noise is independent of its neighbours' in one seeded job."""
        return True

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """Refuse what a dense simulator could not hold, or would take hours over."""
        widest = limits.DENSITY_MATRIX_QUBITS if mixed else limits.STATEVECTOR_QUBITS
        require_dense_room(width, mixed, gates, widest, limits.SIMULATOR_WORK)

    def batches(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        spread: bool,
    ) -> list[Batch]:
        """As few jobs as memory and independence allow, or many, to ``spread`` them."""
        circuits, batches = list(circuits), []
        least_share = 1 / math.ceil(len(circuits) / _MOST_TASKS) if spread else 0
        for count, owners in self._alike(circuits, shots):
            seed = int(seeds.integers(self.largest_seed))
            shares = [max(_load(circuits[owner], count), least_share) for owner in owners]
            for first, last in _filled(shares):
                some, own_seed = owners[first:last], seed + AER_STRIDE * first
                batches.append(Batch(some, [circuits[owner] for owner in some], count, own_seed))
        return batches

    def _alike(
        self, circuits: Sequence[QuantumCircuit], shots: Sequence[int | None]
    ) -> list[tuple[int | None, list[int]]]:
        """Runs of circuits that may share a job, each with its number of shots."""
        runs: list[tuple[int | None, list[int]]] = []
        previous = None
        for owner, circuit in enumerate(circuits):
            for count in shared_out(shots[owner], JOB_SHOTS):
                kind = count, has_reset([circuit]) and circuit.num_qubits > _CHEAP_DENSITY_QUBITS
                shares = self.shares_jobs(circuit, count or 0)
                if not shares or kind != previous:
                    runs.append((count, []))
                runs[-1][1].append(owner)
                previous = kind if shares else None
        return runs

    def start(self, batch: Batch, executor: Executor | None) -> Task[Outcomes]:
        """Hand the job to the executor, or keep it to run here."""
        return Computation(partial(self.run, batch), executor)


def require_dense_room(width: int, mixed: bool, gates: int, widest: int, work: int) -> None:
    """Refuse a state vector, or if ``mixed`` a density matrix, that is too large or too slow."""
    limits.require(
        width,
        widest,
        f"The simulator's {'density matrix' if mixed else 'state vector'} would have {{}} qubits",
        "Use fewer spins, or a sampler on a device.",
        limits.ReadoutLimitError,
    )
    limits.require(
        gates * (4 if mixed else 2) ** width,
        work,
        f"Some {gates:,} gates on {width} qubits take {{}} updates of an amplitude",
        "Use fewer spins, or a sampler on a device.",
        limits.ReadoutLimitError,
    )


def simulated(
    sampler: BaseSamplerV2,
    batch: Batch,
    submit: Callable[[BaseSamplerV2, Batch], ProviderJob] = sampled,
) -> list[Outcomes]:
    """Run a batch on one of Qiskit's samplers."""
    try:
        return outcomes_in(submit(sampler, batch).result())
    except Exception as error:
        raise RuntimeError(f"The sampler's job failed: {error!r}") from error


def _filled(shares: Sequence[float]) -> list[tuple[int, int]]:
    """Where each job begins and ends, if each circuit fills so much of one."""
    starts, load = [], math.inf
    for place, share in enumerate(shares):
        if load + share > 1:
            starts.append(place)
            load = 0
        load += share
    return list(pairwise([*starts, len(shares)]))


def _load(circuit: QuantumCircuit, shots: int | None) -> float:
    return job_share(active_width(circuit), has_reset([circuit]), len(circuit), shots or 0)


def job_share(width: int, mixed: bool, gates: int, shots: int) -> float:
    """The share of one job that so many gates and shots fill."""
    work = gates * (2 ** min(width * (2 if mixed else 1), _WIDEST) + _GATE_OVERHEAD)
    return max(shots / JOB_SHOTS, work / _JOB_WORK)
