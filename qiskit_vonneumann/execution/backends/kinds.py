"""Telling which kind of sampler the user gave."""

from __future__ import annotations

import warnings

from qiskit.primitives import BackendSamplerV2, BaseEstimatorV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .aer import LocalBackend, LocalRuntime, UsersAer
from .ideal import DefaultAer, Reference
from .providers import Ibm, Provider, RemoteBackend, Subclassed
from .sampler import Sampler
from .translation import Device, NoisyGates

_IBM = "qiskit_ibm_runtime"
_AQT = "qiskit_aqt_provider"
_DROP_BARRIERS = (_AQT, "qiskit_braket_provider", "qiskit_ionq")
_PLAIN_SAMPLERS = (StatevectorSampler, AerSampler, BackendSamplerV2)


def sampler_for(backend: BackendV2) -> BaseSamplerV2:
    """Qiskit's sampler that runs on a backend."""
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a BackendV2, but got {type(backend).__name__}.")
    if _is_ibms(backend) and not is_local(backend):
        from qiskit_ibm_runtime import SamplerV2  # IBM's devices take primitives only.

        return SamplerV2(backend)
    return BackendSamplerV2(backend=backend)


def kind_of(sampler: BaseSamplerV2 | None) -> Sampler:
    """Our class for the caller's sampler. A subclass may do anything, so it is never copied."""
    if sampler is None:
        return DefaultAer()
    if not isinstance(sampler, BaseSamplerV2):
        raise TypeError(
            f"sampler must be a BaseSamplerV2, but got {type(sampler).__name__}. For a backend, "
            "use KickbackEstimator.from_backend."
        )
    backend = backend_of(sampler)
    if (local := _local_kind(sampler, backend)) is not None:
        is_plain = _is_ibms(sampler) or type(sampler) in _PLAIN_SAMPLERS
        return local if is_plain else Subclassed(sampler, local.translation, local.noisy)
    if backend is None:
        return Provider(sampler, NoisyGates(None), True)
    kind = Ibm if any(is_from(base, _IBM) for base in type(sampler).__mro__) else Provider
    if is_from(type(sampler), _AQT):  # It hides the provider's jobs, as Qiskit's own does.
        sampler = BackendSamplerV2(backend=backend)
    if type(sampler).run is BackendSamplerV2.run:
        kind = RemoteBackend
    return kind(sampler, Device(backend), True)


def _local_kind(sampler: BaseSamplerV2, backend: BackendV2 | None) -> Sampler | None:
    if isinstance(sampler, StatevectorSampler):
        return Reference(sampler)
    if isinstance(sampler, AerSampler):
        return None if hides_backend(sampler) else UsersAer(sampler)
    if backend is None or not is_local(backend):
        return None
    if isinstance(sampler, BackendSamplerV2):
        return LocalBackend(sampler)
    return LocalRuntime(sampler) if _is_ibms(sampler) else None


def warn_if_unknown(sampler: BaseSamplerV2 | None, mitigation: bool | None) -> None:
    """Say so when a sampler does not tell us what it runs on."""
    if sampler is None or backend_of(sampler) is not None or _local_kind(sampler, None):
        return
    if isinstance(sampler, AerSampler):
        warnings.warn(
            "This Aer sampler hides its backend, so some of its noise may not act. Use "
            "KickbackEstimator.from_backend.",
            stacklevel=2,
        )
    elif mitigation is None:
        warnings.warn(
            f"{type(sampler).__name__} names no backend, so it is taken to be noisy, and its "
            "circuits are not routed. Pass mitigation=False if it is ideal, or True if it is not.",
            stacklevel=2,
        )


def warn_if_recompiled(sampler: BaseSamplerV2 | None) -> None:
    """Say so when a provider drops the barriers that protect tripled gates from its compiler."""
    backend = backend_of(sampler)
    if not any(is_from(base, name) for base in type(backend).__mro__ for name in _DROP_BARRIERS):
        return
    run_options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    is_verbatim = getattr(backend, "gateset", str)() == "native" or run_options.get("verbatim")
    if not is_verbatim and not any(word in type(backend).__name__ for word in ("Offline", "Local")):
        warnings.warn(
            "This provider drops barriers and compiles circuits again, which may undo the tripling "
            "of their noise. The bias would then be neither removed nor in the errors. Use its "
            "native gates or verbatim mode if it has them.",
            stacklevel=2,
        )


def backend_of(primitive: BaseSamplerV2 | BaseEstimatorV2 | None) -> BackendV2 | None:
    """The backend that a sampler or an estimator names."""
    backend = getattr(primitive, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def device_of(primitive: BaseSamplerV2 | BaseEstimatorV2 | None) -> Target | None:
    """The gates and qubits of a primitive's backend, unless that simulates any circuit."""
    backend = backend_of(primitive)
    is_general = isinstance(backend, AerSimulator | BasicSimulator) and not backend.coupling_map
    return None if backend is None or is_general else backend.target


def is_local(backend: BackendV2) -> bool:
    """Whether the backend computes in this process."""
    is_fake = any("fake_provider" in kind.__module__ for kind in type(backend).__mro__)
    return is_fake or isinstance(backend, AerSimulator | BasicSimulator)


def _is_ibms(value: object) -> bool:
    return is_from(type(value), _IBM)


def is_from(kind: type, package: str) -> bool:
    """Whether a class is a provider's, without importing the provider."""
    return kind.__module__.startswith(package)


def hides_backend(primitive: BaseSamplerV2 | BaseEstimatorV2) -> bool:
    """Whether one of Aer's primitives holds another simulator than its options describe.

    Aer's ``from_backend`` leaves no public trace, so we compare the simulator that it holds with
    the one that its options would make. If there is none to be seen, it counts as hidden.
    """
    held = [value for value in vars(primitive).values() if isinstance(value, AerSimulator)]
    described = AerSimulator(**primitive.options.backend_options)
    if len(held) != 1 or held[0].coupling_map != described.coupling_map:
        return True
    return any(getattr(held[0].options, key) != value for key, value in described.options.items())
