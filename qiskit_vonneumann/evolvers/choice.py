"""Choosing how to read a problem: by which readout, and on which levels."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property

from .. import limits, progress
from ..circuit.inspection import dense_cx
from ..execution.tasks import Computation
from ..planning.plan import Plan
from ..planning.steady.plan import SteadyPlan
from ..problem.levels import on_reachable_levels
from .base_readout import Built, NoReadout, Readout
from .gate_estimates import gates_in, gates_of_one_step, qubits_of
from .kickback_readout import KickbackReadout
from .plain_readout import EstimatorReadout, SimulatedReadout
from .request import Request

# Kickback is quick and precise up to the paper's three spins. Dissipation costs it signal, so with
# jumps that ends at two.
_CLOSED_COEFFICIENTS = 64
_OPEN_COEFFICIENTS = 16
# Circuits on the user's own qubits are easier to use, so fewer levels must save half of the gates
# and this many more.
_WORTH_MOVING = 50
_PLAIN_WAY_OUT = (
    " For observables alone, give aux_operators, and leave the estimator and the basis out."
)


def measures_nothing(request: Request) -> bool:
    """Whether the user asks only for the circuit."""
    asked = request.problem.observables, request.settings.basis
    return request.is_pure_circuit and request.setup.is_default and all(a is None for a in asked)


def readouts_for(request: Request) -> list[type[Readout]]:
    """The readouts to try, best first."""
    problem, setup, basis = request.problem, request.setup, request.settings.basis
    if measures_nothing(request):
        return [NoReadout]
    if setup.estimator is not None:
        return [EstimatorReadout]
    if not setup.is_default or (basis is not None and not basis.is_pauli):
        return [KickbackReadout]
    if problem.observables is None:
        return [KickbackReadout, NoReadout] if problem.basis.is_pauli else [KickbackReadout]
    most = _OPEN_COEFFICIENTS if problem.jumps.operators else _CLOSED_COEFFICIENTS
    is_small = problem.basis.size <= most and setup.target is None
    if is_small or basis is not None or not problem.observables.parts:
        return [KickbackReadout, SimulatedReadout]
    return [SimulatedReadout, KickbackReadout]


class Choice:
    """The first readout that stays within the limits, on the levels that take fewest gates."""

    def __init__(self, request: Request, readouts: Sequence[type[Readout]]) -> None:
        self._request, self._readouts = request, readouts
        self._begun: dict[tuple[type[Readout], bool], tuple[Readout, Computation[Plan]]] = {}
        self._refusal = limits.LimitError()

    def begin(self, executor: Executor) -> None:
        """Let a worker make the first plan that :meth:`built` will ask for."""
        for kind in self._readouts:
            for is_moved in self._levels_in_order(kind):
                if self._begin(kind, is_moved, executor):
                    return

    def cancel(self) -> None:
        """Withdraw the planning that no worker has begun."""
        for _, planning in self._begun.values():
            planning.cancel()

    def built(self) -> Built:
        """Check, plan and build, until something fits."""
        for kind in self._readouts:
            for readout, plan, is_moved in self._plans(kind):
                try:
                    progress.begin("Building circuits")
                    return Built(readout, plan, readout.build(plan.schedules))
                except limits.LimitError as error:
                    self._refused(kind, is_moved, error)
        raise self._refusal

    def _plans(self, kind: type[Readout]) -> Iterator[tuple[Readout, Plan, bool]]:
        """The cheaper plan first. The second is made only if it might be cheaper, or is needed."""
        first, *others = self._levels_in_order(kind)
        found = list(self._plan(kind, first))
        if found and (not others or _price(*found[0][1:]) <= self._guess(not first)):
            yield found.pop()
        if kind is not NoReadout:
            found += self._plan(kind, not first)
        yield from sorted(found, key=lambda each: _price(*each[1:]))

    def _levels_in_order(self, kind: type[Readout]) -> list[bool]:
        """Whether the levels are moved, for each set that competes, likely winner first."""
        is_narrow = qubits_of(self._request.problem) <= 2
        # Whoever starts a closed system from a circuit, as with TrotterQRTE, expects circuits on
        # those qubits. A transpiler may hold a layout for them too.
        is_tied = self._request.is_pure_circuit or self._request.setup.transpiler is not None
        if kind is NoReadout or is_narrow or is_tied:
            return [False]
        return sorted([False, True], key=self._guess) if self._guess(True) < math.inf else [False]

    def _guess(self, is_moved: bool) -> float:
        """About the least that a plan will cost."""
        if not is_moved:
            return gates_of_one_step(self._request.problem)
        if self._moved is None or qubits_of(self._moved.problem) >= qubits_of(
            self._request.problem
        ):
            return math.inf
        return _handicapped(dense_cx(qubits_of(self._moved.problem)))

    @cached_property
    def _moved(self) -> Request | None:
        """The request on the levels that it can reach."""
        request, settings = self._request, self._request.settings
        if settings.formula is not None or settings.basis is not None:
            return None  # A formula or a basis of the user's own belongs to the user's levels.
        moved = on_reachable_levels(request.problem)
        return None if moved is None else request.moved(*moved)

    def _begin(self, kind: type[Readout], is_moved: bool, executor: Executor | None) -> bool:
        if (request := self._moved if is_moved else self._request) is None:
            return False
        try:
            readout = kind(request)
            readout.check()
        except limits.LimitError as error:
            self._refused(kind, is_moved, error)
            return False
        self._begun[kind, is_moved] = readout, readout.planning(executor)
        return True

    def _plan(self, kind: type[Readout], is_moved: bool) -> Iterator[tuple[Readout, Plan, bool]]:
        """The plan, unless there is a refusal."""
        if (kind, is_moved) in self._begun or self._begin(kind, is_moved, None):
            readout, planning = self._begun[kind, is_moved]
            try:
                progress.begin("Planning")
                (plan,) = planning.results()
            except limits.LimitError as error:
                self._refused(kind, is_moved, error)
            else:
                if isinstance(plan, SteadyPlan):
                    readout = kind(readout.request.lasting(plan.duration))
                yield readout, plan, is_moved

    def _refused(self, kind: type[Readout], is_moved: bool, error: limits.LimitError) -> None:
        """Keep the refusal that helps most: of plain circuits, on the levels that the user gave."""
        if is_moved:
            return
        if kind is not KickbackReadout:
            self._refusal = error
        elif self._readouts[0] is KickbackReadout:
            way_out = _PLAIN_WAY_OUT * isinstance(error, limits.ReadoutLimitError)
            self._refusal = limits.LimitError(f"{error}{way_out}")


def _price(plan: Plan, is_moved: bool) -> float:
    gates = gates_in(plan.schedules[-1])
    return _handicapped(gates) if is_moved else gates


def _handicapped(gates: float) -> float:
    return 2 * gates + _WORTH_MOVING
