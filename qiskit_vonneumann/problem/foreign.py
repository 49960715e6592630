"""Objects of other packages that need more than a conversion to an array.

None of those packages is imported: their objects are known by their public attributes and names.
"""

from __future__ import annotations

import inspect
import re
from typing import Any

from .. import limits
from ..algebra.matrices import require_dense

_SECOND_QUANTISED = re.compile(r"Fermi|Boson|Majorana|SparseLabelOp|MolecularHamiltonian")


def is_qobjevo(value: object) -> bool:
    """Whether this is QuTiP's time-dependent operator."""
    return hasattr(value, "isconstant") and hasattr(value, "to_list")


def plain_qobj(value: Any) -> Any:
    """A vectorised ``Qobj`` as its operator, and one too large to be dense as a sparse matrix."""
    if getattr(value, "isoperket", False) and hasattr(value, "full"):
        (rows, _), _ = value.dims
        side = round(value.shape[0] ** 0.5)
        require_dense(side, "a vectorised operator")
        return type(value)(value.full().reshape(side, side).T, dims=[rows, rows])
    is_operator = hasattr(value, "data_as") and value.isoper
    if is_operator and value.shape[0] > limits.DENSE_DIMENSION and set(value.dims[0]) == {2}:
        return value.to("csr").data_as("csr_matrix")
    return value


def refuse_feedback(value: object, name: str) -> None:
    """Refuse a ``QobjEvo`` that reads the state. Only its ``repr`` tells that publicly."""
    if is_qobjevo(value) and (found := re.search(r"feedback = \[(.*)\]", repr(value))):
        raise ValueError(
            f"Coefficients may depend on time alone, but {name} has feedback from the state: "
            f"{found[1]}. Circuits are planned before the state is known. Evolve in short "
            "stretches with start_time, and set the coefficient from each result."
        )


def refuse_function_of_state(value: Any, name: str) -> None:
    """Refuse QuTiP's observable f(t, state)."""
    try:
        signature = inspect.signature(value)
        signature.bind("time", "state")
    except (TypeError, ValueError):
        return
    try:
        signature.bind("time")
    except TypeError:
        raise TypeError(
            f"An observable must be an operator, or a function f(t) that returns one, but {name} "
            "is a function f(t, state). Apply it to result.states instead."
        ) from None


def refuse_second_quantised(value: object, name: str) -> None:
    """Refuse operators of fermions or bosons, whose encoding in qubits is the user's choice."""
    if any(_SECOND_QUANTISED.search(kind.__name__) for kind in type(value).__mro__):
        raise TypeError(
            f"Operators must act on qubits or levels, but {name} is a {type(value).__name__}, in "
            "second quantisation. Map it to qubits first, as with Qiskit Nature's "
            "JordanWignerMapper().map(operator) or ffsim.qiskit.jordan_wigner(operator)."
        )
