"""How circuits are run: the options of an estimator, and the sampler that they come to."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from qiskit.primitives import BaseSamplerV2

from ..circuit.history import Histories
from ..circuit.inspection import active_width, has_reset
from .ideal import Probabilities
from .kinds import kind_of
from .providers import Provider
from .sampler import Sampler
from .simulator import Simulator


@dataclass(frozen=True)
class Options:
    """The checked arguments of ``KickbackEstimator`` that say how circuits are run."""

    sampler: BaseSamplerV2 | None
    shots: int | None
    seed: int | None
    executor: Executor | None
    mitigation: bool | None
    progress: bool
    jobs: tuple[Any, ...] = ()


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
        if options.jobs and not isinstance(sampler, Provider):
            raise ValueError(
                "jobs are a provider's, but this sampler computes here. Leave them out."
            )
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

    def require_room(self, circuits: Histories) -> None:
        """Refuse circuits that the sampler could not hold, or would take hours over."""
        width = max(map(active_width, circuits.pieces))
        self.sampler.require_room(width, has_reset(circuits.pieces), circuits.gates)
