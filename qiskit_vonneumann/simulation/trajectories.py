"""A mixed state as random kets, for light cones that no other simulation holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..algebra.gates import DenseGate
from ..algebra.pauli import Term
from ..schedule.stages import Collision, Flip, Leg, Map, Noise, Stage
from .compiler import Compiler, Frame, kraus_of
from .dense import Dense
from .work import Work

# Trajectories run side by side, as the columns of an array of about this size.
_BATCH_AMPLITUDES = 2**18
_LARGEST_BATCH = 128


def trajectory_means(
    opening: Sequence[Stage],
    legs: Sequence[Leg],
    strings: Sequence[Term],
    spins: Sequence[int],
    work: Work,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Batch after batch of means, with the axes (trajectory, leg, string)."""
    count = int(np.clip(_BATCH_AMPLITUDES >> len(spins), 1, _LARGEST_BATCH))
    zero = Dense.zero(Compiler(Frame(spins), mixed=False, fused=True), work)
    batch = replace(zero, vectors=np.tile(zero.vectors, count))
    while True:
        start = trunk = _unravelled(batch, opening, rng)
        rows = []
        for leg in legs:
            trunk = _unravelled(start if leg.restarts else trunk, leg.trunk, rng)
            rows.append(_unravelled(trunk, leg.branch, rng).column_means(strings))
        yield np.moveaxis(np.array(rows), -1, 0)


def _unravelled(kets: Dense, stages: Sequence[Stage], rng: np.random.Generator) -> Dense:
    places = kets.compiler.frame.places
    for is_channel, run in groupby(stages, lambda stage: isinstance(stage, Noise)):
        if not is_channel:
            kets = kets.after(run)
            continue
        for stage in run:
            if isinstance(stage, Flip):
                kets = _flipped(kets, stage.moved(places), rng)
            elif isinstance(stage, Map | Collision) and places.keys() >= set(stage.spins):
                kets = _jumped(kets, stage.moved(places), rng)
    return kets


def _flipped(kets: Dense, flip: Flip, rng: np.random.Generator) -> Dense:
    hit = np.flatnonzero(rng.random(kets.vectors.shape[1]) < flip.chance)
    if not len(hit):
        return kets
    rows, signs = flip.pauli.entries(kets.compiler.frame.width)
    vectors = kets.vectors.copy()
    vectors[:, hit] = (signs[:, None] * vectors[:, hit])[rows]
    return replace(kets, vectors=vectors)


def _jumped(kets: Dense, channel: Map | Collision, rng: np.random.Generator) -> Dense:
    """Each ket after one Kraus operator, which it draws by the norm that is left."""
    gates = (DenseGate(channel.spins, operator) for operator in kraus_of(channel))
    images = np.array([kets.after_gates([[gate]]).vectors for gate in gates])
    chances = np.einsum("kac,kac->kc", images.conj(), images).real
    bounds = chances.cumsum(axis=0)
    drawn = (bounds < rng.random(bounds.shape[1]) * bounds[-1]).sum(axis=0)
    columns = np.arange(len(drawn))
    vectors = images[drawn, :, columns].T / np.sqrt(chances[drawn, columns])
    return replace(kets, vectors=np.ascontiguousarray(vectors))
