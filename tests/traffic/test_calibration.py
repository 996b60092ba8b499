import json
import math
import re

import numpy as np
import pytest
import xarray as xr

import conslaw
from conslaw import Greenberg, Greenshields, Trapezoidal, Triangular, Underwood, traffic

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
FLUXES = [
    Greenshields(22, 140),
    Triangular(25, -5, 140),
    Trapezoidal(25, -5, 16, 60, 140),
    Greenberg(8, 140),
    Underwood(9, 0.03, math.inf),
]


def road(flux, low=4, high=125, scheme="godunov", rows=120):
    """A road that obeys `flux`, with light traffic entering, and queues that come and go at the far end."""
    t, x = np.arange(rows), 20 * np.arange(16)
    values = np.full((t.size, x.size), float(low))
    values[:, 0] = low + 6 * (1 + np.sin(t / 5))
    values[:, -1] = np.where(t % 60 < 25, high - 0.2 * (high - low) * np.sin(t / 4) ** 2, low)
    driven = xr.DataArray(values, {"t": t, "x": x}, attrs={"units": "veh/km/lane"})
    return traffic.predict(driven, flux, scheme).u


def readings(flux, spread=0.0):
    rng = np.random.default_rng(0)
    density = rng.uniform(1, 130, 400)
    flow = 3.6 * flux(density) * (1 + spread * rng.standard_normal(400))
    columns = {"density": (density, "veh/km"), "flow": (flow, "veh/h")}
    return xr.Dataset({name: ("reading", v, {"units": unit}) for name, (v, unit) in columns.items()})


def same(found, expected, tolerance):
    assert type(found) is type(expected)
    assert dict(found.parameters()) == pytest.approx(dict(expected.parameters()), rel=tolerance)


@pytest.mark.parametrize("flux", FLUXES, ids=lambda flux: flux.name)
def test_each_flux_is_recovered_from_its_prediction(flux):
    observed = road(flux)
    fit = traffic.calibrate(observed, flux.name, scheme="godunov", on="prediction", seed=0)
    same(fit.flux, flux, 0.02)
    assert fit.mse == pytest.approx(traffic.predict(observed, fit.flux).attrs["mse"], abs=1e-9)
    assert fit.warnings == ()


@pytest.mark.parametrize("flux", FLUXES, ids=lambda flux: flux.name)
def test_each_flux_is_recovered_from_a_noisy_diagram(flux):
    fit = traffic.calibrate(readings(flux, 0.02), flux.name)
    same(fit.flux, flux, 0.03)
    assert (fit.on, fit.warnings) == ("diagram", ())


@pytest.mark.parametrize("scheme", ["lax_friedrichs", "muscl", "lax_hopf"])
def test_other_schemes(scheme):
    observed = road(FLUXES[0], scheme=scheme, rows=60)
    same(traffic.calibrate(observed, "greenshields", scheme).flux, FLUXES[0], 0.02)


def test_gaps_days_and_the_density_unit_do_not_change_the_fit():
    days = xr.concat([road(FLUXES[1]), road(FLUXES[1], 8, 100)], "day") / 1000
    days[0, 10:40, 3:9] = np.nan
    same(traffic.calibrate(days.assign_attrs(units="veh/m")).flux, Triangular(25, -5, 0.14), 0.02)


def test_the_seed_fixes_the_fit():
    data = readings(FLUXES[1], 0.1)
    assert (
        traffic.calibrate(data, seed=1) == traffic.calibrate(data, seed=1) != traffic.calibrate(data, seed=2)
    )


def test_a_bound_that_binds_is_reported_and_a_parameter_can_be_held():
    with pytest.warns(UserWarning, match="w rests on its lower bound"):
        fit = traffic.calibrate(road(FLUXES[1]), bounds={"w": (-4, -2), "v_max": 25})
    assert (fit.flux.v_max, fit.flux.w) == pytest.approx((25, -4), rel=0.02)


@pytest.mark.parametrize(("low", "high", "fixed"), [(60, 125, "w"), (4, 10, "v_max")])
def test_one_state_of_traffic_fixes_one_wave_speed(low, high, fixed):
    fit = traffic.calibrate(road(FLUXES[1], low, high))
    assert getattr(fit.flux, fixed) == pytest.approx(getattr(FLUXES[1], fixed), rel=0.02)
    words = re.findall(r"\w+", " ".join(fit.warnings))
    doubted = {name for name in ("v_max", "w", "rho_max") if name in words}
    assert doubted == {"v_max", "w", "rho_max"} - {fixed}
    assert any("does not fix" in warning for warning in fit.warnings)


def test_an_impossible_capacity_is_reported():
    with pytest.warns(UserWarning, match="more than a lane carries"):
        traffic.calibrate((2 * road(FLUXES[1])).assign_attrs(units="veh/km/lane"))


def test_baselines_are_exact_where_they_should_be_and_a_loss_is_reported():
    t, x = xr.DataArray(np.arange(80.0), dims="t"), xr.DataArray(10.0 * np.arange(12), dims="x")
    fields = {
        "interpolation between the ends": 50 + x / 4 * np.sin(t / 3),
        "downstream end shifted back": 80 + 30 * np.sin((t + x / 5) / 6),
        "upstream end shifted forward": 80 + 30 * np.sin((t - x / 10) / 6),
        "first row held": 80 + 30 * np.sin(x / 9) + 0 * t,
    }
    for name, values in fields.items():
        observed = values.assign_coords(t=t, x=x)
        report = traffic.score(observed, traffic.predict(observed, Greenshields(20, 150)))
        assert report.scores["mse"].sel(model=name) < 1e-3 * observed.var()
        assert f"loses to a baseline: {name}" in str(report)
        np.testing.assert_allclose(report.scores["mse_by_position"].mean("x"), report.scores["mse"])
        assert report.scores["dtw"].dims == ("model", "x")


def test_baselines_take_their_settings_from_the_fitted_part():
    observed = road(FLUXES[1])
    report = traffic.score(observed, traffic.predict(observed, FLUXES[1]), fitted_on=0 * observed + 1000)
    assert report.scores["l1"].sel(model="mean density") == pytest.approx(1000 - observed[1:, 1:-1].mean())
    assert report.warnings == ()


def test_split_holds_back_the_later_part():
    observed = road(FLUXES[1])
    for data, dim, sizes in [
        (observed, "t", (60, 60)),
        (observed.expand_dims(day=np.arange(6)), "day", (4, 2)),
        (readings(FLUXES[1]), "reading", (200, 200)),
    ]:
        parts = traffic.split(data)
        assert tuple(part.sizes[dim] for part in parts) == sizes
        xr.testing.assert_equal(xr.concat(parts, dim), data)


@pytest.mark.parametrize("flux", FLUXES, ids=lambda flux: flux.name)
def test_a_saved_fit_predicts_in_any_unit_and_solves(tmp_path, flux):
    traffic.Fit(flux, conslaw.MUSCL(limiter="minmod"), "prediction", 1.5, "veh/km/lane", ("a",)).save(
        tmp_path / "f"
    )
    fit = traffic.load_fit(tmp_path / "f")
    same(fit.flux, flux, 1e-12)
    assert (fit.scheme, fit.mse, fit.warnings) == (conslaw.MUSCL(limiter="minmod"), 1.5, ("a",))
    per_mile = (road(flux, scheme=fit.scheme) * 1.609344).assign_attrs(units="veh/mi/lane")
    assert traffic.predict(per_mile, fit).attrs["mse"] < 1e-12
    steady = conslaw.solve([40.0] * 4, fit.flux, "godunov", domain=(0, 100), t_end=2)
    assert float(steady.outflow[-1]) == pytest.approx(2 * flux(40.0))


def test_results_print_in_engineers_units():
    fit = traffic.Fit(Triangular(26.8224, -4.4704, 0.035), None, "prediction", 0, "veh/ft/lane")
    assert all(
        text in fit.describe("us") for text in ("60 mph", "-10 mph", "184.8 veh/mi/lane", "1584 veh/h/lane")
    )
    assert all(text in fit.describe() for text in ("96.56 km/h", "114.8 veh/km/lane", "1584 veh/h/lane"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"format": "other"}, "not a saved fit"),
        ({"parameters": {"v_max": 1}}, "damaged fit: it lacks 'w'"),
        ({"parameters": {"v_max": 1, "w": 1, "rho_max": 1}}, "damaged fit.*negative"),
        ({"scheme": {"name": "weno", "order": 4}}, "damaged fit"),
        (None, "damaged"),
    ],
)
def test_a_newer_or_damaged_fit_is_refused_by_name(tmp_path, change, message):
    path = tmp_path / "fit.json"
    traffic.Fit(FLUXES[1], conslaw.Godunov(), "diagram", 1.0).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change) if change else path.read_text()[:60])
    with pytest.raises(ValueError, match=f"fit.json.*{message}"):
        traffic.load_fit(path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flux": "triangle"}, "Did you mean 'triangular'"),
        ({"on": "diagram"}, "holds no flows"),
        ({"bounds": {"w": (2, 5)}}, "negative"),
        ({"bounds": {"vmax": 3}}, "Did you mean 'v_max'"),
        ({"bounds": {"v_max": 25, "w": -5, "rho_max": 140}}, "nothing is left to fit"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        traffic.calibrate(road(FLUXES[1]), **settings)
