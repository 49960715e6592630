"""The real, time-dependent coefficients of a set of terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .envelope import CONSTANT, Envelope

# Fractions of the span that are closer than this are one time, rounded in two ways.
SAME_TIME = 1e-12
# A term is off while its angle is below this share of its angle over the whole span.
OFF_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Drive:
    """Coefficients a_k(s) = Σ_j weights[k, j]·envelopes[j](s), for s from 0 to 1.

    The weights include the span, so that a coefficient's integral is an angle. The methods take
    arrays of s, and add a last axis for the terms. The first envelope is the constant.
    """

    weights: np.ndarray
    envelopes: tuple[Envelope, ...] = (CONSTANT,)

    def select(self, terms: Sequence[int] | np.ndarray) -> Drive:
        """The drive of some of the terms, without the envelopes that they do not use."""
        weights = self.weights[np.asarray(terms, dtype=int)]
        used = [0, *(1 + np.flatnonzero(weights[:, 1:].any(axis=0)))]
        return Drive(weights[:, used], tuple(self.envelopes[j] for j in used))

    @property
    def is_constant(self) -> bool:
        """Whether no coefficient depends on time."""
        return len(self.envelopes) == 1

    def scaled(self, factor: float) -> Drive:
        """The drive with every coefficient multiplied."""
        return Drive(self.weights * factor, self.envelopes)

    def stacked(self, other: Drive) -> Drive:
        """The drive of these terms followed by the other's."""
        return Drive(block_diag(self.weights, other.weights), self.envelopes + other.envelopes)

    def each(self, read: Callable[[Envelope], np.ndarray]) -> np.ndarray:
        """What ``read`` returns for each envelope, stacked along a new last axis."""
        return np.stack([read(envelope) for envelope in self.envelopes], axis=-1)

    def values(self, s: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The coefficients, or one of their derivatives."""
        return self.each(lambda e: e.values(s, derivative)) @ self.weights.T

    def integrals(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The coefficients' integrals."""
        return self.each(lambda e: e.integral(ends) - e.integral(starts)) @ self.weights.T

    def areas(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Roughly the integrals of the coefficients' magnitudes, erring upwards."""
        return self.each(lambda e: e.area(ends) - e.area(starts)) @ np.abs(self.weights).T

    @cached_property
    def whole_angles(self) -> np.ndarray:
        """For each term, the angle that it turns through over the span, whatever its sign."""
        return self.areas(np.zeros(1), np.ones(1))[0]

    def pulses(self, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The ``nodes``, and for each stretch between two of them, which terms are switched on."""
        nodes = self.nodes(end)
        return nodes, self.areas(nodes[:-1], nodes[1:]) > OFF_SHARE * self.whole_angles

    def nodes(self, end: float) -> np.ndarray:
        """Zero, the times of the distinct discontinuities before the end, and the end."""
        nodes = np.union1d([0, end], self.jumps[(self.jumps > SAME_TIME) & (self.jumps < end)])
        return nodes[np.diff(nodes, append=np.inf) > SAME_TIME * nodes]

    @cached_property
    def edges(self) -> np.ndarray:
        """The points between which every coefficient is one polynomial."""
        return np.unique(np.concatenate([envelope.edges for envelope in self.envelopes]))

    @cached_property
    def jumps(self) -> np.ndarray:
        """The points at which some coefficient is discontinuous."""
        return np.unique(np.concatenate([envelope.jumps for envelope in self.envelopes]))
