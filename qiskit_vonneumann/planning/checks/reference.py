"""The reference that steps are compared with: ever finer steps, until their result settles.

Two results that agree are evidence only if their steps are short enough to see what happens. A
strong term or strong dephasing of frequency Ω leaves of a weak term J only an effect of second
order, J²/Ω, as in superexchange or the Zeno effect. Steps that are longer than 1/Ω get that wrong,
all in the same way: they let a frozen spin relax fully, or they miss a slow exchange altogether. So
the first steps already resolve every such frequency, unless its effect is bounded without that.
The code works with the angles over the whole time t, which are a = Jt and f = Ωt.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ... import limits
from ...algebra.closure import anticommutation
from ...algebra.gates import FUSED_QUBITS
from ...algebra.matrices import EPSILON, dagger
from ...algebra.pauli import PauliString
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import OpenSystem
from ...schedule.flow import exact_accuracy
from ...schedule.stages import Leg, Map, stages_in
from ..steps.candidates import StepOptions
from ..steps.interaction import interaction_candidates
from ..steps.layers import layered_candidates
from ..steps.rules import BLANES_MOAN_4, BLANES_MOAN_6, STRANG, StepRule, Sweeps, splitting
from ..steps.slicing import Slicer
from ..steps.spacing import Spacing, spacing_for, subdivided

# The reference has settled when refining it changes it by this share of the tolerance. A refinement
# by 3/2 at fourth order leaves a quarter of that change, which counts as the reference's own error.
_SETTLED = 0.12
_SETTLED_EXTRAPOLATION = 0.3
_REMAINDER = 0.25
# The first steps of a high order span this many radians, or as many swings of a drive: one period.
_RADIANS = 4
# Above this tolerance, the lower orders take less work.
_LOOSE = 1e-3
# Strang's steps serve if they are fewer than this many for each lifetime of the decay.
_DAMPED = 20
# Where the fields are this many times the couplings, their interaction picture takes fewer steps.
_STRONG_FIELDS = 20
# The frequencies of a weak term are sought among this many of the strings that it turns into.
_TURNED_STRINGS = 64


class FineSolution(NamedTuple):
    """The finest stages, the best value at each time, and how far off that may still be."""

    legs: list[Leg]
    values: np.ndarray
    error_bounds: np.ndarray


def settled(
    system: OpenSystem,
    times: np.ndarray,
    tolerance: float,
    evaluate: Callable[[list[Leg]], np.ndarray],
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    *,
    linear: bool,
) -> FineSolution:
    """Refine until the values at all times have settled.

    Under a formula of low order, values that are ``linear`` in the density matrix are extrapolated
    to steps of no length, as Richardson did. That makes slices of dissipation converge quickly.
    """
    first = _first_steps(system, times, tolerance, linear)
    if system.jumps and first.is_stiff and _has_quick_channel(system, first.number):
        flow = system.flow(system.spins, exact_accuracy(tolerance))
        legs = [Leg([Map(m, system.spins)]) for m in flow.between(np.append(0, times[:-1]), times)]
        return FineSolution(legs, evaluate(legs), np.full(len(times), flow.error(times[-1])))
    levels: list[tuple[float, np.ndarray]] = []
    for parts, order, legs in _refinements(system, times, tolerance, first):
        levels = [*levels[-2:], (float(parts) ** -order, evaluate(legs))]
        if len(levels) == 1:
            continue
        best, newer, older, share = levels[-1][1], levels[-1][1], levels[-2][1], _SETTLED
        if linear and order <= 2:
            best = _extrapolated(levels)
            if len(levels) == 3:
                # Each must rest on a different pair, or they would agree whatever the values.
                newer, older = _extrapolated(levels[1:]), _extrapolated(levels[:2])
                share = _SETTLED_EXTRAPOLATION
        allowed = share * tolerance + EPSILON * sum(stage.size for stage in stages_in(legs))
        if (change := distances(newer, older)).max() <= allowed:
            return FineSolution(legs, best, _REMAINDER * change + first.unresolved)
    raise limits.LimitError("No reference for the steps settles. Raise the tolerance.")


def _extrapolated(levels: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """The value at 0 of the polynomial through the points."""
    sizes = [size for size, _ in levels]
    weights = [math.prod(other / (other - own) for other in sizes if other != own) for own in sizes]
    return np.tensordot(weights, [values for _, values in levels], 1)


def _has_quick_channel(system: OpenSystem, steps: float) -> bool:
    """Whether one exponential gives the exact channel, with fewer rows than there are steps."""
    spins = len(system.spins)
    is_constant = system.hamiltonian.drive.is_constant and system.rates.is_constant
    return is_constant and spins <= limits.DILATED_QUBITS and 4**spins < steps


class _FirstSteps(NamedTuple):
    """The coarsest steps that are evidence.

    Attributes:
        sweeps: Their formula.
        rotating: Whether they are in the interaction picture of the fields.
        spacing: Where they belong.
        number: How many there are.
        is_stiff: Whether a fast frequency has raised that number.
        unresolved: A bound on the effect of the frequencies that they do not resolve.
    """

    sweeps: Sweeps
    rotating: bool
    spacing: Spacing
    number: float
    is_stiff: bool
    unresolved: float


def _first_steps(
    system: OpenSystem, times: np.ndarray, tolerance: float, linear: bool
) -> _FirstSteps:
    strings, end = system.strings, times[-1]
    nodes = np.union1d(strings.drive.nodes(end)[:-1], times)
    fields = _strong_fields(system.hamiltonian)
    spacing = spacing_for(strings.select(np.delete(range(len(strings.paulis)), fields)), nodes)
    swings = spacing_for(strings, nodes).swings if fields else spacing.swings
    is_loose = linear and tolerance >= _LOOSE
    sweeps, radians = BLANES_MOAN_4 if system.jumps or is_loose else BLANES_MOAN_6, _RADIANS
    # Extrapolation alone will do where the steps are short anyway, or their errors soon decay.
    if is_loose and spacing.radians + swings < len(nodes) - 1 + _DAMPED * system.decay(end):
        sweeps, radians = STRANG, 1
    count, allowed = (spacing.radians + swings) / radians, _SETTLED * tolerance
    if not (linear or fields):  # On a ket, steps that are too long never err alike.
        return _FirstSteps(sweeps, False, spacing, count, False, 0.0)

    # Slices of dissipation are of second order whatever the formula, and span one radian.
    terms, angles = len(system.hamiltonian.paulis), strings.drive.areas(np.zeros(1), times[-1:])[0]
    spans = np.where(np.arange(len(angles)) < terms, radians, 1)
    is_strong = angles / spans > max(count, len(nodes) - 1)
    fast, weak = _fast_frequencies(system, is_strong, end)
    resolving = fast / spans[is_strong].min(initial=radians)
    # Each of n steps that leave a frequency unresolved errs by (a/n)², and the last one by a/n.
    # A mean feels the worst place, and a propagator all of them.
    places = 1 if linear else len(weak)
    errors = (weak**2 + weak) * places
    needed = np.minimum(resolving, errors / allowed)
    if only_fields := set(np.flatnonzero(is_strong)) <= set(fields):
        # The interaction picture adds no error of its own, and only misses the true effect.
        errors = (2 * weak) ** 2 / fast * places
        needed = np.where(errors > allowed, resolving, 0)
    number = needed.max(initial=count)
    unresolved = errors[resolving > number].max(initial=0) / (1 if only_fields else number)
    return _FirstSteps(sweeps, bool(fields), spacing, number, number > count, float(unresolved))


def _fast_frequencies(system: OpenSystem, is_strong: np.ndarray, end: float) -> np.ndarray:
    """Two rows: each angle f through which the strong strings turn a weak term, and its own a.

    The weak terms on the same spins go together, since a uniform field turns XX and YY, but not
    their sum. Dissipation, and strong terms that are driven, count in full.
    """
    strings, terms = system.strings, len(system.hamiltonian.paulis)
    if not is_strong.any():
        return np.zeros((2, 0))
    drive, opposed = strings.drive, anticommutation(strings.paulis)
    angles = drive.weights * drive.each(lambda envelope: envelope.area(np.array(end)))
    is_static = is_strong & (np.arange(len(angles)) < terms) & ~angles[:, 1:].any(axis=1)
    in_full = opposed @ (np.abs(angles).sum(axis=1) * (is_strong & ~is_static))
    blocks: dict[int, list[int]] = {}
    for term in np.flatnonzero(~is_strong[:terms] & (opposed @ is_strong > 0)[:terms]).tolist():
        blocks.setdefault(strings.paulis[term].support, []).append(term)
    found = [np.zeros((2, 0))]
    for block in blocks.values():
        turning = {k for term in block for k in opposed.indices[slice(*opposed.indptr[term:][:2])]}
        static = {strings.paulis[k]: angles[k, 0] for k in sorted(turning) if is_static[k]}
        fast, modes = _precession([strings.paulis[term] for term in block], static)
        weak = np.abs(dagger(modes[: len(block)]) @ angles[block]).sum(axis=1)
        found.append(np.array([np.abs(fast) + in_full[block].max(), weak]))
    both = np.hstack(found)
    return both[:, both[0] > 1]


def _precession(
    paulis: list[PauliString], strong: dict[PauliString, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and vectors of P → [strong, P]/2, on these strings and what they become."""
    places = {pauli: place for place, pauli in enumerate(paulis)}
    paulis, size = list(paulis), max(len(paulis), _TURNED_STRINGS)
    matrix = np.zeros((size, size))
    for column, pauli in enumerate(paulis):
        for term in filter(pauli.anticommutes, strong):
            sign, image = term.commutator(pauli)
            if image not in places and len(paulis) < size:
                places[image] = len(paulis)
                paulis.append(image)
            if image in places:
                matrix[places[image], column] += sign * strong[term]
    values, vectors = np.linalg.eigh(1j * matrix[: len(paulis), : len(paulis)])
    return values, vectors


def _refinements(
    system: OpenSystem, times: np.ndarray, tolerance: float, first: _FirstSteps
) -> Iterator[tuple[int, int, list[Leg]]]:
    """Ever finer steps that end on every time, each with its refinement and its order."""
    hamiltonian = system.hamiltonian
    rule = _rule(hamiltonian, tolerance, first).simulated_under(hamiltonian.drive)
    slicer = Slicer(system, tolerance, True, limits.CHANNEL_QUBITS) if system.jumps else None
    # Fibonacci's numbers share no factor with their neighbours, so no drive keeps step with both.
    stretches = len(first.spacing.nodes) - 1
    parts, following = (2, 3) if first.number > stretches else (1, 2)
    # A long wait before many close times gets steps as short as theirs, so that all settle at once.
    coarsest = first.spacing.grid(min(max(first.number / parts, stretches), limits.ROTATIONS))
    size = (len(coarsest) - 1) * max(len(rule.paulis) + len(system.jumps), 1)
    # A stiff system takes three refinements, so it is not begun unless the third would fit.
    if first.is_stiff and size * (parts + following) > limits.ROTATIONS:
        return
    while size * parts <= limits.ROTATIONS:
        grid = subdivided(coarsest, parts)
        if slicer is None:
            runs = rule.runs(grid, np.append(0, times[:-1]), times)
            yield parts, rule.order, list(map(Leg, runs))
        else:
            yield parts, slicer.order, slicer.legs(grid, times, rule, grid)
        parts, following = following, parts + following


def _rule(hamiltonian: Hamiltonian, tolerance: float, first: _FirstSteps) -> StepRule:
    """The formula in a form that makes few gates."""
    paulis, options = hamiltonian.paulis, StepOptions(tolerance, formulas=[first.sweeps])
    if any(len(pauli.qubits) > FUSED_QUBITS for pauli in paulis):
        ordered = hamiltonian.select(sorted(range(len(paulis)), key=lambda k: paulis[k].x))
        return splitting(first.sweeps.shares, first.sweeps.order, ordered)
    offers = interaction_candidates(hamiltonian, options) if first.rotating else ()
    return next(itertools.chain(offers, layered_candidates(hamiltonian, options))).rule


def _strong_fields(hamiltonian: Hamiltonian) -> list[int]:
    """The terms on one spin, if they are far stronger than the couplings, and those are on two."""
    angles = hamiltonian.drive.whole_angles
    weights = np.array([len(pauli.qubits) for pauli in hamiltonian.paulis])
    if set(weights) != {1, 2}:
        return []
    is_strong = angles[weights == 1].max() >= _STRONG_FIELDS * angles[weights == 2].max()
    return np.flatnonzero(weights == 1).tolist() if is_strong else []
