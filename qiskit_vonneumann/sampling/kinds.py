"""Telling which kind of sampler the user gave."""

from __future__ import annotations

from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .aer import LocalBackend, LocalRuntime, UsersAer
from .ideal import DefaultAer, Reference
from .providers import Provider
from .sampler import Sampler


def sampler_for(backend: BackendV2) -> BaseSamplerV2:
    """Qiskit's sampler that runs on a backend."""
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a BackendV2, but got {type(backend).__name__}.")
    if _is_ibms(backend) and not is_local(backend):
        from qiskit_ibm_runtime import SamplerV2  # IBM's devices take primitives only.

        return SamplerV2(backend)
    return BackendSamplerV2(backend=backend)


def kind_of(sampler: BaseSamplerV2 | None) -> Sampler:
    """Our class for the caller's sampler. A subclass may do anything, so only exact types count."""
    if sampler is None:
        return DefaultAer()
    if not isinstance(sampler, BaseSamplerV2):
        raise TypeError(
            f"sampler must be a BaseSamplerV2, but got {type(sampler).__name__}. For a backend, "
            "use KickbackEstimator.from_backend."
        )
    backend = backend_of(sampler)
    local = backend is not None and is_local(backend)
    if type(sampler) is StatevectorSampler:
        return Reference(sampler)
    if type(sampler) is AerSampler and not hides_backend(sampler):
        return UsersAer(sampler)
    if type(sampler) is BackendSamplerV2 and local:
        return LocalBackend(sampler)
    if _is_ibms(sampler) and local:
        return LocalRuntime(sampler)
    return Provider(sampler, backend)


def backend_of(primitive: Any) -> BackendV2 | None:
    """The backend that a sampler or an estimator names."""
    backend = getattr(primitive, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def is_local(backend: BackendV2) -> bool:
    """Whether the backend computes in this process."""
    is_fake = any("fake_provider" in kind.__module__ for kind in type(backend).__mro__)
    return is_fake or isinstance(backend, AerSimulator | BasicSimulator)


def _is_ibms(value: Any) -> bool:
    return type(value).__module__.startswith("qiskit_ibm_runtime")


def hides_backend(primitive: Any) -> bool:
    """Whether one of Aer's primitives holds another simulator than its options describe.

    Aer's ``from_backend`` leaves no public trace, so we compare the simulator that it holds with
    the one that its options would make. If there is none to be seen, it counts as hidden.
    """
    held = [value for value in vars(primitive).values() if isinstance(value, AerSimulator)]
    described = AerSimulator(**primitive.options.backend_options)
    if len(held) != 1 or held[0].coupling_map != described.coupling_map:
        return True
    return any(getattr(held[0].options, key) != value for key, value in described.options.items())
