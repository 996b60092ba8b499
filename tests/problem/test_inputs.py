"""The forms that input takes, and the Dataset that comes back."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from support import averages, jump, last, over

import conslaw
from conslaw import Piecewise, Value, solve
from conslaw.results import flux_of


def start(u0, **arguments):
    return solve(u0, "burgers", "godunov", times=[0.0], **arguments).u.values[..., 0, :]


def test_defaults():
    ds = solve(jump(0.2, 0.6), "greenshields")
    assert ds.u.dims == ("t", "x") and ds.u.shape == (101, 200) and ds.inflow.dims == ("t",)
    assert ds.x.values == pytest.approx((np.arange(200) + 0.5) / 200)
    assert ds.t.values == pytest.approx(np.linspace(0, 0.5, 101))
    assert (ds.attrs["scheme"], ds.attrs["flux"]) == ("weno", "greenshields")


def test_pieces_are_averaged_exactly():
    u0 = Piecewise([9, 1, 3, 5, 2, 7], [-1, 0.3, 0.4, 0.75, 1])
    assert start(u0, cells=4) == pytest.approx([1, (0.05 + 0.3 + 0.5) / 0.25, 5, 2])
    assert start(Piecewise([[0, 1], [2, 4]], [[0.25], [0.75]]), cells=2).tolist() == [[0.5, 1], [2, 3]]
    assert start(Piecewise([0, 1, 0], [0.1 + 0.2, 0.7]), cells=10).tolist() == [0] * 3 + [1] * 4 + [0] * 3


@pytest.mark.parametrize("function", [np.sin, math.sin])
def test_functions_are_averaged(function):
    assert start(function, cells=9, domain=(0, 3)) == pytest.approx(averages(np.sin, 9, (0, 3)), abs=1e-14)


def test_jumps_and_kinks_inside_cells_are_averaged():
    for at in (0.2501, 1 / 3, 0.4999):
        expected = [1, 4 * at - 1, 0, 0]
        assert start(lambda x, at=at: 1.0 * (x < at), cells=4) == pytest.approx(expected, abs=1e-9)
    assert start(lambda x: abs(x - 0.3), cells=1) == pytest.approx([0.29], abs=1e-12)


def test_a_function_is_bounded_by_its_own_extrema():
    ds = solve(lambda x: np.sin(2 * np.pi * x), "advection", cells=20, boundary="periodic", times=[0, 0.025])
    assert last(ds).max() == pytest.approx(math.sin(math.pi / 20) / (math.pi / 20), abs=1e-3)
    assert last(ds).max() > ds.u.values[0].max() + 0.01


def test_a_dataarray_keeps_its_labels():
    x = (10.34385 * (np.arange(39) + 0.5)).round(3)
    coords = {"x": ("x", x, {"units": "m"}), "day": ["mon", "tue"], "rain": ("day", [0.0, 2.0]), "t": 3.0}
    u0 = xr.DataArray(np.full((39, 2), 0.3), coords, ("x", "day"), attrs={"units": "veh/m"})
    ds = solve(u0, "greenshields", t_end=20)
    assert ds.u.dims == ("day", "t", "x") and np.array_equal(ds.x, x) and ds.rain.values.tolist() == [0, 2]
    assert (ds.u.attrs["units"], ds.x.attrs["units"]) == ("veh/m", "m")
    assert ds.attrs["domain"] == pytest.approx([0, 39 * 10.34385], abs=1e-3)


@pytest.mark.parametrize("rounded", [lambda x: x.round(1), lambda x: x.round(), np.float32])
def test_rounded_coordinates_are_even(rounded):
    x = rounded(5000 + 10.34385 * np.arange(39))
    assert solve(xr.DataArray(np.zeros(39), {"x": x}), "burgers").sizes["x"] == 39


def test_batch_axes_broadcast():
    assert solve(np.zeros((3, 8)), "burgers").u.dims == ("sample", "t", "x")
    assert solve(np.zeros((3, 2, 8)), "burgers").u.shape == (3, 2, 101, 8)
    fed = solve(np.zeros(8), "advection", boundary=(Value([0], [[1], [2]]), "extrapolate"))
    assert fed.inflow.values[:, -1] == pytest.approx([0.5, 1])
    speeds = xr.DataArray([1.0, 2.0], coords={"v": [1, 2]})
    u0 = xr.DataArray([[0.1] * 4, [0.2] * 4, [0.5] * 4], dims=("road", "x"))
    sweep = solve(u0, conslaw.Greenshields(speeds), times=[1]).outflow.isel(t=0)
    assert sweep.transpose("v", "road").values == pytest.approx(np.outer([1, 2], [0.09, 0.16, 0.25]))


def test_a_run_continues_from_a_result():
    whole = solve(jump(1, 0), "greenshields", "godunov", domain=(-1, 2), dt=0.01, times=[0.2, 0.5])
    again = solve(whole.u.isel(t=0), "greenshields", "godunov", dt=0.01, t_end=0.3)
    assert last(again) == pytest.approx(last(whole), abs=1e-13)


def test_inputs_and_earlier_results_are_not_shared():
    u0 = np.linspace(0, 1, 10)
    first = solve(u0, "burgers")
    first.u[:], first.attrs["note"], first.x.attrs["units"], first.u.attrs["units"] = 7, "mine", "m", "m"
    second = solve(u0, "burgers")
    assert np.array_equal(second.u[0], np.linspace(0, 1, 10)) and (first.u == 7).all()
    assert "note" not in second.attrs and not second.x.attrs and not second.u.attrs


@pytest.mark.parametrize(
    ("alias", "name"), [("EO", "engquist_osher"), ("LxF", "lax_friedrichs"), ("Exact", "lax_hopf")]
)
def test_names_ignore_case(alias, name):
    assert solve([0.5], "GreenShields", alias).attrs["scheme"] == name


@over("flux", [conslaw.Triangular(30, -5, 0.15), conslaw.Advection(-2), conslaw.Underwood(rho_max=math.inf)])
def test_results_survive_netcdf(flux, tmp_path):
    ds = solve(
        jump(0.1, 0.02), flux, conslaw.WENO(3), boundary=(Value([0, 1], [0, 0.1]), "extrapolate"), times=3
    )
    ds.to_netcdf(tmp_path / "u.nc")
    again = xr.load_dataset(tmp_path / "u.nc")
    assert again.identical(ds) and flux_of(again) == flux
    assert json.loads(again.attrs["scheme_parameters"])["order"] == 3
    assert (again.attrs["format_version"], again.attrs["conslaw_version"]) == (1, conslaw.__version__)
    with pytest.raises(ValueError, match="format version 2"):
        conslaw.counts(again.assign_attrs(format_version=2))


def test_counts():
    ds = solve([[0.2] * 10, [0.5] * 10], "greenshields", domain=(3, 5), times=5)
    counts = conslaw.counts(ds)
    assert counts.dims == ("sample", "t", "x") and counts.x.values == pytest.approx(np.linspace(3, 5, 11))
    for k, (u, flow) in enumerate([(0.2, 0.16), (0.5, 0.25)]):
        assert counts[k].values == pytest.approx((flow * ds.t - u * (counts.x - 3)).values)
    assert conslaw.counts(ds.isel(sample=0, t=2)).equals(counts[0, 2])
    with pytest.raises(ValueError, match="no longer covers"):
        conslaw.counts(ds.isel(x=slice(2, None)))
