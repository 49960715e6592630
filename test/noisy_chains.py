"""Six chains to run on noisy devices, with their exact means."""

import numpy as np

from qiskit_vonneumann import LindbladProblem

from .systems import bonds, field, site


def local_strings(n):
    """Every Z_j, and then every Z_j Z_j+1."""
    singles = [site("Z", j, n) for j in range(n)]
    return singles + [singles[j] @ singles[j + 1] for j in range(n - 1)]


def ising(n, time, jumps=()):
    hamiltonian = bonds("Z", n) + field("X", n) + 0.5 * field("Z", n)
    return LindbladProblem([hamiltonian], time, "0" * n, jumps, local_strings(n))


def chains():
    neel, asked = "01" * 3, local_strings(6)
    fields = [h * site("Z", j, 6) for j, h in enumerate([1.1, -1.7, 0.4, 1.9, -0.8, -1.3])]
    disordered = sum(fields, bonds("XY", 6) + 0.5 * bonds("Z", 6))
    drive = [bonds("Z", 6) + 0.5 * field("Z", 6), (field("X", 6), lambda t: 1.5 * np.cos(2 * t))]
    return {
        "Ising to t = 1": ising(7, 1),
        "Ising to t = 2": ising(7, 2),
        "Heisenberg": LindbladProblem([bonds("XYZ", 6)], 1, neel, [], asked),
        "Disordered XXZ": LindbladProblem([disordered], 1, neel, [], asked),
        "Driven Ising": LindbladProblem(drive, 2, "0" * 6, [], asked),
        "Dephased Ising": ising(6, 1, [(site("Z", j, 6), 0.1) for j in range(6)]),
    }
