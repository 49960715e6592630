"""What one circuit gave: its distinct outcomes and their frequencies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import BitArray

# Outcomes of up to this many bits are machine integers.
_MACHINE_BITS = 56


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Ascending outcomes as integers, with the ancilla's bit highest, and how often each came.

    ``shots`` is ``None`` for exact probabilities. ``corrections`` holds, for each bit, the inverse
    of its readout's confusion matrix, and ``correction_errors`` the two errors of that inverse.
    ``tripled`` came from the circuit with three times its noise. ``truncation`` is the weight that
    a simulator may have cut, and ``job_ids`` name a provider's jobs for the whole request.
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

    @classmethod
    def of_bits(cls, bits: BitArray) -> Outcomes:
        """Count a sampler's shots, without a string for each."""
        rows = bits.array.reshape(-1, bits.array.shape[-1])
        if bits.num_bits <= _MACHINE_BITS:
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
        values = np.array(numbers, dtype=np.int64 if num_bits <= _MACHINE_BITS else object)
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

    def dense(self) -> np.ndarray:
        """The frequency of every outcome."""
        return np.bincount(self.values, self.frequencies, 2**self.num_bits)

    def bits(self) -> np.ndarray:
        """A row of bits for each outcome, lowest first."""
        size = (self.num_bits + 7) // 8
        data = b"".join(value.to_bytes(size, "little") for value in self.values.tolist())
        rows = np.frombuffer(data, np.uint8).reshape(-1, size)
        return np.unpackbits(rows, axis=1, count=self.num_bits, bitorder="little")

    def average(self, scores: np.ndarray, largest: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The means of scores, given in a row for each outcome, and their standard errors."""
        means = self.frequencies @ scores
        if self.shots is None:
            return means, np.zeros_like(means)
        variances = self.frequencies @ (scores - means) ** 2
        # Shots that all agree do not prove that the next one would.
        unseen = np.abs(scores).max(axis=0, initial=largest) ** 2 / self.shots
        return means, np.sqrt((variances + unseen) / max(self.shots - 1, 1))

    def kickback(self, states: np.ndarray, weights: np.ndarray) -> tuple[Outcomes, np.ndarray]:
        """Scores of ±``weights[k]`` for ``states[k]`` of the register, signed by the ancilla.

        They come with the outcomes that they belong to, in which all others are gathered into one.
        """
        top = 1 << (self.num_bits - 1)
        targets, weights = np.append(states, states + top), np.vstack([weights, -weights])
        if self.corrections is None:
            places = np.searchsorted(self.values, targets).clip(max=len(self.values) - 1)
            found = self.frequencies[places] * (self.values[places] == targets)
            frequencies = np.append(found, max(1 - found.sum(), 0))
            gathered = Outcomes(np.append(targets, -1), frequencies, self.num_bits, self.shots)
            return gathered, np.vstack([weights, np.zeros(weights.shape[1])])
        scores, bits = np.zeros((len(self.values), weights.shape[1])), self.bits()
        for target, weight in zip(targets.tolist(), weights, strict=True):
            wanted = [target >> bit & 1 for bit in range(self.num_bits)]
            scores += np.outer(
                self.corrections[range(self.num_bits), wanted, bits].prod(axis=1), weight
            )
        return self, scores

    def calibration_shifts(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """How the means of :meth:`kickback` move with each of the calibration's errors, by row."""
        if self.corrections is None or self.correction_errors is None:
            return np.zeros((0, weights.shape[1]))
        top, places, bits = 1 << (self.num_bits - 1), range(self.num_bits), self.bits()
        shifts = np.zeros((self.num_bits, 2, weights.shape[1]))
        targets = np.append(states, states + top).tolist()
        for target, weight in zip(targets, np.vstack([weights, -weights]), strict=True):
            wanted = [target >> bit & 1 for bit in places]
            factors = np.pad(
                self.corrections[places, wanted, bits], ((0, 0), (1, 1)), constant_values=1
            )
            others = (
                np.cumprod(factors, axis=1)[:, :-2]
                * np.cumprod(factors[:, ::-1], axis=1)[:, -3::-1]
            )
            changes = self.correction_errors[places, :, wanted, bits]
            shifts += (
                np.einsum("v,vb,vbk->bk", self.frequencies, others, changes)[..., None] * weight
            )
        return shifts.reshape(-1, weights.shape[1])
