"""Product formulas, their errors, and the choice of steps."""

from ..released import register_old_modules

register_old_modules()
