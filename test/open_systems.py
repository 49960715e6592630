"""Open systems that tests and benchmarks share, and their solutions from QuTiP."""

import numpy as np
import qutip
from qiskit.quantum_info import DensityMatrix

from qiskit_vonneumann import LindbladProblem

from . import systems
from .systems import site, terms


def lowering(site, n):
    return terms([("X", [site], 0.5), ("Y", [site], 0.5j)], n)


def mesolve(problem, times):
    def qobj(operator):
        return qutip.Qobj(np.asarray(operator))

    hamiltonian = [[qobj(matrix), f] for matrix, f in systems.matrix_terms(problem.hamiltonian)]
    jumps = [
        qutip.QobjEvo([qobj(jump), (lambda r: lambda t: np.sqrt(r(t) if callable(r) else r))(rate)])
        for jump, rate in problem.jump_operators
    ]
    start = qobj(DensityMatrix(problem.initial_state))
    states = qutip.mesolve(
        hamiltonian, start, times, jumps, options={"atol": 1e-11, "rtol": 1e-10}
    ).states
    return np.array([state.full() for state in states])


def open_example():
    closed = systems.example_problem(2)
    jumps = [(jump, 1) for j in (0, 1) for jump in (lowering(j, 2), site("Z", j, 2))]
    return LindbladProblem(closed.hamiltonian, closed.time, closed.initial_state, jumps)
