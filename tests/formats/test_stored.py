"""Files from each format version still open and mean the same. Never rewrite a sample to make these pass."""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from formats.write import made_up_road
from support import imbalance, riemann_averages

import conslaw
import conslaw_learn
from conslaw import datasets, metrics, traffic

HERE = Path(__file__).parent
V1 = HERE / "v1"


def test_a_solution_holds_its_fan_and_its_flux():
    ds = xr.load_dataset(V1 / "solution.nc")
    t, x = ds.t[1:], ds.x
    fan = (0.5 - (x - 0.5) / (4 * t)).clip(0.25, 0.75)  # f' = 2 - 4 u = (x - 1/2) / t
    assert abs(ds.u - fan).max() < 1e-12
    assert abs(traffic.flow(ds) - 2 * ds.u * (1 - ds.u)).max() < 1e-12
    assert abs(conslaw.counts(ds).sel(x=0.5, method="nearest") - (0.5 * ds.t - 0.375)).max() < 1e-12
    assert imbalance(ds) < 1e-12


def test_a_systems_solution_holds_ritters_dam_break():
    ds = xr.load_dataset(V1 / "system.nc")
    assert json.loads(ds.attrs["flux_parameters"])["g"] == 4 and not ds.bottom.any()
    # At the dam the depth is 4/9 and the velocity 4/3. The far end still feels the whole thrust, g / 2.
    assert abs(conslaw.counts(ds).sel(x=0.5, method="nearest") - (16 / 27 * ds.t - 0.5)).max() < 1e-12
    assert abs(ds.inflow.sel(component="discharge") - 2 * ds.t).max() < 1e-12
    assert abs(ds.discharge.mean("x") - 2 * ds.t).max() < 1e-12
    assert abs(ds.depth * ds.velocity - ds.discharge).max() < 1e-12


def test_a_systems_data_set_holds_its_gases():
    with datasets.load(V1 / "system-dataset.nc") as ds:
        assert abs(ds.pressure / (ds.gamma - 1) + ds.momentum * ds.velocity / 2 - ds.energy).max() < 1e-12
        gained = ds.energy.mean("x") - ds.energy.isel(t=0).mean("x")
        assert (
            abs(gained - (ds.inflow - ds.outflow).sel(component="energy")).max() < 1e-12 < abs(gained).max()
        )


def test_a_road_result_can_still_be_measured():
    ds = xr.load_dataset(V1 / "road.nc")
    # For 20 s, 0.9 veh/s meet one lane's 0.6. The queue of 6 vehicles then drains at 0.3 veh/s.
    assert 3600 * traffic.total_delay(ds) == pytest.approx(6 * 40 / 2, rel=0.01)
    assert traffic.density(ds).isel(t=-1).values == pytest.approx(22.5)
    assert traffic.speed(ds).isel(t=-1).values == pytest.approx(72)
    assert traffic.plot_road(ds).axes


def test_a_fit_gives_its_diagram():
    fit = traffic.load_fit(V1 / "fit.json")
    density = np.linspace(0, 150, 16)
    assert fit.flux(density) == pytest.approx(np.minimum(20 * density, 5 * (150 - density)), abs=0.1)
    assert (fit.on, fit.density_unit) == ("diagram", "veh/km/lane")
    queued = traffic.Road(200, fit).simulate(demand=3000, duration=30)
    assert traffic.flow(queued).isel(t=-1).values == pytest.approx(2160, rel=1e-3)


@pytest.mark.parametrize("name", ["dataset.nc", "dataset.zarr"])
def test_a_data_set_holds_riemann_solutions(name):
    if name.endswith(".zarr"):
        pytest.importorskip("zarr", reason="needs the extra 'dask'")
    with datasets.load(V1 / name) as ds:
        assert ds.kind.values.tolist() == [1] * 4
        assert imbalance(ds) < 1e-12
        for u, v in zip(ds.u.values, ds.v_max.values, strict=True):
            left, right = u[0, [0, -1]]
            at = (u[0].mean() - right) / (left - right)
            exact = riemann_averages(lambda u, v=v: v * u * (1 - u), left, right, 0.05, 20, at)
            assert u[-1] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("name", ["recommended", "nfvm_2_1", "nfvm_4_5"])
def test_a_models_weights_keep_their_meaning(name):
    """Any weights give a convergent scheme. Only those that the formula reads rightly beat none at all."""
    model = conslaw_learn.load(V1 / f"model-{name}.nc")
    blank = conslaw_learn.Model(model.recipe, model.signature, [(0 * w, 0 * b) for w, b in model.layers])
    u0 = conslaw.Piecewise(np.random.default_rng(0).uniform(0, 1, (10, 10)), np.arange(1, 10) / 10)
    trained, untrained, exact = (
        conslaw.solve(u0, "greenshields", scheme, boundary="periodic", times=11)
        for scheme in (model, blank, "exact")
    )
    assert metrics.mse(trained, exact) < 0.5 * metrics.mse(untrained, exact)
    assert imbalance(trained) < 1e-12


def test_a_measured_model_predicts_new_days_of_its_road():
    exact = made_up_road(seed=1, days=8)
    learned = traffic.predict(exact, None, conslaw_learn.load(V1 / "measured.nc"))
    start = traffic.predict(exact, conslaw.Triangular(v_max=5, w=-5, rho_max=120))  # what no weights give
    assert learned.attrs["mse"] < 0.7 * start.attrs["mse"]
    assert imbalance(learned) < 1e-2  # of about 14,000, in float32


READERS = {
    "solution.nc": lambda path: conslaw.counts(xr.load_dataset(path)),
    "system.nc": lambda path: conslaw.counts(xr.load_dataset(path)),
    "system-dataset.nc": datasets.load,
    "road.nc": lambda path: traffic.total_delay(xr.load_dataset(path)),
    "fit.json": traffic.load_fit,
    "dataset.nc": datasets.load,
    "model-recommended.nc": conslaw_learn.load,
    "measured.nc": conslaw_learn.load,
}


@pytest.mark.parametrize("name", READERS)
def test_a_version_with_no_sample_is_refused(name, tmp_path):
    """So a format's version cannot rise until its sample is stored."""
    newer = 1 + max(int(path.parent.name[1:]) for path in HERE.glob(f"v*/{name}"))
    path = Path(shutil.copyfile(V1 / name, tmp_path / name))
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": newer}))
    else:
        with netCDF4.Dataset(path, "a") as file:
            file.setncattr("dataset_format_version" if "dataset" in name else "format_version", newer)
    with pytest.raises(ValueError, match=f"format version {newer}.*upgrade conslaw"):
        READERS[name](path)
