"""How a road is described: units, fits, positions, and what is refused."""

import math
import warnings

import numpy as np
import pytest
import xarray as xr
from support import label

import conslaw
from conslaw import Flow, Triangular
from conslaw.traffic import Fit, Road, density, flow, predict, queue_length, speed, total_delay, travel_time

LANE = Triangular(25, -5, 150)
ROAD = Road(1000, LANE, lanes=2)


def fit(unit, jam=150):
    return Fit(Triangular(25, -5, jam), None, "diagram", 0.0, unit)


def run(road=ROAD, **settings):
    return road.simulate(**{"demand": 1800, "duration": 60} | settings)


def test_text_with_units_means_the_same_as_plain_numbers():
    plain = (
        Road(1609.344, LANE).with_section(804.672, speed_limit=48.28032).with_signal(304.8, red=30, green=15)
    )
    text = (
        Road("1 mi", LANE)
        .with_section(".5mi", speed_limit="30 MPH")
        .with_signal("1000 ft", red="0.5 min", green="15s")
    )
    first = plain.simulate(demand=900, duration=180, initial=10)
    second = text.simulate(demand="15 veh/min", duration="3 minutes", initial="16.09344 veh/mi/lane")
    np.testing.assert_allclose(first.u, second.u, atol=1e-9)


@pytest.mark.parametrize(
    ("flux", "unit"),
    [
        (Triangular(25, -5, 0.15), "auto"),
        (Triangular(25, -5, 150 * 1.609344), "veh/mi"),
        (fit("veh/km/lane"), "auto"),
        (fit("veh/km"), "veh/km/lane"),
        (fit("veh/km", 300), "veh/km"),
        (fit(None, 0.15), "veh/m/lane"),
    ],
)
def test_every_way_to_give_the_same_lane(flux, unit):
    ds = run(Road(1000, flux, lanes=2, density_unit=unit), demand=9000)
    np.testing.assert_allclose(flow(ds)[-1], 4500, rtol=1e-6)
    np.testing.assert_allclose(density(ds)[-1], 25, rtol=1e-6)


def test_a_saved_fit_is_a_flux(tmp_path):
    fit("veh/km/lane").save(tmp_path / "fit.json")
    for path in (tmp_path / "fit.json", str(tmp_path / "fit.json")):
        np.testing.assert_allclose(run(Road(1000, path, lanes=2)).u, run().u)


def test_a_flux_with_no_units_takes_numbers_as_they_are():
    ds = Road(10, Triangular(2, -1, 30), density_unit=None).simulate(demand=8, duration=20)
    np.testing.assert_allclose(ds.u[-1], 4)
    assert speed(ds).attrs == {} and float(speed(ds).mean()) == pytest.approx(2)


def test_a_run_can_go_on_from_the_last_row_of_another():
    road = ROAD.with_section(600, lanes=1)
    whole = run(road, demand=3000, duration=120, times=3)
    for row in (whole.u[1], density(whole)[1]):
        np.testing.assert_allclose(run(road, demand=3000, initial=row, times=2).u[-1], whole.u[-1], atol=1e-9)


def test_a_road_never_changes():
    before = repr(ROAD)
    closed = ROAD.with_lane_closure(500, start="1 min", duration="20 min")
    assert repr(ROAD) == before
    assert repr(closed).splitlines()[-1].strip() == "500 m: 1 lane(s) closed from t = 60 s for 1200 s"


def test_a_later_section_overrides_only_what_it_gives():
    ds = run(ROAD.with_section(200, 800, lanes=3, speed_limit=36).with_section(500, lanes=1), demand=0)
    places = {"x": [100, 300, 600, 900], "method": "nearest"}
    assert ds.lanes.sel(**places).values.tolist() == [2, 3, 1, 1]
    np.testing.assert_allclose(speed(ds)[0].sel(**places), [90, 36, 36, 90])


def test_the_default_cells_put_changes_on_edges_and_given_ones_move_them_to_the_nearest():
    road = Road(700, LANE).with_signal(300, red=30, green=30).with_section(100, 101, lanes=2)
    ds = run(road)
    assert float(ds.restriction_x[0]) == pytest.approx(300)
    assert float((ds.lanes - 1).mean()) * 700 == pytest.approx(1)
    assert run(ROAD.with_signal(333, red=30, green=30), cells=50).restriction_x.values.tolist() == [340]


def test_the_default_times_follow_a_short_phase_and_coarse_ones_are_flagged():
    road = Road(300, LANE).with_signal(200, red=6, green=54)
    assert np.diff(run(road, duration=1234.5, cells=30).t).max() <= 0.4
    with pytest.warns(UserWarning, match="too coarse"):
        total_delay(run(road, duration=600, times=11))


@pytest.mark.parametrize("flux", [LANE, conslaw.Greenberg(10, 150), conslaw.Underwood(9, 0.02, math.inf)])
def test_a_result_survives_netcdf(flux, tmp_path):
    road = (
        Road(400, flux, lanes=2, speed_limit=80).with_section(300, lanes=1).with_signal(200, red=20, green=20)
    )
    ds = run(road, demand=[500, 900], duration=120, cells=40)
    ds.to_netcdf(tmp_path / "road.nc")
    back = xr.load_dataset(tmp_path / "road.nc")
    for measure in (density, flow, speed, queue_length, total_delay, travel_time):
        xr.testing.assert_identical(measure(back), measure(ds))


@pytest.mark.parametrize(
    "scheme", ["lxf", "rusanov", "eo", "exact", conslaw.WENO(flux="rusanov"), conslaw.Scheme()], ids=label
)
def test_a_scheme_that_cannot_says_so(scheme):
    with pytest.raises(ValueError, match="cannot solve a Road.*'godunov', 'muscl'"):
        run(scheme=scheme)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Road(-5, LANE), "length must be positive"),
        (lambda: Road("5 kg", LANE), "length is '5 kg'.*m, km, ft or mi"),
        (lambda: Road("1,5 km", LANE), "length is '1,5 km'"),
        (lambda: Road("1e999 km", LANE), "length must be finite"),
        (lambda: Road("1 km", "greenshields"), "no units"),
        (lambda: Road(1, "burgers"), "one of greenshields"),
        (lambda: Road(1, Triangular([1, 2])), "one flux"),
        (lambda: Road(1000, Triangular(100, -18, 150)), "360 km/h.*m/s"),
        (lambda: Road(1000, Triangular(20, -5, 1e5)), "critical density.*density_unit="),
        (lambda: Road(1000, fit(None)), "no unit"),
        (lambda: Road(1000, fit("veh/km"), lanes=3), "how many lanes"),
        (lambda: Road(1000, fit("veh/km"), density_unit="veh/mi"), "conflicts"),
        (lambda: Road(1000, LANE, lanes=0), "lanes must be positive"),
        (lambda: Road(1000, LANE, ring="no"), "ring must be"),
        (lambda: ROAD.with_section(600, 400, lanes=1), "before its end"),
        (lambda: ROAD.with_section(400, 600), "lanes=, speed_limit="),
        (lambda: ROAD.with_section(400, speed_limit=0), "speed_limit must be positive"),
        (lambda: ROAD.with_signal("2 km", red=30, green=30), "off the road.*0 m to 1000 m"),
        (lambda: ROAD.with_signal(500, red=0, green=0), "green must be positive"),
        (lambda: ROAD.with_signal(math.nan, red=1, green=1), "at must be finite"),
        (lambda: ROAD.with_bottleneck(500, capacity="50 km/h"), "capacity is '50 km/h'"),
        (lambda: ROAD.with_bottleneck(500, capacity="1 200 veh/h"), "capacity is '1 200 veh/h'"),
        (lambda: run(ROAD.with_lane_closure(500, lanes=3)), "has only 2"),
        (lambda: run(ROAD.with_section(501, 503, lanes=1), cells=50), "cells=500"),
        (lambda: run(ROAD.with_signal(5, red=1e-6, green=1e-6), cells=10, times=2), "cycles"),
        (lambda: run(demand=None), "demand must be"),
        (lambda: run(demand=-1), "demand must be positive or zero"),
        (lambda: run(demand=[]), "empty"),
        (lambda: run(demand="900 veh/h/lane"), "all lanes together"),
        (lambda: run(demand=Flow([0], [1e6])), "check its unit"),
        (lambda: run(demand=xr.DataArray([1, 2], dims="t")), "conslaw.Flow"),
        (lambda: run(Road(1000, LANE, ring=True)), "no entrance"),
        (lambda: run(initial=200), r"initial is 200 .*\[0, 150\]"),
        (lambda: run(initial=[1, math.nan]), "initial is NaN"),
        (lambda: run(initial=speed(run())[-1]), "initial is in km/h"),
        (lambda: ROAD.with_bottleneck(500, capacity=speed(run())[-1, 0]), "capacity is in km/h"),
        (lambda: run(times=[0, 100]), "duration"),
        (lambda: run(duration="1e9 h"), "duration=.*steps"),
        (lambda: run(initial=[1, 2], cells=3), "2 cells of initial"),
        (lambda: run(initial=run()), "initial is a Dataset"),
        (lambda: run(cells=10**11), "memory"),
        (lambda: run(cfl=2), "unstable"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_lane_that_carries_too_much_is_flagged():
    with pytest.warns(UserWarning, match="one lane carry 6750 veh/h"):
        Road(1000, Triangular(25, -5, 450))


def test_a_saved_fit_brings_its_warnings_to_the_road(tmp_path):
    Fit(LANE, None, "prediction", 0.0, "veh/km/lane", ("v_max rests on its upper bound",)).save(
        tmp_path / "f.json"
    )
    with pytest.warns(UserWarning, match="v_max rests on its upper bound") as caught:
        Road(1000, tmp_path / "f.json")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("lanes", [1, 4])
@pytest.mark.parametrize("bare", [np.asarray, list, xr.DataArray.drop_attrs, lambda row: float(row.mean())])
def test_a_row_that_has_lost_its_unit_is_flagged(lanes, bare):
    road = Road(1000, Triangular(30, -5, 140), lanes=lanes)
    row = run(road, demand=1080).u[-1]
    with warnings.catch_warnings(action="error"):
        assert 1000 * float(run(road, initial=row).u[0].mean()) == pytest.approx(10)
        run(road, initial="0.01 veh/km")
    with pytest.warns(UserWarning, match=r"almost empty.*result.u\[-1\] itself") as caught:
        run(road, initial=bare(row))
    assert caught[0].filename == __file__


def test_other_parts_of_a_result_keep_their_units_on_the_way_back():
    first = run(Road(1000, LANE, speed_limit=54))
    again = run(Road(1000, LANE, speed_limit=first.speed_limit[0]), demand=flow(first)[-1, 0])
    np.testing.assert_allclose(again.u, first.u, atol=1e-9)
    with pytest.warns(UserWarning, match="only 0.5 veh/h.*veh/s") as caught:
        run(demand=Flow(first.t[:-1], np.diff(first.inflow) / np.diff(first.t)))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="data is in veh/m, and so the jam density of 150"):
        predict(first.u[:5, :5], LANE)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Road(1000, LANE, speed_limit=100),
        lambda: ROAD.with_section(200, 400, speed_limit="65 mph"),
        lambda: ROAD.with_section(0, 200, speed_limit=50).with_section(200, lanes=1, speed_limit=91),
    ],
)
def test_a_limit_above_the_free_speed_is_flagged_at_once(build):
    with pytest.warns(UserWarning, match="above the free speed, 90 km/h") as caught:
        road = build()
    assert caught[0].filename == __file__
    assert "no effect" in repr(road).splitlines()[-1]


@pytest.mark.parametrize(
    ("road", "without", "reason"),
    [
        (ROAD.with_bottleneck(500, capacity=5000), ROAD, "carries only 4500 veh/h"),
        (ROAD.with_bottleneck(500, capacity=100, start="1 min"), ROAD, "run ends at t = 60 s"),
        (ROAD.with_lane_closure(500, start="2 h"), ROAD, "run ends"),
        (ROAD.with_signal(500, red=0, green=30), ROAD, "never red"),
        (ROAD.with_signal(500, red=30, green=90, offset=70), ROAD, "green for the whole run"),
        (ROAD.with_lane_closure(500).with_lane_closure(500), ROAD.with_lane_closure(500), "do not add up"),
        (
            ROAD.with_bottleneck(500, capacity=3000).with_section(500, lanes=1),
            ROAD.with_section(500, lanes=1),
            "carries only 2250 veh/h",
        ),
        (
            ROAD.with_section(400, 600, speed_limit=30).with_section(300, speed_limit=60),
            ROAD.with_section(300, speed_limit=60),
            "later section overrides",
        ),
    ],
)
def test_a_setting_that_cannot_act_is_flagged(road, without, reason):
    settings = {"demand": 4000, "cells": 50, "times": 31, "initial": 20}
    with pytest.warns(UserWarning, match=reason) as caught:
        ds = run(road, **settings)
    assert [warning.filename for warning in caught] == [__file__]
    assert reason in ds.attrs["road"]
    np.testing.assert_allclose(ds.u, run(without, **settings).u, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_settings_that_act_are_not_flagged():
    road = (
        Road(1000, LANE, speed_limit=50)
        .with_section(800, speed_limit=130)
        .with_bottleneck(500, capacity=3000)
        .with_section(400, 600, lanes=2)
        .with_lane_closure(500, start=30, duration=20)
        .with_signal(200, red=30, green=90, offset=100)
    )
    assert "no effect" not in repr(road) + run(road).attrs["road"]


@pytest.mark.parametrize(
    ("flux", "unit"), [(Triangular(20, -5, 1e5), "veh/km"), (fit("veh/km/lane", 1e5), "auto")]
)
def test_a_stated_unit_is_not_asked_for_again(flux, unit):
    with pytest.warns(UserWarning, match="critical density") as caught:
        road = Road(1000, flux, density_unit=unit)
    assert "density_unit" not in str(caught[0].message)
    np.testing.assert_allclose(flow(run(road, duration=100))[-1], 1800, rtol=1e-6)
