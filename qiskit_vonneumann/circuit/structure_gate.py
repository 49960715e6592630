"""The paper's gate M_k."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    Gate,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.exceptions import CircuitError
from qiskit.quantum_info import Pauli

from .. import limits
from ..algebra.basis import commuting_expansion
from ..algebra.pauli import PauliString
from ..synthesis.rotations import Angle, Rotation, append_rotation, append_rotations, keeping
from .conjugate import FRAME, on_kets_and_bras


class PauliStructureGate(Gate):
    """The rotation of ρ's coefficients under ρ → UρU†, with U = exp(−i·time·P).

    It acts on 2N qubits, with spin j on qubits 2j and 2j + 1, and its matrix is the ``PTM`` of U.
    Its definition is two commuting rotations in a frame, at 8w − 4 CX for a string of weight w.

    Args:
        pauli: The string P, as a ``Pauli`` or a label. It may have a minus sign.
        time: A real number, or a Qiskit parameter or expression.
        label: The text in drawings. The default names the string.
    """

    def __init__(
        self, pauli: Pauli | str, time: float | ParameterExpression, label: str | None = None
    ) -> None:
        if not isinstance(pauli, Pauli | str):
            raise TypeError(f"pauli must be a Pauli or a label, but got {type(pauli).__name__}.")
        text = pauli if isinstance(pauli, str) else pauli.to_label()
        letters = text[text.startswith(("+", "-")) :]
        if not letters or set(letters) - set("IXYZ"):
            raise ValueError(
                f"pauli must be Hermitian, a sign and letters from IXYZ, but it is {text!r}."
            )
        self._text = text.lstrip("+")
        self._string = PauliString.on(letters[::-1], range(len(letters)))
        super().__init__("pauli_structure", 2 * len(letters), [time], label or f"M({self._text})")

    @property
    def pauli(self) -> Pauli:
        """The string P, with its sign."""
        return Pauli(self._text)

    @property
    def time(self) -> float | ParameterExpression:
        """The time in U = exp(−i·time·P)."""
        return self.params[0]

    def validate_parameter(self, parameter: Angle) -> float | ParameterExpression:
        """Accept finite real numbers and unbound expressions."""
        if isinstance(parameter, ParameterExpression) and parameter.parameters:
            return parameter
        value = np.asarray(complex(parameter) if hasattr(parameter, "numeric") else parameter)
        if value.shape or value.dtype.kind not in "iufc" or value.imag or not np.isfinite(value):
            raise CircuitError(f"time must be a finite real number, but it is {parameter!r}.")
        return float(value.real)

    def inverse(self, annotated: bool = False) -> PauliStructureGate:
        """The same gate for the opposite time."""
        return self.power(-1)

    def power(self, exponent: float, annotated: bool = False) -> PauliStructureGate:
        """The same gate for ``exponent`` times the time."""
        return PauliStructureGate(self._text, exponent * self.time)

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> ControlledGate | AnnotatedOperation:
        """The controlled gate, in which only the two rotations carry the controls."""
        if annotated or num_ctrl_qubits < 1:
            return super().control(num_ctrl_qubits, label, ctrl_state, annotated)
        return ControlledGate(
            f"c{num_ctrl_qubits if num_ctrl_qubits > 1 else ''}{self.name}",
            num_ctrl_qubits + self.num_qubits,
            self.params,
            label,
            num_ctrl_qubits,
            frame_circuit(self, num_ctrl_qubits),
            ctrl_state,
            self,
        )

    def _define(self) -> None:
        self.definition = frame_circuit(self)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("The matrix is computed on demand, so it cannot be shared.")
        if 2**self.num_qubits > limits.DENSE_DIMENSION:  # Qiskit then uses the definition.
            raise CircuitError(
                f"A dense matrix on {self.num_qubits} qubits is past the limit of dimension "
                f"{limits.DENSE_DIMENSION}. Use the gate's definition."
            )
        pauli, angle = rotation_of(self)
        letters = (Pauli(letter).to_matrix() for letter in pauli.label(self.num_qubits // 2))
        # ρ → Pρ in the Pauli basis. Its conjugate is ρ → ρP.
        left = reduce(np.kron, (FRAME @ np.kron(np.eye(2), m) @ FRAME.conj().T for m in letters))
        half = np.cos(float(angle)) * np.eye(len(left)) - 1j * np.sin(float(angle)) * left
        return np.asarray((half @ half.conj()).real, dtype=dtype or complex)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PauliStructureGate) or self._text != other._text:
            return False
        if any(isinstance(gate.time, ParameterExpression) for gate in (self, other)):
            return bool(self.time == other.time)
        return bool(abs(self.time - other.time) <= 1e-10)

    def __repr__(self) -> str:
        return f"PauliStructureGate({self._text!r}, {self.time})"


def rotation_of(gate: PauliStructureGate) -> Rotation:
    """The gate's unsigned string, and the angle that holds the sign."""
    return gate._string, -gate.time if gate._text.startswith("-") else gate.time  # noqa: SLF001


def _blank(gate: PauliStructureGate, num_controls: int) -> QuantumCircuit:
    phase = 0.0 if rotation_of(gate)[0].qubits else keeping(gate.time)
    return QuantumCircuit(num_controls + gate.num_qubits, global_phase=phase)


def frame_circuit(gate: PauliStructureGate, num_controls: int = 0) -> QuantumCircuit:
    """The gate as a rotation of the kets and its conjugate on the bras. Controls come first."""
    pauli, angle = rotation_of(gate)
    circuit = _blank(gate, num_controls)
    controls: Sequence[int] = range(num_controls)
    if pauli.qubits:
        with on_kets_and_bras(circuit, pauli.qubits, num_controls) as (kets, bras):
            append_rotation(circuit, pauli, angle, kets, controls)
            append_rotation(circuit, pauli, -pauli.conjugate_sign * angle, bras, controls)
    return circuit


def commuting_circuit(gate: PauliStructureGate) -> QuantumCircuit:
    """The gate as the paper's 4^w/2 commuting rotations."""
    circuit = _blank(gate, 0)
    pauli, angle = rotation_of(gate)
    rotations = [(string, weight * angle) for string, weight in commuting_expansion(pauli).items()]
    append_rotations(circuit, rotations, range(gate.num_qubits))
    return circuit
