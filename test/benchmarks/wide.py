"""Wide systems from the equation to their means, and the tolerance on drawn problems."""

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import qutip

from qiskit_vonneumann import VonNeumannEvolution

from .. import echoes
from .. import stiff_problems as stiff
from .. import wide_systems as wide
from ..drawn_problems import force, outcome, planned_outcome
from ..open_systems import warm_chain
from .meters import alone, peak_megabytes, timed

YAQS_TRAJECTORIES, YAQS_DEFAULT = 4, 256


def by_qutip(problem, times):
    def qobj(operator):
        return qutip.Qobj(operator.to_matrix(sparse=True))

    jumps = [np.sqrt(rate) * qobj(jump) for jump, rate in problem.jump_operators]
    start, asked = qutip.basis(2 ** len(problem.initial_state), 0), problem.aux_operators
    solve = partial(qutip.mesolve, e_ops=list(map(qobj, asked)), options={"nsteps": 10**6})
    result, seconds = timed(solve, qobj(problem.hamiltonian[0]), start, times, jumps)
    return np.transpose(result.expect), f"QuTiP: {seconds:.0f} s"


def by_yaqs(problem, times):
    from mqt.yaqs import AnalogSimParams, Hamiltonian, NoiseModel, Observable, Simulator, State

    n = len(problem.initial_state)
    noise = NoiseModel([{"name": "lowering", "sites": [j], "strength": 0.05} for j in range(n)])

    def run(count):
        asked = [Observable("z", sites=j) for j in range(n)]
        options = AnalogSimParams(observables=asked, elapsed_time=1.0, dt=0.1, num_traj=count)
        simulator = Simulator(parallel=False, show_progress=False)
        simulator.run(State(n, initial="zeros"), Hamiltonian.ising(n, J=1.0, g=0.5), options, noise)

    run(1)  # The first call compiles.
    seconds = timed(run, YAQS_TRAJECTORIES)[1] / YAQS_TRAJECTORIES
    return None, f"mqt.yaqs: {seconds:.1f} s a trajectory, {YAQS_DEFAULT * seconds:.0f} s for 256"


# The problem, its intervals between outputs, and what gives the true means and a peer's time.
SYSTEMS = {
    "The README's 50 warm spins": (wide.warm_ising, 10, None),
    "Damped Ising chain of 50": (partial(wide.damped_ising, 50), 10, by_yaqs),
    "The same of 500": (partial(wide.damped_ising, 500), 10, None),
    "Dephased XX chain of 30": (
        partial(wide.dephased_wall, 30),
        10,
        lambda _, times: (wide.wall_means(30, times), ""),
    ),
    "Warm, damped chain of 50": (partial(warm_chain, 50), 10, None),
    "Kicked chain of 8, 100 periods": (
        partial(wide.kicked_chain, 100),
        100,
        lambda problem, _: (wide.kicked_means(problem), ""),
    ),
    "Pumped XXZ chain of 8, to t = 60": (partial(wide.pumped_xxz, 8, 60), 10, by_qutip),
}


def one_system(name):
    make, intervals, other = SYSTEMS[name]
    evolver = VonNeumannEvolution(None, None, intervals, tolerance=1e-2, tolerance_on="observables")
    result, seconds = timed(evolver.evolve, problem := make())
    megabytes = peak_megabytes()
    right, peer = other(problem, result.times) if other else (None, "")
    error = "" if right is None else f"{abs(np.transpose(result.expect) - right).max():.1e}"
    stated = f"{result.estimated_error:.1e}" + " (forecast)" * (not result.error_is_measured)
    return stated, error, f"{seconds:.1f}", megabytes, peer


def wide_systems():
    yield "Problem", "Stated error at the end", "Largest true error", "Seconds", "MB", "Peer"
    for name in SYSTEMS:
        yield name, *alone(one_system, name)[0]


def drawn_run(mode, tolerance_on, seeds):
    force(mode, lambda name, value: patch(name, value).start())
    if mode == "small bonds":  # Only the circuits are forecast, so their means are exact.
        return [planned_outcome(seed, 10, 6) for seed in seeds]
    return [outcome(seed, 10, 6, tolerance_on, on_aer=False) for seed in seeds]


def tolerances():
    yield "Judged by", "Tolerance on", "Problems", "Measured", "Misses", "Median", "Worst"
    for mode, tolerance_on, seeds in [
        ("whole check", "observables", range(25)),
        ("matrix product", "observables", [seed for seed in range(30, 50) if seed % 5 < 2]),
        ("small bonds", "observables", range(50)),
        ("forecast", "observables", range(0, 50, 3)),
        ("forecast", "propagator", [seed for seed in range(24) if seed % 3 < 2]),
    ]:
        outcomes = alone(drawn_run, mode, tolerance_on, seeds)[0]
        errors = np.array([each.error for each in outcomes])
        measured, misses = sum(each.measured for each in outcomes), int((errors > 1).sum())
        shares = f"{np.median(errors):.2f}", f"{errors.max():.2f}"
        yield mode.capitalize(), tolerance_on, len(errors), measured, misses, *shares


HARD_CASES = {
    "3 spins, dephased at 300": partial(stiff.frozen_spins, 3, 300, 150),
    "4 spins, dephased at 1e6": partial(stiff.frozen_spins, 4, 1e6, 1e5),
    "Wall of 6, dephased at 30": partial(stiff.frozen_wall, 6, 30, 20),
    "Wall of 12, dephased at 1e4": partial(stiff.frozen_wall, 12, 1e4, 1),
    "Wall of 12, dephased at 1e6": partial(stiff.frozen_wall, 12, 1e6, 1e6),
    "9 sites, detuned by 100": partial(stiff.slow_exchange, 9, 100, 30),
    "9 sites, detuned by 1e6": partial(stiff.slow_exchange, 9, 1e6, 2),
    "9 spins, coupled at 100": partial(stiff.blockaded_spins, 9, 100, 3),
    "9 spins, coupled at 1e5": partial(stiff.blockaded_spins, 9, 1e5, 2),
    "Weak link, steady state of 6": partial(stiff.weak_link, 6, 0.1),
    "Weak link, steady state of 10": partial(stiff.weak_link, 10, 0.1),
    "Revival of a central spin in 30": partial(echoes.central_spin, 30),
    "Hahn echo in 24": partial(echoes.hahn_echo, 24),
    "Mirror chain of 24": partial(echoes.mirror_chain, 24),
    "Loschmidt echo of 8 hot spins": partial(echoes.loschmidt_echo, 8, 8),
    "The same of 12": partial(echoes.loschmidt_echo, 12, 8),
    "The same of 26": partial(echoes.loschmidt_echo, 26, 8),
    "The same of 26, polarised to 0.04": partial(echoes.loschmidt_echo, 26, 8, 0.04),
}


def hard_case(name):
    problem, right = HARD_CASES[name]()
    evolver = VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables", seed=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = evolver.evolve(problem)
        except ValueError:
            return "refused", ""
    miss = abs(np.array(result.expect)[:, -1] - right) - 5 * np.array(result.expect_stds)[:, -1]
    said = "measured" if result.error_is_measured else "forecast"
    is_warned = any(each.category is UserWarning for each in caught)
    return "warned" if is_warned else said, f"{max(miss.max(), 0) / 1e-2:.2f}"


def hard_cases():
    yield "Problem", "Outcome", "True error", "Seconds"
    for name in HARD_CASES:
        outcome, seconds = timed(hard_case, name)
        yield name, *outcome, f"{seconds:.0f}"
