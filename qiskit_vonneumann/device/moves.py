"""Where these were."""

from .routing import Link as Link
