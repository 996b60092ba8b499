"""Each kernel beside the core's limits, and beside itself on other grids, fluxes, precisions and threads."""

import limits
import pytest
from goals import at_least, at_most
from timing import best, pieces, stepping

import conslaw
import conslaw_learn
from conslaw.backends.cpu.team import available_threads

STEPS = {"godunov": 4000, "engquist_osher": 4000, "lax_friedrichs": 4000, "rusanov": 4000, "muscl": 800}
SCHEMES = [*STEPS, "eno", "weno", "dg"]


def steps(name):
    return STEPS.get(name, 200)


def compare(benchmark, first, second, rounds=7):
    benchmark.pedantic(first, rounds=1, warmup_rounds=1)
    return best(first, second, rounds=rounds)


def test_memory_bandwidth(benchmark):
    """A first-order step reads and writes 16 bytes a cell. Tiles must let it beat that stream."""
    rate, call = limits.bandwidth(), stepping("godunov", cells=8_000_000, steps=256)
    benchmark.pedantic(call, rounds=2, warmup_rounds=1)
    share = 16 * 8e6 * 256 / benchmark.stats["min"] / rate
    benchmark.extra_info.update(gb_per_s=rate / 1e9, godunov_share=share)
    assert share > 1


@pytest.mark.parametrize("name", SCHEMES)
def test_share_of_the_peak_rate(benchmark, name):
    spin, count = limits.peak(64)
    seconds, spun = compare(benchmark, stepping(name, steps=steps(name)), spin)
    arithmetic, comparisons = limits.operations(name)
    each, rate = seconds / (20_000 * steps(name)), count / spun
    plain = arithmetic / each / rate
    share = plain + comparisons / each / rate
    benchmark.extra_info.update(
        ns=1e9 * each, operations=arithmetic + comparisons, peak_gflops=rate / 1e9, share=share,
        share_without_comparisons=plain,
    )  # fmt: skip
    assert 0.2 <= share <= 2  # additions have pipes of their own
    if name in ("weno", "dg"):
        at_least(share, 0.55, floor=0.33, why="selections, shuffles and spills fill the other slots")


@pytest.mark.parametrize("name", ["weno", "dg", "network"])
def test_2_000_000_cells_cost_the_same_per_cell(benchmark, name):
    scheme = conslaw_learn.pretrained("greenshields") if name == "network" else name
    large, small = stepping(scheme, cells=2_000_000, steps=50), stepping(scheme, steps=5000)
    benchmark.extra_info["ratio"] = ratio = float.__truediv__(*compare(benchmark, large, small, rounds=2))
    assert ratio <= 1.3


@pytest.mark.parametrize("name", SCHEMES)
def test_other_fluxes_and_float32(benchmark, name):
    fluxes = {"greenberg": "greenberg", "underwood": "underwood", "polynomial": lambda u: u * (1 - u)}
    plain, single = (stepping(name, steps=steps(name), dtype=dtype) for dtype in ("float64", "float32"))
    benchmark.pedantic(plain, rounds=1, warmup_rounds=1)
    base, fast, *others = best(
        plain, single, *(stepping(name, flux, steps=steps(name)) for flux in fluxes.values())
    )
    ratios = {flux: seconds / base for flux, seconds in zip(fluxes, others, strict=True)}
    benchmark.extra_info.update(ratios, float32_speedup=base / fast)
    assert ratios["polynomial"] <= 2
    assert base / fast >= 1.6
    dearest = max(ratios["greenberg"], ratios["underwood"])
    ceiling = 2.5 if name in ("muscl", "eno", "weno", "dg") else 3.5
    at_most(dearest, 2.5, ceiling=ceiling, why="one logarithm or exponential costs two first-order steps")


@pytest.mark.skipif(available_threads() < 2, reason="needs two cores")
@pytest.mark.parametrize("name", ["godunov", "weno"])
@pytest.mark.parametrize("work", ["batch", "grid"])
def test_two_threads(benchmark, work, name):
    def call(threads):
        if work == "grid":
            return stepping(name, cells=1_000_000, steps=steps(name) // 2, threads=threads)
        u0 = pieces(steps(name) * 5)
        return lambda: conslaw.solve(u0, "greenshields", name, times=2, t_end=2, threads=threads)

    assert call(2)().equals(call(1)())
    two, one = compare(benchmark, call(2), call(1), rounds=4)
    benchmark.extra_info["speedup"] = one / two
    at_least(one / two, 1.7, floor=1.3, why="one thread checks and averages the input")
