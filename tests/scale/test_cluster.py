"""Two worker processes on the loopback interface."""

import contextlib
import socket

import numpy as np
import pytest
import xarray as xr

import conslaw
from conslaw.cli import main
from conslaw.datasets import generate, load
from conslaw_learn import pretrained

distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")
import dask  # noqa: E402
import psutil  # noqa: E402


@contextlib.contextmanager
def two_workers(folder):
    # Dask keeps calling a dead worker for as long as its connection timeout.
    settings = {"temporary-directory": str(folder), "distributed.comm.timeouts.connect": "5s"}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("dask")) as client:
        yield client


@pytest.fixture
def doomed(tmp_path):
    """A cluster of its own, since a test must not start while Dask is replacing a worker."""
    with two_workers(tmp_path / "dask") as client:
        yield client


def kill_a_worker(client):
    """Kill one outright, and return its address."""
    nanny = client.cluster.workers[0]
    address = nanny.worker_address
    psutil.Process(nanny.pid).kill()
    return address


def chunked(samples=8):
    values = np.random.default_rng(0).random((samples, 32))
    return xr.DataArray(values, dims=("sample", "x")).chunk(sample=2, x=20)


def own_scheme():
    class Central(conslaw.Scheme):
        def face_flux(self, u, step):
            return step.flux.value(0.5 * (u + conslaw.ops.shift(u, 1)))

    return Central()


@pytest.mark.parametrize(
    ("flux", "scheme"),
    [
        (conslaw.Greenshields(np.linspace(1, 2, 8)), lambda: "lax_hopf"),
        (lambda u: u**3 if u > 0.5 else u / 4, lambda: "muscl"),
        ("burgers", own_scheme),
        ("greenshields", lambda: pretrained("greenshields", "nfvm_4_5")),
    ],
    ids=["sweep", "function", "own scheme", "model"],
)
def test_lazy_solutions(client, flux, scheme):
    u0, scheme = chunked(), scheme()
    found = conslaw.solve(u0, flux, scheme, times=3).compute(scheduler=client)
    xr.testing.assert_identical(found, conslaw.solve(u0.compute(), flux, scheme, times=3))


def test_a_workers_error_names_the_true_sample(client):
    u0 = chunked()
    u0[5, 30] = 9
    with pytest.raises(ValueError, match="cell 30 of sample 5"):
        conslaw.solve(u0, "greenshields", "godunov").compute(scheduler=client)


def test_the_command_line(client, tmp_path):
    words = ["generate", "--samples=7", "--cells=16", "--times=3", "--sweep=v_max=1:2", "-o"]
    assert main([*words, str(tmp_path / "far.zarr"), "--scheduler", client.scheduler.address]) == 0
    assert main([*words, str(tmp_path / "near.nc")]) == 0
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "far.zarr"), xr.load_dataset(tmp_path / "near.nc"))


def test_a_lazy_solution_outlives_a_worker(doomed):
    u0 = chunked(80)
    ds = doomed.persist(conslaw.solve(u0, "burgers", "godunov", times=3))
    next(distributed.as_completed(distributed.futures_of(ds), loop=doomed.loop))
    kill_a_worker(doomed)
    found = ds.compute(scheduler=doomed)
    xr.testing.assert_identical(found, conslaw.solve(u0.compute(), "burgers", "godunov", times=3))


def test_a_data_set_outlives_a_worker(doomed, tmp_path):
    killed = []

    def sabotage(share):
        if share > 0.2 and not killed:
            killed.append(kill_a_worker(doomed))

    settings = {"samples": 60, "flux": lambda u: u * (1 - u), "scheme": "godunov", "cells": 16, "times": 3}
    far = generate(tmp_path / "far.nc", **settings, chunk=2, scheduler=doomed, progress=sabotage)
    assert killed[0] not in doomed.nthreads()
    with load(far) as found, load(generate(tmp_path / "near.nc", **settings, chunk=60)) as expected:
        xr.testing.assert_identical(found, expected)


def test_a_lost_connection_leaves_a_run_to_resume(client, tmp_path):
    settings = {"samples": 30, "flux": "burgers", "scheme": "godunov", "cells": 16, "times": 3, "chunk": 2}
    own = distributed.Client(client.scheduler.address, set_as_default=False)
    with pytest.raises(OSError, match="lost the scheduler"):
        generate(tmp_path / "data.nc", **settings, scheduler=own, progress=lambda _: own.close())
    shares = []
    generate(tmp_path / "data.nc", **settings, progress=shares.append)
    assert shares[0] == 4 / 30


def test_a_scheduler_that_does_not_answer(tmp_path):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(OSError, match="cannot reach the scheduler"):
            generate(tmp_path / "a.nc", 2, "burgers", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    with pytest.raises(TypeError, match="scheduler must be"):
        generate(tmp_path / "a.nc", 2, "burgers", scheduler=8786)
    assert not list(tmp_path.iterdir())
