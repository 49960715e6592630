"""The overlap ⟨end|V|start⟩ of a shallow circuit V between two matrix products, and its gradient.

The network is contracted from the first spin to the last. A spin enters when a gate needs it, and
leaves after its last gate, so a circuit of depth d on a chain holds only about d spins at a time,
however long the chain. Nothing is truncated.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra.gates import groups_of
from ...algebra.matrices import dagger
from ...algebra.pauli import PauliString, joint_support, localized


class _Product(NamedTuple):
    """One matrix acting on the first axes of an array, once they are in this ``order``.

    The matrix is a tensor of one of the states, or else the gate with that index.
    """

    matrix: np.ndarray | int
    order: tuple[int, ...]
    before: tuple[int, ...]
    after: tuple[int, ...]


class Overlap:
    """For rotations about fixed strings on one or two spins.

    Each state has a tensor for each spin, with the axes (left bond, spin, right bond).
    """

    def __init__(
        self,
        paulis: tuple[PauliString, ...],
        start: Sequence[np.ndarray],
        end: Sequence[np.ndarray],
    ) -> None:
        groups = groups_of(paulis, 2)
        spins = [joint_support(paulis[k] for k in group) for group in groups]
        # The rotations of each gate, padded with an extra angle that stays zero.
        self._columns = np.full((max(map(len, groups)), len(groups)), len(paulis))
        self._strings = np.zeros((*self._columns.shape, 4, 4), dtype=complex)
        for gate, (group, pair) in enumerate(zip(groups, spins, strict=True)):
            self._columns[: len(group), gate] = group
            strings = localized((paulis[k] for k in group), pair)
            self._strings[: len(group), gate] = [pauli.matrix(2) for pauli in strings]
        self._sizes = [2 ** len(pair) for pair in spins]
        self._products = list(_products(spins, start, end))

    @property
    def amplitudes(self) -> list[int]:
        """The size of the array at each product. A gradient stores them all."""
        return [math.prod(product.after) for product in self._products]

    def loss(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the logarithm of the fidelity, and its gradient."""
        padded = np.append(angles, 0)[self._columns][..., None, None]
        turns = np.cos(padded) * np.eye(4) - 1j * np.sin(padded) * self._strings
        gates = turns[0]
        for turn in turns[1:]:
            gates = turn @ gates
        value, slopes = self._contracted(gates)
        # The overlap is the trace of this matrix, in which the rotations take turns to come first.
        cycle, gradient = gates @ slopes.swapaxes(1, 2), np.zeros(len(angles) + 1)
        for columns, strings, turn in reversed(
            [*zip(self._columns, self._strings, turns, strict=True)]
        ):
            gradient[columns] = -2 * (np.einsum("gab,gba->g", strings, cycle) / value).imag
            cycle = dagger(turn) @ cycle @ turn
        return -2 * math.log(abs(value)), gradient[:-1]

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
