"""Refusals, and one large sparse matrix, under a cap on memory."""

import resource
import tracemalloc

import pytest

from qiskit_vonneumann import OperatorBasis

from ..refusals import REFUSALS, expand
from .meters import peak_megabytes, timed


def refusals():
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    expand("X")  # Qiskit's first transpilation loads every installed plugin.
    seconds = [timed(pytest.raises, ValueError, call)[1] for call in REFUSALS.values()]
    yield "Request", "Seconds", "MB"
    yield (
        f"The slowest of {len(seconds)} refusals, and the peak of all",
        f"{max(seconds):.2f}",
        peak_megabytes(),
    )
    tracemalloc.start()
    _, seconds = timed(OperatorBasis.pauli(8).structure_constants, 12345)
    yield (
        "One structure matrix of 8 spins, and what it allocates",
        f"{seconds:.2f}",
        tracemalloc.get_traced_memory()[1] // 10**6,
    )
