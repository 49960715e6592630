"""Every way to take a Trotter step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...problem.hamiltonian import Hamiltonian
from .candidates import Candidate, StepOptions, Technique
from .fermion_layers import fermion_candidates
from .interaction import interaction_candidates
from .layers import layered_candidates
from .mirrored import mirrored_candidates, parity_candidates, routed_candidates
from .networks import network_candidates
from .rules import Sweeps

# Each technique, under the name that its candidates have. Those that can save the most come first.
TECHNIQUES: dict[str, Technique] = {
    "networks": network_candidates,
    "parity network": parity_candidates,
    "interaction picture": interaction_candidates,
    "": layered_candidates,
    "mirrored layers": mirrored_candidates,
    "routed": routed_candidates,
    "free-fermion layers": fermion_candidates,
}
# Those in which each term has a rotation of its own, whose angle a fit may change.
_TERM_BY_TERM = ("", "parity network", "mirrored layers", "routed")
# With more sweeps a fit is slow, and has little to add to what cancels anyway.
_MOST_SWEEPS = 160


def offers(
    hamiltonian: Hamiltonian, options: StepOptions, names: Iterable[str] | None = None
) -> list[Candidate]:
    """The candidates of these techniques, or of all, priced for the device."""
    found = []
    for name in names or TECHNIQUES:
        own = [replace(c, device=options.device) for c in TECHNIQUES[name](hamiltonian, options)]
        if own and options.device is not None:
            longest = max(own, key=lambda candidate: len(candidate.sweeps.shares))
            own = [replace(candidate, routed_like=longest) for candidate in own]
        found += own
    return found


class Sweeper:
    """Single steps of any number of sweeps, by the cheapest technique that a fit can start from."""

    def __init__(self, hamiltonian: Hamiltonian, options: StepOptions) -> None:
        self._hamiltonian, self._options = hamiltonian, options
        self._unit = min(self._offers([0.25] * 4, _TERM_BY_TERM), key=lambda c: c.cost(2))

    def _offers(self, shares: Iterable[float], names: Iterable[str]) -> list[Candidate]:
        sweeps = Sweeps(4, tuple(shares))
        found = offers(self._hamiltonian, self._options._replace(formulas=[sweeps]), names)
        return [candidate for candidate in found if candidate.sweeps == sweeps]

    def counts(self, ceiling: float) -> list[int]:
        """The numbers of sweeps that cost less than the ceiling, and leave every spin at home."""
        stride = next(n for n in (1, 2, 4) if self._offers([1 / n] * n, [self._unit.name]))
        if stride == 1 and self.even(1).cost(1) == self.even(2).cost(1):
            stride = 2  # Where all couplings commute, every second sweep is free.
        counts = range(stride, _MOST_SWEEPS + 1, stride)
        return [count for count in counts if self._unit.cost(count / 4) < ceiling]

    def candidate(self, shares: Iterable[float]) -> Candidate:
        """One step with these shares, of which there must be one of the counts."""
        return replace(self._offers(shares, [self._unit.name])[0], routed_like=self._unit)

    def even(self, count: int) -> Candidate:
        """One step of equal sweeps, each two of which are a step of Strang's."""
        return self.candidate([1 / count] * count)
