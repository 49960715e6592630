"""The circuits that mitigation adds to a request, and what their outcomes give the others."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...circuit.inspection import active_width, append_measurement, measured_qubits
from ..backends.translation import Translation
from ..batches import Pub
from ..draws import GROUPS
from ..outcomes import Outcomes
from .tripling import tripled
from .twirling import twirled

_CALIBRATION_SHOTS = 8192
# Within a budget, this many rows pay for one of each of the two calibrations: a tenth of the shots.
_ROWS_A_CALIBRATION = 18
# The rows of one circuit: for twirls alone, and where they also draw flips.
_ROWS = {False: 64, True: 256}
# Large circuits get fewer rows, so that those of one output time hold about this many gates.
_TWIRLED_GATES = 1_000_000
# Inverting a readout with less contrast multiplies the noise more than tenfold.
_POOR_CONTRAST = 0.1
# A contrast within this many standard errors of 0 is inverted as if it were that large.
_UNRESOLVED = 2


def budgeted_rows(
    shots: int, bases: int, gates: int, has_flips: bool, mitigates: bool
) -> tuple[int, int]:
    """The rows of each basis and the shots of each row, within one output time's shots.

    A twin has half as many rows, so the circuits get 60% of the shots, and their twins 30%.
    """
    rows, fewest = (_ROWS[has_flips], 2 * GROUPS) if has_flips or mitigates else (1, 1)
    runs = bases * (3 / 2 * (1 + 2 / _ROWS_A_CALIBRATION) if mitigates else 1)
    if shots < (least := math.ceil(2 * fewest * runs)):
        raise ValueError(
            f"The twirls, draws and measurement bases of an output time take at least {least:,} "
            f"shots, but it has {shots:,}. Give more shots, or ask for fewer observables."
        )
    while rows > fewest and (rows * bases * gates > _TWIRLED_GATES or GROUPS * rows * runs > shots):
        rows //= 2
    return rows, int(shots / (rows * runs))


class Mitigation:
    """``pubs`` are the request's, tripled twins of the first few, and then the calibrations.

    With a source of ``twirls``, every row is twirled, and a twin has the first half of the rows.
    """

    def __init__(
        self,
        pubs: Sequence[Pub],
        twins: int,
        translation: Translation,
        twirls: np.random.Generator | None,
    ) -> None:
        self._count, self._twins, gates = len(pubs), twins, translation.gates
        self._readouts = [(pub.group, measured_qubits(pub.circuit)) for pub in pubs]
        self.pubs = list(pubs)
        for pub in pubs[:twins]:
            twin = tripled(pub.circuit, gates, translation.noisy_gates, twirls is not None)
            self.pubs.append(
                replace(pub, circuit=twin, values=pub.values[: len(pub.values) // 2 or 1])
            )
        if twirls is not None:
            self.pubs = [twirled(pub, gates, twirls) for pub in self.pubs]
        self.pubs = [replace(p, circuit=translation.conforming(p.circuit)) for p in self.pubs]
        groups = defaultdict(list)
        for pub in self.pubs:
            groups[pub.group].append(pub)
        self._calibrated = []
        for group, members in groups.items():
            shots, rows = max(pub.shots or 0 for pub in members), 1
            if twirls is None:
                shots = max(shots, _CALIBRATION_SHOTS)
            else:
                rows = sum(len(pub.values) for pub in members) // _ROWS_A_CALIBRATION
            sets = _calibrated_together([pub for pub in pubs if pub.group == group])
            self._calibrated += [(group, qubits) for qubits in sets]
            blank = translation.native([_calibration(q, bit) for q in sets for bit in (0, 1)])
            self.pubs += [Pub(c, shots, np.zeros((rows // len(sets) or 1, 0))) for c in blank]

    def with_shots(self, asked: Mapping[int, int]) -> dict[int, Pub]:
        """By their places, the pubs that give more shots to some of the request's."""
        twins = {self._count + k: shots for k, shots in asked.items() if k < self._twins}
        most = max(_CALIBRATION_SHOTS, *asked.values())
        calibrations = dict.fromkeys(range(self._count + self._twins, len(self.pubs)), most)
        wanted = {**asked, **twins, **calibrations}
        return {k: replace(self.pubs[k], shots=shots) for k, shots in wanted.items()}

    def circuit_and_twin(self, place: int) -> list[QuantumCircuit]:
        """What ran for one of the request's pubs."""
        return [self.pubs[k].circuit for k in (place, self._count + place)]

    def applied(self, found: Sequence[Outcomes]) -> list[Outcomes]:
        """The outcomes of the request's pubs, each with its corrections and its twin."""
        calibrations = iter(found[self._count + self._twins :])
        known: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        for group, qubits in self._calibrated:
            inverses, errors = _corrections(next(calibrations), next(calibrations), qubits)
            known |= {(group, qubit): (inverses[k], errors[k]) for k, qubit in enumerate(qubits)}
        mitigated = []
        for index, (group, readout) in enumerate(self._readouts):
            inverses, errors = map(np.array, zip(*(known[group, q] for q in readout), strict=True))
            corrected = partial(replace, corrections=inverses, correction_errors=errors)
            twin = corrected(found[self._count + index]) if index < self._twins else None
            mitigated.append(corrected(found[index], tripled=twin))
        return mitigated


def _calibrated_together(pubs: Sequence[Pub]) -> list[tuple[int, ...]]:
    """All measured qubits at once, unless that is more than any of the circuits holds."""
    readouts = [measured_qubits(pub.circuit) for pub in pubs]
    every = tuple(dict.fromkeys(qubit for readout in readouts for qubit in readout))
    if any(len(every) <= active_width(pub.circuit) for pub in pubs):
        return [every]
    return sorted({tuple(sorted(readout)) for readout in readouts})


def _calibration(qubits: Sequence[int], bit: int) -> QuantumCircuit:
    """Prepare the bit on each of the qubits, and read it."""
    circuit = QuantumCircuit(max(qubits) + 1)
    if bit:
        circuit.x(qubits)
    append_measurement(circuit, qubits)
    return circuit


def _corrections(
    zeros: Outcomes, ones: Outcomes, qubits: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """For each qubit, the inverse of the matrix of P(read | prepared), and its two errors.

    Each error is the inverse's change when one of the two measured rates is a standard error off.
    """
    rates, stds = np.stack([each.average(each.bits * 1.0, 1) for each in (zeros, ones)], axis=1)
    if (contrast := rates[1] - rates[0]).min() < _POOR_CONTRAST:
        warnings.warn(
            f"The readout of qubit {qubits[contrast.argmin()]} hardly tells 0 from 1: its contrast "
            f"is {contrast.min():.2f}, so the errors are large. Use other qubits.",
            stacklevel=2,
        )
    least = _UNRESOLVED * np.hypot(*stds)
    rates[1] = np.where(np.abs(contrast) < least, rates[0] + least, rates[1])
    inverses = np.linalg.inv(np.array([1 - rates, rates]).transpose(2, 0, 1))
    return inverses, np.einsum("qi,qkj,kq->qkij", inverses @ [1, -1], inverses, stds)
