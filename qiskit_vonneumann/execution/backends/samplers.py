"""Each kind of sampler: a provider's, one that we do not know, and the local ones that we seed."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, BitArray, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ... import limits
from ...circuit.history import Histories
from ...circuit.inspection import active_width, has_reset, measured_qubits
from ..batches import Batch, Pub
from ..outcomes import Outcomes
from ..tasks import JobResult, ProviderJob
from .primitive import (
    AER_STRIDE,
    IBM_EXECUTIONS,
    Primitive,
    backend_of,
    device_of,
    first_integer,
    shot_limit,
)
from .translation import BackendGates, DeviceGates, NoisyGates, NoResets, Translation

# Aer's options have values of many types.
AerOptions = Mapping[str, Any]
# Gates times amplitudes: a few seconds, so that progress shows and Ctrl-C is soon obeyed.
_JOB_WORK = 2**33
# A gate on a few qubits takes as long as updating this many amplitudes.
_GATE_OVERHEAD = 4096
# A job with one reset runs as density matrices. Past this width, the others must be spared that.
_CHEAP_DENSITY_QUBITS = 8
# An amplitude's bytes.
_BYTES = {"double": 16, "single": 8}
# A graphics card is allowed this many times the work.
_GPU_SPEEDUP = 100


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


class Simulator(Sampler):
    """A sampler whose jobs we may run wherever we like. ``options`` are the caller's, for Aer."""

    is_seeded = True
    largest_seed = 2**62
    most_shots = 2**21  # Aer keeps a string for each shot of a job, so this bounds its memory.
    options: AerOptions = MappingProxyType({})

    def takes_rows(self, pub: Pub) -> bool:
        """No: some would start every row from the same seed."""
        return False

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Whether this circuit's noise is independent of its neighbours' in one seeded job."""
        return True

    def company(self, pub: Pub) -> Hashable | None:
        """Wide circuits with resets keep to themselves."""
        if not self.shares_jobs(pub.circuit, pub.shots or 0):
            return None
        return has_reset([pub.circuit]) and pub.circuit.num_qubits > _CHEAP_DENSITY_QUBITS

    def load(self, pub: Pub) -> float:
        """By its memory and its time."""
        circuit = pub.circuit
        return self.share(active_width(circuit), has_reset([circuit]), len(circuit), pub.shots or 0)

    def share(self, width: int, mixed: bool, gates: int, shots: int) -> float:
        """The share of one job that so many gates and shots fill."""
        work = min(gates * ((4 if mixed else 2) ** width + _GATE_OVERHEAD), _JOB_WORK + 1)
        return max(shots / self.most_shots, work / _JOB_WORK)

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """Refuse what a dense simulator could not hold, or would take hours over.

        The limits follow Aer's memory, precision and device. A matrix product has none here.
        """
        method, megabytes = self.options.get("method"), self.options.get("max_memory_mb") or 0
        if method in ("matrix_product_state", "tensor_network") or megabytes < 0:
            return
        mixed |= method == "density_matrix"
        widest = limits.DENSITY_MATRIX_QUBITS if mixed else limits.STATEVECTOR_QUBITS
        if megabytes or "precision" in self.options:
            memory = int(megabytes) * 2**20 or _BYTES["double"] * 2**limits.STATEVECTOR_QUBITS
            amplitudes = memory // _BYTES[self.options.get("precision") or "double"]
            widest = (amplitudes.bit_length() - 1) // (2 if mixed else 1)
        held = "density matrix" if mixed else "state vector"
        way_out = "Use fewer spins, or a sampler on a device."
        limits.require(
            width,
            widest,
            f"The simulator's {held} would have {{}} qubits",
            way_out,
            limits.ReadoutLimitError,
        )
        limits.require(
            gates * (4 if mixed else 2) ** width,
            limits.SIMULATOR_WORK * (_GPU_SPEEDUP if self.options.get("device") == "GPU" else 1),
            f"Some {gates:,} gates on {width} qubits take {{}} updates of an amplitude",
            way_out,
            limits.ReadoutLimitError,
        )


def aer_method(circuits: Sequence[QuantumCircuit]) -> dict[str, str]:
    """Options under which Aer simulates each circuit once, not once a shot."""
    return {"method": "density_matrix" if has_reset(circuits) else "statevector"}


class Reference(Simulator):
    """Qiskit's ``StatevectorSampler``."""

    translation = NoResets()

    def __init__(self, sampler: StatevectorSampler) -> None:
        self.own_seed = first_integer(sampler.seed)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: it starts every circuit from the same seed."""
        return False

    def seeded(self, batch: Batch) -> BaseSamplerV2:
        """A fresh one."""
        return StatevectorSampler(seed=batch.seed)


class _Configured(Simulator):
    """A simulator with Aer's options, which may hold a method and a noise model."""

    def __init__(self, options: AerOptions) -> None:
        self.options = options
        self.noise = noise = options.get("noise_model")
        self.noisy = noise is not None and not noise.is_ideal()
        self.method = options.get("method") or "automatic"
        if self.noisy:
            self.translation = NoisyGates(noise)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Aer, when it simulates shot by shot, gives each shot the next seed, and many overlap."""
        if shots <= AER_STRIDE:
            return True
        if self.method == "density_matrix" or not (self.noisy or has_reset([circuit])):
            return True
        # Left to itself, Aer takes a density matrix for noise if the shots outnumber the rows.
        return self.method == "automatic" and self.noisy and shots > 2 ** active_width(circuit)


class UsersAer(_Configured):
    """Aer's ``SamplerV2``, where its public options say all there is."""

    def __init__(self, sampler: AerSampler) -> None:
        super().__init__({**sampler.options.backend_options, **sampler.options.run_options})
        self._given = sampler.options
        self.own_seed = first_integer(sampler.seed, self.options.get("seed_simulator"))

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Also where we ask for a density matrix ourselves."""
        ours = self.method == "automatic" and has_reset([circuit])
        return ours or super().shares_jobs(circuit, shots)

    def seeded(self, batch: Batch) -> BaseSamplerV2:
        """A fresh one with the same options."""
        circuits = [pub.circuit for pub in batch.pubs]
        defaults = aer_method(circuits) if has_reset(circuits) else {}
        options = {
            "backend_options": {**defaults, **self._given.backend_options},
            "run_options": self._given.run_options,
        }
        return AerSampler(seed=batch.seed, options=options)


class _OnBackend(_Configured):
    """A sampler on an ``AerSimulator``, a ``BasicSimulator`` or a fake backend."""

    largest_seed = 2**30

    def __init__(self, sampler: BaseSamplerV2, run_options: AerOptions, seed: object) -> None:
        backend = backend_of(sampler)
        assert backend is not None
        options = {key: value for key, value in backend.options.items() if value is not None}
        super().__init__({**options, **run_options})
        self.sampler, self.backend, self.device = sampler, backend, device_of(sampler)
        self.noisy |= not isinstance(backend, AerSimulator | BasicSimulator)
        if self.device is not None:
            self.translation = DeviceGates(backend)
        elif not self.noisy:
            self.translation = BackendGates(backend)
        key = "seed_simulator"
        self.own_seed = first_integer(run_options.get(key), seed, options.get(key))

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """A backend whose ``run`` the caller has replaced has no limits that we know."""
        if str(getattr(self.backend.run, "__module__", "")).startswith("qiskit"):
            super().require_room(width, mixed, gates)


class LocalBackend(_OnBackend):
    """Qiskit's ``BackendSamplerV2`` on a backend that computes here."""

    def __init__(self, sampler: BackendSamplerV2) -> None:
        super().__init__(sampler, sampler.options.run_options or {}, sampler.options.seed_simulator)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """``BasicSimulator`` starts every circuit from the same seed."""
        return not isinstance(self.backend, BasicSimulator) and super().shares_jobs(circuit, shots)

    def seeded(self, batch: Batch) -> BaseSamplerV2:
        """A fresh one with the same options."""
        options = vars(replace(self.sampler.options, seed_simulator=batch.seed))
        # BasicSimulator keeps its state vector on itself, so threads cannot share one.
        is_stateful = isinstance(self.backend, BasicSimulator)
        backend = copy.deepcopy(self.backend) if is_stateful else self.backend
        return BackendSamplerV2(backend=backend, options=options)


class LocalRuntime(_OnBackend):
    """IBM's sampler in its local testing mode."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        super().__init__(sampler, {}, sampler.options.simulator.seed_simulator)
        if type(self.translation) is BackendGates:
            # Its twirling gives a layer of ``u`` or ``ry`` gates one angle.
            self.translation = NoisyGates(None)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: it starts every circuit from the same seed."""
        return False

    def seeded(self, batch: Batch) -> BaseSamplerV2:
        """A fresh one with the same options."""
        options = copy.deepcopy(self.sampler.options)
        options.simulator.seed_simulator = batch.seed
        return type(self.sampler)(self.backend, options)
