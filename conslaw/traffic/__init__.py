"""Real roads: read measurements, predict from them, and calibrate a flux."""

from .reading.detectors import read_detectors
from .reading.fields import read_field
from .reading.trajectories import read_trajectories
from .tracks import edie, fundamental_diagram

__all__ = ["edie", "fundamental_diagram", "read_detectors", "read_field", "read_trajectories"]
