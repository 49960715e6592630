"""The entry points. Qiskit loads them for every transpilation, so they import the rest on use."""

from __future__ import annotations

import sys

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.transpiler import PassManager, PassManagerConfig, Target
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
)


class _Synthesis(HighLevelSynthesisPlugin):
    commuting_up_to: int

    def run(
        self, high_level_object: Operation, *args: object, **options: object
    ) -> QuantumCircuit | None:
        """Synthesise our gate. Another with its name, as QPY loads, keeps its own definition."""
        from ..circuit import structure_gate as ours

        if not isinstance(high_level_object, ours.PauliStructureGate):
            return None
        weight = len(ours.rotation_of(high_level_object)[0].qubits)
        synthesize = (
            ours.commuting_circuit if weight <= self.commuting_up_to else ours.frame_circuit
        )
        return synthesize(high_level_object)


class CommutingSynthesis(_Synthesis):
    """``pauli_structure.commuting``: the paper's 4^w/2 commuting rotations."""

    commuting_up_to = sys.maxsize


class FrameSynthesis(_Synthesis):
    """``pauli_structure.frame``: two rotations in the frame W, at 8w − 4 CX."""

    commuting_up_to = 0


class DefaultSynthesis(_Synthesis):
    """``pauli_structure.default``: the cheaper one, which is the expansion only at weight 1."""

    commuting_up_to = 1


def _stock(stage: str, config: PassManagerConfig, level: int | None) -> PassManager:
    manager = PassManagerStagePluginManager().get_passmanager_stage(stage, "default", config, level)
    return manager or PassManager()


class InitStage(PassManagerStagePlugin):
    """``init_method="vonneumann"``: our passes, then Qiskit's own init stage."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Build the stage. A synthesis method chosen in ``HLSConfig`` replaces the shared frame."""
        from .frames import ShareFrames
        from .merge import MergeStructureGates, RemoveKickbackControls

        config = pass_manager_config
        passes = [RemoveKickbackControls()] if config.qubits_initially_zero else []
        passes.append(MergeStructureGates())
        if "pauli_structure" not in getattr(config.hls_config, "methods", {}):
            passes.append(ShareFrames())
        return PassManager(passes) + _stock("init", config, optimization_level)


class LayoutStage(PassManagerStagePlugin):
    """``layout_method="vonneumann"``: the layout and swaps with the fewest native gates."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Build the stage. An initial layout is respected, and so is a ban on routing."""
        from .layout import layout_stage

        config = pass_manager_config
        stock = _stock("layout", config, optimization_level)
        is_fixed = config.initial_layout is not None or config.routing_method == "none"
        if config.coupling_map is None or is_fixed:
            return stock
        target = config.target
        if target is None or not target.operation_names:
            target = Target.from_configuration(["cx", "u"], coupling_map=config.coupling_map)
        return layout_stage(stock, target)
