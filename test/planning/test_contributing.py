import re
from pathlib import Path

from qiskit_vonneumann.planning.steps.techniques import TECHNIQUES

from ..systems import distance, driven_chain, propagator_result, propagators


def test_technique_from_the_guide_works_as_written(monkeypatch):
    guide, names = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], names)
    for name in list(TECHNIQUES):
        monkeypatch.delitem(TECHNIQUES, name)
    monkeypatch.setitem(TECHNIQUES, "by size", names["sorted_candidates"])
    result = propagator_result(driven_chain(5), 0.4, tolerance=1e-2)
    assert "by size" in result.method and result.error_is_measured
    assert distance(result.evolved_state, propagators(driven_chain(5), [0.4])[0]) <= 1e-2
