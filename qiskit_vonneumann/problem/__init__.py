"""Whatever the user passed, read into one checked form."""
