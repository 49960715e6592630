import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, Pauli, Statevector, random_statevector
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig

from qiskit_vonneumann import (
    MergeStructureGates,
    PauliStructureGate,
    RemoveKickbackControls,
    ShareFrames,
)

from ..systems import cx_count

BASIS = ["cx", "rz", "sx", "x"]
ANGLE = Parameter("a")


def random_mixture(seed):
    """Structure gates on any pairing of five qubits, among other operations."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5, 1)
    circuit.h(4)
    for _ in range(14):
        order = rng.permutation(4).tolist() if rng.random() < 0.15 else [0, 1, 2, 3]
        label = str(
            rng.choice(["", "-"]) + rng.choice(["XI", "IX", "ZZ", "XX", "YZ", "II", "Z", "Y"])
        )
        angle = [0.3, -0.3, 1e-9, rng.normal(), ANGLE, -ANGLE][rng.integers(6)]
        gate = PauliStructureGate(label, angle)
        qubits, kind = order[: gate.num_qubits], rng.integers(12)
        if kind < 6:
            circuit.append(gate, qubits)
        elif kind < 8:
            circuit.append(gate.control(ctrl_state=int(rng.random() < 0.8)), [4, *qubits])
        elif kind < 10:
            circuit.cry(rng.normal(), 4, rng.integers(4))
        elif kind < 11:
            getattr(circuit, rng.choice(["h", "t", "x"]))(rng.integers(5))
        else:
            circuit.barrier(*order[:2])
    circuit.measure(rng.integers(5), 0)
    return circuit


def unitary(circuit):
    bound = circuit.assign_parameters({ANGLE: 0.7}, strict=False)
    return Operator(bound.remove_final_measurements(inplace=False)).data


@pytest.mark.parametrize("make", [MergeStructureGates, ShareFrames, RemoveKickbackControls])
@given(st.integers(0, 10**6))
def test_each_pass_keeps_the_meaning_of_random_circuits(make, seed):
    circuit = random_mixture(seed)
    after = PassManager(make()).run(circuit)
    columns = 1 if make is RemoveKickbackControls else None
    assert np.allclose(
        unitary(after)[:, :columns], unitary(circuit)[:, :columns], atol=1e-12, rtol=0
    )
    assert after.get_instructions("measure") == circuit.get_instructions("measure")


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("method", ["commuting", "frame", "default", "stage"])
def test_plugins_and_the_stage_keep_the_meaning_of_random_circuits(method, level):
    options = (
        {"init_method": "vonneumann"}
        if method == "stage"
        else {"hls_config": HLSConfig(pauli_structure=[method])}
    )
    for seed in range(4):
        circuit, zero = random_mixture(10 * level + seed), seed % 2 == 0
        manager = generate_preset_pass_manager(
            level, basis_gates=BASIS, qubits_initially_zero=zero, **options
        )
        after, before = unitary(manager.run(circuit)), unitary(circuit)
        if level < 2:
            assert np.allclose(
                after[:, : 1 if zero else None],
                before[:, : 1 if zero else None],
                atol=1e-10,
                rtol=0,
            )
        else:  # These levels drop phases before a measurement, and round tiny angles.
            assert np.allclose(abs(after[:, 0]), abs(before[:, 0]), atol=1e-4)


def chain(*gates, spins=2):
    circuit = QuantumCircuit(2 * spins)
    for label, angle in gates:
        circuit.append(PauliStructureGate(label, angle), circuit.qubits)
    return circuit


def test_gates_merge_and_cancel_across_those_that_commute():
    merged = MergeStructureGates()(
        chain(("XX", 0.1), ("ZZ", 1), ("XI", ANGLE), ("-XI", ANGLE), ("XX", 0.2), ("ZZ", -1))
    )
    assert [gate.operation for gate in merged.data] == [PauliStructureGate("XX", 0.3)]
    assert len(MergeStructureGates()(chain(("XX", 0.1), ("ZI", 1e-300), ("XX", -0.1)))) == 3


@pytest.mark.parametrize("blocker", ["barrier", "measure", "reset"])
def test_nothing_moves_across_a_barrier_or_a_measurement(blocker):
    circuit = QuantumCircuit(2, 1).compose(chain(("X", 0.3), spins=1))
    getattr(circuit, blocker)(*[0] * (1 + (blocker == "measure")))
    circuit.compose(chain(("X", -0.3), spins=1), inplace=True)
    assert MergeStructureGates()(circuit) == circuit
    assert ShareFrames()(circuit).count_ops()["cx"] == 8


@pytest.mark.parametrize(("label", "cheaper"), [("IY", "commuting"), ("XZ", "frame")])
def test_default_plugin_is_the_cheaper_one(label, cheaper):
    def count(method):
        config = HLSConfig(pauli_structure=[method])
        return transpile(
            chain((label, 0.3)), basis_gates=BASIS, hls_config=config, optimization_level=0
        ).count_ops()["cx"]

    assert count("default") == count(cheaper) < max(count("commuting"), count("frame"))


def test_commuting_plugin_refuses_a_heavy_string():
    with pytest.raises(ValueError, match="weight 7, and the limit is 6"):
        transpile(
            chain(("X" * 7, 1), spins=7),
            basis_gates=BASIS,
            hls_config=HLSConfig(pauli_structure=["commuting"]),
        )


def test_foreign_gate_with_our_name_is_left_alone():
    gate, circuit = Gate("pauli_structure", 2, [0.3]), QuantumCircuit(2)
    gate.definition = QuantumCircuit(2)
    gate.definition.cry(0.3, 0, 1)
    for _ in range(2):
        circuit.append(gate, [0, 1])
    assert (
        PassManager([RemoveKickbackControls(), MergeStructureGates(), ShareFrames()]).run(circuit)
        == circuit
    )
    assert Operator(transpile(circuit, basis_gates=BASIS, init_method="vonneumann")).equiv(circuit)


@pytest.mark.parametrize(
    ("spoiler", "left"), [(None, 0), ("rz", 0), ("x", 2), ("register", 2), ("open", 2)]
)
def test_controls_go_only_where_that_is_safe(spoiler, left):
    circuit = QuantumCircuit(3)
    circuit.h(2)
    circuit.cry(0.8, 2, 0, ctrl_state=int(spoiler != "open"))
    {
        "rz": lambda: circuit.rz(1, 2),
        "x": lambda: circuit.x(2),
        "register": lambda: circuit.h(1),
    }.get(spoiler, int)()
    circuit.append(PauliStructureGate("Y", 0.3).control(), [2, 0, 1])
    circuit.append(PauliStructureGate("Z", 0.5).control(annotated=True), [2, 0, 1])
    after = RemoveKickbackControls()(circuit)
    assert after.count_ops().get("pauli_structure", 0) == 2 - left
    assert Statevector(after) == Statevector(circuit)


@pytest.mark.parametrize("level", [1, 3])
def test_stage_costs_twice_the_n_qubit_circuit_plus_4n(level):
    n, rng = 8, np.random.default_rng(0)
    register, plain = QuantumCircuit(2 * n), QuantumCircuit(n)
    for _ in range(200):
        site, word, angle = (
            rng.integers(n - 1),
            rng.choice(["XX", "YY", "ZZ", "IX", "IZ"]),
            rng.normal(),
        )
        pauli = Pauli(str(word)).apply_layout([site, site + 1], n)
        register.append(PauliStructureGate(pauli, angle), register.qubits)
        plain.append(PauliEvolutionGate(Pauli(str(word)), angle), [site, site + 1])
    ours = generate_preset_pass_manager(level, basis_gates=BASIS, init_method="vonneumann").run(
        register
    )
    assert ours.count_ops()["cx"] <= 2 * cx_count(plain, level) + 4 * n


@pytest.mark.slow  # A new process loads the plugins of every installed provider.
def test_someone_elses_transpile_imports_only_the_plugins():
    script = (
        "import sys, qiskit; qiskit.transpile(qiskit.QuantumCircuit(1), basis_gates=['u']); "
        "print(*(m for m in sys.modules if m.startswith(('qiskit_von', 'qiskit_a'))))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert {name for name in loaded.stdout.split() if not name.startswith("qiskit_aer")} == {
        "qiskit_vonneumann",
        "qiskit_vonneumann.released",
        "qiskit_vonneumann.device",
        "qiskit_vonneumann.device.plugins",
    }


def test_the_plugins_do_not_import_aer():
    script = "import sys, qiskit_vonneumann.device.plugins; sys.exit('qiskit_aer' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("stage", [None, "vonneumann"])
@pytest.mark.parametrize("gates", [[("XI", ANGLE), ("-XI", ANGLE)], [("II", ANGLE)]])
def test_parameters_of_gates_that_vanish_can_still_be_bound(gates, stage):
    after = transpile(
        chain(*gates), basis_gates=BASIS, init_method=stage, qubits_initially_zero=False
    )
    assert np.allclose(Operator(after.assign_parameters([0.3])).data, np.eye(16))


def ising_steps(pairs, spins, steps, angle=0.2):
    """Trotter steps as a user would write them: the same order of couplings every time."""
    circuit = QuantumCircuit(2 * spins)
    for _ in range(steps):
        for a, b in pairs:
            qubits = [2 * a, 2 * a + 1, 2 * b, 2 * b + 1]
            circuit.append(PauliStructureGate("ZZ", angle / (a + b)), qubits)
        for spin in range(spins):
            circuit.append(PauliStructureGate("X", 0.1 * spin + 0.1), [2 * spin, 2 * spin + 1])
    return circuit


@pytest.mark.parametrize(
    ("pairs", "angle", "each_side"),
    [
        # Seven layers of two bonds each, in place of twelve.
        ([(0, 1), (1, 2), (2, 3), (3, 4)], 0.2, 7 * 2 * 2),
        # A parity network takes 10 + 4 CX a step, in place of 20.
        (list(combinations(range(5), 2)), ANGLE, 6 * 14),
    ],
)
def test_a_users_own_steps_get_mirrored_layers_and_parity_networks(pairs, angle, each_side):
    circuit = ising_steps(pairs, 5, 6, angle)
    after = ShareFrames()(circuit)
    assert cx_count(after, level=0) <= 2 * each_side + 4 * 5
    ket = random_statevector(4**5, seed=0)
    ours, theirs = (c.assign_parameters({ANGLE: 0.7}, strict=False) for c in (after, circuit))
    assert np.allclose(ket.evolve(ours).data, ket.evolve(theirs.decompose()).data, atol=1e-12)
