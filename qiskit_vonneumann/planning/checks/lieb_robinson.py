"""The terms that an operator can feel by some time, whatever the state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ...algebra.closure import anticommutation
from ...algebra.pauli import PauliString
from ...problem.hamiltonian import Hamiltonian

# Envelopes are scaled by their scanned peak, and may pass it between the points.
_OVERSHOOT = 1.1
# The series of the bound is summed until its terms are this share of the allowance. It spreads by
# one term of the Hamiltonian for each power, and is given up as useless well after it has crossed.
_CONVERGED = 1e-6
_POWERS_A_TERM = 10
_SPARE_POWERS = 2000
_OVERFLOW = 1e100
_ROUNDING = 1e-9


def felt_terms(
    hamiltonian: Hamiltonian,
    operator: Mapping[PauliString, float],
    times: np.ndarray,
    allowance: float,
) -> Iterator[list[int]]:
    """The terms to keep at each time, by a Lieb–Robinson bound on the commutation graph.

    The commutator of a(t) with term k is at most 2c_k, where dc/dt = 2·adjacency·(rates·c). A term
    that is left out changes a(t) by at most its angle times that commutator.
    """
    count = len(hamiltonian.paulis)
    if not count:
        yield from ([] for _ in times)
        return
    adjacency = anticommutation([*hamiltonian.paulis, *operator])
    squares = np.square(list(operator.values()))
    start = np.sqrt(adjacency[:count, count:] @ squares / squares.sum())
    adjacency = adjacency[:count, :count]
    rates = _OVERSHOOT * np.abs(hamiltonian.drive.weights).sum(axis=1)
    for time in times:
        bound, term = start.copy(), start
        for power in range(1, _POWERS_A_TERM * count + _SPARE_POWERS):
            term = (adjacency @ (2 * time * rates * term) / power).clip(max=_OVERFLOW)
            bound += term
            if (term <= _CONVERGED * allowance).all():
                break
        else:
            bound[:] = 1
        effects = 2 * time * rates * bound.clip(max=1)
        ascending = np.argsort(effects, kind="stable")
        # Cutting at a value, not a rank, treats the equal terms of one bond alike.
        too_much = np.cumsum(effects[ascending]) > allowance
        cut = effects[ascending][too_much.argmax()] if too_much.any() else np.inf
        yield np.flatnonzero(effects >= cut * (1 - _ROUNDING)).tolist()
