"""What we can tell about a sampler: the gates that it needs, its noise, and how to seed it."""

from __future__ import annotations

import copy
import dataclasses
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .. import limits
from ..synthesis.unitaries import without_dense_gates
from ..transpiler.layout import transpile_for

_ROTATING = {"u", "u2", "u3", "sx", "rx", "ry", "r", "h"}
_ONE_QUBIT = {*_ROTATING, "u1", "p", "rz", "x"}
_TWO_QUBIT = {"cx", "cz", "ecr", "rzz", "rxx"}


def sampler_for(backend: BackendV2) -> BaseSamplerV2:
    """The sampler that runs on a backend."""
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a BackendV2, but got {type(backend).__name__}.")
    if type(backend).__module__.startswith("qiskit_ibm_runtime") and not _is_local(backend):
        from qiskit_ibm_runtime import SamplerV2  # IBM's devices take primitives only.

        return SamplerV2(backend)
    return BackendSamplerV2(backend=backend)


def _is_local(backend: BackendV2) -> bool:
    modules = (kind.__module__ for kind in type(backend).__mro__)
    return isinstance(backend, AerSimulator | BasicSimulator) or any(
        "fake_provider" in m for m in modules
    )


def active_width(circuit: QuantumCircuit) -> int:
    """The qubits that a simulator must hold."""
    if circuit.layout is None and circuit.num_qubits <= 2 * circuit.num_clbits:
        return int(circuit.num_qubits)
    return len({qubit for gate in circuit.data if gate.name != "barrier" for qubit in gate.qubits})


def has_reset(circuits: Sequence[QuantumCircuit]) -> bool:
    """Whether any of the circuits needs a density matrix to be simulated once for all shots."""
    return any("reset" in circuit.count_ops() for circuit in circuits)


def aer_options(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Options under which Aer simulates each circuit once, not once a shot."""
    return {"method": "density_matrix" if has_reset(circuits) else "statevector"}


class Device:
    """A sampler, or with ``None`` Aer's ideal one. The caller's sampler is never changed."""

    def __init__(self, sampler: BaseSamplerV2 | None) -> None:
        if sampler is not None and not isinstance(sampler, BaseSamplerV2):
            raise TypeError(
                f"sampler must be a BaseSamplerV2, but got {type(sampler).__name__}. For a "
                "backend, use KickbackEstimator.from_backend."
            )
        self.sampler: Any = sampler
        backend = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        self.backend = backend if isinstance(backend, BackendV2) else None
        self._options: dict[str, Any] = {}
        if isinstance(sampler, AerSampler):
            self._options = {**sampler.options.backend_options, **sampler.options.run_options}
        elif isinstance(self.backend, AerSimulator):
            self._options = {
                key: getattr(self.backend.options, key) for key in ("method", "noise_model")
            }
            if isinstance(sampler, BackendSamplerV2):
                self._options.update(sampler.options.run_options or {})
        noise = self._options.get("noise_model")
        self._noise = None if noise is None or noise.is_ideal() else noise
        self.noisy = self._noise is not None or (
            self.backend is not None and not isinstance(self.backend, AerSimulator | BasicSimulator)
        )
        self._hidden = type(sampler) is AerSampler and not _is_plain(sampler)
        self.seedable = not self._hidden and (
            sampler is None
            or type(sampler) in (AerSampler, StatevectorSampler)
            or (self.backend is not None and _is_local(self.backend) and self._kind() != "other")
        )

    def _kind(self) -> str:
        if type(self.sampler) is BackendSamplerV2:
            return "backend"
        return (
            "runtime" if type(self.sampler).__module__.startswith("qiskit_ibm_runtime") else "other"
        )

    @property
    def own_seed(self) -> int | None:
        """The seed that the caller gave to the sampler."""
        options = getattr(self.sampler, "options", None)
        seeds = (
            getattr(self.sampler, "seed", None),
            self._options.get("seed_simulator"),
            getattr(getattr(options, "simulator", options), "seed_simulator", None),
            getattr(getattr(self.backend, "options", None), "seed_simulator", None),
        )
        return next((int(seed) for seed in seeds if hasattr(seed, "__index__")), None)  # type: ignore[arg-type]

    def seeded(self, seed: int, circuits: Sequence[QuantumCircuit]) -> BaseSamplerV2:
        """A sampler like the caller's with this seed, if it can be made."""
        sampler = self.sampler
        if sampler is None:
            return AerSampler(seed=seed, options={"backend_options": aer_options(circuits)})
        if not self.seedable:
            return sampler
        if isinstance(sampler, AerSampler):
            defaults = aer_options(circuits) if has_reset(circuits) else {}
            backend_options = {**defaults, **sampler.options.backend_options}
            options = {
                "backend_options": backend_options,
                "run_options": sampler.options.run_options,
            }
            return AerSampler(seed=seed, options=options)
        if isinstance(sampler, StatevectorSampler):
            return StatevectorSampler(seed=seed)
        if self._kind() == "backend":
            options = dataclasses.replace(sampler.options, seed_simulator=seed)
            return BackendSamplerV2(backend=self.backend, options=vars(options))
        options = copy.deepcopy(sampler.options)
        options.simulator.seed_simulator = seed  # type: ignore[attr-defined]
        return type(sampler)(self.backend, options)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Whether this circuit's noise is independent of its neighbours' in one seeded job.

        ``StatevectorSampler`` and the runtime's local mode start every circuit from the same seed.
        Aer, when it simulates shot by shot, gives the circuits of a job overlapping seeds.
        """
        if (
            isinstance(self.sampler, StatevectorSampler)
            or isinstance(self.backend, BasicSimulator)
            or self._kind() == "runtime"
        ):
            return False
        method = self._options.get("method") or "automatic"
        if method == "density_matrix" or not (self.noisy or has_reset([circuit])):
            return True
        if method != "automatic":
            return False
        if has_reset([circuit]) and self.backend is None:
            return True
        return self.noisy and shots > 2 ** active_width(circuit)

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """Refuse what a local, dense simulator could not hold, or would take hours over."""
        local = self.seedable or isinstance(self.sampler, AerSampler | StatevectorSampler)
        if local and self._options.get("method") != "matrix_product_state":
            limits.require(
                width,
                limits.DENSITY_MATRIX_QUBITS if mixed else limits.STATEVECTOR_QUBITS,
                f"The simulator would hold a {'density matrix' if mixed else 'state vector'} of "
                "{} qubits",
                "Use fewer spins, or a sampler on a device.",
            )
            limits.require(
                gates * (4 if mixed else 2) ** width,
                limits.SIMULATOR_WORK,
                f"Some {gates:,} gates on {width} qubits take {{}} updates of an amplitude",
                "Raise the tolerance, ask for fewer times, or use a sampler on a device.",
            )

    def prepared(self, circuits: list[QuantumCircuit], transpiled: bool) -> list[QuantumCircuit]:
        """The circuits in the sampler's own gates, unless the caller's transpiler has been."""
        mixed, width = has_reset(circuits), max(map(active_width, circuits))
        self.require_room(width, mixed, sum(map(len, circuits)))
        if self.backend is not None and self.backend.coupling_map:
            limits.require(
                width,
                self.backend.num_qubits,
                "With two a spin and the ancilla, the circuit takes {} of the device's qubits",
                "Use a larger device.",
            )
        if isinstance(self.sampler, StatevectorSampler):
            if mixed:
                raise ValueError(
                    "StatevectorSampler draws one outcome of each reset for all shots, which would "
                    "give wrong results for this open system. Use Aer's sampler."
                )
            return circuits
        ideal_aer = isinstance(self.sampler, AerSampler) and not (self.noisy or self._hidden)
        if self.sampler is None or ideal_aer or (transpiled and (self.backend or not self.noisy)):
            return circuits
        circuits = list(map(without_dense_gates, circuits))
        if self.backend is not None and (self._noise is None or self.backend.coupling_map):
            if self.noisy or self.backend.coupling_map:
                return transpile_for(self.backend, circuits)
            return transpile(circuits, self.backend, optimization_level=0, num_processes=1)
        if self._hidden:
            warnings.warn(
                "This Aer sampler hides its backend, whose noise acts on its own gates only. "
                "Use KickbackEstimator.from_backend(backend) instead.",
                stacklevel=2,
            )
        return self.translated(circuits)

    def translated(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """The circuits on the same qubits, in the gates on which the noise acts."""
        if self.backend is not None and self.backend.coupling_map:
            return circuits  # Only calibrations come here, and every device has X.
        noisy = set(self._noise.noise_instructions if self._noise else ())
        basis = {"rz", "reset"} | (noisy & _ONE_QUBIT) | (noisy & _TWO_QUBIT or {"cx"})
        basis |= set() if noisy & _ROTATING else {"sx", "x"}
        euler = basis & _ROTATING == {"ry"}  # Qiskit's translator cannot reach RY and RZ alone.
        # Level 1 merges single-qubit gates as a device would, and rounds no two-qubit block.
        circuits = transpile(
            circuits,
            basis_gates=sorted(basis | {"u"} if euler else basis),
            optimization_level=1,
            seed_transpiler=0,
            num_processes=1,
        )
        return (
            list(map(Optimize1qGatesDecomposition(["rz", "ry"]), circuits)) if euler else circuits
        )


def _is_plain(sampler: Any) -> bool:
    """Whether an Aer sampler is no more than its public options say, unlike ``from_backend``'s."""
    options = vars(sampler.options)
    plain = AerSampler(default_shots=sampler.default_shots, seed=sampler.seed, options=options)
    try:
        return len(pickle.dumps(sampler)) <= len(pickle.dumps(plain)) + 64
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
