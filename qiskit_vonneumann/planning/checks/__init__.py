"""The error of steps: a cheap forecast that proposes them, and the checks that accept them."""
