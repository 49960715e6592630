"""Ways to take a Trotter step, one file each. They know nothing of errors."""
