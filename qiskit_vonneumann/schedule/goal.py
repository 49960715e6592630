"""What the planner is asked to achieve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..algebra.pauli import Term
from ..problem.checked import Settings
from ..problem.hamiltonian import Hamiltonian
from ..problem.states import State
from .stages import Schedule

# Raises ``LimitError`` if circuits with resets, and at least this many gates, could not be run.
Room = Callable[[int], None]


def _any_room(gates: int) -> None:
    """Refuse nothing."""


class Observed(NamedTuple):
    """The Pauli strings and projectors whose means matter, and the state that they start from.

    With no strings, the mean of every operator of norm 1 matters.
    """

    strings: tuple[Term, ...]
    state: State


@dataclass(frozen=True)
class Goal:
    """The accuracy to reach, and the kind of circuit to reach it with.

    Attributes:
        settings: What the user chose.
        tolerance: The error allowed here. A part of a problem gets a share of the user's.
        observed: The means that the tolerance bounds. With ``None`` it bounds the propagator.
        dilated: Whether channels act through ancillas that are reset, as on N qubits. Otherwise
            they are embedded in a unitary, as in kickback.
        only_rotations: Whether dense blocks are ruled out, as they are in structure gates.
        start: The initial state, if there is one. Its error is a lower bound on the propagator's.
        room: Refuses circuits that would be too large to run.
    """

    settings: Settings
    tolerance: float
    observed: Observed | None = None
    dilated: bool = False
    only_rotations: bool = False
    start: State | None = None
    room: Room = _any_room

    def quick(self) -> Goal:
        """The same goal, with the default effort."""
        return replace(self, settings=replace(self.settings, effort="quick"))

    def on_propagator(self) -> Goal:
        """A goal for the propagator that keeps the same promise. Its error is twice in a mean."""
        is_on_means = self.observed is not None and bool(self.observed.strings)
        return replace(self, tolerance=self.tolerance / (1 + is_on_means), observed=None)


Solver = Callable[[np.ndarray, float, np.ndarray], Sequence[Schedule | None]]


@dataclass(frozen=True, eq=False)
class Route:
    """A way to evolve one part of a Hamiltonian, which is priced before it is solved.

    It takes at least ``cost`` CX gates, and at most ``worst_cost`` if that is larger.
    ``solve(times, tolerance, ceilings)`` gives a schedule for each of the ascending times. It may
    give ``None`` where it cannot stay under that time's ceiling of CX gates, or raise
    ``LimitError``.
    """

    cost: float
    solve: Solver
    worst_cost: float = 0


# Looks at a Hamiltonian, and offers a route if its technique applies.
RouteFinder = Callable[[Hamiltonian, Goal], Route | None]
