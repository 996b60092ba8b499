"""Data sets of systems."""

import json

import numpy as np
import pytest
import xarray as xr
from support import jump, over, system_imbalance

import conslaw
from conslaw import ARZ, ShallowWater, datasets, metrics

SMALL = {"cells": 40, "t_end": 0.1, "times": 3}


def made(path, *arguments, **options):
    with datasets.load(datasets.generate(path, *arguments, **SMALL | options)) as ds:
        return ds.load()


@over("system", ["shallow_water", "euler", "arz"])
def test_a_refined_scheme_nears_the_exact_set_of_its_seed(system, tmp_path):
    exact = made(tmp_path / "a.nc", 6, system, kinds="riemann")
    coarse, fine = (
        made(tmp_path / f"{n}.nc", 6, system, "godunov", kinds="riemann", refine=n) for n in (1, 16)
    )
    assert 0 < metrics.l1(fine, exact) < 0.4 * metrics.l1(coarse, exact)
    xr.testing.assert_allclose(*(ds.drop_dims("component").isel(t=0) for ds in (fine, exact)), atol=1e-12)
    assert system_imbalance(fine.drop_sel(component="excess", errors="ignore")) < 1e-13


@over("suffix", ["nc", "zarr"])
def test_every_kind_and_a_sweep_do_not_depend_on_the_chunks(suffix, tmp_path):
    if suffix == "zarr":
        pytest.importorskip("zarr", reason="needs the extra 'dask'")
    options = {
        "kinds": ["pieces", "riemann", "waves", "sines"],
        "sweep": {"rho_max": (1, 9), "relaxation": (1, 2)},
    }
    a, b = (
        made(tmp_path / f"{n}.{suffix}", 8, ARZ("triangular"), "godunov", chunk=n, **options) for n in (1, 8)
    )
    assert a.identical(b) and a.component.values.tolist() == ["density", "excess"]
    assert (a.density.isel(t=0) <= a.rho_max).all() and a.density.max() > 1
    recorded = json.loads(a.attrs["flux_parameters"])
    assert recorded["relaxation"] is None and recorded["flux"]["rho_max"] is None
    assert made(tmp_path / f"1.{suffix}", 8, ARZ("triangular"), "godunov", **options).identical(a)


def test_a_sampler_with_ends_a_bottom_and_a_source(tmp_path):
    def dam(rng):
        return {"depth": jump(rng.uniform(1, 2), 0.5), "velocity": 0}

    water = ShallowWater(bottom=lambda x: 0.1 * x)
    options = {
        "boundary": ({"discharge": conslaw.Value([0, 0.05], [0, 1])}, "closed"),
        "source": {"depth": 0.2},
    }
    ds = made(tmp_path / "a.nc", 3, water, "godunov", kinds=dam, **options)
    for k in range(3):
        u0 = {"depth": jump(float(ds.depth[k, 0, 0]), 0.5), "velocity": 0}
        assert np.array_equal(ds.depth[k], conslaw.solve(u0, water, "godunov", **SMALL, **options).depth)
    with pytest.raises(FileExistsError, match="source"):
        made(tmp_path / "a.nc", 3, water, "godunov", kinds=dam, **options | {"source": {"depth": 0.3}})


def test_a_system_of_ones_own(tmp_path):
    sound, bounds = conslaw.System(lambda p, u: (u, p), ["p", "u"]), {"p": (0, 1), "u": (2, 3)}
    ds = made(tmp_path / "a.nc", 3, sound, "godunov", bounds=bounds)
    assert ds.p.isel(t=0).max() <= 1 and ds.u.isel(t=0).min() >= 2 and system_imbalance(ds) < 1e-13
    with pytest.raises(ValueError, match="give bounds for each of p, u"):
        made(tmp_path / "b.nc", 3, sound, "godunov")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": ["riemann", "waves"]}, "--kinds riemann"),
        ({"bounds": (0, 1)}, "must be a dict"),
        ({"bounds": {"density": (0, 1)}}, "choose from: depth, velocity"),
        ({"bounds": {"depth": (-1, 1)}}, "range of depth"),
        ({"sweep": {"bottom": (0, 1)}}, "g, manning"),
        ({"sweep": {"manning": (0, 1)}}, "friction"),
        ({"boundary": "periodic"}, "boundary"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_settings_write_nothing(options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        datasets.generate(tmp_path / "a.nc", 3, "shallow_water", **{"kinds": "riemann"} | options)
    assert not list(tmp_path.iterdir())
