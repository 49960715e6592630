"""An open system too large for one embedding: local channels between slices of closed evolution."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from .. import limits
from ..algebra.pauli import PauliString
from ..schedule.channels import OpenSystem
from ..schedule.flow import Flow, exact_accuracy
from ..schedule.stages import Map, Stage, require_history
from .rules import StepRule, steps_before

# Raises if circuits with resets, and at least this many gates in all, could not be run.
Room = Callable[[int], None]


class Slicer:
    """Strang splitting: half of the dissipation, the slice's closed evolution, the other half."""

    def __init__(self, system: OpenSystem, tolerance: float) -> None:
        self._system, self._tolerance = system, tolerance
        self._groups: dict[tuple[int, ...], list[int]] = {}
        for index, support in enumerate(system.supports):
            self._groups.setdefault(support, []).append(index)
        self._gates = 20 * len(self._groups) + 4 * len(system.hamiltonian.paulis)  # of a slice
        self._accuracy = exact_accuracy(tolerance) / len(self._groups)
        self._flows = {
            spins: system.select([], jumps).flow(spins, self._accuracy)
            for spins, jumps in self._groups.items()
        }

    def stages(
        self, slices: np.ndarray, times: np.ndarray, rule: StepRule | None, grid: np.ndarray
    ) -> list[tuple[Stage, ...]]:
        """For each time, the whole slices before it and a last one. ``grid`` refines the slices."""
        limits.require(
            (len(slices) + len(times)) * sum(16 ** len(spins) for spins in self._groups),
            limits.STORED_NUMBERS,
            "The channels of all slices hold {} numbers",
            "Take fewer steps, or raise the tolerance.",
        )
        counts = steps_before(slices, times)
        require_history((counts + 1).sum() * self._gates)
        # The whole slices, then the last slice of each time.
        before = np.append(np.arange(counts[-1]), counts)
        starts, ends = slices[before], np.append(slices[1 : counts[-1] + 1], times)
        middles = (starts + ends) / 2
        previous = np.append(0, (slices[1:] + slices[:-1]) / 2)[before]
        if sum(map(len, self._groups)) == len({spin for spins in self._groups for spin in spins}):
            opening = self._channels(previous, middles)  # They commute, so two halves are one.
        else:
            halves = self._channels(previous, starts), self._channels(starts, middles)
            opening = [late[::-1] + early for late, early in zip(*halves, strict=True)]
        pieces = []
        for channels, start, end in zip(opening, starts, ends, strict=True):
            nodes = np.concatenate(
                [[start], grid[(grid > start) & (grid < end * (1 - 1e-12))], [end]]
            )
            pieces.append(channels + (rule.stages(nodes, nodes[-1:])[0] if rule else ()))
        closing = self._channels(middles[counts[-1] :], times)
        return [
            (*(stage for piece in pieces[:count] for stage in piece), *last, *channels[::-1])
            for count, last, channels in zip(counts, pieces[counts[-1] :], closing, strict=True)
        ]

    def _channels(self, starts: np.ndarray, ends: np.ndarray) -> list[tuple[Stage, ...]]:
        maps = [
            [Map(m, spins) for m in f.between(starts, ends)] for spins, f in self._flows.items()
        ]
        return [
            tuple(m for m in row if not np.array_equal(m.matrix, np.eye(len(m.matrix))))
            for row in zip(*maps, strict=True)
        ]

    def choose(self, times: np.ndarray, room: Room) -> tuple[np.ndarray, np.ndarray]:
        """Even slices whose splitting error is within the tolerance, and each slice's error."""
        drive = self._system.hamiltonian.drive.stacked(self._system.rates)
        nodes = np.union1d([0, *times], drive.jumps[drive.jumps < times[-1]])
        nodes = nodes[np.diff(nodes, append=math.inf) > 1e-12 * nodes]
        count = 8.0
        while True:
            limits.require(
                count * sum(16 ** len(spins) for spins in self._groups),
                limits.ROTATIONS // 2,
                f"Dissipation to within {self._tolerance:.1e} would take about {{}} rotations",
                "Raise the tolerance, or shorten the time.",
            )
            room(round(count * self._gates * times.sum() / times[-1]))
            counts = np.ceil(np.diff(nodes) / times[-1] * count)
            slices = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), nodes)
            errors = self.errors(slices)
            if errors.sum() <= self._tolerance:
                return slices, errors
            count *= max(1.1, 1.05 * math.sqrt(errors.sum() / self._tolerance))

    def errors(self, slices: np.ndarray) -> np.ndarray:
        """An estimate of each slice's splitting error, from a window around each group of jumps."""
        starts, ends, places = slices[:-1], slices[1:], np.arange(len(slices) - 1)
        if len(self._system.hamiltonian.drive.envelopes) == len(self._system.rates.envelopes) == 1:
            # Nothing varies, so slices of one width have one error.
            ends, places = np.unique(np.diff(slices).round(14), return_inverse=True)
            starts = np.zeros(len(ends))
        middles, errors = (starts + ends) / 2, np.zeros(len(starts))
        for scale, (truth, *parts) in self._windows:
            batch = 2**20 // truth.dim**2
            for first in range(0, len(starts), batch):
                a, m, b = (array[first : first + batch] for array in (starts, middles, ends))
                product = parts[0].between(a, b)
                for part in parts[1:]:
                    product = part.between(m, b) @ product @ part.between(a, m)
                difference = product - truth.between(a, b)
                errors[first : first + batch] += scale * np.linalg.norm(difference, 2, axis=(1, 2))
        return errors[places]

    @cached_property
    def _windows(self) -> list[tuple[float, list[Flow]]]:
        """Each group's window: how much stronger the true neighbours are, and its flows."""
        system = self._system
        terms = len(system.hamiltonian.paulis)
        strings = [[p] for p in system.hamiltonian.paulis] + [list(jump) for jump in system.jumps]
        supports = [p.qubits for p in system.hamiltonian.paulis] + system.supports
        strengths = system.hamiltonian.drive.stacked(system.rates).areas(np.zeros(1), np.ones(1))[0]
        strengths[terms:] *= [sum(map(abs, jump.values())) ** 2 for jump in system.jumps]

        def opposed(paulis: Iterable[PauliString]) -> list[int]:
            found = {
                k for p in paulis for k, s in enumerate(strings) if any(map(p.anticommutes, s))
            }
            return sorted(found, key=lambda k: -strengths[k])

        windows = []
        for spins, jumps in self._groups.items():
            first = opposed(p for jump in jumps for p in system.jumps[jump])
            second = opposed(p for k in first for p in strings[k])
            qubits = set(spins)
            for k in first + second:
                room = 3 if k not in first and len(spins) == 1 else limits.CHANNEL_QUBITS
                qubits |= set(supports[k]) if len(qubits.union(supports[k])) <= room else set()
            inside = [k for k, support in enumerate(supports) if qubits.issuperset(support)]
            scale = 1.0
            for ring in (first, second):
                if covered := strengths[[k for k in ring if k in inside]].sum():
                    scale *= strengths[ring].sum() / covered
                elif ring:
                    raise limits.LimitError(
                        f"The jumps on qubits {list(spins)} meet only terms that reach past the "
                        f"limit of {limits.CHANNEL_QUBITS} qubits, so their error is unknown. Pass "
                        "a stepping product_formula, and check it by doubling num_timesteps."
                    )
            near = [k for k in inside if k < terms]
            groups = [
                g for s, g in self._groups.items() if qubits >= set(s) and set(s) & set(spins)
            ]
            chosen = [
                (near, [j for g in groups for j in g]),
                (near, []),
                *(([], g) for g in groups[::-1]),
            ]
            accuracy = self._tolerance / (50 * len(self._groups))
            windows.append(
                (scale, [system.select(*c).flow(sorted(qubits), accuracy) for c in chosen])
            )
        return windows
