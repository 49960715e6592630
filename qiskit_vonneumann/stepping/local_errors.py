"""The error of each step alone, estimated from small windows.

Their sum gives no credit for errors that cancel between steps. It shapes the grid under a drive,
and decides where the steps are too many to measure as a whole.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..algebra.closure import anticommutation
from ..algebra.matrices import distance
from ..problem.hamiltonian import Hamiltonian
from .rules import RuleMaker
from .windows import Window, cover

_WINDOW_QUBITS = 5
# Windows miss the longest chains of commutators. Those can be a third of the error. A single window
# misses only what lies between the sampled steps.
_SAFETY = 1.8
_SAMPLING_SAFETY = 1.2
# All windows' true propagators together may be off by this share of the tolerance.
_ACCURACY = 0.1
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 24
# No rule's error, over its terms' shares, is larger.
_LARGEST_RATIO = 0.1
_GOLDEN_RATIO = 0.618034
_ROUNDING = 1e-15


class StepErrors:
    """Errors of steps of one Hamiltonian, resolved well below ``tolerance``."""

    def __init__(self, hamiltonian: Hamiltonian, tolerance: float) -> None:
        self.hamiltonian, self.tolerance = hamiltonian, tolerance
        self.adjacency = anticommutation(hamiltonian.paulis)

    @cached_property
    def _windows(self) -> list[tuple[Window, list[int], list[int]]]:
        strengths = self.hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
        covering = list(cover(self.hamiltonian.paulis, self.adjacency, strengths, _WINDOW_QUBITS))
        accuracy = _ACCURACY * self.tolerance / len(covering)
        return [(Window(self.hamiltonian.select(t), accuracy), t, own) for t, own in covering]

    def local(self, maker: RuleMaker, order: int, grid: np.ndarray, effort: int) -> np.ndarray:
        """An estimate of the error of each step alone, from about ``effort`` dense steps.

        With no ``effort`` it is a rough one, from two windows at most.

        A term's share of the error is about its angle times the order-th power of the angles that
        anticommute with it. Each window measures the ratio of the true error to that sum, on a
        sample of the steps, and applies it to its own terms as they stand in the whole system.
        """
        angles = self.hamiltonian.drive.areas(grid[:-1], grid[1:]).clip(0)
        shares = angles * (angles @ self.adjacency) ** order
        samples = int(np.clip(effort // len(self._windows), _FEWEST_SAMPLES, _MOST_SAMPLES))
        errors, ratios = np.zeros(len(angles)), {}
        used = self._windows if effort else self._windows[:: (len(self._windows) + 1) // 2]
        for index, (window, terms, own) in enumerate(used):
            inside = angles[:, terms] @ self.adjacency[terms][:, terms]
            expected = (angles[:, terms] * inside**order).sum(axis=1)
            if window.key not in ratios:
                ratios[window.key] = _ratios(window, maker, grid, expected, order, samples, index)
            owned = np.maximum(shares[:, own].sum(axis=1), expected * len(own) / len(terms))
            errors += ratios[window.key] * owned
        safety = _SAFETY if len(self._windows) > 1 else _SAMPLING_SAFETY
        return safety * errors * len(self._windows) / len(used)


def _ratios(
    window: Window,
    maker: RuleMaker,
    grid: np.ndarray,
    expected: np.ndarray,
    order: int,
    samples: int,
    index: int,
) -> np.ndarray:
    """The window's error over ``expected`` at each step, interpolated between sampled steps."""
    active = np.flatnonzero(expected > 0)
    if not len(active):
        return np.full(len(expected), _LARGEST_RATIO)
    if len(active) > samples:
        # Sample where the error should be, and also where the drive has fine structure.
        pieces = np.diff(np.searchsorted(window.hamiltonian.drive.edges, grid))[active] + _ROUNDING
        weights = np.cumsum(sum(w / w.sum() for w in (expected[active] ** (1 / order), pieces)))
        # The golden ratio keeps the samples of all windows from falling in step with a drive.
        offsets = (0.5 + _GOLDEN_RATIO * (np.arange(samples) + index)) % 1
        places = np.searchsorted(weights, (np.arange(samples) + offsets) * weights[-1] / samples)
        active = np.unique(active[places])
    starts, ends = grid[active], grid[active + 1]
    measured = distance(window.steps(maker, starts, ends), window.flow.between(starts, ends))
    # Rounding in a step with next to no error would pass for a huge ratio.
    measured = (measured - _ROUNDING * window.dim).clip(0)
    return np.interp(np.arange(len(expected)), active, measured / expected[active])
