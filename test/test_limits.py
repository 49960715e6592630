from pathlib import Path

import pytest

from qiskit_vonneumann import limits

from .refusals import REFUSALS, WAYS_OUT


@pytest.mark.parametrize("name", REFUSALS)
def test_refusal_names_the_limit_and_the_way_out(name):
    limit = getattr(limits, name.split()[0])
    limit //= 5008 if name == "INTEGRATION_WORK" else 1  # One spin's share.
    with pytest.raises(ValueError, match=rf"limit (is|of) {limit:,}\b.*\. [A-Z]"):
        REFUSALS[name]()


@pytest.mark.parametrize("name", WAYS_OUT)
def test_way_out_works_when_followed(name):
    advice, followed, exact = WAYS_OUT[name]
    with pytest.raises(ValueError, match=advice):
        REFUSALS[name]()
    mean, extra = followed().aux_ops_evaluated[0]
    assert abs(mean - exact) < 5 * extra["std"] + 1e-4 < 0.05


def test_manual_states_every_limit():
    manual = (Path(__file__).parents[1] / "docs" / "limits.rst").read_text("utf-8")
    values = [value for name, value in vars(limits).items() if name.isupper()]
    assert [value for value in values if f" {value:,} " not in manual] == []
