"""Steps that take commuting couplings as one layer, in one order and next in the reverse.

The couplings that end one layer then begin the next. If only one-qubit gates lie between, the two
take two CX and not four. A layer may also leave the spins in other places, since its mirror image
brings them back. Where not all couplings commute, the layer holds the diagonal ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...algebra.pauli import PauliString, commuting_prefix, joint_support
from ...device.hardware import Device
from ...device.parity import parity_track
from ...device.track import Slot, Track, by_pair, walk_on
from ...device.walks import first_layer, walk_in_layers
from ...problem.hamiltonian import Hamiltonian
from .candidates import Candidate, StepOptions
from .layers import layered
from .rules import StepRule, following, slot_rule, splitting
from .sweeps import Sweeps, sweep_columns

# From the layer's couplings, the other terms and the device, to ways through the layer.
_Tracks = Callable[[list[PauliString], Sequence[PauliString], Device | None], list[Track | None]]


def mirrored_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Layers of one rotation for each coupling, with swaps if the device needs them."""
    return _candidates("mirrored layers", _walks, hamiltonian, options)


def parity_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Layers as parity networks, if they couple most pairs."""
    return _candidates("parity network", _networks, hamiltonian, options)


def _walks(
    layer: list[PauliString], others: Sequence[PauliString], device: Device | None
) -> list[Track | None]:
    couplings = by_pair(layer)
    walks = [walk_in_layers(sorted(couplings))]
    if not by_pair(others) and (routed := walk_on(device, couplings)):
        walks.append(routed)
    return [Track().follow(walk, couplings) for walk in walks]


def _networks(
    layer: list[PauliString], others: Sequence[PauliString], device: Device | None
) -> list[Track | None]:
    tracks = [parity_track(layer, joint_support(layer), swaps=False)]
    if device is not None and not device.is_complete:
        # The line ends reversed, which keeps the other couplings' neighbours side by side.
        line = joint_support([*layer, *(pauli for pauli in others if len(pauli.qubits) > 1)])
        tracks.append(parity_track(layer, line, swaps=True))
    return tracks


def _candidates(
    name: str, tracks: _Tracks, hamiltonian: Hamiltonian, options: StepOptions
) -> Iterator[Candidate]:
    paulis = hamiltonian.paulis
    couplings = [pauli for pauli in paulis if len(pauli.qubits) > 1]
    commute = commuting_prefix(couplings) == len(couplings)
    layer = [pauli for pauli in couplings if commute or not pauli.x]
    if any(len(pauli.qubits) > 2 for pauli in couplings) or len(by_pair(layer)) < 2:
        return
    # On a chain or a tree, whole bonds make few layers, and splitting each in two gains nothing.
    shared = by_pair(set(couplings).difference(layer)).keys()
    if by_pair(layer).keys() <= shared and len(shared) < len(joint_support(couplings)):
        return
    fields = _commuting_fields(paulis, layer)
    inside = {*fields, *layer}
    if not (outside := [k for k, pauli in enumerate(paulis) if pauli not in inside]):
        return
    # The dearest of the other terms come first, where they merge between sweeps.
    others = layered(hamiltonian.select(outside)).paulis[::-1]

    def candidate(track: Track, sweeps: Sweeps) -> Candidate:
        order = [*others, *fields, *layer]
        maker = partial(following, order, partial(splitting, sweeps.shares, sweeps.order))
        built = partial(_built, hamiltonian, others, fields, track, sweeps)
        return Candidate(name, sweeps, maker, built, device=options.device)

    if not (found := [track for track in tracks(layer, others, options.device) if track]):
        return
    track = min(found, key=lambda each: candidate(each, Sweeps(2, (0.25,) * 4)).cost(2))
    for order, shares in (sweeps for sweeps in options.formulas if len(sweeps.shares) % 2 == 0):
        # Two sweeps hold one layer, so an odd number of layers needs a second step to come back.
        if len(shares) % 4 == 0 or not track.permutes:
            yield candidate(track, Sweeps(order, shares))
        if len(shares) % 4:
            yield candidate(track, Sweeps(order, tuple(share / 2 for share in 2 * shares)))


def _commuting_fields(paulis: Sequence[PauliString], layer: list[PauliString]) -> list[PauliString]:
    """The one-qubit terms along the only axis on which the layer couples their spin, or else Z."""
    axes: dict[tuple[int, ...], set[str]] = {}
    for pauli in layer:
        for letter, spin in zip(pauli.letters, pauli.qubits, strict=True):
            axes.setdefault((spin,), set()).add(letter)
    return [pauli for pauli in paulis if axes.get(pauli.qubits, {"Z"}) == {pauli.letters}]


def _built(
    hamiltonian: Hamiltonian,
    others: Sequence[PauliString],
    fields: Sequence[PauliString],
    track: Track,
    sweeps: Sweeps,
) -> StepRule:
    head, rows, is_away = commuting_prefix(others), [], False
    there = [*(Slot(field, field) for field in fields), *track.slots]
    back = [slot.times(-1) for slot in reversed(there)]
    columns = sweep_columns(len(others) + 1, len(sweeps.shares), head, 1)
    for k, begin, stop in columns.T.tolist():
        if k < len(others):
            rows.append(
                (Slot(track.placed(others[k]) if is_away else others[k], others[k]), begin, stop)
            )
        else:
            rows += [(slot, begin, stop) for slot in (back if is_away else there)]
            is_away = not is_away
    # Gates merge only within a stage. So the seam begins at the couplings that end the last layer,
    # and the step opens with idle copies of what comes before its own first terms.
    seam = len(others) + (0 if is_away else first_layer([slot.pauli.qubits for slot in there]))
    idle = [(slot.times(0), 0, 0) for slot, _, _ in rows[-seam:-head]]
    return slot_rule(hamiltonian, sweeps, idle + rows, seam)
