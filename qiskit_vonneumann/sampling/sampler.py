"""The one interface of everything that turns circuits into outcomes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from .batches import Batch
from .outcomes import Outcomes

# Called several times a second during a wait. It may raise, to end the wait.
Waiting = Callable[[], None]
POLL_SECONDS = 0.2


class Task(Protocol):
    """A batch that is under way. Only a provider's has an id."""

    job_id: str | None

    def outcomes(self, waiting: Waiting) -> list[Outcomes]:
        """Wait for the outcomes of each circuit."""

    def cancel(self) -> None:
        """Stop it, if it has not ended."""


class Sampler(ABC):
    """One kind of sampler. It never changes the caller's own object.

    Attributes:
        noisy: Whether the outcomes may be other than those of the ideal circuit.
        own_seed: The seed that the caller gave to the sampler.
    """

    noisy: bool = False
    own_seed: int | None = None

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:  # noqa: B027
        """Refuse circuits of this size, with resets if ``mixed``, before they are built."""

    def prepared(self, circuits: list[QuantumCircuit], transpiled: bool) -> list[QuantumCircuit]:
        """The circuits in the sampler's own gates. The caller may have ``transpiled`` them."""
        return circuits

    def translated(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """Calibration circuits in the sampler's own gates, on the same qubits."""
        return circuits

    @abstractmethod
    def batches(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        spread: bool,
    ) -> list[Batch]:
        """Jobs that hold all the shots, with independent noise. ``spread`` asks for many."""

    @abstractmethod
    def start(self, batch: Batch, executor: Executor | None) -> Task:
        """Set one job going, or ready to run when it is waited for."""


def sampled(sampler: BaseSamplerV2, batch: Batch) -> Any:
    """The job of one of Qiskit's samplers for a batch."""
    return sampler.run([(circuit, None, batch.shots) for circuit in batch.circuits])


def outcomes_of(job: Any) -> list[Outcomes]:
    """Wait for the job of one of Qiskit's samplers."""
    return [Outcomes.of_bits(result.data["meas"]) for result in job.result()]


def first_seed(*seeds: Any) -> int | None:
    """The first that is an integer, of the places where a sampler may keep its seed."""
    return next((int(seed) for seed in seeds if hasattr(seed, "__index__")), None)
