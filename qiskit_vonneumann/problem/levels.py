"""Moving a problem to other levels: those that its state can reach, held on whole qubits.

Let the levels S hold the initial state, and let H, every jump L and every L†L map them into S.
Then ρ stays in S, and evolves under the operators cut down to S. Nothing is approximated. The
levels are states of the user's own basis. Under collective jumps they may be superpositions of
those, if that takes fewer qubits.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import Statevector
from scipy import sparse

from .. import limits
from ..algebra.basis import OperatorBasis, default_basis
from ..algebra.matrices import FEW_ROUNDINGS, NEGLIGIBLE, dagger, orthogonal_part, require_dense
from ..algebra.pauli import (
    LETTERS,
    PAULIS,
    POWERS_OF_I,
    PauliString,
    Projector,
    factors_of,
    joint_support,
    string_of,
)
from .checked import Problem
from .hamiltonian import Hamiltonian, MatrixHamiltonian
from .operators import Operand
from .states import State

_MOST_LEVELS = 2**limits.TOMOGRAPHY_QUBITS
# Between superpositions every operator is dense, so there must be few.
_MOST_SUPERPOSITIONS = 2**limits.DILATED_QUBITS
# The time to a steady state is not known yet. Leaks are judged over this many of its fastest turns.
_SETTLING_ANGLE = 1e3
# What is left of a vector outside the subspace is rounding, below this share of the operator.
_OUTSIDE_ROUNDING = 2e-13
# The largest amplitude that may leave the subspace over the whole evolution.
_LEAK = 1e-9

# A sparse vector. Levels are Python's integers, which hold any number of qubits.
Column = dict[int, complex]


@dataclass(frozen=True, eq=False)
class Levels:
    """Level ``outer[k]`` of the user's space is level ``inner[k]`` of the circuit's.

    With ``vectors``, level ``inner[k]`` is their row k, a superposition of the ``outer`` levels.
    """

    basis: OperatorBasis
    dims: tuple[int, ...]
    outer: list[int]
    inner: list[int]
    vectors: np.ndarray | None = None

    def lifted(self, matrices: np.ndarray) -> np.ndarray:
        """A stack of the circuit's matrices, in the user's space."""
        require_dense(self.basis.dim, "the state")
        found = np.zeros((len(matrices), self.basis.dim, self.basis.dim), dtype=complex)
        outer, inner = np.array(self.outer), np.array(self.inner)
        matrices = matrices[:, inner[:, None], inner]
        if self.vectors is not None:
            matrices = self.vectors.T @ matrices @ self.vectors.conj()
        found[:, outer[:, None], outer] = matrices
        return found

    def __str__(self) -> str:
        if len(self.inner) == self.basis.dim:
            return f"{self.basis.dim:,} levels, padded"
        return f"{len(self.inner)} of {self.basis.dim:,} levels"


def on_reachable_levels(problem: Problem) -> tuple[Problem, Levels] | None:
    """The problem on the levels that it can reach, if they are few enough to be read whole."""
    assert problem.state is not None
    if (start := _occupied(problem.state)) is None:
        return None
    occupied, kets, chances = start
    reached = _reached(problem, occupied)
    superposes = _has_collective_jump(problem) and problem.basis.dim <= 2**limits.KET_QUBITS
    if reached is None and not superposes:
        return None
    outer = reached or list(range(problem.basis.dim))
    rows = np.zeros((len(kets), len(outer)), dtype=complex)
    rows[:, [bisect_left(outer, level) for level in occupied]] = kets
    # Superpositions must save a qubit, since they lose the sparsity of the operators.
    most = min(2 ** (len(outer) - 1).bit_length() // 2, _MOST_SUPERPOSITIONS)
    vectors = invariant_subspace(rows, _generators(problem, outer), most) if superposes else None
    if vectors is None and reached is None:
        return None
    count = len(outer if vectors is None else vectors)
    size = max(count, 2)
    if size**2 > limits.BASIS_SIZE:  # Too many for dense gates, so they go on whole qubits.
        size = 2 ** (size - 1).bit_length()
    if size == problem.basis.dim:
        return None

    def moved(operand: Operand) -> np.ndarray:
        matrix = _between(outer, operand)
        cut = matrix.toarray() if vectors is None else vectors.conj() @ (matrix @ vectors.T)
        return np.pad(cut, (0, size - count))

    rows = rows if vectors is None else rows @ dagger(vectors)
    state = np.pad(rows.T * chances @ rows.conj(), (0, size - count))
    levels = Levels(problem.basis, problem.dims, outer, list(range(count)), vectors)
    return _moved(problem, state, moved), levels


def _has_collective_jump(problem: Problem) -> bool:
    """Local jumps break the symmetries that superpositions would use, and are cheap as they are."""
    if not problem.basis.is_pauli:
        return bool(problem.jumps.operators)
    return any(len(joint_support(jump.terms())) > 2 for jump in problem.jumps.operators)


def _generators(problem: Problem, levels: Sequence[int]) -> list[Generator]:
    """H, each L and each L†L, between levels that they do not leave."""
    drive = problem.hamiltonian.drive
    terms = problem.hamiltonian.operands(len(problem.basis.dims))
    found = [
        Generator(_between(levels, term), float(envelope.area(np.ones(1))[0]))
        for term, envelope in zip(terms, drive.envelopes, strict=True)
    ]
    for jump, area in zip(problem.jumps.operators, problem.jumps.rates.whole_angles, strict=True):
        matrix = _between(levels, jump)
        found += [Generator(matrix, area * jump.size), Generator(matrix.conj().T @ matrix, area)]
    if not problem.settles:
        return found
    fastest = max(area * abs(matrix).max() for matrix, area in found) or 1.0
    return [Generator(matrix, area * _SETTLING_ANGLE / fastest) for matrix, area in found]


def padded_onto_qubits(problem: Problem) -> tuple[Problem, Levels]:
    """The problem with each qudit on the first levels of its own qubits."""
    assert problem.state is not None
    sizes = [2 ** (dim - 1).bit_length() for dim in problem.dims]
    require_dense(math.prod(sizes), "an operator on the padded qudits")
    digits = np.unravel_index(range(problem.basis.dim), problem.dims[::-1])
    inner = np.ravel_multi_index(digits, sizes[::-1]).tolist()
    state = np.zeros((math.prod(sizes),) * 2, dtype=complex)
    state[np.ix_(inner, inner)] = problem.state.matrix
    levels = Levels(problem.basis, problem.dims, list(range(problem.basis.dim)), inner)
    return _moved(
        problem, state, lambda operand: _padded(operand.matrix(), problem.dims, sizes)
    ), levels


def _padded(matrix: np.ndarray, dims: Sequence[int], sizes: Sequence[int]) -> np.ndarray:
    """Each qudit's padding gets the mean of its diagonal, so that an identity stays one."""
    tensor = matrix.reshape(tuple(dims[::-1]) * 2)
    for axis, (dim, size) in enumerate(zip(dims[::-1], sizes[::-1], strict=True)):
        axes = axis, axis + len(dims)
        old = np.moveaxis(tensor, axes, (0, 1))
        new = np.zeros((size, size, *old.shape[2:]), dtype=complex)
        new[:dim, :dim] = old
        new[range(dim, size), range(dim, size)] = np.trace(old) / dim
        tensor = np.moveaxis(new, (0, 1), axes)
    return tensor.reshape(math.prod(sizes), -1)


def _between(levels: Sequence[int], operand: Operand) -> sparse.csr_array:
    """The operator between these levels, which ascend."""
    if not isinstance(operand.content, dict) or len(levels) == operand.dim:
        return operand.sparse_matrix()[levels][:, levels]
    places = {level: place for place, level in enumerate(levels)}
    matrix = np.zeros((len(levels),) * 2, dtype=complex)
    terms = operand.as_measured().items()
    strings = replace(operand, content={t: c for t, c in terms if isinstance(t, PauliString)})
    for level, place in places.items():
        for row, value in _column(strings, level).items():
            if row in places:
                matrix[places[row], place] = value
    projectors = (c * _projector_between(levels, t) for t, c in terms if isinstance(t, Projector))
    return sparse.csr_array(sum(projectors, matrix))


def _projector_between(levels: Sequence[int], projector: Projector) -> np.ndarray:
    """Each entry is a product over the projector's qubits, where the others' bits agree."""
    others = np.array([level & ~string_of(projector).support for level in levels], dtype=object)
    matrix = (others[:, None] == others).astype(complex)
    for qubit, (letter, a, b) in factors_of(projector).items():
        bits = [level >> qubit & 1 for level in levels]
        matrix *= (a * np.eye(2) + b * PAULIS[LETTERS.index(letter)])[np.ix_(bits, bits)]
    return matrix


def _moved(problem: Problem, state: np.ndarray, move: Callable[[Operand], np.ndarray]) -> Problem:
    """The problem with this state, and with each operator moved to the state's space."""
    assert problem.state is not None
    basis = default_basis([len(state)])

    def moved(operand: Operand) -> Operand:
        result = Operand(operand.name, basis.dims, move(operand))
        if not basis.is_pauli:
            return result
        # Rounding would leave a string on a qubit that the operator has nothing to do with.
        terms = result.terms()
        noise = FEW_ROUNDINGS * max(map(abs, terms.values()), default=0)
        return replace(result, content={p: c for p, c in terms.items() if abs(c) > noise})

    terms = list(map(moved, problem.hamiltonian.operands(len(problem.basis.dims))))
    envelopes = problem.hamiltonian.drive.envelopes
    hamiltonian: Hamiltonian | MatrixHamiltonian
    if basis.is_pauli:
        hamiltonian = Hamiltonian.of([term.terms() for term in terms], envelopes)
    else:
        hamiltonian = MatrixHamiltonian.of(np.array([term.matrix() for term in terms]), envelopes)
    observables = problem.observables
    if observables is not None:
        observables = replace(observables, parts=tuple(map(moved, observables.parts)))
    return replace(
        problem,
        basis=basis,
        dims=basis.dims,
        hamiltonian=hamiltonian,
        jumps=replace(problem.jumps, operators=tuple(map(moved, problem.jumps.operators))),
        state=State(basis.dims, given=state, rounding=problem.state.rounding),
        observables=observables,
    )


def _column(operand: Operand, level: int) -> Column:
    """What the operator makes of one level, without the entries that cancel."""
    if not isinstance(operand.content, dict):
        values = operand.content @ np.eye(1, operand.dim, level)[0]
        rows = np.flatnonzero(np.abs(values) > NEGLIGIBLE * np.abs(np.delete(values, level)).max())
        return dict(zip(rows.tolist(), values[rows].tolist(), strict=True))
    column: Column = {}
    sizes: dict[int, float] = {}
    for (x, z), value in operand.terms().items():
        phase = POWERS_OF_I[((x & z).bit_count() + 2 * (z & level).bit_count()) % 4]
        column[level ^ x] = column.get(level ^ x, 0) + phase * value
        sizes[level ^ x] = sizes.get(level ^ x, 0) + abs(value)
    return {row: value for row, value in column.items() if abs(value) > NEGLIGIBLE * sizes[row]}


def _reached(problem: Problem, start: Sequence[int]) -> list[int] | None:
    """The levels connected to these, ascending."""
    terms = problem.hamiltonian.operands(len(problem.basis.dims))
    jumps = [(jump, jump.adjoint()) for jump in problem.jumps.operators]
    queue, seen = list(start), set(start)
    for level in queue:
        rows = {row for term in terms for row in _column(term, level)}
        for jump, adjoint in jumps:
            landings = _column(jump, level)
            rows |= {*landings, *(row for each in landings for row in _column(adjoint, each))}
        queue += rows - seen
        seen |= rows
        if len(seen) > _MOST_LEVELS:
            return None
    return sorted(seen)


def _occupied(state: State) -> tuple[list[int], np.ndarray, np.ndarray] | None:
    """The levels that hold the state, its eigenvectors on them as rows, and their eigenvalues."""
    if state.circuit is None:
        if math.prod(state.dims) > limits.DENSE_DIMENSION:
            return None
        levels = np.flatnonzero(np.abs(state.matrix).max(axis=0) > NEGLIGIBLE)
        chances, kets = np.linalg.eigh(state.matrix[np.ix_(levels, levels)])
        present = chances > state.rounding
        return levels.tolist(), kets.T[present], chances[present]
    factors = []
    dag = circuit_to_dag(state.circuit)
    dag.remove_all_ops_named("barrier")
    for part in dag.separable_circuits(remove_idle_qubits=True):
        if part.num_qubits() > limits.KET_QUBITS:
            return None
        if part.num_qubits():
            qubits = [state.circuit.find_bit(qubit).index for qubit in part.qubits]
            factors.append(_spread(Statevector(dag_to_circuit(part)).data, qubits))
    if math.prod(map(len, factors)) > 2**limits.KET_QUBITS:
        return None
    ket = reduce(_tensor, factors, {0: 1 + 0j})
    return list(ket), np.array([list(ket.values())]), np.ones(1)


def _spread(ket: np.ndarray, qubits: list[int]) -> Column:
    """A ket of some qubits, as a sparse vector of all."""
    return {
        sum((index >> place & 1) << qubit for place, qubit in enumerate(qubits)): ket[index]
        for index in np.flatnonzero(np.abs(ket) > NEGLIGIBLE).tolist()
    }


def _tensor(left: Column, right: Column) -> Column:
    return {a | b: x * y for a, x in left.items() for b, y in right.items()}


class Generator(NamedTuple):
    """An operator, and the integral of the magnitude of its coefficient over the evolution."""

    matrix: sparse.csr_array
    area: float


def invariant_subspace(
    start: np.ndarray, generators: Sequence[Generator], most: int
) -> np.ndarray | None:
    """Orthonormal rows that begin with ``start``, and whose span the operators map into itself.

    This is block Krylov iteration. It finds what a symmetry confines a state to without being told
    the symmetry, such as the N + 1 Dicke states of N emitters. Past ``most`` rows it is ``None``.
    """
    rows, done, leak = start, 0, 0.0
    sizes = [abs(matrix).sum(axis=0).max() for matrix, _ in generators]
    while done < len(rows) <= most:
        for (matrix, area), size in zip(generators, sizes, strict=True):
            outside = orthogonal_part(matrix @ rows[done], rows)
            if (norm := np.linalg.norm(outside)) > _OUTSIDE_ROUNDING * size:
                rows = np.vstack([rows, outside / norm])
            else:
                leak += area * norm
        done += 1
    # Beside a huge term or over a long time, what looked like rounding may matter.
    return rows if len(rows) <= most and leak <= _LEAK else None
