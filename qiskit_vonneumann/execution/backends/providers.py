"""Samplers that we can neither seed nor move: a provider's, or one that we do not know."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2

from ... import limits
from ..batches import Batch, shared_out
from ..outcomes import Outcomes
from ..tasks import Computation, JobResult, ProviderJob, Submitted, Task
from .sampler import Sampler, first_integer, outcomes_in, sampled, sampled_by_ibm
from .translation import Device, Translation

# IBM takes this many shots in a job. Twirling rounds the shots up, so a little room is left.
IBM_EXECUTIONS = 9_900_000
# A circuit takes up to this many times its shots, if it can then share another's job.
_SHARING = 1.25


def shot_limit(backend: BackendV2 | None) -> int | None:
    """The most shots of one circuit, which providers state in one of three places."""
    allowed = None if backend is None else backend.options.validator.get("shots")
    stated = (getattr(backend, name, None) for name in ("max_shots", "MAX_SHOTS"))
    return allowed[1] if isinstance(allowed, tuple) else first_integer(*stated)


class Provider(Sampler):
    """Runs jobs through the caller's own sampler. Each job has equal shots for all its circuits."""

    most_executions = math.inf

    def __init__(self, sampler: BaseSamplerV2, translation: Translation, noisy: bool) -> None:
        self.sampler, self.translation, self.noisy = sampler, translation, noisy
        self.own_seed = first_integer(getattr(sampler, "seed", None))
        backend = translation.backend if isinstance(translation, Device) else None
        self.most_shots = self.shot_limit(backend) or limits.SHOTS
        self.most_circuits = getattr(backend, "max_circuits", None) or math.inf

    def shot_limit(self, backend: BackendV2 | None) -> int | None:
        """The most shots of one circuit."""
        return shot_limit(backend)

    def batches(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        spread: bool,
    ) -> list[Batch]:
        """As few jobs as the provider's rules allow."""
        circuits = list(circuits)
        pieces = [
            (count or 0, owner)
            for owner, wanted in enumerate(shots)
            for count in shared_out(wanted, self.most_shots)
        ]
        if self.own_seed is not None and len(pieces) > 1:
            warnings.warn(
                "This sampler's fixed seed may give every circuit the same noise.", stacklevel=2
            )
        groups, common = defaultdict(list), math.inf
        for count, owner in sorted(pieces, reverse=True):
            common = common if _SHARING * count >= common else count
            groups[int(common)].append(owner)
        batches = []
        for count, owners in groups.items():
            size = int(min(self.most_circuits, self.most_executions / count, len(owners)))
            owners.sort()
            for first in range(0, len(owners), size):
                some = owners[first : first + size]
                batches.append(Batch(some, [circuits[owner] for owner in some], count))
        return batches

    def start(self, batch: Batch, executor: Executor | None) -> Task[Outcomes]:
        """Submit the job now, so that it lands in the caller's session."""
        return Submitted(self.submit(batch), self.read)

    def submit(self, batch: Batch) -> ProviderJob:
        """The provider's job."""
        return sampled(self.sampler, batch)

    def read(self, result: JobResult) -> list[Outcomes]:
        """The outcomes in a job's result."""
        return outcomes_in(result)


class Subclassed(Provider):
    """The caller's subclass of a simulator. Its ``run`` may block, so it runs when waited for."""

    def start(self, batch: Batch, executor: Executor | None) -> Task[Outcomes]:
        """Keep the job for later."""
        return Computation(lambda: self.read(self.submit(batch).result()), None)


class Ibm(Provider):
    """IBM's sampler on a device."""

    most_executions = IBM_EXECUTIONS

    def submit(self, batch: Batch) -> ProviderJob:
        """The runtime's job."""
        return sampled_by_ibm(self.sampler, batch)

    def shot_limit(self, backend: BackendV2 | None) -> int:
        """Only the job's total is limited."""
        return IBM_EXECUTIONS


class RemoteBackend(Provider):
    """Calls ``backend.run`` itself: ``BackendSamplerV2`` misreads all but hexadecimal memory."""

    sampler: BackendSamplerV2

    def submit(self, batch: Batch) -> ProviderJob:
        """The backend's job, with the sampler's run options."""
        options = {**(self.sampler.options.run_options or {}), "shots": batch.shots}
        return self.sampler.backend.run(list(batch.circuits), **options)

    def read(self, result: JobResult) -> list[Outcomes]:
        """The counts, or failing those the memory."""
        found = []
        for index, experiment in enumerate(result.results):
            try:
                counts = result.get_counts(index)
            except QiskitError:
                if not (counts := Counter(getattr(experiment.data, "memory", None) or ())):
                    raise
            found.append(Outcomes.of_counts(counts))
        return found
