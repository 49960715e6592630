"""The circuits that mitigation adds to a request, and what their outcomes give the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...circuit.inspection import active_width, measured_qubits
from ..backends.translation import Translation
from ..outcomes import Outcomes
from .calibration import calibration_circuit, corrections
from .tripling import tripled

_CALIBRATION_SHOTS = 8192


class Mitigation:
    """``circuits`` are the request's, tripled twins of the first few, and then the calibration."""

    def __init__(
        self, circuits: Sequence[QuantumCircuit], twins: int, translation: Translation
    ) -> None:
        circuits = list(circuits)
        self._count, self._twins = len(circuits), twins
        self._readouts = [measured_qubits(circuit) for circuit in circuits]
        self._calibrated = sorted({tuple(sorted(qubits)) for qubits in self._readouts})
        every = tuple(sorted(set().union(*self._calibrated)))
        if len(every) <= max(map(active_width, circuits)):
            self._calibrated = [every]
        blank = [calibration_circuit(q, bit) for q in self._calibrated for bit in (0, 1)]
        gates, noisy = translation.gates, translation.noisy_gates
        amplified = [tripled(circuit, gates, noisy) for circuit in circuits[:twins]]
        self.circuits = [*circuits, *amplified, *translation.native(blank)]

    def shots(self, asked: Mapping[int, int | None]) -> dict[int, int | None]:
        """The shots of all circuits by their places, given those of some of the request's."""
        twins = {self._count + k: shots for k, shots in asked.items() if k < self._twins}
        most = max(_CALIBRATION_SHOTS, *(shots or 0 for shots in asked.values()))
        calibration = dict.fromkeys(range(self._count + self._twins, len(self.circuits)), most)
        return {**asked, **twins, **calibration}

    def applied(self, found: Sequence[Outcomes]) -> list[Outcomes]:
        """The outcomes of the request's circuits, each with its corrections and its twin."""
        calibration = found[self._count + self._twins :]
        inverses: dict[int, np.ndarray] = {}
        errors: dict[int, np.ndarray] = {}
        for qubits, zeros, ones in zip(
            self._calibrated, calibration[::2], calibration[1::2], strict=True
        ):
            some_inverses, some_errors = corrections(zeros, ones, qubits)
            inverses.update(zip(qubits, some_inverses, strict=True))
            errors.update(zip(qubits, some_errors, strict=True))

        def corrected(outcomes: Outcomes, readout: list[int]) -> Outcomes:
            return replace(
                outcomes,
                corrections=np.array([inverses[qubit] for qubit in readout]),
                correction_errors=np.array([errors[qubit] for qubit in readout]),
            )

        mitigated = []
        for index, readout in enumerate(self._readouts):
            twin = corrected(found[self._count + index], readout) if index < self._twins else None
            mitigated.append(replace(corrected(found[index], readout), tripled=twin))
        return mitigated
