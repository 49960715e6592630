"""The reference that steps are compared with: ever finer steps, until their result settles."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ... import limits
from ...algebra.gates import FUSED_QUBITS
from ...algebra.matrices import EPSILON
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import OpenSystem
from ...schedule.legs import Leg, stages_in
from ..steps.candidates import StepOptions
from ..steps.interaction import interaction_candidates
from ..steps.layers import layered_candidates
from ..steps.rules import StepRule, splitting
from ..steps.slicing import Slicer
from ..steps.spacing import spacing_for, subdivided
from ..steps.sweeps import BLANES_MOAN_4, BLANES_MOAN_6, STRANG, Sweeps

# The reference has settled when refining it changes it by this share of the tolerance. A refinement
# by 3/2 at fourth order leaves a quarter of that change, which counts as the reference's own error.
_SETTLED = 0.12
_SETTLED_EXTRAPOLATION = 0.3
_REMAINDER = 0.25
# The first steps span so many radians, and so many swings of a drive, which is one period.
_RADIANS = 4
_SWINGS = 4
# Above this tolerance, the lower orders take less work.
_LOOSE = 1e-3
_DAMPED = 20
# Where the fields are this many times the couplings, their interaction picture takes fewer steps.
_STRONG_FIELDS = 20


class Reference(NamedTuple):
    """The finest stages, the best value at each time, and how far off that may still be."""

    legs: list[Leg]
    values: np.ndarray
    doubts: np.ndarray


def settled(
    system: OpenSystem,
    times: np.ndarray,
    tolerance: float,
    evaluate: Callable[[list[Leg]], np.ndarray],
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    *,
    linear: bool,
) -> Reference:
    """Refine until the values at all times have settled.

    Under a formula of low order, values that are ``linear`` in the density matrix are extrapolated
    to steps of no length, as Richardson did. That makes slices of dissipation converge quickly.
    """
    levels: list[tuple[float, np.ndarray]] = []
    for parts, order, legs in _refinements(system, times, tolerance, linear):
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
            return Reference(legs, best, _REMAINDER * change)
    raise limits.LimitError("No reference for the steps settles. Raise the tolerance.")


def _extrapolated(levels: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """The value at 0 of the polynomial through the points."""
    sizes = [size for size, _ in levels]
    weights = [math.prod(other / (other - own) for other in sizes if other != own) for own in sizes]
    return np.tensordot(weights, [values for _, values in levels], 1)


def _refinements(
    system: OpenSystem, times: np.ndarray, tolerance: float, linear: bool
) -> Iterator[tuple[int, int, list[Leg]]]:
    """Ever finer steps that end on every time, each with its refinement and its order."""
    hamiltonian, strings = system.hamiltonian, system.strings
    nodes = np.union1d(strings.drive.nodes(times[-1])[:-1], times)
    fields = _strong_fields(hamiltonian)
    spacing = spacing_for(strings.select(np.delete(range(len(strings.paulis)), fields)), nodes)
    swings = spacing_for(strings, nodes).swings if fields else spacing.swings
    steps, stretches = spacing.radians / _RADIANS + swings / _SWINGS, len(nodes) - 1
    sweeps = BLANES_MOAN_4 if system.jumps or (linear and tolerance >= _LOOSE) else BLANES_MOAN_6
    # Extrapolation alone will do where the steps are short anyway, or their errors soon decay.
    is_short = 2 * spacing.radians + swings < stretches + _DAMPED * system.decay(times[-1])
    if linear and tolerance >= _LOOSE and is_short:
        sweeps, steps = STRANG, _RADIANS * steps
    rule = _rule(hamiltonian, tolerance, sweeps, bool(fields)).simulated_under(hamiltonian.drive)
    slicer = Slicer(system, tolerance, True, limits.CHANNEL_QUBITS) if system.jumps else None
    # Fibonacci's numbers share no factor with their neighbours, so no drive keeps step with both.
    parts, following = (2, 3) if steps > stretches else (1, 2)
    coarsest = spacing.grid(min(steps / parts, limits.ROTATIONS))
    while (len(coarsest) - 1) * parts * max(len(rule.paulis), 1) <= limits.ROTATIONS:
        grid = subdivided(coarsest, parts)
        if slicer is None:
            runs = rule.runs(grid, np.append(0, times[:-1]), times)
            yield parts, rule.order, list(map(Leg, runs))
        else:
            yield parts, slicer.order, slicer.legs(grid, times, rule, grid)
        parts, following = following, parts + following


def _rule(hamiltonian: Hamiltonian, tolerance: float, sweeps: Sweeps, rotating: bool) -> StepRule:
    """The formula in a form that makes few gates."""
    paulis, options = hamiltonian.paulis, StepOptions(tolerance, formulas=[sweeps])
    if any(len(pauli.qubits) > FUSED_QUBITS for pauli in paulis):
        ordered = hamiltonian.select(sorted(range(len(paulis)), key=lambda k: paulis[k].x))
        return splitting(sweeps.shares, sweeps.order, ordered)
    offers = interaction_candidates(hamiltonian, options) if rotating else ()
    return next(itertools.chain(offers, layered_candidates(hamiltonian, options))).rule


def _strong_fields(hamiltonian: Hamiltonian) -> list[int]:
    """The terms on one spin, if they are far stronger than the couplings, and those are on two."""
    areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
    weights = np.array([len(pauli.qubits) for pauli in hamiltonian.paulis])
    if (
        set(weights) != {1, 2}
        or areas[weights == 1].max() < _STRONG_FIELDS * areas[weights == 2].max()
    ):
        return []
    return np.flatnonzero(weights == 1).tolist()
