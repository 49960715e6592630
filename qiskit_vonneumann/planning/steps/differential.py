"""The paper's steps, whose angles are expanded about the start of each step."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from ... import limits
from ...algebra.closure import anticommutation
from ...problem.drive import SAME_TIME, Drive
from ...problem.hamiltonian import Hamiltonian
from .rules import Angles, StepRule


def differential(order: int, hamiltonian: Hamiltonian) -> StepRule:
    """The paper's step, whose first term is the leftmost factor."""
    places = {pauli: k for k, pauli in enumerate(hamiltonian.paulis)}
    pairs = []
    if order == 2:
        lefts, rights = sparse.triu(anticommutation(hamiltonian.paulis)).nonzero()
        limits.require(len(lefts), limits.ROTATIONS, "A step has {} commutators", "Use order 1.")
        for left, right in zip(lefts, rights, strict=True):
            sign, product = hamiltonian.paulis[left].commutator(hamiltonian.paulis[right])
            pairs.append((left, right, places.setdefault(product, len(places)), sign))
    lefts, rights, targets, signs = np.array(pairs, dtype=int).reshape(-1, 4).T
    brackets = sparse.csr_array(
        (2.0 * signs, (np.arange(len(pairs)), targets)), shape=(len(pairs), len(places))
    )
    angles = differential_angles(order, hamiltonian.drive, lefts, rights, brackets)
    return StepRule(tuple(reversed(places)), angles, order)


def differential_angles(
    order: int, drive: Drive, lefts: np.ndarray, rights: np.ndarray, brackets: sparse.csr_array
) -> Angles:
    """The paper's angles, last generator first. Row p of ``brackets`` is −i[G_left, G_right]."""
    return partial(_expanded, order, drive, lefts, rights, brackets)


def _expanded(
    order: int,
    drive: Drive,
    lefts: np.ndarray,
    rights: np.ndarray,
    brackets: sparse.csr_array,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    widths = (ends - starts)[:, None]
    # A step that starts on a jump belongs to what follows the jump.
    starts = starts + SAME_TIME * (len(drive.jumps) > 0)
    first = drive.values(starts) * widths
    angles = np.zeros((len(starts), brackets.shape[1]))
    angles[:, : first.shape[1]] = first
    if order == 2:
        angles[:, : first.shape[1]] += drive.values(starts, 1) * widths**2 / 2
        for row, values in zip(angles, first, strict=True):
            row -= (values[lefts] * values[rights]) @ brackets / 2
    return angles[:, ::-1]
