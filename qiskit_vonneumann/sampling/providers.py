"""Samplers that we can neither seed nor move: a provider's, or one that we do not know."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from .batches import Batch
from .sampler import Sampler, Task, first_seed
from .simulator import Computation, simulated
from .translation import for_backend, in_noisy_gates


class Provider(Sampler):
    """Gets a single job, through the caller's own sampler."""

    def __init__(self, sampler: BaseSamplerV2, backend: BackendV2 | None) -> None:
        self.sampler, self.backend = sampler, backend
        self.noisy = backend is not None
        self.own_seed = first_seed(getattr(sampler, "seed", None))

    def prepared(self, circuits: list[QuantumCircuit], transpiled: bool) -> list[QuantumCircuit]:
        """The circuits for the backend, if there is one."""
        if transpiled:
            return circuits
        if self.backend is not None:
            return for_backend(self.backend, circuits)
        if type(self.sampler).__module__.startswith("qiskit_aer"):
            warnings.warn("This Aer sampler hides its backend.", stacklevel=2)
        return in_noisy_gates(None, circuits)

    def batches(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        spread: bool,
    ) -> list[Batch]:
        """One job with the most shots that any circuit asks for."""
        if self.own_seed is not None and len(circuits) > 1:
            warnings.warn(
                "This sampler's fixed seed may give every circuit the same noise.", stacklevel=2
            )
        return [Batch(list(range(len(circuits))), list(circuits), max(n or 0 for n in shots))]

    def start(self, batch: Batch, executor: Executor | None) -> Task:
        """Keep the job to run when it is waited for."""
        return Computation(partial(simulated, self.sampler, batch), None)
