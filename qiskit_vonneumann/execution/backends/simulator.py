"""Where ``Simulator`` was."""

from .samplers import Simulator as Simulator
