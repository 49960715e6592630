"""Splitting circuits and shots into seeded jobs, and running one job."""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator

from .devices import Device, active_width, aer_options, has_reset
from .matrix_product import simulate
from .outcomes import Outcomes

# Aer keeps a string for each shot of a job, so this bounds its memory.
_JOB_SHOTS = 2**21
# Gates times amplitudes: a few seconds, so that progress shows and Ctrl-C is soon obeyed.
_JOB_WORK = 2**33
# Aer seeds the k-th circuit of a job with seed + 2113·k. Following it makes the result the same
# however a job is split.
_AER_STRIDE = 2113


@dataclass(frozen=True, eq=False)
class Batch:
    """One job: circuits, their shots, and the index of the request that each belongs to."""

    device: Device
    owners: list[int]
    circuits: list[QuantumCircuit]
    shots: list[int | None]
    seed: int
    matrix_product: bool


def fingerprint(circuits: Sequence[QuantumCircuit]) -> int:
    """A number that differs between different circuits, so that their noise does too."""
    digest = hashlib.sha256()
    for circuit in circuits:
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        gates = [(gate.name, *map(places.get, gate.qubits)) for gate in circuit.data]
        digest.update(repr(gates).encode())
        values = [value for gate in circuit.data for value in gate.params]
        matrices = [value for value in values if isinstance(value, np.ndarray)]
        for array in [np.array([value for value in values if isinstance(value, float)]), *matrices]:
            digest.update((np.round(array, 9) + 0.0).tobytes())
    return int.from_bytes(digest.digest()[:16], "big")


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The qubit behind each classical bit."""
    found = {gate.clbits[0]: gate.qubits[0] for gate in circuit.get_instructions("measure")}
    return [circuit.find_bit(found[bit]).index for bit in circuit.clbits]


def split(
    device: Device,
    circuits: Sequence[QuantumCircuit],
    shots: Sequence[int | None],
    seeds: np.random.Generator,
    spread: bool,
    matrix_product: bool,
) -> list[Batch]:
    """As few jobs as memory and independence allow, or one a circuit, to ``spread`` them."""
    if not device.seedable:
        # A sampler that we cannot seed gets a single job. If it has a fixed seed, pubs with unequal
        # shots would each start its stream again.
        if device.own_seed is not None and len(circuits) > 1:
            most = max(n or 0 for n in shots)
            shots = [most] * len(shots)
            if not device.shares_jobs(circuits[0], most):
                warnings.warn(
                    "This sampler's fixed seed may give every circuit the same noise, and it "
                    "cannot be reseeded. Leave its seed out.",
                    stacklevel=2,
                )
        return [Batch(device, list(range(len(circuits))), list(circuits), list(shots), 0, False)]
    units: list[tuple[int, int | None]] = []
    for owner, count in enumerate(shots):
        pieces = math.ceil((count or 1) / _JOB_SHOTS)
        units += [(owner, count and (count + piece) // pieces) for piece in range(pieces)]

    def kind(unit: tuple[int, int | None]) -> object:
        circuit, count = circuits[unit[0]], unit[1]
        shares = not matrix_product and device.shares_jobs(circuit, count or 0)
        return (count, has_reset([circuit]) and circuit.num_qubits > 8) if shares else object()

    batches: list[Batch] = []
    for _, group in groupby(units, kind):
        base, load = int(seeds.integers(2**62 if device.backend is None else 2**30)), math.inf
        for place, (owner, count) in enumerate(group):
            circuit = circuits[owner]
            width = min(active_width(circuit) * (1 + has_reset([circuit])), 30)
            share = max(
                (count or 0) / _JOB_SHOTS, len(circuit.data) * (2**width + 4096) / _JOB_WORK
            )
            if spread or load + share > 1:
                batches.append(
                    Batch(device, [], [], [], base + _AER_STRIDE * place, matrix_product)
                )
                load = 0
            load += share
            batches[-1].owners.append(owner)
            batches[-1].circuits.append(circuit)
            batches[-1].shots.append(count)
    return batches


def run_batch(batch: Batch) -> list[Outcomes]:
    """Run one job. This is what a worker is sent."""
    circuits = batch.circuits
    if batch.matrix_product:
        return [simulate(circuits[0], measured_qubits(circuits[0]), batch.shots[0], batch.seed)]
    if batch.shots[0] is None:
        return _exact(circuits)
    pubs = [(circuit, None, shots) for circuit, shots in zip(circuits, batch.shots, strict=True)]
    try:
        results = batch.device.seeded(batch.seed, circuits).run(pubs).result()
    except Exception as error:
        raise RuntimeError(f"The sampler's job failed: {error!r}") from error
    return [Outcomes.of_bits(result.data["meas"]) for result in results]


def _exact(circuits: Sequence[QuantumCircuit]) -> list[Outcomes]:
    saving = []
    for circuit in circuits:
        saving.append(circuit.copy_empty_like())
        for gate in circuit.data:
            if gate.name != "measure":
                saving[-1].append(gate, copy=False)
        saving[-1].save_probabilities(measured_qubits(circuit))
    result = AerSimulator(**aer_options(circuits)).run(saving, shots=1).result()
    if not result.success:
        raise RuntimeError(f"The simulation failed: {result.status}")
    return [Outcomes.of_probabilities(result.data(k)["probabilities"]) for k in range(len(saving))]
