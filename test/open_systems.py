"""Open systems that tests and benchmarks share, and their solutions from QuTiP."""

import numpy as np
import qutip
from qiskit.primitives import BaseEstimatorV2
from qiskit.quantum_info import DensityMatrix

from qiskit_vonneumann import LindbladProblem, VonNeumannEvolution, product_state

from . import systems
from .systems import site, terms


def lowering(site, n):
    return terms([("X", [site], 0.5), ("Y", [site], 0.5j)], n)


def mesolve(problem, times, accuracy=1e-10):
    def qobj(operator):
        return qutip.Qobj(np.asarray(operator)).to("csr")

    def amplitude(rate):
        return (lambda t: np.sqrt(rate(t))) if callable(rate) else np.sqrt(rate)

    terms = problem.hamiltonian
    hamiltonian = [[qobj(h[0]), h[1]] if isinstance(h, tuple) else qobj(h) for h in terms]
    jumps = [qutip.QobjEvo([qobj(jump), amplitude(rate)]) for jump, rate in problem.jump_operators]
    state = problem.initial_state
    start = DensityMatrix.from_label(state) if isinstance(state, str) else DensityMatrix(state)
    options = {"atol": accuracy / 10, "rtol": accuracy, "nsteps": 10**6}
    states = qutip.mesolve(
        hamiltonian, qutip.Qobj(start.data), times, jumps, options=options
    ).states
    return np.array([state.full() for state in states])


def exact_means(problem, times):
    """A row of QuTiP's means for each time."""
    matrices = [np.asarray(observable) for observable in problem.aux_operators]
    return np.einsum("tij,kji->tk", mesolve(problem, times, 1e-8), matrices).real


def warm_chain(n, rate=0.1):
    """A chain from a warm, staggered state, with decay and dephasing. At rate 0, from Néel's."""
    hamiltonian = [0.5 * systems.bonds("XYZ", n) + systems.field("Z", n, lambda j: 0.3 * np.cos(j))]
    polarisations = (-0.8 if rate else -1) * (-1) ** np.arange(n)
    state = product_state([np.diag([1 + p, 1 - p]) / 2 for p in polarisations])
    jumps = [(jump, rate) for j in range(n) for jump in (lowering(j, n), site("Z", j, n))]
    return LindbladProblem(hamiltonian, 2, state, jumps, [site("Z", j, n) for j in range(n)])


def damped_ring():
    couplings = terms([(c * 2, [j, (j + 1) % 6], 4) for j in range(6) for c in "XY"], 6)
    hamiltonian = [np.pi * (systems.field("X", 6) + 4 * systems.field("Z", 6) + couplings)]
    jumps = [(2 * lowering(j, 6), 1) for j in range(6)]
    return LindbladProblem(hamiltonian, 2, "0" * 6, jumps, [site("Z", 0, 6), site("X", 3, 6)])


def kicked_ising(edges, n, observed, warm=True):
    """Three kicks about X, each followed by the couplings. If ``warm``, mixed and dephased."""
    couplings = terms([("ZZ", edge, 0.6) for edge in edges], n)
    hamiltonian = [
        (systems.field("X", n) * 0.5, lambda t: float(t % 2 < 1)),
        (couplings, lambda t: float(t % 2 >= 1)),
    ]
    state = product_state([np.diag([0.9, 0.1]) if warm else "0"] * n)
    jumps = [(site("Z", j, n), 0.02) for j in range(n) if warm]
    return LindbladProblem(hamiltonian, 6, state, jumps, [site("Z", observed, n)])


class Recorder(BaseEstimatorV2):
    """An estimator that hands over the last circuit, so that nothing is simulated."""

    def run(self, pubs, *, precision=None):
        raise systems.Intercepted(pubs[-1][0])


def recorded(problem, **options):
    try:
        VonNeumannEvolution(estimator=Recorder(), **options).evolve(problem, [problem.time])
    except systems.Intercepted as caught:
        return caught.args[0]


def open_example():
    closed = systems.example_problem(2)
    jumps = [(jump, 1) for j in (0, 1) for jump in (lowering(j, 2), site("Z", j, 2))]
    return LindbladProblem(closed.hamiltonian, closed.time, closed.initial_state, jumps)
