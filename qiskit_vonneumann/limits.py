"""Every cost that can grow without bound has its limit here. The manual lists them."""

TOMOGRAPHY_QUBITS = 8
DENSE_DIMENSION = 1024
KET_QUBITS = 16
STORED_NUMBERS = 50_000_000
BASIS_SIZE = 256
SUBSYSTEM_LEVELS = 64
PAULI_TERMS = 1_000_000
TERM_PAIRS = 100_000_000
SCAN_POINTS = 10_000_000
ENVELOPE_PIECES = 65_536
INTEGRATION_WORK = 15_000_000_000
ROTATIONS = 2_000_000
JOB_GATES = 4_000_000
COOLED_TERMS = 400_000
CLOSURE_SIZE = 256
CLOSURE_QUBITS = 6
FERMION_SITES = 256
COMMUTING_WEIGHT = 6
CHANNEL_QUBITS = 4
DILATED_QUBITS = 5
REFERENCE_TERMS = 2048
CORRELATION_PAIRS = 256
SHOTS = 100_000_000
JOB_SHOTS = 2_000_000_000
STATEVECTOR_QUBITS = 27
DENSITY_MATRIX_QUBITS = 13
SIMULATOR_WORK = 1_000_000_000_000
SIMULATED_QUBITS = 22
REQUEST_WORK = 120_000_000_000
BOND_DIMENSION = 256


class LimitError(ValueError):
    """A request past one of the limits. Planning catches it to try another route."""


class ReadoutLimitError(LimitError):
    """A request that is too large for kickback, though plain circuits may take it."""


def require(
    size: float, limit: int, what: str, way_out: str, kind: type[LimitError] = LimitError
) -> None:
    """Refuse a size past its limit. ``what`` holds ``{}`` where the size goes."""
    if size > limit:
        shown = f"{round(size):,}" if size < 1e15 else f"{min(size, 1e300):.1e}"
        raise kind(f"{what.replace('{}', shown)}, and the limit is {limit:,}. {way_out}")
