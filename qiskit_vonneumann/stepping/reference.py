"""Steps that are as good as exact, to measure others against."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..algebra.gates import FUSED_QUBITS
from ..problem.hamiltonian import Hamiltonian
from .candidates import Goal, layered_candidates
from .drafts import shaped_guess
from .interaction import interaction_candidates
from .local_errors import StepErrors
from .rules import StepRule, splitting
from .sweeps import BLANES_MOAN_6, Sweeps

# The steps are refined by this factor, which no period of a drive can follow, until that changes
# the result by less than this share of the tolerance. At sixth order a sixteenth of that remains.
_REFINEMENT = 1.6
SETTLED = 0.03
# The first, coarsest steps span this many radians of the couplings.
_RADIANS = 3
# Where the fields are this many times the couplings, their interaction picture takes fewer gates.
_STRONG_FIELDS = 3


def reference_rule(
    hamiltonian: Hamiltonian, tolerance: float, sweeps: Sweeps = BLANES_MOAN_6
) -> StepRule:
    """An accurate formula, in a form that makes few gates."""
    paulis, goal = hamiltonian.paulis, Goal(tolerance, formulas=[sweeps])
    if any(len(pauli.qubits) > FUSED_QUBITS for pauli in paulis):
        ordered = hamiltonian.select(sorted(range(len(paulis)), key=lambda k: paulis[k].x))
        return splitting(sweeps.shares, sweeps.order, ordered)
    offers = interaction_candidates(hamiltonian, goal) if _has_strong_fields(hamiltonian) else ()
    offers = itertools.chain(offers, layered_candidates(hamiltonian, goal))
    return next(offers).rule


def _has_strong_fields(hamiltonian: Hamiltonian) -> bool:
    areas = hamiltonian.drive.areas(np.zeros(1), np.ones(1))[0]
    is_field = np.array([len(pauli.qubits) == 1 for pauli in hamiltonian.paulis])
    return areas[is_field].max(initial=0) > _STRONG_FIELDS * areas[~is_field].max(initial=0)


def finer_grids(
    hamiltonian: Hamiltonian, end: float, tolerance: float, most: int
) -> Iterator[np.ndarray]:
    """Ever finer grids of up to ``most`` steps, which are finer in every stretch between jumps."""
    nodes = hamiltonian.drive.nodes(end)
    guess = shaped_guess(StepErrors(hamiltonian, tolerance), nodes)
    grid = guess.spacing.grid(min(math.ceil(guess.coupled / _RADIANS), most // 4 + 1))
    counts = np.diff(np.searchsorted(grid, nodes))
    while counts.sum() <= most:
        yield guess.spacing.divided(counts)
        counts = np.ceil(_REFINEMENT * counts).astype(int)
