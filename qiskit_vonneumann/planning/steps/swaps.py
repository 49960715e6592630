"""Sweeps in which neighbours change places, so that every coupling finds a coupler.

The forward sweep follows a walk, and the backward sweep undoes its swaps. A swap is a quarter turn
about each of XX, YY and ZZ, so beside a coupling that has all three it is free.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from ...algebra.pauli import joint_support
from ...device.track import Track, by_pair, walk_on
from ...device.walks import Walk, first_layer, walk_on_a_line
from ...problem.hamiltonian import Hamiltonian
from .candidates import Candidate, StepOptions
from .rules import StepRule, commuting_ends, following, slot_rule, splitting
from .sweeps import Sweeps, sweep_columns

# With no target, the user may yet route the circuit, which would double the gates of other steps.
_HANDICAP = 0.9


def routed_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Sweeps along the best walk on the device, for couplings of two spins that do not fit it."""
    is_local = all(len(pauli.qubits) <= 2 for pauli in hamiltonian.paulis)
    if is_local and (walk := walk_on(options.device, by_pair(hamiltonian.paulis))):
        yield from _candidates("routed", hamiltonian, options, walk)


def swap_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Sweeps along a swap network, if most pairs are coupled along the three axes."""
    couplings = [pauli for pauli in hamiltonian.paulis if len(pauli.qubits) > 1]
    line = joint_support(hamiltonian.paulis)
    is_dense = len(line) > 2 and len(couplings) > 2 * math.comb(len(line), 2)
    if is_dense and all(pauli.letters in ("XX", "YY", "ZZ") for pauli in couplings):
        yield from _candidates("swap network", hamiltonian, options, walk_on_a_line(line))


def _candidates(
    name: str, hamiltonian: Hamiltonian, options: StepOptions, walk: Walk
) -> Iterator[Candidate]:
    """The fields come after the first layer, so that it merges with the step before."""
    track, couplings, first = (
        Track(),
        by_pair(hamiltonian.paulis),
        first_layer([m.pair for m in walk]),
    )
    track.follow(walk[:first], couplings)
    track.rotate(pauli for pauli in hamiltonian.paulis if len(pauli.qubits) == 1)
    track.follow(walk[first:], couplings)
    for sweeps in options.formulas:
        if len(sweeps.shares) % 2 == 0:
            maker = partial(following, track.terms, partial(splitting, sweeps.shares, sweeps.order))
            built = partial(_built, hamiltonian, track, sweeps)
            yield Candidate(name, sweeps, maker, built, 1 if options.device else _HANDICAP)


def _built(hamiltonian: Hamiltonian, track: Track, sweeps: Sweeps) -> StepRule:
    head, tail = commuting_ends([slot.pauli for slot in track.slots])
    columns = sweep_columns(len(track.slots), len(sweeps.shares), head, tail).T.tolist()
    # Forward sweeps swap and backward ones swap back, so where two merge there is no swap.
    rows = [(track.slots[k].times(stop % 2 - begin % 2), begin, stop) for k, begin, stop in columns]
    return slot_rule(hamiltonian, sweeps, rows, head)
