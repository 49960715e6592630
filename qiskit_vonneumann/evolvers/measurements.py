"""Where these were."""

from .base_readout import Measurements as Measurements
from .base_readout import OtherLevels as OtherLevels
from .base_readout import WholeStates as WholeStates
