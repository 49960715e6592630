"""Where in time the steps belong."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...algebra.closure import anticommutation
from ...problem.drive import SAME_TIME
from ...problem.envelope import Envelope
from ...problem.hamiltonian import Hamiltonian

# The drive is looked at on an even grid, and on at most this many of its own edges.
_EVEN_POINTS = 33
_DRIVE_EDGES = 1024
# This share of the steps goes where nothing seems to happen.
_EVEN_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Spacing:
    """Steps that take equal shares of ``weights``, summed along ``edges``, and end on all nodes.

    ``radians`` is roughly the angle by which terms that do not commute turn in all, and ``swings``
    how far the drive goes up and down, in units of its amplitude.
    """

    edges: np.ndarray
    weights: np.ndarray
    nodes: np.ndarray
    radians: float
    swings: float

    def grid(self, steps: float) -> np.ndarray:
        """The ends of about this many steps. Each stretch between nodes rounds its share up."""
        marks = np.interp(self.nodes, self.edges, self.weights)
        counts = np.ceil(np.diff(marks) * steps * (1 - 1e3 * SAME_TIME)).clip(1).astype(int)
        places = np.interp(np.arange(counts.sum()), np.append(0, np.cumsum(counts)), marks)
        grid = np.interp(places, self.weights, self.edges)
        grid[np.cumsum(counts) - counts] = self.nodes[:-1]
        return np.append(grid, self.nodes[-1])


def spacing_for(hamiltonian: Hamiltonian, nodes: np.ndarray) -> Spacing:
    """A spacing that evens out the errors of steps of fourth order.

    Such an error is made of five factors: a term's angle, the angle that anticommutes with it, and
    three more of either, or three derivatives of the drive.
    """
    drive, end = hamiltonian.drive, nodes[-1]
    edges = subdivided(drive.edges, 4)
    edges = edges[:: len(edges) // _DRIVE_EDGES + 1]
    edges = np.union1d(np.linspace(0, end, _EVEN_POINTS), edges[edges < end])
    widths, middles = np.diff(edges)[:, None], (edges[1:] + edges[:-1]) / 2
    angles = drive.areas(edges[:-1], edges[1:]).clip(0)
    opposed = angles @ anticommutation(hamiltonian.paulis)
    bends = np.abs(drive.values(middles, 3)) * widths**4
    shares = (opposed * (angles * (angles + opposed) ** 3 + bends)).sum(axis=1) ** (1 / 5)
    shares = shares / (shares.sum() or 1) + _EVEN_SHARE * widths[:, 0] / end
    # A geometric mean stays small where one huge term commutes with the sum of the others.
    radians = np.sqrt(angles * opposed).max(axis=1).sum()
    swings = max(_swings(envelope, end) for envelope in drive.envelopes)
    weights = np.append(0, np.cumsum(shares)) / shares.sum()
    return Spacing(edges, weights, nodes, float(radians), swings)


def _swings(envelope: Envelope, end: float) -> float:
    points = subdivided(envelope.edges, 16)
    return float(np.abs(np.diff(envelope.values(points[points <= end]))).sum())


def subdivided(grid: np.ndarray, parts: int) -> np.ndarray:
    """The grid with each step cut into equal parts."""
    return np.interp(np.arange((len(grid) - 1) * parts + 1) / parts, range(len(grid)), grid)
