import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, TranspilerError, generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeFez

from .. import systems
from ..devices import heavy_hex

TEE = GenericBackendV2(5, coupling_map=CouplingMap([(0, 1), (1, 2), (2, 3), (1, 4)]), seed=1)


@pytest.mark.parametrize(("number", "most"), [(2, 28), (3, 71)])
def test_examples_fit_a_heavy_hex_device(number, most):
    circuit = systems.exact_evolver().evolve(systems.example_problem(number)).circuits[-1]
    manager = generate_preset_pass_manager(
        3, FakeFez(), layout_method="vonneumann", seed_transpiler=0
    )
    assert manager.run(circuit).count_ops()["cz"] <= most


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("seed", range(3))
def test_searched_routes_keep_the_operator(level, seed):
    circuit = random_circuit(5, 5, max_operands=2, seed=seed)
    circuit.swap(0, seed + 1)
    circuit.cx(0, 4)
    manager = generate_preset_pass_manager(
        level, TEE, layout_method="vonneumann", seed_transpiler=0
    )
    assert Operator.from_circuit(manager.run(circuit)).equiv(circuit, atol=1e-6)


def test_initial_layout_is_respected():
    manager = generate_preset_pass_manager(
        1, TEE, layout_method="vonneumann", initial_layout=[4, 2, 0]
    )
    routed = manager.run(random_circuit(3, 3, max_operands=2, seed=1))
    assert routed.layout.initial_index_layout(filter_ancillas=True) == [4, 2, 0]


def test_no_swap_is_inserted_when_routing_is_banned():
    triangle = QuantumCircuit(3)
    triangle.cx([0, 1, 2], [1, 2, 0])
    options = {"layout_method": "vonneumann", "routing_method": "none"}
    with pytest.raises(TranspilerError):
        transpile(triangle, coupling_map=CouplingMap.from_line(3), **options)


def test_the_three_spin_example_planned_for_a_heavy_hex_takes_67_gates():
    result = systems.exact_evolver(target=heavy_hex()).evolve(systems.example_problem(3))
    assert result.circuits[-1].count_ops()["cz"] <= 67
