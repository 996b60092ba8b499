"""What a generated data set holds."""

import importlib.util
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import imbalance, over, riemann_averages

import conslaw
from conslaw.cli import main
from conslaw.datasets import generate, load
from conslaw.results import flux_of

SMALL = {"cells": 16, "times": 3, "threads": 1}
needs_zarr = pytest.mark.skipif(not importlib.util.find_spec("zarr"), reason="needs the extra 'dask'")


@pytest.fixture
def make(tmp_path):
    def made(samples=6, flux="greenshields", *args, suffix=".nc", **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}{suffix}"
        with load(generate(path, samples, flux, *args, **({"chunk": samples} | SMALL | options))) as ds:
            return ds.load()

    return made


def test_riemann_problems_follow_oshers_formula_with_their_own_parameters(make):
    sweep = {"v_max": (0.5, 2), "rho_max": (2, 3)}
    ds = make(8, kinds="riemann", sweep=sweep, cells=64)
    assert np.ptp(ds.v_max.values) > 0.5 and (ds.v_max >= 0.5).all() and (ds.v_max <= 2).all()
    assert (ds.u <= ds.rho_max).all() and ds.u.max() > 1.5
    for k in range(8):
        one = ds.isel(sample=k)
        start, v, jam = one.u.values[0], float(one.v_max), float(one.rho_max)
        left, right = start[[0, -1]]
        at = (start.mean() - right) / (left - right)
        exact = riemann_averages(lambda u, v=v, jam=jam: v * u * (1 - u / jam), left, right, 0.5, 64, at)
        np.testing.assert_allclose(one.u[-1], exact, atol=1e-5)
    with pytest.raises(ValueError, match="v_max"):
        flux_of(ds)


def test_waves_are_smooth_and_periodic_and_move_with_their_speed(make):
    ds = make(
        4, "advection", kinds="waves", sweep={"speed": (-1, 1)}, cells=64, boundary="periodic", domain=(2, 6)
    )
    modes = np.fft.rfft(ds.u.values) / 64
    assert np.abs(modes[..., 5:]).max() < 1e-8 < 1e-4 < np.abs(modes[..., 1:5]).sum(-1).min()
    turn = np.exp(-2j * np.pi * np.arange(33) * ds.speed.values[:, None] * 0.5 / 4)
    np.testing.assert_allclose(modes[:, -1], modes[:, 0] * turn, atol=1e-8)


def test_pieces_fill_their_bounds(make):
    ds = make(300, "burgers", kinds="pieces", pieces=4, bounds=(-3, 5), cells=200)
    flats = [np.unique(row[:-1][np.diff(row) == 0]) for row in ds.u.values[:, 0]]
    assert {len(values) for values in flats} == {4}
    counts, _ = np.histogram(flats, 4, (-3, 5))
    assert counts.sum() == 1200 and counts.min() > 250


@over("scheme", ["lax_hopf", "muscl"])
def test_mass_is_conserved(make, scheme):
    ds = make(6, "triangular", scheme, boundary=(conslaw.Flow([0, 0.2], [0.1, 0.4]), "closed"))
    assert imbalance(ds) < 1e-14 and not ds.outflow.any() and ds.inflow.any()
    assert [ds.kind.flag_meanings.split()[k] for k in ds.kind.values] == ["pieces", "riemann", "waves"] * 2


def test_a_seed_fixes_the_problems_whatever_the_scheme_cells_and_count(make):
    exact, fine = make(6, cells=200), make(9, "greenshields", "muscl", cells=400)
    coarse = fine.u.values[:6].reshape(6, 3, 200, 2).mean(-1)
    np.testing.assert_allclose(coarse[:, 0], exact.u[:, 0], atol=1e-13)
    assert 0 < np.abs(coarse - exact.u.values).mean() < 1e-3
    starts = np.concatenate([make(6, seed=seed).u.values[:, 0, 0] for seed in range(3)])
    assert len(set(starts)) == 18


@pytest.mark.parametrize("suffix", [".nc", pytest.param(".zarr", marks=needs_zarr)])
@over("scheme", ["lax_hopf", "godunov"])
def test_chunks_threads_and_format_change_nothing(make, scheme, suffix):
    options = {"sweep": {"v_max": (0.5, 2)}, "dtype": "float32"}
    whole = make(7, "greenshields", scheme, **options)
    assert whole.u.dtype == np.float32 and whole.u.dims == ("sample", "t", "x")
    assert set(whole.coords) == {"sample", "t", "x", "kind", "v_max"}
    for chunk, threads in ((1, 2), (4, 1)):
        parts = make(7, "greenshields", scheme, chunk=chunk, threads=threads, suffix=suffix, **options)
        xr.testing.assert_identical(parts, whole)
        assert all(parts[name].dtype == whole[name].dtype for name in whole.variables)


def test_a_users_function(make):
    own, built_in = make(6, lambda u: u * (1 - u)), make(6, "greenshields")
    np.testing.assert_allclose(own.u, built_in.u, atol=1e-7)


def test_a_failing_sample_is_named_by_its_number(make):
    def rough(rng):
        return conslaw.Piecewise(np.arange(40_000) % 2, np.arange(1, 40_000) / 40_000)

    with pytest.raises(ValueError, match="sample 1: .*too rough"):
        make(4, "buckley_leverett", kinds=["riemann", rough], chunk=1)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"samples": 0}, "samples"),
        ({"samples": 10**9}, "at most"),
        ({"samples": 10**8, "cells": 10**5}, "GB free"),
        ({"samples": 10**8, "chunk": 10**8}, "chunk"),
        ({"seed": -1}, "seed"),
        ({"kinds": ["wave"]}, "Did you mean 'waves'"),
        ({"kinds": []}, "kinds is empty"),
        ({"pieces": 0}, "pieces"),
        ({"bounds": (0, 2)}, "leave the range"),
        ({"bounds": (0.5, 0.1)}, "low < high"),
        ({"bounds": (0, 0.9), "sweep": {"rho_max": (0.8, 2)}}, "leave the range"),
        ({"sweep": {"vmax": (1, 2)}}, "Did you mean 'v_max'"),
        ({"sweep": {"v_max": (-1, 2)}}, "positive"),
        ({"sweep": ["v_max"]}, "sweep must map"),
        ({"sweep": {"a": (1, 2)}, "flux": "burgers"}, "no parameters"),
        ({"flux": conslaw.Greenshields([1, 2])}, "ranges in sweep"),
        ({"flux": conslaw.Underwood(rho_max=np.inf)}, "give bounds"),
        ({"boundary": conslaw.Value([0, 1], [0, 1], interpolate=True)}, "no exact solution"),
        ({"boundary": conslaw.Value([0], [[0.1], [0.2]])}, "batch of values"),
        ({"scheme": "godunov", "cfl": 5}, "unstable"),
        ({"backend": "abacus"}, "backend"),
        ({"chunk": 0}, "chunk"),
        ({"overwrite": "no"}, "overwrite"),
        ({"scheduler": object(), "threads": 2}, "threads is for local runs"),
        ({"path": "data.csv"}, "must end in"),
        ({"path": "absent/data.nc"}, "does not exist"),
        ({"path": "memory://data.zarr"}, "not an address"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(tmp_path, monkeypatch, options, match):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, TypeError), match=match):
        generate(**({"path": "data.nc", "samples": 4, "flux": "greenshields"} | options))
    assert not list(tmp_path.iterdir())


def test_the_command_line(tmp_path, make, capsys):
    path = tmp_path / "cli.nc"
    words = (
        f"generate -o {path} --samples 5 --seed 4 --flux triangular:rho_max=2 --scheme godunov --cells 16 "
        "--times 3 --t-end 0.2 --kinds waves,pieces --pieces 3 --sweep v_max=1:2 w=-2:-1 --domain -1 1 "
        "--bounds 0.2 1.5 --boundary 0.3 closed --cfl 0.4 --dtype float32 --chunk 2"
    ).split()
    assert main(words) == 0 and "wrote" in capsys.readouterr().out
    assert main(words) == 0 and "already complete" in capsys.readouterr().out
    expected = make(
        5, conslaw.Triangular(rho_max=2), "godunov", seed=4, t_end=0.2, kinds=["waves", "pieces"], pieces=3,
        sweep={"w": (-2, -1), "v_max": (1, 2)}, domain=(-1, 1), bounds=(0.2, 1.5), boundary=(0.3, "closed"),
        cfl=0.4, dtype="float32",
    )  # fmt: skip
    xr.testing.assert_identical(xr.load_dataset(path), expected)
    assert json.loads(expected.attrs["generation"])["seed"] == 4
    for extra, message in ((["--seed", "5"], "seed=4, not 5"), (["--sweep", "rho_max=3"], "NAME=LOW:HIGH")):
        assert main(words + extra) == 1
        assert message in capsys.readouterr().err


def test_netcdf_needs_no_extra_and_the_rest_names_it(tmp_path):
    code = (
        "from importlib.machinery import PathFinder; find = PathFinder.find_spec\n"
        "hidden = ('dask', 'distributed', 'zarr')\n"
        "PathFinder.find_spec = lambda name, *rest: None if name in hidden else find(name, *rest)\n"
        "from conslaw.cli import main\n"
        "for more in ('a.nc', 'b.zarr', 'c.nc --scheduler tcp://127.0.0.1:0'):\n"
        "    print(main(f'generate --samples 2 --scheme godunov -o {more}'.split()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[-3:] == ["0", "1", "1"] and done.stderr.count('pip install ".[dask]"') == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
