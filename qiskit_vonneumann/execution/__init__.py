"""Everything that runs: from circuits to counts, and from counts to numbers."""
