"""Problems whose rates and couplings differ by large factors, with their means from SciPy.

Each function returns a problem and the true means of its observables at the end.
"""

import numpy as np
from qiskit.quantum_info import DensityMatrix
from scipy.linalg import expm, solve_continuous_lyapunov

from qiskit_vonneumann import LindbladProblem

from .open_systems import lowering
from .systems import bonds, field
from .wide_systems import every_z


def _dense(hamiltonian, time, label, jumps):
    """By one exponential: of H if there is no jump, and otherwise of the Liouvillian."""
    n, h, rho = len(label), hamiltonian.to_matrix(), DensityMatrix.from_label(label).data
    if jumps:
        one = np.eye(2**n)
        generator = -1j * (np.kron(h, one) - np.kron(one, h.T))
        for jump, rate in ((jump.to_matrix(), rate) for jump, rate in jumps):
            decay = jump.conj().T @ jump
            generator += rate * np.kron(jump, jump.conj())
            generator -= rate / 2 * (np.kron(decay, one) + np.kron(one, decay.T))
        rho = (expm(time * generator) @ rho.ravel()).reshape(rho.shape)
    else:
        energies, vectors = np.linalg.eigh(h)
        unitary = vectors * np.exp(-1j * time * energies) @ vectors.conj().T
        rho = unitary @ rho @ unitary.conj().T
    right = [np.trace(z.to_matrix() @ rho).real for z in every_z(n)]
    return LindbladProblem(hamiltonian, time, label, jumps, every_z(n)), np.array(right)


def frozen_spins(n, rate, time):
    """Dephasing slows each spin's flips to the rate 2/rate. Up to five spins."""
    return _dense(bonds("Z", n) + field("X", n), time, "0" * n, [(z, rate) for z in every_z(n)])


def frozen_wall(n, rate, time):
    """A domain wall of an XX chain that diffuses under dephasing. Up to 30 spins."""
    hops, one, filled = np.eye(n, k=1) + np.eye(n, k=-1), np.eye(n), np.arange(n) < n // 2
    generator = -1j * (np.kron(hops, one) - np.kron(one, hops))
    generator -= 4 * rate * np.diag(1 - one.ravel())
    occupied = (expm(time * generator) @ np.diag(filled).ravel())[:: n + 1].real
    label, jumps = "0" * (n - n // 2) + "1" * (n // 2), [(z, rate) for z in every_z(n)]
    return LindbladProblem(bonds("XY", n) / 2, time, label, jumps, every_z(n)), 1 - 2 * occupied


def slow_exchange(n, detuning, time):
    """An excitation that hops over detuned sites, at the rate 1/detuning. Any number of spins."""
    fields = detuning / 2 * (np.arange(n) % 2)
    # The coupling along Z keeps the chain from being free fermions. It only shifts a lone one.
    hamiltonian = bonds("XY", n) / 2 + field("Z", n, lambda j: fields[j])
    hamiltonian += bonds("Z", n) / (4 * detuning)
    neighbours = np.eye(n, k=1) + np.eye(n, k=-1)
    single = neighbours - np.diag(2 * fields + neighbours.sum(axis=0) / (2 * detuning))
    right = 1 - 2 * abs(expm(-1j * time * single)[:, 0]) ** 2
    return LindbladProblem(hamiltonian, time, "0" * (n - 1) + "1", [], every_z(n)), right


def blockaded_spins(n, coupling, time):
    """Under a strong Ising coupling a domain wall moves, but none is made. Up to ten spins."""
    hamiltonian = coupling * bonds("Z", n) + field("X", n) + 0.3 * field("Z", n)
    return _dense(hamiltonian, time, "0" * (n - 2) + "11", [])


def weak_link(n, link):
    """The steady state of an XX chain between a pump and a drain. The other hoppings are 0.5."""
    hops = np.where(np.arange(n - 1) == (n - 1) // 2, link, 0.5)
    gain, loss = np.diag(np.eye(n)[0]), np.diag(np.eye(n)[-1])
    drift = -1j * (np.diag(hops, 1) + np.diag(hops, -1)) - (gain + loss) / 2
    right = 1 - 2 * np.diag(solve_continuous_lyapunov(drift, -gain + 0j)).real
    jumps = [lowering(0, n).adjoint(), lowering(n - 1, n)]
    hamiltonian = bonds("XY", n, lambda j: hops[j] / 2)
    return LindbladProblem(hamiltonian, np.inf, "0" * n, jumps, every_z(n)), right
