import re
import runpy
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from qiskit.quantum_info import SparsePauliOp

import qiskit_vonneumann
from qiskit_vonneumann import KickbackEstimator, LindbladProblem

from .open_systems import exact_means, lowering
from .systems import bonds, field, site

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
# The largest first number that each script may print: its distance from the exact solution.
BOUNDS = {
    "device": 0.2,  # The noise of the fake device, and five errors of its shots.
    "fixed_depth": 1e-8,
    "light_cone": 1e-2,
    "mollow_triplet": 2e-2,
    "nmr_spectrum": 1,
    "nv_centre": 4e-3,
    "one_spin": 3.2e-3,
    "open_spins": 1e-2,
    "periodic_drive": 2e-2,
    "spin_echo": 2e-2,
    "steady_state": 1e-2,
    "structure_factor": 0.1,
    "sweep": 2e-2,
    "three_spins": 2.2e-3,
    "transport": 1e-2,
    "two_spins": 2.8e-3,
    "vacuum_rabi": 1e-2,
    "whole_device": 1e-2,
}
SLOW = {"device", "light_cone", "nmr_spectrum", "structure_factor", "whole_device"}
NAMES = sorted({path.stem for path in EXAMPLES.glob("*.py")} - {"reference"})


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in NAMES]
)
def test_example_is_near_the_exact_solution_and_saves_its_plot(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    pyplot.close("all")
    assert float(re.search(r"\d\.\de[-+]\d\d", capsys.readouterr().out)[0]) < BOUNDS[name]
    assert pyplot.imread(tmp_path / f"{name}.png").std() > 0.05


@pytest.mark.slow
def test_mollow_triplet_runs_on_ibms_client(tmp_path, monkeypatch):
    stand_ins = pytest.importorskip("test.execution.stand_ins", exc_type=ImportError)
    backend = stand_ins.ibm()
    on_device = KickbackEstimator.from_backend(backend, shots=1024, mitigation=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(qiskit_vonneumann, "KickbackEstimator", lambda **_: on_device)
    found = runpy.run_path(str(EXAMPLES / "mollow_triplet.py"))
    pyplot.close("all")
    assert np.all(abs(found["values"] - found["exact"]) < 5 * found["stds"])
    assert found["stds"].max() < 0.1 and len(found["series"].job_ids) == len(backend.service.jobs)


def test_readme_chain_ends_as_a_short_one_does(tmp_path, monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    pyplot.close("all")
    result, n = names["result"], 6  # The first spin feels no more than these by then.
    hamiltonian = [bonds("Z", n) + field("X", n)]
    warm = reduce(np.kron, [np.diag([0.9, 0.1])] * n)
    decay = [(lowering(j, n), 0.1) for j in range(n)]
    short = LindbladProblem(hamiltonian, 1.5, warm, decay, [site("Z", 0, n)])
    assert result.expect["end"] == pytest.approx(exact_means(short, result.times)[:, 0], abs=1e-2)
    assert result.error_is_measured and (tmp_path / "warm_chain.png").exists()


@pytest.mark.slow
def test_readme_device_removes_most_of_the_noise():
    (code,) = re.findall(r"```py\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec(code, names)
    result, start = names["result"], np.diag(np.eye(16)[0])
    closed = LindbladProblem([names["hamiltonian"]], 2, start, [], [SparsePauliOp("IZZI")])
    right = exact_means(closed, np.r_[0, result.times])[1:, 0]
    errors = abs(result.expect["ZZ"] - right)
    assert np.all(errors < 5 * result.expect_stds["ZZ"] + result.estimated_error)
    assert errors.mean() < abs(result.unmitigated["ZZ"] - right).mean() / 2
