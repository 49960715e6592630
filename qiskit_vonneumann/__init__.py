"""Evolve density matrices on a quantum computer, and read them back by phase kickback.

The names listed in ``__init__.pyi`` are the public interface; the subpackages are private. They
load on first use, because Qiskit imports this package's plugins in every transpilation.
"""

import ast
import sys
from importlib import import_module
from pathlib import Path

from .released import GoneModules

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_text("utf-8")).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)
sys.meta_path.append(GoneModules(_HOMES))


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("qiskit-vonneumann")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
