"""Ramps and meters, against the theory of merges and queues."""

import warnings

import numpy as np
import pytest
import xarray as xr

from conslaw import Flow, Triangular, Value
from conslaw.traffic import edie, whatif
from conslaw.traffic.whatif import Alinea, Road, density, flow, queue_length, total_delay, travel_time

SCHEMES = ["godunov", "muscl", "eno", "weno", "dg"]
ROAD = Road("10 km", Triangular(25, -5, 140), lanes=2)  # It carries 4,200 veh/h.
RUSH = Flow([0, 1800], [3600, 0])


def rate(total, start, end):
    """The flow between two times, in veh/h."""
    return 3600 * float(total.sel(t=end) - total.sel(t=start)) / (end - start)


def steady(road, scheme="godunov", duration=1800, **settings):
    return road.simulate(demand=3600, initial=20, duration=duration, scheme=scheme, **settings)


def balance(ds):
    """What is on the road and was not accounted for, over t."""
    mass, sign = ds.u.sum("x") * float(ds.x[1] - ds.x[0]), xr.where(ds.ramp_kind == "on", 1, -1)
    return mass - mass[..., 0] - (ds.inflow - ds.outflow + (sign * ds.ramp_total).sum("ramp"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_merge_queues_the_main_road(scheme):
    ds = steady(ROAD.with_on_ramp("8 km", demand=1200, capacity=2100), scheme)
    assert rate(ds.ramp_total[:, 0], 600, 1800) == pytest.approx(1200, rel=1e-6)
    assert float(flow(ds)[-1].sel(x=7000, method="nearest")) == pytest.approx(3000, rel=2e-3)
    assert 2 * float(density(ds)[-1].sel(x=7000, method="nearest")) == pytest.approx(113.3, abs=0.2)
    assert rate(queue_length(ds), 600, 1800) / 1000 == pytest.approx(8.18, abs=0.2)
    assert float(ds.ramp_waiting.max()) < 1e-6
    assert float(abs(balance(ds)).max()) < 1e-8


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_meter_moves_the_queue_onto_the_ramp(scheme):
    ds = steady(ROAD.with_on_ramp("8 km", demand=1200, capacity=2100, meter=600), scheme)
    assert float(queue_length(ds).max()) == 0
    assert rate(ds.ramp_waiting[:, 0], 0, 1800) == pytest.approx(600)
    with pytest.warns(UserWarning, match="not cleared.*300 vehicles") as caught:
        assert float(total_delay(ds)) == pytest.approx(300 * 0.5 / 2, rel=2e-3)
    assert caught[0].filename == __file__
    waits = whatif.ramp_wait(ds).sel(ramp="on 1")  # Twice as many come as go, so each waits as long again.
    np.testing.assert_allclose(waits.sel(t=slice(0, 890)), ds.t.sel(t=slice(0, 890)), atol=0.01)
    assert waits.sel(t=slice(910, None)).isnull().all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_full_off_ramp_holds_back_the_main_road(scheme):
    ds = steady(ROAD.with_off_ramp("8 km", share=0.25, capacity=600), scheme)
    assert rate(ds.ramp_total[:, 0], 600, 1800) == pytest.approx(600)
    assert rate(ds.outflow, 600, 1800) == pytest.approx(1800, rel=1e-4)
    assert float(flow(ds)[-1].sel(x=7000, method="nearest")) == pytest.approx(2400, rel=2e-3)
    assert float(abs(balance(ds)).max()) < 1e-8


@pytest.mark.parametrize(
    ("settings", "passes"),
    [
        ({}, 1400),
        ({"priority": 0}, 600),
        ({"priority": "40%"}, 1680),
        ({"priority": 1}, 2100),
        ({"capacity": 1050}, 840),
    ],
)
def test_a_full_merge_is_shared_by_priority(settings, passes):
    ds = steady(ROAD.with_on_ramp("8 km", demand=2500, **settings))
    assert rate(ds.ramp_total[:, 0], 600, 1800) == pytest.approx(passes)


def test_a_timed_meter_acts_only_in_its_hours():
    road = ROAD.with_on_ramp("8 km", demand=500, meter={"06:10": 200, "06:20": "off"}, name="Elm St")
    waiting = road.simulate(demand=1000, start="06:00", until="06:30").ramp_waiting.sel(ramp="Elm St")
    np.testing.assert_allclose(waiting.sel(t=[600, 1200, 1290, 1800]), [0, 50, 50 - 40, 0], atol=1e-6)


def test_alinea_holds_its_target_and_saves_the_capacity_that_a_queue_would_lose():
    road = Road("10 km", Triangular(25, -5, 140), lanes=2, capacity_drop=0.05).with_on_ramp("8 km", 1200)
    assert rate(steady(road).outflow, 1200, 1800) == pytest.approx(0.95 * 4200)
    for meter, target in ((Alinea(), 0.95 * 4200), (Alinea(target=23), 23 * 2 * 90)):
        ds = steady(road.with_meter("on 1", meter), duration=7200)
        assert rate(ds.outflow, 6000, 7200) == pytest.approx(target, rel=1e-3)
        assert float(queue_length(ds, 0)[-1]) == 0
    floor = steady(road.with_meter("on 1", {"rule": "alinea", "target": 10, "least": 300}))
    assert rate(floor.ramp_total[:, 0], 1200, 1800) == pytest.approx(300)


def test_alinea_is_ready_for_a_peak_after_hours_of_light_demand():
    road = Road("10 km", Triangular(25, -5, 140), lanes=2, capacity_drop=0.1)
    ds = steady(road.with_on_ramp("8 km", {0: 200, 3600: 1200}, meter=Alinea()), duration=5400)
    assert float(queue_length(ds).sel(t=slice(1800, None)).max()) == 0
    assert rate(ds.outflow, 4800, 5400) == pytest.approx(0.95 * 4200, rel=1e-3)


def test_alinea_moves_at_its_gain():
    road = ROAD.with_on_ramp("8 km", 1200, meter=Alinea(target=10, gain=1, most=450))
    total = steady(road, duration=600).ramp_total[:, 0]  # The density is 20, and 1 more for each 180 veh/h.
    minutes = np.array([2.5, 8.5])
    exact = (450 + 1800) * np.exp(-minutes / 180) - 1800
    np.testing.assert_allclose([rate(total, 120, 180), rate(total, 480, 540)], exact, atol=0.5)


@pytest.fixture(scope="module")
def corridor():
    road = ROAD.with_off_ramp("2 km", share=0.2).with_on_ramp("2 km", demand=Flow([0, 1800], [720, 0]))
    road = road.with_off_ramp("5 km", share="25%").with_on_ramp("7 km", demand=Flow([0, 1800], [600, 0]))
    return road.with_bottleneck("9 km", capacity=2700, start=600).simulate(demand=RUSH, duration=3600)


def test_distance_and_time_count_each_trip(corridor):
    vehicle_km = 1800 * 5 + 1350 * 2 + 1650 * 3
    assert float(whatif.vehicle_km(corridor)) == pytest.approx(vehicle_km, rel=1e-6)
    assert float(whatif.vehicle_miles(corridor, "5 km", "7 km")) == pytest.approx(2700 / 1.609344, rel=1e-6)
    delay = float(total_delay(corridor))
    assert float(whatif.vehicle_hours(corridor)) == pytest.approx(vehicle_km / 90 + delay, rel=1e-6)
    # A point queue of the arrivals at the bottleneck: each stream stops as long after 1,800 s as it must drive.
    t = np.arange(600.0, 3600)
    arriving = (2160 * (t < 2160) + 540 * (t < 2080) + 600 * (t < 1880) - 2700) / 3600
    assert delay == pytest.approx(np.maximum(np.cumsum(arriving), 0).sum() / 3600, rel=3e-3)


def test_travel_time_follows_a_vehicle_past_ramps(corridor):
    taken = travel_time(corridor)
    np.testing.assert_allclose(taken.sel(t=slice(10, 230)), 400, atol=1e-3)
    backlog = 600 * (900 + 360 - 600) / 3600  # ahead of the vehicle that sets out at 900 s
    assert float(taken.sel(t=900)) == pytest.approx(400 + 3600 * backlog / 2700, abs=0.1)
    np.testing.assert_allclose(travel_time(corridor, "2 km", "5 km").sel(t=slice(200, 1500)), 120, atol=1e-3)
    assert taken.sel(t=slice(1810, None)).isnull().all()


def test_a_trip_goes_on_at_the_free_speed_where_everyone_else_has_left():
    ds = ROAD.with_off_ramp("4 km", share=1).with_on_ramp("7 km", 500).simulate(demand=1000, duration=1200)
    np.testing.assert_allclose(travel_time(ds).sel(t=slice(10, 790)), 400, atol=1e-3)


def test_trajectories_join_and_leave_at_ramps(corridor):
    table = whatif.trajectories(corridor)
    trips = table.groupby("vehicle").x.agg(["first", "last"])
    assert np.histogram(trips["first"], [0, 1900, 6900, 1e4])[0].tolist() == [1800, 360, 300]
    np.testing.assert_allclose(np.histogram(trips["last"], [0, 2001, 5001, 1e4])[0], [360, 450, 1650], atol=6)
    speeds = (table.groupby("vehicle").x.diff() / table.groupby("vehicle").t.diff()).dropna()
    assert speeds.min() > 0 and speeds.quantile(0.99) < 25.01
    on_road = table.groupby("t").size().reindex(corridor.t.values, fill_value=0)
    np.testing.assert_allclose(on_road, corridor.u.sum("x") * 50, atol=8)
    assert float(edie(table, dt=300, dx=1000).flow.sel(t=1200, x=3500, method="nearest")) == pytest.approx(
        3600, rel=0.02
    )


def test_a_ring_with_ramps_settles_where_as_many_leave_as_join():
    ring = Road(2000, Triangular(25, -5, 140), ring=True).with_on_ramp(500, 300).with_off_ramp(1500, 0.25)
    ds = ring.simulate(duration=3600, cells=40)
    np.testing.assert_allclose(flow(ds)[-1, [5, 20]], [900, 1200], rtol=1e-4)
    np.testing.assert_allclose(travel_time(ds, 1000).sel(t=slice(100, 3400)), 80, atol=1e-3)
    table = whatif.trajectories(ds)
    assert table.vehicle.nunique() == 300 and not table.duplicated(["vehicle", "t"]).any()
    assert len(table) * 5 / 3600 == pytest.approx(float(whatif.vehicle_hours(ds)), rel=0.03)


def test_the_table_by_the_hour_adds_up(corridor):
    table = whatif.hourly(corridor.assign_attrs(clock=7.1 * 3600), every="15 min")
    assert list(table.index) == ["07:06", "07:15", "07:30", "07:45", "08:00"]
    sums = table.sum()
    for column, measure in (
        ("vehicle_km", whatif.vehicle_km),
        ("vehicle_hours", whatif.vehicle_hours),
        ("delay_hours", total_delay),
    ):
        assert sums[column] == pytest.approx(float(measure(corridor)), rel=1e-3)
    assert (sums.entered, sums.left) == pytest.approx((2460, 2460))
    assert table.queue_km.max() == pytest.approx(float(queue_length(corridor).max()) / 1000)
    row = whatif.hourly(corridor, "2 km", "5 km", every="15 min", units="us").loc["00:15"]
    assert (row.vehicle_miles, row.speed_mph) == pytest.approx((2700 / 1.609344, 90 / 1.609344))
    assert (row.travel_time_min, row.entered, row.left, row.queue_mi) == pytest.approx((2, 900, 900, 0))


def test_a_batch_and_a_stored_result_are_measured_alike(tmp_path):
    road = ROAD.with_on_ramp("3 km", 900, meter={0: 600, 300: "off"}, name="Süd $1").with_off_ramp(
        "6 km", 0.3
    )
    road = road.with_section("7 km", flux=Triangular(20, -6, 130)).with_speed_limit(
        500, to=1500, limit=60, duration=400
    )
    both = road.simulate(demand=[1000, 2000], duration=900, cells=40)
    both.to_netcdf(tmp_path / "road.nc")
    both, one = xr.load_dataset(tmp_path / "road.nc"), road.simulate(demand=2000, duration=900, cells=40)
    for measure in (
        flow,
        total_delay,
        travel_time,
        whatif.vehicle_km,
        whatif.ramp_wait,
        whatif.back_of_queue,
    ):
        np.testing.assert_allclose(measure(both).sel(demand=2000), measure(one), atol=1e-8)
    np.testing.assert_allclose(whatif.hourly(both).loc[2000], whatif.hourly(one))
    with pytest.raises(ValueError, match="all of a road's ramps"):
        total_delay(one.isel(ramp=[0]))


def test_a_stretch_counts_the_waits_of_its_own_ramps():
    ds = steady(ROAD.with_on_ramp("8 km", demand=1200, meter=600)).sel(t=slice(0, 1200))
    with warnings.catch_warnings(action="error"):
        assert float(total_delay(ds, 0, "8 km")) == pytest.approx(0, abs=1e-6)
        assert float(total_delay(ds, "8 km")) == pytest.approx(200 / 3 / 2, rel=5e-3)


def test_demand_can_be_interpolated_and_scaled():
    road = ROAD.with_on_ramp(0, Flow([0, 600], [0, 600], interpolate=True))
    road = road.with_off_ramp("10 km", Value([0, 1], [0, 0], interpolate=True))
    ds = road.simulate(demand=1000, duration=600, demand_factor=1.2)
    assert (float(ds.ramp_total[-1, 0]), float(ds.inflow[-1])) == pytest.approx((60, 200))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ROAD.with_on_ramp("11 km", 500), "off the road"),
        (lambda: ROAD.with_on_ramp(500, -5), "demand must be positive"),
        (lambda: ROAD.with_on_ramp(500, None), "demand must be a number"),
        (lambda: ROAD.with_on_ramp(500, [500, 600]), "demand has values but no times"),
        (lambda: ROAD.with_on_ramp(500, Flow(0, [[500], [600]])), "demand is a batch"),
        (lambda: ROAD.with_on_ramp(500, 500, priority=2), "priority must be from 0 to 1"),
        (lambda: ROAD.with_on_ramp(500, 500, meter=Alinea(least=900, most=600)), "least, 900, is more"),
        (lambda: ROAD.with_on_ramp(500, 500, meter={"rule": "alinea", "gian": 1}), "Did you mean 'gain'"),
        (lambda: ROAD.with_on_ramp(500, 500).with_on_ramp("0.5 km", 1), "'on 1' is already"),
        (lambda: ROAD.with_on_ramp(500, 500, name="a").with_off_ramp(900, 0.1, name="a"), "another ramp has"),
        (lambda: ROAD.with_off_ramp(500, 25), "share must be from 0 to 1.*'25%'"),
        (lambda: ROAD.with_off_ramp(500, Value([0, 60], [0.1, 25])), "share is 25, more than 1, at t = 60 s"),
        (lambda: ROAD.with_off_ramp(500, 0.1).with_meter("off 1", 600), "no such on-ramp"),
        (
            lambda: steady(ROAD.with_on_ramp(500, 1).with_on_ramp(520, 1), cells=20),
            "one cell edge; use cells=1000",
        ),
        (lambda: steady(ROAD.with_on_ramp(500, 1e6)), "demand of 'on 1' reaches"),
        (lambda: whatif.ramp_wait(steady(ROAD, duration=10)), "no on-ramps"),
    ],
)
def test_bad_ramps_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("meter", "reason"),
    [(2500, "carries only 2100 veh/h"), ({"07:00": 600}, "goes from 00:00 to 00:01.*start=")],
)
def test_a_meter_that_cannot_act_is_flagged(meter, reason):
    with pytest.warns(UserWarning, match=f"meter has no effect.*{reason}"):
        steady(ROAD.with_on_ramp(500, 500, meter=meter), duration=60)


def test_a_meter_can_be_interpolated():
    road = ROAD.with_on_ramp("8 km", demand=900, meter=Flow([300, 900], [200, 800], interpolate=True))
    total = road.simulate(demand=1000, duration=1200, cells=20).ramp_total[:, 0]
    assert [rate(total, t, t + 300) for t in (0, 300, 600, 900)] == pytest.approx([200, 350, 650, 800])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"demand": 0.3}, "only 0.3 veh/h"),
        ({"demand": 500, "meter": Alinea(0.02)}, "critical density is 23.33"),
    ],
    ids=["demand", "target"],
)
def test_a_ramp_in_the_solvers_units_is_flagged(settings, message):
    with pytest.warns(UserWarning, match=message):
        steady(ROAD.with_on_ramp(500, **settings), duration=60)


@pytest.mark.parametrize("scheme", ["godunov", "weno"])
@pytest.mark.parametrize("ring", [False, True], ids=["open", "ring"])
def test_random_freeways_keep_their_vehicles_and_their_order(scheme, ring):
    for seed in range(8):
        pick = np.random.default_rng(seed).uniform
        road = Road(4000, Triangular(25, -5, 140), lanes=3, ring=ring, capacity_drop=0.1)
        lane = Triangular(pick(18, 30), -pick(4, 6), pick(100, 150))
        road = road.with_section(pick(500, 1500), pick(2000, 3500), lanes=2, flux=lane)
        for place in (400, 1600, 2800):
            demand = Flow([0, pick(100, 500)], pick(0, 1800, 2))
            road = road.with_on_ramp(place + pick(0, 900), demand, meter=Alinea(), priority=pick(0, 1))
            road = road.with_off_ramp(place + pick(0, 900), pick(0, 0.5), capacity=pick(300, 1500))
        road = road.with_lane_closure(pick(300, 2000), to=pick(2200, 4000), start=pick(0, 300), duration=200)
        road = road.with_speed_limit(pick(300, 2000), to=2400, limit=pick(30, 60), start=100, duration=300)
        settings = {"demand": None if ring else pick(1000, 7000), "initial": pick(1, 90), "scheme": scheme}
        ds = road.simulate(**settings, duration=900, cells=40, times=181)
        assert float(abs(balance(ds)).max()) < 1e-8
        assert float(ds.u.min()) >= 0 and (ds.u <= ds.lanes * ds.lane_rho_max * (1 + 1e-12)).all()
        assert float(ds.ramp_total.diff("t").min()) > -1e-9 and float(ds.ramp_waiting.min()) >= 0
        arrivals = (ds.t + travel_time(ds, 200, 3000)).dropna("t")
        assert (arrivals.diff("t") > -1e-6).all() and (arrivals - arrivals.t > 2800 / 31).all()
        records = len(whatif.trajectories(ds))
        assert records == pytest.approx(100 * float(ds.u.sum()), rel=0.02)
