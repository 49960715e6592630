"""Reading the counts of a kickback circuit that the user ran."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qiskit.primitives import BitArray

from ..algebra.basis import OperatorBasis
from ..problem.numbers import real_number
from .fit import Prior
from .outcomes import Outcomes
from .reconstruction import (
    StateEstimate,
    read_reconstruction,
    reconstruct,
    require_tomography,
)

_ROUNDING = 1e-9


def decode_kickback(
    counts: BitArray | Mapping[str, int],
    purity: float | None = None,
    reconstruction: str = "physical",
) -> StateEstimate:
    """The state behind the shots of a :func:`kickback_circuit`.

    Args:
        counts: The sampler's ``meas`` data, or a dict of counts by bit string.
        purity: Tr ρ², if it is known. It sets the scale, and allows the likelihood. Without it the
            scale comes from the trace, and ``signal`` is NaN.
        reconstruction: As for :class:`KickbackEstimator`. ``"physical"`` knows the spectrum only
            if ``purity`` is 1.
    """
    if not isinstance(counts, BitArray):
        keys = list(counts) if isinstance(counts, Mapping) else []
        if not keys or any(
            not isinstance(k, str) or len(k) != len(keys[0]) or set(k) - set("01") for k in keys
        ):
            raise ValueError("counts must be a BitArray, or a dict of bit strings of one length.")
        if not all(float(n).is_integer() and n >= 0 for n in counts.values()) or not any(
            counts.values()
        ):
            raise ValueError("counts must be whole numbers of shots, and not all zero.")
        counts = BitArray.from_counts({k: int(n) for k, n in counts.items()}, len(keys[0]))
    num_spins, odd = divmod(counts.num_bits, 2)
    if not odd or not num_spins or counts.size > 1:
        raise ValueError(
            "The counts must be those of one circuit with 2N + 1 bits, but they have "
            f"{counts.num_bits} bits and the shape {counts.shape}."
        )
    basis = OperatorBasis.pauli(num_spins)
    require_tomography(basis, 1)
    scale = spectrum = None
    if purity is not None:
        value = real_number(purity, "purity")
        if not 1 - _ROUNDING <= value * basis.dim <= basis.dim + _ROUNDING:
            raise ValueError(f"purity must be from 1/{basis.dim} to 1, but it is {purity!r}.")
        scale, spectrum = value**0.5, np.eye(basis.dim)[-1] if value > 1 - _ROUNDING else None
    prior = Prior(basis, basis.dims, scale, True, spectrum)
    return reconstruct([Outcomes.of_bits(counts)], prior, read_reconstruction(reconstruction))
