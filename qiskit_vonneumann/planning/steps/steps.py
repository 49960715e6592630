"""A candidate on a grid of times: what the search proposes, and a check judges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.hamiltonian import Hamiltonian
from ...schedule.legs import Leg, legs_of
from ...schedule.stages import Stage
from .candidates import Candidate
from .slicing import Slicer


@dataclass(frozen=True, eq=False)
class Steps:
    """Trotter steps that end on the times in ``grid``.

    In an open system, each slice of dissipation holds ``per_slice`` of them.
    """

    candidate: Candidate
    grid: np.ndarray
    slicer: Slicer | None = None
    per_slice: int = 1

    @property
    def slices(self) -> np.ndarray:
        """The ends of the slices."""
        return self.grid[:: self.per_slice]

    @property
    def cost(self) -> float:
        """The CX gates of the whole grid."""
        return cost_of(self.candidate, self.slicer, len(self.slices) - 1, self.per_slice)

    def legs(self, hamiltonian: Hamiltonian, times: np.ndarray) -> list[Leg]:
        """The stages to simulate, for the Hamiltonian or a part of it."""
        rule = self.candidate.maker(hamiltonian).simulated_under(hamiltonian.drive)
        if self.slicer is None:
            return legs_of(rule.stages(self.grid, times))
        return self.slicer.legs(self.slices, times, rule, self.grid)

    def paths(self, times: np.ndarray, merge: bool) -> list[tuple[Stage, ...]]:
        """The stages that become gates. With ``merge``, each step's end joins the next step."""
        if self.slicer is None:
            return list(self.candidate.rule.stages(self.grid, times, merge))
        return self.slicer.stages(self.slices, times, self.candidate.rule, self.grid)


def cost_of(candidate: Candidate, slicer: Slicer | None, slices: float, per_slice: int) -> float:
    """The CX gates of so many slices. With no dissipation between them, they all merge."""
    if slicer is None:
        return candidate.cost(slices * per_slice)
    return candidate.cost(slices * per_slice, slices) + slices * slicer.cost
