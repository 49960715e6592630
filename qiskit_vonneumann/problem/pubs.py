"""Reading an estimator's pubs, without losing zero or tiny observables to Qiskit's coercion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from ..algebra.pauli import PauliString
from .circuits import bound_circuit, checked_circuit, idles, purified
from .numbers import require_precision
from .operators import read_operand


@dataclass(frozen=True, eq=False)
class CheckedPub:
    """A checked pub. ``pairs`` has the pub's shape, and a last axis for (values, observable)."""

    circuit: QuantumCircuit
    values: np.ndarray
    observables: list[dict[PauliString, float]]
    pairs: np.ndarray
    precision: float | None
    metadata: dict[str, Any]
    idles: bool


def read_pub(pub: Any, precision: float | None) -> CheckedPub:
    """Check anything that ``EstimatorPub.coerce`` takes."""
    if isinstance(pub, EstimatorPub):
        pub = pub.circuit, pub.observables, pub.parameter_values, pub.precision
    if not isinstance(pub, tuple | list) or not 2 <= len(pub) <= 4:
        raise ValueError(
            "A pub must be a tuple (circuit, observables, parameter values, precision), of which "
            f"the last two are optional, but got {type(pub).__name__}. Pass a list of them."
        )
    circuit = checked_circuit(pub[0], "the pub's circuit")
    given = _observable_array(pub[1])
    observables = [
        read_operand(observable, f"observable {list(index)}" if index else "the observable")
        .require_dim(2**circuit.num_qubits, "the circuit")
        .real_terms()
        for index, observable in np.ndenumerate(given)
    ]
    if len(pub) == 4 and pub[3] is not None:
        precision = pub[3]
    require_precision(precision, "precision")
    stand_ins = np.full(given.shape if given.size else (), "I" * circuit.num_qubits).tolist()
    bindings = EstimatorPub.coerce((pub[0], stand_ins, *pub[2:3])).parameter_values
    values = bindings.as_array(pub[0].parameters).reshape(bindings.size, bindings.num_parameters)
    if not np.isfinite(values).all():
        raise ValueError("Parameter values must be finite, but they hold NaN or infinity.")
    if not circuit.parameters:
        bound_circuit(circuit, {})
    columns = {parameter: k for k, parameter in enumerate(pub[0].parameters)}
    values = values[:, [columns[parameter] for parameter in circuit.parameters]]
    indices = (np.arange(array.size).reshape(array.shape) for array in (bindings, given))
    pairs = np.stack(np.broadcast_arrays(*indices), axis=-1)
    return CheckedPub(
        purified(circuit), values, observables, pairs, precision, pub[0].metadata, idles(pub[0])
    )


def _observable_array(value: Any) -> np.ndarray:
    if isinstance(value, ObservablesArray):
        return value.sparse_observables_array()
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, str | Mapping | Pauli | SparsePauliOp | SparseObservable):
        array = np.empty((), dtype=object)
        array[()] = value
        return array
    if not isinstance(value, list | tuple | np.ndarray | PauliList):
        raise TypeError(
            "Observables must be labels, dicts, Pauli, SparsePauliOp or SparseObservable, or "
            f"arrays of these, but got {value!r}."
        )
    if not len(value):
        return np.empty(value.shape if isinstance(value, np.ndarray) else 0, dtype=object)
    rows = [_observable_array(entry) for entry in value]
    if len({row.shape for row in rows}) > 1:
        raise ValueError(
            "An array of observables must be rectangular, but its rows differ in shape."
        )
    return np.stack(rows)
