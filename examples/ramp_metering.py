"""A morning on a freeway with two on-ramps and an exit, with and without a meter."""

from conslaw import traffic

road = (
    traffic.Road("8 mi", traffic.Lane(capacity=2100, free_speed="65 mph"), lanes=3, capacity_drop=0.08)
    .with_on_ramp("3.5 mi", demand={"06:00": 600, "08:30": 300}, name="Oak Ave")
    .with_off_ramp("5.5 mi", share="15%", name="Airport")
    .with_on_ramp("6.5 mi", demand={"06:00": 700, "07:00": 1450, "07:45": 600}, name="Elm St")
    .with_defaults(demand={"06:00": 4500, "06:45": 5400, "08:00": 4000}, until="10:00")
)
delays = {}
for name, meter in {"no meter": None, "a meter at 1,100 veh/h": 1100, "ALINEA": traffic.Alinea()}.items():
    result = road.with_meter("Elm St", meter).simulate()
    delays[name], wait = float(traffic.total_delay(result)), float(traffic.ramp_wait(result).max()) / 60
    print(f"{name}: {delays[name]:.0f} vehicle-hours of delay, and up to {wait:.0f} min on a ramp")

usual = road.simulate()
print(traffic.hourly(usual, units="us").round(1).to_string())
traffic.plot_road(usual, path="road-ramps.png")
