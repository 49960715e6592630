"""The gates of a rule on a grid, ready to act on vectors at each output time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from .. import limits
from ..algebra.closure import compressed
from ..algebra.gates import DenseGate, Gates, applied, gates_of, groups_of
from ..algebra.matrices import EPSILON
from ..algebra.pauli import PauliString, localized
from ..problem.hamiltonian import Hamiltonian
from .rules import StepRule, steps_before

# In the time of updates of an amplitude: applying a gate to however short a vector, and multiplying
# one more step's rotation into its gate.
_GATE_OVERHEAD = 600
_ROTATION_WORK = 500
# Up to this width, a power of the step's matrix is quicker than a step for every few of its rows.
POWER_QUBITS = 8
_ROWS_A_STEP = 8
_SAME_WIDTH = 8 * EPSILON


class Frame:
    """The few qubits on which a Hamiltonian acts: their own, or fewer after a change of frame."""

    def __init__(self, hamiltonian: Hamiltonian, qubits: Sequence[int] | None = None) -> None:
        """With no ``qubits``, the strings are compressed, and only their products have images."""
        self._paulis, self._qubits = hamiltonian.paulis, qubits
        self._is_constant = hamiltonian.drive.is_constant
        self.width = compressed(self._paulis)[2] if qubits is None else len(qubits)
        self.is_compressed = qubits is None
        self.images = cache(self._images)

    def _images(
        self, paulis: tuple[PauliString, ...]
    ) -> tuple[tuple[PauliString, ...], np.ndarray]:
        """The strings in this frame, and their signs."""
        distinct = list(dict.fromkeys(paulis))
        if self._qubits is None:
            strings, signs, _ = compressed([*self._paulis, *distinct])
            strings, signs = strings[len(self._paulis) :], signs[len(self._paulis) :]
        else:
            strings, signs = localized(distinct, self._qubits), np.ones(len(distinct))
        places = {pauli: k for k, pauli in enumerate(distinct)}
        columns = [places[pauli] for pauli in paulis]
        return tuple(strings[k] for k in columns), signs[columns]

    def steps(self, rule: StepRule, starts: np.ndarray, ends: np.ndarray) -> list[Gates]:
        """The gates of each step. With no drive, steps of one width share theirs."""
        strings, signs = self.images(rule.paulis)
        if not self._is_constant:
            return gates_of(strings, rule.angles(starts, ends) * signs, self.width)
        order = np.argsort(ends - starts)
        widths = (ends - starts)[order]
        kinds = np.cumsum(np.diff(widths, prepend=widths[0]) > _SAME_WIDTH)
        means = np.bincount(kinds, widths) / np.bincount(kinds)
        distinct = gates_of(strings, rule.angles(0 * means, means) * signs, self.width)
        return [distinct[kind] for kind in kinds[np.argsort(order)].tolist()]

    def most_steps(self, rule: StepRule, work: float, passes: int) -> int:
        """The steps that so much work can apply to so many vectors. Powers take any number."""
        if self._is_constant and self.width <= POWER_QUBITS:
            return limits.ROTATIONS
        return int(work / self.step_work(rule, passes))

    def step_work(self, rule: StepRule, passes: int) -> float:
        """The time to apply one step to so many vectors, in updates of an amplitude."""
        gates = len(groups_of(self.images(rule.paulis)[0]))
        making = 0 if self._is_constant else len(rule.paulis) * _ROTATION_WORK
        return max(passes * gates * (2**self.width + _GATE_OVERHEAD) + making, 1)


class Trajectory:
    """The whole steps of a grid, and for each time a last step that ends on it."""

    def __init__(self, frame: Frame, rule: StepRule, grid: np.ndarray, times: np.ndarray) -> None:
        self.counts = steps_before(grid, times)
        whole = self.counts[-1]
        starts, ends = (
            np.append(grid[:whole], grid[self.counts]),
            np.append(grid[1 : whole + 1], times),
        )
        steps = frame.steps(rule, starts, ends)
        self._whole, self._last = steps[:whole], steps[whole:]
        self._width = frame.width
        self._repeats = frame.width <= POWER_QUBITS and all(
            step is steps[0] for step in self._whole
        )
        self._powers: dict[int, Gates] = {}

    def _span(self, first: int, stop: int) -> Gates:
        """The gates of some whole steps. Many equal ones are a power of one matrix."""
        count, dim = stop - first, 2**self._width
        if not self._repeats or count <= max(dim // _ROWS_A_STEP, 1):
            return [gate for step in self._whole[first:stop] for gate in step]
        if count not in self._powers:
            power = np.linalg.matrix_power(self._step, count)
            self._powers[count] = [DenseGate(tuple(range(self._width)), power)]
        return self._powers[count]

    @cached_property
    def _step(self) -> np.ndarray:
        return applied(self._whole[0], np.eye(2**self._width, dtype=complex))

    def gates(self, index: int) -> Gates:
        """All gates up to one of the times."""
        return self._span(0, self.counts[index]) + self._last[index]

    def states(self, vectors: np.ndarray) -> Iterator[np.ndarray]:
        """The vectors at each time."""
        for (done, count), last in zip(pairwise([0, *self.counts]), self._last, strict=True):
            vectors = applied(self._span(done, count), vectors)
            yield applied(last, vectors)
