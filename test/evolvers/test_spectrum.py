import numpy as np
import pytest

from qiskit_vonneumann import OperatorEvolution, TimeSeries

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
