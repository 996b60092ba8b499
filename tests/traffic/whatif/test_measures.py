"""Flow, speed, queues, delay and vehicles, against exact solutions, from each kind of result."""

import numpy as np
import pytest
import xarray as xr

import conslaw
from conslaw import Flow, Greenshields, Piecewise, Triangular, traffic
from conslaw.traffic import Road, density, flow, queue_length, speed, total_delay, trajectories, travel_time

LANE = Triangular(20, -5, 150)  # 2160 veh/h at 30 veh/km


@pytest.fixture(scope="module")
def closure():
    """Arrivals at 1440 veh/h and 20 veh/km meet a road that is shut at 1500 m from 100 s to 200 s."""
    road = Road(2000, LANE).with_lane_closure(1500, start=100, duration=100)
    return road.simulate(demand=1440, initial=20, duration=600, cells=400)


@pytest.fixture(scope="module")
def shock():
    """Speed 0.8 into speed 0.1, across a shock that leaves 0.5 at speed -0.1."""
    return conslaw.solve(Piecewise([0.2, 0.9], [0.5]), "greenshields", "muscl", t_end=3, times=301)


def test_fields_are_in_the_units_that_engineers_read(closure):
    values = [
        measure(closure).sel(t=190, x=[500, 1450, 1900], method="nearest")
        for measure in (density, flow, speed)
    ]
    np.testing.assert_allclose(values, [[20, 150, 0], [1440, 0, 0], [72, 0, 72]], atol=1e-3)
    assert [value.attrs["units"] for value in values] == ["veh/km/lane", "veh/h", "km/h"]
    assert float(speed(closure.sel(t=190))[0]) == pytest.approx(72)


def test_the_queue_grows_at_the_speed_of_its_shock(closure):
    queue = queue_length(closure)
    assert queue.attrs["units"] == "m"
    np.testing.assert_allclose(
        queue.sel(t=[90, 150, 200, 590]), np.array([0, 50, 100, 0]) * 400 / 130, atol=7.5
    )
    assert float(queue_length(closure, 1402, "1.45 km").sel(t=200)) == pytest.approx(48)
    assert float(queue_length(closure, slower_than=100).sel(t=50)) == pytest.approx(2000)


def test_travel_time_follows_the_queueing_diagram(closure):
    times = travel_time(closure)
    departs = np.array([0, 10, 40, 100, 250, 450])  # The first to be stopped sets out at 25 s.
    delay = np.where(departs > 25, np.maximum(100 - (departs - 25) / 3, 0), 0)
    np.testing.assert_allclose(times.sel(t=departs), 100 + delay, atol=0.1)
    assert times.sel(t=slice(501, None)).isnull().all()
    assert float(travel_time(closure, 503, 1203).sel(t=10)) == pytest.approx(35)


def test_total_delay_is_the_sum_of_each_vehicles(closure):
    assert float(total_delay(closure)) == pytest.approx(0.5 * 40 * 300 / 3600, rel=1e-3)
    assert float(total_delay(closure, 1600)) == pytest.approx(0, abs=1e-4)
    assert float(total_delay(closure, end=1600)) == pytest.approx(float(total_delay(closure)), rel=1e-3)
    assert total_delay(closure).attrs["units"] == "veh h"


def test_a_speed_limit_counts_as_delay_only_against_a_higher_free_speed():
    ds = Road(1000, LANE, speed_limit=36).simulate(demand=720, initial=20, duration=360)
    assert float(total_delay(ds)) == pytest.approx(0, abs=1e-9)
    assert float(total_delay(ds, free_speed=72)) == pytest.approx(72 * 50 / 3600)


def test_the_wait_to_enter_counts_in_travel_time_and_is_flagged_in_the_queue():
    ds = Road(200, LANE).simulate(demand=Flow([0, 100], [4320, 0]), duration=300)
    np.testing.assert_allclose(travel_time(ds).sel(t=[20, 80]), [30, 90], atol=0.1)
    np.testing.assert_allclose(travel_time(ds, 0).sel(t=[20, 80]), 10, atol=0.1)
    assert travel_time(ds).sel(t=slice(101, None)).isnull().all()
    with pytest.warns(UserWarning, match="wait to enter"):
        queue_length(ds)


@pytest.mark.parametrize("scheme", ["godunov", "weno"])
def test_the_ends_of_a_platoon_take_the_free_time_too(scheme):
    ds = Road(1000, LANE).simulate(
        demand=Flow([0, 20, 80], [0, 1000, 0]), duration=200, times=201, scheme=scheme
    )
    times = travel_time(ds).dropna("t")
    assert (times.t[0], times.t[-1]) == (20, 80)
    np.testing.assert_allclose(times, 50, atol=0.3)


def test_trajectories_give_back_the_density_by_edies_definition(closure):
    table = trajectories(closure)
    assert list(table.columns) == ["vehicle", "t", "x"]
    assert table.vehicle.nunique() == 40 + 240
    assert (table.groupby("vehicle").x.diff().dropna() > -1e-6).all()
    assert (table.groupby("t").x.diff().dropna() < -6.6).all()  # in order, and never closer than in a jam
    fields = traffic.edie(table, dt=50, dx=200, domain=(200, 1800), period=(0, 600))
    boxes = density(closure).rolling(t=2).mean()[1:, 40:360].coarsen(t=50, x=40).mean()
    np.testing.assert_allclose(fields.density, boxes, atol=3)


def test_a_ring_is_driven_lap_after_lap():
    ds = Road(1000, LANE, ring=True).simulate(initial=100, duration=900)  # at 2.5 m/s
    np.testing.assert_allclose(travel_time(ds).sel(t=[0, 300]), 400)
    np.testing.assert_allclose(travel_time(ds, 900, 150).sel(t=[0, 300]), 100)
    assert float(queue_length(ds, 900, 150)[0]) == pytest.approx(250)
    table = trajectories(ds)
    assert len(table) == 100 * ds.t.size
    off = (table.x - (995 - 10 * table.vehicle + 2.5 * table.t) + 500) % 1000 - 500
    np.testing.assert_allclose(off, 0, atol=1e-6)


def test_a_plain_solution_is_measured_in_its_own_units(shock):
    np.testing.assert_allclose(speed(shock)[100, [10, 190]], [0.8, 0.1])
    np.testing.assert_allclose(flow(shock)[100, [10, 190]], [0.16, 0.09])
    np.testing.assert_allclose(queue_length(shock), 0.5 + 0.1 * shock.t, atol=0.006)
    meets = 0.5 / 0.9
    assert float(travel_time(shock, end=0.6)[0]) == pytest.approx(meets + (0.6 - 0.8 * meets) / 0.1, rel=1e-3)
    # Each state loses u - f(u) = u^2 for each unit of length and time.
    assert float(total_delay(shock)) == pytest.approx(0.04 * 1.05 + 0.81 * 1.95, rel=1e-3)
    table = trajectories(shock, every=0.1).query("vehicle == 5 and t > 0.1")
    assert len(trajectories(shock).vehicle.unique()) == 40
    exact = np.minimum(0.8 * table.t, 0.8 * meets + 0.1 * (table.t - meets))  # It is at the start at t = 0.
    np.testing.assert_allclose(table.x, exact, atol=0.005)


@pytest.mark.parametrize("scheme", ["lax_friedrichs", "lax_hopf", "dg"])
def test_vehicles_in_a_fan_follow_their_exact_paths(scheme):
    ds = conslaw.solve(Piecewise([1, 0], [0.5]), "greenshields", scheme, t_end=0.4, cells=800)
    last = trajectories(ds, every=0.04).query("t == 0.4 and vehicle < 9")
    behind = 0.04 * (last.vehicle + 0.5)
    np.testing.assert_allclose(last.x, 0.5 + 0.4 - 2 * np.sqrt(0.4 * behind), atol=0.01)


def test_batches_keep_their_own_flux_parameters():
    speeds = xr.DataArray([1.0, 2.0, 4.0], dims="car", coords={"car": ["a", "b", "c"]})
    start = xr.DataArray(np.array([[0.2], [0.6]]) * np.ones(20), dims=("load", "x"))
    ds = conslaw.solve(start, Greenshields(speeds), "godunov", t_end=3)
    exact = (1 - start.isel(x=0)) * speeds
    np.testing.assert_allclose(speed(ds).isel(t=-1, x=0), exact)
    np.testing.assert_allclose(travel_time(ds).isel(t=0), 1 / exact)
    np.testing.assert_allclose(total_delay(ds), 3 * start.isel(x=0) ** 2 + 0 * speeds)
    assert queue_length(ds).dims == ("load", "car", "t")
    moves = trajectories(ds).query("car == 'c' and load == 1").groupby("vehicle").x.diff().dropna()
    np.testing.assert_allclose(moves, 1.6 * 0.03)
    with pytest.raises(ValueError, match="measure before you select"):
        speed(ds.sel(car="b"))
    np.testing.assert_allclose(speed(ds.sel(car="b"), flux=Greenshields(2))[:, 0, 0], [1.6, 0.8])


def test_scenarios_joined_by_concat_keep_their_own_lanes():
    roads = [Road(500, LANE, lanes=lanes, speed_limit=limit) for lanes, limit in ((1, 36), (2, None))]
    ds = xr.concat([road.simulate(demand=720, duration=100) for road in roads], "scenario", data_vars="all")
    np.testing.assert_allclose(density(ds)[:, -1, 0], [20, 5])
    np.testing.assert_allclose(speed(ds)[:, -1, 0], [36, 72])


def test_a_function_must_be_passed_again():
    def own(u):
        return u * (1 - u * u)

    ds = conslaw.solve(np.full(20, 0.5), own, "godunov", t_end=2)
    assert float(travel_time(ds)[0]) == pytest.approx(1 / 0.75)
    with pytest.raises(ValueError, match="pass flux="):
        speed(ds)
    np.testing.assert_allclose(speed(ds, flux=own), 0.75)
    assert float(total_delay(ds, flux=own)) == pytest.approx(2 * 0.125)


@pytest.mark.parametrize("learned", [False, True])
def test_a_prediction_is_measured_in_real_units(learned):
    coords = {"t": 3600 + 10.0 * np.arange(61), "x": 1000 + 50.0 * np.arange(20)}
    observed = xr.DataArray(np.full((61, 20), 100 * 1.609344), coords, attrs={"units": "veh/mi/lane"})
    fit = traffic.Fit(LANE, "godunov", "diagram", 0.0, "veh/km/lane")
    ds, given = traffic.predict(observed, fit), {}
    if learned:  # Such a result has neither a flux nor an inflow.
        ds, given = xr.Dataset({"u": ds.u}), {"flux": fit}
    np.testing.assert_allclose(density(ds), 100)
    np.testing.assert_allclose(flow(ds, **given), 900)
    np.testing.assert_allclose(queue_length(ds, **given), 1000)
    assert float(travel_time(ds, **given).sel(t=3700)) == pytest.approx(400)
    delay = total_delay(ds, **given)
    assert (float(delay), delay.attrs["units"]) == (pytest.approx(100 / 6 * (1 - 2.5 / 20)), "veh h/lane")


def test_what_cannot_be_measured_is_refused(closure, shock):
    def solved(u, flux):
        return conslaw.solve(np.full(10, u), flux, "godunov")

    cases = [
        (lambda: speed(closure.u), "Dataset"),
        (lambda: speed(closure, flux=LANE), "own flux"),
        (lambda: travel_time(closure, 900, 100), "start must come before end"),
        (lambda: travel_time(closure, end="3 km"), "off the road"),
        (lambda: travel_time(closure.isel(t=-1)), "two saved times"),
        (lambda: total_delay(closure.isel(x=slice(50))), "select along x"),
        (lambda: trajectories(closure, every=1e-9), "larger every"),
        (lambda: queue_length(shock, slower_than="5 mph"), "no units"),
        (lambda: total_delay(solved(0.5, "greenberg")), "free_speed="),
        (lambda: queue_length(solved(0.5, "burgers")), "slower_than="),
        (lambda: travel_time(solved(-0.5, "burgers")), "not a density"),
        (lambda: travel_time(solved(0.5, conslaw.Advection(-1))), "smaller x"),
    ]
    for call, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_picture_shows_vehicles_and_the_closure(closure, tmp_path):
    import matplotlib.pyplot as plt

    figure = traffic.plot_road(closure, vehicles=28, path=tmp_path / "road.png")
    ax = figure.axes[0]
    assert np.isnan(ax.lines[0].get_ydata()).sum() + 1 in (26, 28)
    np.testing.assert_allclose(ax.collections[1].get_segments(), [[[100, 1500], [200, 1500]]])
    assert (tmp_path / "road.png").read_bytes().startswith(b"\x89PNG")
    plt.close(figure)
