"""The one interface of every sampler and estimator, and the packing of their jobs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import count
from operator import index
from typing import Generic, SupportsIndex, TypeAlias

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ... import limits
from ...circuit.plain import Ancillas, PlainCircuits
from ...device.hardware import Hardware, require_width
from ..batches import Batch, Pub
from ..signal import Errors, errors_in, states_errors
from ..tasks import Computation, JobResult, ProviderJob, Submitted, T
from .translation import Translation

# The widest circuit that a simulator is given as a density matrix, when there is a choice.
DENSITY_QUBITS = 11
# IBM takes this many shots in a job. Twirling rounds the shots up, so a little room is left.
IBM_EXECUTIONS = 9_900_000
# Aer seeds the k-th circuit of a job with seed + 2113·k. Following it makes the result the same
# however a job is split.
AER_STRIDE = 2113
# An executor gets about this many tasks at most, since each pays for setting up the simulator.
_MOST_TASKS = 256

Given: TypeAlias = BaseSamplerV2 | BaseEstimatorV2 | None


class Primitive(Generic[T]):
    """One kind of sampler or estimator, which gives a T for each row. It never changes the user's.

    Attributes:
        noisy: Whether the results may be other than those of the ideal circuit.
        is_remote: Whether its jobs run elsewhere, and are paid for.
        is_seeded: Whether it runs on copies that we seed, and so on any worker.
        is_free: Whether every further observable is nearly free.
        takes_resets: Whether it gives the right means for circuits with resets.
        own_seed: The seed that the caller gave it.
        device: The gates and qubits of its backend, unless that takes any circuit.
        noise: Aer's model of its noise, if it has one.
        translation: What it asks of its circuits.
        most_shots: The limit on the shots of one row.
        facts: What tells its jobs from those of another primitive.
    """

    noisy = is_remote = is_seeded = is_free = False
    takes_resets = True
    own_seed: int | None = None
    device: Target | None = None
    noise: NoiseModel | None = None
    translation: Translation = Translation()
    most_shots: int = limits.SHOTS
    largest_seed = 2**30
    facts: tuple[object, ...] = ()

    def errors(self, target: Target | None = None) -> Errors | None:
        """The error rates of its gates: its device's, or the target's, or its noise model's."""
        if not self.noisy:
            return None
        stated = next(filter(states_errors, (self.device, target)), None) or errors_in(self.noise)
        return stated if states_errors(stated) else None

    def ancillas(self, circuits: PlainCircuits, spins: int, transpiled: bool) -> Ancillas:
        """What the circuits may use if no device is known. Once transpiled, they may be for one."""
        if transpiled or circuits.width(Ancillas()) > DENSITY_QUBITS:
            return Ancillas(spins, draws=True)
        return Ancillas()

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """Refuse circuits of this size, with resets if ``mixed``, before they are built."""

    def takes_rows(self, pub: Pub) -> bool:
        """Whether it takes many rows with one circuit. If not, each row is a circuit of its own."""
        return bool(pub.values.size)

    def executions(self, pub: Pub) -> int:
        """The shots that one row takes."""
        return pub.shots or 0

    def load(self, pub: Pub) -> float:
        """The share of one job that one row fills."""
        return 0.0

    def company(self, pub: Pub) -> Hashable | None:
        """Pubs of equal shots and equal company may share a job. With ``None`` a pub runs alone."""
        return ()

    def batches(
        self, pubs: Mapping[int, Pub], seeds: np.random.Generator, spread: bool
    ) -> Iterator[Batch]:
        """As few jobs as the limits allow, or to ``spread`` them over workers, many."""
        kinds, alone = defaultdict(list), count()
        for place, pub in pubs.items():
            for first, piece, load, company in self._pieces(pub):
                kind = next(alone) if company is None else (piece.shots, company)
                kinds[kind].append((place, first, piece, load))
        least = 1 / math.ceil(sum(map(len, kinds.values())) / _MOST_TASKS) if spread else 0
        for pieces in kinds.values():
            seed, filled = int(seeds.integers(self.largest_seed)), math.inf
            jobs: list[Batch] = []
            for number, (place, first, piece, load) in enumerate(pieces):
                if (filled := filled + max(load, least)) > 1:
                    jobs.append(Batch([], [], piece.shots, seed + AER_STRIDE * number))
                    filled = max(load, least)
                jobs[-1].places.extend((place, first + row) for row in range(len(piece.values)))
                jobs[-1].pubs.append(piece)
            yield from jobs

    def _pieces(self, pub: Pub) -> Iterator[tuple[int, Pub, float, Hashable | None]]:
        """Pieces that each fit a job, with their first row, their load and their company."""
        parts = math.ceil((pub.shots or 1) / self.most_shots)
        for part in range(parts):
            whole = replace(pub, shots=pub.shots and (pub.shots + part) // parts)
            load, company, rows = self.load(whole), self.company(whole), len(pub.values)
            size = max(int(1 / load) if load else rows, 1) if self.takes_rows(pub) else 1
            for first in range(0, rows, size):
                piece = replace(whole, values=pub.values[first : first + size])
                yield first, piece, load * len(piece.values), company

    def start(self, batch: Batch, executor: Executor | None) -> Submitted[T] | Computation[T]:
        """A provider's job is submitted now, so that it lands in the caller's session."""
        if self.is_remote:
            return Submitted(self.submit(batch), self.read)
        return Computation(partial(self.run, batch), executor if self.is_seeded else None)

    def run(self, batch: Batch) -> Iterable[T]:
        """Run one job here."""
        return self.read(self.submit(batch).result())

    def submit(self, batch: Batch) -> ProviderJob:
        """The job of the caller's primitive, or of a copy."""
        raise NotImplementedError

    def read(self, result: JobResult) -> list[T]:
        """What a job's result holds for each row."""
        raise NotImplementedError


def ancillas_on(target: Target, circuits: PlainCircuits, spins: int, lenient: bool) -> Ancillas:
    """On a device, flips are drawn, and each spin has an ancilla as far as working qubits go."""
    hardware = Hardware.holding(target, circuits.width(Ancillas(draws=True)), lenient=lenient)
    resettable = len(hardware.able_to("reset"))
    spare = min(hardware.room() - spins, resettable) if target.num_qubits else spins
    found = Ancillas(max(spare, 1), resets=resettable > 0, draws=True)
    if (width := circuits.width(found)) > spins:
        kind = "its" if found.resets else "no reset, and so fresh"
        what = f"With {kind} ancillas, the circuit takes {{}} of the device's qubits"
        require_width(target, width, what, lenient)
    return found


def backend_of(primitive: Given) -> BackendV2 | None:
    """The backend that a sampler or an estimator names."""
    backend = getattr(primitive, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def device_of(primitive: Given) -> Target | None:
    """The gates and qubits of a primitive's backend, unless that simulates any circuit."""
    backend = backend_of(primitive)
    is_general = isinstance(backend, AerSimulator | BasicSimulator) and not backend.coupling_map
    return None if backend is None or is_general else backend.target


def is_local(backend: BackendV2) -> bool:
    """Whether the backend computes in this process."""
    is_fake = any("fake_provider" in kind.__module__ for kind in type(backend).__mro__)
    return is_fake or isinstance(backend, AerSimulator | BasicSimulator)


def is_from(kind: type, package: str) -> bool:
    """Whether a class is a provider's, without importing the provider."""
    return kind.__module__.startswith(package)


def hides_backend(primitive: BaseSamplerV2 | BaseEstimatorV2) -> bool:
    """Whether one of Aer's primitives holds another simulator than its options describe.

    Aer's ``from_backend`` leaves no public trace, so we compare the simulator that it holds with
    the one that its options would make. If there is none to be seen, it counts as hidden.
    """
    held, described = held_by(primitive), AerSimulator(**primitive.options.backend_options)
    if held is None or held.coupling_map != described.coupling_map:
        return True
    return any(getattr(held.options, key) != value for key, value in described.options.items())


def held_by(primitive: BaseSamplerV2 | BaseEstimatorV2) -> AerSimulator | None:
    """The simulator in one of Aer's primitives."""
    return next((each for each in vars(primitive).values() if isinstance(each, AerSimulator)), None)


def shot_limit(backend: BackendV2 | None) -> int | None:
    """The most shots of one circuit, which providers state in one of three places."""
    allowed = None if backend is None else backend.options.validator.get("shots")
    stated = (getattr(backend, name, None) for name in ("max_shots", "MAX_SHOTS"))
    return allowed[1] if isinstance(allowed, tuple) else first_integer(*stated)


def first_integer(*options: object) -> int | None:
    """The first that is an integer, of the places where a primitive may keep a seed or a count."""
    return next((index(option) for option in options if isinstance(option, SupportsIndex)), None)
