"""From a spreadsheet's export of detector counts to the cost of closing a lane for 20 minutes."""

import numpy as np
import pandas as pd

from conslaw import traffic

# Make up two days of counts on three lanes. A lane has 108 km/h, waves at -18 km/h, and jams at 140 veh/km.
random = np.random.default_rng(0)
times = pd.date_range("2024-05-13", periods=576, freq="5min")
density = 4 + 75 * np.sin(2 * np.pi * np.arange(576) / 288) ** 8 + random.uniform(0, 12, 576)
flow = np.minimum(108 * density, 18 * (140 - density)) * random.normal(1, 0.03, 576)
sheet = pd.DataFrame(
    {"Time": times, "Count (veh/5min)": np.round(3 * flow / 12), "Speed (km/h)": flow / density}
)
sheet.to_csv("counts.csv", index=False, sep=";", decimal=",", float_format="%.1f", encoding="utf-8-sig")

# Fit one lane's diagram to the first day, and check it on the second.
earlier, later = traffic.split(traffic.read_detectors("counts.csv", lanes=3))
fit = traffic.calibrate(earlier, "triangular", on="diagram")
report = traffic.score(later, fit, fitted_on=earlier)
print(fit, report, sep="\n")
report.plot("fit.png")
fit.save("fit.json")

usual = traffic.Road("8 km", fit, lanes=3)
closed = usual.with_lane_closure(at="7 km", start="10 min", duration="20 min")
before, after = (road.simulate(demand=5400, duration="1 h") for road in (usual, closed))
print(f"extra delay: {traffic.total_delay(after) - traffic.total_delay(before):.1f} vehicle-hours")
traffic.plot_road(after, path="closure.png")
