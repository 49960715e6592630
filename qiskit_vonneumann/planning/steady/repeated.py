"""One Strang step of a constant open system, repeated, as the way to a steady state takes it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...algebra.pauli import IDENTITY
from ...schedule.channels import OpenSystem
from ...schedule.goal import Goal
from ...schedule.stages import Rotations, Stage
from ..steps.layers import layered
from ..steps.rules import StepRule, splitting
from ..steps.slicing import Slicer
from ..steps.sweeps import STRANG

# A step that does nothing, and so marks the place of the closed evolution in a slice.
_MARK = StepRule((IDENTITY,), lambda starts, _: np.zeros((len(starts), 1)), STRANG.order)


class Run(NamedTuple):
    """So many steps of one length, in the user's unit of time."""

    step: float
    number: int


class _Step(NamedTuple):
    """The first step without its end, any further one, and that end."""

    first: tuple[Stage, ...]
    further: tuple[Stage, ...]
    end: tuple[Stage, ...]


class RepeatedSteps:
    """The stages of runs of steps, for a system whose span is one unit of time.

    ``longest`` is a step that turns no bond and no spin by more than about a radian, and that
    no jump damps by more than a factor e.
    """

    def __init__(self, system: OpenSystem, goal: Goal) -> None:
        self._system, self._goal = system, goal
        self._step = cache(self._new_step)
        hamiltonian, sizes = system.hamiltonian, defaultdict[tuple[int, ...], float](float)
        for pauli, weight in zip(hamiltonian.paulis, hamiltonian.drive.weights[:, 0], strict=True):
            sizes[pauli.qubits] += abs(weight)
        rates = system.rates.weights[:, 0]
        decays = [
            r * sum(map(abs, j.values())) ** 2 for r, j in zip(rates, system.jumps, strict=True)
        ]
        self.longest = 1 / max([*sizes.values(), *decays])
        self._rule = StepRule((), lambda starts, _: np.zeros((len(starts), 0)), STRANG.order)
        if hamiltonian.paulis:
            self._rule = splitting(STRANG.shares, STRANG.order, layered(hamiltonian))

    def stages(self, runs: Sequence[Run]) -> tuple[Stage, ...]:
        """The stages of one run after another. Equal steps share theirs."""
        found: list[Stage] = []
        for step, count in runs:
            if count:
                first, further, end = self._step(step)
                found += [*first, *further * (count - 1), *end]
        return tuple(found)

    def _new_step(self, step: float) -> _Step:
        system, rule = self._system, self._rule
        opening, between, closing = self._dissipation(step)
        angles = step * rule.angles(np.zeros(1), np.ones(1))[0]
        # The layer that ends a step also begins the next. Away from the jumps, the two merge.
        damped = {spin for spins in system.supports for spin in spins}
        heads = [k for k in range(rule.seam) if damped.isdisjoint(rule.paulis[k].qubits)]
        tails = [k + len(angles) - rule.seam for k in heads]
        body = np.delete(np.arange(len(angles)), tails)
        merged = angles.copy()
        merged[heads] += angles[tails]

        def rotations(columns: Sequence[int] | np.ndarray, row: np.ndarray) -> tuple[Stage, ...]:
            paulis = tuple(rule.paulis[k] for k in columns)
            return (Rotations(paulis, row[columns]),) if paulis else ()

        return _Step(
            opening + rotations(body, angles),
            between + rotations(body, merged),
            rotations(tails, angles) + closing,
        )

    def _dissipation(self, step: float) -> list[tuple[Stage, ...]]:
        """What comes before, between and after the closed parts of two steps."""
        doubled = replace(self._system, rates=self._system.rates.scaled(2 * step))
        slicer, slices = Slicer(doubled, self._goal.tolerance, dilated=True), np.linspace(0, 1, 3)
        (stages,) = slicer.stages(slices, slices[-1:], _MARK, slices)
        first, second = (
            k for k, s in enumerate(stages) if getattr(s, "paulis", ()) == _MARK.paulis
        )
        return [stages[:first], stages[first + 1 : second], stages[second + 1 :]]
