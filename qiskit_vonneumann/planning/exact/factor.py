"""Writing a unitary as a product of rotations about given generators.

For U(θ) = … exp(−iθ₁G₁)·exp(−iθ₀G₀) and a target T, let R = U†T. Changing θ_k turns U about the
axis A_k = V_k†·G_k·V_k, where V_k is the product up to k. So R ≈ 1 − i·Σ δθ_k·A_k, and least
squares gives the step δθ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ... import limits
from ...algebra.matrices import dagger, without_phase

# A descent that stalls within this distance is in a narrow valley, and not at a false minimum.
_NEAR = 1e-2
# Aiming this far inside the accuracy costs one more step, as convergence is quadratic.
_MARGIN = 10
_LEAPS = 60
_DESCENTS = 200
# A descent has stalled if this many steps leave this share of the error.
_PATIENCE = 15
_STALLED = 0.8
# Marquardt's damping: where it starts, its change after a good and a bad step, and how often.
_DAMPING = 0.1
_RELAX = 4
_STIFFEN = 5
_RETRIES = 12
# Keeps the normal equations solvable where the angles are redundant.
_RIDGE = 1e-14
# Random restarts along a path. Each is dear in a large algebra, where few are needed.
_RESTARTS = 40
_LARGE_ALGEBRA = 64
_LARGE_RESTARTS = 6


class Product:
    """The family U(θ) = … exp(−iθ₁G₁)·exp(−iθ₀G₀), for a stack of Hermitian generators.

    If it is ``projective``, unitaries that differ by a phase count as equal.
    """

    def __init__(self, generators: np.ndarray, projective: bool = True) -> None:
        self._identity = np.eye(generators.shape[-1])
        offsets = np.trace(generators, axis1=1, axis2=2)[:, None, None] / len(self._identity)
        self._generators = generators - projective * offsets * self._identity + 0j
        self._values, self._vectors = np.linalg.eigh(self._generators)
        self._projective = projective

    def factors(self, angles: np.ndarray) -> np.ndarray:
        """The rotations, one for each generator."""
        phases = np.exp(-1j * angles[:, None] * self._values)
        return self._vectors * phases[:, None, :] @ dagger(self._vectors)

    def solve(
        self, target: np.ndarray, guesses: Iterable[np.ndarray], accuracy: float
    ) -> tuple[np.ndarray, float] | None:
        """Angles whose product is within ``accuracy`` of the target, and their true distance.

        The equation for the angles' rates turns singular on the way to a target. Solving for the
        target itself, from one guess after another, steps over those places.
        """
        for guess in guesses:
            angles, error = self._descend(target, guess, accuracy)
            if accuracy < error < _NEAR:
                angles, error = self._leap(target, angles, accuracy)
            if error <= accuracy:
                return angles, error
        return None

    def _mismatch(
        self, target: np.ndarray, angles: np.ndarray
    ) -> tuple[float, tuple[np.ndarray, ...]]:
        """The Frobenius distance, the products V_k, and R."""
        products = self.factors(angles)
        for index in range(1, len(products)):
            products[index] = products[index] @ products[index - 1]
        rest = dagger(products[-1]) @ target
        rest = without_phase(rest) if self._projective else rest
        return float(np.linalg.norm(rest - self._identity)), (products, rest)

    def _linearized(self, products: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations. An angle turns about its generator, as seen from the start."""
        axes = (dagger(products) @ self._generators @ products).reshape(len(products), -1)
        axes = axes.view(float)
        return axes @ axes.T, axes @ (0.5j * (rest - dagger(rest))).ravel().view(float)

    def _leap(
        self, target: np.ndarray, angles: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, float]:
        """Newton's steps, uphill too. Near a singular point the way on is a long, curved valley."""
        for _ in range(_LEAPS):
            error, found = self._mismatch(target, angles)
            if error <= accuracy / _MARGIN:
                break
            gram, slope = self._linearized(*found)
            step = np.linalg.solve(gram + _RIDGE * gram.max() * np.eye(len(gram)), slope)
            angles = angles + step / max(1, 2 * np.abs(step).max())
        return angles, self._mismatch(target, angles)[0]

    def _descend(
        self, target: np.ndarray, angles: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, float]:
        """Descend until the accuracy is met, or the descent stalls."""
        history: list[float] = []
        steps = descent(angles, partial(self._mismatch, target), self._linearized)
        for best in islice(steps, _DESCENTS):
            history.append(error := best[1])
            has_stalled = len(history) > _PATIENCE and error > _STALLED * history[-_PATIENCE]
            if has_stalled or error <= accuracy / _MARGIN:
                break
        return best


def descent(
    parameters: np.ndarray,
    misfit: Callable[[np.ndarray], tuple[float, tuple[np.ndarray, ...]]],
    normal_equations: Callable[..., tuple[np.ndarray, ...]],
) -> Iterator[tuple[np.ndarray, float]]:
    """Ever better parameters and their error, from the given ones on, by Levenberg and Marquardt.

    ``misfit`` gives the error, and the arguments from which ``normal_equations`` makes the matrix
    and the right-hand side for a step of Gauss and Newton's. It ends where no step helps.
    """
    (error, found), damping = misfit(parameters), _DAMPING
    while True:
        yield parameters, error
        gram, pull = normal_equations(*found)
        for _ in range(_RETRIES):
            shift = gram.diagonal().mean() * (damping * min(error, 1) + _RIDGE)
            damped = cho_factor(gram + shift * np.eye(len(gram)), check_finite=False)
            trial = parameters + cho_solve(damped, pull, check_finite=False)
            if (outcome := misfit(trial))[0] < error:
                parameters, (error, found), damping = trial, outcome, damping / _RELAX
                break
            damping *= _STIFFEN
        else:
            return


def guesses(
    first: np.ndarray, attempts: int, spread: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """The first guess, then random shifts of it, which the matrix ``spread`` may shape.

    The seed is fixed, so that planning is repeatable.
    """
    yield first
    rng = np.random.default_rng(len(first))
    for _ in range(attempts):
        shift = rng.uniform(-np.pi / 2, np.pi / 2, len(first))
        yield first + (shift if spread is None else spread @ shift)


def factor_path(
    generators: np.ndarray,
    targets: np.ndarray,
    drifts: np.ndarray,
    accuracy: float,
    projective: bool = True,
    spread: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Angles for each unitary of a path through the group of a Lie algebra, and their errors.

    ``drifts`` are first-order changes of the angles from one target to the next. If one rotation a
    generator misses a target, every row gets a second round of them, zero where it is not needed.
    """
    count = len(generators)
    restarts = _RESTARTS if count < _LARGE_ALGEBRA else _LARGE_RESTARTS
    once = Product(generators, projective)
    angles, errors = np.zeros((len(targets), 2 * count)), np.zeros(len(targets))
    previous = np.zeros(2 * count)
    for row, (target, drift) in enumerate(zip(targets, drifts, strict=True)):
        guess = previous[:count] + previous[count:] + drift
        found = once.solve(target, guesses(guess, restarts, spread), accuracy)
        if found is None:
            twice = Product(np.concatenate([generators, generators]), projective)
            both = None if spread is None else np.kron(np.eye(2), spread)
            found = twice.solve(target, guesses(np.tile(guess / 2, 2), _RESTARTS, both), accuracy)
        if found is None:
            raise limits.LimitError(
                f"No angles were found within {accuracy:.0e} of the propagator, in the limit of "
                f"{2 * count} rotations. Leave product_formula=None, or raise the tolerance."
            )
        angles[row, : len(found[0])], errors[row] = found
        previous = angles[row]
    return (angles if angles[:, count:].any() else angles[:, :count]), errors
