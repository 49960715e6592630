"""Each kind of sampler and estimator."""
