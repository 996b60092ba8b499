"""What does it cost to close one lane of three for 20 minutes?

Pass a saved fit of one lane to use your own road's diagram: python lane_closure.py fit.json
"""

import sys

from conslaw import Triangular, traffic

lane = sys.argv[1] if len(sys.argv) > 1 else Triangular(v_max=30, w=-5, rho_max=140)
usual = traffic.Road("8 km", lane, lanes=3)
closed = usual.with_lane_closure(at="7 km", lanes=1, start="10 min", duration="20 min")
before, after = (road.simulate(demand=5400, duration="1 h") for road in (usual, closed))

cost = traffic.total_delay(after) - traffic.total_delay(before)
slowest, normal = (traffic.travel_time(result).max() / 60 for result in (after, before))
print(closed)
print(f"extra delay:   {cost:.1f} vehicle-hours")
print(f"longest queue: {traffic.queue_length(after).max() / 1000:.1f} km")
print(f"slowest trip:  {slowest:.1f} min, against {normal:.1f} min")
traffic.plot_road(after, path="road-closure.png")
