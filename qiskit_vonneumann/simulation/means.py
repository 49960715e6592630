"""The means of Pauli strings after some stages, by the cheapest simulation that is accurate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .. import limits
from ..algebra.pauli import PauliString
from ..problem.states import State
from ..schedule.legs import Leg, stages_in
from ..schedule.stages import Noise, Rotations, Stage
from .compiler import Compiler, Frame, circuit_stages
from .cone import felt_spins, in_line
from .dense import Dense, gate_work
from .follow import after, follow
from .mps import GRAM_WEIGHT, MatrixProduct, Truncation
from .transfer import pauli_coefficients
from .work import SECOND, OutOfWorkError, Work

# The share of a tolerance that truncation may take.
TRUNCATION_SHARE = 0.25
# Under this work, nothing is gained by looking for a cheaper way.
_TRIVIAL_WORK = 0.3 * SECOND
# Each matrix product is compared with one whose bonds are smaller by this factor, and whose strings
# are weighted differently. Their difference stands for its truncation error.
_GROWTH = 1.5
_FIRST_BOND = 21
_LETTER_WEIGHTS = (0.5, 0.6)
# No string that is measured or rotated about is weighted down by more than this.
_LEAST_WEIGHT = 0.05
# The truncation error seldom falls faster than this power of the bond, while the work grows as the
# other. They serve to give up early, once one run takes this share of the work that is left.
_ERROR_POWER = 5
_WORK_POWER = 2
_PATIENCE = 0.02


class Means(NamedTuple):
    """A row of means for each time, and the most that truncation may have changed each row."""

    values: np.ndarray
    doubts: np.ndarray


class MeanSimulator:
    """Follows one initial state through any legs, for the means of some distinct strings.

    Truncation changes them by no more than ``accuracy``. Where that takes more ``work`` than is
    left, it raises ``OutOfWorkError``.
    """

    def __init__(
        self, state: State, strings: Sequence[PauliString], accuracy: float, work: Work
    ) -> None:
        self._state, self._strings, self._accuracy, self._work = state, strings, accuracy, work
        circuit = state.circuit if state.noisy is None else state.noisy
        self.opening = [] if circuit is None else list(circuit_stages(circuit))
        self.width = math.prod(state.dims).bit_length() - 1
        self._bond, self._needs_dense = _FIRST_BOND, False
        self._latest: tuple[Sequence[Leg], int, np.ndarray] | None = None
        self.dense_start = cache(self._dense_start)
        self._product_compiler = lru_cache(1)(
            lambda line, mixed: Compiler(Frame(line), mixed, False)
        )

    def means(self, legs: Sequence[Leg], *, judged: bool = True) -> Means:
        """The means after each leg. Unless ``judged``, a matrix product keeps its latest bond."""
        mixed, gates = self.is_mixed(legs), _gates_a_spin(legs, self.width)

        def work_on(spins: Sequence[int]) -> float:
            fits = len(spins) * (1 + mixed) <= limits.SIMULATED_QUBITS
            return gates * len(spins) * gate_work(len(spins), mixed) if fits else math.inf

        spins = list(range(self.width))
        if work_on(spins) > _TRIVIAL_WORK:
            spins = self.cone(self._strings, legs)
        groups = {tuple(spins): list(self._strings)}
        if work_on(spins) > _TRIVIAL_WORK:
            widest = min(len(spins) - 1, limits.SIMULATED_QUBITS // (1 + mixed))
            apart = self._separate_cones(legs, widest)
            groups = min(groups, apart or groups, key=lambda g: sum(map(work_on, g)))
        dense_work = sum(map(work_on, groups))
        if dense_work > _TRIVIAL_WORK and self._state.given is None and not self._needs_dense:
            fits = dense_work <= self._work.left
            # The search for a bond is repaid by later runs, so it may cost more than one dense run.
            work = self._work.part(min(2 * dense_work, self._work.left - dense_work))
            try:
                return self._product_means(legs, spins, mixed, work if fits else self._work, judged)
            except OutOfWorkError:
                if not fits:
                    raise
                self._needs_dense = True
        self._work.require(dense_work)
        return Means(self._dense_means(legs, groups, mixed), np.zeros(len(legs)))

    def is_mixed(self, legs: Sequence[Leg]) -> bool:
        """Whether the state is a density matrix at any time."""
        return not self._state.is_pure or any(isinstance(s, Noise) for s in stages_in(legs))

    def cone(self, strings: Sequence[PauliString], legs: Sequence[Leg]) -> list[int]:
        """The spins that the strings feel, back to the start of the initial circuit."""
        return self._cone(strings, legs, self.width - 1) or list(range(self.width))

    def _cone(
        self, strings: Sequence[PauliString], legs: Sequence[Leg], most: int
    ) -> list[int] | None:
        if self._state.given is not None and self._state.is_pure:
            return None  # A part of this ket would be a matrix.
        if (spins := felt_spins(strings, legs, most)) is None:
            return None
        # The opening must leave all of these spins in their true state.
        mask = sum(1 << spin for spin in spins)
        return felt_spins([PauliString(mask, mask)], [Leg(self.opening)], most)

    def _separate_cones(
        self, legs: Sequence[Leg], most: int
    ) -> dict[tuple[int, ...], list[PauliString]] | None:
        groups: dict[tuple[int, ...], list[PauliString]] = {}
        for pauli in self._strings:
            if (spins := self._cone([pauli], legs, most)) is None:
                return None
            groups.setdefault(tuple(spins), []).append(pauli)
        return groups

    def _dense_start(self, spins: tuple[int, ...], mixed: bool) -> Dense:
        compiler = Compiler(Frame(spins), mixed, fused=True)
        if self._state.given is None:
            return after(Dense.zero(compiler, self._work), self.opening)
        held = self._state.on(spins)
        assert held is not None
        if not mixed:
            return Dense(held[:, None] + 0j, compiler, self._work)
        matrix = np.outer(held, held.conj()) if held.ndim == 1 else held
        return Dense(pauli_coefficients(matrix[None]), compiler, self._work)

    def _dense_means(
        self, legs: Sequence[Leg], groups: dict[tuple[int, ...], list[PauliString]], mixed: bool
    ) -> np.ndarray:
        start_on = self.dense_start if len(groups) == 1 else self._dense_start
        columns: dict[PauliString, np.ndarray] = {}
        for spins, strings in groups.items():
            rows = [state.means(strings) for state in follow(start_on(spins, mixed), legs)]
            columns.update(zip(strings, np.transpose(rows), strict=True))
        return np.transpose([columns[pauli] for pauli in self._strings])

    def _product_means(
        self, legs: Sequence[Leg], spins: Sequence[int], mixed: bool, work: Work, judged: bool
    ) -> Means:
        """Raise the bond until the means stop changing: those asked for, and those of each spin."""
        stages = [*self.opening, *stages_in(legs)]
        compiler = self._product_compiler(in_line(spins, stages), mixed)
        watched = list(dict.fromkeys([*self._strings, *spin_axes(spins)]))
        floor = _LEAST_WEIGHT ** (1 / _longest_string(self._strings, stages))
        depth = _gates_a_spin(legs, self.width)
        accuracy = self._accuracy if mixed else self._accuracy / 16  # A ket converges quickly.

        def run(bond: int, letter_weight: float) -> np.ndarray:
            # What is cut at every gate must not add up, or a faint coupling would never act.
            cutoff = (accuracy / depth / bond) ** 2
            if (accuracy / depth) ** 2 > 10 * GRAM_WEIGHT:
                cutoff = max(cutoff, GRAM_WEIGHT)
            truncation = Truncation(bond, cutoff, max(letter_weight, floor))
            start = after(MatrixProduct(compiler, work, truncation), self.opening)
            return np.array([state.means(watched) for state in follow(start, legs)])

        while True:
            before = work.spent
            if self._latest is None or self._latest[0] is not legs or self._latest[1] != self._bond:
                self._latest = legs, self._bond, run(self._bond, _LETTER_WEIGHTS[0])
            values, doubts = self._latest[2], np.zeros(len(legs))
            if judged:
                coarse = run(round(self._bond / _GROWTH), _LETTER_WEIGHTS[1])
                doubts = np.nan_to_num(np.abs(values - coarse).max(axis=1), nan=2).clip(max=2)
            is_dear = work.spent - before > _PATIENCE * work.left
            if doubts.max() <= (self._accuracy if is_dear else accuracy):
                return Means(values[:, : len(self._strings)], doubts)
            self._grow(doubts.max(), work, work.spent - before)

    def _grow(self, doubt: float, work: Work, spent: float) -> None:
        """Go on to the next bond, unless the one that it would take is out of reach."""
        factor = 1.2
        if spent > _PATIENCE * work.left:
            factor = max((doubt / self._accuracy) ** (1 / _ERROR_POWER), factor)
        if self._bond * factor > limits.BOND_DIMENSION or spent * factor**_WORK_POWER > work.left:
            raise OutOfWorkError(
                f"The state is too entangled to simulate: at bond dimension {self._bond}, "
                f"truncation still changes its means by {doubt:.1e}, and the limit is "
                f"{self._accuracy:.1e}. Shorten the time, raise the tolerance, or pass the "
                "estimator of a device."
            )
        self._bond = round(self._bond * np.clip(1.1 * (doubt / self._accuracy) ** (1 / 3), 1.2, 2))


def spin_axes(spins: Sequence[int]) -> tuple[PauliString, ...]:
    """X, Y and Z of each spin."""
    return tuple(PauliString.on(letter, [spin]) for spin in spins for letter in "XYZ")


def _gates_a_spin(legs: Sequence[Leg], width: int) -> float:
    """Roughly the gates for each spin. About three rotations merge into one."""
    sizes = (stage.size / 3 if isinstance(stage, Rotations) else 1 for stage in stages_in(legs))
    return max(sum(sizes) / width, 1)


def _longest_string(strings: Sequence[PauliString], stages: Sequence[Stage]) -> int:
    kinds = {stage.paulis for stage in stages if isinstance(stage, Rotations)}
    return max(len(pauli.qubits) for paulis in (strings, *kinds) for pauli in paulis)
