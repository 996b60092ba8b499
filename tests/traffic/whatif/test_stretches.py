"""Sections with their own diagram, restrictions over a stretch and a period, and the drop in capacity."""

import numpy as np
import pytest
import xarray as xr

from conslaw import Greenberg, Greenshields, Trapezoidal, Triangular, Underwood
from conslaw.traffic.whatif import (
    Lane,
    Road,
    back_of_queue,
    density,
    flow,
    plot_road,
    queue_length,
    speed,
    total_delay,
    travel_time,
)

SCHEMES = ["godunov", "muscl", "eno", "weno", "dg"]
LANE = Triangular(25, -5, 140)
ROAD = Road("6 km", LANE, lanes=2)


def at(field, x, t=None):
    return float((field[-1] if t is None else field.sel(t=t)).sel(x=x, method="nearest"))


def discharge(ds, start, end):
    return 3600 * float(ds.outflow.sel(t=end) - ds.outflow.sel(t=start)) / (end - start)


@pytest.mark.parametrize(
    ("lane", "capacity", "free"),
    [
        (Lane(1500, "45 mph"), 1500, 72.42),
        ({"capacity": 1500, "free_speed": 60, "jam_density": 150}, 1500, 60),
        (Greenshields(15, 100), 1350, 54),
        ({"name": "greenshields", "v_max": 15, "rho_max": 100}, 1350, 54),
        (Trapezoidal(20, -5, 15, 40, 120), 1440, 72),
        (Underwood(8, 0.02, np.inf), 1440, 3.6 * 8 * np.e),
    ],
    ids=["lane", "plain lane", "greenshields", "plain greenshields", "trapezoidal", "underwood"],
)
def test_a_section_has_its_own_diagram(lane, capacity, free):
    ds = ROAD.with_section("4 km", "4.1 km", flux=lane).simulate(demand=3600, duration=1200, cells=120)
    assert discharge(ds, 900, 1200) == pytest.approx(2 * capacity, rel=2e-3)
    assert (at(speed(ds), 4050, 0), at(speed(ds), 5000, 0)) == pytest.approx((free, 90), rel=1e-3)
    assert at(density(ds), 3500) == pytest.approx(140 - capacity / 18, rel=2e-3)


def test_greenbergs_section_needs_a_limit_for_its_delay():
    road = ROAD.with_section("4 km", flux=Greenberg(8, 140))
    with pytest.raises(ValueError, match="no finite free speed"):
        total_delay(road.simulate(demand=1000, duration=60, cells=30))
    ds = road.with_section("4 km", speed_limit=54).simulate(demand=1000, duration=900, cells=60)
    assert float(travel_time(ds).sel(t=300)) == pytest.approx(4000 / 25 + 2000 / 15, rel=1e-4)


@pytest.mark.parametrize("capacity", [3000, 4800])
def test_a_section_carries_the_capacity_that_it_is_given(capacity):
    road = Road("3 km", LANE, lanes=3).with_section("2 km", lanes=2, speed_limit=72, capacity=capacity)
    ds = road.simulate(demand=6000, duration=600, cells=60)
    assert discharge(ds, 300, 600) == pytest.approx(capacity)
    assert at(speed(ds), 2500) == pytest.approx(72)
    halved = road.with_section("2.5 km", lanes=1).simulate(demand=6000, duration=600, cells=60)
    assert discharge(halved, 300, 600) == pytest.approx(capacity / 2)


def test_joined_scenarios_keep_their_own_diagrams():
    runs = [
        road.simulate(demand=1800, duration=600, cells=30)
        for road in (ROAD, ROAD.with_section("3 km", flux=Lane(2000, 60)))
    ]
    np.testing.assert_allclose(speed(xr.concat(runs, "scenario"))[:, -1, -1], [90, 60])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_closure_over_a_stretch_costs_what_queueing_theory_says(scheme):
    road = ROAD.with_lane_closure("4 km", to="5 km", start="09:05", until="09:15")
    ds = road.simulate(demand=3000, initial=3000 / 180, start="9:00", until="09:30", scheme=scheme, cells=120)
    backlog = (3000 - 2100) / 6
    crossing = 40 / 3600  # When the lane opens, the queue must first drive through the stretch.
    hours = (1 / 6 + backlog / 1200) / 2 + crossing
    assert float(total_delay(ds)) == pytest.approx(backlog * hours, rel=1e-2)
    assert (at(flow(ds), 4500, 600), at(flow(ds), 3900, 600)) == pytest.approx((2100, 2100), rel=1e-3)
    assert at(flow(ds), 4500, 200) == pytest.approx(3000)


def test_a_stretch_is_closed_at_its_narrowest():
    road = Road("6 km", LANE, lanes=3).with_section("4.5 km", "4.7 km", lanes=2)
    ds = road.with_lane_closure("4 km", to="5 km").simulate(demand=3600, duration=900, cells=60)
    assert discharge(ds, 600, 900) == pytest.approx(2100)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_limit_acts_over_its_stretch_and_period(scheme):
    road = ROAD.with_speed_limit("2 km", to="4 km", limit=45, start=600, duration=900)
    ds = road.simulate(demand=1800, initial=10, duration=2400, scheme=scheme, cells=120, times=481)
    np.testing.assert_allclose(travel_time(ds).sel(t=[200, 900, 2000]), [240, 320, 240], rtol=5e-3)
    assert [at(speed(ds), x, 1200) for x in (1500, 3000, 4500)] == pytest.approx([90, 45, 90], rel=1e-3)
    assert at(flow(ds), 3000, 1200) == pytest.approx(1800, rel=1e-3)
    assert float(queue_length(ds).max()) == 0


def test_a_limit_for_the_whole_run_is_a_section():
    settings = {"demand": 4000, "duration": 900, "cells": 60}
    timed = ROAD.with_speed_limit("2 km", to="4 km", limit=45).simulate(**settings)
    fixed = ROAD.with_section("2 km", "4 km", speed_limit=45).simulate(**settings)
    np.testing.assert_allclose(timed.u, fixed.u, atol=1e-10)
    np.testing.assert_allclose(speed(timed), speed(fixed), rtol=1e-8)
    assert discharge(timed, 800, 900) == pytest.approx(3600, rel=1e-6)


def test_a_limit_from_the_very_start_lets_traffic_in():
    ds = ROAD.with_speed_limit(0, to="2 km", limit=45).simulate(demand=1800, duration=600, cells=60)
    assert float(ds.inflow[-1]) == pytest.approx(300)


@pytest.mark.parametrize(
    ("closure", "passing"),
    [
        ({"at": 3000}, 4200),
        ({"at": 2000, "to": 4000}, 4200),
        ({"at": 2000, "to": 3000}, 4200),
        ({"at": 3000, "to": 4000}, 5250),
    ],
    ids=["at it", "across it", "up to it", "from it"],
)
def test_a_closure_at_an_exit_caps_each_side_by_its_own_lanes(closure, passing):
    road = Road("6 km", LANE, lanes=3).with_section("3 km", lanes=2).with_off_ramp("3 km", share=0.6)
    ds = road.with_lane_closure(**closure).simulate(demand=6000, duration=900, cells=60)
    assert discharge(ds, 600, 900) == pytest.approx(0.4 * passing)


@pytest.mark.parametrize(
    "closure", [{"at": 3000}, {"at": 2000, "to": 4000}, {"at": 2000, "to": 3000}], ids=str
)
def test_a_closure_at_a_merge_caps_each_side_by_its_own_lanes(closure):
    road = ROAD.with_section("3 km", lanes=3).with_on_ramp("3 km", demand=1500)
    ds = road.with_lane_closure(**closure).simulate(demand=3000, duration=900, cells=60)
    assert discharge(ds, 600, 900) == pytest.approx(2100 + 1500)


def test_a_road_in_miles_speaks_of_miles():
    road = Road("3 mi", Lane(2000, "65 mph"), origin="120 mi").with_speed_limit("121.125 mi", limit="70 mph")
    assert (
        "121.125 mi to 123 mi: limit 70 mph from t = 0 s (no effect: the free speed there is 65 mph)"
        in repr(road)
    )


def test_a_capacity_can_follow_a_table():
    road = ROAD.with_bottleneck("6 km", capacity={300: 1200, 600: 2400, 900: "off"})
    ds = road.simulate(demand=3600, initial=20, duration=1200, cells=60)
    assert [discharge(ds, t, t + 300) for t in (0, 300, 600, 900)] == pytest.approx([3600, 1200, 2400, 4200])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "narrow",
    [
        lambda road: road.with_section("5 km", lanes=1),
        lambda road: road.with_lane_closure("5 km", to="5.5 km"),
    ],
    ids=["section", "closure"],
)
def test_capacity_drops_only_while_a_queue_stands(narrow, scheme):
    road = narrow(Road("6 km", LANE, lanes=2, capacity_drop="10%"))
    demand = {0: 2000, 600: 3000, 1200: 2000, 1800: 500, 2700: 2050}
    ds = road.simulate(demand=demand, duration=3600, scheme=scheme, cells=60)
    flows = [discharge(ds, t, t + 200) for t in (400, 1000, 1700, 3400)]
    assert flows == pytest.approx([2000, 1890, 1890, 2050], rel=5e-3)


def test_a_signal_and_a_plain_road_lose_no_capacity():
    settings = {"demand": 3000, "duration": 300, "cells": 60}
    roads = (
        Road(600, LANE, lanes=2, capacity_drop=drop).with_signal(400, red=30, green=30) for drop in (0, 0.2)
    )
    np.testing.assert_array_equal(*(road.simulate(**settings).u for road in roads))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_back_of_a_queue_goes_on_growing_after_the_light_turns_green(scheme):
    road = Road(300, Triangular(14, -5, 150)).with_signal(200, red=30, green=90)
    ds = road.simulate(demand=800, initial=800 / 50.4, duration=100, scheme=scheme, cells=900)
    back = back_of_queue(ds)
    assert float(back["head"]) == pytest.approx(200)
    assert float(back.max()) == pytest.approx(74.3, abs=2.5)
    assert float(back.idxmax("t")) == pytest.approx(44.9, abs=2.5)
    assert float(queue_length(ds).max()) == pytest.approx(49.7, abs=2)
    assert float(back[-1]) == 0
    assert float(back_of_queue(ds, end=250).max()) == pytest.approx(float(back.max()) + 50)


def test_a_road_may_begin_at_a_milepost(tmp_path):
    def run(origin):
        road = Road(3000, LANE, lanes=2, origin=origin).with_section(origin + 2000, lanes=1)
        road = road.with_on_ramp(origin + 600, 300).with_lane_closure(
            origin + 900, to=origin + 1500, duration=90
        )
        return road.simulate(demand=2400, duration=300)

    plain, moved = run(0), run(12_345.6)
    np.testing.assert_allclose(moved.x - 12_345.6, plain.x)
    np.testing.assert_allclose(flow(moved), flow(plain), atol=1e-6)
    np.testing.assert_allclose(travel_time(moved, 12_445.6), travel_time(plain, 100), atol=1e-6)
    assert len(plot_road(moved, path=tmp_path / "road.png").axes[0].get_legend().texts) == 1


@pytest.mark.parametrize(
    ("road", "reason"),
    [
        (ROAD.with_speed_limit(0, limit=100), "free speed there is 90 km/h"),
        (ROAD.with_lane_closure(500, start="05:00", until="05:30"), "goes from 06:00 to 06:01"),
        (ROAD.with_lane_closure(500, to=900).with_bottleneck(700, capacity=3000), "do not add up"),
        (ROAD.with_section(500, 900, capacity=3000).with_section(0, flux=LANE), "its capacity: a later"),
    ],
    ids=["limit", "hours", "hidden", "overridden"],
)
def test_what_cannot_act_is_flagged(road, reason):
    with pytest.warns(UserWarning, match=reason):
        road.simulate(demand=1000, start="06:00", duration=60, cells=60)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ROAD.with_lane_closure(900, to=500), "at must come before to"),
        (lambda: ROAD.with_lane_closure(500, duration=60, until=90), "both set the end"),
        (lambda: ROAD.with_lane_closure(500, start=90, until=60), "until must come after"),
        (lambda: ROAD.with_section(0, capacity_drop=0.9), "share that is lost"),
        (lambda: Road(1, "greenshields").with_section(0.5, flux=Lane(2000, 90)), "has units, unlike"),
        (lambda: ROAD.with_section(0, flux="greenshields"), "has no units, unlike"),
        (
            lambda: ROAD.with_speed_limit(500, to=501, limit=50).simulate(demand=9, duration=9, cells=9),
            "cells=6000",
        ),
    ],
)
def test_bad_stretches_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
