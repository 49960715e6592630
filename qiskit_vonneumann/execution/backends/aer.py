"""Aer as the user set it up: its own sampler, or a local backend behind another."""

from __future__ import annotations

import copy
from dataclasses import replace

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ... import limits
from ...circuit.inspection import active_width, has_reset
from ..batches import Batch
from ..outcomes import Outcomes
from .ideal import aer_method
from .sampler import first_integer, sampled_by_ibm
from .simulator import AER_STRIDE, AerOptions, Simulator, require_dense_room, simulated
from .translation import BackendGates, Device, NoisyGates

# The memory that our limits on width allow, in megabytes, and an amplitude's bytes.
_MEGABYTES = 2048
_BYTES = {"double": 16, "single": 8}
# A graphics card is allowed this many times the work.
_GPU_SPEEDUP = 100


class _Configured(Simulator):
    """A simulator with Aer's options, which may hold a method and a noise model."""

    def __init__(self, options: AerOptions) -> None:
        self.options = options
        noise = options.get("noise_model")
        self.noisy = noise is not None and not noise.is_ideal()
        self.method = options.get("method") or "automatic"
        if self.noisy:
            self.translation = NoisyGates(noise)

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """The limits follow the memory, precision and device. A matrix product has none here."""
        megabytes = self.options.get("max_memory_mb") or _MEGABYTES
        if self.method in ("matrix_product_state", "tensor_network") or megabytes < 0:
            return
        size = _BYTES[self.options.get("precision") or "double"]
        qubits = (int(megabytes) * 2**20 // size).bit_length() - 1
        mixed |= self.method == "density_matrix"
        work = limits.SIMULATOR_WORK * (_GPU_SPEEDUP if self.options.get("device") == "GPU" else 1)
        require_dense_room(width, mixed, gates, qubits // 2 if mixed else qubits, work)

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

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample on a freshly seeded one with the same options."""
        defaults = aer_method(batch.circuits) if has_reset(batch.circuits) else {}
        options = {
            "backend_options": {**defaults, **self._given.backend_options},
            "run_options": self._given.run_options,
        }
        return simulated(AerSampler(seed=batch.seed, options=options), batch)


class _OnBackend(_Configured):
    """A sampler on an ``AerSimulator``, a ``BasicSimulator`` or a fake backend."""

    largest_seed = 2**30

    def __init__(self, backend: BackendV2, run_options: AerOptions, seed: object) -> None:
        self.backend, options = backend, {}
        if isinstance(backend, AerSimulator):
            options = {key: value for key, value in backend.options.items() if value is not None}
        super().__init__({**options, **run_options})
        self.noisy |= not isinstance(backend, AerSimulator | BasicSimulator)
        if backend.coupling_map or not isinstance(backend, AerSimulator | BasicSimulator):
            self.translation = Device(backend)
        elif not self.noisy:
            self.translation = BackendGates(backend)
        backends_seed = getattr(backend.options, "seed_simulator", None)
        self.own_seed = first_integer(run_options.get("seed_simulator"), seed, backends_seed)


class LocalBackend(_OnBackend):
    """Qiskit's ``BackendSamplerV2`` on a backend that computes here."""

    def __init__(self, sampler: BackendSamplerV2) -> None:
        self._given = sampler.options
        super().__init__(sampler.backend, self._given.run_options or {}, self._given.seed_simulator)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """``BasicSimulator`` starts every circuit from the same seed."""
        return not isinstance(self.backend, BasicSimulator) and super().shares_jobs(circuit, shots)

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample on a freshly seeded one with the same options."""
        options = vars(replace(self._given, seed_simulator=batch.seed))
        # BasicSimulator keeps its state vector on itself, so threads cannot share one.
        is_stateful = isinstance(self.backend, BasicSimulator)
        backend = copy.deepcopy(self.backend) if is_stateful else self.backend
        return simulated(BackendSamplerV2(backend=backend, options=options), batch)


class LocalRuntime(_OnBackend):
    """IBM's sampler in its local testing mode."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        self._kind, self._given = type(sampler), sampler.options
        super().__init__(sampler.backend(), {}, self._given.simulator.seed_simulator)
        if type(self.translation) is BackendGates:
            # Its twirling gives a layer of ``u`` or ``ry`` gates one angle.
            self.translation = NoisyGates(None)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: it starts every circuit from the same seed."""
        return False

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample on a freshly seeded one with the same options."""
        options = copy.deepcopy(self._given)
        options.simulator.seed_simulator = batch.seed
        return simulated(self._kind(self.backend, options), batch, sampled_by_ibm)
