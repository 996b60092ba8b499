"""What-if questions: describe a road, simulate it, and measure any result."""

from .by_hour import hourly
from .lanes import Lane
from .measures import density, flow, speed
from .metering import Alinea
from .paths import trajectories
from .picture import plot_road
from .queues import back_of_queue, queue_length
from .road import Road
from .totals import total_delay, vehicle_hours, vehicle_km, vehicle_miles
from .vehicles import ramp_wait, travel_time

__all__ = [
    "Alinea",
    "Lane",
    "Road",
    "back_of_queue",
    "density",
    "flow",
    "hourly",
    "plot_road",
    "queue_length",
    "ramp_wait",
    "speed",
    "total_delay",
    "trajectories",
    "travel_time",
    "vehicle_hours",
    "vehicle_km",
    "vehicle_miles",
]
