import warnings

import numpy as np
import pytest

from qiskit_vonneumann import LindbladProblem, OperatorEvolution, TimeSeries

from ..systems import exact_evolver

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.linspace(0, 20, 401)


def series(values, times=TIMES, std=0.0):
    return TimeSeries(times, values, np.full(np.shape(values), std), 0 * times, [])


def lorentzian(omegas, centre):
    return 2 / (1 + (omegas - centre) ** 2)


@pytest.mark.parametrize("times", [TIMES, -TIMES, 20 * (TIMES / 20) ** 1.5])
def test_damped_oscillation_is_a_lorentzian_whatever_its_constant(times):
    values = np.exp(3j * times - abs(times)) + 0.7 - 0.2j
    omegas, found, stds = series(values, times).spectrum(np.linspace(-8, 8, 33))
    assert found == pytest.approx(lorentzian(omegas, 3), abs=3e-3) and not stds.any()


def test_default_frequencies_hold_the_whole_weight():
    omegas, found, _ = series(np.exp(3j * TIMES - TIMES)).spectrum()
    assert np.trapezoid(found, omegas) == pytest.approx(2 * np.pi, abs=1e-3)


def test_each_column_has_its_own_spectrum():
    omegas, found, _ = series(np.exp(np.outer(TIMES, [2j - 1, -4j - 1]))).spectrum([2, -4])
    assert found == pytest.approx(lorentzian(omegas[:, None], np.array([2, -4])), abs=3e-3)


@pytest.mark.parametrize("units", [[1], [0.5**0.5, 0.5**0.5 * 1j]])
def test_errors_are_the_spread_of_repeated_measurements(units):
    noise = 0.05 * np.random.default_rng(1).normal(size=(len(TIMES), 2000, len(units))) @ units
    _, found, stds = series(np.exp(-TIMES)[:, None] + noise, std=0.05).spectrum([0, 0.1, 3])
    assert found.std(axis=1) == pytest.approx(stds[:, 0], rel=5 / np.sqrt(4000))


def test_spin_that_precesses_for_ever_gives_broadened_lines_and_says_so():
    found = OperatorEvolution("Z").correlation("X", "X", np.linspace(0, 12, 25))
    with pytest.warns(UserWarning, match="has not decayed"):
        omegas, values, _ = found.spectrum()
    assert abs(omegas[values.argmax()]) == pytest.approx(2, abs=0.1)


def test_what_the_times_cannot_give_is_said():
    with pytest.warns(UserWarning, match="resolve frequencies up to 62.8"):
        series(np.exp(-TIMES)).spectrum([100])
    with pytest.raises(ValueError, match="start at 0"):
        series(np.exp(-TIMES), TIMES + 1).spectrum()
    with pytest.raises(ValueError, match="finite real numbers"):
        series(np.exp(-TIMES)).spectrum([1j])


@pytest.mark.parametrize("centre", [0, 2.5])
@pytest.mark.parametrize(("weight", "rate"), [(1e-2, 1e-2), (1e-3, 0.1), (1e-2, 1e-3), (0.1, 0.3)])
def test_narrow_line_under_a_broad_one_is_right_or_warns(centre, weight, rate):
    values = np.exp(-TIMES) + weight * np.exp((1j * centre - rate) * TIMES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (found,) = series(values).spectrum([centre])[1]
    assert caught or found == pytest.approx(lorentzian(centre, 0) + 2 * weight / rate, rel=0.05)


def test_shelving_makes_a_line_that_a_short_series_cannot_resolve():
    def level(i, j):
        return np.outer(np.eye(3)[i], np.eye(3)[j])

    jumps = [level(0, 1), 0.1 * level(2, 1), 0.1 * level(0, 2)]
    problem = LindbladProblem(level(0, 1) + level(1, 0), np.inf, level(0, 0), jumps)
    found = exact_evolver().correlation(problem, level(1, 0), level(0, 1), np.linspace(0, 30, 81))
    with pytest.warns(UserWarning, match="has not decayed"):
        found.spectrum([0.003, 0.01, 2])


@pytest.mark.parametrize("amplitude", [1, 1 + 0.5j])
def test_tail_that_coarse_times_fold_back_warns_and_is_in_the_errors(amplitude):
    times = np.arange(0, 200, 0.5)
    coarse = series(amplitude * np.exp(-times / 8), times)
    assert coarse.spectrum([0, 0.2])[1] == pytest.approx(
        (2 * amplitude / (1 / 8 + np.array([0, 0.2j]))).real, rel=5e-3
    )
    with pytest.warns(UserWarning, match="fold the tails"):
        coarse.spectrum([0, 6])
    omegas, found, stds = coarse.spectrum()
    exact = (2 * amplitude / (1 / 8 + 1j * omegas)).real
    assert np.all(np.abs(found - exact) < 0.06 * np.abs(found) + 2 * stds)


def test_shot_noise_alone_gives_no_warning():
    noise = 0.02 * np.random.default_rng(1).normal(size=(len(TIMES), 20, 2)) @ [1, 1j]
    _, found, stds = series(np.exp(-TIMES)[:, None] + noise, std=0.02 * 2**0.5).spectrum([1, 30])
    assert np.all(np.abs(found - lorentzian(np.array([[1], [30]]), 0)) < 5 * stds)
