"""Free fermions: the Ising chain ΣZZ + gΣX in equilibrium and after a quench, in closed form."""

import numpy as np
from scipy.linalg import expm

from .systems import bonds, field, site, terms


def ising(n, g):
    return bonds("Z", n) + g * field("X", n)


def x_and_zz(n):
    """X, ZZ, X, …, X along the chain: the strings i·γ_k·γ_(k+1) of its 2n Majorana modes."""
    return [
        terms([("ZZ", [k // 2, k // 2 + 1], 1)], n) if k % 2 else site("X", k // 2, n)
        for k in range(2 * n - 1)
    ]


def generator(n, g):
    """The h in H = (i/2)·Σ h_kl·γ_k·γ_l."""
    upper = np.diag(np.where(np.arange(2 * n - 1) % 2, 1.0, g), 1)
    return upper - upper.T


def covariance(n, g, beta=np.inf):
    """⟨i·γ_k·γ_l⟩ off the diagonal."""
    energies, modes = np.linalg.eigh(1j * generator(n, g))
    return (1j * modes * np.tanh(beta * energies) @ modes.conj().T).real


def quenched(start, g, time):
    turn = expm(2 * time * generator(len(start) // 2, g))
    return turn @ start @ turn.T
