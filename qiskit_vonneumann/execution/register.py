"""What the register holds of a state: all of it, or a warm state less most of its identity.

Where the identity never moves, it only takes amplitude from the deviation that does.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..algebra.basis import OperatorBasis
from ..problem.states import State
from ..schedule.stages import Map, Schedule
from .fit import Prior
from .signal import warn_if_unresolved

# For an ideal sampler and a noisy one: the identity's amplitude that is kept to measure the signal,
# beside the deviation's 1, and the least gain in signal that is worth the preparation's gates.
_KEPT = {False: 0.3, True: 1.0}
_WORTH = {False: 1.2, True: 1.5}
# A deviation, or a channel's change of the identity, that is only rounding.
_ROUNDING = 1e-13
# A state is warm if its deviation is less than this share of it.
_WARM = 0.2


class Register:
    """The register holds ρ − (1 − ``trace``)·I/d, normalised."""

    def __init__(
        self, basis: OperatorBasis, state: State, schedules: Sequence[Schedule], noisy: bool
    ) -> None:
        self._basis, self._state, self._schedules = basis, state, schedules
        self.trace, self._norm, self._share = 1.0, state.norm, 1.0
        if not basis.is_complete:
            self._norm = float(np.linalg.norm(basis.vectorize(state.matrix)))
        elif not state.is_pure:
            deviation = float(np.linalg.norm(state.matrix - np.eye(basis.dim) / basis.dim))
            held = deviation * np.hypot(1, _KEPT[noisy])
            if deviation < _ROUNDING or _WORTH[noisy] * held > self._norm:
                return
            if basis.is_hermitian and all(map(_is_unital, schedules)):
                self.trace, self._norm = _KEPT[noisy] * deviation * np.sqrt(basis.dim), held
            elif deviation < _WARM * self._norm:
                self._share = deviation / self._norm

    def prior(self, schedule: Schedule, dims: tuple[int, ...]) -> Prior:
        """What is known of the state after a schedule."""
        closed = not schedule.embeds
        spectrum = self._state.spectrum if closed else None
        scale = float(self._norm * schedule.gain)
        return Prior(self._basis, dims, scale, closed, spectrum, self.trace)

    def warn_if_unresolved(self, shots: int | None, reconstruction: str) -> None:
        """A known spectrum leaves only the eigenvectors to be found."""
        basis, unknowns = self._basis, self._basis.size
        is_closed = not any(schedule.embeds for schedule in self._schedules)
        if reconstruction == "physical" and is_closed and basis.is_complete:
            rank = int(np.count_nonzero(self._state.spectrum > self._state.rounding))
            unknowns = rank * (2 * basis.dim - rank)
        gain = max(schedule.gain for schedule in self._schedules) / self._share
        cause = "dissipation" if self._share == 1 else "the identity in this warm state"
        warn_if_unresolved(unknowns, gain, shots, cause)


def _is_unital(schedule: Schedule) -> bool:
    """Whether it is known to leave the identity alone."""
    for stage in schedule.stages:
        if isinstance(stage, Map) and not stage.unitary:
            identity = np.eye(2 ** len(stage.spins)).ravel()
            if not stage.spins or np.abs(stage.matrix @ identity - identity).max() > _ROUNDING:
                return False
    return True
