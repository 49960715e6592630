"""Single steps of any number of sweeps, which are what fits start from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...problem.hamiltonian import Hamiltonian
from ..steps.candidates import Candidate, StepOptions
from ..steps.sweeps import Sweeps
from ..steps.techniques import TERM_BY_TERM, offers

# With more sweeps a fit is slow, and has little to add to what cancels anyway.
_MOST_SWEEPS = 160


class Sweeper:
    """Uses the technique whose sweeps cost least, of those that give each term its own angle."""

    def __init__(self, hamiltonian: Hamiltonian, options: StepOptions) -> None:
        self._hamiltonian, self._brief, self._names = hamiltonian, options, TERM_BY_TERM
        self._unit = min(self._offers([0.25] * 4), key=lambda c: c.cost(2) * c.handicap)
        self._names = (self._unit.name,)

    def _offers(self, shares: Iterable[float]) -> list[Candidate]:
        sweeps = Sweeps(4, tuple(shares))
        found = offers(self._hamiltonian, self._brief._replace(formulas=[sweeps]), self._names)
        return [candidate for candidate in found if candidate.sweeps == sweeps]

    def counts(self, ceiling: float) -> list[int]:
        """The numbers of sweeps that cost less than the ceiling, and leave every spin at home."""
        stride = next(count for count in (1, 2, 4) if self._offers([1 / count] * count))
        counts = range(stride, _MOST_SWEEPS + 1, stride)
        return [count for count in counts if self._unit.cost(count / 4) < ceiling]

    def candidate(self, shares: Iterable[float]) -> Candidate:
        """One step with these shares, of which there must be one of the counts."""
        return replace(self._offers(shares)[0], routed_like=self._unit)
