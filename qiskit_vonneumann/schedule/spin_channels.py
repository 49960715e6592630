"""The channel of one spin as flips and damping, which take the fewest gates.

A channel moves the Bloch vector as r → M·r + t. Write M = R·S, a turn after a squeeze. With no
shift t, flips about the axes of S make the squeeze: one that has the chance p shrinks the two other
axes by 1 − 2p. With a shift, we try decay along it, then pumping against it, then dephasing. Each
proposal is multiplied out, and kept only if it is the channel.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation as Turn

from ..algebra.cartan import euler_angles, euler_axes
from ..algebra.matrices import ROUNDING, channel_transfer
from ..algebra.pauli import PAULIS, PauliString
from .stages import Flip, Map, Rotations


@dataclass(frozen=True, eq=False)
class Damping:
    """The channel that takes |1⟩ to |0⟩ with some chance."""

    spin: int
    chance: float


Factor = Rotations | Flip | Damping


class _Form(NamedTuple):
    """Into the ``frame``, decay, pumping and flips about its axes, out of it, and the ``turn``."""

    frame: np.ndarray
    decay: float
    pumping: float
    flips: np.ndarray
    turn: np.ndarray

    def transfer(self) -> tuple[np.ndarray, np.ndarray]:
        kept, factors = (1 - self.decay) * (1 - self.pumping), 1 - 2 * self.flips
        squeeze = np.sqrt(kept) ** np.array([1, 1, 2]) * np.roll(factors, 1) * np.roll(factors, 2)
        shift = self.decay * (1 - self.pumping) - self.pumping
        out = self.turn @ self.frame
        return out * squeeze @ self.frame.T, out[:, 2] * shift * factors[0] * factors[1]


def spin_factors(channel: Map, accuracy: float) -> list[Factor] | None:
    """The channel's factors in the order applied, if it has such a form to this accuracy."""
    transfer = channel_transfer(channel.matrix)
    matrix, shift = transfer[1:, 1:], transfer[1:, 0]
    for form in _proposals(matrix, shift, accuracy):
        found = form.transfer()
        if max(np.abs(found[0] - matrix).max(), np.abs(found[1] - shift).max()) <= accuracy:
            return _factors(form, channel.spins[0])
    return None


def _proposals(matrix: np.ndarray, shift: np.ndarray, accuracy: float) -> Iterator[_Form]:
    left, _, right = np.linalg.svd(matrix)
    left[:, 2] *= np.linalg.det(left @ right)
    for turn in (np.eye(3), left @ right):
        squeeze, direction = turn.T @ matrix, turn.T @ shift
        if (length := np.linalg.norm(shift)) > accuracy:
            frame = Turn.align_vectors([direction / length], [[0, 0, 1]])[0].as_matrix()
            across, _, along = (frame.T @ squeeze @ frame).diagonal().clip(ROUNDING)
            pumping = max((1 - along - length) / 2, 0)
            dephasing = max((1 - across / np.sqrt(along)) / 2, 0)
            # Without what is only rounding, the form takes fewer gates.
            for kept_pumping, kept_dephasing in product((0, pumping), (0, dephasing)):
                decay = float(np.clip(1 - along / (1 - kept_pumping), 0, 1))
                yield _Form(frame, decay, kept_pumping, np.array([0, 0, kept_dephasing]), turn)
            continue
        axes = np.linalg.eigh((squeeze + squeeze.T) / 2)[1]
        for frame in (np.eye(3), axes * np.linalg.det(axes)):
            sizes = (frame.T @ squeeze @ frame).diagonal()
            yield _Form(frame, 0, 0, np.eye(3)[sizes.argmax()] * (1 - sizes.min()) / 2, turn)
            sizes = sizes.clip(ROUNDING)
            factors = np.sqrt(np.roll(sizes, 1) * np.roll(sizes, 2) / sizes)
            yield _Form(frame, 0, 0, ((1 - factors) / 2).clip(0), turn)


def _factors(form: _Form, spin: int) -> list[Factor]:
    x, y, z = (PauliString.on(letter, [spin]) for letter in "XYZ")

    def turned(matrix: np.ndarray) -> Rotations:
        *axis, cosine = Turn.from_matrix(matrix).as_quat()
        unitary = cosine * PAULIS[0] - 1j * np.tensordot(axis, PAULIS[1:], 1)
        return Rotations(tuple(euler_axes(spin)), euler_angles(unitary[None])[0])

    over = Rotations((x,), np.array([np.pi / 2]))
    factors: list[Factor] = [turned(form.frame.T)]
    if form.decay:
        factors.append(Damping(spin, form.decay))
    if form.pumping:
        factors += [over, Damping(spin, form.pumping), over]
    flips = zip((x, y, z), form.flips.tolist(), strict=True)
    factors += [Flip(pauli, chance) for pauli, chance in flips if chance > ROUNDING]
    return [*factors, turned(form.turn @ form.frame)]
