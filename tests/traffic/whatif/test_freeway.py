"""A real freeway's day, and a stored result with ramps."""

import warnings
from pathlib import Path

import i210
import pytest
import xarray as xr

from conslaw import traffic


def test_a_day_on_i210_is_that_of_the_sources_own_simulator():
    with warnings.catch_warnings(action="error", category=UserWarning):
        day = i210.road().simulate()
        table = traffic.hourly(day, units="us")
    assert float(traffic.vehicle_miles(day)) == pytest.approx(2.41e6, rel=0.05)
    assert float(traffic.vehicle_hours(day)) == pytest.approx(39_100, rel=0.05)
    assert float(traffic.total_delay(day)) == pytest.approx(4200, rel=0.1)
    assert len(table) == 24 and table.delay_hours.idxmax() == "07:00"
    assert table.entered.sum() == pytest.approx(
        float(day.inflow[-1] + day.ramp_total[-1, day.ramp_kind == "on"].sum())
    )


def test_a_stored_freeway_is_measured():
    """From 07:00, 1,800 veh/h for 10 min on 2 km. A quarter leave at 500 m, and 600 veh/h come to a ramp at 1 km,
    metered at 400. The limit is 45 km/h from 100 to 500 m, and from 1 km the free speed is 60 km/h."""
    ds = xr.load_dataset(Path(__file__).parents[2] / "formats" / "v1" / "freeway.nc")
    assert float(traffic.vehicle_km(ds)) == pytest.approx(300 * 0.5 + 225 * 1.5 + 100, rel=1e-4)
    assert float(traffic.travel_time(ds).sel(t=300)) == pytest.approx(4 + 32 + 20 + 60, rel=1e-3)
    assert float(traffic.ramp_wait(ds).sel(t=300, ramp="Elm St")) == pytest.approx(150, rel=1e-3)
    assert traffic.speed(ds).sel(t=300, x=[250, 750, 1550]).values == pytest.approx([45, 90, 60])
    assert list(traffic.hourly(ds).index) == ["07:00"]
