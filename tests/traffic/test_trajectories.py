import numpy as np
import pandas as pd
import pytest

from conslaw.traffic import edie, fundamental_diagram, read_trajectories


def stream(speed=20.0, headway=2.0, step=0.7):
    """Evenly spaced vehicles that cover 0 to 600 m for the first two minutes."""
    t = np.arange(-50 / speed, 700 / speed, step)
    starts = np.arange(-700 / speed, 130, headway) + 0.123
    parts = [pd.DataFrame({"vehicle": i, "t": start + t, "x": speed * t}) for i, start in enumerate(starts)]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def read(tmp_path):
    def read(lines, **stated):
        (tmp_path / "tracks").write_text(lines if isinstance(lines, str) else "\n".join(lines))
        return read_trajectories(tmp_path / "tracks", **stated)

    return read


@pytest.mark.parametrize("step", [0.7, 9.0])
def test_an_even_stream_has_its_density_flow_and_speed_in_every_box(step):
    tracks = stream(step=step).sample(frac=1, random_state=0)
    span = {"domain": (0, 400), "period": (0, 120), "lanes": 2}
    for found in (edie(tracks, dt=6, dx=13, **span), fundamental_diagram(tracks, **span)):
        for name, value in {"density": 12.5, "flow": 900, "speed": 72}.items():
            np.testing.assert_allclose(found[name], value, rtol=1e-9)
    assert found.sizes["reading"] == 12 * 7


def test_edie_splits_one_vehicle_exactly():
    tracks = pd.DataFrame({"vehicle": "a", "t": [0, 15, 20], "x": [0, 150, 150]})
    found = edie(tracks, dt=10, dx=100, domain=(0, 200))
    np.testing.assert_allclose(found.density, [[10, 0], [0, 10]], atol=1e-9)
    np.testing.assert_allclose(found.flow, [[360, 0], [0, 180]], atol=1e-9)
    np.testing.assert_allclose(found.speed.values[1, 1], 18)


def test_edie_keeps_all_the_time_and_distance():
    rng = np.random.default_rng(0)
    t, x = rng.uniform(0.1, 8, (2, 30, 20)).cumsum(axis=2) * [[[1]], [[12]]]
    tracks = pd.DataFrame({"vehicle": np.repeat(np.arange(30), 20), "t": t.ravel(), "x": x.ravel()})
    found = edie(tracks, dt=3, dx=17, period=(0, 300), domain=(0, 2040))
    assert float(found.density.sum()) * 3 * 17 / 1000 == pytest.approx(np.ptp(t, axis=1).sum())
    assert float(found.flow.sum()) * 3 * 17 / 3600 == pytest.approx(np.ptp(x, axis=1).sum())


def test_the_diagram_counts_a_vehicle_that_waits_on_the_line_once():
    tracks = pd.DataFrame({"vehicle": 1, "t": [0, 2, 4, 6, 10], "x": [0, 50, 50, 50, 100]})
    found = fundamental_diagram(tracks)
    assert (found.flow.item(), found.density.item()) == pytest.approx((360, 10))


def test_a_reused_id_does_not_join_two_trips():
    tracks = pd.DataFrame({"vehicle": 1, "t": [0, 10, 20, 30], "x": [0, 100, 0, 100]})
    np.testing.assert_allclose(edie(tracks, dt=10, dx=100).density[:, 0], [10, 0, 10])


NGSIM = [(v, 100 * v + k, 1118846980200 + 100 * (100 * v + k), 4.5 * k) for v in (1, 2) for k in range(4)]


def check_ngsim(tracks):
    np.testing.assert_allclose(tracks.t - tracks.t.min(), [0, 0.1, 0.2, 0.3, 10, 10.1, 10.2, 10.3], atol=1e-9)
    np.testing.assert_allclose(tracks.x, np.tile(4.5 * 0.3048 * np.arange(4), 2))
    assert list(tracks.vehicle) == ["1"] * 4 + ["2"] * 4


def test_ngsim_forms(read):
    check_ngsim(
        read(
            [
                f"{v} {f} 4 {ms} 16.4 {y} 6451137.6 1873344.9 14.5 4.9 2 40 0 2 0 0 0 0"
                for v, f, ms, y in NGSIM
            ]
        )
    )
    check_ngsim(read(["vehicle_id,frame_id,local_x,local_y"] + [f"{v},{f},3,{y}" for v, f, _, y in NGSIM]))
    combined = ["Vehicle_ID,Frame_ID,Global_Time,Local_Y,Lane_ID,O_Zone,Location"]
    combined += [
        f'{v},{f},"{ms:,}",{y},2,,{site}' for v, f, ms, y in NGSIM[::-1] * 2 for site in ("us-101", "i-80")
    ]
    with pytest.raises(ValueError, match="several roads.*select="):
        read(combined)
    check_ngsim(read(combined, select={"location": "US-101"}))


def test_directions_and_clock_times(read):
    west = ["id;Time;x (km)"] + [f"w;07:00:0{k},5;{2 - 0.02 * k:.2f}".replace(".", ",") for k in range(5)]
    east = [f"e;07:00:0{k},5;{0.01 * k:.2f}".replace(".", ",") for k in range(5)]
    with pytest.raises(ValueError, match="both ways.*direction="):
        read(west + east)
    for tracks in (read(west), read(west + east, direction="decreasing")):
        np.testing.assert_allclose(tracks[["t", "x"]].T, [np.arange(5), 1920 + 20 * np.arange(5)])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["id,t,x", "a,0,0", "a,1,9", "a,1,12"], "line 4 puts vehicle a.*line 3"),
        (["id,t,x", "a,0,0", "a,0.001,9"], "km/h; state time_unit="),
        (["id,frame,x", "a,0,0", "a,1,1"], "frames.*time_unit="),
        (["who,t,x", "a,0,0", "a,1,9"], "no column for vehicle"),
        ('<?xml version="1.0"?><fcd-export><timestep time="0">', "not complete"),
    ],
)
def test_errors(read, lines, message):
    with pytest.raises(ValueError, match=message):
        read(lines)


def test_stated_units_are_not_asked_for_again(read):
    with pytest.warns(UserWarning, match="move at 360 km/h$"):
        assert list(read(["id,t,x", "a,0,0", "a,1,100"], time_unit="s", length_unit="m").x) == [0, 100]


def fcd(routes):
    """Vehicles at 7 m/s over edges of 100 m, with a junction of 8 m between them."""
    lines = ["<fcd-export>"]
    for t in range(28):
        lines.append(f'<timestep time="{t}">')
        for name, (first, second) in routes.items():
            x = 3 + 7 * t
            edge, pos = (first, x) if x < 100 else (":j_0", x - 100) if x < 108 else (second, x - 108)
            lines.append(f'<vehicle id="{name}" x="{x - 500}" y="2" speed="7" pos="{pos}" lane="{edge}_0"/>')
        lines.append("</timestep>")
    return [*lines, "</fcd-export>"]


def test_sumo_edges_are_laid_end_to_end(read):
    tracks = read(fcd({"a": ("in", "out")}))
    assert tracks.x.max() > 190
    np.testing.assert_allclose(tracks.x, 3 + 7 * tracks.t)
    forked = fcd({"a": ("in", "out"), "b": ("in", "side")})
    with pytest.raises(ValueError, match="do not form one road.*select="):
        read(forked)
    tracks = read(forked, select={"edge": ["in", "out"]})
    np.testing.assert_allclose(tracks.x, 3 + 7 * tracks.t)


@pytest.mark.parametrize(
    "header",
    [
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_speed;vehicle_pos;vehicle_lane;vehicle_edge",
        "time;id;x;y;speed;pos;lane;edge",
    ],
)
def test_sumos_csv_gives_what_its_xml_gives(read, header):
    xml = fcd({"a": ("in", "out")})
    records = [line.split('"')[1::2] for line in xml if line.startswith("<vehicle")]
    idle = [f"{t}.00;;;;;;;" for t in range(-300, 0)]
    rows = [f"{t}.00;{';'.join(record)};" for t, record in enumerate(records)]
    pd.testing.assert_frame_equal(read([header, *idle, *rows]), read(xml))


@pytest.mark.parametrize(
    ("late", "vehicles", "gaps"),
    [
        ("007,0,0\n007,1,20", 3, 0),
        ("longer than eight letters,0,0\nlonger than eight bytes,0,0", 4, 0),
        ('"1",0,0', 2, 0),
        ("Ærø 東,0,0", 3, 0),
        ("\n1,0,0", 2, 0),
        ("total,5,5\n# 1,2,3", 2, 0),
        ("id,t,x", 2, 0),
        ("7,,\n7,nan,3", 2, 2),
    ],
)
def test_what_comes_after_many_plain_rows_is_read_with_the_same_care(tmp_path, late, vehicles, gaps):
    rows = "".join(f"{car},{t},{20 * t}\n" for t in range(11_000) for car in (1, 7))
    (tmp_path / "a.csv").write_text(f"# Ærø\nid,t,x\n{rows}{late}\n", encoding="utf-8")
    tracks = read_trajectories(tmp_path / "a.csv")
    assert (tracks.vehicle.nunique(), tracks.attrs["gaps"]) == (vehicles, gaps)
    assert (tracks.x == 20 * tracks.t).all() and (tracks.vehicle == "7").sum() == 11_000


@pytest.mark.parametrize(("late", "fault"), [("1,2,3,4\n1,2", "has 4 cells"), ("1,9e4,inf", "is infinite")])
def test_a_fault_after_many_plain_rows_names_its_line(tmp_path, late, fault):
    rows = "".join(f"1,{t},{20 * t}\n" for t in range(22_000))
    (tmp_path / "a.csv").write_text(f"id,t,x\n{rows}{late}\n")
    with pytest.raises(ValueError, match=f"line 22002.*{fault}"):
        read_trajectories(tmp_path / "a.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(tmp_path, encoding):
    rows = "".join(f"1,{t},{20 * t}\n" for t in range(9000))
    (tmp_path / "a.csv").write_text(f"id,t,x\n{rows}Müller,0,0\n", encoding=encoding)
    assert set(read_trajectories(tmp_path / "a.csv").vehicle) == {"1", "Müller"}
