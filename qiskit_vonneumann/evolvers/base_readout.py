"""The one interface of the readouts: from a problem to a plan, to circuits, to numbers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..algebra.basis import OperatorBasis
from ..circuit.history import Histories
from ..circuit.plain import Ancillas, PlainCircuits
from ..device.hardware import require_fit
from ..execution.backends.primitive import DENSITY_QUBITS, ancillas_on
from ..execution.depth import least_error
from ..execution.draws import Means
from ..execution.tasks import Computation
from ..planning.plan import Plan, goal_for, plan
from ..planning.steady.plan import plan_steady
from ..planning.steps.formulas import WeiNorman
from ..problem.checked import Problem
from ..problem.levels import Levels, padded_onto_qubits
from ..schedule.goal import Goal
from ..schedule.stages import Schedule
from .request import Request

# States that were read on other levels than the user's: those levels, the basis of the circuits,
# and the coefficients in it. It is a plain tuple, since pickles hold it.
OtherLevels = tuple[Levels, OperatorBasis, np.ndarray]
# A fit takes seconds for each time, so by default a backend's circuits are fitted only up to so
# many spins, summed over the output times.
_FITTED_SPINS = 200
# What a readout builds from schedules, and then runs.
C = TypeVar("C")
# A list of circuits for each setting of the measurement.
CircuitLists = list[Sequence[QuantumCircuit]]


@dataclass(frozen=True)
class WholeStates:
    """The coefficients in the user's basis, unless those are too many, and their errors."""

    coefficients: np.ndarray | None = None
    stds: np.ndarray | None = None
    signal: np.ndarray | None = None
    moved: OtherLevels | None = None


@dataclass(frozen=True)
class Measurements:
    """Everything that one family of circuits gave, with the times along the first axis.

    Attributes:
        means: The means of the observables' Hermitian parts, if there are observables.
        metadata: What the estimator said about each time.
        whole: The whole states, if they were read.
        job_ids: The ids of the jobs that ran on a device.
        unmitigated: The means before our mitigation, if there was any.
        signal: For each time, the share of the means that noise left, if mitigation measured it.
        is_in_doubt: Whether the simulation behind the means could not vouch for them.
    """

    means: Means | None = None
    metadata: Sequence[Mapping[str, object]] = ()
    whole: WholeStates | None = None
    job_ids: tuple[str, ...] = ()
    unmitigated: Means | None = None
    signal: np.ndarray | None = None
    is_in_doubt: bool = False


class Built(NamedTuple):
    """A readout that has planned and built its circuits, and is ready to run them."""

    readout: Readout[Any]
    plan: Plan
    circuits: Any  # Whatever the readout's ``build`` returns.


class Readout(ABC, Generic[C]):
    """A way from one problem to numbers. All but :meth:`measure` is free, and may refuse."""

    # Whether it measures the whole state.
    is_whole = False

    def __init__(self, request: Request) -> None:
        self.request, self.problem, self.setup = request, request.problem, request.setup

    def check(self) -> None:
        """Refuse what this readout cannot do, before any planning."""
        if (target := self.setup.routed_for) is not None:
            require_fit(self.problem, target, self.setup.is_lenient)

    def goal(self) -> Goal:
        """What the planner must achieve. It goes to a worker, so it holds nothing of a provider."""
        return replace(goal_for(self.problem, self.request.settings), dilated=True)

    def fractions(self) -> np.ndarray:
        """The times that need a schedule, as fractions of the span."""
        return self.problem.fractions

    def planning(self, executor: Executor | None = None) -> Computation[Plan]:
        """The making of a schedule for each time. An executor begins with it now."""
        return Computation(self._planner(self.problem, self.fractions(), self.goal()), executor)

    def planned(self, problem: Problem, fractions: np.ndarray, goal: Goal) -> Plan:
        """The plan of any problem for this readout's device, made here."""
        return next(self._planner(problem, fractions, goal)())

    def _planner(
        self, problem: Problem, fractions: np.ndarray, goal: Goal
    ) -> Callable[[], Iterator[Plan]]:
        """On a backend we choose the effort and the depth, unless the user has."""
        shots, on_backend = None, self.setup.on_backend
        if on_backend is not None:
            is_large = len(problem.basis.dims) * np.count_nonzero(fractions) > _FITTED_SPINS
            goal = goal.quick() if is_large and "effort" not in on_backend.given else goal
            if "tolerance" not in on_backend.given and goal.settings.formula is None:
                shots = self.setup.options.shots
        return partial(_planned, problem, fractions, goal, shots)

    @abstractmethod
    def build(self, schedules: Sequence[Schedule]) -> C:
        """The circuits of the schedules. It may be called for several families of schedules."""

    @classmethod
    @abstractmethod
    def measure(cls, families: Sequence[Built]) -> list[Measurements]:
        """Run what readouts of this class have built, all submitted together."""

    @abstractmethod
    def handed_out(self, built: Built) -> CircuitLists:
        """The circuits for the result."""

    def ancillas(self, circuits: PlainCircuits) -> Ancillas:
        """What plain circuits may use: a target's spare qubits, or one if a simulator has room."""
        spins = len(self.problem.basis.dims)
        if (target := self.setup.routed_for) is not None:
            return ancillas_on(target, circuits, spins, self.setup.is_lenient)
        if circuits.width(Ancillas()) <= DENSITY_QUBITS:
            return Ancillas()
        return Ancillas(spins, draws=True)

    def labelled(self, circuits: Histories, schedules: Sequence[Schedule]) -> Histories:
        """The circuits, each with its time and its method in its metadata."""
        labels = [
            {"time": time, "method": schedule.method, "num_steps": schedule.steps}
            for time, schedule in zip(self.problem.times.tolist(), schedules, strict=True)
        ]
        circuits.metadata = labels * (len(circuits) // len(labels))
        return circuits


def _planned(
    problem: Problem, fractions: np.ndarray, goal: Goal, shots: int | None
) -> Iterator[Plan]:
    def planned(goal: Goal) -> Plan:
        return plan_steady(problem, goal) if problem.settles else plan(problem, fractions, goal)

    spins = len(problem.basis.dims)
    yield planned(goal) if shots is None else least_error(planned, goal, spins, shots)


def on_qubits(request: Request) -> Request:
    """The request with its qudits padded onto qubits, if it has any, as plain circuits need."""
    if request.problem.basis.is_pauli:
        return request
    if request.settings.basis is not None:
        raise ValueError(
            "This estimator runs plain circuits, which have no operator basis. Leave basis=None, "
            "or use KickbackEstimator."
        )
    return request.moved(*padded_onto_qubits(request.problem))


class NoReadout(Readout[None]):
    """Nothing is measured, so only the last time needs a schedule."""

    def __init__(self, request: Request) -> None:
        super().__init__(on_qubits(request))

    def fractions(self) -> np.ndarray:
        """The last time, or every time if the result is to hold their angles."""
        has_angles = isinstance(self.request.settings.formula, WeiNorman)
        return self.problem.fractions[0 if has_angles else -1 :]

    def build(self, schedules: Sequence[Schedule]) -> None:
        """No circuits."""

    @classmethod
    def measure(cls, families: Sequence[Built]) -> list[Measurements]:
        """No numbers."""
        return [Measurements()] * len(families)

    def handed_out(self, built: Built) -> CircuitLists:
        """None."""
        return []
