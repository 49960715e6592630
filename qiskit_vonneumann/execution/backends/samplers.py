"""Samplers that we can neither seed nor move: a provider's, or one that we do not know."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2, BitArray

from ...circuit.history import Histories
from ...circuit.inspection import measured_qubits
from ..batches import Batch, Pub
from ..outcomes import Outcomes
from ..tasks import JobResult, ProviderJob
from .primitive import IBM_EXECUTIONS, Primitive, backend_of, device_of, first_integer, shot_limit
from .translation import Translation


class Sampler(Primitive[Outcomes]):
    """Turns circuits into outcomes, through one of Qiskit's samplers."""

    sampler: BaseSamplerV2

    def suited_to(self, circuits: Histories, shots: Sequence[int | None]) -> Sampler:
        """This sampler, or a quicker one with the same distribution."""
        return self

    def seeded(self, batch: Batch) -> BaseSamplerV2:
        """The caller's sampler, or if we can seed one, a copy with the batch's seed."""
        return self.sampler

    def run(self, batch: Batch) -> Iterable[Outcomes]:
        """Run one job here."""
        try:
            return super().run(batch)
        except Exception as error:
            raise RuntimeError(f"The sampler's job failed: {error!r}") from error

    def submit(self, batch: Batch) -> ProviderJob:
        """The sampler's job."""
        sampler = self.seeded(batch)
        pubs = [
            (pub.circuit, pub.values) if len(pub.values) > 1 else _single(sampler, pub.bound())
            for pub in batch.pubs
        ]
        return sampler.run([(*pub, batch.shots) for pub in pubs])

    def read(self, result: JobResult) -> list[Outcomes]:
        """The outcomes of each row."""
        return [
            Outcomes.of_bits(BitArray(row, bits.num_bits))
            for bits in (each.data["meas"] for each in result)
            for row in bits.array.reshape(-1, *bits.array.shape[-2:])
        ]


def _single(sampler: BaseSamplerV2, circuit: QuantumCircuit) -> tuple[QuantumCircuit, object]:
    """A circuit with no parameters, and its values, as the sampler gets them.

    With gate twirling, IBM's local mode runs only one randomisation of a circuit that has nothing
    to twirl, and fills the others with zeros. A parameter, given as 0, prevents that.
    """
    twirling = getattr(getattr(sampler, "options", None), "twirling", None)
    if getattr(twirling, "enable_gates", None) is not True or circuit.num_nonlocal_gates():
        return circuit, None
    blank = circuit.copy_empty_like()
    blank.rz(Parameter("nothing"), measured_qubits(circuit)[0])
    return blank.compose(circuit), [0.0]


class Provider(Sampler):
    """The caller's own sampler. Its subclass of a simulator is not ``remote``."""

    most_executions = math.inf

    def __init__(
        self, sampler: BaseSamplerV2, translation: Translation, noisy: bool, remote: bool = True
    ) -> None:
        self.sampler, self.translation = sampler, translation
        self.noisy, self.is_remote, backend = noisy, remote, backend_of(sampler)
        self.own_seed = first_integer(getattr(sampler, "seed", None))
        self.device, self.facts = device_of(sampler), (getattr(backend, "name", None),)
        self.most_shots = int(min(self.most_executions, self._shot_limit() or self.most_shots))
        self._most_circuits = getattr(backend, "max_circuits", None) or math.inf

    def _shot_limit(self) -> int | None:
        return shot_limit(backend_of(self.sampler))

    def load(self, pub: Pub) -> float:
        """By the provider's limits on circuits and on shots. Rounding must not overfill a job."""
        circuits = len(pub.values) if self.takes_rows(pub) else 1
        by_circuits = 1 / (self._most_circuits + 0.5) / circuits
        return max(by_circuits, (pub.shots or 0) / self.most_executions)


class Ibm(Provider):
    """IBM's sampler on a device. Only a job's total of shots is limited."""

    most_executions = IBM_EXECUTIONS

    def _shot_limit(self) -> None:
        return None


class RemoteBackend(Provider):
    """Calls ``backend.run`` itself: ``BackendSamplerV2`` misreads all but hexadecimal memory."""

    def takes_rows(self, pub: Pub) -> bool:
        """A backend takes only bound circuits."""
        return False

    def submit(self, batch: Batch) -> ProviderJob:
        """The backend's job, with the sampler's run options."""
        options = {**(self.sampler.options.run_options or {}), "shots": batch.shots}
        return self.sampler.backend.run(batch.circuits, **options)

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
