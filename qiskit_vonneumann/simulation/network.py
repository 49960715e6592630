"""A state as a tensor network: a tensor for each spin, and a bond for each edge of a graph.

A gate merges the tensors of its spins and splits them again, keeping the largest Schmidt values.
Those are reckoned with belief propagation's messages for the rest of the network: the simple update
(Tindall et al., arXiv:2306.14887). On a line the messages are exact, and this is TEBD.

One class holds a ket, with two complex values a spin, or the Pauli coefficients of an operator,
with four real ones. quimb would do the first. We keep our own code because it is 1.5 to 3 times as
quick in the ``whole_device`` benchmark, because the second needs weighted coefficients and a count
of the work, and because quimb brings Numba with it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..algebra.gates import DenseGate, FlippingGate
from ..algebra.matrices import dagger
from ..algebra.pauli import Term
from .compiler import Compiler, Conjugation, Gate, Simulated
from .contraction import Contraction, Messages, closed, factors_in, on_bonds
from .graph import Graph
from .lines import identity, overlap, split
from .work import Work

# The eigenvalues of a Gram matrix resolve weights down to this. Below it, the slower SVD does.
GRAM_WEIGHT = 1e-15
_SPARE_VECTORS = 4
# A signal that is cut leaves its weight on the bonds that it has spread over. This many are summed.
_FELT_BONDS = 16
_HUGE = 1e20


class Truncation(NamedTuple):
    """A bond keeps at most ``bond`` values, and none with a share of the norm² under ``cutoff``.

    Each letter of a string multiplies its stored coefficient by ``letter_weight``. Under 1, that
    spares the short strings that means are made of (Guha Roy and Slagle, arXiv:2412.08730).
    """

    bond: int
    cutoff: float
    letter_weight: float = 1.0


class Network(Simulated):
    """The spins of the compiler's frame, on a graph. They start in |0⟩.

    Attributes:
        tensors: For each spin, the axis of its values and then one for each of its neighbours.
        messages: For each bond in each direction, the Gram matrix of all that lies behind it.
        log_scale: The logarithm of the factor that the tensors leave out.
        dropped: The shares of the norm² that truncation has cut, summed for each spin.
    """

    def __init__(
        self, compiler: Compiler, work: Work, truncation: Truncation, graph: Graph | None = None
    ) -> None:
        self.compiler, self.work, self.truncation = compiler, work, truncation
        self.graph = graph or Graph.line(compiler.frame.width)
        zero = np.array([1, 0, 0, truncation.letter_weight] if compiler.mixed else [1.0, 0])
        self.tensors = [zero.reshape(-1, *[1] * len(near)) for near in self.graph.neighbours]
        self.log_scale, self.dropped = 0.0, np.zeros(compiler.frame.width)
        self.messages: Messages = {edge: np.ones((1, 1)) for edge in self.graph.sweep}
        self._stale_gates = 0

    def after_gates(self, stages: Iterable[list[Gate]]) -> Network:
        """The state after the gates of one stage after another."""
        state = copy.copy(self)
        state.tensors, state.dropped = list(self.tensors), self.dropped.copy()
        state.messages = dict(self.messages)
        for gates in stages:
            for gate in gates:
                state.apply(gate)
        return state

    def means(self, terms: Sequence[Term]) -> np.ndarray:
        """The mean of each of the system's terms, by belief propagation alone."""
        with np.errstate(all="ignore"):  # Truncation can leave an operator with no trace.
            products = [factors_in(term, self.compiler.frame.places) for term in terms]
            means = self._contraction().means(products)
        return np.nan_to_num(means, nan=2).clip(-2, 2)

    def loop_corrections(self, terms: Sequence[Term]) -> np.ndarray:
        """Two rows: what the loops add to each mean, and the same with their sizes added up."""
        with np.errstate(all="ignore"):
            contraction, places = self._contraction(), self.compiler.frame.places
            found = [contraction.loop_corrections(factors_in(term, places)) for term in terms]
        if not contraction.has_converged or not np.isfinite(sum(map(sum, found))):
            return np.outer([0, 2], np.ones(len(terms)))
        return np.transpose([(sum(each), sum(map(abs, each))) for each in found])

    def _contraction(self) -> Contraction:
        letter_weight = self.truncation.letter_weight if self.compiler.mixed else None
        return Contraction(self.graph, self.tensors, letter_weight, self.work)

    def core(self) -> Network:
        """The leading values of each bond alone, so that the loops are quick to contract."""
        core, leading = self.after_gates([]), slice(4 * len(self.tensors[0]))
        core.tensors = [tensor[(leading,) * tensor.ndim].copy() for tensor in self.tensors]
        return core

    @property
    def cut(self) -> float:
        """The amplitude that truncation has cut near one place."""
        return math.sqrt(np.sort(self.dropped)[-_FELT_BONDS:].sum())

    @property
    def loss(self) -> float:
        """About the most that truncation can have changed a mean, if no string is weighted down.

        An operator's norm can hide a part with much of the trace, such as a hot state beside a
        pure one. So on a line, a change of the trace counts too.
        """
        if not self.compiler.mixed:
            return 2 * self.cut
        if self.graph.degree > 2 or self.truncation.letter_weight < 1:
            return self.cut
        value, log_scale = overlap(identity(len(self.tensors)), self.matrix_product())
        trace = value.real * math.exp(min(log_scale + self.log_scale, 1))
        return max(self.cut, abs(1 - trace) * min(_FELT_BONDS / len(self.tensors), 1))

    def holding(self, tensors: Sequence[np.ndarray]) -> Network:
        """A network like this line, for a matrix product in the form of :meth:`matrix_product`."""
        state = Network(self.compiler, self.work, self.truncation)
        for spin, tensor in enumerate(tensors):
            ends = (0,) * (spin == 0) + (2,) * (spin == len(tensors) - 1)
            state.tensors[spin] = np.moveaxis(tensor.squeeze(ends), int(spin > 0), 0)
        state.refresh()
        return state

    def holding_ket(self, ket: np.ndarray) -> Network:
        """A network like this line for a dense ket, in which spin 0 is the lowest."""
        return self.holding(split(ket[:, None]))

    def matrix_product(self) -> list[np.ndarray]:
        """The tensors on a line, with the axes (left bond, spin, right bond)."""
        first, *others = self.tensors
        lefts = [first[None], *(np.moveaxis(tensor, 1, 0) for tensor in others)]
        return [tensor.reshape(*tensor.shape[:2], -1) for tensor in lefts]

    def refresh(self) -> None:
        """Bring the messages up to date, as they must be after gates that are not unitary."""
        self._stale_gates = 0
        for spin, other in self.graph.sweep:
            tensor = self.tensors[spin]
            self.work.multiply(tensor, sum(tensor.shape[1:]))
            message = closed(self.graph, self.messages, spin, (tensor, tensor), [other])
            self.messages[spin, other] = message / message.trace()

    def apply(self, gate: Gate) -> None:
        """Change this state, but no copy of it."""
        assert not isinstance(gate, FlippingGate)
        spins = sorted(gate.qubits)
        if len(spins) == 1:
            tensor = self.tensors[spins[0]]
            self.work.multiply(tensor, len(tensor))
            image = self._weighted(gate, tensor.reshape(len(tensor), -1))
            if (size := abs(image.flat[0])) > _HUGE:  # Cooling can make it grow without end.
                image, self.log_scale = image / size, self.log_scale + math.log(size)
            self.tensors[spins[0]] = image.reshape(tensor.shape)
            return
        self._stale_gates += 1
        if self.compiler.mixed and self._stale_gates > len(self.graph.sweep):
            self.refresh()
        path, swaps = self.graph.gathered(spins)
        for pair in swaps:
            self._update(pair, _swap(len(self.tensors[0])))
        self._update(path, gate)
        for pair in reversed(swaps):
            self._update(pair, _swap(len(self.tensors[0])))

    def _weighted(self, gate: DenseGate | Conjugation, columns: np.ndarray) -> np.ndarray:
        if self.truncation.letter_weight == 1 or not self.compiler.mixed:
            return gate.on(columns)
        weights = string_weights(len(gate.qubits), self.truncation.letter_weight)
        return weights * gate.on(columns / weights)

    def _update(self, path: Sequence[int], gate: DenseGate | Conjugation) -> None:
        """Apply a gate whose spins lie along a path of bonds, in ascending order."""
        ends = [None, *path, None]
        sites = [self._reduced(ends[k], spin, ends[k + 2]) for k, spin in enumerate(path)]
        # The block has two axes for each spin: its values, and the rest of the network.
        block = sites[0].core
        for site in sites[1:]:
            self.work.multiply(block, site.core[0].size, calls=4)
            block = block.reshape(-1, len(site.core)) @ site.core.reshape(len(site.core), -1)
        there, back = _gate_axes(gate.qubits)
        moved = block.reshape([n for site in sites for n in site.core.shape[1:3]]).transpose(there)
        image = self._weighted(gate, moved.reshape(len(self.tensors[0]) ** len(path), -1))
        block, bond = image.reshape(moved.shape).transpose(back), 1
        for site, (spin, following) in zip(sites, pairwise(path), strict=False):
            shape = (bond, *site.core.shape[1:3])
            kept, block, weights = self._truncated(block.reshape(math.prod(shape), -1), spin)
            bond = len(weights)
            self.tensors[spin] = site.restored(kept.reshape(*shape, bond))
            self.messages[spin, following] = np.eye(bond)
            self.messages[following, spin] = np.diag(weights)
        last = sites[-1]
        self.tensors[path[-1]] = last.restored(block.reshape(bond, *last.core.shape[1:3], 1))

    def _reduced(self, before: int | None, spin: int, after: int | None) -> _Site:
        """A spin's tensor, with all bonds off the path in one small, orthonormal axis."""
        outer, there, back = self.graph.axes(before, spin, after)
        moved = self.tensors[spin].transpose(there)
        self.work.multiply(moved, 2 * sum(moved.shape), calls=2)
        outer_shape, inner_shape = moved.shape[: len(outer)], moved.shape[len(outer) :]
        matrix = moved.reshape(math.prod(outer_shape), -1)
        messages = [self.messages[other, spin] for other in outer]
        if len(matrix) <= matrix.shape[1]:
            root, undo = _root(reduce(np.kron, messages) if messages else np.ones((1, 1)))
            core = root @ matrix
        else:
            core, inverse = _root(dagger(matrix) @ on_bonds(messages, matrix))
            undo = matrix @ inverse
        left = 1 if before is None else inner_shape[0]
        core = core.reshape(len(core), left, len(self.tensors[spin]), -1).transpose(1, 2, 0, 3)
        return _Site(core, undo, outer_shape, slice(before is None, 2 + (after is not None)), back)

    def _truncated(self, matrix: np.ndarray, spin: int) -> tuple[np.ndarray, ...]:
        """Orthonormal columns and a factor of norm 1 that are nearest to it, and their weights."""
        (rows, columns), (bond, cutoff, _) = matrix.shape, self.truncation
        if cutoff >= GRAM_WEIGHT:
            self.work.multiply(matrix, rows + 10 * min(rows, bond) * rows / columns, calls=4)
            gram = matrix @ dagger(matrix)
            weights, vectors = _leading(gram, bond + _SPARE_VECTORS)
            unseen = gram.trace().real - weights.sum()
        else:
            self.work.multiply(matrix, 50 * min(rows, columns), calls=4)
            vectors, values, _ = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
            weights, unseen = values**2, 0.0
        count = min(np.count_nonzero(weights > cutoff * weights.sum()), bond, columns)
        held, cut = weights[:count].sum(), max(weights[count:].sum() + unseen, 0)
        self.dropped[spin] += cut / (held + cut)
        self.log_scale += math.log(held) / 2
        kept = np.ascontiguousarray(vectors[:, :count])
        return kept, dagger(kept) @ matrix / math.sqrt(held), weights[:count] / held


class _Site(NamedTuple):
    """A ``core`` with the axes (bond before, spin, rest, bond after), and the way back from it."""

    core: np.ndarray
    undo: np.ndarray
    outer_shape: tuple[int, ...]
    inner_axes: slice
    order: tuple[int, ...]

    def restored(self, core: np.ndarray) -> np.ndarray:
        """The spin's tensor for a new core."""
        before, levels, rest, after = core.shape
        matrix = self.undo @ core.transpose(2, 0, 1, 3).reshape(rest, -1)
        inner_shape = (before, levels, after)[self.inner_axes]
        return matrix.reshape(self.outer_shape + inner_shape).transpose(self.order)


def _root(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An R with R†R near the matrix, and its inverse. Its error costs nothing, as it is undone."""
    diagonal, shifted = gram.diagonal().real, gram.copy()
    shift = 100 * len(gram) * GRAM_WEIGHT * (diagonal + GRAM_WEIGHT * diagonal.max())
    shifted.flat[:: len(gram) + 1] += shift
    cholesky, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (shifted,))
    root, failed = cholesky(shifted)
    if failed:  # Rounding has left a negative weight.
        weights, vectors = np.linalg.eigh(shifted)
        sizes = np.sqrt(weights.clip(shift.max()))
        return dagger(vectors * sizes), vectors / sizes
    return root, invert(root)[0]


def _leading(gram: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At least so many of the largest eigenvalues, descending, and their vectors.

    A few of many are found sooner by subspace iteration, from the heaviest columns.
    """
    if len(gram) < 2 * count:
        weights, vectors = np.linalg.eigh(gram)
        return weights[::-1], vectors[:, ::-1]
    basis = gram[:, np.argsort(gram.diagonal().real)[-count:]]
    basis = np.linalg.qr(gram @ linalg.lu(basis, permute_l=True, check_finite=False)[0])[0]
    weights, vectors = np.linalg.eigh(dagger(basis) @ gram @ basis)
    return weights[::-1], basis @ vectors[:, ::-1]


@lru_cache(maxsize=4096)
def _gate_axes(spins: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """The order that puts a block's values first, the gate's first spin lowest, and its inverse."""
    there = [*(2 * sorted(spins).index(spin) for spin in spins[::-1]), *range(1, 2 * len(spins), 2)]
    return there, np.argsort(there).tolist()


@cache
def _swap(levels: int) -> DenseGate:
    exchanged = np.eye(levels**2).reshape(levels, levels, -1).swapaxes(0, 1)
    return DenseGate((0, 1), exchanged.reshape(levels**2, -1))


@cache
def string_weights(spins: int, letter: float) -> np.ndarray:
    """A column with the weight of each string on so many spins."""
    one = np.array([[1], *[[letter]] * 3])
    return one if spins == 1 else np.kron(one, string_weights(spins - 1, letter))
