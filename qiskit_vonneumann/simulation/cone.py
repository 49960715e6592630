"""Light cones: the spins that some Pauli strings can feel through a circuit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..algebra.pauli import Term, set_bits
from ..schedule.legs import Leg
from ..schedule.stages import Flip, Rotations, Stage


class Cone:
    """Follows operators back through stages. Bit q of ``x`` is set once they may flip qubit q."""

    def __init__(self, paulis: Iterable[Term]) -> None:
        self.x = self.z = 0
        for pauli in paulis:
            self.spread(pauli.x, pauli.z)

    def spread(self, x: int, z: int) -> None:
        """Take in an operator with these masks."""
        self.x, self.z = self.x | x, self.z | z

    @property
    def width(self) -> int:
        """The number of qubits that the operators have reached."""
        return (self.x | self.z).bit_count()

    def felt(self, stage: Stage) -> Stage | None:
        """Go back through one stage, and return the part of it that the operators feel."""
        if isinstance(stage, Rotations):
            return self._felt_rotations(stage)
        if not (mask := sum(1 << spin for spin in stage.spins)) & (self.x | self.z):
            return None
        if not isinstance(stage, Flip):  # A flip only shrinks a string.
            self.spread(mask, mask)
        return stage

    def _felt_rotations(self, stage: Rotations) -> Rotations:
        kept = []
        for index in np.flatnonzero(stage.angles)[::-1].tolist():
            pauli = stage.paulis[index]
            if pauli.x & self.z or pauli.z & self.x:
                self.spread(pauli.x, pauli.z)
                kept.append(index)
        kept.reverse()
        return Rotations(tuple(stage.paulis[k] for k in kept), stage.angles[kept])


def felt_spins(
    strings: Sequence[Term], legs: Sequence[Leg], most: float = math.inf
) -> list[int] | None:
    """The spins whose initial state the strings feel at any time, unless they are over ``most``."""
    reached, trunk = 0, Cone(())
    for leg in reversed(legs):
        branch = Cone(strings)
        if not _stays_within(branch, leg.branch, most):
            return None
        trunk.spread(branch.x, branch.z)
        if not _stays_within(trunk, leg.trunk, most):
            return None
        reached |= trunk.x | trunk.z
        trunk = Cone(()) if leg.restarts else trunk
    return list(set_bits(reached)) if reached.bit_count() <= most else None


def _stays_within(cone: Cone, stages: Sequence[Stage], most: float) -> bool:
    for stage in reversed(stages):
        cone.felt(stage)
        if cone.width > most:
            return False
    return True
