"""Write 5 GB of exact solutions with under 1 GB in each process, beside a plain write to the same disk."""

import contextlib
import json
import os
import resource
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from conslaw.datasets import generate, load

distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")

SAMPLES, TIMES, CELLS = 31_000, 101, 200
GIGABYTES = SAMPLES * TIMES * CELLS * 8 / 1e9
UNIT = 1e-9 if sys.platform == "darwin" else 1024e-9
COMMAND = """
import json, resource, sys
from conslaw.cli import main
assert main(sys.argv[1:]) == 0
print(json.dumps(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
"""


def write(path, *words):
    """Run the command, and return its peak memory in GB."""
    words = ["generate", "-o", str(path), f"--samples={SAMPLES}", "--kinds=pieces,riemann", *words]
    done = subprocess.run([sys.executable, "-c", COMMAND, *words], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1]) * UNIT


def plain_rate(path):
    """The GB a second of writing 16 MB blocks and flushing each."""
    block, start = os.urandom(1 << 24), time.perf_counter()
    with open(path, "wb") as file:
        for _ in range(32):
            file.write(block)
            os.fsync(file.fileno())
    return 32 * len(block) / 1e9 / (time.perf_counter() - start)


@pytest.fixture
def scratch(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


@pytest.mark.parametrize(("name", "workers"), [("data.nc", 2), ("data.zarr", 0)])
def test_five_gigabytes(benchmark, scratch, name, workers):
    path, words = scratch / name, ["--threads=2"]
    generate(scratch / "warm.nc", 1, "greenshields")  # fills the cache of compiled kernels
    with contextlib.ExitStack() as stack:
        if workers:
            cluster = distributed.LocalCluster(
                n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(scratch),
            )  # fmt: skip
            client = stack.enter_context(distributed.Client(stack.enter_context(cluster)))
            words = [f"--scheduler={cluster.scheduler_address}"]
        start = time.perf_counter()
        peaks = {"writer": benchmark.pedantic(write, (path, *words), rounds=1)}
        seconds = time.perf_counter() - start
        if workers:
            usage = client.run(resource.getrusage, resource.RUSAGE_SELF)
            peaks["worker"] = max(own.ru_maxrss for own in usage.values()) * UNIT
            peaks["scheduler"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * UNIT
    stored = sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file()) / 1e9
    ratio = seconds / (GIGABYTES / plain_rate(scratch / "plain"))
    benchmark.extra_info.update(peaks, gigabytes_on_disk=stored, times_plain_write=ratio)
    print(f"\n{name}: {GIGABYTES:.2f} GB ({stored:.2f} on disk) in {seconds:.0f} s,", end=" ")
    print(f"{ratio:.1f} times a plain write; peak GB:", {key: round(peak, 2) for key, peak in peaks.items()})

    with load(path) as ds:
        assert ds.u.nbytes > 5e9
        some = ds.isel(sample=slice(None, None, -499)).load()
    mass = some.u.mean("x")
    assert (mass[:, 0] > 0).all()
    np.testing.assert_allclose(mass - mass[:, 0], some.inflow - some.outflow, atol=1e-12)
    assert max(peaks.values()) < 1
