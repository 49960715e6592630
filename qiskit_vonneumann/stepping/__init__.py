"""From H(t) to a schedule of Pauli rotations, with no circuits."""
