"""A scenario file is the road that it describes, and a mistake in it names its key."""

import os

import numpy as np
import pytest
import xarray as xr

from conslaw import Flow, Greenshields, Piecewise, Trapezoidal, traffic
from conslaw.cli import main
from conslaw.traffic import Alinea, Lane, Road, load_scenario, save_scenario
from conslaw.traffic.whatif.road import as_dict

MILE = 1609.344
BASE = """
[road]
origin = "10 mi"
length = "2 mi"
lanes = 2
flux = {capacity = 2100, free_speed = "60 mph"}
[run]
start = "07:00"
duration = "30 min"
demand = 3000
[[on_ramp]]
name = "Elm"
at = "11 mi"
demand = 600
[[bottleneck]]
name = "crash"
at = "11.5 mi"
capacity = 1000
duration = "5 min"
"""
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load(tmp_path):
    (tmp_path / "base.toml").write_text(BASE)

    def load(text, name="a.toml", encoding="utf-8"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(text.replace(" / ", "\n").encode(encoding))
        return load_scenario(path)

    return load


def everything():
    road = Road(3000, Lane(2100, "65 mph"), lanes=3, origin=-500, capacity_drop=0.05, speed_limit=100)
    road = road.with_section(700, 1500, flux=Trapezoidal(28, -5, 18, 24, 140), capacity=5500)
    road = road.with_on_ramp(0, Flow([0, 600], [300, 900], True), meter=Alinea(target=18), name='"Élan"\n#1')
    road = road.with_on_ramp(1000, {"07:00": 400, "07:05": 700}, meter={"07:02": 500, "07:06": "off"})
    road = road.with_off_ramp(1800, "20%", capacity=900).with_signal(2400, red=20, green=70, offset=5)
    road = road.with_bottleneck(2000, capacity=3000, start=60, duration=120)
    road = road.with_lane_closure(200, to=500, start="07:03", until="07:07")
    road = road.with_speed_limit(-500, to=0, limit="40 mph", duration=90)
    return road.with_defaults(demand=4000, start="07:00", duration=600, initial=Piecewise([5, 15], [1000]))


@pytest.mark.parametrize("units", ["metric", "us"])
@pytest.mark.parametrize(
    "road",
    [
        everything,
        lambda: Road(1, Greenshields(), ring=True).with_defaults(
            initial=Piecewise([0.2, 0.7], [0.5]), duration=1
        ),
        lambda: Road(80, Greenshields(20, 140)).with_defaults(initial=np.arange(8.0), demand=900, duration=9),
    ],
    ids=["every part", "a ring with no units", "a density for each cell"],
)
def test_a_saved_road_runs_as_it_did(tmp_path, road, units):
    save_scenario(road(), tmp_path / "a.toml", units=units, title="<$>")
    loaded = load_scenario(tmp_path / "a.toml")
    xr.testing.assert_allclose(loaded.road.simulate(), road().simulate(), rtol=1e-7, atol=1e-7)
    save_scenario(loaded, tmp_path / "b.toml")
    first, second = (
        (tmp_path / name).read_text("utf-8").split("format_version")[1] for name in ("a.toml", "b.toml")
    )
    assert loaded.title == "<$>" and first.count("[[") == second.count("[[")


def test_a_road_is_saved_in_the_units_of_its_length(tmp_path):
    road = Road("2 mi", Lane(2000, "65 mph"))
    for units, words in ((None, ('"2 mi"', '"65 mph"')), ("metric", ('"3.218688 km"', '"104.60736 km/h"'))):
        save_scenario(road, tmp_path / "a.toml", units=units)
        assert all(word in (tmp_path / "a.toml").read_text() for word in words)


def test_a_file_adds_to_its_base_and_changes_or_removes_what_it_names(load):
    scenario = load(
        'base = "base.toml" / [run] / until = "08:00" / [[on_ramp]] / name = "Elm" / meter = 300 / '
        '[[bottleneck]] / name = "crash" / remove = true / [[off_ramp]] / at = "11.5 mi" / share = "10%"'
    )
    result = scenario.road.simulate()
    assert (result.t[-1], result.ramp_waiting[-1, 0]) == pytest.approx((3600, 300))
    assert result.outflow[-1] - result.outflow.interp(t=1800) == pytest.approx(0.9 * 3300 / 2)
    assert as_dict(scenario.base.road)["bottleneck"][0]["at"] == pytest.approx(11.5 * MILE)
    assert (scenario.title, scenario.base.title) == ("a", "base")


@pytest.mark.parametrize("key", ["start", "duration"])
def test_a_few_bare_seconds_in_a_long_run_are_doubted(load, tmp_path, key):
    text = f'base = "base.toml" / [run] / until = "09:00" / [[lane_closure]] / at = "11 mi" / {key} = 8'
    with pytest.warns(UserWarning, match=rf"a.toml, \[\[lane_closure\]\]: {key} = 8 is read as seconds"):
        road = load(text).road
    save_scenario(road, tmp_path / "b.toml")
    assert as_dict(load_scenario(tmp_path / "b.toml").road)["lane_closure"][0][key] == 8


def test_falling_mileposts_give_the_same_traffic(load):
    falling = BASE.replace('"10 mi"', '"12 mi"\ndirection = "decreasing"').replace("11.5 mi", "10.5 mi")
    start = "demand = 3000\ninitial = {{values = [5, 15], breaks = ['{} mi']}}"
    texts = (
        BASE.replace("demand = 3000", start.format(10.5)),
        falling.replace("demand = 3000", start.format(11.5)),
    )
    one, other = (load(text).road.simulate(cells=64) for text in texts)
    np.testing.assert_allclose(one.u, other.u, atol=1e-9)
    assert other.ramp_x.item() == pytest.approx(-11 * MILE)


def test_warnings_and_pictures_give_falling_mileposts(load, tmp_path):
    falling = BASE.replace('"10 mi"', '"12 mi"\ndirection = "decreasing"\nspeed_limit = "70 mph"')
    with pytest.warns(UserWarning, match=r"\]: 12 mi to 10 mi: 2 lanes"):
        road = load(falling.replace("capacity = 1000", "capacity = 9000")).road
    with (
        pytest.warns(UserWarning, match="^12 mi to 10 mi"),
        pytest.warns(UserWarning, match="^11.5 mi: at most"),
    ):
        ax = traffic.plot_road(road.simulate(cells=8)).axes[0]
    posts = [float(text.get_text()) for text in ax.get_yticklabels()]
    assert ax.get_yticks() == pytest.approx(-MILE * np.array(posts)) and 11 in posts
    with pytest.raises(ValueError, match="runs from -12 mi to -10 mi"):
        road.with_lane_closure("11 mi")
    save_scenario(road.with_lane_closure("-10.25 mi"), tmp_path / "b.toml")
    assert all(line in (tmp_path / "b.toml").read_text() for line in ('at = "10.25 mi"', '"decreasing"'))


def test_paths_start_from_the_file_that_names_them(load, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "entry.csv").write_text("time,flow (veh/h)\n07:00,1200\n07:15,2400\n")
    load('base = "../base.toml" / [run] / demand = "entry.csv"', "data/day.toml")
    monkeypatch.chdir(tmp_path / "data")
    load("base = '..\\data\\day.toml'", "plans/a.toml")
    road = load_scenario(os.path.join("..", "plans", "a.toml")).road
    monkeypatch.chdir(tmp_path)
    assert (result := road.simulate()).inflow[-1] + result.waiting[-1] == pytest.approx(900)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_reads_like_any_other(load, encoding):
    text = 'title = "Rue de l\'Église"\r\nbase = "base.toml"\r\n[Lane-Closure]\r\nAt = "11 mi"\r\nstart = 07:10:00\r\n'
    scenario = load(text, encoding=encoding)
    assert scenario.title == "Rue de l'Église"
    assert as_dict(scenario.road)["lane_closure"][0]["start"] == "07:10"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[lane_closur]]", "unknown key 'lane_closur'. Did you mean 'lane_closure'"),
        ('[[lane_closure]] / at = "11 mi" / lane = 1', r"\[\[lane_closure\]\]: unknown key 'lane'.*'lanes'"),
        (
            '[[signal]] / at = "11 mi" / red = 9 / green = 9 / [[signal]] / red = 5',
            r"signal\]\] 2: it needs at and green",
        ),
        (
            '[[lane_closure]] / at = "1 mi"',
            "at is '1 mi', which is off the road; it runs from 10 mi to 12 mi",
        ),
        ("[run] / initial = {values = [5, 9], breaks = [11]}", "breaks = 11 needs its unit"),
        ("[[lane_closure]] / at = 11", 'at = 11 needs its unit, as in "11 mi"'),
        ('[[speed_limit]] / at = "11 mi" / limit = 45', 'limit = 45 needs its unit, as in "45 mph"'),
        ("[road] / flux = {capacity = 2000, free_speed = 60}", "free_speed = 60 needs its unit"),
        ('[[lane_closure]] / at = "11 mi" / to = "10.5 mi"', "must meet at = '11 mi' before to = '10.5 mi'"),
        ('[[lane_closure]] / at = "11 mi" / lanes = "one"', "lanes must be a number"),
        ('[[lane_closure]] / at = "11 mi" / start = 09:00', "at `start = 09:00`.*quotes"),
        ('[[lane_closure]] / at = "11 mi" / duration = "5 mi"', "duration is '5 mi'"),
        ('[[on_ramp]] / name = "Elms" / meter = 300', "name is 'Elms', but there is no such.*'Elm'"),
        ('[[on_ramp]] / name = "Elm" / [[on_ramp]] / name = "Elm"', "name is 'Elm' twice"),
        ('[[on_ramp]] / name = "Elm" / meter = {rule = "alinea", gian = 3}', "key of meter 'gian'"),
        ('[[on_ramp]] / name = "Elm" / demand = "absent.csv"', "demand: cannot read.*absent.csv"),
        ('[[bottleneck]] / name = "crush" / remove = true', "name is 'crush'"),
        ('[[bottleneck]] / name = "crash" / remove = "no"', "remove must be true or false"),
        ('[run] / title = "x"', "title belongs at the top"),
        ("[road] / lanes = 0", r"\[road\]: lanes"),
        ('[road] / direction = "south"', "unknown direction 'south'"),
        ("road = 5", "road must be a table"),
        ("title = 5", "title: it must be text"),
        ("notes = [1]", "notes: it must be text"),
        ('units = "imperial"', "unknown units"),
        ("format_version = 2", "format_version is 2.*upgrade conslaw"),
        ("x = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_names_its_file_and_its_key(load, text, message):
    with pytest.raises(ValueError, match=rf"a\.toml.*{message}"):
        load(f'base = "base.toml" / {text}')


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('[[lane_closure]] / at = "11 mi" / lanes = 3', "lanes"),
        (
            '[run] / cells = 8 / [[section]] / start = "11 mi" / end = "11.1 mi" / lanes = 1',
            "11 mi to 11.1 mi",
        ),
        ("[run] / demand = -5", "demand"),
        ("[run] / cells = 2.5", "cells"),
        ('[run] / scheme = "wino"', "scheme"),
    ],
)
def test_so_does_one_that_only_the_run_shows(load, tmp_path, capsys, text, key):
    (tmp_path / "a.toml").write_text(f'base = "base.toml" / {text}'.replace(" / ", "\n"))
    assert main(["whatif", str(tmp_path / "a.toml"), "-o", str(tmp_path / "a.html")]) == 1
    assert key in capsys.readouterr().err.partition("a.toml")[2]


def test_a_mistake_in_a_base_or_among_bases_names_the_file(load, tmp_path):
    (tmp_path / "b.toml").write_text('base = "./a.toml"')
    (tmp_path / "c.toml").write_text(BASE.replace("capacity = 1000", "capacity = -1"))
    for text, message in (
        ('base = "b.toml"', "base: .* loop, a.toml -> b.toml -> a.toml"),
        ('base = "a.toml"', "loop, a.toml -> a.toml"),
        ('base = "c.toml"', r"c.toml, \[\[bottleneck\]\]: capacity"),
        ('base = "d.toml"', "a.toml, base: cannot read .*d.toml"),
        ("", r"needs a \[road\]"),
    ):
        with pytest.raises(ValueError, match=message):
            load(text)


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "a.toml").write_text("earlier")
    with pytest.raises(TypeError, match="initial"):
        save_scenario(everything().with_defaults(initial=lambda x: 0 * x), path)
    with pytest.raises(TypeError, match="give a Road"):
        traffic.save_scenario("road", path)
    assert path.read_text() == "earlier"
