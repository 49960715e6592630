"""The one price of rotations: their native two-qubit gates, after layout and routing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import cycle, islice

import numpy as np

from ..algebra.pauli import PauliString
from ..schedule.gate_count import Shape, couplings_of, shapes
from .hardware import Device, Entangler
from .routing import Link, best_routing

# Stands for an angle that varies, or is not known yet.
ANY_ANGLE = math.nan
# The price of a layer of depth, which only breaks ties.
_DEPTH = 1e-4
# Routing's share of the gates is measured on so many links, and so many more for each coupled pair.
_SAMPLE = 200
_SAMPLE_A_PAIR = 6


def rotation_links(
    paulis: Sequence[PauliString], angles: np.ndarray, device: Device | None
) -> list[Link]:
    """The priced two-qubit blocks of some rotations. With no device, their gates are CX."""
    entangler = Entangler() if device is None else device.entangler
    kept = np.flatnonzero(angles)
    blocks = shapes([paulis[k] for k in kept.tolist()], angles[kept].tolist())
    return [Link(qubits, *_prices(shape, entangler)) for qubits, shape in blocks]


@lru_cache(maxsize=4096)
def _prices(shape: Shape, entangler: Entangler) -> list[int]:
    return entangler.prices(couplings_of(shape)[None])[0]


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
    some = tuple(islice(cycle(links) if repeats else links, _SAMPLE + _SAMPLE_A_PAIR * len(pairs)))
    routing = best_routing(some, device, quick=True)
    return (routing.gates.total() + _DEPTH * routing.depth) / sum(link.plain for link in some)


def dense_overhead(width: int, device: Device) -> float:
    """The overhead of a dense gate, whose CX mostly reach one qubit in the order of Gray's code."""
    links = [
        Link(((step & -step).bit_length() - 1, last), 1, 2)
        for last in range(width - 1, 1, -1)
        for step in range(1, 2**last)
    ]
    return routing_overhead(links, device, repeats=True)
