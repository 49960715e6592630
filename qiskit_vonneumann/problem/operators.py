"""Reading one operator, in whatever form it came.

No other package is imported for that: its objects are known by their public attributes and names.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from operator import mul
from typing import Any, cast

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from scipy import sparse

from .. import limits
from ..algebra.matrices import (
    LIOUVILLIAN_WAY_OUT,
    SINGLE_ROUNDING,
    dense,
    pauli_expansion,
    require_dense,
    storage_rounding,
)
from ..algebra.pauli import PauliString, Projector, Term, string_of, strings_of, term_on

_SECOND_QUANTISED = re.compile(r"Fermi|Boson|Majorana|SparseLabelOp|MolecularHamiltonian")


@dataclass(frozen=True, eq=False)
class Operand:
    """An operator with constant entries, held as Pauli strings and projectors, or as a matrix."""

    name: str
    dims: tuple[int, ...]
    content: dict[PauliString, complex] | dict[Term, complex] | np.ndarray | sparse.sparray

    @property
    def dim(self) -> int:
        """The dimension of the space that it acts on."""
        return math.prod(self.dims)

    @property
    def size(self) -> float:
        """An upper bound on the norm."""
        if isinstance(self.content, dict):
            return float(sum(map(abs, self.content.values())))
        return float(max(abs(self.content).sum(axis=axis).max() for axis in (0, 1)))

    @property
    def rounding(self) -> float:
        """The error of its numbers, if they were stored in single precision, and otherwise 0."""
        if isinstance(self.content, dict):
            return storage_rounding(list(self.content.values()))
        return storage_rounding(
            self.content.data if sparse.issparse(self.content) else self.content
        )

    def adjoint(self) -> Operand:
        """The conjugate transpose."""
        if isinstance(self.content, dict):
            return replace(self, content={p: np.conj(c) for p, c in self.content.items()})
        return replace(self, content=self.content.conj().T)

    def as_measured(self) -> dict[Term, complex]:
        """The coefficients of the Pauli strings, and of the projectors as they stand."""
        if isinstance(self.content, dict):
            return cast(dict[Term, complex], self.content)
        return cast(dict[Term, complex], pauli_expansion(self.content, self.name))

    def terms(self) -> dict[PauliString, complex]:
        """The coefficients of the Pauli strings, with every projector expanded."""
        terms = self.as_measured()
        if not (projectors := [term for term in terms if isinstance(term, Projector)]):
            return cast(dict[PauliString, complex], terms)
        limits.require(
            sum(2**term.num_projected for term in projectors),
            limits.PAULI_TERMS,
            f"The projectors of {self.name} expand into {{}} Pauli strings",
            "Use projectors on fewer qubits. Only an observable is measured as it stands.",
        )
        strings: dict[PauliString, complex] = {}
        for term, weight in terms.items():
            for pauli, share in strings_of(term).items():
                strings[pauli] = strings.get(pauli, 0) + share * weight
        return strings

    def real_terms(self) -> dict[PauliString, float]:
        """The nonzero coefficients of an operator that must be Hermitian."""
        terms = self.terms()
        largest = max(map(abs, terms.values()), default=0)
        for pauli, value in terms.items():
            if abs(value.imag) > SINGLE_ROUNDING * largest:
                raise ValueError(
                    f"Observables must be Hermitian, but in {self.name} the coefficient of "
                    f"{pauli.label(self.dim.bit_length() - 1)!r} is {value:g}. Pass its Hermitian "
                    "and its anti-Hermitian part as two observables."
                )
        return {pauli: value.real for pauli, value in terms.items() if value.real}

    def matrix(self) -> np.ndarray:
        """The dense matrix."""
        if not isinstance(self.content, dict):
            return dense(self.content, self.name)
        require_dense(self.dim, self.name)
        matrix = np.zeros((self.dim, self.dim), dtype=complex)
        for pauli, value in self.terms().items():
            rows, entries = pauli.entries(len(self.dims))
            matrix[rows, np.arange(self.dim)] += value * entries
        return matrix

    def sparse_matrix(self) -> sparse.csr_array:
        """The sparse matrix."""
        if not isinstance(self.content, dict):
            return sparse.csr_array(self.content)
        strings = self.terms()
        entries = len({pauli.x for pauli in strings}) * self.dim
        what = f"As a sparse matrix, {self.name} has {{}} entries"
        limits.require(entries, limits.STORED_NUMBERS, what, "Use fewer spins.")
        terms = [(pauli.letters, pauli.qubits, c) for pauli, c in strings.items()]
        operator = SparsePauliOp.from_sparse_list(terms, self.dim.bit_length() - 1)
        return sparse.csr_array(operator.to_matrix(sparse=True))

    def require_dim(self, dim: int, owner: str) -> Operand:
        """This operand, once it is known to act on the same space as ``owner``."""
        require_same_space(self.dim, self.name, dim, owner)
        return self


def combination(operands: Sequence[Operand], weights: Iterable[complex]) -> Operand:
    """The weighted sum of operands on one space, under the name of the first."""
    pairs = list(zip(operands, weights, strict=True))
    matrices = [w * each.content for each, w in pairs if not isinstance(each.content, dict)]
    if len(matrices) == len(pairs):
        return replace(operands[0], content=sum(matrices))
    terms: dict[Term, complex] = {}
    for operand, weight in pairs:
        for term, value in operand.as_measured().items():
            terms[term] = terms.get(term, 0) + weight * value
    return Operand(operands[0].name, (2,) * (operands[0].dim.bit_length() - 1), terms)


def require_same_space(dim: int, name: str, expected: int, owner: str) -> None:
    """Refuse two things of different sizes."""

    def size(d: int) -> str:
        qubits = d.bit_length() - 1
        return f"{qubits} qubit{'s' * (qubits != 1)}" if d == 2**qubits else f"dimension {d}"

    if dim != expected:
        message = f"Sizes must match, but {name} has {size(dim)} and {owner} {size(expected)}."
        is_squared = dim**2 == expected and owner == "the Hamiltonian"
        raise ValueError(message + LIOUVILLIAN_WAY_OUT * is_squared)


def common_dims(named: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    """The finest of several divisions of one space into subsystems, which must not conflict."""
    (owner, finest), *others = sorted(named, key=lambda pair: -len(pair[1]))
    for name, dims in others:
        if dims != finest and not set(accumulate(dims, mul)) <= set(accumulate(finest, mul)):
            raise ValueError(
                f"Subsystems must match, but {name} has the dimensions {dims} and {owner} "
                f"{finest}, subsystem 0 first. Take the tensor products in one order."
            )
    return finest


def dims_of(value: Any, dim: int) -> tuple[int, ...]:
    """The subsystems' dimensions: the object's own, else qubits where they fit."""
    if hasattr(value, "input_dims"):
        return tuple(value.input_dims())
    if callable(getattr(value, "dims", None)):
        return tuple(value.dims())
    # QuTiP lists subsystem 0 last. A restricted number of excitations is no tensor product.
    if hasattr(value, "full") and math.prod(value.dims[0]) == dim:
        return tuple(reversed(value.dims[0]))
    return (2,) * (dim.bit_length() - 1) if dim.bit_count() == 1 else (dim,)


def read_pieces(operator: Any, name: str) -> list[tuple[Operand, ParameterExpression | None]]:
    """An operator as a sum of constant operands, each times a Qiskit expression or times 1."""
    _refuse_second_quantised(operator, name)
    if isinstance(operator, str | Mapping):
        operator = _from_labels(operator, name)
    if isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    if not isinstance(operator, SparsePauliOp | SparseObservable):
        return [(_matrix_operand(plain_qobj(operator), name), None)]
    groups: dict[ParameterExpression | None, dict[Term, complex]] = {None: {}}
    for term, value in listed_terms(operator):
        symbolic = isinstance(value, ParameterExpression) and bool(value.parameters)
        if not symbolic and not np.isfinite(complex(value)):
            label = string_of(term).label(operator.num_qubits)
            raise ValueError(
                f"Coefficients must be finite, but in {name} that of {label!r} is NaN or infinite."
            )
        terms = groups.setdefault(value if symbolic else None, {})
        terms[term] = terms.get(term, 0) + complex(1 if symbolic else value)
    return [(Operand(name, (2,) * operator.num_qubits, t), e) for e, t in groups.items()]


def listed_terms(
    operator: SparsePauliOp | SparseObservable,
) -> list[tuple[Term, complex | ParameterExpression]]:
    """Each string or projector and its coefficient, in the order written."""
    # A string that was assigned after construction still holds its own sign.
    if isinstance(operator, SparsePauliOp) and operator.paulis.phase.any():
        operator = SparsePauliOp(operator.paulis, operator.coeffs)
    return [(term_on(word, [*map(int, on)]), c) for word, on, c in operator.to_sparse_list()]


def read_operand(
    operator: Any, name: str, bindings: Mapping[Parameter, complex] | None = None
) -> Operand:
    """An operator that does not depend on time."""
    (operand, _), *symbolic = read_pieces(operator, name)
    for piece, expression in symbolic:
        assert expression is not None
        if unbound := set(expression.parameters) - set(bindings or {}):
            raise ValueError(
                f"Every parameter needs a value, but {name} has the unbound "
                f"{min(p.name for p in unbound)!r}. Bind it, or give it in param_value_map."
            )
        value, terms = complex(expression.bind_all(bindings)), operand.terms()
        for pauli, weight in piece.terms().items():
            terms[pauli] = terms.get(pauli, 0) + weight * value
    return operand


def _from_labels(given: str | Mapping[str, complex], name: str) -> SparseObservable:
    terms = {given: 1} if isinstance(given, str) else given
    try:
        first, *rest = [
            (SparseObservable(label) * complex(value)) for label, value in terms.items()
        ]
        return sum(rest, first)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Expected labels of one length, made of IXYZ01+-rl, for {name}, but got {terms!r}. "
            "A coefficient written as a string must come inside a qutip.QobjEvo."
        ) from error


def _matrix_operand(operator: Any, name: str) -> Operand:
    if sparse.issparse(operator) and operator.shape[0] == operator.shape[-1] > 1:
        way_out = "Give it as a SparsePauliOp."
        limits.require(
            operator.shape[0], limits.STORED_NUMBERS, f"There are {{}} rows in {name}", way_out
        )
        matrix = sparse.coo_array(operator, dtype=complex, copy=True)
        dense(np.diag([0, matrix.data.sum()]), name)  # Checks that the entries are finite.
    else:
        matrix = dense(operator, name)
        shape = operator.shape if hasattr(operator, "full") else np.shape(operator)
        if shape != matrix.shape or isinstance(operator, Statevector):
            raise ValueError(f"Expected a square matrix for {name}, but got a vector.")
    return Operand(name, dims_of(operator, matrix.shape[0]), matrix)


def plain_qobj(value: Any) -> Any:
    """A vectorised ``Qobj`` as its operator, and one too large to be dense as a sparse matrix."""
    if getattr(value, "isoperket", False) and hasattr(value, "full"):
        (rows, _), _ = value.dims
        side = round(value.shape[0] ** 0.5)
        require_dense(side, "a vectorised operator")
        return type(value)(value.full().reshape(side, side).T, dims=[rows, rows])
    is_operator = hasattr(value, "data_as") and value.isoper
    if is_operator and value.shape[0] > limits.DENSE_DIMENSION and set(value.dims[0]) == {2}:
        return value.to("csr").data_as("csr_matrix")
    return value


def _refuse_second_quantised(value: object, name: str) -> None:
    """Refuse operators of fermions or bosons, whose encoding in qubits is the user's choice."""
    if any(_SECOND_QUANTISED.search(kind.__name__) for kind in type(value).__mro__):
        raise TypeError(
            f"Operators must act on qubits or levels, but {name} is a {type(value).__name__}, in "
            "second quantisation. Map it to qubits first, as with Qiskit Nature's "
            "JordanWignerMapper().map(operator) or ffsim.qiskit.jordan_wigner(operator)."
        )
