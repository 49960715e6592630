"""Ideal simulators: our default, exact probabilities, and Qiskit's reference sampler."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ...circuit.history import Histories, blank_like
from ...circuit.inspection import active_width, has_reset, measured_qubits
from ...circuit.noise import without_measurements
from ..batches import Batch
from ..outcomes import Outcomes
from .pasts import saved_data
from .sampler import Sampler, first_integer
from .simulator import Simulator, job_share, simulated
from .translation import Merging, NoResets

# Rounding the chances makes the counts the same however the circuits were split among workers.
_DIGITS = 13
_SAMPLING_OPTIONS = ("shots", "memory")


def aer_method(circuits: Sequence[QuantumCircuit]) -> dict[str, str]:
    """Options under which Aer simulates each circuit once, not once a shot."""
    return {"method": "density_matrix" if has_reset(circuits) else "statevector"}


class DefaultAer(Simulator):
    """Aer's sampler without noise."""

    translation = Merging()

    def suited_to(self, circuits: Histories, shots: Sequence[int | None]) -> Sampler:
        """Past one job, counts are drawn in bulk, and each shared past runs once."""
        width, mixed = max(map(active_width, circuits.pieces)), has_reset(circuits.pieces)
        is_small = job_share(width, mixed, circuits.gates, sum(n or 0 for n in shots)) <= 1
        return self if is_small else Probabilities(self)

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample the circuits as they are."""
        options = {"backend_options": aer_method(batch.circuits)}
        return simulated(AerSampler(seed=batch.seed, options=options), batch)


class Probabilities(Simulator):
    """Aer's exact probabilities for the same circuits, or counts drawn from them."""

    translation = Merging()

    def __init__(self, source: Simulator) -> None:
        self._source = source
        self.options = {k: v for k, v in source.options.items() if k not in _SAMPLING_OPTIONS}

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """The limits are those of the sampler that it stands for."""
        self._source.require_room(width, mixed, gates)

    def batches(
        self,
        circuits: Sequence[QuantumCircuit],
        shots: Sequence[int | None],
        seeds: np.random.Generator,
        spread: bool,
    ) -> list[Batch]:
        """Neighbours on the same bits go together, so that they can share their past."""
        paths, seed = Histories.of(circuits).paths, int(seeds.integers(self.largest_seed))

        def kind(owner: int) -> object:
            start = paths[owner][0]
            return owner if spread else (start.qubits[:], start.clbits[:], shots[owner])

        groups = (list(owners) for _, owners in groupby(range(len(paths)), kind))
        return [
            Batch(owners, Histories([paths[k] for k in owners]), shots[owners[0]], seed)
            for owners in groups
        ]

    def run(self, batch: Batch) -> Iterator[Outcomes]:
        """Save the probabilities in place of measuring."""
        circuits = Histories.of(batch.circuits)
        lasts = {id(path[-1]): path[-1] for path in circuits.paths}
        parted = {key: _parted(piece) for key, piece in lasts.items()}
        gates = Histories([(*path[:-1], parted[id(path[-1])][0]) for path in circuits.paths])
        endings = [parted[id(path[-1])][1] for path in circuits.paths]
        found = saved_data(gates, endings, self._simulator(circuits.pieces))
        for owner, data in zip(batch.owners, found, strict=True):
            yield _drawn(data["probabilities"], batch, owner)

    def _simulator(self, pieces: Sequence[QuantumCircuit]) -> AerSimulator:
        """The caller's method stays, unless resets need a density matrix."""
        ours, theirs = aer_method(pieces), self.options.get("method", "automatic")
        is_free = theirs == "automatic" or ours["method"] == "density_matrix"
        # Aer drops idle qubits, and may then misplace what it saves. Only a layout leaves many.
        truncates = any(piece.layout is not None for piece in pieces)
        method = ours["method"] if is_free else theirs
        return AerSimulator(**{**self.options, "method": method, "enable_truncation": truncates})


def _drawn(probabilities: np.ndarray, batch: Batch, owner: int) -> Outcomes:
    if batch.shots is None:
        return Outcomes.of_probabilities(probabilities)
    chances = probabilities.round(_DIGITS).clip(0)
    rng = np.random.default_rng([batch.seed, owner])
    counts = rng.multinomial(batch.shots, chances / chances.sum())
    return replace(Outcomes.of_probabilities(counts / batch.shots), shots=batch.shots)


def _parted(circuit: QuantumCircuit) -> tuple[QuantumCircuit, QuantumCircuit]:
    """The circuit's gates, and a piece that saves the probabilities of what it measures."""
    saving = blank_like(circuit)
    saving.save_probabilities(measured_qubits(circuit))
    return without_measurements(circuit), saving


class Reference(Simulator):
    """Qiskit's ``StatevectorSampler``."""

    translation = NoResets()

    def __init__(self, sampler: StatevectorSampler) -> None:
        self.own_seed = first_integer(sampler.seed)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: it starts every circuit from the same seed."""
        return False

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample on a freshly seeded one."""
        return simulated(StatevectorSampler(seed=batch.seed), batch)
