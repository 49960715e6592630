"""The forecast: errors from windows of the system, whatever its state.

Windows are small parts of a Hamiltonian that together hold every term among its neighbours. What
one of them measures is scaled to the terms that it answers for.

The search asks for a quick look, at the busiest window over a short time, to rank its candidates.
Where no check of the whole system is affordable, every distinct window is followed to the end, and
their sum with a safety factor stands in for the check.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from ... import limits
from ...algebra.closure import anticommutation
from ...algebra.pauli import joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import OpenSystem, blocks_of
from ...schedule.goal import Goal, Observed
from ...simulation.compiler import CliffordFrame, Frame
from ...simulation.means import spin_axes
from ...simulation.work import SECOND, Work
from ..steps.candidates import Candidate, Steps, Verdict
from ..steps.layers import conflicts
from ..steps.rules import steps_before
from ..steps.slicing import Slicer
from ..steps.spacing import Spacing
from .propagator import QUICK_QUBITS, USUAL_RATIO, LanczosCheck, fits, frame_of
from .splitting import SliceErrors
from .state import MeansCheck

# A window looks at no more than this many neighbours at once, so that dense couplings stay quick.
_WIDEST_RING = 256
# It answers for the terms that it surrounds at least this well, beside the term that it grew from.
_SURROUNDED = 0.8
# For each effort: the width of the windows, and the factor on the sum of their errors.
_WINDOWS = {"quick": (8, 1.5), "thorough": (11, 1.25)}
# A quick look spans this many radians or steps.
_QUICK_RADIANS = 16
_QUICK_STEPS = 4
# Above this, an error says only that the steps are too long.
_SATURATED = 0.3
_FINEST = 1e-10
# No step spans this many radians for each order of its formula.
_HOPELESS_RADIANS = 30
# The ratio of the norm to the root mean square is measured on the windows that err the most.
_NORMS = 3
_LOWER_BOUND_WORK = 2 * SECOND
_LOWER_BOUND_ROTATIONS = 20_000


@dataclass(eq=False)
class Window:
    """Some terms, standing for all windows that are the same up to their place.

    Each of those adds to ``own`` the terms that it answers for, as rows of their angle and of the
    angle that opposes them in the whole system. ``inside`` has such rows for all its own terms, as
    they stand in the window.
    """

    hamiltonian: Hamiltonian
    frame: Frame
    inside: np.ndarray
    own: list[np.ndarray] = field(default_factory=list)

    def scale(self, order: int) -> float:
        """How many times its own error the terms that it answers for have."""
        return sum(_shares(rows, order) for rows in self.own) / _shares(self.inside, order)

    def crowding(self, order: int) -> float:
        """How many times its own error the same terms may have in the whole system."""
        most = max(np.max(rows[:, 1]) for rows in self.own) / np.max(self.inside[:, 1])
        return max(float(most), 1) ** order

    def weight(self) -> float:
        """How much of the error is likely to be its own."""
        return _shares(self.inside, 2)


def _shares(rows: np.ndarray, order: int) -> float:
    """A term errs by about its angle, times the angles that oppose it to the power of the order."""
    return float(rows[:, 0] @ rows[:, 1] ** order)


def windows_of(hamiltonian: Hamiltonian, width: int) -> list[Window]:
    """The distinct windows of at most so many qubits in which something fails to commute."""
    areas = hamiltonian.drive.whole_angles
    adjacency = anticommutation(hamiltonian.paulis)
    whole = np.column_stack([areas, adjacency @ areas])
    windows: dict[Hashable, Window] = {}
    answered = whole[:, 1] == 0
    for seed, terms in _grown(hamiltonian, width, answered):
        part = hamiltonian.select(terms)
        inside = np.column_stack([areas[terms], adjacency[terms][:, terms] @ areas[terms]])
        held = inside[:, 1] / whole[terms, 1].clip(np.finfo(float).tiny)
        is_surrounded = held >= _SURROUNDED * held[np.isin(terms, seed)].max()
        own = terms[~answered[terms] & (is_surrounded | np.isin(terms, seed))]
        answered[own] = True
        if _shares(inside, 1):
            if (key := OpenSystem.closed(part).key(joint_support(part.paulis))) not in windows:
                windows[key] = Window(part, frame_of(part, width), inside)
            windows[key].own.append(whole[own])
    return list(windows.values())


def _grown(
    hamiltonian: Hamiltonian, width: int, answered: np.ndarray
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each block of terms that is not yet answered for, and the window that grows around it.

    A window takes in ring after ring of the terms that do not commute with it, strongest first.
    """
    paulis, blocks = hamiltonian.paulis, blocks_of(hamiltonian.paulis)
    if fits(paulis, width):
        yield list(range(len(paulis))), np.arange(len(paulis))
        return
    areas = hamiltonian.drive.whole_angles
    neighbours = conflicts(anticommutation(paulis), blocks)
    for seed in sorted(range(len(blocks)), key=lambda block: paulis[blocks[block][0]].qubits):
        if answered[blocks[seed]].all():
            continue
        terms: list[int] = []
        seen, ring = {seed}, [seed]
        while ring:
            reached: set[int] = set()
            ring.sort(key=lambda block: (-areas[blocks[block]].sum(), block))
            for block in ring[:_WIDEST_RING]:
                if fits([paulis[k] for k in terms + blocks[block]], width):
                    terms += blocks[block]
                    row = slice(*neighbours.indptr[block : block + 2])
                    reached.update(neighbours.indices[row].tolist())
            ring = list(reached - seen)
            seen |= reached
        yield blocks[seed], np.sort(terms)


class Forecast:
    """What is known of one system's errors without following all of it."""

    def __init__(self, system: OpenSystem, goal: Goal) -> None:
        self.system, self.goal = system, goal
        self.width, self.safety = _WINDOWS[goal.settings.effort]
        # A quick look is scaled to what the check measures. One state errs less than the worst,
        # and forgets its errors as it decays. A mean feels only a few spins.
        self._ratio = 1.0
        if goal.observed is not None:
            felt = 0.2 / len(system.spins) if goal.observed.strings else 1
            self._ratio = felt / (1 + system.decay(1.0)) ** 0.75
        self._short = cache(self._short_check)

    @cached_property
    def windows(self) -> list[Window]:
        """The distinct windows of the closed part."""
        hamiltonian = self.system.hamiltonian
        return windows_of(hamiltonian, self.width) if hamiltonian.paulis else []

    @cached_property
    def splitting(self) -> SliceErrors:
        """The errors of the slices of dissipation."""
        slicer = Slicer(self.system, self.goal.tolerance, self.goal.dilated)
        return SliceErrors(self.system, self.goal.tolerance, slicer)

    @cached_property
    def _busiest(self) -> Window | None:
        hamiltonian = self.system.hamiltonian
        is_small = hamiltonian.paulis and fits(hamiltonian.paulis, QUICK_QUBITS)
        windows = windows_of(hamiltonian, QUICK_QUBITS) if is_small else self.windows
        if (busiest := max(windows, key=Window.weight, default=None)) is None:
            return None
        return replace(busiest, own=[rows for window in windows for rows in window.own])

    def of_steps(self, candidate: Candidate, spacing: Spacing, count: int) -> float:
        """A quick look at the error of so many closed steps: infinite if they are too long."""
        if (window := self._busiest) is None:
            return 0.0
        if candidate.is_global and isinstance(window.frame, CliffordFrame):
            return math.inf
        if spacing.radians > _HOPELESS_RADIANS * candidate.order * candidate.most_steps():
            return math.inf
        wanted = max(_QUICK_RADIANS / max(spacing.radians, 1), _QUICK_STEPS / count)
        end = float(np.interp(wanted, spacing.weights, spacing.edges))
        # Looks that end together share their reference.
        end = min(2.0 ** math.ceil(math.log2(end)), spacing.nodes[-1])
        legs = Steps(candidate, spacing.grid(count)).legs(window.hamiltonian, np.array([end]))
        finest = max(self.goal.tolerance * end / max(window.scale(2), 1), _FINEST)
        # A large error needs no fine reference, which keeps the refusal of hopeless problems quick.
        for resolution in dict.fromkeys([max(finest, _FINEST**0.5), finest]):
            try:
                check = self._short(end, resolution)
            except limits.LimitError:
                return math.inf
            if (error := check.typical(legs)[0]) > resolution / 10:
                break
        share = np.interp(end, spacing.edges, spacing.weights)
        scale = self._ratio * USUAL_RATIO * window.scale(candidate.order) / share
        return math.inf if error > _SATURATED else float(error * scale)

    def _short_check(self, end: float, resolution: float) -> LanczosCheck:
        window, work = self._busiest, Work(math.inf)
        assert window is not None
        return LanczosCheck(window.hamiltonian, window.frame, np.array([end]), resolution, work)

    def of_slices(self, spacing: Spacing, slicer: Slicer | None) -> float:
        """The error that one slice would have by the law of many, from a look at three of many."""
        if slicer is None:
            return 0.0
        count = _QUICK_STEPS * (spacing.radians + spacing.swings + len(spacing.nodes))
        marks = np.array([[0.15], [0.5], [0.85]]) + np.array([-0.5, 0.5]) / count
        starts, ends = np.interp(marks, spacing.weights, spacing.edges).T
        error = self.splitting.by_group(starts, ends).sum(axis=0).mean()
        return self._ratio * float(error * count ** (slicer.order + 1)) + 1e-3 * self.goal.tolerance


class WindowForecast:
    """Judges steps by every distinct window, where they cannot be checked as a whole."""

    measures = False

    def __init__(self, forecast: Forecast, times: np.ndarray) -> None:
        self._forecast, self._times, self._goal = forecast, times, forecast.goal
        self.work = Work(math.inf)
        self._windows, observed = forecast.windows, forecast.goal.observed
        self._spins = max((len(p.qubits) for p in observed.strings), default=0) if observed else 0
        scale = 1 if self._spins else max(sum(window.scale(4) for window in self._windows), 1)
        self._checks = [
            LanczosCheck(w.hamiltonian, w.frame, times, self._goal.tolerance / scale, self.work)
            for w in self._windows
        ]

    def verdict(self, steps: Steps) -> Verdict:
        """The forecast at each time, or what the initial state shows if that is more."""
        errors = self.closed_errors(steps)
        if self._spins or steps.slicer is not None:
            errors = 2 * errors  # An error in U appears twice in UρU†.
        if steps.slicer is not None:
            # Errors of steps cancel only until the jumps have made the state forget.
            lost = min(1 + self._forecast.system.decay(self._times[-1]), len(steps.slices))
            errors = lost * errors + self._slice_errors(steps)
        elif errors.max() <= self._goal.tolerance:
            errors = np.maximum(errors, self._lower_bound(steps))
        return Verdict(errors)

    def closed_errors(self, steps: Steps) -> np.ndarray:
        """The error of the propagator without dissipation: all of it, or what one mean feels."""
        if not self._windows:
            return np.zeros(len(self._times))
        closed, order = Steps(steps.candidate, steps.grid), steps.candidate.order
        legs = [closed.legs(check.hamiltonian, self._times) for check in self._checks]
        typical = np.array([c.typical(each) for c, each in zip(self._checks, legs, strict=True)])
        scales = [window.scale(order) for window in self._windows]
        # No window's error is shared out to less than itself, since it may lie in one spot.
        total = np.maximum(scales @ typical, typical.max(axis=0))
        if self._spins:
            # A mean feels about as much as its window does on average, for every two of its spins.
            crowded = typical * [[window.crowding(order)] for window in self._windows]
            return np.minimum(total, crowded.max(axis=0) * math.ceil(self._spins / 2))
        worst = int(total.argmax())
        ratio = max(
            self._checks[k].norm(legs[k], worst) / typical[k, worst]
            for k in np.argsort(-typical[:, worst])[:_NORMS]
        )
        return self._forecast.safety * ratio * total

    def _slice_errors(self, steps: Steps) -> np.ndarray:
        slices = steps.slices
        errors = self._forecast.splitting.by_group(slices[:-1], slices[1:]).cumsum(axis=1)
        errors = np.sort(errors[:, steps_before(slices, self._times)], axis=0)
        # A mean feels the worst group of jumps for each of its spins, and the whole state all.
        return errors[-self._spins :].sum(axis=0)

    def _lower_bound(self, steps: Steps) -> np.ndarray | float:
        """Half the error of each spin's means from the initial state, if that is quickly found."""
        if steps.candidate.size * len(steps.grid) <= _LOWER_BOUND_ROTATIONS and self._own_state:
            with suppress(limits.LimitError):
                return self._own_state.verdict(steps).errors / 2
        return 0.0

    @cached_property
    def _own_state(self) -> MeansCheck | None:
        system, goal = self._forecast.system, self._goal
        if goal.start is not None and goal.observed is None:
            observed = Observed(spin_axes(system.spins), goal.start)
            with suppress(limits.LimitError):
                work = Work(_LOWER_BOUND_WORK)
                return MeansCheck(system, observed, self._times, 2 * goal.tolerance, work)
        return None
