"""Samplers that compute in this process, and that we can seed: their limits, and each kind."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ... import limits
from ...circuit.inspection import active_width, has_reset
from ..batches import Batch, Pub
from .primitive import AER_STRIDE, backend_of, device_of, first_integer
from .samplers import Sampler
from .translation import BackendGates, DeviceGates, NoisyGates, NoResets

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
