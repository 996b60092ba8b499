"""Density fields in every form give the same array, or an error that names the cause."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from conslaw.traffic import read_field

T, X = 30.0 * np.arange(5), 250.0 + 500 * np.arange(4)
U = np.random.default_rng(0).uniform(5, 90, (5, 4)).round(2)
MATRIX = ["time_s," + ",".join(f"{x:g}" for x in X)]
MATRIX += [f"{t:g}," + ",".join(map(str, row)) for t, row in zip(T, U, strict=True)]
LONG = ["t,x,density"] + [f"{t:g},{x:g},{U[i, j]}" for i, t in enumerate(T) for j, x in enumerate(X)]


@pytest.fixture
def read(tmp_path):
    def read(content, **stated):
        path = tmp_path / "road.csv"
        path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return read_field(path, **stated)

    return read


def check(field, u=U, t=T, x=X):
    assert field.dims[-2:] == ("t", "x")
    for found, expected in ((field, u), (field.t, t), (field.x, x)):
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def each(change):
    return lambda lines: [change(line) for line in lines]


SAVED = {
    "clean": list,
    "semicolons": each(lambda line: line.replace(",", ";")),
    "decimal commas": each(lambda line: line.replace(",", ";").replace(".", ",")),
    "quoted decimal commas": each(lambda line: ",".join(f'"{c.replace(".", ",")}"' for c in line.split(","))),
    "tabs": each(lambda line: line.replace(",", "\t")),
    "blanks": each(lambda line: "  " + line.replace(",", "   ")),
    "blanks and decimal commas": each(lambda line: line.replace(",", " ").replace(".", ",")),
    "spaces after commas": each(lambda line: line.replace(",", ", ")),
    "trailing commas": each(lambda line: line + ","),
    "capitals": each(str.upper),
    "byte-order mark": lambda lines: "\r\n".join(lines).encode("utf-8-sig"),
    "utf-16": lambda lines: "\r\n".join(lines).encode("utf-16"),
    "utf-16 with no mark": lambda lines: "\r\n".join(lines).encode("utf-16-le"),
    "the same, big-endian": lambda lines: "\n".join(lines).encode("utf-16-be"),
    "padded end": lambda lines: "\n".join([*lines, "\x1a"]).encode() + bytes(40),
    "latin title": lambda lines: "\r".join(["Densité mesurée", *lines]).encode("cp1252"),
    "gzip": lambda lines: gzip.compress("\n".join(lines).encode()),
    "titles": lambda lines: ["Main Street, northbound", "Exported:,2024-03-05", "Lanes,3", "", *lines],
    "titles that look like a header": lambda lines: ["2022,4", "Time,Position", *lines],
    "long preamble": lambda lines: ["# note"] * 300 + lines,
    "blank lines": lambda lines: ["", lines[0], "", *lines[1:3], "  ", ",,", *lines[3:], "", ""],
    "footer": lambda lines: [*lines, "Total" + ",1" * lines[0].count(","), "Source: the county"],
    "unsorted": lambda lines: [lines[0], *np.random.default_rng(1).permutation(lines[1:])],
    "repeated rows": lambda lines: [*lines, lines[2], lines[2], lines[4]],
    "two exports joined": lambda lines: [*lines[:3], lines[0], *lines[3:]],
}


@pytest.mark.parametrize("lines", [MATRIX, LONG], ids=["matrix", "long"])
@pytest.mark.parametrize("saved", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, lines, saved):
    check(read(SAVED[saved](lines)))


@pytest.mark.parametrize(
    ("header", "seconds", "metres", "unit"),
    [
        (["Time (min),Position [ft],Density (veh/mi/ln)"], 60, 0.3048, "veh/mi/lane"),
        (["time_h,x_km,density_veh_per_km"], 3600, 1000, "veh/km"),
        (["time,position,rho", "s,mi,vehicles per mile"], 1, 1609.344, "veh/mi"),
        (["time_s,position_m,density_veh_km", "(s),(m),(veh/km)"], 1, 1, "veh/km"),
    ],
)
def test_units_in_the_header(read, header, seconds, metres, unit):
    field = read(header + LONG[1:])
    check(field, t=T * seconds, x=X * metres)
    assert field.attrs["units"] == unit


@pytest.mark.parametrize("label", ["{:g} ft", "x={:g}ft", "x_{:g}_ft", "{:g} (ft)"])
def test_positions_with_units_in_a_matrix_header(read, label):
    check(read(["t," + ",".join(map(label.format, X)), *MATRIX[1:]]), x=X * 0.3048)


def test_a_header_may_keep_its_points_among_decimal_commas(read):
    lines = ["t;5.172;15.516;25.860;36.204", *SAVED["decimal commas"](MATRIX[1:])]
    check(read(lines), x=5.172 + 10.344 * np.arange(4))


def test_so_may_a_column_of_positions(read):
    rows = [
        f"{5.172 + 10.344 * j:.3f};" + ";".join(map(str, row)).replace(".", ",") for j, row in enumerate(U.T)
    ]
    check(read(["x;0;30;60;90;120", *rows]), x=5.172 + 10.344 * np.arange(4))


@pytest.mark.parametrize(
    ("name", "form"), [("time (mm:ss)", "{:02}:{:02}"), ("time", "0 days 00:{:02}:{:02}")]
)
def test_durations(read, name, form):
    check(read([f"{name},x,k", *stamped(lambda t: form.format(*divmod(int(t), 60)))[1:]]))


def test_a_row_for_each_position(read):
    lines = ["x (m)," + ",".join(f"07:0{i // 2}:{i % 2 * 3}0" for i in range(5))]
    field = read(lines + [f"{x},{','.join(map(str, row))}" for x, row in zip(X, U.T, strict=True)])
    check(field)
    assert field.t.attrs["start"] == "07:00:00"


def test_a_bare_matrix_asks_for_its_axes_and_takes_them(read):
    lines = [" ".join(map(str, row)) for row in U.T]
    with pytest.raises(ValueError, match=r"rows=.*dt=.*dx=.*length_unit="):
        read(lines)
    field = read(
        lines,
        rows="position",
        dt=0.5,
        time_unit="min",
        dx=20,
        length_unit="ft",
        density_unit="veh/ft",
        lanes=5,
    )
    check(field, U / 5, x=6.096 * (np.arange(4) + 0.5))
    assert field.attrs["units"] == "veh/ft/lane"


@pytest.mark.parametrize("corner", ["", "0"])
def test_axes_without_names_need_only_an_orientation(read, corner):
    lines = [MATRIX[0].replace("time_s", corner), *MATRIX[1:]]
    with pytest.raises(ValueError, match="rows="):
        read(lines)
    check(read(lines, rows="time"))


def test_numbered_cells_need_a_length(read):
    lines = ["t,cell_1,cell_2,cell_3,cell_4", *MATRIX[1:]]
    with pytest.raises(ValueError, match="dx="):
        read(lines)
    check(read(lines, dx=500))


def test_columns_by_name_or_number(read):
    check(
        read(["Zeit,Ort,Dichte", *LONG[1:]], columns={"time": "zeit", "position": "Ort", "density": "Dichte"})
    )
    check(read(LONG[1:], columns={"time": "1", "position": 2, "density": 3}))


def test_traffic_toward_smaller_x_is_turned_round(read):
    field = read(MATRIX, direction="decreasing")
    check(field, U[:, ::-1])
    np.testing.assert_allclose(field.position, X[::-1])


def stamped(stamp):
    return ["time,x,density"] + [
        f"{stamp(t)},{x},{U[i, j]}" for i, t in enumerate(T) for j, x in enumerate(X)
    ]


@pytest.mark.parametrize(
    "form", ["%H:%M:%S", "%I:%M:%S %p", "%Y-%m-%dT%H:%M:%S+01:00", "%d.%m.%Y %H:%M:%S", "%d %b %Y %H:%M:%S"]
)
def test_clock_times_run_through_midnight(read, form):
    check(
        read(stamped(lambda t: (pd.Timestamp("2024-03-05 23:59") + pd.Timedelta(seconds=t)).strftime(form)))
    )


@pytest.mark.parametrize(
    ("stamp", "stated"),
    [
        (lambda day, t: f"2024-03-0{day} 07:0{t // 60:.0f}:{t % 60:02.0f}", {}),
        (lambda day, t: f"0{day}/03/2024 07:0{t // 60:.0f}:{t % 60:02.0f}", {"day_first": True}),
        (lambda day, t: 1709622000 + 86400 * (day - 5) + t, {}),
        (lambda day, t: 45351 + day + (25200 + t) / 86400, {"time_unit": "day"}),
    ],
)
def test_several_days_are_a_batch(read, stamp, stated):
    lines = stamped(lambda t: stamp(5, t)) + stamped(lambda t: stamp(7, t))[1:]
    field = read(lines, **stated)
    check(field, [U, U])
    assert list(np.datetime_as_string(field.day.values, "D")) == ["2024-03-05", "2024-03-07"]
    if stated:
        with pytest.raises(ValueError, match=next(iter(stated))):
            read(lines)


@pytest.mark.parametrize("lines", [MATRIX, LONG], ids=["matrix", "long"])
def test_a_column_of_days(read, lines):
    field = read(["day," + lines[0]] + [f"{day},{line}" for day in (10, 9) for line in lines[1:]])
    check(field, [U, U])
    assert list(field.day) == ["9", "10"]


def test_several_files_are_a_batch(tmp_path):
    for name, lines in (("mon.csv", MATRIX), ("tue.csv", MATRIX[:-1])):
        (tmp_path / name).write_text("\n".join(lines))
    field = read_field([tmp_path / "mon.csv", tmp_path / "tue.csv"])
    check(field, [U, np.vstack([U[:-1], np.full(4, np.nan)])])


def test_gaps_are_nan_and_counted(read):
    lines = [*MATRIX[:2], "30,,n/a,-1,#DIV/0!", *MATRIX[4:]]
    with pytest.warns(UserWarning, match="1 negative") as caught:
        field = read(lines)
    assert caught[0].filename == __file__
    check(field, np.where(np.isin(T, (30, 60))[:, None], np.nan, U))
    assert field.attrs["gaps"] == 8


def test_lanes_of_a_detector_table_are_averaged_and_flow_over_speed_is_density(read):
    lines = ["time,position,lane,flow (veh/5min),speed (mph)"]
    lines += [f"{t},{x},{lane},{100 * lane},50" for t in T for x in X for lane in (1, 2)]
    field = read(lines)
    check(field, np.full(U.shape, 1800 / 80.4672))
    assert field.attrs["units"] == "veh/km/lane"
    check(read(lines, select={"lane": 2}), np.full(U.shape, 2400 / 80.4672))


def test_uneven_stations_go_onto_a_stated_grid(read):
    lines = ["t,x,k"] + [f"{t},{x},{x}" for t in T for x in (0, 420, 1130, 1480, 1560)]
    with pytest.raises(ValueError, match="uneven.*dx="):
        read(lines)
    check(read(lines, dx=500), np.tile([0, 420, 1130, 1520], (5, 1)), x=X - 250)


@pytest.mark.parametrize(
    ("lines", "stated", "message"),
    [
        ([*LONG, "0,250,1"], {}, "line 22 gives other densities.*line 2"),
        ([*MATRIX, "30,1,2,3,4"], {}, "line 7 gives other densities.*line 3"),
        ([*MATRIX[:3], "60,1,2,3", *MATRIX[4:]], {}, "line 4 has 4 cells"),
        ([*LONG[:3], "0,1250,12,5", *LONG[4:]], {}, "line 4 has 4 cells.*semicolons"),
        ([LONG[0], "0,250,about 5", *LONG[2:]], {}, "line 2, column 3: 'about 5'"),
        ([MATRIX[0], "0,1,x,3,4", *MATRIX[2:]], {}, "line 2, column 3: 'x'"),
        ([*LONG, ",250,1"], {}, "line 22: 't' is missing"),
        (["t,x,k", "12:50 am,0,5", "12:55 am,0,5", "13:00 am,0,6"], {}, "line 4: '13:00 am' is not a time"),
        (["t,x,k", "07:50,0,5", "07:55,0,5", "07:60,0,6"], {}, "line 4: '07:60' is not a time"),
        ([*LONG, "90000,250,1"], {}, "line 22: 't' jumps"),
        (["t,x,k", '0,"1,200",5', "0,900,6", '1,"1,200",5', "1,900,6"], {}, "line 2.*'1,200'.*decimal="),
        (["t,250,,1250,1750", *MATRIX[1:]], {}, "column 3 has values but no position"),
        (["t,x (furlongs),k", *LONG[1:]], {}, "furlongs.*length_unit="),
        (MATRIX, {"time_unit": "min"}, "is in s, but time_unit='min'"),
        (MATRIX, {"dx": 100}, "steps of 500.*not 100"),
        (MATRIX, {"rows": "position"}, "a row for each time"),
        (MATRIX, {"lanes": 0}, "lanes must be positive"),
        (["id,t,x", "a,0,0", "a,1,9"], {}, "read_trajectories"),
        (["flow,speed,density", "100,50,2", "200,50,4"], {}, "read_detectors"),
        (b"", {}, "empty"),
        (b"\xd0\xcf\x11\xe0 a workbook", {}, "spreadsheet"),
    ],
)
def test_errors_name_the_line_and_the_cause(read, lines, stated, message):
    with pytest.raises(ValueError, match=message):
        read(lines, **stated)


def test_numpy_files(tmp_path):
    np.save(tmp_path / "days.npy", [U, 2 * U])
    with pytest.raises(ValueError, match="dt="):
        read_field(tmp_path / "days.npy")
    check(read_field(tmp_path / "days.npy", dt=30, dx=500, rows="time"), [U, 2 * U])
    np.savez(tmp_path / "road.npz", rho=U.T, speed=U.T + 1, t=T, x_km=X / 1000)
    check(read_field(tmp_path / "road.npz"))
    np.save(tmp_path / "objects.npy", np.array([[{}]]), allow_pickle=True)
    with pytest.raises(ValueError, match="not a NumPy file of numbers"):
        read_field(tmp_path / "objects.npy")


def test_netcdf_with_other_names_orders_and_units(tmp_path):
    times = pd.Timestamp("2024-03-05 07:00") + pd.to_timedelta(T, "s")
    density = (("milepost", "run", "Time"), np.stack([U.T, 2 * U.T], 1)[::-1], {"units": "veh mi-1"})
    file = xr.Dataset({"Density": density, "speed": density}, {"milepost": X[::-1] / 1609.344, "Time": times})
    file.to_netcdf(tmp_path / "road.nc")
    field = read_field(tmp_path / "road.nc")
    check(field, [U, 2 * U])
    assert (field.dims[0], field.attrs["units"]) == ("run", "veh/mi")
    field.to_netcdf(tmp_path / "again.nc")
    xr.testing.assert_equal(read_field(tmp_path / "again.nc"), field)
