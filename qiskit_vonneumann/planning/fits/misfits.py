"""How far a circuit's state is from the wanted one, and the gradient of that by its angles.

The rotations act on one or two spins, and those on one pair are multiplied into a gate. Turning
further about P, just after a gate, changes the misfit at the rate Im Tr(P·C). Here C is the product
of the state and of what it is compared with, traced over all other spins. One pass forwards and one
back give the C of every gate.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ... import limits
from ...algebra.gates import DenseGate, groups_of, on_axes
from ...algebra.matrices import dagger, unitary_transfer
from ...algebra.pauli import PAULI_PAIRS, PauliString, joint_support, localized
from ...schedule.stages import Stage
from ...simulation.dense import Dense, gate_work
from ...simulation.network import string_weights

# The work of a gradient, for each product of its contraction and for each amplitude there.
_PRODUCT_WORK = (40_000, 15)
# In the distance of two states, each letter of a string multiplies its coefficient by this.
_LETTER_WEIGHT = 0.4


class _PairGates:
    """Rows of rotations as 4 × 4 gates on ``spins``. One on a single spin has an idle partner."""

    def __init__(self, paulis: tuple[PauliString, ...]) -> None:
        groups = groups_of(paulis, 2)
        self.spins = [joint_support(paulis[k] for k in group) for group in groups]
        # The rotations of each gate, padded with an extra angle that stays zero.
        self._columns = np.full((max(map(len, groups)), len(groups)), len(paulis))
        self._strings = np.zeros((*self._columns.shape, 4, 4), dtype=complex)
        for gate, (group, pair) in enumerate(zip(groups, self.spins, strict=True)):
            self._columns[: len(group), gate] = group
            strings = localized((paulis[k] for k in group), pair)
            self._strings[: len(group), gate] = [pauli.matrix(2) for pauli in strings]

    def matrices(self, angles: np.ndarray) -> np.ndarray:
        """The gates of each row of angles."""
        self._shape = len(angles), angles.shape[1] + 1
        padded = np.pad(angles, [(0, 0), (0, 1)])[:, self._columns, None, None]
        turns = (np.cos(padded) * np.eye(4) - 1j * np.sin(padded) * self._strings).swapaxes(0, 1)
        self._later = list(accumulate(turns[:0:-1], np.matmul, initial=np.eye(4)))[::-1]
        return self._later[0] @ turns[0]

    def gradient(self, products: np.ndarray) -> np.ndarray:
        """The gradient at the latest angles, from the C of each gate."""
        gradient = np.zeros(self._shape)
        for columns, strings, later in zip(self._columns, self._strings, self._later, strict=True):
            there = dagger(later) @ products @ later
            gradient[:, columns] = np.einsum("gab,rgba->rg", strings, there).imag
        return gradient[:, :-1]


class Distance:
    """The squared distance of the Pauli coefficients of two dense states.

    Short strings count most, since means are made of them. The stages in ``channels`` act before
    each row of rotations, and after the last.
    """

    def __init__(
        self,
        paulis: tuple[PauliString, ...],
        start: Dense,
        end: Dense,
        channels: Sequence[Sequence[Stage]],
    ) -> None:
        self._gates, self._start, self._end = _PairGates(paulis), start.vectors, end.vectors
        compiled = (start.compiler.compiled(stages, start.work) for stages in channels)
        self._channels = [
            [g for s in each for g in s if isinstance(g, DenseGate)] for each in compiled
        ]
        width = start.compiler.frame.width
        self._weights = string_weights(width, _LETTER_WEIGHT**2)
        count = sum(map(len, self._channels)) + 2 * len(self._gates.spins) * (len(channels) - 1)
        self.work = 3 * count * gate_work(width, mixed=True)

    def loss(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """The distance, and its gradient."""
        matrices = self._gates.matrices(angles)
        transfers = unitary_transfer(matrices.reshape(-1, 4, 4))
        sequence: list[tuple[DenseGate, int | None]] = [(g, None) for g in self._channels[0]]
        for row, channels in enumerate(self._channels[1:]):
            for place, spins in enumerate(self._gates.spins, row * len(self._gates.spins)):
                size = 4 ** len(spins)
                sequence.append((DenseGate(spins, transfers[place, :size, :size]), place))
            sequence += [(gate, None) for gate in channels]
        state, images = self._start, []
        for gate, _ in sequence:
            state = on_axes(gate.on, gate.qubits, 4, state)
            images.append(state)
        back = self._weights * (state - self._end)
        value, sums = float(np.vdot(back, state - self._end)), np.zeros_like(transfers)
        for (gate, index), image in zip(reversed(sequence), reversed(images), strict=True):
            if index is not None:
                size = len(gate.matrix)
                sums[index, :size, :size] = _rows(image, gate.qubits) @ _rows(back, gate.qubits).T
            back = on_axes(gate.matrix.T.__matmul__, gate.qubits, 4, back)
        halves = np.tensordot(sums, PAULI_PAIRS, 1)
        products = (PAULI_PAIRS @ halves).sum(axis=1).reshape(matrices.shape)
        return value, self._gates.gradient(products)


def _rows(coefficients: np.ndarray, spins: tuple[int, ...]) -> np.ndarray:
    """The coefficients, with a row for each string on these spins."""
    tensor = coefficients.reshape([4] * (len(coefficients).bit_length() // 2))
    axes = [tensor.ndim - 1 - spin for spin in reversed(spins)]
    others = [axis for axis in range(tensor.ndim) if axis not in axes]
    return tensor.transpose(axes + others).reshape(4 ** len(spins), -1)


class _Product(NamedTuple):
    """One matrix acting on the first axes of an array, once they are in this ``order``.

    The matrix is a tensor of one of the states, or else the gate with that index.
    """

    matrix: np.ndarray | int
    order: tuple[int, ...]
    before: tuple[int, ...]
    after: tuple[int, ...]


class Overlap:
    """Minus the logarithm of |⟨end|V|start⟩|², for two matrix products and a shallow circuit V.

    Each state has a tensor for each spin, with the axes (left bond, spin, right bond). The network
    is contracted from the first spin to the last. A spin enters when a gate needs it, and leaves
    after its last gate, so a circuit of depth d on a chain holds only about d spins at a time,
    however long the chain. Nothing is truncated.
    """

    def __init__(
        self,
        paulis: tuple[PauliString, ...],
        start: Sequence[np.ndarray],
        end: Sequence[np.ndarray],
    ) -> None:
        self._gates = _PairGates(paulis)
        self._sizes = [2 ** len(pair) for pair in self._gates.spins]
        self._products = list(_products(self._gates.spins, start, end))
        amplitudes = sum(math.prod(product.after) for product in self._products)
        limits.require(amplitudes, limits.STORED_NUMBERS, "A gradient stores {} numbers", "")
        self.work = _PRODUCT_WORK[0] * len(self._products) + _PRODUCT_WORK[1] * amplitudes

    def loss(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value for one row of angles, and its gradient."""
        (gates,) = self._gates.matrices(angles)
        value, slopes = self._contracted(gates)
        products = -2 * gates @ slopes.swapaxes(1, 2) / value
        return -2 * math.log(abs(value)), self._gates.gradient(products[None])

    def _contracted(self, gates: np.ndarray) -> tuple[complex, np.ndarray]:
        """The overlap, and its derivative by each element of each gate."""
        array, inputs = np.ones((1, 1), dtype=complex), []
        for source, order, _, after in self._products:
            size = self._sizes[source] if isinstance(source, int) else 0
            matrix = gates[source, :size, :size] if isinstance(source, int) else source
            inputs.append((matrix, array.transpose(order).reshape(matrix.shape[1], -1)))
            array = (matrix @ inputs[-1][1]).reshape(after)
        value, array, slopes = complex(array.item()), np.ones_like(array), np.zeros_like(gates)
        for source, order, before, _ in reversed(self._products):
            matrix, columns = inputs.pop()
            array = array.reshape(len(matrix), -1)
            if isinstance(source, int):
                slopes[source, : len(matrix), : len(matrix)] = array @ columns.T
            array = (matrix.T @ array).reshape(before).transpose(np.argsort(order))
        return value, slopes


def _products(
    spins: Sequence[tuple[int, ...]], start: Sequence[np.ndarray], end: Sequence[np.ndarray]
) -> Iterator[_Product]:
    """The order of contraction. The array has an axis for each state's bond, and each held spin."""
    axes: dict[Hashable, int] = {"start": 1, "end": 1}

    def product(
        matrix: np.ndarray | int, taken: Sequence[Hashable], given: dict[Hashable, int]
    ) -> _Product:
        nonlocal axes
        others = {name: size for name, size in axes.items() if name not in taken}
        order = tuple(map(list(axes).index, [*taken, *others]))
        before, axes = tuple(axes[name] for name in [*taken, *others]), given | others
        return _Product(matrix, order, before, tuple(axes.values()))

    # The first spin to leave that depends on each gate.
    needed, due = list(range(len(end))), [0] * len(spins)
    for gate, pair in reversed(list(enumerate(spins))):
        due[gate] = min(needed[spin] for spin in pair)
        for spin in pair:
            needed[spin] = due[gate]
    entered = 0
    for leaving, tensor in enumerate(end):
        for index in [*(gate for gate, spin in enumerate(due) if spin == leaving), None]:
            while entered <= (leaving if index is None else spins[index][-1]):
                left, _, right = start[entered].shape
                matrix = start[entered].reshape(left, -1).T
                yield product(matrix, ["start"], {entered: 2, "start": right})
                entered += 1
            if index is not None:
                yield product(index, spins[index][::-1], dict.fromkeys(spins[index][::-1], 2))
        right = tensor.shape[2]
        yield product(dagger(tensor.reshape(-1, right)), ["end", leaving], {"end": right})
