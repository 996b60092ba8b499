"""What a call and a new process cost, and how much memory a run takes."""

import os
import subprocess
import sys

import numpy as np
import pytest
from goals import at_most
from timing import best, pieces

import conslaw


@pytest.mark.parametrize("flux", ["greenshields", lambda u: u * (1 - u)], ids=["built_in", "function"])
@pytest.mark.parametrize("scheme", ["godunov", "weno", "lax_hopf"])
def test_fixed_cost_of_a_call(benchmark, scheme, flux):
    u0 = np.repeat(pieces().values, 20)
    benchmark.pedantic(
        lambda: conslaw.solve(u0, flux, scheme, t_end=1e-4, times=2), rounds=300, warmup_rounds=3
    )
    benchmark.extra_info.update(median_ms=1e3 * benchmark.stats["median"])
    why = "the checks and the Dataset are some thousands of small Python calls, of which none stands out"
    at_most(1e3 * benchmark.stats["median"], 1, ceiling=5, why=why)


def child(code, cache):
    run = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        check=True,
    )
    return float(run.stdout)


@pytest.mark.parametrize("scheme", ["weno", "lax_hopf"])
def test_from_import_to_first_result(benchmark, scheme, tmp_path):
    code = (
        "import time; began = time.perf_counter(); import conslaw;"
        f"conslaw.solve(conslaw.Piecewise([0.9, 0.1], [0.5]), 'greenshields', '{scheme}');"
        "print(time.perf_counter() - began)"
    )
    cold = benchmark.pedantic(child, (code, tmp_path), rounds=1)
    warm = min(child(code, tmp_path) for _ in range(3))
    (imports,) = best(lambda: child("import xarray; print(0)", tmp_path), rounds=2)
    benchmark.extra_info.update(cold_s=cold, warm_s=warm, xarray_s=imports)
    ceiling = 20 * imports
    assert cold <= ceiling  # first, since an expected failure below ends the test
    at_most(warm, 0.9, ceiling=max(0.9, 2.5 * imports), why="most of it is the import of xarray")
    at_most(cold, 4, ceiling=ceiling, why="Numba is imported, and compiles the loops")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("scheme", ["godunov", "weno", "dg"])
def test_memory_is_the_output_and_a_few_rows(benchmark, scheme, tmp_path_factory):
    def rows(steps):
        code = (
            "import conslaw, numpy; n = 2_000_000; u = numpy.linspace(0, 1, n);"
            "peak = lambda: 1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]);"
            f"run = lambda u: conslaw.solve(u, 'greenshields', '{scheme}', dt=5e-8, t_end={steps} * 5e-8, times=3);"
            "run(u[:9]); open('/proc/self/clear_refs', 'w').write('5'); before = peak(); run(u);"
            "print((peak() - before) / (8 * n) - 3)"
        )
        return child(code, tmp_path_factory.getbasetemp())

    few, many = rows(40), benchmark.pedantic(rows, (400,), rounds=1)
    benchmark.extra_info.update(extra_rows_at_40_steps=few, extra_rows_at_400_steps=many)
    assert many <= 12
