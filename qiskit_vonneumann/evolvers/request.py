"""What one call of ``evolve`` asks for: a checked problem, and the means to run its circuits."""

from __future__ import annotations

from collections.abc import Set
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..circuit.inspection import has_reset, with_fresh_qubits
from ..device.hardware import Hardware
from ..device.layout import on_target
from ..execution.backends.primitive import Primitive, device_of
from ..execution.depth import TOLERANCES
from ..execution.estimator import KickbackEstimator
from ..execution.runner import Options, estimator_kind, sampler_of
from ..execution.submission import Transpile
from ..execution.tasks import ProviderJob
from ..problem.checked import Problem, Settings
from ..problem.levels import Levels
from ..problem.numbers import whole_number


@dataclass(frozen=True)
class OnBackend:
    """What ``from_backend`` was given. ``given`` names the evolver's options that the user set."""

    estimator: KickbackEstimator
    given: frozenset[str]

    def __post_init__(self) -> None:
        if "estimator" in self.given:
            raise TypeError("from_backend takes no estimator: it runs on the backend itself.")

    @classmethod
    def of(cls, backend: BackendV2, shots: int, mitigation: bool, given: Set[str]) -> OnBackend:
        """Check the arguments."""
        if mitigation not in (True, False):
            raise ValueError(f"mitigation must be True or False, but it is {mitigation!r}.")
        # An ideal backend has nothing to mitigate.
        options = {
            "shots": whole_number(shots, "shots"),
            "mitigation": None if mitigation else False,
        }
        return cls(KickbackEstimator.from_backend(backend, **options), frozenset(given))

    @property
    def defaults(self) -> dict[str, object]:
        """The evolver's options. The tolerance is the finest that noise is weighed against."""
        return {"tolerance": TOLERANCES[0], "tolerance_on": "observables", "effort": "thorough"}

    def after_setting(self, name: str) -> OnBackend:
        """The same, once the user has assigned to this option."""
        return replace(self, given=self.given | {name})


@dataclass(frozen=True)
class Setup:
    """Where circuits run, and how they are made ready for it. All problems of a sweep share it.

    Attributes:
        options: The sampler and shots of kickback, and the seed, executor and jobs of any readout.
        reconstruction: How kickback reads whole states.
        is_default: Whether the user gave no estimator.
        estimator: What measures plain circuits: the user's estimator, or a backend's sampler.
        transpiler: The user's transpiler. It takes the place of a target's routing.
        target: The target that the user gave.
        device: The target of the estimator's backend, where there is neither of the other two.
        on_backend: What ``from_backend`` was given, if that made the evolver.
    """

    options: Options
    reconstruction: str
    is_default: bool
    estimator: Primitive[Any] | None
    transpiler: Transpile | None
    target: Target | None
    device: Target | None
    on_backend: OnBackend | None = None

    @classmethod
    def of(
        cls,
        estimator: BaseEstimatorV2 | None,
        transpiler: Transpile | None,
        target: Target | None,
        seed: int | None,
        executor: Executor | None,
        jobs: tuple[ProviderJob, ...],
        on_backend: OnBackend | None = None,
    ) -> Setup:
        """The evolver's own seed, executor and jobs come before those of its estimator."""
        if on_backend is not None:
            estimator = on_backend.estimator
        is_ours = isinstance(estimator, KickbackEstimator | None)
        kickback = estimator if isinstance(estimator, KickbackEstimator) else KickbackEstimator()
        options = replace(
            kickback.options,
            seed=kickback.options.seed if seed is None else seed,
            executor=executor or kickback.options.executor,
            jobs=jobs or kickback.options.jobs,
            is_budget=on_backend is not None,
        )
        device = None
        if transpiler is None and target is None:
            device = device_of(options.sampler if is_ours else estimator)
        other: Primitive[Any] | None = None if on_backend is None else sampler_of(options)
        if not is_ours:
            other, options = estimator_kind(estimator, options)
        places = transpiler, target, device
        return cls(options, kickback.reconstruction, estimator is None, other, *places, on_backend)

    def shared_by(self, families: int) -> Setup:
        """The setup of each of so many families of circuits, which give one series together."""
        if not self.options.is_budget or self.options.shots is None:
            return self
        return replace(self, options=replace(self.options, shots=self.options.shots // families))

    @property
    def planned_for(self) -> Target | None:
        """The target whose gates the planner counts."""
        return self.device if self.target is None else self.target

    @property
    def routed_for(self) -> Target | None:
        """The target of the measured circuits. Kickback's sampler routes for its own backend."""
        if self.transpiler is not None:
            return None
        return self.target if self.estimator is None else self.planned_for

    @property
    def is_lenient(self) -> bool:
        """Whether broken couplers may serve: the target is known only from the user's estimator."""
        return self.target is None and self.on_backend is None

    @property
    def transpile(self) -> Transpile | None:
        """What makes a measured circuit ready to run."""
        return self.transpiler if self.routed_for is None else self.routed

    def routed(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A measured circuit as results hand it out."""
        if (target := self.routed_for) is None:
            return circuit
        if has_reset([circuit]):
            hardware = Hardware.holding(target, circuit.num_qubits, lenient=self.is_lenient)
            circuit = circuit if hardware.able_to("reset") else with_fresh_qubits(circuit)
        return on_target(circuit, target, self.is_lenient)


@dataclass(frozen=True)
class Request:
    """One problem to solve. With ``levels``, it is the ``unmoved`` one on other levels."""

    problem: Problem
    settings: Settings
    setup: Setup
    levels: Levels | None = None
    unmoved: Request | None = None

    def moved(self, problem: Problem, levels: Levels) -> Request:
        """The request on other levels. Padding leaves reachable levels where they are."""
        return replace(self, problem=problem, levels=self.levels or levels, unmoved=self.as_given)

    def lasting(self, duration: float) -> Request:
        """The request for a steady state, once it is known how long that takes."""
        return replace(self, problem=self.problem.lasting(duration))

    @property
    def as_given(self) -> Request:
        """The request on the user's own levels."""
        return self.unmoved or self

    @property
    def is_on_fewer_levels(self) -> bool:
        """Whether some of the user's levels were left out."""
        return self.levels is not None and len(self.levels.inner) < self.levels.basis.dim

    @property
    def is_pure_circuit(self) -> bool:
        """Whether a closed system of qubits began with a circuit."""
        problem = self.problem
        began = problem.state is not None and problem.state.circuit is not None
        return began and not problem.jumps.operators and problem.basis.is_pauli
