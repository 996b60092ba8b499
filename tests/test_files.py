"""Every writer on a full disk, files that declare more than they hold, and names outside ASCII."""

import importlib.util
import pickle
import shutil
import subprocess
import sys
import types
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import conslaw
import conslaw_learn
from conslaw import datasets, plot, traffic
from conslaw.cli import main
from conslaw.core import files

STORED = Path(__file__).parent / "formats" / "v1"
SMALL = {"flux": "greenshields", "scheme": "godunov", "cells": 16, "times": 3}
needs_zarr = pytest.mark.skipif(not importlib.util.find_spec("zarr"), reason="needs the extra 'dask'")
SETS = pytest.mark.parametrize("name", ["data.nc", pytest.param("data.zarr", marks=needs_zarr)])


def solution():
    return conslaw.solve(conslaw.Piecewise([0.8, 0.1], [0.5]), **SMALL)


WRITERS = {
    "solution.nc": lambda path: files.write_netcdf(solution(), path),
    "model.nc": lambda path: conslaw_learn.pretrained("burgers").save(path),
    "fit.json": lambda path: traffic.load_fit(STORED / "fit.json").save(path),
    "profile.png": lambda path: plot.profile(solution(), path=path),
    "profile.jpg": lambda path: plot.profile(solution(), path=path),
}


def with_little_room(code, *arguments):
    """Run `code` in a process of its own: a failed NetCDF write can crash one that has used many files."""
    pytest.importorskip("resource", reason="this system cannot limit the size of files")
    start = f"""
import pathlib, resource, runpy, sys
globals().update(runpy.run_path({__file__!r}))
most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
limit = lambda room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
"""
    command = [sys.executable, "-c", start + code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_earlier_file(tmp_path, name):
    code = """
path = pathlib.Path(sys.argv[1])
WRITERS[path.name](path)
earlier = path.read_bytes()
for room in (0, len(earlier) - 1):
    limit(room)
    with pytest.raises(OSError, match=f"cannot write .*{path.name}: .*(too large|full)"):
        WRITERS[path.name](path)
    limit(most)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == earlier
"""
    done = with_little_room(code, tmp_path / name)
    assert done.returncode == 0, done.stderr


def test_a_full_disk_is_one_message(tmp_path):
    code = "limit(50_000); status = main(sys.argv[1:]); limit(most); sys.exit(status)"
    done = with_little_room(code, "solve", "--scheme", "godunov", "-o", tmp_path / "s.nc")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "s.nc" in line and "too large" in line and not list(tmp_path.iterdir())


def test_netcdf_is_not_asked_to_write_what_cannot_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: types.SimpleNamespace(free=1000))
    monkeypatch.setattr(netCDF4, "Dataset", None)
    with pytest.raises(OSError, match="cannot write .*s.nc: the disk is full"):
        files.write_netcdf(solution(), tmp_path / "s.nc")
    assert not list(tmp_path.iterdir())


def assert_resumes(path):
    shares = []
    datasets.generate(path, 8, **SMALL, chunk=3, progress=shares.append)
    assert shares[0] == 6 / 8
    whole = datasets.generate(path.with_name("whole.nc"), 8, **SMALL)
    with datasets.load(path) as ds, datasets.load(whole) as expected:
        xr.testing.assert_identical(ds, expected)


def test_a_data_set_resumes_after_a_full_disk(tmp_path, monkeypatch):
    def fill(_):
        monkeypatch.setattr(shutil, "disk_usage", lambda path: types.SimpleNamespace(free=0))

    with pytest.raises(OSError, match="cannot write .*data.nc: the disk is full.*resume"):
        datasets.generate(tmp_path / "data.nc", 8, **SMALL, chunk=3, progress=fill)
    monkeypatch.undo()
    assert_resumes(tmp_path / "data.nc")


@SETS
def test_a_data_set_resumes_after_a_failed_write(tmp_path, name):
    """In a process of its own, as NetCDF may hold the file until that ends. A second try must not crash."""
    code = """
for _ in range(2):
    try:
        datasets.generate(sys.argv[1], 8, **SMALL, chunk=3, progress=lambda _: limit(100))
    except OSError as error:
        print(error)
"""
    done = with_little_room(code, tmp_path / name)
    first, second = done.stdout.splitlines()
    assert done.returncode == 0 and not done.stderr
    assert first.startswith("cannot write") and "resume" in first and name in second
    assert_resumes(tmp_path / name)


HUGE = {
    "array": lambda file: file.createVariable("u", "f8", ("t", "x"), chunksizes=(100, 100)),
    "axis": lambda file: file.createVariable("long", "f8", ("long",), chunksizes=(100,)),
    "bytes": lambda file: file.createVariable("u", "i1", ("long",), chunksizes=(100,)),
    "text": lambda file: file.createVariable("names", str, ("long",), chunksizes=(100,)),
    "chunk": lambda file: file.createVariable("u", "f8", ("growing",), chunksizes=(400_000_000,)),
}


@pytest.mark.parametrize("kind", HUGE)
def test_a_small_file_that_declares_huge_arrays_is_refused(tmp_path, capsys, kind):
    path = tmp_path / "huge.nc"
    with netCDF4.Dataset(path, "w") as file:
        for name, size in {"t": 200_000, "x": 200_000, "long": 10**11, "growing": None}.items():
            file.createDimension(name, size)
        HUGE[kind](file)
    for read in (datasets.load, conslaw_learn.load):
        with pytest.raises(ValueError, match="huge.nc declares"):
            read(path)
    assert main(["solve", str(path), "-o", str(tmp_path / "out.nc")]) == 1
    assert "huge.nc declares" in capsys.readouterr().err


def test_a_numpy_header_that_declares_a_huge_array_is_refused(tmp_path, capsys):
    with open(tmp_path / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        )
    assert main(["solve", str(tmp_path / "huge.npy"), "-o", str(tmp_path / "out.nc")]) == 1
    assert "cannot read initial data from" in capsys.readouterr().err


@needs_zarr
def test_a_zarr_folder_that_declares_a_huge_axis_is_refused(tmp_path):
    import zarr

    path = datasets.generate(tmp_path / "data.zarr", 2, **SMALL)
    with warnings.catch_warnings(action="ignore"):
        zarr.open_array(path / "x", mode="r+").resize((10**11,))
    with pytest.raises(ValueError, match="data.zarr declares"):
        datasets.load(path)


def test_a_well_compressed_file_opens_but_is_not_read_at_once(tmp_path):
    flat = xr.Dataset({"u": ("x", np.ones(12_000_000))})
    flat.to_netcdf(tmp_path / "flat.nc", encoding={"u": {"zlib": True, "chunksizes": (100_000,)}})
    with files.open_netcdf(tmp_path / "flat.nc") as ds:
        assert ds.u[-1] == 1
    with pytest.raises(ValueError, match="declares 12,000,000 values"):
        files.read_netcdf(tmp_path / "flat.nc")


@pytest.mark.parametrize("word", ["données", "数据 [1]"])
def test_names_outside_ascii(tmp_path, monkeypatch, word):
    (tmp_path / word).mkdir()
    monkeypatch.chdir(tmp_path / word)
    files.write_netcdf(solution(), f"{word}.nc")
    xr.testing.assert_identical(files.read_netcdf(f"{word}.nc"), solution())
    model = conslaw_learn.pretrained("burgers")
    model.save(f"model {word}.nc")
    assert conslaw_learn.load(f"model {word}.nc").recipe == model.recipe
    made = datasets.generate(f"set {word}.nc", 2, **SMALL)
    with datasets.load(made) as ds, pickle.loads(pickle.dumps(ds)) as sent:  # as to a worker
        assert sent.u.shape == (2, 3, 16) and 0 <= sent.u.min() < sent.u.max() <= 1
    assert {path.name for path in Path().iterdir()} == {f"{lead}{word}.nc" for lead in ("", "model ", "set ")}


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows keeps an open file from being replaced")
def test_an_open_data_set_is_refused_before_any_solving(tmp_path):
    path, shares = datasets.generate(tmp_path / "data.nc", 2, **SMALL), []
    with datasets.load(path):
        assert datasets.generate(path, 2, **SMALL) == path
        with pytest.raises(PermissionError, match="data.nc.*close it"):
            datasets.generate(path, 3, **SMALL, overwrite=True, progress=shares.append)
    assert not shares and list(tmp_path.iterdir()) == [path]
