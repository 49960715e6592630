"""The way to the steady state of a system that is too wide for its Liouvillian.

The limit is not known here, so it is inferred from the means of short strings:

1. Long steps are taken from the user's state, and from a second one, until the two agree. A slow
   decay keeps them apart, however still each looks. How fast they meet gives the slowest rate.
   Truncating a tensor network hastens that, so the time is extrapolated from two bond dimensions.
2. Those networks weight long strings down, which is quick, but both then lack what such strings
   carry, as the waves that a weak link reflects. So the state is followed further with no weights.
   It is confirmed if it stays where it was, and little is cut in the time that it takes to forget.
3. Otherwise all Pauli coefficients are followed if they fit, or else the means are in doubt.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ... import limits, progress
from ...algebra.pauli import PAULIS
from ...schedule.stages import Map
from ...simulation.compiler import Compiler, Frame, Simulated
from ...simulation.graph import in_line
from ...simulation.means import MeanSimulator
from ...simulation.network import Network, Truncation, string_weights
from ...simulation.work import OutOfWorkError, Work
from .repeated import Approach, RepeatedSteps, Run, largest

# All coefficients are followed at once up to the first width, and as a last resort to the second.
_DENSE_SPINS = (8, 10)
# Steady states are far less entangled than the way there, which need not be accurate.
_FIRST_TRUNCATION = Truncation(bond=12, cutoff=1e-14, letter_weight=0.6)
# The bond is doubled until that slows the decay by less than this factor.
_MOST_SLOWING = 4
# The mean Bloch vector in the second state. It has no symmetry, and little entanglement.
_SECOND_START = np.array([0.1, 0.05, 0.3])
# The share of the tolerance for the distance of two states that agree.
_AGREED = 0.5
# After this share of the work, or once both states are still, a hopeless search is given up.
_PATIENCE = 0.1


def settling(
    simulator: MeanSimulator,
    steps: RepeatedSteps,
    spins: Sequence[int],
    tolerance: float,
    work: Work,
) -> tuple[Approach, float | None]:
    """The state that has settled under the longest steps, and how far truncation has moved it.

    That is ``None`` if it is in doubt. The first numbers that the steps watch are ⟨Z⟩ of the spins.
    """

    def exactly() -> tuple[Approach, float]:
        whole = simulator.dense_start(tuple(range(simulator.width)), True)
        return _forgotten(whole, steps, spins, tolerance), 0.0

    progress.begin("Settling")
    if simulator.width <= _DENSE_SPINS[0] or simulator.network is None:
        return exactly()
    line = in_line(range(simulator.width), steps.stages([Run(steps.longest, 1)]))
    compiler, rate = Compiler(Frame(line), mixed=True, fused=False), math.inf
    for doublings in itertools.count():
        truncation = _FIRST_TRUNCATION._replace(bond=_FIRST_TRUNCATION.bond << doublings)
        start, coarser = Network(compiler, work, truncation).after(simulator.opening), rate
        state, ((step, number),), rate, *_ = _forgotten(start, steps, spins, tolerance)
        if (slowing := max(coarser / rate, 1)) <= _MOST_SLOWING:
            break
    # All further doublings together are taken to slow it by the square root of that.
    further = math.sqrt(slowing)
    approach = Approach(state, [Run(step, math.ceil(number * further))], rate / further)
    with suppress(OutOfWorkError), work.at_most(2 * _PATIENCE * work.allowed):
        if confirmed := _confirmed(approach, steps, tolerance):
            return confirmed
    if simulator.width <= _DENSE_SPINS[1]:
        with suppress(limits.LimitError), work.at_most(work.left / 2):
            return exactly()
    return approach, None


def _confirmed(
    approach: Approach, steps: RepeatedSteps, tolerance: float
) -> tuple[Approach, float] | None:
    """Follow the state with no weights, lifetime by lifetime, until it neither moves nor is cut."""
    first, ((step, number),), rate, *_ = approach
    assert isinstance(first, Network)
    lifetime, allowed = math.ceil(1 / (rate * step)), _AGREED * tolerance / 2
    stages, weight = steps.stages([Run(step, lifetime)]), first.truncation.letter_weight
    tensors = [tensor / string_weights(1, weight) for tensor in first.matrix_product()]
    truncation, cut = first.truncation._replace(letter_weight=1), math.inf
    # Where every spin is damped, a string on two or more would not have lasted a whole lifetime.
    lasting = rate / max(rate, 4 * steps.damping)
    before = settled = steps.read(first)
    for lifetimes in itertools.count(1):
        state = Network(first.compiler, first.work, truncation).holding(tensors).after(stages)
        means, tensors = steps.read(state), state.matrix_product()
        earlier_cut, cut = cut, math.sqrt(state.dropped.max() * lasting)
        if lifetimes > 1 and cut <= tolerance and largest(means - before) <= allowed:
            break
        if cut > max(tolerance, earlier_cut / 2):  # Waiting does not help, so the bond must.
            truncation = truncation._replace(bond=2 * truncation.bond)
            if truncation.bond * math.sqrt(cut / tolerance) > limits.BOND_DIMENSION:
                return None
        before = means
    if (moved := largest(means - settled)) <= allowed:
        return approach, moved
    # The move may have been a decay that truncation had hidden, so the circuit gets time for it.
    number += round(lifetime * math.log(max(moved / tolerance, 1)))
    return Approach(state, [Run(step, number)], rate), largest(means - before)


def _forgotten(
    start: Simulated, steps: RepeatedSteps, spins: Sequence[int], tolerance: float
) -> Approach:
    """The first state that long steps no longer change, and the slowest rate of decay."""
    # The second state is polarised against the first, and unevenly, so as to differ in every mode.
    sign, work = -math.copysign(1, steps.read(start)[: len(spins)].sum()), start.work
    renewals = []
    for spin, size in zip(spins, np.random.default_rng(0).uniform(0, 2, len(spins)), strict=True):
        matrix = np.tensordot([1, *sign * size * _SECOND_START], PAULIS, 1) / 2
        renewals.append(Map(np.outer(matrix.T.ravel(), np.eye(2).ravel()), (spin,)))
    second = start.after(renewals)
    past, allowed, before = [], _AGREED * tolerance, work.spent
    both = zip(*(steps.samples(state, steps.longest) for state in (start, second)), strict=True)
    for (own, own_earlier), (other, other_earlier) in both:
        past.append(own)
        if not own_earlier.number:
            continue
        gap = max(largest(own.means - other.means), np.finfo(float).tiny)
        earlier_gap = max(largest(own_earlier.means - other_earlier.means), np.finfo(float).tiny)
        decay = math.log(earlier_gap / gap) / (own.number - own_earlier.number)
        if gap <= allowed and decay > 0:
            break
        further = math.log(gap / allowed) / decay if decay > 0 else math.inf
        moved = largest(np.append(own.means - own_earlier.means, other.means - other_earlier.means))
        spent = work.spent - before
        is_late = spent > _PATIENCE * work.allowed or moved < allowed / 10
        if is_late and further / own.number * spent > work.left:
            raise limits.LimitError(
                "On a wide system, the steady state must not depend on the start, but at "
                f"t={own.number * steps.longest:.3g} the means from two starts still differ by "
                f"{gap:.1e}. Something is conserved, oscillates for ever, or decays too "
                "slowly to follow. Give a finite time, or raise the tolerance."
            )
    far = [k for k, sample in enumerate(past) if largest(sample.means - own.means) > allowed / 4]
    number, state, _ = past[max(far, default=-1) + 1]
    return Approach(state, [Run(steps.longest, number)], decay / steps.longest)
