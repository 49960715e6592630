"""Means from a tensor network whose bond dimension grows until there is evidence for them.

The network holds a ket, or the Pauli coefficients of ρ. There, truncation weights a string of k
letters by 0.5ᵏ, since long strings seldom matter to short ones. A run's *loss* is the amplitude
that it has discarded. Two runs that agree are not enough, since both may have cut what an echo
brings back. So the means are vouched for only if all of these hold:

1. A run with a smaller bond dimension gives the same means, or next to nothing was lost.
2. On a lattice, the loop correction to belief propagation is small.
3. A run with no weights has lost little, and agrees. Or else the observables, evolved backwards
   until they meet the state at one of its checkpoints or *stops*, agree.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import limits
from ..algebra.pauli import Term
from ..schedule.stages import Leg, Rotations, Stage, paths_of, stages_in
from .backwards import Stop, at_start, second_opinion, stops_of
from .compiler import Compiler, Frame
from .graph import in_line, laid_out
from .network import GRAM_WEIGHT, Network, Truncation
from .work import SECOND, WAYS_OUT, OutOfWorkError, Work

# The share of a tolerance that truncation may take. With the loops, it may take twice that.
_TRUNCATION_SHARE = 0.25
# The first bond dimension on a line. Each *rung* above it multiplies it by the second number,
# and a run is compared with the one two rungs below.
_FIRST_BOND = 21
_RUNG = 1.5**0.5
# The weight of a letter, and the least that a string which is measured or rotated about may get.
_LETTER_WEIGHT = 0.5
_LEAST_WEIGHT = 0.05
# Errors seldom fall faster than this power of the bond. That serves to give up early, once an
# attempt takes this share of the work that is left.
_ERROR_POWER = 5
_PATIENCE = 0.02
# The state stops this many times for an observable to meet it.
_STOPS = 10
# An observable's cutoff lets about this many cuts a layer stay within the accuracy.
_OBSERVABLE_CUTS = 100
# The rung, a bond dimension of 4, and the work with which observables go back on a lattice.
_CLIFFORD_TEST = (-8, 3 * SECOND)
# A cut that is this many times smaller than its share needs no second run to judge it.
_NEGLIGIBLE = 10
_NO_EVIDENCE = "truncation cuts strings that may come back, as in an echo"


class BoundedMeans(NamedTuple):
    """A row of means for each time, and a bound on each row's error.

    A ``caution`` says why the bounds are too large, or cannot be relied on.
    """

    values: np.ndarray
    error_bounds: np.ndarray
    caution: str = ""


class _Run(NamedTuple):
    """For each time: the means, the loss and, on a lattice, the state for its loops."""

    values: np.ndarray
    losses: np.ndarray
    cores: list[Network]


class NetworkMeans:
    """The means of some terms, and of ``watched`` ones that only have to converge.

    It remembers the bond that was needed, since later legs are much like earlier ones.
    """

    def __init__(
        self,
        opening: Sequence[Stage],
        terms: Sequence[Term],
        watched: Sequence[Term],
        tolerance: float,
        work: Work,
    ) -> None:
        self._opening, self._terms, self._followed = opening, terms, [*terms, *watched]
        self._tolerance, self._accuracy, self._work = tolerance, _TRUNCATION_SHARE * tolerance, work
        self._rung, self.letter_weight = 0, _LETTER_WEIGHT
        self._legs: Sequence[Leg] = ()
        self._change_per_loss = 1 / _LETTER_WEIGHT
        self._compiler = lru_cache(2)(lambda spins, mixed: Compiler(Frame(spins), mixed, False))
        self._start = lru_cache(3)(lambda *arguments: Network(*arguments).after(opening))

    def lay_out(self, legs: Sequence[Leg], spins: Sequence[int], mixed: bool) -> None:
        """Choose the legs that the other methods follow, and a network of these spins for them."""
        if legs is not self._legs:
            self._legs, self._mixed, self._runs = legs, mixed, dict[Truncation, _Run]()
            self._stages = [*self._opening, *stages_in(legs)]
            self._spins, self._graph = laid_out(spins, self._stages, self._terms)
            self._depth = gates_a_spin(legs, len(spins))
            kinds = {stage.paulis for stage in self._stages if isinstance(stage, Rotations)}
            self._longest = max(len(term.qubits) for each in (self._terms, *kinds) for term in each)

    def estimate(self) -> np.ndarray:
        """The means of all terms with no correction for loops, by the smaller of the two runs."""
        return self._run(self._truncation(max(self._rung - 2, 0))).values

    def loss(self) -> float:
        """The most that the run of :meth:`estimate` has lost."""
        return float(self._run(self._truncation(max(self._rung - 2, 0))).losses.max())

    def converged(self, with_evidence: bool) -> BoundedMeans:
        """The best means within the work. The third condition is tested ``with_evidence``.

        If not even two bonds agree to within the tolerance, it raises ``OutOfWorkError``.
        """
        before = self._work.spent
        found, change = self._compared(afresh=with_evidence)
        with suppress(OutOfWorkError):
            while (excess := self._excess(found, change, with_evidence)) > 1:
                if not self._climbed(excess, self._work.spent - before):
                    break
                before = self._work.spent
                found, change = self._compared(afresh=True)
            else:
                return found
        if change > self._tolerance:
            raise OutOfWorkError(
                "The state is too entangled to simulate: truncation still changes its means by "
                f"{change:.1e}, and the tolerance is {self._tolerance:.1e}. {WAYS_OUT}"
            )
        return found._replace(caution=found.caution or _NO_EVIDENCE)

    def _excess(self, found: BoundedMeans, change: float, with_evidence: bool) -> float:
        """By what factor the next aim is missed: any answer, an accurate one, or the evidence.

        It is 0 if a larger bond dimension is not needed, and also if it would not help.
        """
        if change > self._tolerance:
            return change / self._tolerance
        if change > self._accuracy:  # A ket's loss already shows whether evidence is in reach.
            loss = self._run(self._truncation(self._rung)).losses.max() * with_evidence
            return max(change / self._accuracy, 0 if self._mixed else loss / self._tolerance)
        if found.caution or not with_evidence:  # No bond makes the loops smaller.
            return 0.0
        if self._mixed and self._rung > 1 and self._lack_of_evidence(max(self._rung - 3, 0)) <= 1:
            return 0.0  # A smaller bond often does for the evidence.
        return self._lack_of_evidence(self._rung)

    def _compared(self, afresh: bool) -> tuple[BoundedMeans, float]:
        """The means, and the most by which those of a smaller bond differ.

        That difference goes with the amplitude that was cut. Unless it is wanted ``afresh``, or
        the cut is large, the latest proportion between the two spares a run.
        """
        fine = self._run(self._truncation(self._rung))
        changes = fine.losses * (1 / _LETTER_WEIGHT if afresh else self._change_per_loss)
        if changes.max() > self._accuracy / (_NEGLIGIBLE if afresh else 1):
            coarse = self._run(self._truncation(self._rung - 2))
            changes = np.abs(fine.values - coarse.values).max(axis=1)
            self._change_per_loss = changes.max() / fine.losses.max()
        values, bounds, caution = fine.values[:, : len(self._terms)], changes, ""
        if changes.max() > self._accuracy:
            caution = f"truncation still changes them by {changes.max():.1e}"
        if fine.cores and changes.max() <= self._tolerance:
            added, sizes = np.swapaxes([c.loop_corrections(self._terms) for c in fine.cores], 0, 1)
            values, bounds = values + added, changes + sizes.max(axis=1)
            if afresh and bounds.max() <= 2 * self._accuracy:
                # In a stabiliser state, a large loop can matter although no short one does.
                gaps = np.abs(self.backwards(*_CLIFFORD_TEST).values - values) - self._accuracy
                bounds = np.fmax(bounds, np.fmax.reduce(gaps, axis=1))
            if not bounds.max() <= 2 * self._accuracy:
                caution = f"the lattice's loops and truncation change them by {bounds.max():.1e}"
        return BoundedMeans(values, bounds, caution), float(changes.max())

    def _climbed(self, excess: float, spent: float) -> bool:
        """Go on to a larger bond, unless the one that would remove the excess is out of reach."""
        rungs = math.ceil(math.log(excess, _RUNG) / _ERROR_POWER)
        needed = rungs if spent > _PATIENCE * self._work.left else 1
        bond, degree = self._truncation(self._rung + needed).bond, self._graph.degree
        numbers = (4 if self._mixed else 2) * sum(bond ** len(n) for n in self._graph.neighbours)
        fits = bond <= limits.BOND_DIMENSION and numbers <= limits.STORED_NUMBERS
        if not fits or spent * _RUNG ** (needed * degree) > self._work.left:
            return False
        self._rung += min(rungs, 2)
        return True

    def _lack_of_evidence(self, rung: int) -> float:
        """By what factor the third condition fails, for an unweighted run on this rung.

        If that run shows the weights to be at fault, it turns them off for all later runs.
        """
        means = self._run(self._truncation(self._rung)).values[:, : len(self._terms)]
        allowed, unsure = self._tolerance, []
        for row, (unweighted, loss, way) in zip(means, self._unweighted(rung), strict=True):
            gap = np.abs(unweighted[: len(row)] - row).max()
            if loss <= allowed < gap / 2 and rung == self._rung:
                self.letter_weight = 1  # The weights have hidden strings that came back.
                return _RUNG
            if (excess := max(2 * gap, loss) / allowed) > 1:
                unsure.append((row, way, excess))
        for row, way, excess in reversed(unsure):  # The latest is the likeliest to fail.
            if not way:
                return excess
            gap, missed = second_opinion(way, self._terms, row, allowed)
            if not (second := max(missed, 2 * gap) / allowed) <= 1:
                return min(excess, second)
        return 0.0

    def _unweighted(self, rung: int) -> Iterator[tuple[np.ndarray, float, list[Stop]]]:
        """For each time, the means and the loss with no weights, and the stops on the way there.

        Only an operator on a line has stops, at which an observable can meet it.
        """
        truncation = self._truncation(rung, weighted=False)
        if not self._mixed or self._graph.degree > 2:
            run = self._run(truncation)
            yield from ((values, loss, []) for values, loss in zip(*run[:2], strict=True))
            return
        start, stride = self._started(truncation), len(paths_of(self._legs)[-1]) // _STOPS + 1
        first = [Stop((), self._blank(rung), 0.0), Stop(self._opening, start, start.loss)]
        for way in stops_of(first, self._legs, stride):
            yield way[-1].state.means(self._terms), way[-1].loss, way

    def backwards(self, rung: int, work: float, all_or_none: bool = False) -> BoundedMeans:
        """The means from evolving each term back to the start, while that loses next to nothing.

        Near a Clifford circuit it does, however entangled the state. The others are ``nan``, and
        if ``all_or_none`` are wanted, the first of those ends the attempt.
        """
        blank, paths = self._blank(rung), paths_of(self._legs)
        table = np.full((2, len(paths), len(self._terms)), np.nan)
        with suppress(OutOfWorkError), self._work.at_most(work):
            for row, column in product(reversed(range(len(paths))), range(len(self._terms))):
                stages = [*self._opening, *paths[row]]
                mean, lost = at_start(blank, self._terms[column], stages, self._accuracy)
                if lost <= self._accuracy:
                    table[:, row, column] = mean, lost
                elif all_or_none:
                    break
        return BoundedMeans(table[0], table[1].max(axis=1))

    def _blank(self, rung: int) -> Network:
        """The line along which observables go back. What they lose is counted, and may be more."""
        compiler = self._compiler(in_line(self._spins, self._stages), True)
        cutoff = self._accuracy**2 / self._depth / _OBSERVABLE_CUTS
        return Network(compiler, self._work, Truncation(round(_FIRST_BOND * _RUNG**rung), cutoff))

    def _truncation(self, rung: int, weighted: bool = True) -> Truncation:
        # With more bonds on a spin, the first are smaller, so that its tensor is as large.
        bond = round(_FIRST_BOND ** (2 / self._graph.degree) * _RUNG**rung)
        # What is cut at every gate must not add up, or a faint coupling would never act.
        allowed = self._accuracy / 2 ** math.ceil(math.log2(self._depth))
        cutoff = max((allowed / bond) ** 2, GRAM_WEIGHT * (allowed**2 > 10 * GRAM_WEIGHT))
        weight = max(self.letter_weight, _LEAST_WEIGHT ** (1 / self._longest))
        return Truncation(bond, cutoff, weight if weighted and self._mixed else 1)

    def _started(self, truncation: Truncation) -> Network:
        compiler = self._compiler(self._spins, self._mixed)
        return self._start(compiler, self._work, truncation, self._graph)

    def _run(self, truncation: Truncation) -> _Run:
        if truncation not in self._runs:
            values, losses, cores = [], [], []
            for state in self._started(truncation).follow(self._legs):
                values.append(state.means(self._followed))
                losses.append(state.loss)
                cores += [state.core()] if self._graph.has_loops else []
            self._runs[truncation] = _Run(np.array(values), np.array(losses), cores)
        return self._runs[truncation]


def gates_a_spin(legs: Sequence[Leg], width: int) -> float:
    """Roughly the gates for each spin. About three rotations merge into one."""
    sizes = (stage.size / 3 if isinstance(stage, Rotations) else 1 for stage in stages_in(legs))
    return max(sum(sizes) / width, 1)
