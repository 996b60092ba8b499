"""A street with a signal: its delay, its longest queue and a picture."""

from conslaw import Triangular, traffic

lane = Triangular(v_max=14, w=-5, rho_max=150)  # m/s and veh/km
road = traffic.Road(300, lane).with_signal(at=200, red=30, green=30)
result = road.simulate(demand=800, duration="4 min")
print(f"delay: {traffic.total_delay(result):.2f} vehicle-hours")
print(f"longest queue: {traffic.queue_length(result).max():.0f} m")
traffic.plot_road(result, path="road-signal.png")
