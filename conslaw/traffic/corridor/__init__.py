"""Calibrate a freeway with ramps from its detector stations."""

from .calibration import calibrate_corridor
from .fit import CorridorFit

__all__ = ["CorridorFit", "calibrate_corridor"]
