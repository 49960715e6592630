"""Choosing qubits: the best for a routed circuit, and the way to a reset or a readout."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CZGate, Measure, Reset
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import VF2PostLayout

from .hardware import BROKEN, Edge, Hardware, Site

_VF2_CALLS = 300_000
# About so many of these one-qubit gates stand on each qubit of a two-qubit gate.
_TURNS = {"sx": 1.5, "r": 1.0, "u": 1.0}


def best_qubits(
    hardware: Hardware, uses: Mapping[Site, int], read: Sequence[int], reset: Collection[int]
) -> list[int]:
    """The qubits of the same shape with the least error: the target's for each of the device's.

    Args:
        hardware: Holds the error rates.
        uses: The native gates on each of the device's couplers.
        read: The places that will be measured.
        reset: The places that are reset.
    """
    qubits, rates = hardware.qubits, _error_rates(hardware)
    if not uses:  # Nothing needs a coupler, so each qubit that is read takes the best one left.
        order = list(dict.fromkeys([*read, *range(len(qubits))]))
        ranked = sorted(range(len(qubits)), key=lambda place: rates["measure"][place,].error)
        return [qubits[place] for _, place in sorted(zip(order, ranked, strict=True))]
    circuit = QuantumCircuit(len(qubits), 1)
    for pair, count in uses.items():
        for _ in range(count):
            circuit.cz(*pair)
    for place in reset:
        circuit.reset(place)
    for place in read:
        circuit.measure(place, 0)
    search = VF2PostLayout(rates, seed=-1, call_limit=_VF2_CALLS)
    search.run(circuit_to_dag(circuit))
    if (layout := search.property_set["post_layout"]) is None:
        return qubits
    return [qubits[layout[qubit]] for qubit in circuit.qubits]


def _error_rates(hardware: Hardware) -> Target:
    """The device for Qiskit's search. CZ has a coupler's error with that of its one-qubit gates.

    What is missing or broken has a finite error, or all placements that use it would be alike.
    """
    own = [hardware.errors[qubit,] for qubit in hardware.qubits]
    turns = [sum(n * errors.get(name, 0) for name, n in _TURNS.items()) for errors in own]
    pairs = {}
    for a, b in hardware.device.edges:
        error = min(hardware.couplers[hardware.qubits[a], hardware.qubits[b]].values())
        error = min(error + turns[a] + turns[b], BROKEN)
        pairs[a, b] = pairs[b, a] = InstructionProperties(error=error)
    rates = Target(num_qubits=len(own))
    rates.add_instruction(CZGate(), pairs)
    for operation in (Measure(), Reset()):
        errors = (min(each.get(operation.name, 1), BROKEN) for each in own)
        found = {(place,): InstructionProperties(error=e) for place, e in enumerate(errors)}
        rates.add_instruction(operation, found)
    return rates


def way_to(hardware: Hardware, start: int, ends: Collection[int]) -> list[Edge]:
    """The couplers from a qubit to the nearest of some others, all by the target's numbers."""
    qubits, device = hardware.qubits, hardware.device
    gaps = device.distances[:, np.isin(qubits, list(ends))].min(axis=1)
    path = [qubits.index(start)]
    while gaps[path[-1]]:
        path.append(min(device.neighbours[path[-1]].tolist(), key=gaps.__getitem__))
    return list(pairwise(qubits[place] for place in path))


def grown_patch(hardware: Hardware, uses: Mapping[int, int], needs: Mapping[str, int]) -> list[int]:
    """Connected qubits, the most used first, until enough are able to do each thing needed.

    The need that has no name is for qubits of any kind.
    """
    qubits, neighbours = hardware.qubits, hardware.device.neighbours
    able = {name: set(hardware.able_to(name) if name else qubits) for name in needs}
    patch: set[int] = set()
    rim = set(qubits)
    while rim and any(len(able[name] & patch) < count for name, count in needs.items()):
        best = max(sorted(rim), key=lambda qubit: uses.get(qubit, 0))
        rim = {qubits[k] for k in neighbours[qubits.index(best)]} | (rim if patch else set())
        patch.add(best)
        rim -= patch
    return sorted(patch)
