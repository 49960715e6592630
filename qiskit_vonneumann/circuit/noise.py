"""Where these were."""

from .inspection import echo as echo
from .inspection import with_fresh_qubits as with_fresh_qubits
from .inspection import without_idle_qubits as without_idle_qubits
from .inspection import without_measurements as without_measurements
