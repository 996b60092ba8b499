"""Calibrate from the readings of a road whose diagrams and ramps are known."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from conslaw import Flow, Piecewise, Trapezoidal, Triangular, Value, traffic
from conslaw.backends.job import prepare
from conslaw.domain.boundaries import OPEN, Queued
from conslaw.gradient import Taped
from conslaw.problem import build_problem
from conslaw.traffic.corridor import acceptance, bottlenecks, calibrate_corridor, descent, faults
from conslaw.traffic.corridor.layout import Layout
from conslaw.traffic.corridor.misfit import Misfit
from conslaw.traffic.corridor.model import Model, Unknowns
from conslaw.traffic.corridor.readings import Readings

LANE = Triangular(28.0, -5.0, 135.0)
CAPACITY = 3.6 * LANE.capacity  # veh/h a lane
HOURS, X = 3600.0 * np.arange(4), 700.0 * np.arange(8)
JOINING = [400, 800, 600, 300]
RAMPS = [{"kind": "on", "at": 1000, "name": "Elm"}, {"kind": "off", "at": "2.5 km"}]


def true_road(peak=5000):
    """Three lanes that drop to two at 3,850 m. The usual `peak` queues there for over an hour."""
    road = traffic.Road(X[-1], LANE, lanes=3).with_section(3850, lanes=2)
    road = road.with_on_ramp(1000, demand=Flow(HOURS, JOINING, True), name="Elm")
    road = road.with_off_ramp(2500, share=Value(HOURS, [0.1, 0.2, 0.15, 0.1], True))
    demand = Flow(HOURS, [3000, peak, 0.8 * peak, 2000], True)
    return road.with_defaults(demand=demand, duration=HOURS[-1], initial=10, times=181, cells=98)


def read(road, noise=0.02):
    """Five-minute means at the stations."""
    result, rng = road.simulate(), np.random.default_rng(0)
    found = {}
    for measure in (traffic.flow, traffic.speed):
        values = measure(result).sel(x=X, method="nearest").values
        means = ((values[1:] + values[:-1]) / 2).reshape(-1, 5, X.size).mean(1)
        found[measure.__name__] = ("t", "station"), means * rng.normal(1, noise, means.shape)
    along = {"x": ("station", X), "lanes": ("station", np.where(X < 3850, 3, 2)), "station": list("ABCDEFGH")}
    return xr.Dataset(found, {"t": ("t", 300.0 * np.arange(36), {"start": "06:00:00"}), **along})


@functools.cache
def usual():
    return read(true_road())


@functools.cache
def usual_fit():
    return calibrate_corridor(usual())


def quietly(stations, **settings):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return calibrate_corridor(stations, **settings)


def delay(road):
    return float(traffic.total_delay(road.simulate()))


def vehicles(road):
    return road.simulate()["ramp_total"].values[-1]


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(descent, "STEPS", 10)


def test_it_finds_the_diagrams_the_ramps_and_the_bottleneck():
    fit = usual_fit()
    assert fit.acceptance["value"]["speed_error"] < 3
    assert (fit.acceptance["value"][1:] >= 0.9).all() and not fit.warnings and fit.faults.empty
    assert fit.sections["free_speed"].tolist() == pytest.approx([100.8] * 8, rel=0.02)
    assert fit.sections.query("capacity_seen")["capacity"].tolist() == pytest.approx([2 * CAPACITY], rel=0.02)
    assert fit.ramps["kind"].tolist() == ["on", "off"]
    assert fit.ramps["vehicles"].tolist() == pytest.approx(vehicles(true_road()), rel=0.1)
    (spell,) = fit.bottlenecks.itertuples()
    assert (spell.upstream, spell.downstream, spell.temporary) == ("F", "G", False)
    assert spell.discharge == pytest.approx(2 * CAPACITY, rel=0.02) and spell.modelled > 0.9


def test_it_predicts_a_closure_that_it_never_saw():
    roads = true_road(), usual_fit().road
    closed = [road.with_lane_closure(4500, start=600, duration=600) for road in roads]
    assert delay(roads[1]) == pytest.approx(delay(roads[0]), rel=0.15)
    assert delay(closed[1]) - delay(roads[1]) == pytest.approx(delay(closed[0]) - delay(roads[0]), rel=0.15)


def test_stations_in_other_units_are_kept_in_those_of_the_fit(brief):
    stations = usual()
    other = stations.assign(speed=(stations["speed"] / 1.609344).assign_attrs(units="mph"))
    t = ("t", 5.0 * np.arange(36), {"units": "min", "start": "06:00"})
    fit = quietly(other.assign_coords(t=t, x=("station", X / 1000, {"units": "km"})))
    xr.testing.assert_allclose(fit.stations, stations)
    assert fit.modelled["x"].values == pytest.approx(X) and "from 06:00 to 09:00" in str(fit)


def test_the_figures_are_those_of_the_replay():
    stations, fit = usual(), usual_fit()
    result = fit.replay()
    speed = traffic.speed(result).sel(x=X, method="nearest").rolling(t=2).mean()[1:].coarsen(t=5).mean()
    assert abs(speed.values - stations["speed"].values).mean() == pytest.approx(
        fit.acceptance["value"].iloc[0]
    )
    assert (result["u"] == fit.road.simulate()["u"]).all() and result.attrs["clock"] == 6 * 3600
    assert result["ramp_waiting"].max() < 1
    assert "between stations F and G" in str(fit) and " mph " in fit.describe("us")


def test_a_seed_repeats(brief):
    first, again, other = (quietly(usual(), seed=seed).modelled["flow"] for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any()


def test_known_ramps_keep_their_places_and_counts():
    ramps = [RAMPS[0] | {"flow": Flow(HOURS, JOINING, True)}, RAMPS[1]]
    fit = calibrate_corridor(usual(), ramps=pd.DataFrame(ramps))
    assert fit.ramps["source"].tolist() == ["counted", "placed"] and fit.ramps["name"][0] == "Elm"
    assert fit.ramps["x"].tolist() == pytest.approx([1000, 2500], abs=100)
    assert (abs(fit.ramps["vehicles"] / vehicles(true_road()) - 1) < [0.002, 0.05]).all()
    assert fit.acceptance["value"].iloc[0] < 3


def test_a_ramp_by_its_milepost_with_gaps_in_its_counts(brief):
    stations = usual().assign_coords(milepost=("station", 20 - X / 1609.344))
    counts = np.where(np.arange(36) % 5 == 2, np.nan, 500)
    ramp = quietly(stations, ramps=[{"kind": "on", "milepost": 19.38, "flow": counts}]).ramps.iloc[0]
    assert (ramp["x"], ramp["vehicles"]) == pytest.approx((1000, 1500), rel=0.03)


def test_a_file_of_counts_is_averaged_and_is_named_if_it_ends_early(tmp_path, brief):
    rows = [f"06:{minute:02},{900 if minute % 5 == 2 else 400}" for minute in range(60)]
    (tmp_path / "elm.csv").write_text("\n".join(["time,flow (veh/h)", *rows]))
    fit = quietly(usual().isel(t=slice(6, 18)), ramps=[RAMPS[0] | {"flow": tmp_path / "elm.csv"}])
    # 500 veh/h on average from 06:30, and the last count, 400, from 07:00 to 07:30.
    assert fit.ramps.set_index("name")["vehicles"]["Elm"] == pytest.approx(450, rel=0.01)
    assert "elm.csv ends at 06:59" in fit.warnings[-1]


def test_ramps_that_the_stations_cannot_tell_apart_are_named(brief):
    ramps = [*RAMPS, {"kind": "off", "at": 800}, {"kind": "on", "at": 4800, "name": "Last"}]
    notes = " ".join(quietly(usual(), ramps=ramps, exclude="H").notes)
    assert "off before C, Elm share" in notes and "Last have no station" in notes


def test_an_incident_and_a_queue_from_beyond_are_temporary():
    road = true_road(3600).with_bottleneck(1750, capacity=2500, start=1800, duration=1500)
    fit = quietly(read(road.with_bottleneck(X[-1], capacity=2200, start=7200, duration=1800)))
    found = fit.bottlenecks.query("temporary")
    assert found[["upstream", "downstream"]].values.tolist() == [["C", "D"], ["H", ""]]
    assert found["discharge"].tolist() == pytest.approx([2500, 2200], rel=0.03)
    assert fit.acceptance["value"].iloc[0] < 3 and fit.sections["capacity"].min() > 3500


def test_free_flow_fixes_no_capacity_and_says_so():
    with pytest.warns(UserWarning, match="every capacity is assumed"):
        fit = calibrate_corridor(read(true_road(3300)))
    assert fit.bottlenecks.empty and fit.acceptance["value"].iloc[0] < 2
    assert fit.sections["capacity"].tolist() == pytest.approx(2000 * fit.sections["lanes"])


def test_gaps_and_faulty_stations_do_not_spoil_the_rest():
    stations = usual().copy(deep=True)
    stations = stations.where(np.random.default_rng(1).uniform(size=(36, 8)) > 0.1)
    stations["flow"][:, 2] *= 0.45
    stations["flow"][5:25, 4] = 3000
    stations["speed"][:, 0] = -1
    fit = calibrate_corridor(stations)
    assert fit.faults[["station", "left_out"]].values.tolist() == [["A", True], ["C", True], ["E", False]]
    assert abs(fit.modelled["speed"] - usual()["speed"]).mean() < 5


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("flow", lambda q: 1.6 * q, "more than both its neighbours"),
        ("flow", lambda q: q.where(q.t < 9000, 0), "counts nothing"),
        ("flow", lambda q: q.where(q.t != 600, 20000), "more than its lanes can carry"),
        ("speed", lambda v: 0.75 * v, "slower than its neighbours"),
        ("speed", lambda v: 0 * v + 97, "repeats one speed"),
        ("speed", lambda v: np.maximum(v, 100 + 0.01 * v), "shows free flow"),
        ("speed", lambda v: v.where(v.t < 900), "in only 8%"),
    ],
    ids=["high", "dead", "spike", "slow", "stuck", "blind", "rare"],
)
def test_a_fault_is_named(name, change, reason):
    stations = usual().copy(deep=True)
    stations[name][:, 4] = change(stations[name][:, 4])
    found = faults.screen(Readings.of(stations), np.zeros(8, bool))[2]
    assert {fault.station for fault in found} == {4} and reason in found[0].reason


def test_a_false_pair_of_ramps_is_doubted_and_does_not_multiply_a_queue():
    stations = usual().copy(deep=True)
    stations["flow"][:, 5] *= 0.7
    with pytest.warns(UserWarning, match=r"station\(s\) F count far more or less"):
        road = calibrate_corridor(stations).road
    extra = [
        delay(own.with_lane_closure(4500, start=600, duration=600)) - delay(own)
        for own in (road, true_road())
    ]
    assert extra[0] < 1.5 * extra[1]


def test_zeros_at_every_station_at_once_are_an_outage():
    stations = usual()
    data, used, found = faults.screen(
        Readings.of(stations.where(stations["t"] != 3000, 0)), np.zeros(8, bool)
    )
    assert used.all() and len(found) == 8 and np.isnan(data.flow).sum(1).tolist() == [0] * 10 + [8] + [0] * 25


def test_readings_without_noise_are_not_stuck():
    stations = read(true_road().with_defaults(demand=2500), noise=0)
    assert faults.screen(Readings.of(stations), np.zeros(8, bool))[2] == []


def test_the_night_between_two_days_is_named_as_made_up(monkeypatch):
    monkeypatch.setattr(descent, "STEPS", 1)
    day = usual().coarsen(t=6, coord_func="min").mean()
    days = xr.concat([day, day.assign_coords(t=day["t"] + 86400)], "t").reindex(t=1800.0 * np.arange(54))
    days["t"].attrs["start"] = "06:00"
    fit = quietly(days)
    assert "from 06:00 to 09:00 +1 d" in str(fit) and "no station has readings for 21 hours" in str(fit)


def test_a_part_keeps_its_clock_and_its_x():
    stations = usual().isel(t=slice(12, 30), station=[3, 5, 7]).drop_vars(["lanes", "station"])
    fit = quietly(stations)
    result = fit.replay()
    assert result["t"].values[[0, -1]].tolist() == [3600, 9000] and result.attrs["clock"] == 6 * 3600
    assert 2100 < result["x"][0] < 2300 and (fit.modelled["t"] == stations["t"]).all()
    assert fit.acceptance["value"].iloc[0] < 8 and "from 07:00 to 08:30" in str(fit)


@pytest.mark.parametrize("step", [20, 3600])
def test_other_intervals(step, brief):
    fit = quietly(usual().interp(t=np.arange(0, 10500, step, float)))
    assert fit.modelled["speed"].shape == (-(-10500 // step), 8) and fit.acceptance["value"].iloc[1] > 0.8


def test_the_gradient_matches_differences():
    data = Readings.of(read(true_road().with_bottleneck(X[-1], capacity=2200, start=9000, duration=900)))
    layout = Layout.of(data, (0.0, X[-1]), [])
    model, misfit = Model(data, layout, bottlenecks.spells(data)), Misfit(data, layout)
    rng = np.random.default_rng(0)
    start = Unknowns(*(part + 0.01 * rng.normal(size=part.shape) for part in model.first))
    slopes = descent.objective(model, misfit, start)[1]
    for name, slope in slopes._asdict().items():
        step = 1e-4 * np.sign(slope) * rng.uniform(size=slope.shape)
        moved = (start._replace(**{name: getattr(start, name) + own}) for own in (step, -step))
        after, before = (descent.objective(model, misfit, own)[0] for own in moved)
        assert (after - before) / 2 == pytest.approx((slope * step).sum(), rel=0.05) != 0


def test_geh_and_travel_times_by_hand():
    flow, speed = np.full((12, 2), 1000 / 3600), np.repeat([[20.0, 20], [20, 5]], 6, axis=0)
    data = Readings(np.arange(2), np.array([0.0, 2000]), np.ones(2), 300.0 * np.arange(13), flow, speed, 0.0)
    model = Readings(data.ids, data.x, data.lanes, data.bounds, flow * [1.2, 1], speed, 0.0)
    assert acceptance.geh(data, model)[0] == pytest.approx([200 / 1100**0.5, 0])
    # The second trip has 500 m left when the speed falls.
    assert acceptance.trips(data, np.array([0, 1725, 3500.0])) == pytest.approx(
        [100, 175, np.nan], nan_ok=True
    )


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda ds: ds["flow"], {}, "must be a Dataset"),
        (lambda ds: ds.drop_vars("speed"), {}, "has no 'speed'"),
        (lambda ds: ds.expand_dims(day=2), {}, "one day at a time"),
        (lambda ds: ds.assign_coords(t=ds["t"] * 100), {}, "limit is 36"),
        (lambda ds: ds.drop_isel(t=3), {}, "evenly spaced"),
        (lambda ds: ds.assign_coords(x=ds["x"] / 1000), {}, "in metres"),
        (lambda ds: ds.where(ds["x"] == 0), {}, "1 of the 8 stations"),
        (None, {"exclude": ["Z"]}, "no station has that id"),
        (None, {"ramps": [{"kind": "on", "at": 9000}]}, "off the road"),
        (None, {"ramps": [{"kind": "on", "position": 900}]}, "unknown key"),
        (None, {"ramps": [RAMPS[0] | {"flow": [1, 2]}]}, "each of the 36 intervals"),
        (None, {"ramps": [RAMPS[0], RAMPS[0]]}, "two ramps are named"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(change, settings, message):
    stations = usual()
    with pytest.raises((ValueError, TypeError), match=message):
        calibrate_corridor(change(stations) if change else stations, **settings)


@pytest.mark.parametrize(
    "flux",
    [
        Triangular(28.0, -5.0, Piecewise([0.4, 0.27], [1000])),
        Trapezoidal(28.0, -5.0, 0.02, Piecewise([0.07, 0.05], [1000]), Piecewise([0.4, 0.27], [1000])),
    ],
    ids=["triangle", "trapezoid"],
)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_hours_at_capacity_leave_the_gradient_right(flux, dtype):
    """The outflow is the narrow part's capacity, which rests on a corner of the diagram."""
    problem = build_problem(
        0.0, flux, "godunov", domain=(0, 2000), cells=20, times=[2e4, 4e4], cfl=0.9, dtype=dtype,
        boundary=(Queued(0.0, 2.0), Flow(0.0, OPEN)),
    )  # fmt: skip
    jam = ("flux", len(flux.given()) - 1)
    slopes = Taped(prepare(problem), [jam]).pull_back(outflow=np.array([[-1.0, 1.0]]))[jam]
    assert slopes.sum() / 2e4 == pytest.approx(5 if flux.name == "trapezoidal" else 5 * 28 / 33, rel=1e-2)
