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
TERM_BY_TERM: tuple[str, ...] = ("", "parity network", "mirrored layers", "routed")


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
