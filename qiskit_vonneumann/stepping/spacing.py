"""Where in time the steps belong."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..problem.hamiltonian import Hamiltonian

# The drive is first looked at on an even grid, and on at most so many of its own edges.
_EVEN_POINTS = 33
_DRIVE_EDGES = 512
# This share of the steps goes where nothing seems to happen.
_EVEN_SHARE = 1e-6
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Spacing:
    """Equal shares of ``weights``, summed along ``edges``, between nodes."""

    edges: np.ndarray
    weights: np.ndarray
    nodes: np.ndarray

    def grid(self, steps: int) -> np.ndarray:
        """The ends of about this many steps. Each stretch between nodes rounds its share up."""
        shares = np.diff(np.interp(self.nodes, self.edges, self.weights)) / self.weights[-1]
        return self.divided(np.ceil(shares * steps - _ROUNDING).clip(1).astype(int))

    def divided(self, counts: np.ndarray) -> np.ndarray:
        """The ends of so many steps in each stretch between nodes."""
        marks = np.interp(self.nodes, self.edges, self.weights)
        places = np.interp(np.arange(counts.sum()), np.append(0, np.cumsum(counts)), marks)
        grid = np.interp(places, self.weights, self.edges)
        grid[np.cumsum(counts) - counts] = self.nodes[:-1]
        return np.append(grid, self.nodes[-1])


class Guess(NamedTuple):
    """A spacing that follows the angles which oppose each term.

    ``radians`` is the largest such angle in all. ``coupled`` is its geometric mean with the term's
    own, which stays small where one huge term commutes with the sum of the others.
    """

    spacing: Spacing
    radians: float
    coupled: float

    def steps(self, order: int) -> float:
        """Very roughly the steps of a formula, which spans about a radian for each order."""
        return max(self.radians / order, 1)


def first_guess(hamiltonian: Hamiltonian, adjacency: sparse.csr_array, nodes: np.ndarray) -> Guess:
    """A guess from the coefficients alone, given which terms anticommute."""
    drive, end = hamiltonian.drive, nodes[-1]
    edges = drive.edges[:: len(drive.edges) // _DRIVE_EDGES + 1]
    edges = np.union1d(np.linspace(0, end, _EVEN_POINTS), edges[edges < end])
    angles = drive.areas(edges[:-1], edges[1:]).clip(0)
    opposed = angles @ adjacency
    turns = np.where(angles > 0, opposed, 0).max(axis=1)
    shares = turns / (turns.sum() or 1) + _EVEN_SHARE * np.diff(edges) / end
    spacing = Spacing(edges, np.append(0, np.cumsum(shares)), nodes)
    return Guess(spacing, float(turns.sum()), float(np.sqrt(angles * opposed).max(axis=1).sum()))
