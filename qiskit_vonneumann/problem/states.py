"""Reading an initial state: a unitary circuit, or a density matrix."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import Statevector

from .. import limits
from ..algebra.matrices import SINGLE_ROUNDING, dagger, dense, require_dense, storage_rounding
from ..synthesis.kets import ket_circuit
from .circuits import bound_circuit, unitary_circuit
from .operators import dims_of

# A trace within this of 1 comes from truncating a state. One further off is a mistake.
_TRUNCATION = 0.01
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class State:
    """A pure state as the circuit that makes it, or any state as its matrix."""

    dims: tuple[int, ...]
    circuit: QuantumCircuit | None = None
    given: np.ndarray | None = None
    rounding: float = _ROUNDING

    @cached_property
    def matrix(self) -> np.ndarray:
        """The density matrix, if it is small enough."""
        if self.given is not None:
            return self.given
        require_dense(2 ** len(self.dims), "the initial state")
        return dense(Statevector(self.circuit), "the initial state")

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The eigenvalues, ascending."""
        if self.given is None:
            return np.eye(1, 2 ** len(self.dims))[0, ::-1]
        return np.linalg.eigvalsh(self.given)

    @property
    def is_pure(self) -> bool:
        """Whether the state is a ket, to the precision in which it was given."""
        return self.given is None or self.spectrum[-2] <= self.rounding

    @property
    def norm(self) -> float:
        """The length √Tr ρ² of the vector of coefficients."""
        return 1.0 if self.given is None else float(np.linalg.norm(self.given))


def read_state(state: Any, bindings: Mapping[Parameter, complex] | None = None) -> State:
    """The checked form of a circuit, a label such as ``"10"``, a vector or a density matrix."""
    if state is None:
        raise ValueError("The problem needs an initial_state: a circuit, vector or density matrix.")
    if isinstance(state, str):
        state = _from_label(state)
    if (ket := _wide_ket(state)) is not None:
        state = ket_circuit(ket)
    if isinstance(state, QuantumCircuit):
        circuit = unitary_circuit(state, "the initial circuit", fresh=True)
        return State((2,) * circuit.num_qubits, circuit=bound_circuit(circuit, bindings or {}))
    matrix = density_matrix(state, "the initial state")
    rounding = _ROUNDING + storage_rounding(dense(state, "the initial state"))
    return State(dims_of(state, len(matrix)), given=matrix, rounding=rounding)


def density_matrix(state: Any, name: str) -> np.ndarray:
    """The checked, normalised density matrix of a vector or a matrix."""
    if getattr(state, "isbra", False):
        raise ValueError(f"Expected a ket or a density matrix for {name}, but got a bra.")
    matrix = dense(state, name)
    rule = f"{name.capitalize()} must be a density matrix"
    if (asymmetry := np.abs(matrix - dagger(matrix)).max()) > SINGLE_ROUNDING:
        raise ValueError(f"{rule}, but it is not Hermitian: entries differ by {asymmetry:g}.")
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
        "Give the state as a circuit.",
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
