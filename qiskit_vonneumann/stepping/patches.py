"""A small system whose state we follow through any stages, for the means of some strings."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..algebra.gates import DenseGate, Gates, applied, gates_of
from ..algebra.matrices import dagger
from ..algebra.pauli import PauliString, localized
from ..schedule.channels import OpenSystem
from ..schedule.stages import Flip, Rotations, Stage, shared_pasts
from .rules import StepRule
from .trajectory import Frame

_DIGITS = 14
# A matrix's columns go through a gate together, on both sides, as if they were this much fewer.
_TOGETHER = 2
# A product with a whole matrix takes as long as a gate for every so many of its rows.
_ROWS_A_GATE = 32
# Stages of distinct content whose gates are kept. Even steps have only a few.
_KEPT_GATES = 256


class Patch:
    """Some qubits of a system, with what acts on them alone, their state and some strings.

    The state is a ket if it can be, and else a density matrix.
    """

    def __init__(
        self,
        system: OpenSystem,
        qubits: Sequence[int],
        state: np.ndarray,
        strings: Sequence[PauliString],
    ) -> None:
        self.system, self.qubits = system.within(qubits), qubits
        self._places = {qubit: place for place, qubit in enumerate(qubits)}
        self._frame = Frame(self.system.hamiltonian, qubits)
        if state.ndim == 1 and self.system.jumps:
            state = np.outer(state, state.conj())
        self.is_mixed, self._state = state.ndim == 2, state.reshape(len(state), -1)
        self._strings = localized(strings, qubits)
        self._gates: dict[Hashable, list[Any]] = {}

    @property
    def key(self) -> Hashable:
        """Equal for patches that are the same up to their place."""
        return self.system.key(self.qubits), self._state.tobytes(), tuple(self._strings)

    def work(self, rule: StepRule) -> float:
        """The time of one step, in updates of an amplitude."""
        if not self.is_mixed:
            return self._frame.step_work(rule, 1)
        work = self._frame.step_work(rule, len(self._state) // _TOGETHER + 2)
        repeated = self._state.size * (len(self._state) / _ROWS_A_GATE + len(self.qubits))
        return min(work, repeated) if self.system.hamiltonian.drive.is_constant else work

    def means(self, paths: Sequence[Sequence[Stage]]) -> np.ndarray:
        """A row of the strings' means after each path. With no strings, the whole state."""
        rows = []
        for run in shared_pasts(paths):
            past, done = self._state, 0
            for index, shared in run:
                past, done = self._after(past, paths[index][done:shared]), shared
                rows.append(self._means(self._after(past, paths[index][shared:])))
        return np.array(rows)

    def _after(self, state: np.ndarray, stages: Sequence[Stage]) -> np.ndarray:
        for stage in stages:
            if isinstance(stage, Rotations):
                gates = self._unitary(stage)
                state = applied(gates, state)
                if self.is_mixed:
                    state = applied(gates, np.ascontiguousarray(dagger(state)))
            elif isinstance(stage, Flip):
                rows, signs = stage.moved(self._places).pauli.entries(len(self.qubits))
                flipped = (np.outer(signs, signs.conj()) * state)[rows][:, rows]
                state = (1 - stage.chance) * state + stage.chance * flipped
            else:
                # In the flattened matrix the bras are the low qubits.
                bras = stage.moved(self._places).spins
                gate = DenseGate((*(bra + len(self.qubits) for bra in bras), *bras), stage.matrix)
                state = gate(state.reshape(-1, 1)).reshape(state.shape)
        return state

    def _unitary(self, stage: Rotations) -> Gates:
        key = stage.paulis, stage.angles.round(_DIGITS).tobytes()
        if key not in self._gates:
            if len(self._gates) > _KEPT_GATES:
                self._gates.clear()
            strings, _ = self._frame.images(stage.paulis)
            (self._gates[key],) = gates_of(strings, stage.angles[None], len(self.qubits))
        elif self.is_mixed and len(self._gates[key]) > len(self._state) // _ROWS_A_GATE + 1:
            # It has come again, so one matrix will repay making it.
            matrix = applied(self._gates[key], np.eye(len(self._state), dtype=complex))
            self._gates[key] = [partial(np.matmul, matrix)]
        return self._gates[key]

    def distances(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """For each pair of rows, the most by which a mean differs."""
        if self._strings:
            return np.abs(left - right).max(axis=1)
        return np.abs(np.linalg.eigvalsh(left - right)).sum(axis=1)

    def _means(self, state: np.ndarray) -> Any:
        if not self._strings:
            return state
        means = []
        for rows, signs in (pauli.entries(len(self.qubits)) for pauli in self._strings):
            if self.is_mixed:
                means.append((signs @ state[range(len(rows)), rows]).real)
            else:
                means.append(np.vdot(state[rows, 0], signs * state[:, 0]).real)
        return means
