import pickle

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm

from qiskit_vonneumann import KickbackEstimator, LindbladProblem, VonNeumannEvolution

from ..devices import is_native
from ..open_systems import lowering, mesolve
from ..systems import bonds, field, site, terms

SHOTS = 2000
UNEVEN = bonds("Z", 3) + 0.7 * field("X", 3) + site("Y", 0, 3)
LINE = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), seed=1)


def assert_sampled_from(result, chances, shots_a_draw=1):
    counts = result.data.meas.get_int_counts()
    assert sum(counts.values()) == SHOTS and 2**result.data.meas.num_bits == len(chances)
    found = np.array([counts.get(k, 0) for k in range(len(chances))]) / SHOTS
    assert np.all(abs(found - chances) < 5 * np.sqrt(shots_a_draw * chances / SHOTS) + 1e-3)


def test_circuits_are_plain_where_a_result_holds_kickback():
    problem, evolver = TimeEvolutionProblem(UNEVEN, 1, "001", ["IIZ"]), VonNeumannEvolution()
    plan = evolver.plan(problem, [0, 0.5, 1])
    for time, circuit in zip(plan.times, plan.circuits, strict=True):
        exact = expm(-1j * time * UNEVEN.to_matrix())[:, 1]
        assert abs(np.vdot(exact, Statevector(circuit).data)) == pytest.approx(1, abs=1e-8)
    assert plan.estimated_error <= 1e-4 and plan.error_is_measured and plan.signal is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"target": LINE},
        {"estimator": KickbackEstimator.from_backend(LINE)},
        {"transpiler": generate_preset_pass_manager(1, LINE, initial_layout=[4, 2, 3])},
    ],
)
def test_pubs_of_a_stored_plan_measure_the_spins_in_order(options):
    evolver = VonNeumannEvolution(tolerance=1e-3, **options)
    stored = pickle.dumps(evolver.plan(TimeEvolutionProblem(UNEVEN, 0.4, "011")))
    plan = pickle.loads(stored)
    _, last = StatevectorSampler(seed=1).run(plan.pubs(SHOTS)).result()
    assert_sampled_from(last, abs(expm(-0.4j * UNEVEN.to_matrix())[:, 3]) ** 2)
    assert b"planning" not in stored and b"schedule" not in stored
    assert not options or is_native(plan.circuits[-1], LINE.target)


def test_pubs_of_an_open_system_draw_its_flips():
    jumps = [(site("X", 0, 2), 0.5), (lowering(1, 2), 1)]
    problem = LindbladProblem([bonds("Z", 2)], 1, "10", jumps)
    plan = VonNeumannEvolution(tolerance=1e-3, target=LINE, seed=1).plan(problem, [1])
    (result,) = SamplerV2(seed=1).run(plan.pubs(SHOTS)).result()
    assert plan.circuits[0].metadata["chances"]
    assert_sampled_from(result, np.diag(mesolve(problem, [0, 1])[-1]).real, shots_a_draw=4)
    with pytest.raises(ValueError, match="shots must be an integer"):
        plan.pubs(0)


def test_plan_for_a_backend_has_the_circuits_that_run_and_a_falling_signal():
    problem = TimeEvolutionProblem(UNEVEN, 0.6, "001", ["IIZ"])
    evolver = VonNeumannEvolution.from_backend(LINE, 4000, seed=1)
    plan, result = evolver.plan(problem), evolver.evolve(problem)
    assert list(plan.circuits) == list(result.circuits)
    assert 1 >= plan.signal[0] > plan.signal[1] > 0.5


def test_plan_needs_no_means():
    pairs = [(j, k) for j in range(40) for k in range(j)]
    tangle = terms([("ZZ", pair, np.sin(sum(pair) ** 2)) for pair in pairs], 40) + field("X", 40)
    problem = TimeEvolutionProblem(tangle, 3, "0" * 40, [site("Z", 0, 40)])
    plan = VonNeumannEvolution(SuzukiTrotter(reps=4)).plan(problem, [3])
    assert plan.circuits[0].num_qubits == 40 and plan.circuits[0].metadata["num_steps"] == 4


def test_plan_of_a_steady_state_ends_when_it_has_settled():
    plan = VonNeumannEvolution().plan(LindbladProblem("Z", np.inf, "1", [lowering(0, 1)]))
    assert np.exp(-plan.times[-1]) < 1e-4 and len(plan.circuits) == 2
