"""How circuits are run: the options of an estimator, and the sampler that they come to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass

from qiskit.primitives import BaseSamplerV2

from ..circuit.history import Histories
from ..circuit.inspection import active_width, has_reset
from ..problem.numbers import whole_number
from .backends.ideal import Probabilities
from .backends.kinds import kind_of
from .backends.providers import Provider
from .backends.sampler import Sampler
from .backends.simulator import Simulator
from .tasks import ProviderJob


@dataclass(frozen=True)
class Options:
    """The checked arguments of an estimator or an evolver that say how circuits are run."""

    sampler: BaseSamplerV2 | None
    shots: int | None
    seed: int | None
    executor: Executor | None
    mitigation: bool | None
    progress: bool
    jobs: tuple[ProviderJob, ...] = ()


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
        if not isinstance(sampler, Provider):
            require_no_jobs(options)
        if options.shots is not None:
            wanted = options.mitigation
            return cls(options, sampler, sampler.noisy if wanted is None else wanted)
        if sampler.noisy or not isinstance(sampler, Simulator):
            raise ValueError(
                "shots=None takes exact probabilities from an ideal simulator, but this sampler "
                "may have noise. Give a number of shots, or leave the sampler out."
            )
        return cls(options, Probabilities(sampler), False)

    @property
    def amplifies(self) -> bool:
        """Whether each circuit also runs with its noise tripled."""
        return self.mitigation and self.sampler.noisy


def require_room(sampler: Sampler, circuits: Histories) -> None:
    """Refuse circuits that the sampler could not hold, or would take hours over."""
    kinds = defaultdict(list)
    for path in circuits.paths:
        kinds[path[0].num_qubits].append(path)
    for alike in map(Histories, kinds.values()):
        width = max(map(active_width, alike.pieces))
        sampler.require_room(width, has_reset(alike.pieces), alike.gates)


def require_no_jobs(options: Options) -> None:
    """Refuse a provider's jobs where nothing runs on a provider."""
    if options.jobs:
        raise ValueError(
            "jobs are a provider's, but this request is computed here. Leave them out."
        )


def read_seed(seed: object) -> int | None:
    """A seed, or ``None`` for fresh noise."""
    return None if seed is None else whole_number(seed, "seed", least=0)


def read_executor(executor: object) -> Executor | None:
    """An executor, or ``None`` to compute in this process."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, but got {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    return executor


def read_jobs(jobs: Iterable[ProviderJob] | ProviderJob) -> tuple[ProviderJob, ...]:
    """One or several jobs of a provider."""
    found = tuple(jobs) if isinstance(jobs, Iterable) and not isinstance(jobs, str) else (jobs,)
    if not all(hasattr(job, "result") for job in found):
        raise TypeError(
            f"jobs must be the provider's jobs, but it is {found!r}. Fetch each by its id, as "
            "with service.job(id)."
        )
    return found
