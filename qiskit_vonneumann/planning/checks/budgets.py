"""Which check of the whole system judges a goal, and with how much work."""

from __future__ import annotations

import numpy as np

from ... import limits
from ...schedule.channels import OpenSystem
from ...schedule.goal import Goal, Observed
from ...simulation.work import SECOND, Work
from .check import Check
from .propagator import MATRIX_QUBITS, LanczosCheck, MatrixCheck, fits, frame_of
from .state import MeansCheck, TraceCheck

# The work of all checks of one search. A state's check gets more, since it is the readout too.
STATE_WORK = {"quick": 80 * SECOND, "thorough": 160 * SECOND}
PROPAGATOR_WORK = {"quick": 12 * SECOND, "thorough": 100 * SECOND}
_LANCZOS_QUBITS = 16
_UNCOMPRESSED_QUBITS = 12
# The spins of a patch, for a density matrix and for a ket.
_MIXED_PATCH = 7
_PURE_PATCH = 12
_PATCH_WORK = 5 * SECOND


def whole_check(system: OpenSystem, times: np.ndarray, goal: Goal) -> Check:
    """The check, with its reference ready. It raises ``LimitError`` if none is affordable."""
    hamiltonian, effort, tolerance = system.hamiltonian, goal.settings.effort, goal.tolerance
    if (observed := goal.observed) is not None:
        work = Work.for_width(STATE_WORK[effort], len(system.spins))
        with work.at_most(0.6):
            if observed.strings:
                return MeansCheck(system, observed, times, tolerance, work)
            return TraceCheck(system, observed.state, times, tolerance, work)
    if system.jumps or not fits(hamiltonian.paulis, _LANCZOS_QUBITS):
        raise limits.LimitError
    work, frame = Work(PROPAGATOR_WORK[effort]), frame_of(hamiltonian, _UNCOMPRESSED_QUBITS)
    if frame.width <= MATRIX_QUBITS:
        return MatrixCheck(hamiltonian, frame, times, tolerance, work)
    with work.at_most(0.06):  # Each round of Arnoldi's goes through the reference again.
        return LanczosCheck(hamiltonian, frame, times, tolerance, work)


def patch_check(system: OpenSystem, times: np.ndarray, goal: Goal) -> Check:
    """A check of the spins around one observed string, to rank candidates but never to accept."""
    if goal.observed is None or not goal.observed.strings:
        raise limits.LimitError
    strings, state = goal.observed
    size = _PURE_PATCH if state.is_pure and not system.jumps else _MIXED_PATCH
    if len(system.spins) <= size + 1:
        raise limits.LimitError
    middle = sorted(strings, key=lambda pauli: pauli.qubits)[len(strings) // 2]
    spins = system.nearest(middle.qubits, size)
    inside = tuple(pauli for pauli in strings if spins.issuperset(pauli.qubits))
    work = Work.for_width(_PATCH_WORK, len(system.spins))
    return MeansCheck(system.within(spins), Observed(inside, state), times, goal.tolerance, work)
