import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.quantum_info import Pauli
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import (
    KickbackEstimator,
    OperatorBasis,
    OperatorEvolution,
    TimeSeries,
    VonNeumannEvolution,
    plot_coefficients,
    plot_light_cone,
    plot_observables,
)

from ..systems import exact_evolver

PROBLEM = TimeEvolutionProblem(Pauli("Y"), 1, "0", {"x": Pauli("X"), "z": Pauli("Z")})


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result():
    return exact_evolver(num_timesteps=4).evolve(PROBLEM)


def drawn(ax):
    return {bars.get_label(): bars.lines[0].get_ydata().astype(float) for bars in ax.containers}


def test_coefficients_are_points_over_the_exact_curves(result, ax):
    exact = exact_evolver(num_timesteps=9).evolve(PROBLEM)
    assert plot_coefficients(result, exact, labels=["X"], ax=ax) is ax
    assert drawn(ax)["X"] == pytest.approx(np.sin(2 * result.times) / np.sqrt(2))
    assert ax.lines[-1].get_ydata() == pytest.approx(np.sin(2 * exact.times) / np.sqrt(2))


def test_observables_keep_their_names(result, ax):
    plot_observables(result, ([0, 1], [[1, 2], [3, 4]]), ax=ax)
    assert drawn(ax)["z"] == pytest.approx(np.cos(2 * result.times))
    assert list(ax.lines[-1].get_ydata()) == [2, 4]


def test_complex_coefficients_are_drawn_in_two_parts(ax):
    problem = TimeEvolutionProblem(Pauli("Z"), 1, "+")
    result = exact_evolver(basis=OperatorBasis.matrix_units(2)).evolve(problem)
    assert drawn(plot_coefficients(result, ax=ax))["Im E(1,0)"] == pytest.approx([0, np.sin(2) / 2])


def test_light_cone_shows_the_weight_on_each_site(ax):
    spreading = OperatorEvolution("IXX", KickbackEstimator(shots=None)).spreading("IIZ", [0, 0.3])
    (mesh,) = plot_light_cone(spreading, ax=ax).collections
    assert np.allclose(mesh.get_array(), [[1, 0, 0], [1, np.sin(0.6) ** 2, 0]])


def test_what_cannot_be_drawn_is_refused(result, ax, monkeypatch):
    unsampled = VonNeumannEvolution().evolve(TimeEvolutionProblem(Pauli("X"), 1, "0"))
    for plot in (plot_coefficients, plot_observables):
        with pytest.raises(ValueError, match="This result has no"):
            plot(unsampled, ax=ax)
        with pytest.raises(ValueError, match="a row of"):
            plot(result, ([0, 1], [0, 1]), ax=ax)
        with pytest.raises(TypeError, match="Expected a VonNeumannResult"):
            plot(result, ax, ax=ax)
    other = TimeEvolutionProblem(Pauli("X"), 1, "0", [Pauli("Z")])
    other = exact_evolver(basis=OperatorBasis.matrix_units(2)).evolve(other)
    for plot in (plot_coefficients, plot_observables):
        with pytest.raises(ValueError, match="exact must"):
            plot(result, other, ax=ax)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot_coefficients(result)


def test_complex_series_is_drawn_in_two_parts_and_its_spectrum_in_a_band():
    times = np.linspace(0, 20, 81)
    series = TimeSeries(times, np.exp((2j - 1) * times), np.full(81, 0.01), 0 * times, [])
    ax = plot_observables(series, series)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Re C", "Im C"]
    assert ax.containers[1][0].get_ydata() == pytest.approx(series.values.imag)
    frequencies, values, stds = spectrum = series.spectrum([1.0, 2.0])
    ax = plot_observables(spectrum, (frequencies, [1, 2]))
    assert [list(line.get_ydata()) for line in ax.lines] == [list(values), [1, 2]]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == values[1] + 2 * stds[1]
