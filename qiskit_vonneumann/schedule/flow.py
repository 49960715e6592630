"""The classical solution of dU/ds = A(s)·U for small matrices, to near machine precision.

Where A is constant, U is an exponential. Elsewhere Gragg's midpoint rule has an error in even
powers of its step alone, so each extrapolation towards steps of no length gains two orders.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from .. import limits
from ..algebra.matrices import EPSILON, dagger, flattened
from ..algebra.pauli import PauliString
from ..problem.drive import Drive

_WAY_OUT = "Remove the fastest frequency or rate, say by a rotating frame, or shorten the time."
# Generators of fewer numbers are quicker as a dense array.
_DENSE_NUMBERS = 2**20
# Intervals are integrated together, as many as fit the processor's cache.
_BATCH_NUMBERS = 2**15
# The rounding for each radian: of one exponential, and of a product of many pieces.
_ONE_PIECE_ROUNDING = 4 * EPSILON
_PIECES_ROUNDING = 20 * EPSILON
# Extrapolation converges within this many midpoints on an interval of this angle, or it is halved.
_RADIANS = 2
_MOST_MIDPOINTS = 16
_NARROWEST = 1e-14
# However small its matrix, an interval takes as long as this many multiplications.
_INTERVAL_OVERHEAD = 5000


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
        if self._generators.shape[0] * self.dim**2 < _DENSE_NUMBERS:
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

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The energies and their vectors, if this is Schrödinger's equation with a constant H."""
        if len(self._drive.envelopes) > 1 or not np.iscomplexobj(self._generators):
            return None
        hamiltonian = 1j * self._increments(np.zeros(1), np.ones(1), 0)[0]
        asymmetry = np.abs(hamiltonian - dagger(hamiltonian)).max()
        if asymmetry > EPSILON * np.abs(hamiltonian).max():
            return None
        energies, vectors = np.linalg.eigh(hamiltonian)
        return energies, vectors

    def error(self, end: float) -> float:
        """The error to expect at ``end``: the accuracy, and the rounding of the total angle."""
        angle = self._rates.areas(np.zeros(1), np.array([end])).max()
        rounding = _ONE_PIECE_ROUNDING if len(self._drive.edges) == 2 else _PIECES_ROUNDING
        return self._accuracy + rounding * float(angle)

    def at(self, times: np.ndarray, start: float = 0.0) -> np.ndarray:
        """The propagators from the start to each of the ascending times."""
        if self._spectrum is not None:
            return self.between(np.full(len(times), start), times)
        propagators = self.between(np.append(start, times[:-1]), times)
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
        if self._spectrum is not None:
            energies, vectors = self._spectrum
            phases = np.exp(-1j * np.outer(ends - starts, energies))
            return vectors * phases[:, None] @ dagger(vectors)
        owners, lows, highs, varies = self._cut(starts, ends)
        result = np.tile(np.eye(self.dim, dtype=self._generators.dtype), (len(starts), 1, 1))
        batch = max(1, _BATCH_NUMBERS // self.dim**2)
        known: dict[bytes, np.ndarray] = {}
        for first in range(0, len(owners), batch):
            low, high = lows[first : first + batch], highs[first : first + batch]
            moving = varies[first : first + batch]
            steps = np.empty((len(low), self.dim, self.dim), dtype=result.dtype)
            if moving.any():
                steps[moving] = self._extrapolated(low[moving], high[moving])
            if not moving.all():
                steps[~moving] = self._exponentials(low[~moving], high[~moving], known)
            for owner, step in zip(owners[first : first + batch], steps, strict=True):
                result[owner] = step @ result[owner]
        return result

    def _exponentials(
        self, lows: np.ndarray, highs: np.ndarray, known: dict[bytes, np.ndarray]
    ) -> np.ndarray:
        """The propagators of constant stretches. Even steps are all alike, and ``known``."""
        values = self._values(lows, highs, np.array([0.5]))[0]
        keys = [row.tobytes() for row in values]
        fresh = {key: k for k, key in enumerate(keys) if key not in known}
        if fresh:
            places = list(fresh.values())
            known.update(
                zip(fresh, expm(self._increments(lows[places], highs[places], 0.5)), strict=True)
            )
        return np.array([known[key] for key in keys])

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
        parts = np.where(varies, np.ceil(angles / _RADIANS).clip(1), 1)
        limits.require(
            parts.sum(),
            limits.INTEGRATION_WORK // (_INTERVAL_OVERHEAD + self.dim**3),
            f"Integrating the propagator in dimension {self.dim} takes {{}} intervals",
            _WAY_OUT,
        )
        whole, offsets = _repeated(parts.astype(int))
        widths = ((highs - lows) / parts)[whole]
        lows = lows[whole]
        return owners[whole], lows + offsets * widths, lows + (offsets + 1) * widths, varies[whole]

    def _increments(self, lows: np.ndarray, highs: np.ndarray, share: float) -> np.ndarray:
        """A(s) times the interval's width, at this share of the way through each interval."""
        return self._matrices(self._values(lows, highs, np.array([share]))[0])

    def _values(self, lows: np.ndarray, highs: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The envelopes times the width, at each share of the way through each interval."""
        widths = highs - lows
        times = lows + np.outer(shares, widths)
        return self._drive.each(lambda e: e.values(times)) * widths[:, None]

    def _matrices(self, values: np.ndarray) -> np.ndarray:
        return (values @ self._generators).reshape(-1, self.dim, self.dim)

    def _extrapolated(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Gragg's midpoint rule in 2, 4, 6, … steps, extrapolated to steps of no length."""
        start, one = self._increments(lows, highs, 0), np.eye(self.dim)
        allowed = self._accuracy * (highs - lows) + 10 * EPSILON * math.sqrt(self.dim)
        row: list[np.ndarray] = []
        for steps in range(2, _MOST_MIDPOINTS + 1, 2):
            before, now = one, one + start / steps
            for values in self._values(lows, highs, np.arange(1, steps) / steps) * (2 / steps):
                before, now = now, before + self._matrices(values) @ now
            above, row = row, [now]
            for depth, coarser in enumerate(above, 1):
                row.append(row[-1] + (row[-1] - coarser) / ((steps / (steps - 2 * depth)) ** 2 - 1))
            if len(row) > 2:
                bad = np.linalg.norm(row[-1] - row[-2], axis=(1, 2)) > allowed
                if not bad.any():
                    return row[-1]
        if (bad := bad & (highs - lows > _NARROWEST)).any():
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
