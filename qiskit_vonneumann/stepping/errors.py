"""The error of a stepped propagator: measured on a few qubits, estimated from windows on more."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..algebra.closure import anticommutation, qubits_needed
from ..algebra.matrices import distance
from ..problem.hamiltonian import Hamiltonian
from .rules import RuleMaker, StepRule, steps_before
from .windows import Window, cover

_MEASURED_QUBITS = 7
_MEASURING_WORK = 2e10
# Windows miss the longest chains of commutators. Those can be a third of the error.
_SAFETY = 1.8


class StepErrors:
    """Errors of steps of one Hamiltonian, resolved well below ``tolerance``."""

    def __init__(self, hamiltonian: Hamiltonian, tolerance: float) -> None:
        self.hamiltonian, self._accuracy = hamiltonian, tolerance / 200
        self.adjacency = anticommutation(hamiltonian.paulis)
        self._truths: dict[bytes, np.ndarray] = {}

    @cached_property
    def _windows(self) -> list[tuple[Window, list[int], list[int]]]:
        strengths = self.hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
        covering = list(cover(self.hamiltonian.paulis, self.adjacency, strengths))
        accuracy = 20 * self._accuracy / len(covering)
        return [(Window(self.hamiltonian.select(t), accuracy), t, own) for t, own in covering]

    @cached_property
    def _whole(self) -> Window | None:
        small = qubits_needed(self.hamiltonian.paulis, _MEASURED_QUBITS) <= _MEASURED_QUBITS
        return Window(self.hamiltonian, self._accuracy) if small else None

    def local(self, maker: RuleMaker, order: int, grid: np.ndarray, effort: int) -> np.ndarray:
        """An estimate of the error of each step alone, from about ``effort`` dense steps.

        With no ``effort`` it is a rough one, from two windows at most.

        A term's share of the error is about its angle times the order-th power of the angles that
        anticommute with it. Each window measures the ratio of the true error to that sum, on a
        sample of the steps, and applies it to its own terms as they stand in the whole system.
        """
        angles = self.hamiltonian.drive.areas(grid[:-1], grid[1:]).clip(0)
        shares = angles * (angles @ self.adjacency) ** order
        samples = int(np.clip(effort // len(self._windows), 2, 24))
        errors, ratios = np.zeros(len(angles)), {}
        used = self._windows if effort else self._windows[:: (len(self._windows) + 1) // 2]
        for index, (window, terms, own) in enumerate(used):
            inside = angles[:, terms] @ self.adjacency[terms][:, terms]
            expected = (angles[:, terms] * inside**order).sum(axis=1)
            if window.key not in ratios:
                ratios[window.key] = _ratios(window, maker, grid, expected, order, samples, index)
            owned = np.maximum(shares[:, own].sum(axis=1), expected * len(own) / len(terms))
            errors += ratios[window.key] * owned
        return (
            errors * (_SAFETY if len(self._windows) > 1 else 1.2) * len(self._windows) / len(used)
        )

    def can_measure(self, rule: StepRule, steps: float) -> bool:
        """Whether :meth:`measured` is affordable."""
        if self._whole is None:
            return False
        return steps * len(rule.paulis) * (self._whole.dim**3 / 5 + 100) < _MEASURING_WORK

    def measured(self, maker: RuleMaker, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The distance from the true propagator at each time, with dense matrices."""
        whole = self._whole
        assert whole is not None
        if times.tobytes() not in self._truths:
            self._truths = {times.tobytes(): whole.flow.at(times)}
        truth, counts = self._truths[times.tobytes()], steps_before(grid, times)
        batch = 2**18 // whole.dim**2
        errors, past = np.zeros(len(times)), np.eye(whole.dim, dtype=complex)
        for first in range(0, counts[-1] + 1, batch):
            nodes = grid[first : min(first + batch, counts[-1] + 1) + 1]
            history = []
            for step in whole.steps(maker, nodes[:-1], nodes[1:]):
                history.append(past)
                past = step @ past
            here = np.flatnonzero((counts >= first) & (counts < first + batch))
            for chunk in np.split(here, range(batch, len(here), batch)) if len(here) else ():
                last = whole.steps(maker, grid[counts[chunk]], times[chunk])
                before = np.array([history[count - first] for count in counts[chunk]])
                errors[chunk] = distance(last @ before, truth[chunk])
        return errors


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
        return np.full(len(expected), 0.1)  # No rule's error constant is larger.
    if len(active) > samples:
        # Sample where the error should be, and also where the drive has fine structure.
        pieces = np.diff(np.searchsorted(window.hamiltonian.drive.edges, grid))[active] + 1e-9
        weights = np.cumsum(sum(w / w.sum() for w in (expected[active] ** (1 / order), pieces)))
        # The golden ratio keeps the samples of all windows from falling in step with a drive.
        offsets = (0.5 + 0.618034 * (np.arange(samples) + index)) % 1
        places = np.searchsorted(weights, (np.arange(samples) + offsets) * weights[-1] / samples)
        active = np.unique(active[places])
    starts, ends = grid[active], grid[active + 1]
    measured = distance(window.steps(maker, starts, ends), window.flow.between(starts, ends))
    # Rounding in a step with next to no error would pass for a huge ratio.
    measured = (measured - 1e-15 * window.dim).clip(0)
    return np.interp(np.arange(len(expected)), active, measured / expected[active])


def estimate(hamiltonian: Hamiltonian, maker: RuleMaker, grid: np.ndarray, time: float) -> float:
    """The error at one time of steps that the user chose."""
    errors, rule = StepErrors(hamiltonian, 1e-8), maker(hamiltonian)
    if errors.can_measure(rule, len(grid)):
        return float(errors.measured(maker, grid, np.array([time]))[0])
    grid = np.append(grid[grid < time], time)
    return min(float(errors.local(maker, rule.order, grid, 200).sum()), 2.0)
