"""The error of splitting dissipation from closed evolution.

Each group of jumps gets a window of a few spins, in which the splitting is compared with the truth.
Where no window fits, Strang's bound serves: a slice errs by ‖[A, [A, B]]‖/12 + ‖[B, [B, A]]‖/24,
for the group's dissipator B and the rest A, each integrated over the slice. A collision adds
about twice the square of the integral of γ‖L‖².
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ...problem.drive import Drive
from ...schedule.channels import OpenSystem
from ...schedule.flow import Flow
from ..steps.slicing import Slicer, jump_groups

# A window takes in the terms that meet the jumps, and then those that meet these. A fourth spin
# would make it 60 times slower.
_WINDOW_QUBITS = 3
# All windows' flows together are integrated to this share of the tolerance.
_ACCURACY = 0.02
# Of more slices than this, those are alike whose widths, drives and slopes agree to this share.
_FEW_SLICES = 64
_ALIKE = 0.1


class _Window(NamedTuple):
    """The true flow, and the flows to split it into, from the innermost."""

    truth: Flow
    parts: list[Flow]
    drive: Drive


class SliceErrors:
    """Estimates the error of each slice, in the norm of the coefficient vector."""

    def __init__(self, system: OpenSystem, tolerance: float, slicer: Slicer) -> None:
        self._system, self._groups = system, jump_groups(system)
        self._accuracy = _ACCURACY * tolerance / len(self._groups)
        # Terms and jumps are numbered together, the terms first.
        terms = system.hamiltonian.paulis
        self._strings = [[pauli] for pauli in terms] + [list(jump) for jump in system.jumps]
        self._supports = [pauli.qubits for pauli in terms] + system.supports
        sizes = [1.0] * len(terms) + [sum(map(abs, jump.values())) ** 2 for jump in system.jumps]
        drive = system.hamiltonian.drive.stacked(system.rates)
        self._strengths = Drive(drive.weights * np.reshape(sizes, (-1, 1)), drive.envelopes)
        self._totals = self._strengths.whole_angles
        self._on: dict[int, list[int]] = {}
        for index, support in enumerate(self._supports):
            for qubit in support:
                self._on.setdefault(qubit, []).append(index)
        self._windows: dict[Hashable, _Window] = {}
        self._scales: list[tuple[Hashable, float]] = []
        self._bounded: list[tuple[list[int], ...]] = []
        for spins in self._groups:
            self._add(spins)
        self._collided = [[len(terms) + j for j in self._groups[s]] for s in slicer.collided]

    def by_group(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A row for each group of jumps, with its error in each slice."""
        measured = {key: _split_errors(each, starts, ends) for key, each in self._windows.items()}
        rows = [scale * measured[key] for key, scale in self._scales]
        angles = (
            self._strengths.areas(starts, ends) if self._bounded or self._collided else np.zeros(0)
        )
        for rings in self._bounded:
            # A superoperator has twice its operator's norm, and a commutator twice the product.
            own, first, second = (2 * angles[:, ring].sum(axis=1) for ring in rings)
            rows.append(4 * own * first * ((first + second) / 12 + own / 24))
        rows += [2 * angles[:, jumps].sum(axis=1) ** 2 for jumps in self._collided]
        return np.array(rows)

    def _opposed(self, members: Iterable[int]) -> list[int]:
        """The terms and jumps that do not commute with these, strongest first."""
        found = {
            other
            for member in members
            for pauli in self._strings[member]
            for qubit in pauli.qubits
            for other in self._on[qubit]
            if any(map(pauli.anticommutes, self._strings[other]))
        }
        return sorted(sorted(found), key=lambda k: -self._totals[k])

    def _add(self, spins: tuple[int, ...]) -> None:
        """Find a group's window, and how much stronger its true neighbours are than those in it."""
        count = len(self._system.hamiltonian.paulis)
        own = [count + jump for jump in self._groups[spins]]
        first = self._opposed(own)
        second = self._opposed(first)
        qubits = set(spins)
        for member in first + second:
            grown = qubits.union(self._supports[member])
            if len(grown) <= _WINDOW_QUBITS:
                qubits = grown
        scale = 1.0
        for ring in filter(None, (first, second)):
            covered = self._totals[[k for k in ring if qubits.issuperset(self._supports[k])]].sum()
            scale *= self._totals[ring].sum() / covered if covered else math.inf
        if scale == math.inf or len(qubits) > _WINDOW_QUBITS:
            self._bounded.append((own, first, second))
            return
        near = sorted(
            {k for q in qubits for k in self._on[q] if qubits.issuperset(self._supports[k])}
        )
        terms = [k for k in near if k < count]
        groups = [
            g for s, g in self._groups.items() if qubits.issuperset(s) and set(s) & set(spins)
        ]
        whole = self._system.select(terms, [jump for group in groups for jump in group])
        key = whole.key(sorted(qubits))
        self._scales.append((key, scale))
        if key not in self._windows:
            parts = [
                self._system.select(terms, []),
                *(self._system.select([], g) for g in groups[::-1]),
            ]
            truth, *flows = (part.flow(sorted(qubits), self._accuracy) for part in (whole, *parts))
            self._windows[key] = _Window(truth, flows, whole.strings.drive)


def _split_errors(window: _Window, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The error of each slice. One of each kind is measured, and the others go by their width."""
    widths, middles = ends - starts, (starts + ends) / 2
    integrals = window.drive.each(lambda e: e.integral(np.array([starts, middles, ends])))
    early, late = np.diff(integrals, axis=0)[:, :, 1:] / widths[:, None]
    shape = np.hstack([late + early, (late - early) / widths[:, None]])
    shape /= np.abs(shape).max(axis=0) + _ALIKE
    marks = np.column_stack([shape, np.log(widths)]) / (
        _ALIKE if len(starts) > _FEW_SLICES else 1e-6
    )
    _, firsts, kinds = np.unique(marks.round(), axis=0, return_index=True, return_inverse=True)
    errors = np.array([_split_error(window, starts[[k]], ends[[k]]) for k in firsts])
    return (errors / widths[firsts] ** 3)[kinds.ravel()] * widths**3


def _split_error(window: _Window, start: np.ndarray, end: np.ndarray) -> float:
    product, middle = window.parts[0].between(start, end), (start + end) / 2
    for part in window.parts[1:]:
        product = part.between(middle, end) @ product @ part.between(start, middle)
    return float(np.linalg.norm((product - window.truth.between(start, end))[0], 2))
