"""Putting gates on a target's qubits: the best ones, with detours to a reset or a readout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CZGate, Measure, Reset
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import VF2PostLayout

from .consolidation import Gate, cartan_angles
from .hardware import BROKEN, READING, Edge, Hardware
from .routing import Link, Routing, best_routing

_VF2_CALLS = 300_000
# About this many of these one-qubit gates stand on each qubit of a two-qubit gate.
_TURNS = {"sx": 1.5, "r": 1.0, "u": 1.0}


class Placement:
    """Routes the gates of so many wires, of which some will be ``read``.

    Attributes:
        gates: The gates and the swaps, on the target's qubits.
        start: The qubit on which each wire starts. The idle qubits follow, since swaps move them.
        places: The qubit on which each of those ends.
    """

    def __init__(
        self,
        gates: Sequence[Gate],
        width: int,
        read: Sequence[int],
        hardware: Hardware,
        by_errors: bool,
    ) -> None:
        self._hardware, self._able = hardware, {name: hardware.able_to(name) for name in READING}
        # One-qubit operations wait until they are needed, which keeps measurements last.
        waiting: dict[int, list[Gate]] = defaultdict(list)
        groups = []
        for gate in gates:
            if len(gate.qubits) == 1:
                waiting[gate.qubits[0]].append(gate)
            else:
                groups.append([*chain(*(waiting.pop(wire, ()) for wire in gate.qubits)), gate])

        links = _links([group[-1] for group in groups], hardware)
        routing, qubits = best_routing(links, hardware.device), hardware.qubits
        if by_errors and routing.start:
            reset = {gate.qubits[0] for gate in gates if gate.name == "reset"}
            qubits = _best_qubits(hardware, routing, read, reset)
        start = {wire: qubits[place] for wire, place in routing.start.items()}

        # A wire that needs no coupler takes the best readout that is left, or else a spare qubit.
        free = sorted(set(hardware.qubits).difference(start.values()))
        if by_errors:
            free.sort(key=lambda qubit: hardware.errors[qubit,].get("measure", 1))
        lone = [wire for wire in dict.fromkeys([*read, *range(width)]) if wire not in start]
        start.update(zip(lone, free + hardware.spare, strict=False))

        self.start = list(dict.fromkeys([*(start[w] for w in range(width)), *range(hardware.size)]))
        self.places = list(self.start)
        self.gates: list[Gate] = []
        for move in routing.moves:
            if isinstance(move, int):
                self._apply(groups[move])
            else:
                self._swap([(qubits[move[0]], qubits[move[1]])])
        self._move_to_readout(read)
        self._apply(chain(*waiting.values()))

    def _apply(self, gates: Iterable[Gate]) -> None:
        """A reset or a measurement that a qubit lacks goes to the nearest with it, and back."""
        for gate in gates:
            self._swap(way := self._way(gate.qubits[0], self._able.get(gate.name, ())))
            self.gates.append(gate.moved(self.places))
            self._swap(way[::-1])

    def _move_to_readout(self, read: Sequence[int]) -> None:
        """Each wire that would end on a qubit with no measurement changes places with another."""
        able = set(self._able["measure"])
        for wire in read:
            if self.places[wire] not in able:
                way = self._way(wire, able.difference(self.places[each] for each in read))
                self._swap(way + way[-2::-1])

    def _swap(self, pairs: Iterable[Edge]) -> None:
        for a, b in pairs:
            first, second = self.places.index(a), self.places.index(b)
            self.places[first], self.places[second] = b, a
            self.gates.append(Gate.swap(a, b))

    def _way(self, wire: int, ends: Collection[int]) -> list[Edge]:
        """The couplers from a wire to the nearest of some qubits, if there is a way."""
        qubits, device = self._hardware.qubits, self._hardware.device
        if not ends or self.places[wire] not in qubits:
            return []
        gaps = device.distances[:, np.isin(qubits, list(ends))].min(axis=1)
        path = [qubits.index(self.places[wire])]
        while gaps[path[-1]]:
            path.append(min(device.neighbours[path[-1]].tolist(), key=gaps.__getitem__))
        return list(pairwise(qubits[place] for place in path))


def _links(gates: Sequence[Gate], hardware: Hardware) -> tuple[Link, ...]:
    """Each gate with its price on the device. Only blocks have one."""
    couplings = cartan_angles([gate for gate in gates if gate.is_block])[:, 6:9]
    prices = iter(hardware.device.entangler.prices(couplings))
    return tuple(Link(gate.qubits, *(next(prices) if gate.is_block else (0, 0))) for gate in gates)


def _best_qubits(
    hardware: Hardware, routing: Routing, read: Iterable[int], reset: Iterable[int]
) -> list[int]:
    """The qubits of the same shape with the least error: the target's for each of the device's."""
    qubits, ends = hardware.qubits, routing.end
    circuit = QuantumCircuit(len(qubits), 1)
    for pair in routing.gates:
        for _ in range(max(routing.gates[pair], 1)):
            circuit.cz(*pair)
    for wire in sorted(ends.keys() & reset):
        circuit.reset(ends[wire])
    for wire in sorted(ends.keys() & read):
        circuit.measure(ends[wire], 0)
    search = VF2PostLayout(_error_rates(hardware), seed=-1, call_limit=_VF2_CALLS)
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
