"""The one price of rotations: their native two-qubit gates, after layout and routing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import cycle, islice, pairwise

import numpy as np

from ..algebra.gates import dense_gates
from ..algebra.pair_runs import pair_runs
from ..algebra.pauli import PauliString
from .consolidation import Gate, cartan_angles, with_swap
from .hardware import Device, Entangler
from .routing import Link, best_routing

# Stands for an angle that varies, or is not known yet.
ANY_ANGLE = math.nan
QUARTER_TURN = math.pi / 4
# The price of a layer of depth, which only breaks ties.
_DEPTH = 1e-4
# Routing's share of the gates is measured on so many links, and so many more for each coupled pair.
_SAMPLE = 200
_SAMPLE_A_PAIR = 6

# The letters of a rotation in a run, which of the two qubits it is on, and its angle if special.
_Shape = tuple[str, int, float | None]


def rotation_links(
    paulis: Sequence[PauliString], angles: np.ndarray, device: Device | None
) -> list[Link]:
    """The priced two-qubit blocks of some rotations. With no device, their gates are CX."""
    entangler = Entangler() if device is None else device.entangler
    kept = np.flatnonzero(angles)
    strings = [paulis[k] for k in kept.tolist()]
    special = [angle if abs(angle) == QUARTER_TURN else None for angle in angles[kept].tolist()]
    links = []
    for run in pair_runs(strings):
        qubits = strings[run[0]].qubits
        if len(qubits) == 2:
            shape = [
                (strings[k].letters, strings[k].qubits[0] != qubits[0], special[k]) for k in run
            ]
            links.append(Link(qubits, *_prices(tuple(shape), entangler)))
        else:
            cx = _prices((("ZX", 0, QUARTER_TURN),), entangler)
            *ladder, top = pairwise(qubits)
            down = [Link(pair, *cx) for pair in ladder]
            links += [*down, Link(top, *_prices((("ZZ", 0, None),), entangler)), *down[::-1]]
    return links


@lru_cache(maxsize=4096)
def _prices(run: tuple[_Shape, ...], entangler: Entangler) -> tuple[int, int]:
    """The gates of a run, alone and with a swap, found by giving it small, irregular angles."""
    paulis = [PauliString.on(c, range(first, first + len(c))) for c, first, _ in run]
    angles = [angle or (1 + math.sin(k * k) / 2) / 16 for k, (_, _, angle) in enumerate(run, 1)]
    (gate,) = dense_gates(paulis, np.array([angles]))
    couplings = cartan_angles([Gate((0, 1), gate.matrix)])[0, 6:9]
    return int(entangler.gates(couplings)), int(entangler.gates(with_swap(couplings)))


def price(paulis: Sequence[PauliString], angles: np.ndarray, device: Device | None) -> float:
    """The native gates of these rotations on the device, or their CX gates if there is none."""
    links = rotation_links(paulis, angles, device)
    return sum(link.plain for link in links) * routing_overhead(links, device)


def routing_overhead(links: Sequence[Link], device: Device | None, repeats: bool = False) -> float:
    """The factor by which routing multiplies the gates of these links, or of their repetition.

    Only their start is routed, with less effort than the circuit will get.
    """
    links = [link for link in links if link.plain]
    if device is None or not links:
        return 1.0
    pairs = {link.qubits for link in links}
    qubits = sorted({qubit for pair in pairs for qubit in pair})
    numbers = {qubit: number for number, qubit in enumerate(qubits)}
    some = islice(cycle(links) if repeats else links, _SAMPLE + _SAMPLE_A_PAIR * len(pairs))
    sample = tuple(
        link._replace(qubits=tuple(map(numbers.__getitem__, link.qubits))) for link in some
    )
    routing = best_routing(sample, len(qubits), device, quick=True)
    return (routing.gates + _DEPTH * routing.depth) / sum(link.plain for link in sample)


def dense_overhead(width: int, device: Device) -> float:
    """The overhead of a dense gate, whose CX mostly reach one qubit in the order of Gray's code."""
    links = [
        Link(((step & -step).bit_length() - 1, last), 1, 2)
        for last in range(width - 1, 1, -1)
        for step in range(1, 2**last)
    ]
    return routing_overhead(links, device, repeats=True)
