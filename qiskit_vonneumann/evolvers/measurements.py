"""What a readout found, with the times along the first axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.basis import OperatorBasis
from ..execution.draws import Means
from ..problem.levels import Levels

# States that were read on other levels than the user's: those levels, the basis of the circuits,
# and the coefficients in it. It is a plain tuple, since pickles hold it.
OtherLevels = tuple[Levels, OperatorBasis, np.ndarray]


@dataclass(frozen=True)
class WholeStates:
    """The coefficients in the user's basis, unless those are too many, and their errors."""

    coefficients: np.ndarray | None = None
    stds: np.ndarray | None = None
    signal: np.ndarray | None = None
    moved: OtherLevels | None = None


@dataclass(frozen=True)
class Measurements:
    """Everything that one family of circuits gave.

    Attributes:
        means: The means of the observables' Hermitian parts, if there are observables.
        metadata: What the estimator said about each time.
        whole: The whole states, if they were read.
        job_ids: The ids of the jobs that ran on a device.
        unmitigated: The means before our mitigation, if there was any.
        signal: For each time, the share of the means that noise left, if mitigation measured it.
    """

    means: Means | None = None
    metadata: Sequence[Mapping[str, object]] = ()
    whole: WholeStates | None = None
    job_ids: tuple[str, ...] = ()
    unmitigated: Means | None = None
    signal: np.ndarray | None = None
