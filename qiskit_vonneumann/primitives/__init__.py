"""Sampling, the estimator, and the way from counts to coefficients."""
