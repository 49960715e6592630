"""What was written against a release, or stored by one, still works."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import qiskit
import scipy
from qiskit import qasm2, qasm3, qpy
from qiskit.quantum_info import PTM, Operator, Pauli, Statevector
from scipy.linalg import expm

from qiskit_vonneumann import DifferentialSteps, WeiNorman, kickback_circuit

from . import store

RELEASE = Path(__file__).parent / "0.1.0"
SIGNATURES = json.loads((RELEASE / "signatures.json").read_text())
# Results are made by the evolvers, so their constructors are private.
RESULTS = {"Spreading", "StateEstimate", "TimeSeries", "VonNeumannResult"}


def minor(package):
    return tuple(map(int, package.__version__.split(".")[:2]))


readable_by_dependencies = pytest.mark.skipif(
    minor(qiskit) < (2, 6) or minor(scipy) > (1, 17),
    reason="An older Qiskit cannot load these circuits, nor a newer SciPy its own polynomials.",
)


def load(name):
    return pickle.loads(gzip.decompress((RELEASE / f"{name}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", sorted(set(SIGNATURES) - RESULTS))
def test_signature_has_only_gained_optional_keywords(name):
    released, now = SIGNATURES[name], store.signatures()[name]
    assert [parameter for parameter in now if parameter in released] == released
    for _, kind, default in (parameter for parameter in now if parameter not in released):
        assert kind == "KEYWORD_ONLY" and "_empty" not in default


@readable_by_dependencies
@pytest.mark.parametrize("name", load("values"))
def test_stored_result_has_its_values_and_can_be_stored_again(name):
    found = store.values(pickle.loads(pickle.dumps(load("objects")[name])))
    for key, value in load("values")[name].items():
        if value is None or isinstance(value, str):
            assert found[key] == value
        else:
            assert np.allclose(found[key], value, rtol=1e-6, atol=1e-12), key


@readable_by_dependencies
def test_stored_gates_and_formulas_are_ours_again():
    stored = load("objects")
    gate = stored["gate"]
    gate.params = [0.3]
    assert np.allclose(gate.to_matrix(), PTM(Operator(expm(-0.3j * Pauli("XZ").to_matrix()))).data)
    assert stored["controlled"].base_gate.pauli == Pauli("XZ")
    assert stored["formulas"] == (DifferentialSteps(1), WeiNorman())
    assert kickback_circuit(stored["circuit"]).num_qubits == 3


@readable_by_dependencies
def test_stored_circuits_prepare_their_state():
    with (RELEASE / "circuit.qpy").open("rb") as file:
        circuits = [*qpy.load(file), load("objects")["circuit"]]
    circuits.append(qasm3.load(RELEASE / "circuit.qasm3"))
    legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    circuits.append(qasm2.load(RELEASE / "circuit.qasm2", custom_instructions=legacy))
    # A Bloch vector of length 0.6 along Z turns by 0.4 about X, and by −0.6 about Y.
    y, z = -0.6 * np.sin(0.4), 0.6 * np.cos(0.4)
    expected = np.array([1, -z * np.sin(0.6), y, z * np.cos(0.6)]) / np.sqrt(1.36)
    assert all(Statevector(circuit).equiv(expected) for circuit in circuits)
