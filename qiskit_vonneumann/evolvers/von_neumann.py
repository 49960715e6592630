"""The evolver of states."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any, overload

from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.passmanager import BaseController, GenericPass
from qiskit.primitives import BaseEstimatorV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import SetLayout
from qiskit_algorithms import RealTimeEvolver, TimeEvolutionProblem

from .. import progress
from ..algebra.basis import OperatorBasis
from ..circuit.pieces import structure_circuit
from ..execution.runner import read_executor, read_jobs, read_seed
from ..execution.tasks import ProviderJob
from ..planning.plan import plan
from ..planning.steps.formulas import read_formula
from ..problem.checked import Settings, read_problem, warn_of_repeats
from ..problem.numbers import one_of, read_max_step, read_tolerance, whole_number
from ..schedule.goal import Goal
from ..synthesis.numerical_gates import without_dense_gates
from .choice import Attempt, first_that_fits
from .correlation import correlation
from .evolution_plan import EvolutionPlan, evolution_plan
from .operator_results import TimeSeries
from .pipeline import require_time, solved
from .plain_readout import plain_readout_for
from .request import OnBackend, Request, Setup
from .result import VonNeumannResult


def _optional(kind: type, name: str) -> Callable[[object], object]:
    def check(value: object) -> object:
        if value is not None and not isinstance(value, kind):
            raise TypeError(f"{name} must be an instance of {kind.__name__}, but it is {value!r}.")
        return value

    return check


def _read_target(target: object) -> Target | None:
    target = target.target if isinstance(target, BackendV2) else target
    if target is not None and not isinstance(target, Target):
        raise TypeError(
            f"target must be a Target or a BackendV2, but it is {target!r}. For gates and a "
            "coupling map, use Target.from_configuration."
        )
    return target


_TRANSPILING = Lock()  # A pass manager keeps state during a run, so threads must take turns.
_CHECKS: dict[str, Callable[[Any], object]] = {
    "product_formula": read_formula,
    "estimator": _optional(BaseEstimatorV2, "estimator"),
    "num_timesteps": lambda value: whole_number(value, "num_timesteps"),
    "tolerance": read_tolerance,
    "max_step": read_max_step,
    "tolerance_on": lambda value: one_of(value, "tolerance_on", ("propagator", "observables")),
    "effort": lambda value: one_of(value, "effort", ("quick", "thorough")),
    "basis": _optional(OperatorBasis, "basis"),
    "target": _read_target,
    "seed": read_seed,
    "executor": read_executor,
    "jobs": read_jobs,
}


class VonNeumannEvolution(RealTimeEvolver):
    """Solves dρ/dt = −i[H(t), ρ], or a :class:`LindbladProblem`, with quantum circuits.

    It takes ``TrotterQRTE``'s arguments. A Hamiltonian is any Qiskit operator or array, a
    ``SparsePauliOp`` with ``t_param`` in its coefficients, or a list ``[H0, (H1, f), ...]`` where
    ``f`` is a function of time or a pair ``(times, values)``.

    Args:
        product_formula: ``None`` picks the circuit with the fewest two-qubit gates that meets
            ``tolerance``. :class:`DifferentialSteps`, ``LieTrotter`` and ``SuzukiTrotter`` take
            exactly ``num_timesteps`` steps, times their ``reps``. :class:`WeiNorman` gives exact
            angles.
        estimator: A :class:`KickbackEstimator` reads whole states. Any other ``BaseEstimatorV2``
            gets plain circuits, on N qubits and ancillas. The default is kickback for up to three
            closed or two open spins, and where no observables are named. Otherwise it takes the
            means from a simulation of plain circuits, with no shots.
        num_timesteps: The number of intervals between the default output times.
        tolerance: The largest error of the propagator at any output time, in operator norm up to
            a phase. Shot noise is separate, and a stepping formula ignores it.
        max_step: The width of the narrowest pulse, if it is under 1/10,000 of the span.
        basis: The operator basis. The default is Pauli strings for qubits, and Gell-Mann matrices
            for other dimensions.
        transpiler: An object whose ``run`` transpiles the measured circuits and ``evolved_state``.
        transpiler_options: Keyword arguments for that ``run``.
        insert_barriers: Whether to put a barrier after the initial state and after each step.
        tolerance_on: With ``"observables"``, ``tolerance`` bounds the error of the mean of each
            Pauli string in ``aux_operators``, and nothing else. The depth then does not grow with
            the width of the system.
        effort: ``"thorough"`` may plan for a minute or two, to fit the angles of fewer gates.
        target: A ``Target`` or a ``BackendV2`` to plan for. Circuits come back in its gates,
            routed and with a ``layout``, unless a ``transpiler`` takes over the routing. With
            neither, the estimator's backend serves, and ``evolved_state`` stays as it is.
        seed: With a seed, the same request gives the same result on any local simulator. It
            comes before the estimator's own, as do ``executor`` and ``jobs``.
        executor: Spreads local simulation, and the planning of a list of problems, over its
            workers. The result does not depend on them.
        jobs: The provider's jobs from an earlier attempt at the same request. What they hold is
            not run again.
    """

    # An evolver that an earlier release pickled has none of these.
    target: Target | None = None
    seed: int | None = None
    executor: Executor | None = None
    jobs: tuple[ProviderJob, ...] = ()
    _on_backend: OnBackend | None = None

    def __init__(
        self,
        product_formula: Any = None,
        estimator: BaseEstimatorV2 | None = None,
        num_timesteps: int = 1,
        *,
        tolerance: float = 1e-4,
        max_step: float | None = None,
        basis: OperatorBasis | None = None,
        transpiler: Any = None,
        transpiler_options: dict[str, Any] | None = None,
        insert_barriers: bool = False,
        tolerance_on: str = "propagator",
        effort: str = "quick",
        target: Target | BackendV2 | None = None,
        seed: int | None = None,
        executor: Executor | None = None,
        jobs: Iterable[ProviderJob] = (),
    ) -> None:
        if transpiler is not None and not callable(getattr(transpiler, "run", None)):
            raise TypeError(f"transpiler must have a run method, but it is {transpiler!r}.")
        self.product_formula, self.estimator = product_formula, estimator
        self.num_timesteps, self.tolerance = num_timesteps, tolerance
        self.max_step, self.basis = max_step, basis
        self._transpile = None
        if transpiler is not None:
            self._transpile = partial(_transpiled, transpiler, dict(transpiler_options or {}))
        self.tolerance_on, self.effort = tolerance_on, effort
        self._barriers = bool(insert_barriers)
        self.target, self.seed, self.executor, self.jobs = target, seed, executor, read_jobs(jobs)

    def __setattr__(self, name: str, value: Any) -> None:
        # Scripts for TrotterQRTE assign to these after construction.
        value = _CHECKS[name](value) if name in _CHECKS else value
        if self._on_backend is not None and name in _CHECKS:
            self._on_backend = self._on_backend.after_setting(name)
        super().__setattr__(name, value)

    @classmethod
    def from_backend(
        cls, backend: BackendV2, shots: int = 100_000, *, mitigation: bool = True, **options: Any
    ) -> VonNeumannEvolution:
        """An evolver that seeks the least total error of the observables on a device.

        It bounds the observables, fits the circuits to the state where it can, and weighs their
        depth against the device's stated errors. With no observables it reads the whole state by
        kickback.

        Args:
            backend: A device, a fake backend or an ``AerSimulator``.
            shots: All the shots that one output time spends, those of mitigation included.
            mitigation: Whether to twirl, correct the readout and extrapolate to zero noise.
            **options: The constructor's other arguments. A ``tolerance`` fixes the depth.
        """
        on_backend = OnBackend.of(backend, shots, mitigation, options.keys())
        evolver = cls(**{**on_backend.defaults, **options})
        evolver._on_backend = on_backend
        return evolver

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Whether ``aux_operators`` are evaluated: they are."""
        return True

    @overload
    def evolve(
        self,
        evolution_problem: Sequence[TimeEvolutionProblem],
        times: ArrayLike | None = None,
        *,
        start_time: float = 0,
        subsystem: Sequence[int] | None = None,
    ) -> list[VonNeumannResult]: ...

    @overload
    def evolve(
        self,
        evolution_problem: TimeEvolutionProblem,
        times: ArrayLike | None = None,
        *,
        start_time: float = 0,
        subsystem: Sequence[int] | None = None,
    ) -> VonNeumannResult: ...

    def evolve(
        self,
        evolution_problem: TimeEvolutionProblem | Sequence[TimeEvolutionProblem],
        times: ArrayLike | None = None,
        *,
        start_time: float = 0,
        subsystem: Sequence[int] | None = None,
    ) -> VonNeumannResult | list[VonNeumannResult]:
        """Evolve the problem's state, and measure it at each output time.

        Nothing is sampled if the state is a circuit, a label or a ``Statevector``, the system is
        closed, and there is no estimator, basis, ``subsystem`` or ``aux_operators``.

        Args:
            evolution_problem: The problem, or a list of problems. A list gives a list of results,
                and all of its circuits are submitted together.
            times: The output times, in order. The last one ends the evolution. The default is
                ``linspace(start_time, time, num_timesteps + 1)``.
            start_time: The time that the initial state belongs to.
            subsystem: Some spins, the first of which becomes qubit 0. The result's states and
                coefficients are then their reduced state, whose strings count as observables.
        """
        is_sweep = isinstance(evolution_problem, Iterable) and not isinstance(
            evolution_problem, str | Mapping
        )
        setup, problems = self._setup(), evolution_problem if is_sweep else [evolution_problem]
        with progress.shown(setup.options.progress, "Reading the problem"):
            requests = [self._request(p, setup, times, start_time, subsystem) for p in problems]
            if len(requests) > 1 and isinstance(problems, Collection):  # Others are read in turn.
                warn_of_repeats(problems)
            results = solved(requests)
        return results if is_sweep else results[0]

    def plan(
        self,
        problem: TimeEvolutionProblem,
        times: ArrayLike | None = None,
        *,
        start_time: float = 0,
    ) -> EvolutionPlan:
        """The plain circuit of each output time, its error and the signal to expect. Nothing runs.

        The arguments are those of :meth:`evolve`. No means are computed, so this succeeds where
        they are out of reach. The circuits always hold all of the problem's own spins.
        """
        setup = self._setup()
        setup = replace(setup, target=setup.planned_for, options=replace(setup.options, jobs=()))
        with progress.shown(setup.options.progress, "Reading the problem"):
            request = self._request(problem, setup, times, start_time)
            require_time(request, sampled=True)
            attempt = Attempt(plain_readout_for(setup), lambda: request)
            return evolution_plan(first_that_fits([attempt]))

    def correlation(
        self, problem: TimeEvolutionProblem, a: Any, b: Any, times: ArrayLike, *, c: Any = None
    ) -> TimeSeries | list[TimeSeries] | dict[Hashable, TimeSeries]:
        """The two-time correlation ⟨c(T)·a(T + τ)·b(T)⟩, where T is the problem's time.

        T may be 0, or infinite for the steady state. The problem's ``aux_operators`` play no part.
        The way to T and the way from there each get half of ``tolerance``. On the observables, that
        bounds the real and the imaginary part for each Pauli string of a, b and c.

        Plain circuits hold the way to T. Kickback, which is also the default on up to 16 levels,
        simulates it without shots, and its circuits begin by preparing the result.

        Args:
            problem: The system and its initial state.
            a: The later operator, or a list or a dict of them, which all share their circuits. None
                of the operators need be Hermitian.
            b: The earlier operator on the right.
            times: The delays τ, in order. For a spectrum they must start at 0.
            c: The earlier operator on the left, if any.

        Returns:
            Complex values over the delays, or a list or a dict of such series. The ``circuits`` are
            several for each delay: first one for each delay, then the next for each, and so on.
        """
        setup = self._setup()
        with progress.shown(setup.options.progress, "Reading the problem"):
            return correlation(problem, (a, b, c), times, self._settings(setup.planned_for), setup)

    def evolution_circuit(self, evolution_problem: TimeEvolutionProblem) -> QuantumCircuit:
        """The evolution up to the problem's time, as structure gates on 2N qubits.

        It holds no state and no measurement, so the problem needs no initial state.
        """
        setup, settings = self._setup(), self._settings(None)
        if self._on_backend is not None:  # Its tolerance on the observables is only a default.
            settings = replace(settings, tolerance_on="propagator")
        problem = read_problem(evolution_problem, settings, needs_state=False)
        if problem.jumps.operators or not problem.basis.is_pauli:
            raise ValueError(
                "Only a closed system in the Pauli basis has an evolution without the ancilla. For "
                "this problem, evolve() returns the whole circuits as result.circuits."
            )
        require_time(Request(problem, settings, setup), sampled=False)
        with progress.shown(setup.options.progress, "Planning"):
            goal = Goal(settings, settings.tolerance, only_rotations=True)
            schedule = plan(problem, problem.fractions[-1:], goal).schedules[-1]
            width = len(problem.basis.dims)
            return structure_circuit(schedule, width, settings.barriers, problem.clock or 1)

    def _request(
        self, problem: Any, setup: Setup, times: Any, start_time: Any, subsystem: Any = None
    ) -> Request:
        settings = self._settings(setup.planned_for)
        is_unobserved = subsystem is None and getattr(problem, "aux_operators", None) is None
        if self._on_backend is not None and is_unobserved:
            settings = replace(settings, tolerance_on="propagator")
        checked = read_problem(problem, settings, times, start_time, subsystem=subsystem)
        return Request(checked, settings, setup)

    def _setup(self) -> Setup:
        running = self.seed, self.executor, self.jobs, self._on_backend
        return Setup.of(self.estimator, self._transpile, self.target, *running)

    def _settings(self, target: Target | None) -> Settings:
        return Settings(
            tolerance=self.tolerance,
            formula=copy.copy(self.product_formula),  # A result may plan with it much later.
            num_timesteps=self.num_timesteps,
            max_step=self.max_step,
            basis=self.basis,
            barriers=self._barriers,
            effort=self.effort,
            tolerance_on=self.tolerance_on,
            target=target,
            layout_width=0 if self._transpile is None else _layout_width(*self._transpile.args),
        )


def _layout_width(task: object, options: Mapping[str, Any]) -> int | None:
    """The qubits of the layout that the options or the passes fix, 0, or ``None`` if unknown."""
    layout = task.layout if isinstance(task, SetLayout) else options.get("initial_layout")
    if layout is not None:
        return len(layout)
    if isinstance(task, PassManager):
        task = task.to_flow_controller()
    if not isinstance(task, BaseController | GenericPass):
        return None
    return max((_layout_width(part, {}) or 0 for part in getattr(task, "tasks", ())), default=0)


def _transpiled(
    transpiler: PassManager, options: dict[str, object], circuit: QuantumCircuit
) -> QuantumCircuit:
    with _TRANSPILING:
        return transpiler.run(without_dense_gates(circuit), **options)
