"""Where these were."""

from .track import parity_track as parity_track
