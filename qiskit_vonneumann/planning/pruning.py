"""Spending some of the tolerance on leaving out the smallest terms."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..problem.hamiltonian import Hamiltonian
from .search import Found, Search
from .steps.candidates import Candidate, StepOptions
from .steps.rules import following
from .steps.techniques import offers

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


def pruned(search: Search, found: Found) -> Found:
    """The same steps with as few terms as a check of the whole propagator allows."""
    if search.goal.observed is not None or not found.check.measures:
        return found
    try:
        return _pruned(search.system.hamiltonian, search.goal.tolerance, found)
    except limits.LimitError:
        return found


def _pruned(hamiltonian: Hamiltonian, tolerance: float, found: Found) -> Found:
    (order, areas), original = _smallest_first(hamiltonian), found.steps.candidate
    count, too_many = 0, min(int(np.sum(areas < tolerance)) + 1, len(order))
    if too_many - 1 <= _WORTHWHILE * len(order):
        return found

    def checked(candidate: Candidate, kept: Hamiltonian) -> Found | None:
        maker = partial(following, kept.paulis, candidate.maker)
        steps = replace(found.steps, candidate=replace(candidate, maker=maker))
        verdict = found.check.verdict(steps)
        return Found(steps, verdict, found.check) if verdict.errors.max() <= tolerance else None

    for _ in range(_BISECTIONS):
        middle = (count + too_many) // 2
        if checked(original, _without(hamiltonian, order[:middle])):
            count = middle
        else:
            too_many = middle
    for share in _RETREATS if count else ():
        kept = _without(hamiltonian, order[: math.ceil(share * count)])
        others = offers(kept, StepOptions(tolerance, device=original.device), [original.name])
        if (candidate := next((c for c in others if c.sweeps == original.sweeps), None)) is None:
            break
        if smaller := checked(candidate, kept):
            return min(found, smaller, key=lambda each: each.steps.cost)
    return found
