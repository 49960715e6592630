"""Steps that pass through the couplings in one order, and come back through its mirror image.

A symmetric formula sweeps forwards and backwards in turn. So a pass may do things that it does not
undo: it may swap spins to bring coupled ones onto a device's coupler, or leave CX gates that have
gathered their parities. The next pass undoes them as it goes. A pass is held as a ``Track``, a list
of *slots*. A slot is one rotation. Its angle is the integral of a term's coefficient, plus a fixed
Clifford angle, its *turn*, which is its part in a swap or a CX.

There are two ways to use that:

* ``routed``: the pass is a whole sweep through all terms. A swap is a quarter turn about each of
  XX, YY and ZZ, so beside a coupling that has all three it is free.
* ``mirrored layers`` and ``parity network``: the pass is one layer of commuting couplings, such as
  all ZZ terms. Their order does not matter, so where a sweep turns round they act once, for both
  sweeps. One such layer goes forwards and the next backwards, so that the couplings which end one
  begin the next. With only one-qubit gates between them, two of those take two CX and not four.

Every swap is undone within its step. So a check can simulate the plain formula, with no swaps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algebra.pauli import PauliString, commuting_prefix, joint_support
from ...device.routing import ANY_ANGLE
from ...device.track import Slot, Track, by_pair, parity_track, walk_on
from ...device.walks import first_layer, walk_in_layers
from ...problem.hamiltonian import Hamiltonian
from .candidates import Candidate, StepOptions
from .layers import layered
from .rules import StepRule, Sweeps, commuting_ends, in_order, marks_of, sweep_columns, swept

# A slot, and the marks between which its term acts. Mark k is the time at which sweep k begins.
_TimedSlot = tuple[Slot, int, int]


def routed_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Sweeps along the best walk on the device, for couplings of two spins that do not fit it."""
    paulis, couplings = hamiltonian.paulis, by_pair(hamiltonian.paulis)
    if any(len(p.qubits) > 2 for p in paulis) or not (walk := walk_on(options.device, couplings)):
        return
    # The fields come after the first layer, so that it merges with the step before.
    first = first_layer([meeting.pair for meeting in walk])
    track = Track().follow(walk[:first], couplings)
    track.rotate(pauli for pauli in paulis if len(pauli.qubits) == 1)
    track.follow(walk[first:], couplings)
    for sweeps in options.formulas:
        if len(sweeps.shares) % 2 == 0:
            built = partial(_routed_rule, hamiltonian, track, sweeps)
            yield Candidate("routed", sweeps, in_order(track.terms, sweeps), built)


def _routed_rule(hamiltonian: Hamiltonian, track: Track, sweeps: Sweeps) -> StepRule:
    head, tail = commuting_ends([slot.pauli for slot in track.slots])
    columns = sweep_columns(len(track.slots), len(sweeps.shares), head, tail).T.tolist()
    # Forward sweeps swap and backward ones swap back, so a slot that spans both gets no turn.
    rows = [(track.slots[k].times(stop % 2 - begin % 2), begin, stop) for k, begin, stop in columns]
    return _slot_rule(hamiltonian, sweeps, rows, head)


class _LayerAndRest(NamedTuple):
    """The terms in a sweep's order. The layer's ``fields`` and ``couplings`` all commute."""

    others: Sequence[PauliString]
    fields: list[PauliString]
    couplings: list[PauliString]


def mirrored_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Layers of one rotation for each coupling, with swaps if the device needs them."""
    if split := _split(hamiltonian):
        pairs = by_pair(split.couplings)
        walks = [walk_in_layers(sorted(pairs))]
        if not by_pair(split.others) and (routed := walk_on(options.device, pairs)):
            walks.append(routed)
        tracks = [Track().follow(walk, pairs) for walk in walks]
        yield from _layer_candidates("mirrored layers", hamiltonian, options, split, tracks)


def parity_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Layers as parity networks, if they couple most pairs."""
    if split := _split(hamiltonian):
        tracks = [parity_track(split.couplings, joint_support(split.couplings), swaps=False)]
        if options.device is not None and not options.device.is_complete:
            # The line ends reversed, which keeps the other couplings' neighbours side by side.
            line = joint_support(pauli for pauli in hamiltonian.paulis if len(pauli.qubits) > 1)
            tracks.append(parity_track(split.couplings, line, swaps=True))
        yield from _layer_candidates("parity network", hamiltonian, options, split, tracks)


def _split(hamiltonian: Hamiltonian) -> _LayerAndRest | None:
    """The layer holds all couplings if they commute, and otherwise the diagonal ones."""
    paulis = hamiltonian.paulis
    couplings = [pauli for pauli in paulis if len(pauli.qubits) > 1]
    commute = commuting_prefix(couplings) == len(couplings)
    layer = [pauli for pauli in couplings if commute or not pauli.x]
    if any(len(pauli.qubits) > 2 for pauli in couplings) or len(by_pair(layer)) < 2:
        return None
    # Suppose that each pair of the layer has other couplings too, and that there are fewer such
    # pairs than spins, as on a chain or a tree. Whole bonds then make few layers, so do not split.
    shared = by_pair(set(couplings).difference(layer)).keys()
    if by_pair(layer).keys() <= shared and len(shared) < len(joint_support(couplings)):
        return None
    # A field commutes with the layer if it lies along the only axis on which its spin is coupled.
    axes: dict[tuple[int, ...], set[str]] = {}
    for pauli in layer:
        for letter, spin in zip(pauli.letters, pauli.qubits, strict=True):
            axes.setdefault((spin,), set()).add(letter)
    fields = [pauli for pauli in paulis if axes.get(pauli.qubits, {"Z"}) == {pauli.letters}]
    inside = {*fields, *layer}
    if not (outside := [k for k, pauli in enumerate(paulis) if pauli not in inside]):
        return None
    # The most expensive of the other terms come first, where they merge between sweeps.
    return _LayerAndRest(layered(hamiltonian.select(outside)).paulis[::-1], fields, layer)


def _layer_candidates(
    name: str,
    hamiltonian: Hamiltonian,
    options: StepOptions,
    split: _LayerAndRest,
    tracks: Sequence[Track | None],
) -> Iterator[Candidate]:
    """Each symmetric formula, on the cheapest of some ways through the layer."""

    def candidate(track: Track, sweeps: Sweeps) -> Candidate:
        maker = in_order([*split.others, *split.fields, *split.couplings], sweeps)
        built = partial(_layer_rule, hamiltonian, split, track, sweeps)
        return Candidate(name, sweeps, maker, built, device=options.device)

    if not any(tracks):
        return
    two_strang_steps = Sweeps(2, (0.25,) * 4)
    track = min(filter(None, tracks), key=lambda each: candidate(each, two_strang_steps).cost(2))
    for order, shares in (sweeps for sweeps in options.formulas if len(sweeps.shares) % 2 == 0):
        # Two sweeps hold one layer. A step with an odd number of layers has no mirror image for its
        # last, so it is offered doubled, and alone only if the layer leaves every spin at home.
        if len(shares) % 4 == 0 or not track.permutes:
            yield candidate(track, Sweeps(order, shares))
        if len(shares) % 4:
            yield candidate(track, Sweeps(order, tuple(share / 2 for share in shares + shares)))


def _layer_rule(
    hamiltonian: Hamiltonian, split: _LayerAndRest, track: Track, sweeps: Sweeps
) -> StepRule:
    """The formula sweeps through the other terms, and then the whole layer as one last term."""
    others, head = split.others, commuting_prefix(split.others)
    forwards = [*(Slot(field, field) for field in split.fields), *track.slots]
    backwards = [slot.times(-1) for slot in reversed(forwards)]
    rows: list[_TimedSlot] = []
    is_swapped = False  # Between a layer and its mirror image, spins are where the track left them.
    for k, begin, stop in sweep_columns(len(others) + 1, len(sweeps.shares), head, 1).T.tolist():
        if k < len(others):
            slots = [Slot(track.placed(others[k]) if is_swapped else others[k], others[k])]
        else:
            slots, is_swapped = backwards if is_swapped else forwards, not is_swapped
        rows += [(slot, begin, stop) for slot in slots]
    # The ``seam`` counts the last rotations of a step, which are moved into the next step so that
    # they merge with its gates. It must reach back to the last couplings. Their angles are added to
    # those of the same strings at the start of the next step. That has only the first ``head`` of
    # them, the commuting terms that open every sweep, so it gets the others with an angle of 0.
    seam = len(others) + (0 if is_swapped else first_layer([s.pauli.qubits for s in forwards]))
    idle = [(slot.times(0), 0, 0) for slot, _, _ in rows[-seam:-head]]
    return _slot_rule(hamiltonian, sweeps, idle + rows, seam)


def _slot_rule(
    hamiltonian: Hamiltonian, sweeps: Sweeps, rows: Sequence[_TimedSlot], seam: int
) -> StepRule:
    """Each slot's angle is its term's integral between its marks, plus its fixed turn."""
    places = {pauli: k for k, pauli in enumerate(hamiltonian.paulis)}
    # A turn is given no stretch, so any term will do for it.
    columns = np.array(
        [(0, 0, 0) if s.term is None else (places[s.term], a, b) for s, a, b in rows]
    ).T
    turns, marks = np.array([slot.turn for slot, _, _ in rows]), marks_of(sweeps.shares)

    def angles(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return swept(hamiltonian.drive, marks, columns, starts, ends) + turns

    fixed = np.where(columns[1] == columns[2], turns, ANY_ANGLE)
    return StepRule(tuple(s.pauli for s, _, _ in rows), angles, sweeps.order, seam, fixed=fixed)
