"""Estimating the error of a wide system from the whole evolution of its windows.

The error of a local Hamiltonian is a sum of local parts, so its norm grows with the width. Each
window is evolved to the end by itself, with all the cancellation that this shows, and answers for
its own terms. For a formula of order p, a term's share is its angle times the p-th power of the
angles that oppose it. These are larger in the whole system than at the rim of a window, which makes
up for what the rim lacks.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from ..algebra.closure import anticommutation
from ..problem.hamiltonian import Hamiltonian
from .candidates import Candidate
from .gauges import Ratio, VectorGauge, drifted, frame_of
from .rules import RuleMaker
from .trajectory import Trajectory
from .windows import cover, window_key

# For each width of the windows. On whole chains, ladders, squares and stars of 13 to 15 qubits, the
# true error was up to 1.3 times the bare estimate from windows of 8.
_SAFETY = {8: 1.35, 11: 1.15}
# With more windows than this, those between the measured ones are interpolated, at some risk.
_MOST_WINDOWS = 12
_MOST_DRIVEN_WINDOWS = 6
_SAMPLED_SAFETY = 1.15
# The ratio of the norm to the root mean square is measured on the windows that add the most.
_NORMS = 2
# An estimate from some of the windows is marked down by this power of their share.
_DOUBT = 0.25


@dataclass(eq=False)
class _Kind:
    """Windows that are the same up to their place, and all the terms that they answer for."""

    hamiltonian: Hamiltonian
    areas: np.ndarray
    opposed: np.ndarray
    own: list[int] = field(default_factory=list)

    def shares(self, order: int) -> float:
        return float(self.areas @ self.opposed**order)


class WindowGauge:
    """Adds up the errors of windows of a given width."""

    def __init__(self, hamiltonian: Hamiltonian, width: int, tolerance: float, work: float) -> None:
        self._tolerance, self._ratio, self._safety = tolerance, Ratio(), _SAFETY[width]
        adjacency = anticommutation(hamiltonian.paulis)
        self._areas = areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
        self._opposed = adjacency @ areas
        kinds: dict[Hashable, _Kind] = {}
        for terms, own in cover(hamiltonian.paulis, adjacency, areas, width):
            part = hamiltonian.select(terms)
            opposed = adjacency[terms][:, terms] @ areas[terms]
            if opposed.any():
                kinds.setdefault(window_key(part), _Kind(part, areas[terms], opposed)).own += own
        self._kinds = sorted(kinds.values(), key=lambda kind: -kind.shares(2))
        most = _MOST_WINDOWS if hamiltonian.drive.is_constant else _MOST_DRIVEN_WINDOWS
        self._sampled = np.unique(np.linspace(0, len(kinds) - 1, most).round().astype(int))
        share = tolerance / self._scales(4).sum()
        self._gauges = []
        for part in (self._kinds[index].hamiltonian for index in self._sampled):
            frame = frame_of(part, width)
            assert frame is not None
            self._gauges.append(VectorGauge(part, frame, share, work / _NORMS))

    def _scales(self, order: int) -> np.ndarray:
        """For each kind, how many times its own error it answers for."""
        shares = self._areas * self._opposed**order
        return np.array([shares[kind.own].sum() / kind.shares(order) for kind in self._kinds])

    def most_steps(self, candidate: Candidate) -> int:
        """As many as the busiest window can measure."""
        compressed = any(gauge.frame.is_compressed for gauge in self._gauges)
        if candidate.is_global or (compressed and not candidate.plain):
            return 0
        return self._gauges[0].most_steps(candidate)

    def errors(self, maker: RuleMaker, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The estimate at each time. The first windows alone may show that it fails."""
        trials, typical = [], []
        for gauge in self._gauges:
            rule = maker(gauge.hamiltonian)
            scales = self._scales(rule.order)
            trials.append(Trajectory(gauge.frame, rule, grid, times))
            typical.append(gauge.typical(trials[-1], times))
            so_far = np.mean(typical, axis=0) * scales.sum()
            doubt = (len(typical) / len(self._gauges)) ** _DOUBT
            if self._ratio.rules_out(doubt * so_far, self._tolerance):
                return self._ratio.usual * so_far
        everywhere = [
            np.interp(range(len(scales)), self._sampled, t) for t in np.transpose(typical)
        ]
        # No window's error is shared out to less than itself, since it may lie in one spot.
        total = np.maximum(everywhere @ scales, np.max(typical, axis=0))
        worst = int(total.argmax())
        largest = np.argsort(-np.array(typical)[:, worst])[:_NORMS]
        ratio = max(
            self._gauges[k].norm(trials[k], times, worst) / typical[k][worst] for k in largest
        )
        ratio *= self._safety * (1 if len(self._sampled) == len(scales) else _SAMPLED_SAFETY)
        self._ratio.learn(ratio)
        return total * drifted({worst: ratio}, times)
