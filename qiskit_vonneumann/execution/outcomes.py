"""What one circuit gave: its distinct outcomes, their frequencies, and those drawn again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.primitives import BitArray

# Outcomes of up to this many bits are machine integers.
MACHINE_BITS = 56
# As many replicas as hold this many numbers, from the fewest to twice that. They leave an error
# bar itself uncertain by 9% and 6%.
_NUMBERS = 2**15
FEWEST_REPLICAS = 64
# Counts added to a circuit's outcomes in all, so that a few shots that agree still scatter. It is
# also the fewest that a coefficient is drawn again from.
_ADDED_COUNTS = 2
_MANY_OUTCOMES = 2048


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Ascending outcomes as integers, with the ancilla's bit highest, and how often each came.

    ``shots`` is ``None`` for exact probabilities. ``corrections`` holds, for each bit, the inverse
    of its readout's confusion matrix, and ``correction_errors`` the two errors of that inverse.
    ``tripled`` came from the circuit with three times its noise. ``truncation`` is the weight that
    a simulator may have cut, and ``job_ids`` name a provider's jobs for the whole request.
    If several rows of equal shots follow each other, ``rows`` has the row of each outcome.
    """

    values: np.ndarray
    frequencies: np.ndarray
    num_bits: int
    shots: int | None
    corrections: np.ndarray | None = None
    truncation: float = 0.0
    correction_errors: np.ndarray | None = None
    tripled: Outcomes | None = None
    job_ids: tuple[str, ...] = ()
    rows: np.ndarray | None = None

    @classmethod
    def of_bits(cls, bits: BitArray) -> Outcomes:
        """Count a sampler's shots, without a string for each."""
        rows = bits.array.reshape(-1, bits.array.shape[-1])
        if bits.num_bits <= MACHINE_BITS:
            numbers = rows @ 256 ** np.arange(rows.shape[1])[::-1]
        else:
            numbers = np.array([int.from_bytes(row.tobytes(), "big") for row in rows], dtype=object)
        values, counts = np.unique(numbers, return_counts=True)
        return cls(values, counts / len(rows), bits.num_bits, len(rows))

    @classmethod
    def of_counts(cls, counts: Mapping[str, int]) -> Outcomes:
        """Counts by binary or hexadecimal string."""
        numbers = [int(key.replace(" ", ""), 16 if "x" in key else 2) for key in counts]
        num_bits, shots = max(numbers).bit_length(), sum(counts.values())
        values = np.array(numbers, dtype=np.int64 if num_bits <= MACHINE_BITS else object)
        order = np.argsort(values)
        return cls(values[order], np.array([*counts.values()])[order] / shots, num_bits, shots)

    @classmethod
    def of_probabilities(cls, probabilities: np.ndarray) -> Outcomes:
        """Exact probabilities, given for every outcome."""
        values = np.flatnonzero(probabilities)
        return cls(values, probabilities[values], len(probabilities).bit_length() - 1, None)

    @classmethod
    def pooled(cls, parts: Sequence[Outcomes]) -> Outcomes:
        """Several runs of one circuit as one."""
        if len(parts) == 1:
            return parts[0]
        shots = [part.shots or 0 for part in parts]
        values, places = np.unique(np.concatenate([p.values for p in parts]), return_inverse=True)
        counts = np.concatenate([p.frequencies * n for p, n in zip(parts, shots, strict=True)])
        frequencies = np.bincount(places, counts) / sum(shots)
        return cls(values, frequencies, parts[0].num_bits, sum(shots), None, parts[0].truncation)

    @classmethod
    def stacked(cls, rows: Sequence[Outcomes]) -> Outcomes:
        """The rows of one pub as one, in which they can still be told apart."""
        if len(rows) == 1:
            return rows[0]
        return cls(
            np.concatenate([row.values for row in rows]),
            np.concatenate([row.frequencies for row in rows]) / len(rows),
            rows[0].num_bits,
            sum(row.shots or 0 for row in rows),
            rows=np.repeat(range(len(rows)), [len(row.values) for row in rows]),
        )

    def dense(self) -> np.ndarray:
        """The frequency of every outcome."""
        return np.bincount(self.values, self.frequencies, 2**self.num_bits)

    @cached_property
    def bits(self) -> np.ndarray:
        """A row of bits for each outcome, lowest first."""
        size = (self.num_bits + 7) // 8
        data = b"".join(value.to_bytes(size, "little") for value in self.values.tolist())
        rows = np.frombuffer(data, np.uint8).reshape(-1, size)
        return np.asfortranarray(np.unpackbits(rows, 1, self.num_bits, "little"))

    def average(self, scores: np.ndarray, largest: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The means of scores, given in a row for each outcome, and their standard errors."""
        means = self.frequencies @ scores
        if self.shots is None:
            return means, np.zeros_like(means)
        variances = self.frequencies @ (scores - means) ** 2
        # Shots that all agree do not prove that the next one would.
        unseen = np.abs(scores).max(axis=0, initial=largest) ** 2 / self.shots
        return means, np.sqrt((variances + unseen) / max(self.shots - 1, 1))

    def by_row(self, scores: np.ndarray) -> np.ndarray:
        """Each row's mean of one score, and that mean's variance, as in :meth:`average`."""
        rows = np.zeros(len(scores), int) if self.rows is None else self.rows
        count = rows[-1] + 1
        means, squares = (
            count * np.bincount(rows, self.frequencies * s) for s in (scores, scores**2)
        )
        shots = (self.shots or 0) / count
        unseen = np.abs(scores).max() ** 2 / shots
        return np.array([means, ((squares - means**2).clip(0) + unseen) / max(shots - 1, 1)])

    def product(self, bits: Sequence[int], factors: np.ndarray) -> np.ndarray:
        """Each outcome's score for Π_k factors[k, the true value of bits[k]], as corrected."""
        return self._factors(bits, factors).prod(axis=0)

    def _factors(self, bits: Sequence[int], factors: np.ndarray) -> np.ndarray:
        if self.corrections is not None:
            factors = np.einsum("kt,ktr->kr", factors, self.corrections[list(bits)])
        return np.array([pair[self.bits[:, bit]] for bit, pair in zip(bits, factors, strict=True)])

    def shifts(self, bits: Sequence[int], factors: np.ndarray) -> np.ndarray:
        """How the mean of a :meth:`product` moves with each of the calibration's errors."""
        shifts = np.zeros((self.num_bits, 2))
        if self.correction_errors is not None:
            read = self._factors(bits, factors)
            # The product of all the other factors: those before, and then those after.
            others = [self.frequencies]
            for row in read[:-1]:
                others.append(others[-1] * row)
            after = np.ones(len(self.values))
            for k, bit in reversed(list(enumerate(bits))):
                by_value = np.bincount(self.bits[:, bit], others[k] * after, 2)
                shifts[bit] = factors[k] @ self.correction_errors[bit] @ by_value
                after = after * read[k]
        return shifts.ravel()

    def kickback(
        self, states: np.ndarray, weights: np.ndarray
    ) -> tuple[Outcomes, np.ndarray, np.ndarray]:
        """Scores of ±``weights[k]`` for ``states[k]`` of the register, signed by the ancilla.

        They come with the outcomes that they belong to, in which all others are gathered into one,
        and with the shifts of their means, a row for each of the calibration's errors.
        """
        top, bits = 1 << (self.num_bits - 1), range(self.num_bits)
        shifts = np.zeros((2 * self.num_bits, weights.shape[1]))
        if self.corrections is None:
            targets = np.append(states, states + top)
            places = np.searchsorted(self.values, targets).clip(max=len(self.values) - 1)
            found = self.frequencies[places] * (self.values[places] == targets)
            frequencies = np.append(found, max(1 - found.sum(), 0))
            gathered = Outcomes(np.append(targets, -1), frequencies, self.num_bits, self.shots)
            return gathered, np.vstack([weights, -weights, np.zeros(weights.shape[1])]), shifts
        scores = np.zeros((len(self.values), weights.shape[1]))
        for state, weight in zip(states.tolist(), weights, strict=True):
            factors = np.vstack([np.eye(2)[[state >> bit & 1 for bit in bits[:-1]]], [1, -1]])
            scores += np.outer(self.product(bits, factors), weight)
            shifts += np.outer(self.shifts(bits, factors), weight)
        return self, scores, shifts


def generator_for(counts: np.ndarray) -> np.random.Generator:
    """Seeding from the data keeps the error bars repeatable."""
    some = counts.ravel()[:: counts.size // FEWEST_REPLICAS + 1]
    return np.random.default_rng(some.round().astype(np.int64))


def redrawn(frequencies: np.ndarray, shots: int, linear: bool = False) -> np.ndarray:
    """Frequencies drawn from these, along a new first axis.

    Where their use is ``linear``, many outcomes get normal noise of the same covariance, which is
    quicker to draw.
    """
    counts = frequencies * shots
    chances = counts + _ADDED_COUNTS / counts.shape[-1]
    chances /= chances.sum(axis=-1, keepdims=True)
    draws = min(max(_NUMBERS // counts.shape[-1], FEWEST_REPLICAS), 2 * FEWEST_REPLICAS)
    rng = generator_for(counts)
    if not linear or counts.shape[-1] < _MANY_OUTCOMES:
        return rng.multinomial(shots, chances, (draws, *counts.shape[:-1])) / shots
    noise = np.sqrt(chances / shots) * rng.standard_normal((draws, *counts.shape), np.float32)
    return chances * (1 - noise.sum(axis=-1, keepdims=True)) + noise


def replicas(outcomes: Outcomes) -> np.ndarray:
    """Kickback's frequencies in row 0 and redrawn ones below it, all corrected for readout error.

    Each replica also has its own error of calibration, which is the same for a circuit's twin.
    """
    rows = outcomes.dense()[None]
    if outcomes.shots is not None:
        # A coefficient that few shots have hit is not known to be small, so its bar needs more.
        lacking = (_ADDED_COUNTS / outcomes.shots - rows.reshape(2, -1).sum(axis=0)).clip(0)
        padded = rows[0] + np.tile(lacking / 2, 2)
        rows = np.vstack([rows, redrawn(padded, outcomes.shots, linear=True)])
    if outcomes.corrections is None or outcomes.correction_errors is None:
        return rows
    sigmas = np.random.default_rng(0).normal(size=(len(rows), outcomes.num_bits, 2))
    sigmas[0] = 0
    inverses = outcomes.corrections + np.einsum(
        "rbk,bkij->rbij", sigmas, outcomes.correction_errors
    )
    for bit in range(outcomes.num_bits):
        rows = (inverses[:, None, bit] @ rows.reshape(len(rows), -1, 2, 2**bit)).reshape(rows.shape)
    return rows
