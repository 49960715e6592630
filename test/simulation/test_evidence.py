"""Two bonds that agree do not make a mean measured."""

import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import SuzukiTrotter

from qiskit_vonneumann import VonNeumannEvolution

from .. import echoes
from ..drawn_problems import force
from ..open_systems import exact_means, warm_chain


def on_means(problem, tolerance=1e-2):
    evolver = VonNeumannEvolution(tolerance=tolerance, tolerance_on="observables", seed=1)
    return evolver.evolve(problem, [problem.time])


@pytest.mark.parametrize(
    ("make", "n"), [(echoes.central_spin, 30), (echoes.hahn_echo, 24), (echoes.hot_or_pure, 60)]
)
def test_strings_that_come_back_are_kept_where_small_bonds_hold_them(make, n):
    problem, right = make(n)
    result = on_means(problem)
    assert result.error_is_measured and result.expect[0][-1] == pytest.approx(right, abs=1e-2)


@pytest.mark.slow
def test_echo_of_twelve_hot_spins_is_found_with_kets():
    result = on_means(echoes.loschmidt_echo(12, 12)[0], 5e-2)
    assert result.expect[0][-1] == pytest.approx(1, abs=5e-2 + 5 * result.expect_stds[0][-1])


@pytest.mark.parametrize(
    ("polarisation", "others", "projector"),
    [
        (1, echoes.HOT, False),
        (0.04, echoes.HOT, False),
        (1, "0", False),
        pytest.param(1, "0", True, marks=pytest.mark.slow),
    ],
)
def test_wide_echo_is_right_or_says_that_it_may_not_be(
    polarisation, others, projector, monkeypatch
):
    monkeypatch.setattr("qiskit_vonneumann.limits.BOND_DIMENSION", 21)
    problem, right = echoes.loschmidt_echo(26, 10, polarisation, others)
    if projector:
        problem.aux_operators = [SparseObservable("0" * 12 + "r" + "0" * 13)]
    evolver = VonNeumannEvolution(SuzukiTrotter(reps=20), tolerance=1e-2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = evolver.evolve(problem)
        except ValueError as refusal:
            assert "too entangled" in str(refusal) and "plan(" in str(refusal)
            return
    is_warned = any("may miss the tolerance" in str(each.message) for each in caught)
    assert is_warned or result.expect[0][-1] == pytest.approx(right, abs=1e-2)


@pytest.mark.slow
def test_observables_evolved_backwards_vouch_for_a_state_that_has_lost_much(monkeypatch):
    force("matrix product", monkeypatch.setattr)
    problem = warm_chain(8)
    result, right = on_means(problem), exact_means(problem, [0, 2])[-1]
    assert result.error_is_measured
    assert np.ravel(result.expect) == pytest.approx(right, abs=1e-2)
