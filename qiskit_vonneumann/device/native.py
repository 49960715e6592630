"""Where ``on_target`` was."""

from .layout import on_target as on_target
