"""The module names that pickles of earlier releases ask for.

A pickle names a class by its module. Each module that has gone still imports, as an empty one that
looks a name up in its present home. Nothing else is imported until a pickle asks.
"""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The folders and the files that have gone.
_GONE = (
    "planning.dissipation",
    "planning.general",
    "primitives",
    "sampling",
    "stepping",
    "transpiler",
    "visualization",
)
# The private names that were stored from them, each with its module, and its new name if any.
_PRIVATE_HOMES = {
    "Flow": "evolvers.stored:Stored",
    "GeneralPlanner": "evolvers.stored:StoredPlanner",
    "JobError": "execution.tasks",
    "Map": "schedule.stages",
    "OpenSystem": "schedule.channels",
    "Options": "execution.runner",
    "Outcomes": "execution.outcomes",
    "Prior": "execution.fit",
    "Slicer": "evolvers.stored:Stored",
    "_error": "evolvers.stored:stored_slices_error",
    "differential": "planning.steps.formulas",
    "estimate": "planning.fixed:closed_error",
    "fixed_error": "evolvers.stored:stored_open_error",
    "splitting": "planning.steps.rules",
}


class GoneModules:
    """Finds and loads them for Python's import system, after every other finder has declined."""

    def __init__(self, public_homes: Mapping[str, str]) -> None:
        self._homes = {**public_homes, **_PRIVATE_HOMES}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        """The specification of a module that has gone, and of no other."""
        if not f"{name}.".startswith(tuple(f"{__package__}.{gone}." for gone in _GONE)):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        """Let the module look its names up."""
        vars(module)["__getattr__"] = self._present

    def _present(self, name: str) -> object:
        if name not in self._homes:
            raise AttributeError(f"No module of {__package__} that has gone held {name!r}.")
        module, _, renamed = self._homes[name].partition(":")
        return getattr(import_module(f".{module}", __package__), renamed or name)
