"""Spending some of the tolerance on leaving out the smallest terms."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..problem.hamiltonian import Hamiltonian
from .adaptive import PASS, TECHNIQUES, Stepper, Steps
from .candidates import Candidate, Goal
from .rules import following

# Before any measurement, terms go while their angles add up to this share of the tolerance. Where
# the error is measured whole, a later and bolder cut does better.
BLIND_SHARE = 0.3
CAUTIOUS_SHARE = 0.01
# A cut is not worth its share unless it takes this part of the couplings.
_WORTHWHILE = 0.05
_BISECTIONS = 5
# Fewer terms get another network, and so another error. If that fails, smaller cuts are tried.
_RETREATS = (1.0, 0.85, 0.6)


def _smallest_first(hamiltonian: Hamiltonian) -> tuple[np.ndarray, np.ndarray]:
    """The couplings, by their whole angle, and those angles. One-qubit terms cost nothing."""
    areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
    couplings = np.flatnonzero([len(pauli.qubits) > 1 for pauli in hamiltonian.paulis])
    order = couplings[np.argsort(areas[couplings], kind="stable")]
    return order, areas[order]


def _without(hamiltonian: Hamiltonian, terms: np.ndarray) -> Hamiltonian:
    return hamiltonian.select(np.delete(np.arange(len(hamiltonian.paulis)), terms))


def without_negligible(hamiltonian: Hamiltonian, allowance: float) -> tuple[Hamiltonian, float]:
    """The Hamiltonian less its smallest couplings, and their angles, which bound the error."""
    order, areas = _smallest_first(hamiltonian)
    count = int(np.sum(np.cumsum(areas) <= allowance))
    if count <= _WORTHWHILE * len(order):
        return hamiltonian, 0.0
    return _without(hamiltonian, order[:count]), float(areas[:count].sum())


def pruned(stepper: Stepper, steps: Steps, times: np.ndarray) -> Steps:
    """The same steps with as few terms as the measured error allows."""
    hamiltonian, gauge = stepper.hamiltonian, stepper.gauge
    order, areas = _smallest_first(hamiltonian)
    count, too_many = 0, min(int(np.sum(areas < stepper.tolerance)) + 1, len(order))
    if gauge is None or too_many - 1 <= _WORTHWHILE * len(order):
        return steps
    if gauge.most_steps(steps.candidate) < len(steps.grid) - 1:
        return steps

    def errors(candidate: Candidate, kept: Hamiltonian) -> np.ndarray:
        return gauge.errors(partial(following, kept.paulis, candidate.maker), steps.grid, times)

    for _ in range(_BISECTIONS):
        middle = (count + too_many) // 2
        if (
            errors(steps.candidate, _without(hamiltonian, order[:middle])).max()
            <= PASS * stepper.tolerance
        ):
            count = middle
        else:
            too_many = middle
    for share in _RETREATS if count else ():
        kept = _without(hamiltonian, order[: math.ceil(share * count)])
        same = (
            c
            for c in TECHNIQUES[steps.candidate.name](kept, Goal(stepper.tolerance))
            if c.sweeps == steps.candidate.sweeps
        )
        if (candidate := next(same, None)) is None:
            break
        found = replace(steps, candidate=candidate, errors=errors(candidate, kept))
        if found.errors.max() <= PASS * stepper.tolerance:
            return found if found.cost < steps.cost else steps
    return steps
