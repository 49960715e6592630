"""What was written against a release, or stored by one, still works."""

import gzip
import io
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import qiskit
import scipy
from qiskit import qasm2, qasm3, qpy
from qiskit.quantum_info import PTM, Operator, Pauli, Statevector
from scipy.interpolate import PPoly
from scipy.linalg import expm

from qiskit_vonneumann import DifferentialSteps, WeiNorman, kickback_circuit, load

from . import store

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0", "0.3.0", "0.4.0"]
# Each folder of pickles, and the SciPy that wrote them.
WRITTEN_WITH = {
    "0.1.0": (1, 17),
    "0.2.0": (1, 17),
    "0.2.0-scipy-1.18": (1, 18),
    "0.3.0": (1, 17),
    "0.4.0": (1, 17),
}
# Results are made by the evolvers, so their constructors are private.
RESULTS = {"EvolutionPlan", "Spreading", "StateEstimate", "TimeSeries", "VonNeumannResult"}


def minor(package):
    return tuple(map(int, package.__version__.split(".")[:2]))


readable_by_qiskit = pytest.mark.skipif(
    minor(qiskit) < (2, 6), reason="Qiskit cannot load the circuits of a later Qiskit."
)


def stored_in(folder, name="objects", reader=load):
    with gzip.open(HERE / folder / f"{name}.pickle.gz") as file:
        return reader(file)


objects_in = cache(stored_in)


def assert_same_values(result, expected):
    found = store.values(result)
    for key, value in expected.items():
        if value is None or isinstance(value, str):
            assert found[key] == value, key
        else:
            assert np.allclose(found[key], value, rtol=1e-6, atol=1e-12), key


@pytest.mark.parametrize("release", RELEASES)
def test_signatures_have_only_gained_optional_keywords(release):
    signatures = store.signatures()
    for name, released in json.loads((HERE / release / "signatures.json").read_text()).items():
        if name not in RESULTS:
            now = signatures[name]
            assert [parameter for parameter in now if parameter in released] == released, name
            for _, kind, default in (parameter for parameter in now if parameter not in released):
                assert kind == "KEYWORD_ONLY" and "_empty" not in default, name


@readable_by_qiskit
@pytest.mark.parametrize(
    ("folder", "name"), [(f, name) for f in WRITTEN_WITH for name in stored_in(f, "values")]
)
def test_stored_result_has_its_values_and_can_be_stored_again(folder, name):
    result = objects_in(folder)[name]
    assert_same_values(pickle.loads(pickle.dumps(result)), stored_in(folder, "values")[name])


@readable_by_qiskit
def test_pickle_itself_opens_what_was_stored_with_this_scipy():
    for folder in (f for f, version in WRITTEN_WITH.items() if version == minor(scipy)):
        results = stored_in(folder, reader=pickle.load)
        for name, expected in stored_in(folder, "values").items():
            assert_same_values(results[name], expected)


def test_new_results_name_nothing_of_the_planner_and_none_of_scipys_polynomials():
    modules = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module.removeprefix("qiskit_vonneumann."))
            return super().find_class(module, name)

    results = store.results()
    again = Recording(io.BytesIO(pickle.dumps(results))).load()
    others = (
        "builtins",
        "functools",
        "numpy",
        "qiskit.",
        "qiskit_algorithms",
        "scipy.sparse",
        "uuid",
    )
    assert {module for module in modules if not module.startswith(others)} == {
        "algebra.basis",
        "evolvers.evolution_plan",
        "evolvers.operator_results",
        "evolvers.result",
        "execution.fit",
        "execution.reconstruction",
        "problem.levels",
        "execution.outcomes",
    }
    for name, result in results.items():
        assert_same_values(again[name], store.values(result))


def test_load_takes_a_path_and_keeps_the_users_own_polynomials(tmp_path):
    line = PPoly(np.arange(6.0).reshape(3, 2, 1), [0, 1], False, axis=1)
    (tmp_path / "line").write_bytes(pickle.dumps(line))
    for path in (tmp_path / "line", str(tmp_path / "line")):
        assert type(load(path)) is PPoly and load(path)(0.5).tolist() == [1, 4, 7]
    for wrong in (b"bytes", io.StringIO()):
        with pytest.raises(TypeError, match="opened with 'rb'"):
            load(wrong)


@readable_by_qiskit
@pytest.mark.parametrize("release", RELEASES)
def test_stored_gates_and_formulas_are_ours_again(release):
    stored = stored_in(release)
    gate = stored["gate"]
    gate.params = [0.3]
    assert np.allclose(gate.to_matrix(), PTM(Operator(expm(-0.3j * Pauli("XZ").to_matrix()))).data)
    assert stored["controlled"].base_gate.pauli == Pauli("XZ")
    assert stored["formulas"] == (DifferentialSteps(1), WeiNorman())
    assert kickback_circuit(stored["circuit"]).num_qubits == 3


@readable_by_qiskit
@pytest.mark.parametrize("release", RELEASES)
def test_stored_circuits_prepare_their_state(release):
    with (HERE / release / "circuit.qpy").open("rb") as file:
        circuits = [*qpy.load(file), stored_in(release)["circuit"]]
    circuits.append(qasm3.load(HERE / release / "circuit.qasm3"))
    legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    circuits.append(qasm2.load(HERE / release / "circuit.qasm2", custom_instructions=legacy))
    # A Bloch vector of length 0.6 along Z turns by 0.4 about X, and by −0.6 about Y.
    y, z = -0.6 * np.sin(0.4), 0.6 * np.cos(0.4)
    expected = np.array([1, -z * np.sin(0.6), y, z * np.cos(0.6)]) / np.sqrt(1.36)
    assert all(Statevector(circuit).equiv(expected) for circuit in circuits)
