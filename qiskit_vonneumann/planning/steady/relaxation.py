"""The exact way of a small open system to its steady state.

A small dρ/dt does not show that the state has arrived, since a decay may be slower than any bound.
So a random observable J is evolved backwards beside it, and one of two things must hold as well:

* J has become a multiple of the identity. Then every mode has decayed, and the limit is unique.
* [L, J]·ρ = 0 for each jump L, whatever its rate. Then what is left of J is conserved: J² grows at
  the rate Σ γ·Tr(ρ·[L, J]†·[L, J]), which is what a slow decay would show.

Only the entries of ρ that the equation can reach are followed, so symmetries make it quick.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress, count
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from ... import limits
from ...algebra.matrices import NEGLIGIBLE, ROUNDING
from ...problem.checked import Problem

# The largest dimension, the most entries of ρ, and the most for which the propagator is squared.
_DIMENSION = 256
_ENTRIES = 20_000
_SQUARED_ENTRIES = 1024
_SAMPLES_AN_OCTAVE = 8
# As shares of J: what may be left of its modes, at the least and the most, and of its commutators.
_DECAYED = (1e-11, 1e-4)
_CONSERVED = 1e-9
# In units of that norm: the longest time for which squaring keeps a few digits.
_LONGEST = 1e12
# Without squaring: the most matrix elements times radians, which take about half a minute, and the
# elements that a product costs beside its own.
_SPARSE_WORK = 4e9
_OVERHEAD = 100_000
# A speed that falls by less than this share while the time doubles is out of reach then.
_UNDAMPED = 1e-9


class Relaxation(NamedTuple):
    """Ascending times, and at each the entries of ρ at the flat ``places``. The last is steady."""

    times: np.ndarray
    entries: np.ndarray
    places: np.ndarray
    dim: int

    def state(self, index: int) -> np.ndarray:
        """The density matrix at one of the times."""
        matrix = _matrix(self.entries[index], self.places, self.dim)
        return matrix / np.trace(matrix).real


def _matrix(entries: np.ndarray, places: np.ndarray, dim: int) -> np.ndarray:
    flat = np.zeros(dim**2, dtype=complex)
    flat[places] = entries
    return flat.reshape(dim, dim)


def relaxation(problem: Problem, accuracy: float) -> Relaxation | None:
    """The way of a problem that ``settles``, or ``None`` if it is too large to follow exactly."""
    assert problem.state is not None
    if (dim := problem.basis.dim) > _DIMENSION:
        return None
    rates = problem.jumps.rates.weights[:, 0]
    jumps = [jump.sparse_matrix() for jump in problem.jumps.operators]
    if (whole := _liouvillian(problem, jumps, rates)) is None:
        return None
    start = problem.state.matrix.ravel()
    places = _reached(whole, np.abs(start) > ROUNDING)
    if len(places) > _ENTRIES:
        return None
    generator = whole[places][:, places]
    norm = abs(generator).sum(axis=0).max() or 1.0
    generator, times, entries, speeds = generator / norm, [], [], []
    acting = [jump / abs(jump).max() for jump in compress(jumps, rates) if jump.count_nonzero()]
    for time, vector, dual in _trajectory(generator, start[places]):
        times.append(time / norm)
        entries.append(vector)
        speeds.append(np.linalg.norm(generator @ vector))
        latest = speeds[-_SAMPLES_AN_OCTAVE:]
        if speeds[-1] <= NEGLIGIBLE:  # As a share of the Liouvillian's norm.
            state, observable = _matrix(vector, places, dim), _matrix(dual, places, dim).T
            if _has_arrived(state, observable, acting, accuracy):
                return Relaxation(np.array(times), np.array(entries), places, dim)
        elif len(places) > _SQUARED_ENTRIES and time > 1 and np.ptp(latest) < _UNDAMPED * latest[0]:
            break
    raise limits.LimitError(
        f"A steady state must come to rest, but this state still changes at t={times[-1]:.2g}. It "
        "oscillates for ever, in levels that no jump damps, or it decays too slowly to follow. "
        "Give a finite time, or add the jumps that damp it."
    )


def _has_arrived(
    state: np.ndarray, observable: np.ndarray, jumps: Sequence[sparse.csr_array], accuracy: float
) -> bool:
    """Whether J has forgotten the start, or commutes with every jump on this state."""
    levels = np.diag(observable.diagonal() != 0)
    rest = observable - np.trace(observable @ state) / np.trace(state) * levels
    if np.abs(rest).max() <= np.clip(accuracy, *_DECAYED):
        return True
    leaks = (jump @ (rest @ state) - rest @ (jump @ state) for jump in jumps)
    return all(np.abs(leak).max() <= _CONSERVED for leak in leaks)


def _liouvillian(
    problem: Problem, jumps: Sequence[sparse.csr_array], rates: np.ndarray
) -> sparse.csr_array | None:
    """On stacked rows, AρB is A ⊗ Bᵀ. It is ``None`` if it would be too large."""
    (hamiltonian,) = problem.hamiltonian.operands(len(problem.basis.dims))
    drift = -1j * hamiltonian.sparse_matrix()
    for rate, jump in zip(rates, jumps, strict=True):
        drift = drift - rate / 2 * jump.conj().T @ jump
    one = sparse.identity(problem.basis.dim)
    if sum(j.nnz**2 for j in jumps) + 2 * drift.nnz * one.nnz > limits.STORED_NUMBERS / 4:
        return None
    total = sparse.kron(drift, one, "csr") + sparse.kron(one, drift.conj(), "csr")
    for rate, jump in zip(rates, jumps, strict=True):
        total += rate * sparse.kron(jump, jump.conj(), "csr")
    return sparse.csr_array(total)


def _reached(generator: sparse.csr_array, reached: np.ndarray) -> np.ndarray:
    """The places of the entries that can ever be nonzero."""
    links = abs(generator)
    while (more := reached | (links @ reached > 0)).sum() > reached.sum():
        reached = more
    return np.flatnonzero(reached)


def _trajectory(
    generator: sparse.csr_array, vector: np.ndarray
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Times that grow geometrically, with the entries of ρ and of Jᵀ, for a generator of norm 1."""
    time, step = 0.0, 1 / _SAMPLES_AN_OCTAVE
    dual = np.random.default_rng(0).normal(size=(len(vector), 2)) @ [1, 1j]
    squares = len(vector) <= _SQUARED_ENTRIES
    propagator = expm(step * generator.toarray()) if squares else None
    yield time, vector, dual
    for sample in count(-_SAMPLES_AN_OCTAVE + 1):
        if time > (_LONGEST if squares else _SPARSE_WORK / (generator.nnz + _OVERHEAD)):
            return
        if propagator is None:
            vector = expm_multiply(step * generator, vector)
            dual = expm_multiply(step * generator.T, dual)
        else:
            vector, dual = propagator @ vector, dual @ propagator
        time += step
        yield time, vector, dual
        if sample > 0 and not sample % _SAMPLES_AN_OCTAVE:
            step, propagator = 2 * step, None if propagator is None else propagator @ propagator
