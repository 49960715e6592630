"""A second opinion on means: the observable is evolved backwards, to meet the state.

Truncating a state loses what is entangled, even if that comes back later, as in an echo. Evolving
the observable has another blind spot: it loses what is entangled in the observable's own past
(Begušić, Gray and Chan, arXiv:2308.05077). A part of a mean escapes both only if the state has lost
it by some time, and the observable after that time. The product of those two losses bounds it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra.matrices import SPAN_ROUNDING
from ..algebra.pauli import Projector, Term
from ..schedule.stages import Leg, Stage
from .compiler import adjoint
from .contraction import UNIT, factors_in
from .lines import identity, overlap
from .network import Network

# This many terms go back together, in a sum whose random weights keep their errors from cancelling.
_TERMS_A_SUM = 12


class Stop(NamedTuple):
    """The stages since the last stop, the unweighted state after them, and what that has lost."""

    stages: Sequence[Stage]
    state: Network
    loss: float


def stops_of(first: list[Stop], legs: Sequence[Leg], stride: int) -> Iterator[list[Stop]]:
    """For each leg, the way from the start, with a stop after about every ``stride`` stages."""

    def extended(way: list[Stop], stages: Sequence[Stage]) -> list[Stop]:
        for begin in range(0, len(stages), stride):
            state = way[-1].state.after(piece := list(stages[begin : begin + stride]))
            if len(way) > len(first) and len(way[-1].stages) < stride:
                way, piece = way[:-1], [*way[-1].stages, *piece]
            way = [*way, Stop(piece, state, state.loss)]
        return way

    trunk = first
    for leg in legs:
        trunk = extended(first if leg.restarts else trunk, leg.trunk)
        yield extended(trunk, leg.branch)


def second_opinion(
    way: Sequence[Stop], terms: Sequence[Term], means: np.ndarray, allowed: float
) -> tuple[float, float]:
    """How far the means are from those found backwards, and the most that both may have missed.

    It ends early once either is more than is ``allowed``.
    """
    places, rng = way[0].state.compiler.frame.places, np.random.default_rng(0)
    order = np.argsort([sum(places[q] for q in term.qubits) / len(term.qubits) for term in terms])
    # Beside a string, all of a wide projector would be small enough to cut.
    groups = [[k] for k in order if isinstance(terms[k], Projector)]
    if strings := [k for k in order if not isinstance(terms[k], Projector)]:
        groups += map(list, np.array_split(strings, math.ceil(len(strings) / _TERMS_A_SUM)))
    gap = missed = 0.0
    for group in groups:
        weights = rng.choice([-1, 1], len(group)) * rng.uniform(0.7, 1.3, len(group))
        observable = way[0].state.holding(_sum([terms[k] for k in group], weights, places))
        mean, unseen = _met(observable, _log_size(terms[group[0]]), way, allowed)
        gap, missed = max(abs(mean - weights @ means[group]), gap), max(unseen, missed)
        if not max(gap, missed) <= allowed:
            break
    return gap, missed


def _log_size(term: Term) -> float:
    """The log of the sum of the term's squared Pauli coefficients, which each projector halves.

    Its mean can still be 1, so what it loses is counted as a share of this.
    """
    return -math.log(2) * term.num_projected if isinstance(term, Projector) else 0


def _sum(terms: Sequence[Term], weights: np.ndarray, places: dict[int, int]) -> list[np.ndarray]:
    """A matrix product whose bond says which of the terms it holds."""
    factors = [factors_in(term, places) for term in terms]
    first, last = min(map(min, factors)), max(map(max, factors))
    tensors = identity(len(places))
    for spin in range(first, last + 1):
        rows = np.array([each.get(spin, UNIT[0]) for each in factors])
        tensors[spin] = rows[:, :, None] * np.eye(len(terms))[:, None]
    tensors[first] = np.tensordot(weights, tensors[first], 1)[None]
    tensors[last] = tensors[last].sum(axis=2, keepdims=True)
    return tensors


def _met(
    observable: Network, log_size: float, way: Sequence[Stop], allowed: float
) -> tuple[float, float]:
    """The mean where the two have lost least, and the largest product of their losses."""
    lost, missed, meetings = 0.0, 0.0, []
    for stop in reversed(way):
        meetings.append((math.hypot(stop.loss, lost), _mean(observable, stop.state)))
        if stop.loss <= allowed / 10:
            break
        share = min(stop.loss, 1)
        lost = math.hypot(lost, _take_back(observable, log_size, stop.stages, allowed / share))
        if (missed := max(missed, lost * share)) > allowed:
            break
    return min(meetings)[1], missed


def at_start(
    zero: Network, term: Term, stages: Sequence[Stage], most: float
) -> tuple[float, float]:
    """A term's mean after some stages, and what it lost going back. Past the ``most``, it stops."""
    observable = zero.holding(_sum([term], np.ones(1), zero.compiler.frame.places))
    lost = _take_back(observable, _log_size(term), stages, most)
    return _mean(observable, zero), lost


def _take_back(observable: Network, log_size: float, stages: Sequence[Stage], most: float) -> float:
    """Evolve the observable back through the stages, until the amplitude lost is over ``most``."""
    # Dissipation shrinks the observable, and with it all that can still be lost.
    value, log_scale = overlap(tensors := observable.matrix_product(), tensors)
    squared_norm = abs(value) * math.exp(log_scale + 2 * observable.log_scale - log_size)
    before, lost = observable.dropped.sum(), 0.0
    for gates in observable.compiler.compiled(stages[::-1], observable.work):
        for gate in map(adjoint, reversed(gates)):
            if not _is_identity(observable, gate.qubits):
                observable.apply(gate)
        if (lost := math.sqrt(squared_norm * (observable.dropped.sum() - before))) > most:
            break
    return lost


def _is_identity(observable: Network, spins: Sequence[int]) -> bool:
    """Whether the observable leaves these spins alone, so that no channel on them changes it."""
    tensors = [observable.tensors[spin] for spin in spins]
    return all(
        t.size == 4 and np.abs(t[1:]).max() <= SPAN_ROUNDING * abs(t.flat[0]) for t in tensors
    )


def _mean(observable: Network, state: Network) -> float:
    tensors = state.matrix_product()
    value, log_scale = overlap(observable.matrix_product(), tensors)
    trace, log_trace = overlap(identity(len(tensors)), tensors)
    scale = np.exp(log_scale + observable.log_scale - log_trace)
    return float(np.real(scale * value / trace)) if trace else math.inf
