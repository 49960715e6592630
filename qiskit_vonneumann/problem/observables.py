"""Reading observables, and reporting their means in the form that they came in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.basis import OperatorBasis, span_rounding
from ..algebra.matrices import SINGLE_ROUNDING
from .operators import Operand, combination, read_operand


@dataclass(frozen=True, eq=False)
class Observables:
    """The ``aux_operators``, as Hermitian parts to measure.

    ``places`` gives, for each key, the index of its Hermitian part, followed by that of its
    anti-Hermitian part if it has one. Means up to ``threshold`` are reported as 0.
    """

    parts: tuple[Operand, ...]
    places: dict[Any, list[int]]
    named: bool
    threshold: float

    def reported(self, means: Any, stds: Any, extra: Mapping) -> Any:
        """One time's ``(mean, metadata)`` for each observable, from those of the parts."""
        entries = {}
        for key, places in self.places.items():
            # The threshold shrinks with a small observable, so that units cannot zero it.
            cutoff = self.threshold * min(sum(self.parts[k].size for k in places), 1)
            values = [float(means[k]) if abs(means[k]) > cutoff else 0.0 for k in places]
            mean = values[0] if len(values) == 1 else complex(*values)
            entries[key] = mean, {**extra, "std": float(np.hypot.reduce([stds[k] for k in places]))}
        return entries if self.named else list(entries.values())


def read_observables(
    given: Any, basis: OperatorBasis, bindings: Mapping[Any, complex], threshold: float
) -> Observables | None:
    """A list or a dict of observables, which need not be Hermitian."""
    if given is None:
        return None
    if not isinstance(given, Mapping | list | tuple):
        raise TypeError(
            f"aux_operators must be a list or a dict, but got {type(given).__name__}. "
            "Put a single observable in a list."
        )
    parts: list[Operand] = []
    places = {}
    for key, operator in given.items() if isinstance(given, Mapping) else enumerate(given):
        found = hermitian_parts(operator, f"aux_operators[{key!r}]", basis, bindings)
        places[key] = list(range(len(parts), len(parts) + len(found)))
        parts += found
    return Observables(tuple(parts), places, isinstance(given, Mapping), threshold)


def hermitian_parts(
    operator: Any, name: str, basis: OperatorBasis, bindings: Mapping[Any, complex] | None = None
) -> list[Operand]:
    """A and, unless it is rounding, B in O = A + i·B. The basis must be able to express them."""
    if isinstance(operator, int | float) and operator == 0:  # Qiskit's way to write "no operator"
        operand = Operand(name, (basis.dim,), {} if basis.is_pauli else np.zeros((basis.dim,) * 2))
    else:
        operand = read_operand(operator, name, bindings).require_dim(basis.dim, "the system")
    if basis.is_pauli:
        operand = Operand(name, basis.dims, operand.terms())
    both = [operand, operand.adjoint()]
    real, imaginary = combination(both, [0.5, 0.5]), combination(both, [-0.5j, 0.5j])
    parts = [real, imaginary] if imaginary.size > SINGLE_ROUNDING * real.size else [real]
    if basis.is_pauli:
        return [Operand(name, basis.dims, part.real_terms()) for part in parts]
    if not basis.is_complete:
        for part in parts:
            split_observable(part, basis)  # Checks that it lies in the span.
    return parts


def split_observable(operand: Operand, basis: OperatorBasis) -> tuple[float, np.ndarray]:
    """The number c and the vector v in O = c·I + Σ v_i h_i, with as much as possible in c."""
    matrix, one = operand.matrix(), np.eye(basis.dim)
    rounding = span_rounding(basis, bool(operand.rounding))
    outside, one_outside = (m - basis.devectorize(basis.vectorize(m)) for m in (matrix, one))
    if np.linalg.norm(one_outside) > rounding * basis.dim:
        offset = (np.vdot(one_outside, outside) / np.vdot(one_outside, one_outside)).real
    else:
        offset = np.trace(matrix).real / basis.dim
    if np.linalg.norm(outside - offset * one_outside) > rounding * np.linalg.norm(matrix):
        raise ValueError(
            f"Only observables within the basis's span can be read, but {operand.name} lies "
            "outside it. Add it to the basis, with its commutators with the Hamiltonian."
        )
    return offset, basis.vectorize(matrix - offset * one)
