"""Which check of the whole system judges a goal, and with how much work."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ... import limits
from ...schedule.channels import OpenSystem
from ...schedule.goal import Goal, Observed
from ...simulation.work import SECOND, Work
from ..steps.candidates import Check, Steps, Verdict
from .propagator import MATRIX_QUBITS, QUICK_QUBITS, LanczosCheck, MatrixCheck, fits, frame_of
from .state import MeansCheck, MeansForecast, TraceCheck

# The work of all checks of one search. A state's check gets more, since it is the readout too.
STATE_WORK = {"quick": 80 * SECOND, "thorough": 160 * SECOND}
PROPAGATOR_WORK = {"quick": 12 * SECOND, "thorough": 100 * SECOND}
_REFERENCE_SHARE = 0.6
# The widest propagator that is checked, and the widest that is preferred to a forecast of means.
_LANCZOS_QUBITS = 16
_BOUNDED_QUBITS = 14
# The spins of a patch, for a density matrix and for a ket.
_MIXED_PATCH = 7
_PURE_PATCH = 12
_PATCH_WORK = 5 * SECOND


def whole_check(system: OpenSystem, times: np.ndarray, goal: Goal) -> Check:
    """The best check of the whole system that is affordable, or else ``LimitError``.

    Means that nothing can vouch for are bounded through the propagator, or else forecast.
    """
    if (observed := goal.observed) is None:
        return _propagator_check(system, times, goal, _LANCZOS_QUBITS)
    work = Work.for_width(STATE_WORK[goal.settings.effort], len(system.spins))
    with work.at_most(_REFERENCE_SHARE * work.left):
        if not observed.strings:
            return TraceCheck(system, observed.state, times, goal.tolerance, work)
        with suppress(limits.LimitError):
            return MeansCheck(system, observed, times, goal.tolerance, work)
    with suppress(limits.LimitError):
        return _BothSides(_propagator_check(system, times, goal.on_propagator(), _BOUNDED_QUBITS))
    with work.at_most(_REFERENCE_SHARE * work.left):
        return MeansForecast(system, observed, times, goal.tolerance, work)


def _propagator_check(system: OpenSystem, times: np.ndarray, goal: Goal, widest: int) -> Check:
    hamiltonian, work = system.hamiltonian, Work(PROPAGATOR_WORK[goal.settings.effort])
    if system.jumps or not fits(hamiltonian.paulis, widest):
        raise limits.LimitError
    if (frame := frame_of(hamiltonian, QUICK_QUBITS)).width <= MATRIX_QUBITS:
        return MatrixCheck(hamiltonian, frame, times, goal.tolerance, work)
    # Each round of Arnoldi's goes through the reference again.
    with work.at_most(_REFERENCE_SHARE * work.left / 10):
        return LanczosCheck(hamiltonian, frame, times, goal.tolerance, work)


class _BothSides:
    """Bounds any mean by a check of the propagator, whose error appears twice in UρU†."""

    measures = True

    def __init__(self, check: Check) -> None:
        self._check, self.work = check, check.work

    def verdict(self, steps: Steps) -> Verdict:
        return Verdict(2 * self._check.verdict(steps).errors)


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
    if not inside:
        raise limits.LimitError
    work = Work.for_width(_PATCH_WORK, len(system.spins))
    return MeansCheck(system.within(spins), Observed(inside, state), times, goal.tolerance, work)
