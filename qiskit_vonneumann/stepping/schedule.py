"""What planning hands to the circuits: stages of rotations and of dense maps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from .. import limits
from ..algebra.pauli import PauliString


@dataclass(frozen=True, eq=False)
class Rotations:
    """The gates exp(−i·angles[k]·paulis[k]), with k = 0 applied first."""

    paulis: tuple[PauliString, ...]
    angles: np.ndarray


@dataclass(frozen=True, eq=False)
class Map:
    """A matrix that moves the identity's state, so that the ancilla must control it.

    It acts on the stacked columns of the given spins, or with none on a general basis's register.
    """

    matrix: np.ndarray
    spins: tuple[int, ...] = ()
    unitary: bool = False

    @cached_property
    def gain(self) -> float:
        """The factor λ by which the embedding in a unitary shrinks the signal."""
        return 1.0 if self.unitary else float(np.linalg.norm(self.matrix, 2))


Stage = Rotations | Map


@dataclass(frozen=True, eq=False)
class Schedule:
    """The evolution from 0 to one output time. Schedules share the stages of a common past.

    An ``error`` that planning did not need is a function, which estimates it on demand.
    """

    stages: tuple[Stage, ...]
    method: str
    steps: int
    error: float | Callable[[], float]

    @cached_property
    def cost(self) -> int:
        """The CX gates of the rotations, on N qubits."""
        stages = (stage for stage in self.stages if isinstance(stage, Rotations))
        return cx_count(p for stage in stages for p in compress(stage.paulis, stage.angles))

    @property
    def size(self) -> int:
        """The number of rotations. A map counts as those of one spin's embedding."""
        return sum(len(s.paulis) if isinstance(s, Rotations) else 20 for s in self.stages)

    @property
    def embeds(self) -> bool:
        """Whether it holds a map that is not unitary, and so needs the extra qubit."""
        return any(isinstance(stage, Map) and not stage.unitary for stage in self.stages)

    @property
    def gain(self) -> float:
        """The product of the embeddings' factors."""
        return math.prod(stage.gain for stage in self.stages if isinstance(stage, Map))


NOTHING = Schedule((), "identity", 0, 0.0)


@dataclass(frozen=True, eq=False)
class Route:
    """An exact way to evolve one part of a Hamiltonian, which is priced before it is solved.

    ``solve(times, tolerance, ceilings)`` gives a schedule for each time. It may give ``None`` where
    it cannot stay under that time's ceiling of CX gates.
    """

    cost: float
    solve: Callable[[np.ndarray, float, np.ndarray], Sequence[Schedule | None]]
    worst_cost: float = 0


def exact_schedules(
    paulis: Sequence[PauliString], angles: np.ndarray, method: str, errors: Iterable[float]
) -> list[Schedule]:
    """A schedule of one stage for each row of angles."""
    stage = tuple(paulis)
    return [
        Schedule((Rotations(stage, row),), method, 1, error)
        for row, error in zip(angles, errors, strict=True)
    ]


def require_history(rotations: float) -> None:
    """Refuse to repeat a long past in the circuits of many output times."""
    limits.require(
        rotations,
        limits.JOB_GATES,
        "The circuits of all output times hold about {} rotations",
        "Ask for fewer times, or raise the tolerance.",
    )


def joined(schedules: Sequence[Schedule]) -> Schedule:
    """One schedule for parts that commute, whose errors are known."""
    busy = [schedule for schedule in schedules if schedule is not NOTHING] or [NOTHING]
    return Schedule(
        tuple(stage for schedule in busy for stage in schedule.stages),
        " + ".join(dict.fromkeys(schedule.method for schedule in busy)),
        max(schedule.steps for schedule in busy),
        sum(s.error() if callable(s.error) else s.error for s in busy),
    )


def cx_count(paulis: Iterable[PauliString]) -> int:
    """The CX gates of these rotations, once those on one pair of qubits form a block."""
    blocks: list[set[PauliString]] = []
    open_on: dict[int, tuple[set[PauliString], set[PauliString]]] = {}
    count = 0
    for pauli in paulis:
        qubits = pauli.qubits
        block = open_on.get(qubits[0])
        if len(qubits) > 2:
            count += 2 * len(qubits) - 2
            for qubit in qubits:
                open_on.pop(qubit, None)
        elif len(qubits) == 1:
            if block is not None:
                block[1].add(pauli)  # It joins the block only if another two-qubit term follows.
        elif block is not None and block is open_on.get(qubits[1]):
            block[0].update(block[1], [pauli])
        else:
            blocks.append({pauli})
            open_on[qubits[0]] = open_on[qubits[1]] = blocks[-1], set()
    return count + sum(2 if len(terms) <= 2 else 3 for terms in blocks)
