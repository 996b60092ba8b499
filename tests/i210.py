"""A day on 20 miles of I-210 west, from the data of github.com/ggomes/L0-planning."""

from pathlib import Path

import pandas as pd
import pytest

from conslaw.traffic import Lane, Road

DATA = Path(__file__).parents[2] / "shared" / "data"


def road():
    if not DATA.is_dir():
        pytest.skip("the public road data is not in ../shared/data")
    links = pd.read_csv(DATA / "i210w_links.csv", index_col="link")
    day = pd.read_csv(DATA / "i210w_demand.csv", index_col="time")
    built, end = Road(f"{links.length_mi.sum()} mi", Lane(2000, "65 mph")), 0.0
    for link in links.itertuples():
        start, end = end, end + 1609.344 * link.length_mi
        lane = Lane(link.capacity_veh_h_lane, f"{link.free_speed_mph} mph", f"{link.wave_speed_mph} mph")
        built = built.with_section(start, end, lanes=link.lanes, flux=lane)
        if (on := f"on_{link.Index}") in day:
            built = built.with_on_ramp(start, day[on], capacity=link.on_ramp_capacity_veh_h, name=on)
        if (off := f"off_{link.Index}") in day:
            built = built.with_off_ramp(end, day[off], name=off)
    return built.with_defaults(demand=day["entry"], duration="24 h")
