"""Fewer steps than any formula needs, with their angles fitted to this Hamiltonian and time.

A fit starts from a formula of fourth order; from Strang's it stalls. On a few qubits every angle is
free. On more, the shares of the sweeps are fitted on one window, and serve the whole system
(compare arXiv:2212.07556). Either way the result is measured like any other steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..algebra.closure import anticommutation
from ..problem.hamiltonian import Hamiltonian
from .adaptive import PASS, Stepper, Steps
from .candidates import Candidate, Goal, layered_candidates
from .fitting import Ansatz, Fit
from .gauges import UnmeasurableError, VectorGauge, frame_of
from .rules import StepRule, commuting_ends, swept
from .swaps import swap_candidates
from .sweeps import FORMULAS, STRANG, Sweeps, marks_of, sweep_columns
from .windows import cover

# The work of all fits of one request, in updates of an amplitude: about a minute. One fit may take
# this share of what is left.
WORK = 5e9
_SHARE_OF_WORK = 0.4
_FITTED_QUBITS = 10
# Free angles are worth fitting only if the work allows this many steps of the fit.
_FEWEST_ITERATIONS = 25
# Fits do not save more than this share of the gates, so cheaper starts are not tried.
_LEAST_SHARE = 0.45
# With more sweeps a fit is slow, and has little to add to what cancels anyway.
_MOST_SWEEPS = 160
# The norm is first taken for this many times the root mean square. If it is still too large, the
# aim is lowered to this share of what seems to be needed.
_USUAL_RATIO = 2.5
_AIM = 0.93
_ROUNDS = 5
_STARTS = {len(sweeps.shares): sweeps.shares for sweeps in FORMULAS if sweeps.order == 4}


class Fitter:
    """Looks for fitted steps that cost less than those in hand, while its work lasts."""

    def __init__(self, stepper: Stepper, on_a_line: bool) -> None:
        self._stepper, self._work = stepper, WORK
        self._technique = swap_candidates if on_a_line else layered_candidates
        hamiltonian = stepper.hamiltonian
        self._is_whole = frame_of(hamiltonian, _FITTED_QUBITS) is not None
        part = hamiltonian if self._is_whole else _middle_window(hamiltonian)
        frame = frame_of(part, _FITTED_QUBITS)
        assert frame is not None
        self._tolerance = stepper.tolerance * len(part.paulis) / len(hamiltonian.paulis)
        self._gauge = VectorGauge(part, frame, self._tolerance, WORK)

    def cheaper(self, time: float, ceiling: float) -> Steps | None:
        """The cheapest fitted steps under the ceiling, by bisection on the number of sweeps."""
        unit = self._candidate(STRANG.shares)
        enough = min(unit.most_steps(ceiling), _MOST_SWEEPS // 2) + 1
        best, too_few = None, max(int(_LEAST_SHARE * unit.most_steps(ceiling)), 3)
        while enough - too_few > 1 and self._work > 0:
            middle = (too_few + enough + 1) // 2
            try:
                found = self._fitted(_fourth_order(2 * middle), time)
            except UnmeasurableError:
                break
            if found is None:
                too_few = middle
            else:
                best, enough = found, middle
        return best

    def _candidate(self, shares: Iterable[float]) -> Candidate:
        goal = Goal(self._stepper.tolerance, formulas=[Sweeps(4, tuple(shares))])
        (candidate,) = self._technique(self._stepper.hamiltonian, goal)
        return candidate

    def _fitted(self, shares: np.ndarray, time: float) -> Steps | None:
        """Fit until the whole system's measured error passes."""
        stepper, allowed = self._stepper, _SHARE_OF_WORK * self._work
        times, grid = np.array([time]), np.array([0, time])
        family: _FreeAngles | _FreeShares = _FreeAngles(self._candidate(shares), time)
        fit = Fit(family.ansatz, self._gauge, time) if self._is_whole else None
        if fit is None or _FEWEST_ITERATIONS * fit.step_work > allowed:
            family = _FreeShares(self._candidate, shares, self._gauge.hamiltonian, time)
            fit = Fit(family.ansatz, self._gauge, time)
        parameters, aim, found = family.ansatz.start, self._tolerance / _USUAL_RATIO, None
        for _ in range(_ROUNDS):
            improved = fit.improved(parameters, aim, allowed - fit.work)
            if improved is None or stepper.gauge is None:
                break
            parameters, candidate = improved, family.candidate(improved)
            errors = stepper.gauge.errors(candidate.maker, grid, times)
            if errors.max() <= PASS * stepper.tolerance:
                name = f"{candidate.name}, fitted".removeprefix(", ")
                found = Steps(replace(candidate, name=name), grid, errors)
                break
            aim = fit.error(parameters) * _AIM * stepper.tolerance / errors.max()
        self._work -= fit.work + fit.step_work
        return found


def _fourth_order(count: int) -> np.ndarray:
    """The shares of so many sweeps, as steps of fourth order whose lengths follow their sweeps."""
    steps = math.ceil(count / max(_STARTS))
    lengths = [2 * ((count // 2 + step) // steps) for step in range(steps)]
    if min(lengths) < min(_STARTS):  # Two idle sweeps make up the number, for the fit to use.
        return np.append(_fourth_order(count - 2), [0, 0])
    return np.concatenate([np.multiply(_STARTS[length], length / count) for length in lengths])


def _middle_window(hamiltonian: Hamiltonian) -> Hamiltonian:
    areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
    adjacency = anticommutation(hamiltonian.paulis)
    windows = [terms for terms, _ in cover(hamiltonian.paulis, adjacency, areas, _FITTED_QUBITS)]
    return hamiltonian.select(windows[len(windows) // 2])


class _FreeShares:
    """One long step, whose sweeps may take any shares."""

    def __init__(
        self,
        candidate: Callable[[Any], Candidate],
        shares: np.ndarray,
        part: Hamiltonian,
        time: float,
    ) -> None:
        self.candidate = candidate
        strings = candidate(shares).maker(part).paulis
        ordered = part.select([part.paulis.index(pauli) for pauli in dict.fromkeys(strings)])

        head, tail = commuting_ends(ordered.paulis)
        columns = sweep_columns(len(ordered.paulis), len(shares), head, tail)

        def angles(shares: np.ndarray) -> np.ndarray:
            return swept(ordered.drive, marks_of(shares), columns, np.zeros(1), np.array([time]))[0]

        self.ansatz = Ansatz(strings, angles, shares)


class _FreeAngles:
    """The strings of one long step, with any angles. Equal couplings of one bond stay equal."""

    def __init__(self, start: Candidate, time: float) -> None:
        self._start, paulis = start, start.rule.paulis
        (angles,) = start.rule.angles(np.zeros(1), np.array([time]))
        same_bond = [a.support == b.support and a != b for a, b in pairwise(paulis)]
        is_new = np.append(True, ~(np.array(same_bond) & (np.diff(angles) == 0)))
        owners = np.cumsum(is_new) - 1
        self.ansatz = Ansatz(paulis, lambda parameters: parameters[owners], angles[is_new])

    def candidate(self, parameters: np.ndarray) -> Candidate:
        row = self.ansatz.angles(parameters)
        rule = StepRule(self.ansatz.paulis, lambda starts, _: np.tile(row, (len(starts), 1)), 4)
        return replace(self._start, maker=lambda _: rule, built=lambda: rule)
