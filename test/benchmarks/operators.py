"""Operator dynamics on the XX chain."""

import numpy as np
from qiskit import QuantumCircuit
from scipy.special import j0

from qiskit_vonneumann import KickbackEstimator, OperatorEvolution

from ..systems import bonds, site
from .meters import alone

TIMES = np.linspace(0.25, 5, 20)


def by_kickback(n):
    z = site("Z", n // 2, n)
    return (
        OperatorEvolution(bonds("XY", n), KickbackEstimator(seed=7)).correlation(z, z, TIMES).values
    )


def by_propagation(n):
    from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates

    # Second-order steps of 0.05, which meet our tolerance. Each time continues from the last.
    interval, operator, values = QuantumCircuit(n), site("Z", n // 2, n), []
    for first, share in [(0, 0.5), *[(1, 1), (0, 1)] * 4, (1, 1), (0, 0.5)]:
        for j in range(first, n - 1, 2):
            interval.rxx(0.1 * share, j, j + 1)
            interval.ryy(0.1 * share, j, j + 1)
    gates = circuit_to_rotation_gates(interval)
    for _ in TIMES:
        operator, _ = propagate_through_rotation_gates(operator, gates, 10**5, 1e-6, "h")
        values.append(
            operator.coeffs[operator.paulis.equiv(site("Z", n // 2, n).paulis[0])].real.sum()
        )
    return np.array(values)


def autocorrelation():
    yield "Method", "Spins", "Largest error", "Seconds", "Ratio", "MB"
    first = None
    for name, call, n in [
        ("OperatorEvolution", by_kickback, 100),
        ("OperatorEvolution", by_kickback, 1000),
        ("pauli-prop", by_propagation, 100),
    ]:
        values, seconds, megabytes = alone(call, n)
        first = first or seconds
        yield (
            name,
            n,
            f"{abs(values - j0(4 * TIMES) ** 2).max():.1e}",
            f"{seconds:.1f}",
            f"{seconds / first:.2f}",
            megabytes,
        )


def otocs():
    evolution = OperatorEvolution(bonds("XY", 100), KickbackEstimator(seed=7))
    spreading = evolution.spreading(site("Z", 50, 100), [1, 5])
    values = np.array([spreading.otoc(site(c, j, 100)).values for j in range(100) for c in "XYZ"])
    yield "Time", "Shots, all at once", "Shots, one echo circuit each", "Ratio"
    # Both score ±1 a shot. Outside the light cone the variance, and so the echo's cost, is zero.
    for time, shots in zip(spreading.times, (1 - values.T**2) / 0.01**2, strict=True):
        yield (
            f"{time:g}",
            f"{shots.max():,.0f}",
            f"{shots.sum():,.0f}",
            f"{shots.sum() / shots.max():.0f}",
        )
