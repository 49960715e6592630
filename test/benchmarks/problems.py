"""Open systems at size, spectra, and error bars under noise."""

import numpy as np
from qiskit.quantum_info import DensityMatrix
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..noisy_cases import coverage
from ..open_systems import damped_ring, exact_means, lowering, recorded, warm_chain
from ..peer_cases import nmr
from ..systems import all_means, field, site
from .meters import alone, peak_megabytes, timed

ON_MEANS = {"tolerance": 1e-2, "tolerance_on": "observables"}


def against_qutip(problem, times, **options):
    result, seconds = timed(VonNeumannEvolution(**options).evolve, problem, times)
    megabytes = peak_megabytes()
    exact, theirs = timed(exact_means, problem, times)
    return (
        f"{abs(all_means(result)[0] - exact).max():.1e}",
        f"{seconds:.1f}",
        megabytes,
        f"{theirs:.2f}",
    )


def chain():
    return against_qutip(warm_chain(8), [0, 2], **ON_MEANS)


def ring():
    return against_qutip(damped_ring(), np.linspace(0, 2, 201), **ON_MEANS)


def qubit():
    x, z = site("X", 0, 1), site("Z", 0, 1)
    hamiltonian = [10 * np.pi * z, (np.pi * x, lambda t: np.cos(2 * np.pi * 9.98 * t))]
    problem = LindbladProblem(hamiltonian, 6.875, "0", [(lowering(0, 1), 0.8), (z, 0.2)], [z])
    return against_qutip(problem, np.linspace(0, 6.875, 1376), estimator=KickbackEstimator(seed=7))


def spectrum():
    x, times, size = field("X", 6), np.arange(512) / 2400, 1e-5
    state = DensityMatrix((np.eye(64) + size * x.to_matrix()) / 64)
    evolver = VonNeumannEvolution(estimator=KickbackEstimator(seed=7))
    result, seconds = timed(
        evolver.evolve, TimeEvolutionProblem(nmr(), times[-1], state, [x]), times
    )
    energies, vectors = np.linalg.eigh(nmr().to_matrix())
    lines = abs(vectors.conj().T @ x.to_matrix() @ vectors) ** 2
    exact = [(lines * np.cos(np.subtract.outer(energies, energies) * t)).sum() / 64 for t in times]
    error = abs(all_means(result)[0][:, 0] / size - exact).max() / exact[0]
    return f"{error:.1e}", f"{seconds:.1f}", peak_megabytes(), ""


def problems():
    yield "Problem", "Largest error", "Seconds", "MB", "QuTiP's seconds"
    for name, call in {
        "Warm, damped chain of 8 spins": chain,
        "Damped ring of 6 spins, 201 times": ring,
        "Driven, damped qubit, 1,376 times": qubit,
        "NMR signal of 6 spins, 512 times": spectrum,
    }.items():
        yield name, *alone(call)[0]


def built(n, rate):
    return recorded(warm_chain(n, rate), **ON_MEANS).count_ops()["cx"]


def wide_chains():
    yield "Chain", "CX", "Seconds", "MB"
    for name, arguments in {
        "50 spins, warm and damped": (50, 0.1),
        "100 spins, closed": (100, 0),
    }.items():
        count, seconds, megabytes = alone(built, *arguments)
        yield name, f"{count:,}", f"{seconds:.1f}", megabytes


def error_bars():
    from qiskit_ibm_runtime import fake_provider  # Only this benchmark pays its memory.

    yield "Backend", "Shots", "Within two errors", "Bars over true error", "True error"
    for name in ("FakeManilaV2", "FakeJakartaV2", "FakeGuadalupeV2"):
        for shots in (2**15, 2**18):
            within, width, error = coverage(getattr(fake_provider, name)(), shots, states=6)
            yield name, f"{shots:,}", f"{within:.0%}", f"{width:.1f}", f"{error:.4f}"
