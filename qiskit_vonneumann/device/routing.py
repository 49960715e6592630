"""Layout and routing: the cheapest of a perfect layout, Qiskit's Sabre and our beam search."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler.passes import SabreLayout, VF2Layout

from .beam import beam_routing
from .consolidation import Gate, cartan_angles, with_swap
from .hardware import Device, Edge
from .moves import SWAP_MOVE, Link, Move, Routing

_VF2_CALLS = 3_000_000
# Each run of Sabre returns the fewest swaps of so many trials. We then count native gates.
_SABRE_TRIALS = 8
_SABRE_RUNS = 20
_QUICK_RUNS = 4
# The links times the width of the beam: about a second's work.
_BEAM_WORK = 150_000
_WIDEST_BEAM = 600


def links_of(gates: Sequence[Gate], device: Device) -> tuple[Link, ...]:
    """A link for each gate on several qubits, with its price on the device."""
    couplings = cartan_angles([gate for gate in gates if gate.is_block])[:, 6:9]
    plain, swapped = (device.entangler.gates(c).tolist() for c in (couplings, with_swap(couplings)))
    prices = zip(plain, swapped, strict=True)
    return tuple(
        Link(gate.qubits, *next(prices)) if gate.is_block else Link(gate.qubits, 0, 0)
        for gate in gates
        if len(gate.qubits) > 1
    )


@lru_cache(maxsize=64)
def best_routing(
    links: tuple[Link, ...], width: int, device: Device, quick: bool = False
) -> Routing:
    """The routing with the fewest native gates, and then the least depth. It is seeded.

    A ``quick`` one takes a fifth of the work.
    """
    pairs = frozenset(link.qubits for link in links if link.plain)
    found, runs = [], _QUICK_RUNS if quick else _SABRE_RUNS
    if (places := perfect_layout(pairs, width, device)) is not None:
        found.append(Routing.of(links, places, [(k, 0, 0) for k in range(len(links))], device))
        if quick or all(link.plain <= link.swapped for link in links):
            return found[0]
    else:
        found += [_sabre_routing(links, width, device, seed) for seed in range(runs)]
    beam = min(_WIDEST_BEAM, _BEAM_WORK // len(links)) * runs // _SABRE_RUNS
    if beam > 1:
        found.append(beam_routing(links, np.array([r.end for r in found]), device, beam))
    return min(found)


@lru_cache(maxsize=64)
def perfect_layout(pairs: frozenset[Edge], width: int, device: Device) -> tuple[int, ...] | None:
    """A place for each qubit such that all the pairs are coupled, if Qiskit's VF2 finds one."""
    if device.is_complete or not pairs:
        return tuple(range(width))
    if {(min(pair), max(pair)) for pair in pairs} <= set(device.edges):
        return tuple(range(width))
    circuit = _skeleton((Link(pair, 1, 1) for pair in sorted(pairs)), width)
    search = VF2Layout(device.coupling_map, seed=-1, call_limit=_VF2_CALLS, max_trials=1)
    search.run(circuit_to_dag(circuit))
    layout = search.property_set["layout"]
    return None if layout is None else tuple(layout[qubit] for qubit in circuit.qubits)


def _skeleton(links: Iterable[Link], width: int) -> QuantumCircuit:
    """A circuit with a CZ for each link that needs a coupler, and a barrier for each other one."""
    circuit = QuantumCircuit(width)
    for link in links:
        (circuit.cz if link.plain else circuit.barrier)(*link.qubits)
    return circuit


def _sabre_routing(links: Sequence[Link], width: int, device: Device, seed: int) -> Routing:
    circuit = _skeleton(links, width)
    sabre = SabreLayout(
        device.coupling_map,
        seed=seed,
        max_iterations=2,
        swap_trials=_SABRE_TRIALS,
        layout_trials=_SABRE_TRIALS,
    )
    routed = sabre.run(circuit_to_dag(circuit))
    start = [sabre.property_set["layout"][qubit] for qubit in circuit.qubits]
    # The links still to come for the qubit at each place. They move with it.
    waiting: list[deque[int]] = [deque() for _ in device.qubits]
    for index, link in enumerate(links):
        for qubit in link.qubits:
            waiting[start[qubit]].append(index)
    numbers = {qubit: place for place, qubit in enumerate(routed.qubits)}
    moves: list[Move] = []
    for node in routed.topological_op_nodes():
        places = [numbers[qubit] for qubit in node.qargs]
        if node.name == "swap":
            a, b = places
            waiting[a], waiting[b] = waiting[b], waiting[a]
            moves.append((SWAP_MOVE, a, b))
        else:
            (index,) = {waiting[place].popleft() for place in places}
            moves.append((index, 0, 0))
    return Routing.of(links, start, moves, device)
