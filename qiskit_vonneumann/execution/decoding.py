"""Where ``decode_kickback`` was."""

from .reconstruction import decode_kickback as decode_kickback
