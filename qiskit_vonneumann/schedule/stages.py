"""What planning hands on: stages of rotations and of dense maps, for each output time."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import ClassVar, NamedTuple

import numpy as np

from .. import limits
from ..algebra.matrices import dagger
from ..algebra.pauli import PauliString, Term, joint_support
from .gate_count import cx_count

# A map counts as the rotations of one spin's embedding.
MAP_SIZE = 20


@dataclass(frozen=True, eq=False)
class Rotations:
    """The gates exp(−i·angles[k]·paulis[k]), with k = 0 applied first."""

    paulis: tuple[PauliString, ...]
    angles: np.ndarray

    @property
    def size(self) -> int:
        """The number of rotations."""
        return len(self.paulis)

    @property
    def spins(self) -> tuple[int, ...]:
        """The spins that they act on."""
        return joint_support(self.paulis)

    def inverse(self) -> Rotations:
        """The rotations undone."""
        return Rotations(self.paulis[::-1], -self.angles[::-1])

    def moved(self, places: Mapping[int, int]) -> Rotations:
        """The rotations with spin j at ``places[j]``. Those on any other spin are left out."""
        images = {p: p.moved(places) for p in set(self.paulis) if places.keys() >= set(p.qubits)}
        kept = [k for k, pauli in enumerate(self.paulis) if pauli in images]
        return Rotations(tuple(images[self.paulis[k]] for k in kept), self.angles[kept])


@dataclass(frozen=True, eq=False)
class Map:
    """A channel's matrix, on the stacked columns of the given spins.

    With no spins it acts on a general basis's register, and may be ``unitary``. It moves the
    identity's state, so in kickback the ancilla must control it.
    """

    matrix: np.ndarray
    spins: tuple[int, ...] = ()
    unitary: bool = False
    size: ClassVar[int] = MAP_SIZE

    @cached_property
    def gain(self) -> float:
        """The factor λ by which the embedding in a unitary shrinks the signal."""
        return 1.0 if self.unitary else float(np.linalg.norm(self.matrix, 2))

    def moved(self, places: Mapping[int, int]) -> Map:
        """The map with spin j at ``places[j]``."""
        return replace(self, spins=tuple(places[spin] for spin in self.spins))


@dataclass(frozen=True, eq=False)
class Block:
    """A dense unitary of some spins, the first of which is its lowest."""

    matrix: np.ndarray
    spins: tuple[int, ...]

    @property
    def size(self) -> int:
        """The gates that would take a simulator as long: it does a sum for each row."""
        return len(self.matrix) // 2

    def inverse(self) -> Block:
        """The adjoint."""
        return Block(dagger(self.matrix), self.spins)

    def moved(self, places: Mapping[int, int]) -> Block:
        """The block with spin j at ``places[j]``."""
        return replace(self, spins=tuple(places[spin] for spin in self.spins))


@dataclass(frozen=True, eq=False)
class Flip:
    """The channel that applies a Pauli string with some chance."""

    pauli: PauliString
    chance: float
    size: ClassVar[int] = 1

    @property
    def spins(self) -> tuple[int, ...]:
        """The spins that it acts on."""
        return self.pauli.qubits

    def moved(self, places: Mapping[int, int]) -> Flip:
        """The flip with spin j at ``places[j]``. What it does to any other spin is left out."""
        letters = zip(self.pauli.letters, self.spins, strict=True)
        kept = {places[spin]: letter for letter, spin in letters if spin in places}
        return Flip(PauliString.on(kept.values(), kept), self.chance)


@dataclass(frozen=True, eq=False)
class Collision:
    """Rotations of some spins and an ancilla in |0⟩, which is reset afterwards.

    In the rotations, qubit k stands for ``spins[k]``, and the one after those for the ancilla.
    """

    rotations: Rotations
    spins: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of rotations."""
        return self.rotations.size

    def moved(self, places: Mapping[int, int]) -> Collision:
        """The collision with spin j at ``places[j]``."""
        return replace(self, spins=tuple(places[spin] for spin in self.spins))


# The stages that may leave a pure state mixed.
Noise = Map | Flip | Collision
Stage = Rotations | Block | Noise


@dataclass(frozen=True, eq=False)
class Schedule:
    """The evolution from 0 to one output time. Schedules share the stages of a common past.

    An ``error`` that planning did not need is a function, which estimates it on demand. A route
    that knows its ``price`` in CX gates gives it, and saves the count. The error is ``measured``
    if it comes from an exact route or a check of the whole system, and not from a forecast. A
    check that followed the initial state through these very stages leaves the ``means`` it found.
    The ``work`` that planning took counts against the budget of its simulation.
    """

    stages: tuple[Stage, ...]
    method: str
    steps: int
    error: float | Callable[[], float]
    price: float | None = None
    measured: bool = True
    means: Mapping[Term, float] = field(default_factory=dict)
    work: float = 0.0

    @cached_property
    def cost(self) -> float:
        """The CX gates of the rotations, on N qubits."""
        if self.price is not None:
            return self.price
        rotations = in_one_stage(self.stages)
        return cx_count(compress(rotations.paulis, rotations.angles))

    @property
    def size(self) -> int:
        """The number of rotations, or of gates that stand in for them."""
        return sum(stage.size for stage in self.stages)

    def on_both_sides(self) -> Schedule:
        """The schedule with the error of a mean, in which that of U appears twice."""
        return replace(self, error=2 * self.known_error)

    @property
    def known_error(self) -> float:
        """The error, worked out now if it has not been."""
        return self.error() if callable(self.error) else self.error

    @property
    def embeds(self) -> bool:
        """Whether it holds a map that is not unitary, and so needs the extra qubit."""
        return any(isinstance(stage, Map) and not stage.unitary for stage in self.stages)

    @property
    def gain(self) -> float:
        """The product of the embeddings' factors."""
        return math.prod(stage.gain for stage in self.stages if isinstance(stage, Map))


NOTHING = Schedule((), "identity", 0, 0.0)


def in_one_stage(stages: Iterable[Stage]) -> Rotations:
    """All the rotations of some stages, in order."""
    kept = [stage for stage in stages if isinstance(stage, Rotations)]
    paulis = tuple(pauli for stage in kept for pauli in stage.paulis)
    return Rotations(paulis, np.hstack([[], *(stage.angles for stage in kept)]))


def exact_schedules(
    paulis: Sequence[PauliString], angles: np.ndarray, method: str, errors: Iterable[float]
) -> list[Schedule]:
    """A schedule of one stage for each row of angles."""
    stage = tuple(paulis)
    return [
        Schedule((Rotations(stage, row),), method, 1, error)
        for row, error in zip(angles, errors, strict=True)
    ]


def require_history(size: float, unit: str = "rotations") -> None:
    """Refuse to repeat a long past in the circuits of many output times."""
    limits.require(
        size,
        limits.JOB_GATES,
        f"The circuits of all output times hold about {{}} {unit}",
        "Pass fewer times to evolve.",
    )


def shared_pasts(paths: Sequence[Sequence[object]]) -> Iterator[list[tuple[int, int]]]:
    """Runs of paths that branch off one trunk, which is the last path of the run.

    Each entry is a path's index, and how many of its first items are the trunk's very own.
    """
    run: list[tuple[int, int]] = []
    for index, (path, following) in enumerate(zip(paths, [*paths[1:], ()], strict=True)):
        alike = map(operator.is_, path, following)
        shared = sum(1 for _ in itertools.takewhile(bool, alike))
        reached = run[-1][1] if run else 0
        run.append((index, max(shared, reached)))
        if shared < reached or not shared:
            yield run
            run = []


def joined(schedules: Sequence[Schedule]) -> Schedule:
    """One schedule for parts that commute, whose errors are known."""
    if len(schedules) == 1:
        return schedules[0]
    busy = [schedule for schedule in schedules if schedule is not NOTHING] or [NOTHING]
    return Schedule(
        tuple(stage for schedule in busy for stage in schedule.stages),
        " + ".join(dict.fromkeys(schedule.method for schedule in busy)),
        max(schedule.steps for schedule in busy),
        sum(schedule.known_error for schedule in busy),
        sum(schedule.cost for schedule in busy),
        all(schedule.measured for schedule in busy),
    )


class Leg(NamedTuple):
    """The way from one output time to the next.

    Later times go on from the end of ``trunk``. The stages in ``branch`` follow it for this time
    alone. A leg that ``restarts`` begins again at the initial state.
    """

    trunk: Sequence[Stage]
    branch: Sequence[Stage] = ()
    restarts: bool = False


def legs_of(paths: Sequence[Sequence[Stage]]) -> list[Leg]:
    """The legs of paths that each list every stage from the start."""
    legs = []
    for run in shared_pasts(paths):
        done = 0
        for place, (index, shared) in enumerate(run):
            legs.append(Leg(paths[index][done:shared], paths[index][shared:], not place))
            done = shared
    return legs


def paths_of(legs: Iterable[Leg]) -> list[tuple[Stage, ...]]:
    """For each leg, every stage from the start."""
    paths, past = [], tuple[Stage, ...]()
    for leg in legs:
        past = (*(() if leg.restarts else past), *leg.trunk)
        paths.append((*past, *leg.branch))
    return paths


def stages_in(legs: Iterable[Leg]) -> Iterator[Stage]:
    """The stages in the order in which they are simulated."""
    for leg in legs:
        yield from leg.trunk
        yield from leg.branch
