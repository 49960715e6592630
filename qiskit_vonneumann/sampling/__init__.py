"""From circuits to counts: a class for each kind of sampler, jobs and calibration."""
