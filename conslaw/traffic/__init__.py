"""Real roads: read measurements, predict from them, and calibrate a flux."""

from .calibration import calibrate
from .corridor import CorridorFit, calibrate_corridor
from .fit import Fit, load_fit
from .prediction import predict
from .reading.detectors import read_detectors
from .reading.fields import read_field
from .reading.trajectories import read_trajectories
from .report import write_report
from .scenario import Scenario, load_scenario, save_scenario
from .scoring import Report, score, split
from .stations import read_stations
from .tracks import edie, fundamental_diagram
from .whatif import (
    Alinea,
    Lane,
    Road,
    back_of_queue,
    density,
    flow,
    hourly,
    plot_road,
    queue_length,
    ramp_wait,
    speed,
    total_delay,
    trajectories,
    travel_time,
    vehicle_hours,
    vehicle_km,
    vehicle_miles,
)

__all__ = [
    "Alinea",
    "CorridorFit",
    "Fit",
    "Lane",
    "Report",
    "Road",
    "Scenario",
    "back_of_queue",
    "calibrate",
    "calibrate_corridor",
    "density",
    "edie",
    "flow",
    "fundamental_diagram",
    "hourly",
    "load_fit",
    "load_scenario",
    "plot_road",
    "predict",
    "queue_length",
    "ramp_wait",
    "read_detectors",
    "read_field",
    "read_stations",
    "read_trajectories",
    "save_scenario",
    "score",
    "speed",
    "split",
    "total_delay",
    "trajectories",
    "travel_time",
    "vehicle_hours",
    "vehicle_km",
    "vehicle_miles",
    "write_report",
]
