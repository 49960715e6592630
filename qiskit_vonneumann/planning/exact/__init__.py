"""Routes whose depth does not grow with the time."""
