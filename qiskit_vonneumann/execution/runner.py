"""How circuits are run: the user's options, and the kind of sampler or estimator they come to."""

from __future__ import annotations

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Generic

from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers import BackendV2
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..circuit.history import Histories
from ..circuit.inspection import active_width, has_reset
from ..problem.numbers import whole_number
from .backends.estimators import (
    AerEstimatorKind,
    Estimator,
    IbmEstimator,
    VectorEstimator,
    shots_for,
)
from .backends.pasts import DefaultAer, Probabilities
from .backends.primitive import Primitive, backend_of, hides_backend, is_from, is_local
from .backends.samplers import (
    Ibm,
    LocalBackend,
    LocalRuntime,
    Provider,
    Reference,
    RemoteBackend,
    Sampler,
    Simulator,
    UsersAer,
)
from .backends.translation import DeviceGates, NoisyGates
from .outcomes import Outcomes
from .tasks import ProviderJob, T

_IBM = "qiskit_ibm_runtime"
_AQT = "qiskit_aqt_provider"
_DROP_BARRIERS = (_AQT, "qiskit_braket_provider", "qiskit_ionq")
_PLAIN_SAMPLERS = (StatevectorSampler, AerSampler, BackendSamplerV2)


@dataclass(frozen=True)
class Options:
    """The checked arguments of an estimator or an evolver that say how circuits are run.

    With ``is_budget``, the shots are all that one output time spends, and mitigation twirls.
    Otherwise they are those of each circuit. ``shares_bases`` lets strings be measured together.
    """

    sampler: BaseSamplerV2 | None
    shots: int | None
    seed: int | None
    executor: Executor | None
    mitigation: bool | None
    progress: bool
    jobs: tuple[ProviderJob, ...] = ()
    is_budget: bool = False
    shares_bases: bool = True


@dataclass(frozen=True)
class Runner(Generic[T]):
    """The options, and the primitive that they come to. It holds no state, so threads share it."""

    options: Options
    primitive: Primitive[T]

    @classmethod
    def of(cls, options: Options) -> Runner[Outcomes]:
        """How to sample now: the caller may have given the backend other noise since last time."""
        return Runner(options, sampler_of(options))

    def __post_init__(self) -> None:
        if not self.primitive.is_remote:
            require_no_jobs(self.options)

    @property
    def mitigates(self) -> bool:
        """Whether we correct the readout."""
        wanted, has_shots = self.options.mitigation, self.options.shots is not None
        return has_shots and (self.primitive.noisy if wanted is None else wanted)

    @property
    def amplifies(self) -> bool:
        """Whether each circuit also runs with its noise tripled."""
        return self.mitigates and self.primitive.noisy


def sampler_of(options: Options) -> Sampler:
    """Our class for the sampler, or with no shots, for its exact probabilities."""
    sampler = _sampler_kind(options.sampler)
    if options.shots is not None:
        return sampler
    if sampler.noisy or not isinstance(sampler, Simulator):
        raise ValueError(
            "shots=None takes exact probabilities from an ideal simulator, but this sampler "
            "may have noise. Give a number of shots, or leave the sampler out."
        )
    return Probabilities(sampler)


def sampler_for(backend: BackendV2) -> BaseSamplerV2:
    """Qiskit's sampler that runs on a backend."""
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a BackendV2, but got {type(backend).__name__}.")
    if is_from(type(backend), _IBM) and not is_local(backend):
        from qiskit_ibm_runtime import SamplerV2  # IBM's devices take primitives only.

        return SamplerV2(backend)
    return BackendSamplerV2(backend=backend)


def _sampler_kind(sampler: BaseSamplerV2 | None) -> Sampler:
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
        is_plain = is_from(type(sampler), _IBM) or type(sampler) in _PLAIN_SAMPLERS
        return local if is_plain else Provider(sampler, local.translation, local.noisy, False)
    if backend is None:
        return Provider(sampler, NoisyGates(None), True)
    kind = Ibm if _descends_from(sampler, _IBM) else Provider
    if is_from(type(sampler), _AQT):  # It hides the provider's jobs, as Qiskit's own does.
        sampler = BackendSamplerV2(backend=backend)
    if type(sampler).run is BackendSamplerV2.run:
        kind = RemoteBackend
    return kind(sampler, DeviceGates(backend), True)


def _local_kind(sampler: BaseSamplerV2, backend: BackendV2 | None) -> Sampler | None:
    if isinstance(sampler, StatevectorSampler):
        return Reference(sampler)
    if isinstance(sampler, AerSampler):
        return None if hides_backend(sampler) else UsersAer(sampler)
    if backend is None or not is_local(backend):
        return None
    if isinstance(sampler, BackendSamplerV2):
        return LocalBackend(sampler)
    return LocalRuntime(sampler) if is_from(type(sampler), _IBM) else None


def _descends_from(value: object, package: str) -> bool:
    return any(is_from(base, package) for base in type(value).__mro__)


def estimator_kind(
    estimator: BaseEstimatorV2, options: Options
) -> tuple[Sampler | Estimator, Options]:
    """Our class for the caller's estimator, and its options. One with its own ``run`` is called."""
    options = replace(options, mitigation=False)
    if is_from(type(estimator), _AQT) and hasattr(estimator, "estimator_factory"):
        return _counting(_delegate_of(estimator), estimator.backend, options)
    if type(estimator).run is BackendEstimatorV2.run:
        return _counting(estimator, estimator.backend, options)
    if isinstance(estimator, StatevectorEstimator):
        return VectorEstimator(estimator), options
    if isinstance(estimator, AerEstimator):
        return AerEstimatorKind(estimator), options
    return (IbmEstimator if _descends_from(estimator, _IBM) else Estimator)(estimator), options


def _counting(
    estimator: BackendEstimatorV2, backend: BackendV2, options: Options
) -> tuple[Sampler, Options]:
    """An estimator that only counts a backend's shots becomes a sampler, and we do the counting.

    Qiskit's hides the provider's jobs in a thread, where they cannot be named, cancelled or used
    again. It keeps no limit on shots, and ignores that strings of one basis are correlated.
    """
    given = estimator.options
    if not given.default_precision > 0:
        raise ValueError(
            "An estimator that takes shots needs a default_precision above 0, but it is "
            f"{given.default_precision}. For exact means, leave the estimator out."
        )
    seeded = {} if given.seed_simulator is None else {"seed_simulator": given.seed_simulator}
    own = seeded if is_local(backend) else {"run_options": seeded}
    options = replace(
        options,
        sampler=BackendSamplerV2(backend=backend, options=own),
        shots=shots_for(given.default_precision),
        seed=given.seed_simulator if options.seed is None else options.seed,
        shares_bases=given.abelian_grouping,
    )
    return sampler_of(options), options


def _delegate_of(estimator: BaseEstimatorV2) -> BackendEstimatorV2:
    """AQT's estimator shows its options only to the factory of the estimator that does its work."""
    factory, probe = estimator.estimator_factory, copy.copy(estimator)
    probe.estimator_factory = lambda *given: SimpleNamespace(run=lambda *_, **__: factory(*given))
    return probe.run([])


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
    if not any(_descends_from(backend, name) for name in _DROP_BARRIERS):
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


def require_room(sampler: Primitive[T], circuits: Histories) -> None:
    """Refuse circuits that the sampler could not hold, or would take hours over."""
    kinds = defaultdict(list)
    for path in circuits.paths:
        kinds[path[0].num_qubits].append(path)
    for alike in map(Histories, kinds.values()):
        width = max(map(active_width, alike.pieces))
        sampler.require_room(width, has_reset(alike.pieces), alike.gates)


def require_no_jobs(options: Options) -> None:
    """Refuse a provider's jobs where nothing runs on a provider."""
    if options.jobs:
        raise ValueError(
            "jobs are a provider's, but this request is computed here. Leave them out."
        )


def read_seed(seed: object) -> int | None:
    """A seed, or ``None`` for fresh noise."""
    return None if seed is None else whole_number(seed, "seed", least=0)


def read_executor(executor: object) -> Executor | None:
    """An executor, or ``None`` to compute in this process."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, but got {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    return executor


def read_jobs(jobs: Iterable[ProviderJob] | ProviderJob) -> tuple[ProviderJob, ...]:
    """One or several jobs of a provider."""
    found = tuple(jobs) if isinstance(jobs, Iterable) and not isinstance(jobs, str) else (jobs,)
    if not all(hasattr(job, "result") for job in found):
        raise TypeError(
            f"jobs must be the provider's jobs, but it is {found!r}. Fetch each by its id, as "
            "with service.job(id)."
        )
    return found
