"""Lanes, times and tables as people type and save them, and a road written out as plain data."""

import datetime
import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from conslaw import Flow, Greenshields, Piecewise, Trapezoidal, Value
from conslaw.traffic.whatif import Alinea, Lane, Road, flow, plot_road, speed
from conslaw.traffic.whatif.road import as_dict

ROAD = Road("1 km", Lane(2100, "65 mph"), lanes=2)
CLOCKS = ["06:00", "06:15", "06:30"]
ENTERED = [0, 300, 750, 900]  # by each quarter of an hour, at 1,200, 1,800 and 600 veh/h


def entered(demand, road=ROAD, **settings):
    ds = road.simulate(**{"demand": demand, "duration": "45 min", "times": 4, "cells": 5} | settings)
    return ds.inflow.values.round(6).tolist(), ds.attrs.get("clock")


@pytest.mark.parametrize(
    "more", [{}, {"wave_speed": "12 mph"}, {"wave_speed": -18}, {"jam_density": "200 veh/mi"}], ids=str
)
def test_a_lane_has_its_capacity_and_speed(more):
    road = Road("1 km", Lane("2100 veh/h/lane", "65 mph", **more), lanes=2)
    ds = road.simulate(demand=5000, duration=120, cells=10)
    np.testing.assert_allclose(flow(ds)[-1], 4200)
    np.testing.assert_allclose(speed(ds)[-1], 65 * 1.609344)


def test_a_lane_has_its_wave_speed_or_jam_density():
    assert Lane(2100, 90, wave_speed=18).flux.rho_max == pytest.approx(140)
    assert Lane(2100, 90, jam_density=140).flux.w == pytest.approx(-5)
    with pytest.warns(UserWarning, match="one lane carry 6300 veh/h.*that of one lane") as caught:
        Road(1000, Lane(6300, 100), lanes=3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "demand",
    [
        {"06:00": 1200, "6:15": "30 veh/min", "6:30 AM": 600},
        {"06:30": 600, "6 am": 1200, datetime.time(6, 15): 1800},
        {"times": CLOCKS, "values": [1200, 1800, 600]},
        pd.Series([1200, 1800, 600], CLOCKS),
        pd.Series([1200, 1800, 600], pd.date_range("2024-03-05 06:00", periods=3, freq="15min")),
        pd.Series(
            [1200, 1800, 600], pd.date_range("2024-03-05 06:00", periods=3, freq="15min", tz="US/Pacific")
        ),
        pd.Series([300, 450, 150], CLOCKS, name="count (veh/15min)", dtype="Int64"),
        pd.DataFrame({"Flow (vph)": [1200, 1800, 600]}, CLOCKS),
    ],
    ids=["text", "unsorted", "lists", "series", "dates", "zone", "counts", "frame"],
)
def test_a_table_on_the_clock(demand):
    assert entered(demand) == (ENTERED, 6 * 3600)


@pytest.mark.parametrize(
    "demand",
    [
        {0: 1200, "15 min": 1800, "0.5 h": 600},
        pd.Series([1200, 1800, 600], [0, 900, 1800]),
        pd.Series([1200, 1800, 600], pd.Index([0, 15, 30], name="time (min)")),
        pd.Series([1200, 1800, 600], pd.to_timedelta([0, 15, 30], unit="min")),
    ],
    ids=["text", "seconds", "minutes", "timedelta"],
)
def test_a_table_from_the_start_of_the_run(demand):
    assert entered(demand) == (ENTERED, None)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,flow\n06:00,1200\n06:15,1800\n06:30,600\n", "utf-8"),
        (
            'Time,Demand (veh/h)\r\n6:00 AM,"1,200.0"\r\n6:15 AM,"1,800.0"\r\n6:30 AM,600.0\r\n\r\n',
            "utf-8-sig",
        ),
        ("Zeit;Verkehrsstärke (veh/h)\n06:00;1200,0\n06:15;1800,0\n06:30;600,0\n", "cp1252"),
        ("time\tcount (veh/15min)\n06:00\t300\n06:15\t450\n06:30\t150\n", "utf-16"),
        ("date,time,flow\n2024-03-05,06:30,600\n2024-03-05,06:00,1200\n2024-03-05,06:15,1800\n", "utf-8"),
        ("06:00,1200\n06:15,1800\n06:30,600", "utf-8"),
    ],
    ids=["plain", "excel", "european", "counts", "dated", "bare"],
)
def test_a_csv_as_people_save_it(text, encoding, tmp_path):
    (path := tmp_path / "demand.csv").write_bytes(text.encode(encoding))
    assert entered(path) == entered(str(path)) == (ENTERED, 6 * 3600)


def test_one_csv_or_workbook_serves_a_whole_road(tmp_path):
    table = pd.DataFrame({"time": CLOCKS, "main": [1200, 1800, 600], "Elm": [100, 50, 0], "exit (%)": 25})
    table.to_csv(tmp_path / "day.csv", index=False)
    table.to_excel(tmp_path / "day.xlsx", index=False)
    for file in (tmp_path / "day.csv", tmp_path / "day.xlsx"):
        road = ROAD.with_on_ramp(800, {"file": file, "column": "Elm", "unit": "veh/15min"})
        road = road.with_off_ramp(200, {"file": file, "column": "exit (%)"})
        ds = road.simulate(demand={"file": file, "column": "main"}, until="06:45", cells=5)
        np.testing.assert_allclose(ds.ramp_total[-1], [225, 150], rtol=2e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a,b\n06:00,1,2\n06:15,1,2\n", "'time', 'a', 'b'.*'column'"),
        ("time,count\n06:00,300\n06:15,450\n", "in an hour or in each interval"),
        ("time,speed (mph)\n06:00,60\n06:15,50\n", "speed"),
        ("time,flow (veh/h/lane)\n06:00,600\n06:15,500\n", "all lanes together"),
        ("time,flow\n06:00,1200\n06:15,\n06:30,600\n", "demand.* has no value at 06:15"),
        ("time,flow\n06:00,1200\n06:15,-1\n", "negative at 06:15"),
        ("time,flow\n06:00,1200\n06:00,900\n", "two values for 06:00"),
        ("time,flow\n6,1200\n7,900\n", "go 6, 7, ..., with no unit"),
        ("time,flow\n0,1200\n15,900\n", "go 0, 15, ..., with no unit"),
        ("time,flow\n0,1200\n60,900\n", "go 0, 60, ..., with no unit"),
    ],
)
def test_a_csv_that_could_mean_two_things_is_refused(text, message, tmp_path):
    (tmp_path / "demand.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        entered(tmp_path / "demand.csv")


def test_a_night_runs_through_midnight():
    demand = {"23:45": 1200, "00:00": 1800, "00:15": 600}
    assert entered(demand, duration=None, until="00:30") == (ENTERED, 23.75 * 3600)
    assert entered(demand, start="00:00")[0] == [0, 450, 600, 750]
    for start, period in (
        ("23:45", {"start": "00:00", "until": "00:15"}),
        ("04:45", {"start": "05:00", "duration": 900}),
    ):
        closed = ROAD.with_lane_closure(0, lanes=2, **period)
        assert entered(1200, closed, start=start)[0] == [0, 300, 300, 900]
    overnight = ROAD.with_lane_closure(0, lanes=2, start="10 pm", until="5 am")
    assert entered(1200, overnight, start="04:45")[0] == [0, 0, 600, 900]
    assert repr(overnight).endswith("from 22:00 until 05:00 the next day")


def test_a_table_that_leaves_out_a_part_of_the_run_is_flagged():
    demand = pd.Series(1200, [*CLOCKS, "06:45"])
    with pytest.warns(UserWarning, match="demand begins at 06:00.*from 05:30"):
        entered(demand, start="05:30")
    with pytest.warns(UserWarning, match="demand ends at 06:45.*until 08:00"):
        entered(demand, duration="2 h")


def test_a_road_keeps_defaults_that_a_run_may_override():
    road = ROAD.with_defaults(
        demand=dict(zip(CLOCKS, (1200, 1800, 600), strict=True)), until="06:45", cells=5
    )
    assert float(road.with_signal(900, red=5, green=55).simulate().inflow[-1]) == pytest.approx(900)
    assert float(road.simulate(duration=900, demand_factor=1.5).inflow[-1]) == pytest.approx(450)


def rebuilt(data):
    road = Road(**data.pop("road")).with_defaults(**data.pop("defaults"))
    for key, entries in data.items():
        for entry in entries:
            road = getattr(road, f"with_{key}")(**entry)
    return road


@pytest.mark.parametrize(
    "road",
    [
        Road("3 mi", Lane(2000, "65 mph"), lanes=3, origin="8 mi", speed_limit=100, capacity_drop=0.05)
        .with_section("9 mi", "10 mi", flux=Trapezoidal(25, -5, 18, 30, 130), lanes=2.5, capacity=4000)
        .with_section("10.5 mi", flux=Greenshields(30, 80), capacity_drop=0)
        .with_signal("8.1 mi", red=5, green=100, offset=3)
        .with_bottleneck("11 mi", capacity=Flow([60, 300], [3000, 3500]))
        .with_lane_closure("8.5 mi", to="8.7 mi", start="23:58", duration="4 min")
        .with_speed_limit("10 mi", limit="35 mph", start=60, until="00:03")
        .with_on_ramp("8.8 mi", Flow([0, 300], [300, 900], True), meter=Alinea(15, 30, most={"23:57": 700}))
        .with_on_ramp("10.2 mi", 500, capacity={"00:01": 0}, meter=400, priority=0.4, name="Elm")
        .with_off_ramp("8.8 mi", Value([0, 200], [0.1, 0.3]), capacity=800)
        .with_defaults(
            demand={"23:55": 4000, "00:02": 2000}, until="00:05", cells=60, times=np.arange(0, 601, 10)
        )
        .with_defaults(initial=Piecewise([10, 20], [15_000])),
        Road(10, Greenshields(2, 30), ring=True, density_unit=None)
        .with_on_ramp(3, 1.5)
        .with_defaults(duration=4, initial=3, scheme="muscl"),
    ],
    ids=["freeway", "no units"],
)
def test_a_road_is_rebuilt_from_its_plain_data(road):
    again = rebuilt(json.loads(json.dumps(as_dict(road), allow_nan=False)))
    np.testing.assert_allclose(again.simulate().u, road.simulate().u, atol=1e-9)
    assert as_dict(again) == as_dict(road)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lane(2100, "65 miles"), "free_speed is '65 miles'"),
        (lambda: Lane(2100, 90, 18, 140), "give one of them"),
        (lambda: Lane(2100, 90, jam_density=0.14), "already 23.33 veh/km"),
        (lambda: Road(1000, {"capacity": 2000}), "flux needs 'free_speed'"),
        (lambda: ROAD.with_lane_closure(500, start="9:75"), "start is '9:75'; write a time of day"),
        (lambda: ROAD.with_lane_closure(500, start="13 pm"), "write a time of day"),
        (lambda: ROAD.with_lane_closure(500, duration="01:30"), "duration is '01:30'"),
        (lambda: ROAD.simulate(demand=900), "needs duration="),
        (lambda: entered(900, start=600), "start must be the time of day"),
        (lambda: entered(900, until="07:00"), "both set the end"),
        (lambda: entered({}), "demand is empty"),
        (lambda: entered({"06:00": 900, 600: 1200}), "mixes times of day"),
        (lambda: entered(pd.Series([900, 1200])), "go 0, 1, ..., with no unit"),
        (lambda: entered(pd.Series([900, np.nan], CLOCKS[:2])), "no value at 06:15"),
        (lambda: entered(pd.DataFrame({"time": CLOCKS, "flow": 900})), "set_index"),
        (lambda: entered("no such file.csv"), "no such file"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        call()


@pytest.mark.parametrize(
    ("clocks", "hours"),
    [
        (["00:00", "06:00", "09:00", "20:00"], [0, 6, 9, 20]),
        (["06:00", "09:00", "20:00", "01:00"], [6, 9, 20, 25]),
    ],
)
def test_a_file_may_hold_one_value_for_most_of_the_day(tmp_path, clocks, hours):
    (path := tmp_path / "a.csv").write_text(
        "time,flow (veh/h)\n" + "".join(f"{clock},{100 + k}\n" for k, clock in enumerate(clocks))
    )
    table = as_dict(ROAD.with_defaults(demand=path))["defaults"]["demand"]
    assert table == {"times": [f"{hour:02}:00" for hour in hours], "values": [100, 101, 102, 103]}


@pytest.mark.parametrize(
    ("capacity", "start", "passed"),
    [
        ({"00:00": 600, "05:00": "off"}, "23:30", [0, 300, 600, 750]),
        ({"00:00": 900, "05:00": 600}, "23:15", [0, 150, 300, 450]),
        ({"06:00": "off"}, "06:00", [0, 300, 600, 900]),
    ],
    ids=["the evening before", "until midnight", "never"],
)
def test_a_limit_is_off_before_its_first_time_even_if_that_is_midnight(capacity, start, passed):
    road = ROAD.with_bottleneck(0, capacity=capacity).with_defaults(start=start)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert [entered(1200, own)[0] for own in (road, rebuilt(as_dict(road)))] == [passed] * 2


@pytest.mark.parametrize("unit", ["veh/mi", "mph", None])
def test_a_lane_takes_no_other_unit_of_density(unit):
    with pytest.raises(ValueError, match="does not apply to a Lane"):
        Road(1000, Lane(2000, 100, jam_density=190), density_unit=unit)
    road = Road(1000, Greenshields(25, 190), density_unit="veh/mi").with_section(500, flux=Lane(2000, 100))
    assert as_dict(road)["section"][0]["flux"]["capacity"] == 2000


def test_a_road_in_miles_is_drawn_in_miles():
    road = Road("2 mi", Lane(1800, "60 mph"), origin="10 mi")
    ax, bar = plot_road(road.simulate(demand=1200, initial="20 veh/mi", duration=60, cells=8)).axes
    posts = [float(text.get_text()) for text in ax.get_yticklabels()]
    assert ax.get_yticks() == pytest.approx(1609.344 * np.array(posts)) and 11 in posts
    assert ax.get_ylim() == pytest.approx((16093.44, 19312.128)) and "[mi]" in ax.get_ylabel()
    assert "veh/mi/lane" in bar.get_ylabel() and ax.collections[0].get_array().max() == pytest.approx(20)


def test_describing_a_road_does_not_import_numba():
    code = "import sys; from conslaw import traffic; traffic.Road(900, traffic.Lane(2000, 100)); print(*sys.modules)"
    assert not {"numba", "matplotlib"} & {
        *subprocess.check_output([sys.executable, "-c", code], text=True).split()
    }
