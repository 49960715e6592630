"""Uneven problems keep their tolerance on every path. The benchmarks draw many more."""

import pytest

from ..drawn_problems import force, outcome, planned_outcome


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 7])
def test_checked_circuits_keep_the_tolerance_on_aer(seed):
    error, measured = outcome(seed, 9, 6)
    assert measured and error <= 1


@pytest.mark.parametrize("seed", [2, 10])
def test_matrix_products_keep_the_tolerance(seed, monkeypatch):
    force("matrix product", monkeypatch.setattr)
    error, measured = outcome(seed, 9, 6, on_aer=False)
    assert measured and error <= 1


@pytest.mark.parametrize(
    ("seed", "tolerance_on"),
    [(2, "observables"), (3, "observables"), (7, "observables"), (3, "propagator")],
)
def test_forecast_keeps_the_tolerance_and_says_that_it_did_not_measure(
    seed, tolerance_on, monkeypatch
):
    force("forecast", monkeypatch.setattr)
    error, measured = outcome(seed, 10, 6, tolerance_on, on_aer=False)
    assert not measured and error <= 1


@pytest.mark.parametrize("seed", [0, 2, 7])
def test_small_bonds_forecast_circuits_that_keep_the_tolerance_on_aer(seed, monkeypatch):
    force("small bonds", monkeypatch.setattr)
    error, measured = planned_outcome(seed, 10, 6)
    assert not measured and error <= 1
