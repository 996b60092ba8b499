"""Write a sample of each format into a new folder: python tests/formats/write.py tests/formats/v2

Run it when a format's version rises. Earlier samples are never written again.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import conslaw
import conslaw_learn
from conslaw import datasets, traffic

LANE = conslaw.Triangular(v_max=20, w=-5, rho_max=150)


def made_up_road(seed, days):
    """Exact solutions of Greenshields' flux, seen for a minute on 12 cells in the middle of a long road."""
    values = np.random.default_rng(seed).uniform(10, 110, (days, 20))
    u0 = conslaw.Piecewise(values, np.arange(-900, 901, 100))
    ds = conslaw.solve(
        u0, conslaw.Greenshields(10, 120), "exact", domain=(-1000, 1000), cells=100, times=range(61)
    )
    return ds.u.sel(x=slice(0, 240)).assign_attrs(units="veh/km/lane")


def write_systems(folder):
    dam = {"depth": conslaw.Piecewise([1, 0], [0.5]), "velocity": 0}
    ds = conslaw.solve(dam, conslaw.ShallowWater(g=4), "exact", cells=20, t_end=0.1, times=3)
    ds.to_netcdf(folder / "system.nc")
    options = {"kinds": "riemann", "sweep": {"gamma": (1.2, 2)}, "cells": 20, "t_end": 0.02, "times": 3}
    datasets.generate(folder / "system-dataset.nc", 4, "euler", **options)


def write(folder):
    folder.mkdir()
    write_systems(folder)
    jump = conslaw.Piecewise([0.75, 0.25], [0.5])
    flux = conslaw.Greenshields(v_max=2)
    conslaw.solve(jump, flux, "lax_hopf", cells=20, times=3).to_netcdf(folder / "solution.nc")

    road = traffic.Road(400, LANE, lanes=2).with_lane_closure(at=300, start=30, duration=20)
    road.simulate(demand=3240, duration=100, cells=20, times=51).to_netcdf(folder / "road.nc")

    density = np.linspace(5, 145, 29)
    flow = 3.6 * LANE(density)
    readings = {
        "density": (density, "veh/km/lane"),
        "flow": (flow, "veh/h/lane"),
        "speed": (flow / density, "km/h"),
    }
    readings = xr.Dataset(
        {name: ("reading", data, {"units": unit}) for name, (data, unit) in readings.items()}
    )
    traffic.calibrate(readings, "triangular", on="diagram").save(folder / "fit.json")

    options = {"kinds": "riemann", "sweep": {"v_max": (0.5, 1)}, "cells": 20, "t_end": 0.05, "times": 3}
    for name in "dataset.nc", "dataset.zarr":
        datasets.generate(folder / name, 4, "greenshields", **options)

    for name in "recommended", "nfvm_2_1", "nfvm_4_5":  # each has a formula of its own
        conslaw_learn.pretrained("greenshields", name).save(folder / f"model-{name}.nc")
    start = conslaw.Triangular(v_max=5, w=-5, rho_max=120)
    model = conslaw_learn.train(
        made_up_road(seed=0, days=16), start=start, steps=200, hidden=(8,), horizon=30
    )
    model.save(folder / "measured.nc")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
