"""The one reader of a ``Target``: which of its qubits and couplers work, and in which gates."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import permutations

import numpy as np
import rustworkx as rx
from qiskit.circuit import Gate
from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap, Target

from .. import limits
from ..algebra.closure import components
from ..algebra.matrices import NEGLIGIBLE
from ..algebra.pauli import joint_support
from ..problem.checked import Problem
from ..problem.hamiltonian import Hamiltonian
from ..schedule.gate_count import cx_gates
from .vocabulary import Turns, cx_from, reach

Edge = tuple[int, int]
# One qubit, or two in the order that a gate takes them.
Site = tuple[int, ...]
# Gates that equal CX up to one-qubit gates, and gates that rotate by any angle about two axes.
FIXED = ("cz", "ecr", "cx")
FRACTIONAL = ("rzz", "rxx", "ryy")
READING = ("measure", "reset")
# Providers mark what is broken with an error of 1. A gate is of no use from this error on.
BROKEN = 0.5


@dataclass(frozen=True)
class Entangler:
    """The two-qubit gates of a coupler.

    Attributes:
        fixed: Whether it has a gate like CX. Any gate that we do not know counts as one.
        fractional: The name of its rotation with a free angle, if it has one.
        reach: That rotation takes every angle from 0 to this one, which may be negative.
    """

    fixed: bool = True
    fractional: str | None = None
    reach: float = math.pi / 2

    def parts(self, couplings: np.ndarray) -> np.ndarray:
        """How many fractional gates each coupling exp(−i·c·PP) takes."""
        return np.ceil(2 * (np.abs(couplings) - NEGLIGIBLE) / abs(self.reach)).astype(int)

    def gates(self, couplings: np.ndarray) -> np.ndarray:
        """The fewest native gates for each row of three Cartan couplings."""
        if self.fractional is None:
            return cx_gates(couplings)
        turns = self.parts(couplings).sum(axis=-1)
        return np.minimum(turns, cx_gates(couplings)) if self.fixed else turns

    def prices(self, couplings: np.ndarray) -> list[list[int]]:
        """Each row's gates alone, and with a swap, which is a quarter turn about each axis."""
        swapped = couplings % (np.pi / 2) - np.pi / 4
        return self.gates(np.stack([couplings, swapped], axis=1)).tolist()

    @cached_property
    def swap_gates(self) -> int:
        """The gates of a swap that stands alone."""
        return self.prices(np.zeros((1, 3)))[0][1]


@dataclass(frozen=True)
class Device:
    """The largest connected set of a target's working qubits, numbered from 0.

    It holds no error rates, so equal devices give equal routes after a new calibration.

    Attributes:
        qubits: The target's index of each qubit.
        edges: The couplers, each once.
        entangler: The gates that most couplers have.
    """

    qubits: tuple[int, ...]
    edges: tuple[Edge, ...]
    entangler: Entangler

    @property
    def is_complete(self) -> bool:
        """Whether every pair of qubits is coupled."""
        return len(self.edges) == math.comb(len(self.qubits), 2)

    @property
    def graph(self) -> rx.PyGraph:
        """The couplers. Each node holds the target's qubit."""
        return _graph(self.qubits, self.edges)

    @cached_property
    def coupling_map(self) -> CouplingMap:
        """The couplers, in both directions."""
        return CouplingMap([*self.edges, *(edge[::-1] for edge in self.edges)])

    @cached_property
    def distances(self) -> np.ndarray:
        """The number of couplers between each two qubits."""
        return rx.distance_matrix(self.graph).astype(int)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """A row of neighbours for each qubit, padded with the qubit itself."""
        rows = [np.flatnonzero(row == 1).tolist() for row in self.distances]
        most = max(map(len, rows))
        return np.array([row + [qubit] * (most - len(row)) for qubit, row in enumerate(rows)])


class Hardware:
    """What works on a target, by its own numbers for the qubits.

    A qubit works if none of its gates is broken, and they can make any turn. A coupler works if it
    joins two such qubits by a gate that is not broken and can make CX, in either direction.

    Attributes:
        size: The target's qubits, or the ``width`` if it takes any number.
        errors: For each site, the error of each operation that is not broken. One that is not
            stated counts as twice the worst of its kind.
        turns: How each working qubit makes its turns.
        couplers: For each working coupler, lowest qubit first, its gates, best first.
        qubits: The largest connected set of working qubits.
        spare: The other working qubits, which can hold a spin that has no coupling.
    """

    def __init__(
        self,
        target: Target,
        width: int = 1,
        within: Collection[int] | None = None,
        with_broken: bool = False,
    ) -> None:
        self.target, self.size, self.with_broken = target, target.num_qubits or width, with_broken
        self._stated = _operations(target, self.size)
        self.errors = {
            site: {name: e for name, e in named.items() if with_broken or _works(name, e)}
            for site, named in self._stated.items()
            if within is None or all(qubit in within for qubit in site)
        }
        turns_of = cache(partial(Turns.of, target))
        self.turns: dict[int, Turns] = {}
        for site, named in self.errors.items():
            gates = frozenset(self._stated[site]).difference(READING)
            if len(site) == 1 and gates <= named.keys() and (turns := turns_of(gates)):
                self.turns[site[0]] = turns
        self.cx_from, self._reach = cache(partial(cx_from, target)), cache(partial(reach, target))
        pairs = sorted({(min(site), max(site)) for site in self.errors if len(site) == 2})
        found = {pair: self._gates_on(pair) for pair in pairs if self.turns.keys() >= set(pair)}
        self.couplers = {pair: gates for pair, gates in found.items() if gates}
        graph = _graph(range(self.size), self.couplers)
        connected = (sorted(self.turns.keys() & part) for part in components(graph))
        self.qubits: list[int] = max(connected, key=len, default=[])
        reading = {name for name in READING if name in target}
        others = sorted(self.turns.keys() - set(self.qubits))
        self.spare = [qubit for qubit in others if reading <= self.errors[qubit,].keys()]

    @classmethod
    def holding(
        cls,
        target: Target,
        width: int,
        lone: int = 0,
        lenient: bool = False,
        within: Collection[int] | None = None,
    ) -> Hardware:
        """What works. If that is too little and we are ``lenient``, what is broken serves too."""
        working = cls(target, width, within)
        return (
            cls(target, width, within, True) if lenient and working.room(lone) < width else working
        )

    def room(self, lone: int = 0) -> int:
        """The widest circuit that fits, if so many of its qubits have no coupling."""
        return len(self.qubits) + min(lone, len(self.spare))

    def _gates_on(self, pair: Edge) -> dict[str, float]:
        found: dict[str, float] = {}
        for site in (pair, pair[::-1]):
            for name, error in self.errors.get(site, {}).items():
                found[name] = min(error, found.get(name, error))
        # Where it has a gate that we know, the others are left alone.
        names = [n for n in FIXED if n in found] + [n for n in FRACTIONAL if n in found]
        usable = [name for name in names or found if self.cx_from(name) is not None]
        return {name: found[name] for name in sorted(usable, key=found.__getitem__)}

    def entangler(self, pair: Site) -> Entangler:
        """What the coupler between two qubits can do."""
        names = self.couplers.get((min(pair), max(pair)), {})
        for name in names:
            if name in FRACTIONAL and self._reach(name):
                return Entangler(not names.keys().isdisjoint(FIXED), name, self._reach(name))
        return Entangler()

    def able_to(self, name: str) -> list[int]:
        """The connected qubits that have a working ``"measure"`` or ``"reset"``."""
        return [qubit for qubit in self.qubits if name in self.errors[qubit,]]

    @cached_property
    def device(self) -> Device:
        """The connected qubits, as planning and routing see them."""
        places = {qubit: place for place, qubit in enumerate(self.qubits)}
        inside = [pair for pair in self.couplers if pair[0] in places]
        kinds = Counter(map(self.entangler, inside)).most_common(1)
        edges = tuple((places[a], places[b]) for a, b in inside)
        return Device(tuple(self.qubits), edges, kinds[0][0] if kinds else Entangler())

    @property
    def advice(self) -> str:
        """Why no more qubits are connected, and the way out."""
        pairs = {(min(site), max(site)) for site in self._stated if len(site) == 2}
        faults: dict[str, Collection[int] | Collection[Edge]] = {
            "Qubits with broken or missing gates": set(range(self.size)) - self.turns.keys(),
            "Dead couplers": pairs - self.couplers.keys(),
            "Qubits that are cut off": self.turns.keys() - set(self.qubits),
        }
        listed = "".join(f"{what}: {_listed(each)}. " for what, each in faults.items() if each)
        return f"{listed}Use a larger device, or write the problem on working_graph(backend)."

    def require_gates(self, coupled: bool) -> None:
        """Refuse a target whose kinds of gates could not make every circuit, even if all worked."""
        kinds = {(len(site), frozenset(named)) for site, named in self._stated.items()}
        singles = (names.difference(READING) for arity, names in kinds if arity == 1)
        pairs = (name for arity, names in kinds if arity == 2 for name in names)
        if not self.turns and not any(Turns.of(self.target, names) for names in singles):
            missing = "gates for any rotation of one qubit"
        elif coupled and not self.couplers and all(self.cx_from(name) is None for name in pairs):
            missing = "a working two-qubit gate that can make CX"
        else:
            return
        raise ValueError(
            f"The target must have {missing}, at the angles that it allows, but its operations "
            f"are {sorted(self.target.operation_names)}. Use another target, or pass the "
            "provider's own transpiler."
        )


def _operations(target: Target, size: int) -> dict[Site, dict[str, float]]:
    """The error of each gate, measurement and reset on each site."""
    stated: list[tuple[Site, str, float | None]] = []
    for name in sorted(target.operation_names - {"id", "swap"}):
        operation = target.operation_from_name(name)
        is_gate = isinstance(operation, Gate) and operation.name == name
        if name in READING or (is_gate and operation.num_qubits in (1, 2)):
            for site, properties in target[name].items():
                sites = [site] if site else permutations(range(size), operation.num_qubits)
                stated += [(each, name, getattr(properties, "error", None)) for each in sites]
    worst: dict[object, float] = defaultdict(float)
    for site, name, error in stated:
        if error is not None and error < BROKEN:
            kind = name if len(site) == 1 else None
            worst[kind] = max(worst[kind], min(2 * error, (error + BROKEN) / 2))
    found: dict[Site, dict[str, float]] = defaultdict(dict)
    for site, name, error in stated:
        found[site][name] = worst[name if len(site) == 1 else None] if error is None else error
    return dict(sorted(found.items()))


def _graph(nodes: Collection[int], edges: Collection[Edge]) -> rx.PyGraph:
    graph: rx.PyGraph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(list(nodes))
    graph.add_edges_from_no_data(list(edges))
    return graph


def _works(name: str, error: float) -> bool:
    """A poor readout is only avoided, since its qubit's gates may be good."""
    return error < (1 if name == "measure" else BROKEN)


def _listed(items: Collection[int] | Collection[Edge], most: int = 16) -> str:
    shown = ", ".join(map(str, sorted(items)[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def require_width(
    target: Target,
    width: int,
    what: str,
    lenient: bool = False,
    kind: type[limits.LimitError] = limits.LimitError,
    lone: int = 0,
) -> None:
    """Refuse more qubits than work together. ``what`` holds ``{}`` where the width goes."""
    hardware = Hardware.holding(target, width, lone, lenient)
    hardware.require_gates(coupled=max(lone, 1) < width <= hardware.size)
    limits.require(width, hardware.room(lone), what, hardware.advice, kind)


def require_fit(problem: Problem, target: Target, lenient: bool = False) -> None:
    """Refuse a problem on qubits whose spins the target cannot hold. It needs no plan."""
    spins, hamiltonian = len(problem.basis.dims), problem.hamiltonian
    lone = 0
    if isinstance(hamiltonian, Hamiltonian):
        lone = spins - len(joint_support([p for p in hamiltonian.paulis if len(p.qubits) > 1]))
    require_width(target, spins, "The spins take {} of the device's qubits", lenient, lone=lone)


def device_for(target: Target | None, width: int) -> Device | None:
    """The device to plan so many spins for. If they do not fit, the circuits will tell."""
    device = None if target is None else Hardware(target, width).device
    return device if device and 0 < width <= len(device.qubits) else None


def working_graph(backend_or_target: BackendV2 | Target) -> rx.PyGraph:
    """The largest connected set of a device's working qubits and couplers.

    A Hamiltonian whose couplings are edges of this graph runs on the device with no swap. Left out
    are couplers that the calibration marks as broken, and qubits whose gates or measurement are
    broken or missing.

    Args:
        backend_or_target: A backend, or its ``Target``.

    Returns:
        A graph whose nodes count from 0 with no gap. Each holds its physical qubit.
    """
    target = getattr(backend_or_target, "target", backend_or_target)
    if not isinstance(target, Target):
        raise TypeError(
            f"working_graph takes a BackendV2 or a Target, but got {type(target).__name__}."
        )
    if not target.num_qubits:
        raise ValueError("The target must have a number of qubits, but this one takes any number.")
    hardware = Hardware(target)
    if "measure" in target:
        readable = {site[0] for site, named in hardware.errors.items() if "measure" in named}
        hardware = Hardware(target, within=readable)
    return hardware.device.graph
