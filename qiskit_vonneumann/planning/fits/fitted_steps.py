"""Fewer steps than any formula needs, with their angles fitted to this Hamiltonian and time.

A fit starts from a formula of fourth order; from Strang's it stalls. On a few qubits every angle is
free. On more, the shares of the sweeps are fitted on one window, and serve the whole system
(compare arXiv:2212.07556). Either way the result is measured like any other steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from ... import limits
from ...problem.hamiltonian import Hamiltonian
from ...simulation.work import Work
from ..checks.check import Check
from ..checks.propagator import LanczosCheck, fits
from ..checks.windows import windows_of
from ..search import Found, Search
from ..steps.candidates import Candidate
from ..steps.rules import commuting_ends, swept
from ..steps.steps import Steps
from ..steps.sweeps import FORMULAS, marks_of, sweep_columns
from .least_squares import Ansatz, Fit
from .sweeper import Sweeper

# The work of all fits of one request, in updates of an amplitude: about a minute. One fit may take
# this share of what is left.
WORK = 5e9
_SHARE_OF_WORK = 0.4
_FITTED_QUBITS = 10
# Free angles are worth fitting only if the work allows this many steps of the fit.
_FEWEST_ITERATIONS = 25
# Fits do not save more than this share of the gates, so cheaper starts are not tried.
_LEAST_SHARE = 0.45
# The norm is first taken for this many times the root mean square. If it is still too large, the
# aim is lowered to this share of what seems to be needed.
_USUAL_RATIO = 2.5
_AIM = 0.93
_ROUNDS = 5
_STARTS = {len(sweeps.shares): sweeps.shares for sweeps in FORMULAS if sweeps.order == 4}


class Fitter:
    """Looks for fitted steps that cost less than those in hand, while its work lasts."""

    def __init__(self, search: Search) -> None:
        self._search, self._work = search, WORK
        self._sweeper = Sweeper(search.system.hamiltonian, search.options)
        self._hamiltonian, self._tolerance = search.system.hamiltonian, search.goal.tolerance
        windows = windows_of(self._hamiltonian, _FITTED_QUBITS)
        self._window = max(windows, key=lambda window: window.weight())
        self._share = len(self._window.hamiltonian.paulis) / len(self._hamiltonian.paulis)

    def cheaper(self, time: float, ceiling: float) -> Found | None:
        """The cheapest fitted steps under the ceiling, by bisection on the number of sweeps."""
        counts = [count for count in self._sweeper.counts(ceiling) if count % 2 == 0]
        counts = [
            count for count in counts if count > max(_LEAST_SHARE * counts[-1], min(_STARTS) - 2)
        ]
        best, too_few, enough = None, -1, len(counts)
        if enough - too_few <= 1 or self._work <= 0:
            return None
        window, times, aim = self._window, np.array([time]), self._share * self._tolerance
        with suppress(limits.LimitError):
            check = self._search.check(times)
            part = LanczosCheck(window.hamiltonian, window.frame, times, aim, Work(math.inf))
            while enough - too_few > 1 and self._work > 0:
                middle = (too_few + enough + 1) // 2
                if found := self._fitted(_fourth_order(counts[middle]), time, part, check):
                    best, enough = found, middle
                else:
                    too_few = middle
        return best

    def _fitted(
        self, shares: np.ndarray, time: float, part: LanczosCheck, check: Check
    ) -> Found | None:
        """Fit on the window, until the check passes."""
        allowed = _SHARE_OF_WORK * self._work
        family: _FreeAngles | _FreeShares = _FreeAngles(self._sweeper.candidate(shares), time)
        is_whole = check.measures and fits(self._hamiltonian.paulis, _FITTED_QUBITS)
        fit = Fit(family.ansatz, part) if is_whole else None
        if fit is None or _FEWEST_ITERATIONS * fit.step_work > allowed:
            family = _FreeShares(self._sweeper.candidate, shares, part.hamiltonian, time)
            fit = Fit(family.ansatz, part)
        parameters, found = family.ansatz.start, None
        aim = self._share * self._tolerance / _USUAL_RATIO
        for _ in range(_ROUNDS):
            if (improved := fit.improved(parameters, aim, allowed - fit.work)) is None:
                break
            parameters = improved
            steps = Steps(family.candidate(parameters), np.array([0, time]))
            if (error := (verdict := check.verdict(steps)).errors.max()) <= self._tolerance:
                found = Found(steps, verdict, check)
                break
            aim = fit.error(parameters) * _AIM * self._tolerance / error
        self._work -= fit.work + fit.step_work
        return found


def _fourth_order(count: int) -> np.ndarray:
    """The shares of so many sweeps, as steps of fourth order whose lengths follow their sweeps."""
    steps = math.ceil(count / max(_STARTS))
    lengths = [2 * ((count // 2 + step) // steps) for step in range(steps)]
    if min(lengths) < min(_STARTS):  # Two idle sweeps make up the number, for the fit to use.
        return np.append(_fourth_order(count - 2), [0, 0])
    return np.concatenate([np.multiply(_STARTS[length], length / count) for length in lengths])


class _FreeShares:
    """One long step, whose sweeps may take any shares."""

    def __init__(
        self,
        candidate: Callable[[Iterable[float]], Candidate],
        shares: np.ndarray,
        part: Hamiltonian,
        time: float,
    ) -> None:
        self._candidate = candidate
        strings = candidate(shares).maker(part).paulis
        ordered = part.select([part.paulis.index(pauli) for pauli in dict.fromkeys(strings)])

        head, tail = commuting_ends(ordered.paulis)
        columns = sweep_columns(len(ordered.paulis), len(shares), head, tail)

        def angles(shares: np.ndarray) -> np.ndarray:
            return swept(ordered.drive, marks_of(shares), columns, np.zeros(1), np.array([time]))[0]

        self.ansatz = Ansatz(strings, angles, shares)

    def candidate(self, parameters: np.ndarray) -> Candidate:
        found = self._candidate(parameters)
        return replace(found, name=f"{found.name}, fitted".removeprefix(", "))


class _FreeAngles:
    """The strings of one long step, with any angles. Equal couplings of one bond stay equal."""

    def __init__(self, start: Candidate, time: float) -> None:
        self._start = start
        paulis, angles, self._fixed = start.rule.alone(time)
        free = np.isnan(self._fixed)
        same_bond = [a.support == b.support and a != b for a, b in pairwise(compress(paulis, free))]
        is_new = np.append(True, ~(np.array(same_bond) & (np.diff(angles[free]) == 0)))
        owners = (np.cumsum(is_new) - 1)[np.cumsum(free) - 1]
        self.ansatz = Ansatz(
            paulis, lambda values: np.where(free, values[owners], angles), angles[free][is_new]
        )

    def candidate(self, parameters: np.ndarray) -> Candidate:
        return self._start.fitted(self.ansatz.paulis, self.ansatz.angles(parameters), self._fixed)
