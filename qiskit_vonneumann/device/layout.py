"""The one way onto a target: layout, routing, and its own gates, with nothing rounded away."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter
from collections.abc import Collection

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import ConditionalController
from qiskit.transpiler import Layout, PassManager, Target, TransformationPass

from .. import limits
from .consolidation import fused, gates_of
from .hardware import Hardware
from .lowering import append_gates, in_native_gates, lowered
from .placement import Placement


def on_target(
    circuit: QuantumCircuit,
    target: Target,
    lenient: bool = False,
    within: Collection[int] | None = None,
) -> QuantumCircuit:
    """The circuit routed for the target and in its gates, with a ``layout``.

    The operator is kept to rounding, phase included, and equal inputs give equal circuits.
    Parameters, resets, barriers and measurements stay. Final measurements stay final.

    Args:
        circuit: If it measures nothing, all but its ancillas end where they can be measured.
        target: The device.
        lenient: Whether to warn and use broken qubits and couplers, where too few others work.
        within: The only qubits to use. Error rates then do not choose among them, so that a new
            calibration gives the same layout.

    Raises:
        ValueError: If the target is too small, or lacks an operation that the circuit needs.
    """
    source = lowered(circuit)
    hardware = _hardware_for(source, target, lenient, within)
    for name, count in _needs(source).items():
        if count > len(able := hardware.able_to(name)) + len(hardware.spare) * bool(able):
            raise ValueError(
                f"The circuit needs {name} on {count} of its qubits, but the target has it on "
                f"{len(able)} of those that work. Use another target."
            )
    if hardware.with_broken:
        warnings.warn(
            "The backend has too few working qubits and couplers for this circuit, so it runs on "
            f"broken ones too, and its results may be noise. {Hardware(target).advice}",
            stacklevel=2,
        )
    result = in_native_gates(_Route(hardware, by_errors=within is None)(source), hardware)
    result.metadata = dict(circuit.metadata)
    return result


def best_patch(circuit: QuantumCircuit, target: Target) -> list[int]:
    """Connected qubits for this circuit and smaller ones: as few as can be, and the best.

    The patch grows through the qubits that the circuit would use most, until it meets its needs.
    """
    hardware = Hardware.holding(target, circuit.num_qubits, lenient=True)
    if circuit.num_qubits >= len(qubits := hardware.qubits):
        return qubits
    placed = on_target(circuit, target, lenient=True)
    uses = Counter(placed.find_bit(qubit).index for gate in placed.data for qubit in gate.qubits)
    needs = [(set(hardware.able_to(name)), count) for name, count in _needs(circuit).items()]
    needs.append((set(qubits), circuit.num_qubits))
    patch: set[int] = set()
    rim = set(qubits)
    while rim and any(len(able & patch) < count for able, count in needs):
        patch.add(max(sorted(rim), key=uses.__getitem__))
        rim = {qubit for pair in hardware.couplers if patch & {*pair} for qubit in pair} - patch
    return sorted(patch)


def layout_stage(stock: PassManager, target: Target) -> PassManager:
    """Our routing, and the ``stock`` stage for a circuit or a target that it cannot take."""
    fallback = ConditionalController(
        [stock.to_flow_controller()], condition=lambda properties: properties["layout"] is None
    )
    return PassManager([_TryRouting(target), fallback])


def _needs(circuit: QuantumCircuit) -> dict[str, int]:
    """How many qubits must be able to measure and to reset. One reset can serve all in turn."""
    measured = {gate.qubits for gate in circuit.get_instructions("measure")}
    return {"measure": len(measured), "reset": int("reset" in circuit.count_ops())}


def _hardware_for(
    circuit: QuantumCircuit,
    target: Target,
    lenient: bool = False,
    within: Collection[int] | None = None,
) -> Hardware:
    pairs = [*circuit.get_instructions("cx"), *circuit.get_instructions("swap")]
    width = circuit.num_qubits
    lone = width - len({qubit for gate in pairs for qubit in gate.qubits})
    hardware = Hardware.holding(target, width, lone, lenient, within)
    hardware.require_gates(coupled=lone < width <= hardware.size)
    if width > hardware.room(lone):
        raise limits.LimitError(
            f"The circuit needs {width} qubits, but the target has {hardware.size}, and its "
            f"working couplers connect at most {len(hardware.qubits)}. {hardware.advice}"
        )
    return hardware


class _TryRouting(TransformationPass):
    """Route for Qiskit's later stages, which translate. Where that cannot be, change nothing."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._target = target

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        try:
            source = lowered(dag_to_circuit(dag, copy_operations=False))
            route = _Route(_hardware_for(source, self._target), by_errors=True)
        except ValueError:
            return dag
        route.property_set = self.property_set
        return route.run(circuit_to_dag(source, copy_operations=False))


class _Route(TransformationPass):
    """Lay out and route a lowered circuit, and write each block in the fewest gates."""

    def __init__(self, hardware: Hardware, by_errors: bool) -> None:
        super().__init__()
        self._hardware, self._by_errors = hardware, by_errors

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        source, hardware = dag_to_circuit(dag, copy_operations=False), self._hardware
        gates, wires = gates_of(source)
        read = [wires[qubit] for qubit in _read_qubits(source)]
        placed = Placement(fused(gates), len(wires), read, hardware, self._by_errors)
        result = QuantumCircuit(hardware.size, name=dag.name, global_phase=source.global_phase)
        result.add_bits(source.clbits)
        result.add_register(*source.cregs)
        result.metadata = source.metadata
        append_gates(result, fused(placed.gates), hardware)

        # These are the properties that Qiskit's own layout and routing passes set.
        name = next(n for k in itertools.count() if (n := "ancilla" + "_" * k) not in dag.qregs)
        spare = QuantumRegister(hardware.size - len(wires), name)
        virtual = [*dag.qubits, *spare]
        layout = self.property_set["layout"] = Layout(dict(zip(virtual, placed.start, strict=True)))
        for register in filter(len, [*dag.qregs.values(), spare]):
            layout.add_register(register)
        self.property_set["original_qubit_indices"] = {q: k for k, q in enumerate(virtual)}
        ends = [*(placed.places[wire] for wire in wires), *placed.places[len(wires) :]]
        self.property_set["final_layout"] = Layout(
            {result.qubits[first]: last for first, last in zip(placed.start, ends, strict=True)}
        )
        return circuit_to_dag(result, copy_operations=False)


def _read_qubits(circuit: QuantumCircuit) -> list[int]:
    """Those that are measured or, where none is, those that an estimator may measure."""
    measured = [gate.qubits[0] for gate in circuit.get_instructions("measure")]
    ancillas = {qubit for each in circuit.qregs if each.name == "ancilla" for qubit in each}
    read = measured or [qubit for qubit in circuit.qubits if qubit not in ancillas]
    return sorted({circuit.find_bit(qubit).index for qubit in read})
