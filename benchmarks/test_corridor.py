"""Calibrate five days of I-405: the errors of the fit, its time, and stations that it did not see.

The settings were chosen on the first two days. Times are processor seconds.
"""

import functools
import time
from pathlib import Path

import numpy as np
import pytest

from conslaw import traffic

DATA = Path(__file__).parents[2] / "shared" / "data" / "pems_i405"
DAYS, FOLDS, MPH = range(1, 6), 3, 1.609344
pytestmark = [
    pytest.mark.skipif(not DATA.is_dir(), reason="the public road data is not in ../shared/data"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


@functools.cache
def stations(day):
    return traffic.read_stations([DATA / f"{name}_040{day}.xlsx" for name in ("Flow", "Speed")])


def test_the_fit_of_each_day(benchmark):
    rows = []

    def fit_all():
        for day in DAYS:
            measured, began = stations(day), time.process_time()
            fit = traffic.calibrate_corridor(measured)
            rows.append([*fit.acceptance["value"], time.process_time() - began])

    traffic.calibrate_corridor(
        stations(1).isel(t=slice(72, 96))
    )  # Numba's loops are compiled once, and kept.
    benchmark.pedantic(fit_all, rounds=1)
    speed, geh, travel, seconds = np.transpose(rows)
    named = {"mph": speed / MPH, "GEH under 5": geh, "travel times within 15%": travel, "seconds": seconds}
    benchmark.extra_info.update({name: values.round(2).tolist() for name, values in named.items()})
    assert speed.mean() / MPH <= 3.5 and min(geh.min(), travel.min()) >= 0.85 and seconds.max() <= 15


def left_out(day, fold):
    """Errors at every third inner station, over (t, station): the model's, and those of straight lines in x."""
    measured = stations(day)
    live = measured["station"].values[measured["speed"].count("t") > 0]
    unseen = live[1:-1][fold::FOLDS]
    fit = traffic.calibrate_corridor(measured, exclude=unseen)
    seen = measured.where(~measured["station"].isin(unseen))
    between = seen.swap_dims(station="x").interpolate_na("x").swap_dims(x="station")
    return [(own - measured).sel(station=unseen).where(between.notnull()) for own in (fit.modelled, between)]


def test_stations_left_out_against_interpolation(benchmark):
    found = benchmark.pedantic(lambda: [left_out(day, k) for day in DAYS for k in range(FOLDS)], rounds=1)
    means = {}
    for name, unit, size in (("speed", "mph", MPH), ("flow", "veh/h", 1)):
        for who, errors in zip(("model", "interpolation"), zip(*found, strict=True), strict=True):
            every = np.concatenate([own[name].values.ravel() for own in errors])
            means[f"{who}, {unit}"] = float(np.nanmean(abs(every)) / size)
    benchmark.extra_info.update(means)
    assert means["model, mph"] < 1.5 * means["interpolation, mph"]
