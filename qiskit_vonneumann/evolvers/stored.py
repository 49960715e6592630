"""Opening the results of fixed steps that versions 0.1 and 0.2 stored.

Such a result kept the means to work out its error later, and with them parts of the planner and
SciPy's polynomials.
"""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Sequence
from functools import reduce
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np
from scipy.interpolate import PPoly

from ..planning.fixed import open_error
from ..schedule.channels import OpenSystem
from ..schedule.flow import Flow


def load(file: str | os.PathLike[str] | BinaryIO) -> Any:
    """Open a pickle that any release wrote, on any supported version of SciPy.

    ``pickle.load`` serves too, except for a result of fixed steps that version 0.1 or 0.2 stored:
    that holds SciPy's polynomials, whose pickles SciPy 1.17 and 1.18 cannot read from each other.
    As with any pickle, opening a file can run code, so open only files that you trust.

    Args:
        file: A path, or a file that is open for reading bytes.
    """
    if isinstance(file, str | os.PathLike):
        with open(file, "rb") as opened:
            return load(opened)
    if not hasattr(file, "readline") or not isinstance(file.read(0), bytes):
        raise TypeError(
            f"file must be a path or a file opened with 'rb', but got {type(file).__name__}. For "
            "bytes, pass io.BytesIO(data)."
        )
    return _Unpickler(file).load()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        if module.startswith("scipy.interpolate") and name in ("PPoly", "_PPoly"):
            return _polynomial_reader() if name == "PPoly" else Stored
        if module.startswith("scipy.") and name == "asarray":
            return np.asarray
        return super().find_class(module, name)


class Stored(SimpleNamespace):
    """The attributes of an object whose class is gone, whether it had a dict or slots."""

    def __setstate__(self, state: dict[str, object] | tuple[dict[str, object] | None, ...]) -> None:
        for part in state if isinstance(state, tuple) else (state,):
            self.__dict__.update(part or {})


def _polynomial_reader() -> type:
    """A class that takes the pickled state of any SciPy's ``PPoly``, and becomes this SciPy's."""

    class Reader(PPoly):
        __slots__ = ()

        def __setstate__(self, state: dict[str, object]) -> None:
            stored = Stored()
            stored.__setstate__(state)
            held = vars(getattr(stored, "_delegate_to", stored))
            c, x = (held[name] if name in held else held[f"_{name}"] for name in "cx")
            self.__class__, axis = PPoly, held["axis"]
            PPoly.__init__(
                self, np.moveaxis(c, (0, 1), (axis, axis + 1)), x, held["extrapolate"], axis
            )

    return Reader


class StoredPlanner(Stored):
    """The planner of a general basis, of which a result needs only the error of its steps."""

    def _error(self, stages: Sequence[Stored], time: float) -> float:
        basis, hamiltonian = self._basis, self._hamiltonian
        elements, matrices = self._elements, hamiltonian.matrices
        generators = np.array([basis.vectorize(m @ elements - elements @ m).T for m in matrices])
        flow = Flow(-1j * generators.reshape(len(matrices), -1), hamiltonian.drive, self._accuracy)
        stepped = reduce(lambda past, gate: gate.matrix @ past, stages, np.eye(basis.size))
        return float(np.linalg.norm(stepped - flow.at(np.array([time]))[0], 2))


def stored_open_error(
    system: OpenSystem, _tolerance: float, slices: np.ndarray, closed: Callable[[], float]
) -> float:
    """The error of an open system's fixed steps, as version 0.2 asked for it."""
    return open_error(system, slices, closed)


def stored_slices_error(slicer: Stored, slices: np.ndarray, closed: Callable[[], float]) -> float:
    """The same for version 0.1, whose slicer held the system."""
    return stored_open_error(vars(slicer)["_system"], 0, slices, closed)
