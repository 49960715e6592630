"""Where ``nearest_state`` was."""

from .fit import nearest_state as nearest_state
