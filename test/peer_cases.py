"""The Hamiltonians on which we compare gate counts with other compilers, all at time 1."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .systems import bonds, field, terms


def stored(name):
    path = Path(__file__).parent / "benchmarks" / "hamiltonians" / f"{name}.json"
    return SparsePauliOp.from_list(json.loads(path.read_text()))


def strong_fields(n):
    strengths = np.random.default_rng(0).uniform(10, 30, n)
    return bonds("XYZ", n) + field("Z", n, lambda j: strengths[j])


def dipolar(n):
    weights = {"XX": 0.5, "YY": 0.5, "ZZ": -1}
    pairs = list(combinations(range(n), 2))
    return terms([(c, [i, j], w / (j - i) ** 3) for i, j in pairs for c, w in weights.items()], n)


def rydberg(n):
    """Atoms in a row, with a Rabi frequency of 2 and an interaction of 5 between neighbours."""
    found = [("X", [j], 1) for j in range(n)]
    for i, j in combinations(range(n), 2):
        quarter = 1.25 / (j - i) ** 6
        found += [("ZZ", [i, j], quarter), ("Z", [i], -quarter), ("Z", [j], -quarter)]
    return terms(found, n).simplify(atol=0)


def nmr(n=6):
    """Spins with shifts in Hz, and isotropic couplings of 2 to 9 Hz between all pairs."""
    shifts, rng = [-600, -300, 0, 180, 420, 660, 900], np.random.default_rng(0)
    couplings = {pair: rng.uniform(2, 9) for pair in combinations(range(n), 2)}
    scalar = [(2 * c, pair, np.pi * j / 2) for pair, j in couplings.items() for c in "XYZ"]
    return field("Z", n, lambda j: np.pi * shifts[j]) + terms(scalar, n)


# For each case: the Hamiltonian's maker and the tolerance.
CASES = {
    "H₂, 1e-2": (lambda: stored("h2_631g"), 1e-2),
    "H₂, 1e-3": (lambda: stored("h2_631g"), 1e-3),
    "LiH, 1e-2": (lambda: stored("lih_sto3g_fc"), 1e-2),
    "Hubbard 1×4, 1e-2": (lambda: stored("hubbard_1x4"), 1e-2),
    "Hubbard 2×2, 1e-2": (lambda: stored("hubbard_2x2"), 1e-2),
    "Heisenberg, 8 spins, 1e-2": (lambda: bonds("XYZ", 8), 1e-2),
    "Heisenberg, 8 spins, 1e-3": (lambda: bonds("XYZ", 8), 1e-3),
    "Heisenberg, 50 spins, 1e-2": (lambda: bonds("XYZ", 50), 1e-2),
    "Strong fields, 10 spins, 1e-3": (lambda: strong_fields(10), 1e-3),
    "Dipolar, 8 spins, 1e-3": (lambda: dipolar(8), 1e-3),
}
