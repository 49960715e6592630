"""Matrix products as lists of tensors with the axes (left bond, spin, right bond).

In a purification, a spin's axis has four values: its own, and then its partner's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from ..algebra.matrices import EPSILON, dagger

Tensors = list[np.ndarray]
# In polishing, a change of a tensor counts this much beside a change of a reduced state.
_INERTIA = 0.05


def identity(width: int) -> Tensors:
    """The identity operator, as a matrix product of Pauli coefficients."""
    return [np.eye(4)[0].reshape(1, 4, 1)] * width


def overlap(bras: Sequence[np.ndarray], kets: Sequence[np.ndarray]) -> tuple[complex, float]:
    """The inner product of two matrix products, as a number and the logarithm of its scale."""
    left, log_scale = np.ones((1, 1)), 0.0
    for bra, ket in zip(bras, kets, strict=True):
        left = _passed(left, bra, ket)
        norm = float(np.linalg.norm(left)) or 1.0
        left, log_scale = left / norm, log_scale + math.log(norm)
    return left.item(), log_scale


def mirrored(tensors: Sequence[np.ndarray]) -> Tensors:
    """A matrix product from its other end."""
    return [tensor.swapaxes(0, 2) for tensor in reversed(tensors)]


def summed(kets: Sequence[Tensors], weights: np.ndarray) -> Tensors:
    """A weighted sum of kets, whose bonds lie side by side."""
    tensors = [
        np.stack([block_diag(*(tensor[:, value] for tensor in own)) for value in range(2)], axis=1)
        for own in zip(*kets, strict=True)
    ]
    first, last = np.tensordot(weights, tensors[0], 1), tensors[-1].sum(axis=-1)
    return [first[None], *tensors[1:-1], last[..., None]]


def contracted(tensors: Sequence[np.ndarray]) -> np.ndarray:
    """One array with the axes (left bond, spins, partners, right bond), the first spin lowest."""
    block = np.eye(len(tensors[0]))[:, None, None]
    for tensor in tensors:
        own = tensor.reshape(len(tensor), 2, -1, tensor.shape[-1])
        block = np.tensordot(block, own, 1).transpose(0, 3, 1, 4, 2, 5)
        block = block.reshape(len(block), 2 * block.shape[2], -1, block.shape[-1])
    return block


def split(matrix: np.ndarray) -> Tensors:
    """The tensors that :func:`contracted` makes this matrix of. One column is a ket."""
    width, partners = len(matrix).bit_length() - 1, min(matrix.shape[1], 2)
    array = matrix.reshape([2] * width + [partners] * width)
    rest, tensors = array.transpose(np.arange(2 * width).reshape(2, -1).T[::-1].ravel())[None], []
    for _ in range(width):
        kept, rest = split_off(rest.reshape(len(rest), 2 * partners, -1), None, EPSILON**2)
        tensors.append(kept)
    return tensors


def isometric(tensors: Sequence[np.ndarray], bond: int, cutoff: float = EPSILON) -> Tensors:
    """The state with norm 1 and bonds of at most this size, each tensor an isometry from its left.

    The first pass, which cuts nothing, makes the second see the true Schmidt values.
    """
    for most, least in ((None, 0.0), (bond, cutoff)):
        found, rest = [], np.ones((1, 1))
        for tensor in tensors:
            kept, rest = split_off(np.tensordot(rest, tensor, 1), most, least)
            found.append(kept)
        tensors = mirrored(found)
    return list(tensors)


def split_off(block: np.ndarray, bond: int | None, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """An isometry on the block's first two axes, and the rest with norm 1."""
    left, values, right = np.linalg.svd(block.reshape(block[:, :, 0].size, -1), full_matrices=False)
    values = values[values**2 >= cutoff * (values @ values)][:bond]
    rest = (values / np.linalg.norm(values))[:, None] * right[: len(values)]
    return left[:, : len(values)].reshape(*block.shape[:2], -1), rest


def polished(tensors: Tensors, truth: Tensors) -> Tensors:
    """:func:`isometric` tensors, each changed a little so that neighbours have their true state.

    Truncation keeps the overlap, which is not what local means need.
    """
    found, lefts, true_left = list(tensors), [np.ones((1, 1))] * 2, np.ones((1, 1))
    targets = []
    for spin in range(len(truth) - 1):
        targets.append(_reduced_state(true_left, truth[spin : spin + 2]))
        true_left = _passed(true_left, truth[spin], truth[spin])

    def isometry(values: np.ndarray) -> np.ndarray:
        matrix = values.view(complex).reshape(len(old), -1)
        left, _, right = np.linalg.svd(matrix, full_matrices=False)
        return (left @ right).reshape(old.shape)

    def misfit(values: np.ndarray) -> np.ndarray:
        found[spin] = isometry(values)
        gaps = [_INERTIA * (values - start).view(complex)]
        for first, left in zip((spin - 1, spin), lefts, strict=True):
            if 0 <= first < len(targets):
                gaps.append(_reduced_state(left, found[first : first + 2]) - targets[first])
        return np.concatenate([gap.ravel() for gap in gaps]).view(float)

    for spin, old in enumerate(tensors):
        start = (old + 0j).ravel().view(float)
        found[spin] = isometry(least_squares(misfit, start, max_nfev=3).x)
        lefts = [lefts[1], _passed(lefts[1], found[spin], found[spin])]
    return found


def _passed(left: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """The environment of all spins up to this one, from that of the spins before it."""
    image = (left @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[-1])
    return dagger(bra.reshape(-1, bra.shape[-1])) @ image


def _reduced_state(left: np.ndarray, pair: Tensors) -> np.ndarray:
    block = contracted(pair)
    image = (left @ block.reshape(len(block), -1)).reshape(block.shape)
    return image.swapaxes(0, 1).reshape(4, -1) @ dagger(block.swapaxes(0, 1).reshape(4, -1))
