"""Reading an initial state: a unitary circuit, or a density matrix."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, Parameter, QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace

from .. import limits
from ..algebra.matrices import (
    SINGLE_ROUNDING,
    STATE_WAY_OUT,
    dagger,
    dense,
    require_dense,
    storage_rounding,
)
from ..algebra.pauli import PauliString
from ..synthesis.amplitudes import ket_circuit
from .circuits import bound_circuit, checked_circuit, has_channels, kraus_instruction
from .operators import dims_of, plain_qobj

# A trace within this of 1 comes from truncating a state. One further off is a mistake.
_TRUNCATION = 0.01
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class State:
    """A state in the form that it came in.

    That is a unitary ``circuit``, a ``noisy`` one with resets or channels, or a ``given`` matrix,
    whose eigenvalues are only known to its ``rounding``.
    """

    dims: tuple[int, ...]
    circuit: QuantumCircuit | None = None
    given: np.ndarray | None = None
    rounding: float = _ROUNDING
    noisy: QuantumCircuit | None = None

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> State:
        """The state that a checked circuit prepares."""
        dims = (2,) * circuit.num_qubits
        return cls(dims, noisy=circuit) if has_channels(circuit) else cls(dims, circuit)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The density matrix, if it is small enough."""
        if self.given is not None:
            return self.given
        require_dense(2 ** len(self.dims), "the initial state")
        made = Statevector(self.circuit) if self.noisy is None else DensityMatrix(self.noisy)
        return dense(made, "the initial state")

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The eigenvalues, ascending."""
        if self.circuit is not None:
            return np.eye(1, 2 ** len(self.dims))[0, ::-1]
        return np.linalg.eigvalsh(self.matrix)

    @property
    def is_pure(self) -> bool:
        """Whether the state is known to be a ket."""
        if self.given is None:
            return self.noisy is None
        return bool(self.spectrum[-2] <= self.rounding)

    @property
    def norm(self) -> float:
        """The length √Tr ρ² of the vector of coefficients."""
        return 1.0 if self.circuit is not None else float(np.linalg.norm(self.matrix))

    def on(self, qubits: Sequence[int]) -> np.ndarray:
        """The state of some qubits, ascending: a ket if they are all of a pure one, or a matrix."""
        others = [q for q in range(len(self.matrix).bit_length() - 1) if q not in qubits]
        if self.is_pure and not others:
            return np.linalg.eigh(self.matrix)[1][:, -1]
        return partial_trace(self.matrix, others).data if others else self.matrix


def product_state(states: Iterable[Any]) -> QuantumCircuit:
    """An initial state of any width, in which each qubit has a state of its own.

    Args:
        states: The state of each qubit, with qubit 0 first: a label such as ``"+"``, a vector or a
            2 × 2 density matrix.

    Returns:
        A circuit that prepares it. Each mixed qubit has a Kraus channel in it.
    """
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise TypeError(
            f"states must be a list with a state for each qubit, but it is {states!r}. A label, in "
            "which qubit 0 is last, is an initial state by itself."
        )
    states = list(states)
    if not states:
        raise ValueError("A product state needs at least one qubit, but the list is empty.")
    circuit = QuantumCircuit(len(states))
    for qubit, state in enumerate(states):
        checked = read_state(state, name=f"the state of qubit {qubit}")
        if checked.dims != (2,):
            raise ValueError(
                f"Each entry must be the state of one qubit, but entry {qubit} has the dimensions "
                f"{checked.dims}."
            )
        (flipped, _), vectors = np.linalg.eigh(checked.matrix)
        if flipped > checked.rounding:
            circuit.append(flip_channel("X", flipped), [qubit])
        up, down = vectors[:, 1]
        if down:
            # In local mode, IBM's estimator gives all u gates of a layer one set of angles. It
            # does so with ry and p too, but not with these.
            azimuth = np.angle(down) - np.angle(up) + np.pi / 2
            circuit.rx(2 * np.arctan2(abs(down), abs(up)), qubit)
            circuit.rz(azimuth, qubit)
            circuit.global_phase += azimuth / 2
    return circuit


def flip_channel(letter: str, chance: float) -> Instruction:
    """The channel that applies one Pauli matrix with some chance."""
    flip = PauliString.on(letter, [0]).matrix(1)
    return kraus_instruction(
        [np.sqrt(1 - chance) * np.eye(2, dtype=complex), np.sqrt(chance) * flip]
    )


def read_state(
    state: Any, bindings: Mapping[Parameter, complex] | None = None, name: str = "the initial state"
) -> State:
    """The checked form of a circuit, a label such as ``"10"``, a vector or a density matrix."""
    if state is None:
        raise ValueError("The problem needs an initial_state: a circuit, vector or density matrix.")
    if isinstance(state, str):
        state = _from_label(state)
    state = plain_qobj(state)
    if (ket := _wide_ket(state)) is not None:
        state = ket_circuit(ket)
    if isinstance(state, QuantumCircuit):
        checked = checked_circuit(state, "the initial circuit")
        return State.of(bound_circuit(checked, bindings or {}))
    matrix = density_matrix(state, name)
    rounding = _ROUNDING + storage_rounding(dense(state, name))
    return State(dims_of(state, len(matrix)), given=matrix, rounding=rounding)


def density_matrix(state: Any, name: str) -> np.ndarray:
    """The checked, normalised density matrix of a vector or a matrix."""
    if getattr(state, "isbra", False):
        raise ValueError(f"Expected a ket or a density matrix for {name}, but got a bra.")
    matrix = dense(state, name)
    rule = f"{name.capitalize()} must be a density matrix"
    if (asymmetry := np.abs(matrix - dagger(matrix)).max()) > SINGLE_ROUNDING:
        raise ValueError(
            f"{rule}, but it is not Hermitian: entries differ by {asymmetry:g}. To evolve an "
            "operator such as b·ρ, use VonNeumannEvolution.correlation."
        )
    matrix = (matrix + dagger(matrix)) / (2 * _checked_trace(np.trace(matrix).real, name))
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -SINGLE_ROUNDING:
        raise ValueError(f"{rule}, but it has the negative eigenvalue {lowest:g}.")
    return matrix


def _checked_trace(trace: float, name: str) -> float:
    if not abs(trace - 1) <= _TRUNCATION:
        raise ValueError(
            f"{name.capitalize()} must be a density matrix or a ket of norm 1, but its trace is "
            f"{trace:.8g}. Normalise it to 1."
        )
    if abs(trace - 1) > SINGLE_ROUNDING:
        warnings.warn(f"The trace of {name} is {trace:.8g}, so it was normalised.", stacklevel=2)
    return trace


def _wide_ket(state: Any) -> np.ndarray | None:
    """The vector, if this is a ket of qubits that is too long to become a matrix."""
    if isinstance(state, Statevector):
        state = state.data
    rows, *columns = getattr(state, "shape", None) or (0,)
    if rows <= limits.DENSE_DIMENSION or rows.bit_count() != 1 or columns not in ([], [1]):
        return None
    limits.require(
        rows.bit_length() - 1,
        limits.KET_QUBITS,
        "Preparing a ket takes a gate for each amplitude; this one has {} qubits",
        STATE_WAY_OUT,
    )
    ket = np.ravel(state.full() if hasattr(state, "full") else state).astype(complex)
    _checked_trace(float(np.vdot(ket, ket).real), "the initial state")
    return ket


def _from_label(label: str) -> QuantumCircuit:
    gates = {"0": "", "1": "x", "+": "h", "-": "x h", "r": "h s", "l": "h sdg"}
    if not label or set(label) - set(gates):
        raise ValueError(f"A state's label is made of 0, 1, +, -, r and l, but it is {label!r}.")
    circuit = QuantumCircuit(len(label))
    for qubit, letter in enumerate(reversed(label)):
        for gate in gates[letter].split():
            getattr(circuit, gate)(qubit)
    return circuit
