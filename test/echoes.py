"""Echoes and revivals, in which long strings come back. Each gives a problem and its last mean."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus

from qiskit_vonneumann import LindbladProblem, product_state

from .open_systems import lowering
from .systems import bonds, field, site, terms

HOT = np.eye(2) / 2


def central_spin(n):
    """It dephases in a hot bath, and revives at π/2."""
    star = terms([("ZZ", [0, j], 1) for j in range(1, n)], n)
    start, decay = product_state(["+"] + [HOT] * (n - 1)), [(lowering(0, n), 0.1)]
    problem = LindbladProblem([star], np.pi / 2, start, decay, [site("X", 0, n)])
    return problem, (-1) ** (n - 1) * np.exp(-0.05 * np.pi / 2)


def hahn_echo(n):
    bath = terms([("ZZ", [0, j], 0.5 + j / 50) for j in range(1, n)], n)
    hamiltonian = [
        (bath, lambda t: float(abs(t - 1) > 0.05)),
        (5 * np.pi * site("X", 0, n), lambda t: float(abs(t - 1) <= 0.05)),
    ]
    start = product_state(["+"] + [HOT] * (n - 1))
    return LindbladProblem(hamiltonian, 2, start, [], [site("X", 0, n)]), 1


def loschmidt_echo(n, time, polarisation=1.0, others=HOT):
    """A chaotic chain runs forwards and then back. The middle spin starts along Y."""
    chaotic = bonds("Z", n) + 1.05 * field("X", n) + 0.5 * field("Z", n)
    middle = HOT + polarisation * np.array([[0, -0.5j], [0.5j, 0]])
    start = product_state([others] * (n // 2) + [middle] + [others] * (n - n // 2 - 1))
    hamiltonian = [(chaotic, lambda t: 1.0 if t < time / 2 else -1.0)]
    return LindbladProblem(hamiltonian, time, start, [], [site("Y", n // 2, n)]), polarisation


def mirror_chain(n):
    """Christandl's chain takes X of a hot chain's end to a string of n letters, and back."""
    hops = bonds("XY", n, lambda j: np.sqrt((j + 1) * (n - j - 1)) / 2)
    start = product_state(["+"] + [HOT] * (n - 1))
    return LindbladProblem([hops], np.pi, start, [], [site("X", 0, n)]), (-1) ** (n - 1)


def hot_or_pure(n):
    """By an even chance all spins are 0, or all but the first are hot. Then they precess."""
    start = QuantumCircuit(n)
    start.append(Kraus([np.eye(2) / 2**0.5, np.eye(2)[::-1] / 2**0.5]).to_instruction(), [0])
    for spin in range(1, n):  # Each spin passes on whether it is to be hot, in its own value.
        start.cx(spin - 1, spin)
    mixing = Kraus([np.diag([1, 0.5**0.5]), [[0, 0.5**0.5], [0, 0]]]).to_instruction()
    for spin in range(1, n):
        start.append(mixing, [spin])
    problem = LindbladProblem([bonds("Z", n)], 0.3, start, [], [site("Z", n // 2, n)])
    return problem, 0.5
