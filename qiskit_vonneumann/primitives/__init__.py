"""From counts to numbers: the estimator, and the reconstruction of states."""
