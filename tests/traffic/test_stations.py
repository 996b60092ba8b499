"""An agency's files become one side of one road, with gaps where nothing was observed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from conslaw.traffic import read_detectors, read_stations

MILE = 1.609344
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return write


@pytest.fixture
def pems(tmp_path):
    """A contour report of three stations, of which the middle one is not observed at 10:05."""

    def pems(quantity, values, road="I405-N", date="04/02/2019"):
        rows = [
            [
                time,
                post,
                post + 0.23,
                station,
                values[k],
                3 + k,
                0 if (time, k) == ("10:05", 1) else 100 - 20 * k,
            ]
            for time in ("10:00", "10:05", "10:10")
            for k, (post, station) in enumerate([(9.5, 1203), (8.25, 1201), (8.0, 1202)])
        ]
        header = [
            "Time",
            "Postmile (Abs)",
            "Postmile (CA)",
            "VDS",
            f"Agg{quantity}",
            "# Lane Points",
            "% Observed",
        ]
        about = [["", "Quantity", quantity], ["", "Segment Name", road], ["", "Start Date", f"{date} 00:00"]]
        path = tmp_path / f"{quantity}{date[3:5]}.xlsx"
        with pd.ExcelWriter(path) as book:
            pd.DataFrame(rows, columns=header).to_excel(book, sheet_name="Report Data", index=False)
            pd.DataFrame(about).to_excel(
                book, sheet_name="PeMS Report Description", index=False, header=False
            )
        return path

    return pems


def test_pems_workbooks_are_joined(pems, tmp_path):
    ds = read_stations(
        [pems("Speed", [60, 50, 40]), pems("Flow", [300, 400, 500]), pems("Occupancy", [0.1] * 3)]
    )
    seen = np.where(np.arange(9).reshape(3, 3) == 4, np.nan, 1)
    np.testing.assert_allclose(ds.flow, seen * [6000, 4800, 3600])
    np.testing.assert_allclose(ds.speed, seen * [40, 50, 60] * MILE)
    np.testing.assert_allclose(ds.occupancy, seen * 0.1)
    np.testing.assert_allclose(
        [ds.x / 1000 / MILE, ds.milepost, ds.lanes], [[0, 0.25, 1.5], [8, 8.25, 9.5], [5, 4, 3]]
    )
    assert (ds.flow.dims, list(ds.t), ds.t.start) == (("t", "station"), [0, 300, 600], "10:00:00")
    assert list(ds.station) == list(ds.name) == ["1202", "1201", "1203"]
    ds.to_netcdf(tmp_path / "stations.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "stations.nc"), ds)


def test_southbound_traffic_meets_the_highest_milepost_first(pems):
    ds = read_stations([pems(quantity, [30, 40, 50], road="I405-S") for quantity in ("Flow", "Speed")])
    np.testing.assert_allclose(
        [ds.x / 1000 / MILE, ds.milepost, ds.flow[0]], [[0, 1.25, 1.5], [9.5, 8.25, 8], [360, 480, 600]]
    )


def test_days_lie_on_one_clock_and_are_not_mixed(pems):
    paths = [pems(name, [day] * 3, date=f"04/0{day}/2019") for day in (2, 3) for name in ("Flow", "Speed")]
    assert list(read_stations(paths).flow.sel(t=[0, 86400], station="1202")) == [24, 36]
    with pytest.raises(ValueError, match="other days"):
        read_stations([paths[0], paths[3]])
    with pytest.warns(UserWarning, match="only flow"):
        assert read_stations(paths[0]).speed.isnull().all()


def test_the_clearinghouse_has_no_header_and_a_table_of_stations(write):
    kinds = {"71": "N,ML", "72": "N,ML", "73": "N,OR", "74": "S,ML"}
    rows = [
        f"04/02/2019 10:0{t}:00,{id},12,405,{kind},.4,40,100,300,.05,60,10,75"
        for t in (0, 5)
        for id, kind in kinds.items()
    ]
    about = [f"{id}\t405\t{kind[0]}\tR{id}\t{id}.5\t{kind[2:]}\t4\tExit {id}" for id, kind in kinds.items()]
    paths = [
        write("5min.txt", *rows),
        write("meta.txt", "ID\tFwy\tDir\tState_PM\tAbs_PM\tType\tLanes\tName", *about),
    ]
    ds = read_stations(paths, select={"direction": "north"})
    assert (list(ds.name), list(ds.milepost), list(ds.lanes)) == (
        ["Exit 71", "Exit 72"],
        [71.5, 72.5],
        [4, 4],
    )
    np.testing.assert_allclose([ds.flow, ds.speed / MILE * 60], 3600)


@pytest.fixture
def loops(write):
    """Two lanes at each of three stations, and a ramp's loop, 9, which no table places."""
    readings = {1: "3,60,4", 2: "1,40,2", 3: "0,,0", 4: "2,50,2", 5: "1,55,1", 6: "1,55,1", 9: "5,0,0"}
    rows = [
        f"{loop},9/15/2011 0:00:{t},{reading}" for t in ("00", "20") for loop, reading in readings.items()
    ]
    rows[7] = "1,9/15/2011 0:00:20,,,"
    lanes = [f"{loop},{2 - loop % 2},{(loop + 1) // 2}0" for loop in range(1, 7)]
    places = ["10,3,14,Oak NB,2", "20,3,15,Elm EB to NB,2", "30,4,14.5,Oak SB,2"]
    return [
        write("stations.csv", "stationid,highwayid,milepost,locationtext,numberlanes", *places),
        write("loopdata.csv", "detectorid,starttime,volume,speed,occupancy", *rows),
        write("detectors.csv", "detectorid,lanenumber,stationid", *lanes),
    ]


def test_lanes_are_added_up_and_a_missing_one_leaves_a_gap(loops):
    with pytest.warns(UserWarning, match="no table places detector '9'"):
        ds = read_stations(loops, select={"direction": "NB"})
    xr.testing.assert_identical(read_stations(loops, select={"highwayid": 3}), ds)
    np.testing.assert_allclose(ds.flow, [[720, 360], [np.nan, 360]])
    np.testing.assert_allclose(ds.speed / MILE, [[55, 50], [40, 50]])
    np.testing.assert_allclose(ds.occupancy[0], [0.03, 0.01])
    assert (list(ds.name), list(ds.lanes)) == (["Oak NB", "Elm EB to NB"], [2, 2])


def test_what_the_tables_leave_open_is_asked(loops):
    for paths, select, message in (
        (loops, {"lane": 1}, "directions, 'N', 'S'; choose one with select="),
        (loops, {"colour": 3}, "colour"),
        (loops[1], None, "add the table that places"),
        (loops[0], None, "give readings"),
    ):
        with pytest.raises(ValueError, match=message):
            read_stations(paths, select=select)


def table(header, flow=100, tail=""):
    return [header, *(f"07:0{t},{x},{flow},90{tail}" for t in (0, 5) for x in (2, 3.5))]


@pytest.mark.parametrize(
    ("lines", "stated", "flow"),
    [
        (table("time,x (km),flow (veh/h),speed (km/h)"), {}, 100),
        (table("time,x (km),count,speed (km/h)"), {}, 1200),
        (table("time,x (km),flow (veh/5min/lane),speed (km/h),lanes", tail=",3"), {}, 3600),
        (
            table("time,x,flow,speed"),
            {"length_unit": "km", "flow_unit": "veh/min", "speed_unit": "km/h"},
            6000,
        ),
        (table("time,km,Kfz (veh/h),v (km/h)"), {"columns": {"flow": "Kfz"}}, 100),
    ],
)
def test_one_table_in_its_own_units(write, lines, stated, flow):
    ds = read_stations(write("a.csv", *lines), **stated)
    np.testing.assert_allclose(
        [ds.flow[0], ds.speed[0], ds.x, ds.milepost], [[flow] * 2, [90] * 2, [0, 1500], [2, 3.5]]
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (table("time,x (km),flow,speed (km/h)"), "flow_unit="),
        (table("time,x (km),count,speed"), "speed_unit="),
        (table("time,x (km),volume,speed (km/h),lanes", 5000, ",3"), "more than a lane.*flow_unit="),
        (table("time,x (km),flow (vphpl),speed (km/h)"), "per lane"),
        (table("time,x (km),count,speed (km/h),direction", tail=",S"), "direction='decreasing'"),
        ([*table("time,x (km),count,speed (km/h)"), "07:05,2,7,90"], "two different readings at 07:05"),
    ],
)
def test_errors_name_the_way_out(write, lines, message):
    with pytest.raises(ValueError, match=message):
        read_stations(write("a.csv", *lines))


@pytest.mark.parametrize("name", ["% Observed", "pct_observed", "% Observed (%)"])
def test_other_readers_also_leave_out_what_was_not_observed(write, name):
    path = write("a.csv", f"Flow (Veh/5 Minutes),Speed (mph),{name}", "100,60,100", "200,60,0")
    assert read_detectors(path).flow.values == pytest.approx([1200])


def matrix(header, *rows):
    return [header, *(f"{time},{row}" for time, row in zip(("07:00", "07:05"), rows, strict=True))]


FLOWS, SPEEDS = ("100,200", "150,"), ("60,50", "40,30")
PLACES = ["station,milepost,direction", "1201,8.5,N", "88,9,N"]


@pytest.mark.parametrize(
    ("files", "stated"),
    [
        ({"counts": matrix("time,1201,88", *FLOWS), "speed": matrix(",1201,88", *SPEEDS), "at": PLACES}, {}),
        (
            {
                "a": ["Flow (veh/5min)", *matrix("Time,MP 8.5,MP 9", *FLOWS)],
                "b": matrix("Time,8.5 mi,9 mi", "60 mph,50 mph", "40 mph,30 mph"),
            },
            {"direction": "increasing"},
        ),
        (
            {"flow": matrix("time,8.5,9.0", *FLOWS), "speed_mph": matrix("time,8.5,9.0", *SPEEDS)},
            {"length_unit": "mi", "flow_unit": "veh/5min", "direction": "increasing"},
        ),
        (
            {
                "a": matrix(
                    "time,1201 volume,1201 speed (mph),88_volume,88_speed_mph", "100,60,200,50", "150,40,,30"
                ),
                "at": PLACES,
            },
            {},
        ),
        (
            {
                "volume": ["station,milepost,dir,07:00,07:05", "1201,8.5,N,100,150", "88,9,N,200,"],
                "speed": ["station,milepost,dir,07:00,07:05", "88,9,N,50,30", "1201,8.5,N,60,40"],
            },
            {},
        ),
    ],
    ids=["ids", "mileposts", "bare positions", "both quantities", "a row for each station"],
)
def test_matrices_read_like_long_tables(write, files, stated):
    ds = read_stations([write(f"{name}.csv", *lines) for name, lines in files.items()], **stated)
    np.testing.assert_allclose(ds.flow, [[1200, 2400], [1800, np.nan]])
    np.testing.assert_allclose(ds.speed / MILE, [[60, 50], [40, 30]])
    np.testing.assert_allclose([ds.milepost, ds.x / 1000 / MILE, ds.t], [[8.5, 9], [0, 0.5], [0, 300]])


@pytest.mark.parametrize(
    ("name", "header", "message"),
    [
        ("a", "time,8.5 km,9 km", "must say flow, speed or occupancy"),
        ("density", "time,8.5 km,9 km", "holds density"),
        ("flow", "time,8.5 km,9 km", "flow_unit="),
        ("flow per lane (vph)", "time,8.5 km,9 km", "flows per lane"),
        ("flow and speed", "time,8.5 km,9 km", "must say flow, speed or occupancy"),
        ("counts", "time,8.5,9", "add the table that places the stations, or state length_unit="),
        ("a", "time,1 km speed (mph),2 km speed (km/h)", "several units"),
    ],
)
def test_what_a_matrix_leaves_open_is_asked(write, name, header, message):
    with pytest.raises(ValueError, match=message):
        read_stations(write(f"{name}.csv", *matrix(header, *SPEEDS)))


def test_portlands_flags_leave_out_a_failed_loop_and_a_doubted_speed(write):
    cells = ["2,60,2,0", "0,,0,0", "1,60,3,0", "1,104,2,4", "0,0,1,0", "7,60,5,0"]
    rows = [f"7,07:0{minute},1.5,{own}" for minute, own in enumerate(cells)]
    path = write("a.csv", "station,starttime,milepost,volume,speed,status,dqflags", *rows)
    ds = read_stations(path, direction="increasing").isel(station=0)
    np.testing.assert_allclose(ds.flow, [120, 0, 60, 60, np.nan, np.nan])
    np.testing.assert_allclose(ds.speed / MILE, [60, np.nan, 60, np.nan, np.nan, np.nan])
