"""The one interface of everything that turns circuits into outcomes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor
from operator import index
from typing import SupportsIndex

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseSamplerV2, PrimitiveResult

from ...circuit.history import Histories
from ...circuit.inspection import measured_qubits
from ..batches import Batch
from ..outcomes import Outcomes
from ..tasks import ProviderJob, Task
from .translation import Translation


class Sampler(ABC):
    """One kind of sampler. It never changes the caller's own object.

    Attributes:
        noisy: Whether the outcomes may be other than those of the ideal circuit.
        own_seed: The seed that the caller gave to the sampler.
        translation: What it asks of its circuits.
    """

    noisy: bool = False
    own_seed: int | None = None
    translation: Translation = Translation()

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:  # noqa: B027
        """Refuse circuits of this size, with resets if ``mixed``, before they are built."""

    def suited_to(self, circuits: Histories, shots: Sequence[int | None]) -> Sampler:
        """This sampler, or a quicker one with the same distribution."""
        return self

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
    def start(self, batch: Batch, executor: Executor | None) -> Task[Outcomes]:
        """Set one job going, or ready to run when it is waited for."""


def sampled(sampler: BaseSamplerV2, batch: Batch) -> ProviderJob:
    """The job of one of Qiskit's samplers for a batch."""
    return sampler.run([(circuit, None, batch.shots) for circuit in batch.circuits])


def sampled_by_ibm(sampler: BaseSamplerV2, batch: Batch) -> ProviderJob:
    """The job of IBM's sampler for a batch.

    With gate twirling, its local mode runs only one randomisation of a circuit that has nothing to
    twirl, and fills the others with zeros. A parameter, given as 0, prevents that.
    """
    pubs = []
    for circuit in batch.circuits:
        if sampler.options.twirling.enable_gates is True and not circuit.num_nonlocal_gates():
            blank = circuit.copy_empty_like()
            blank.rz(Parameter("nothing"), measured_qubits(circuit)[0])
            circuit = blank.compose(circuit)
        pubs.append((circuit, [0.0] * circuit.num_parameters, batch.shots))
    return sampler.run(pubs)


def outcomes_in(result: PrimitiveResult) -> list[Outcomes]:
    """The outcomes in the result of one of Qiskit's samplers."""
    return [Outcomes.of_bits(each.data["meas"]) for each in result]


def first_integer(*options: object) -> int | None:
    """The first that is an integer, of the places where a primitive may keep a seed or a count."""
    return next((index(option) for option in options if isinstance(option, SupportsIndex)), None)
