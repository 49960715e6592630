"""Choosing how to read a problem: a list of attempts, of which the first that fits is taken.

Kickback reads all 4^N coefficients of ρ, on 2N + 1 qubits. Plain circuits hold the N spins
themselves, and give the means of observables.

An attempt is a readout, on the user's own levels or on the fewer levels that the state can reach.
The readouts come best first. For each, the levels that take fewer gates come first. An attempt that
passes a limit is dropped, and if none is left, the user gets the most helpful of the refusals.
The gates are counted roughly: they decide only which circuits run, never how accurate those are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from .. import limits, progress
from ..execution.tasks import Computation
from ..planning.plan import Plan
from ..planning.steady.plan import SteadyPlan
from ..problem.checked import Problem
from ..problem.hamiltonian import Hamiltonian
from ..problem.levels import on_reachable_levels
from ..schedule.gate_count import cx_count, dense_cx
from ..schedule.stages import Block, Map, Rotations, Schedule, Stage, in_one_stage
from .base_readout import Built, NoReadout, Readout
from .kickback_readout import KickbackReadout
from .plain_readout import plain_readout_for
from .request import Request

# Kickback is quick and precise up to the paper's three spins. Dissipation costs it signal, so with
# jumps that ends at two.
_CLOSED_COEFFICIENTS = 64
_OPEN_COEFFICIENTS = 16
# Circuits on the user's own qubits are easier to use, so fewer levels must save half of the gates
# and this many more.
_WORTH_MOVING = 50
_PLAIN_WAY_OUT = (
    " For observables alone, give aux_operators, and leave the estimator and the basis out. For the"
    " state of a few spins, give a subsystem."
)


def measures_nothing(request: Request) -> bool:
    """Whether the user asks only for the circuit."""
    asked = request.problem.observables, request.settings.basis
    return request.is_pure_circuit and request.setup.is_default and all(a is None for a in asked)


def readouts_for(request: Request) -> list[type[Readout]]:
    """The readouts to try, best first."""
    problem, setup, basis = request.problem, request.setup, request.settings.basis
    plain = plain_readout_for(setup)
    if measures_nothing(request):
        return [NoReadout]
    if setup.on_backend is not None and (problem.observables is None or basis is not None):
        return [KickbackReadout]
    if setup.estimator is not None:
        return [plain]
    if not setup.is_default or (basis is not None and not basis.is_pauli):
        return [KickbackReadout]
    if problem.observables is None:
        return [KickbackReadout, NoReadout] if problem.basis.is_pauli else [KickbackReadout]
    most = _OPEN_COEFFICIENTS if problem.jumps.operators else _CLOSED_COEFFICIENTS
    is_small = problem.basis.size <= most and setup.target is None
    if is_small or basis is not None or not problem.observables.parts:
        return [KickbackReadout, plain]
    return [plain, KickbackReadout]


@dataclass(eq=False)
class Attempt:
    """One readout on one set of levels.

    Attributes:
        kind: The readout.
        request: Gives the request on those levels, or raises ``LimitError`` if there is none.
        rank: The readout's place among the readouts.
        gates: The two-qubit gates: about the fewest possible, until the ``plan`` tells them.
        on_fewer_levels: Whether these are not the user's own levels.
    """

    kind: type[Readout]
    request: Callable[[], Request]
    rank: int = 0
    gates: float = math.inf
    on_fewer_levels: bool = False
    planning: tuple[Readout, Computation[Plan]] | None = None
    plan: Plan | None = None

    def priority(self) -> tuple[int, float]:
        """The lowest is tried first."""
        return self.rank, 2 * self.gates + _WORTH_MOVING if self.on_fewer_levels else self.gates

    def begin(self, executor: Executor | None = None) -> tuple[Readout, Computation[Plan]]:
        """Check the request, and hand its planning to a worker if there is one."""
        if self.planning is None:
            readout = self.kind(self.request())
            readout.check()
            self.planning = readout, readout.planning(executor)
        return self.planning


def attempts_for(request: Request, readouts: Sequence[type[Readout]]) -> list[Attempt]:
    """Each readout on both sets of levels, in order."""
    fewer, width = cache(partial(_on_fewer_levels, request)), _qubits_of(request.problem)
    # Whoever starts a closed system from a circuit, as with TrotterQRTE, expects circuits on those
    # qubits. A transpiler may hold a layout for them too. Fewer levels are then the last resort.
    is_tied = request.is_pure_circuit or request.setup.transpiler is not None
    own_gates = fewer_gates = math.inf
    with suppress(limits.LimitError):
        if width > 2 and not is_tied and (qubits := _qubits_of(fewer().problem)) < width:
            own_gates, fewer_gates = _gates_of_one_step(request.problem), dense_cx(qubits)
    attempts = []
    for rank, kind in enumerate(readouts):
        attempts.append(Attempt(kind, lambda: request, rank, own_gates))
        if kind is not NoReadout:
            attempts.append(Attempt(kind, fewer, rank, fewer_gates, on_fewer_levels=True))
    return sorted(attempts, key=Attempt.priority)


def _on_fewer_levels(request: Request) -> Request:
    # A formula or a basis of the user's own belongs to the user's levels.
    is_free = request.settings.formula is None and request.settings.basis is None
    if not is_free or (moved := on_reachable_levels(request.problem)) is None:
        raise limits.LimitError("The problem stays on its own levels.")
    return request.moved(*moved)


def first_that_fits(attempts: Sequence[Attempt]) -> Built:
    """Plan the first attempt. If its true gates leave it first, build it; if not, try the next."""
    waiting, refusals = list(attempts), {}
    while waiting:
        attempt = min(waiting, key=Attempt.priority)
        try:
            readout, planning = attempt.begin()
            if attempt.plan is None:
                progress.begin("Planning")
                (attempt.plan,) = planning.results()
                attempt.gates = _gates_in(attempt.plan.schedules[-1])
                continue
            if isinstance(attempt.plan, SteadyPlan):
                readout = attempt.kind(readout.request.lasting(attempt.plan.duration))
            progress.begin("Building circuits")
            return Built(readout, attempt.plan, readout.build(attempt.plan.schedules))
        except limits.LimitError as error:
            waiting.remove(attempt)
            if not attempt.on_fewer_levels:
                refusals[attempt.kind] = error
    # The refusal of plain circuits helps most, since they reach furthest.
    refusal = refusals[min(refusals, key=lambda kind: kind is KickbackReadout)]
    if isinstance(refusal, limits.ReadoutLimitError):
        raise limits.LimitError(f"{refusal}{_PLAIN_WAY_OUT}")
    raise refusal


def _qubits_of(problem: Problem) -> int:
    """The qubits that hold the problem's levels."""
    return (problem.basis.dim - 1).bit_length()


def _gates_in(schedule: Schedule) -> int:
    """About the two-qubit gates of a schedule."""
    return cx_count(in_one_stage(schedule.stages).paulis) + sum(map(_dense_gates, schedule.stages))


def _dense_gates(stage: Stage) -> int:
    if isinstance(stage, Block | Map):  # A channel takes about twice the qubits of its spins.
        return dense_cx((len(stage.matrix) - 1).bit_length())
    return 0 if isinstance(stage, Rotations) else len(stage.spins)


def _gates_of_one_step(problem: Problem) -> int:
    """About the fewest gates that any plan takes: each term and each jump acts once."""
    if not isinstance(problem.hamiltonian, Hamiltonian):
        return dense_cx(_qubits_of(problem) * (2 if problem.jumps.operators else 1))
    jumps = (pauli for jump in problem.jumps.operators for pauli in jump.terms())
    return cx_count(problem.hamiltonian.paulis) + sum(2 * len(pauli.qubits) for pauli in jumps)
