"""What-if questions: describe a road, simulate it, and measure any result."""

from .measures import density, flow, queue_length, speed, total_delay
from .picture import plot_road
from .road import Road
from .vehicles import trajectories, travel_time

__all__ = [
    "Road",
    "density",
    "flow",
    "plot_road",
    "queue_length",
    "speed",
    "total_delay",
    "trajectories",
    "travel_time",
]
