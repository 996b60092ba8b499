"""Real roads: read measurements, predict from them, and calibrate a flux."""

from .calibration import calibrate
from .fit import Fit, load_fit
from .prediction import predict
from .reading.detectors import read_detectors
from .reading.fields import read_field
from .reading.trajectories import read_trajectories
from .scoring import Report, score, split
from .tracks import edie, fundamental_diagram

__all__ = [
    "Fit",
    "Report",
    "calibrate",
    "edie",
    "fundamental_diagram",
    "load_fit",
    "predict",
    "read_detectors",
    "read_field",
    "read_trajectories",
    "score",
    "split",
]
