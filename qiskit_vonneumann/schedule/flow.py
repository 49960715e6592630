"""The classical solution of dU/ds = A(s)·U for small matrices, to near machine precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from .. import limits
from ..algebra.matrices import EPSILON, flattened
from ..algebra.pauli import PauliString
from ..problem.drive import Drive

_WAY_OUT = "Remove the fastest frequency or rate, say by a rotating frame, or shorten the time."


class Flow:
    """The propagators of A(s) = Σ a_k(s)·A_k, to an absolute ``accuracy`` over the whole span.

    Row k of ``generators`` is the flattened matrix A_k, and ``drive`` holds the a_k.
    """

    def __init__(self, generators: Any, drive: Drive, accuracy: float) -> None:
        self.dim = math.isqrt(generators.shape[1])
        self._drive, self._accuracy = drive, accuracy
        self._generators = sparse.csr_array(drive.weights.T) @ sparse.csr_array(generators)
        # A matrix's row sums bound its norm; an envelope's area turns that into an angle.
        entries = abs(self._generators).tocoo()
        sums = np.zeros((self.dim, len(drive.envelopes)))
        np.add.at(sums, (entries.col // self.dim, entries.row), entries.data)
        self._rates = Drive(sums, drive.envelopes)
        if self._generators.shape[0] * self.dim**2 < 2**20:
            self._generators = self._generators.toarray()

    @classmethod
    def of_paulis(
        cls,
        small: tuple[Sequence[PauliString], Any, int],
        drive: Drive,
        accuracy: float,
    ) -> Flow:
        """The flow of Schrödinger's equation, given the strings, their signs and their width."""
        paulis, signs, num_qubits = small
        signed = Drive(drive.weights * np.reshape(signs, (-1, 1)), drive.envelopes)
        return cls(-1j * flattened(paulis, num_qubits), signed, accuracy)

    def error(self, end: float) -> float:
        """The error to expect at ``end``: the accuracy, and the rounding of the total angle."""
        angle = self._rates.areas(np.zeros(1), np.array([end])).max()
        return self._accuracy + (4 if len(self._drive.edges) == 2 else 20) * EPSILON * float(angle)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The propagators from 0 to each of the ascending times."""
        propagators = self.between(np.append(0.0, times[:-1]), times)
        for index in range(1, len(times)):
            propagators[index] = propagators[index] @ propagators[index - 1]
        return propagators

    def between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The propagator over each interval."""
        limits.require(
            len(starts) * self.dim**2,
            limits.STORED_NUMBERS,
            "The propagators to all output times hold {} numbers",
            "Ask for fewer times.",
        )
        owners, lows, highs, varies = self._cut(starts, ends)
        result = np.tile(np.eye(self.dim, dtype=self._generators.dtype), (len(starts), 1, 1))
        batch = max(1, 2**15 // self.dim**2)
        for first in range(0, len(owners), batch):
            low, high = lows[first : first + batch], highs[first : first + batch]
            moving = varies[first : first + batch]
            steps = np.empty((len(low), self.dim, self.dim), dtype=result.dtype)
            if moving.any():
                steps[moving] = self._extrapolated(low[moving], high[moving])
            if not moving.all():
                steps[~moving] = expm(self._increments(low[~moving], high[~moving], 0.5))
            for owner, step in zip(owners[first : first + batch], steps, strict=True):
                result[owner] = step @ result[owner]
        return result

    def _cut(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
        """Cut the intervals where the drive is constant, or else smooth and two radians long."""
        edges = self._drive.edges
        firsts = np.searchsorted(edges, starts, side="right") - 1
        counts = np.where(ends > starts, np.searchsorted(edges, ends) - firsts, 0)
        owners, offsets = _repeated(counts)
        pieces = firsts[owners] + offsets
        lows = np.maximum(edges[pieces], starts[owners])
        highs = np.minimum(edges[pieces + 1], ends[owners])
        varies = self._drive.each(lambda e: e.varies((lows + highs) / 2)).max(axis=1)
        angles = self._rates.areas(lows, highs).max(axis=1, initial=0)
        parts = np.where(varies, np.ceil(angles / 2).clip(1), 1)
        limits.require(
            parts.sum(),
            limits.INTEGRATION_WORK // (5000 + self.dim**3),
            f"Integrating the propagator in dimension {self.dim} takes {{}} intervals",
            _WAY_OUT,
        )
        whole, offsets = _repeated(parts.astype(int))
        widths = ((highs - lows) / parts)[whole]
        lows = lows[whole]
        return owners[whole], lows + offsets * widths, lows + (offsets + 1) * widths, varies[whole]

    def _increments(self, lows: np.ndarray, highs: np.ndarray, share: float) -> np.ndarray:
        """A(s) times the interval's width, at this share of the way through each interval."""
        widths = highs - lows
        values = self._drive.each(lambda e: e.values(lows + share * widths)) * widths[:, None]
        return (values @ self._generators).reshape(-1, self.dim, self.dim)

    def _extrapolated(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Gragg's midpoint rule in 2, 4, 6, … steps, extrapolated to steps of no length."""
        start, one = self._increments(lows, highs, 0), np.eye(self.dim)
        allowed = self._accuracy * (highs - lows) + 10 * EPSILON * math.sqrt(self.dim)
        row: list[np.ndarray] = []
        for steps in range(2, 18, 2):
            before, now = one, one + start / steps
            for step in range(1, steps):
                slope = self._increments(lows, highs, step / steps) @ now
                before, now = now, before + slope * (2 / steps)
            above, row = row, [now]
            for depth, coarser in enumerate(above, 1):
                row.append(row[-1] + (row[-1] - coarser) / ((steps / (steps - 2 * depth)) ** 2 - 1))
            if steps > 4:
                bad = np.linalg.norm(row[-1] - row[-2], axis=(1, 2)) > allowed
                if not bad.any():
                    return row[-1]
        if (bad := bad & (highs - lows > 1e-14)).any():
            middles = (lows + highs)[bad] / 2
            late = self._extrapolated(middles, highs[bad])
            row[-1][bad] = late @ self._extrapolated(lows[bad], middles)
        return row[-1]


def exact_accuracy(tolerance: float) -> float:
    """The accuracy of a route that is called exact: far inside any tolerance."""
    return min(2e-10, tolerance / 10)


def within(error: float, tolerance: float) -> float:
    """The error of an exact route, unless rounding has taken it past the tolerance."""
    if not error <= tolerance:
        raise limits.LimitError(
            f"Rounding alone gives an error of about {error:.1e}, above the tolerance's share of "
            f"{tolerance:.1e}. Raise the tolerance, or {_WAY_OUT.lower()}"
        )
    return float(error)


def _repeated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index repeated ``counts`` times, and the number of each repetition."""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (np.cumsum(counts) - counts)[indices]
