"""What pickles of version 0.1.0 need: the modules that they name, which have since moved.

A result of fixed steps keeps the means to estimate its error, and with them parts of the planner.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

# For each old module of ``stepping``: the name that pickles ask for, and its present home.
_MOVED = {
    "channels": {"OpenSystem": "schedule.channels:OpenSystem"},
    "dissipation": {"_error": "released:stored_slices_error"},
    "flow": {"Flow": "released:Stored"},
    "general": {"GeneralPlanner": "planning.general:GeneralPlanner"},
    "schedule": {"Map": "schedule.stages:Map"},
    "slices": {"Slicer": "released:Stored"},
}


class Stored:
    """The attributes of an object whose class is gone."""


def stored_slices_error(slicer: Stored, slices: Any, closed: Callable[[], float]) -> float:
    """The error of an open system's fixed steps, from the system that the old slicer held."""
    stored = vars(slicer)
    error = _found("planning.dissipation:fixed_error")
    return float(error(stored["_system"], stored["_tolerance"], slices, closed))


def _found(home: str) -> Any:
    module, name = home.split(":")
    return getattr(import_module(f".{module}", __package__), name)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.rpartition(".")[2]]
        if name not in homes:
            raise AttributeError(name)
        return _found(homes[name])


def register_old_modules() -> None:
    """Let the old names be imported. Nothing else is loaded until a pickle asks for it."""
    for old in _MOVED:
        name = f"{__package__}.stepping.{old}"
        sys.modules[name] = _OldModule(name)
