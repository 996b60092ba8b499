"""Calibrate from public measurements, which are not part of the repository: see docs/corridors.md."""

from pathlib import Path

import pytest

from conslaw import traffic

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = [
    pytest.mark.skipif(not DATA.is_dir(), reason="the public road data is not in ../shared/data"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def test_a_day_on_i405_is_accepted():
    files = [DATA / "pems_i405" / f"{name}_0402.xlsx" for name in ("Flow", "Speed")]
    fit = traffic.calibrate_corridor(traffic.read_stations(files))
    speed, *shares = fit.acceptance["value"]
    assert speed < 3.5 * 1.609 and min(shares) >= 0.85
    assert fit.faults["left_out"].sum() == 6 and "1221470" in fit.bottlenecks["upstream"].values


def test_a_night_in_portland_fixes_only_the_speeds():
    stations = traffic.read_stations(sorted((DATA / "portland").iterdir()), select={"direction": "S"})
    fit = traffic.calibrate_corridor(stations)
    assert fit.acceptance["value"]["speed_error"] < 4 and fit.modelled["speed"].shape == (180, 10)
    assert "every capacity is assumed" in fit.warnings[0]
