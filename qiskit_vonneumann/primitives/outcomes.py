"""The name under which stored results look for their outcomes."""

from ..sampling.outcomes import Outcomes as Outcomes
