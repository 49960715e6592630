"""Rates and couplings that differ by large factors, where coarse steps agree on a wrong answer."""

import numpy as np
import pytest
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_vonneumann import VonNeumannEvolution

from .. import stiff_problems as stiff
from ..systems import bonds, field, propagator_result


def on_means(problem, tolerance=1e-2, **options):
    evolver = VonNeumannEvolution(tolerance=tolerance, tolerance_on="observables", **options)
    return evolver.evolve(problem)


@pytest.mark.parametrize(("rate", "span"), [(300, 150), (30, 40), (1e6, 1e5), (1e3, 0.5)])
@pytest.mark.parametrize("estimator", [None, pytest.param(AerEstimator(), marks=pytest.mark.slow)])
def test_strong_dephasing_freezes_a_spin(rate, span, estimator):
    problem, right = stiff.frozen_spins(3, rate, span)
    assert right == pytest.approx(np.exp(-2 * span / rate), abs=2e-3)
    result = on_means(problem, estimator=estimator)
    assert result.error_is_measured
    assert np.array(result.expect)[:, -1] == pytest.approx(right, abs=1e-2)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (stiff.frozen_wall, (7, 10, 1)),
        (stiff.slow_exchange, (9, 100, 15)),
        (stiff.slow_exchange, (9, 1e6, 2)),
        (stiff.blockaded_spins, (9, 100, 1)),
    ],
)
def test_effect_of_second_order_is_right_beyond_the_exact_routes(family, arguments):
    problem, right = family(*arguments)
    result = on_means(problem, 3e-2)
    assert result.error_is_measured
    assert abs(np.array(result.expect)[:, -1] - right).max() <= result.estimated_error <= 3e-2


def test_slow_diffusion_of_a_wide_chain_is_refused():
    with pytest.raises(ValueError, match="rotations"):
        on_means(stiff.frozen_wall(12, 1e6, 1e6)[0])


def test_huge_field_that_commutes_leaves_a_wide_check_affordable():
    result = propagator_result([bonds("XYZ", 9) + 1e6 * field("Z", 9)], 1, tolerance=1e-3)
    assert result.error_is_measured and result.num_steps < 20
