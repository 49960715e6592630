"""Wide or long problems that tests and benchmarks share, with their solutions from SciPy."""

import numpy as np
from qiskit.quantum_info import Statevector
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from qiskit_vonneumann import LindbladProblem, product_state

from .open_systems import lowering
from .systems import bonds, field, site


def every_z(n):
    return [site("Z", j, n) for j in range(n)]


def damped_ising(n):
    """The first example of mqt.yaqs."""
    jumps = [(lowering(j, n), 0.05) for j in range(n)]
    return LindbladProblem([-bonds("Z", n) - field("X", n) / 2], 1, "0" * n, jumps, every_z(n))


def warm_ising(n=50):
    """The long chain of the README."""
    start, decay = (
        product_state([np.diag([0.9, 0.1])] * n),
        [(lowering(j, n), 0.1) for j in range(n)],
    )
    asked = [site("Z", 0, n), site("Z", n // 2, n)]
    return LindbladProblem([bonds("Z", n) + field("X", n)], 1.5, start, decay, asked)


def dephased_wall(n, time=4):
    jumps, wall = [(z, 0.25) for z in every_z(n)], "0" * (n // 2) + "1" * (n // 2)
    return LindbladProblem([bonds("XY", n) / 2], time, wall, jumps, every_z(n))


def free_means(hops, filled, times, dephasing=0.0, pump=0.0):
    """Every ⟨Z⟩ of an XX chain, from the closed equations of its one-particle density matrix.

    ``hops`` gives the matrix of hoppings at a time. The pump is at site 0, and a drain at the last.
    """
    n = len(filled)
    ends, source = np.zeros(n), np.zeros((n, n))
    ends[[0, -1]] = source[0, 0] = pump
    decay = 4 * dephasing * (1 - np.eye(n)) + np.add.outer(ends, ends) / 2

    def slope(t, flat):
        c, h = flat.reshape(n, n), hops(t)
        return (-1j * (h @ c - c @ h) - decay * c + source).ravel()

    start = np.diag(filled).ravel() + 0j
    found = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-9, atol=1e-11).y
    return 1 - 2 * found[:: n + 1].real.T


def wall_means(n, times):
    hops = np.eye(n, k=1) + np.eye(n, k=-1)
    return free_means(lambda _: hops, np.arange(n) < n // 2, times, dephasing=0.25)


def kicked_chain(periods, n=8):
    kick = 0.97 * np.pi * field("X", n)
    ising = bonds("Z", n, lambda j: 2 + 0.8 * np.cos(j)) + field(
        "Z", n, lambda j: 2 * np.sin(2 * j)
    )
    hamiltonian = [(kick, lambda t: float(t % 1 < 0.5)), (ising, lambda t: float(t % 1 >= 0.5))]
    return LindbladProblem(hamiltonian, periods, "0" * n, [], every_z(n))


def kicked_means(problem):
    """After each period."""
    kick, ising = (expm(-0.5j * term.to_matrix()) for term, _ in problem.hamiltonian)
    states = [Statevector.from_label(problem.initial_state)]
    for _ in range(round(problem.time)):
        states.append(states[-1].evolve(ising @ kick))
    return np.real([[s.expectation_value(z) for z in problem.aux_operators] for s in states])


def pumped_xxz(n, time):
    jumps = [(lowering(0, n).adjoint(), 1), (lowering(n - 1, n), 1)]
    return LindbladProblem([bonds("XY", n) + bonds("Z", n) / 2], time, "0" * n, jumps, every_z(n))
