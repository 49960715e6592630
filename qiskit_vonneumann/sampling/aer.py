"""Aer as the user set it up: its own sampler, or a local backend behind another."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..circuit.inspection import active_width, has_reset
from .batches import Batch
from .ideal import aer_method
from .outcomes import Outcomes
from .sampler import first_seed
from .simulator import Simulator, simulated
from .translation import for_backend, in_backends_gates, in_noisy_gates, real_noise


class _Configured(Simulator):
    """A simulator with Aer's options, which may hold a method and a noise model."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        self.noise = real_noise(options.get("noise_model"))
        self.noisy = self.noise is not None
        self.method = options.get("method") or "automatic"

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """A matrix product has no fixed size, so it has no limit here."""
        if self.method != "matrix_product_state":
            super().require_room(width, mixed, gates)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Aer, when it simulates shot by shot, gives the circuits of a job overlapping seeds."""
        if self.method == "density_matrix" or not (self.noisy or has_reset([circuit])):
            return True
        # Left to itself, Aer takes a density matrix for noise if the shots outnumber the rows.
        return self.method == "automatic" and self.noisy and shots > 2 ** active_width(circuit)

    def translated(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """The circuits in the gates on which the noise acts."""
        return in_noisy_gates(self.noise, circuits)


class UsersAer(_Configured):
    """Aer's ``SamplerV2``, where its public options say all there is."""

    def __init__(self, sampler: AerSampler) -> None:
        super().__init__({**sampler.options.backend_options, **sampler.options.run_options})
        self._given = sampler.options
        self.own_seed = first_seed(sampler.seed, self.options.get("seed_simulator"))

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Also where we ask for a density matrix ourselves."""
        ours = self.method == "automatic" and has_reset([circuit])
        return ours or super().shares_jobs(circuit, shots)

    def prepared(self, circuits: list[QuantumCircuit], transpiled: bool) -> list[QuantumCircuit]:
        """Without noise, Aer runs the circuits as they are."""
        return self.translated(circuits) if self.noisy else circuits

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

    def __init__(self, backend: BackendV2, run_options: Mapping[str, Any], seed: Any) -> None:
        self.backend, options = backend, {}
        if isinstance(backend, AerSimulator):
            options = {key: getattr(backend.options, key) for key in ("method", "noise_model")}
        super().__init__({**options, **run_options})
        self.noisy |= not isinstance(backend, AerSimulator | BasicSimulator)
        backends_seed = getattr(backend.options, "seed_simulator", None)
        self.own_seed = first_seed(run_options.get("seed_simulator"), seed, backends_seed)

    def prepared(self, circuits: list[QuantumCircuit], transpiled: bool) -> list[QuantumCircuit]:
        """The circuits for the backend, or for its noise model if it has no layout."""
        if transpiled:
            return circuits
        if self.noise is not None and not self.backend.coupling_map:
            return in_noisy_gates(self.noise, circuits)
        if self.noisy or self.backend.coupling_map:
            return for_backend(self.backend, circuits)
        return in_backends_gates(self.backend, circuits)

    def translated(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """The circuits in the device's gates, or in those on which the noise acts."""
        return circuits if self.backend.coupling_map else super().translated(circuits)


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
        return simulated(BackendSamplerV2(backend=self.backend, options=options), batch)


class LocalRuntime(_OnBackend):
    """IBM's sampler in its local testing mode."""

    def __init__(self, sampler: Any) -> None:
        self._kind, self._given = type(sampler), sampler.options
        super().__init__(sampler.backend(), {}, self._given.simulator.seed_simulator)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: it starts every circuit from the same seed."""
        return False

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample on a freshly seeded one with the same options."""
        options = copy.deepcopy(self._given)
        options.simulator.seed_simulator = batch.seed
        return simulated(self._kind(self.backend, options), batch)
