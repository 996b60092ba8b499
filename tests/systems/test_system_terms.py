"""The ends and the sources of systems."""

import numpy as np
import pytest
from support import averages, jump, over, system_imbalance

from conslaw import ARZ, Euler, ShallowWater, Value, solve

STAGES = over("scheme", ["muscl", "eno"])  # one takes its source apart, and the other within its stages


def test_a_supersonic_inflow_is_what_was_given():
    inlet = {"density": Value([0, 0.1], [1, 2]), "velocity": 5, "pressure": lambda t: 1 + t}
    ds = solve(
        {"density": 1, "velocity": 5, "pressure": 1}, Euler(), "muscl", boundary=(inlet, "extrapolate")
    )
    np.testing.assert_allclose(ds.inflow[-1, :2], [5 * 0.9, 25 * 0.9 + 0.5 + 0.125], rtol=1e-6)
    assert system_imbalance(ds) < 1e-13


@STAGES
def test_a_river_fills_a_dry_slope_and_settles_to_mannings_depth(scheme):
    slope, n, discharge = 0.002, 0.04, 1.5
    normal = (n * discharge / slope**0.5) ** 0.6
    ds = solve(
        {"depth": 0, "velocity": 0}, ShallowWater(bottom=lambda x: -slope * x, manning=n), scheme, domain=(0, 500),
        cells=100, t_end=4000, times=5, boundary=({"discharge": discharge}, {"depth": normal}),
    )  # fmt: skip
    np.testing.assert_allclose(ds.depth[-1, 5:-5], normal, rtol=0.01)
    np.testing.assert_allclose(ds.discharge[-1, 5:-5], discharge, rtol=0.01)
    assert system_imbalance(ds) < 1e-12


@STAGES
def test_relaxation_is_exponential_however_stiff(scheme):
    times = np.array([0.5, 1e-9])
    ds = solve({"density": 0.3, "velocity": 0.2}, ARZ("greenshields", times), scheme, times=2, cells=50)
    np.testing.assert_allclose(ds.velocity[:, -1, 7], 0.7 - 0.5 * np.exp(-0.5 / times), atol=1e-5)
    np.testing.assert_allclose(ds.produced[:, -1, 1], 0.3 * (ds.velocity[:, -1, 7] - 0.2), atol=1e-14)


@STAGES
def test_gas_falls_freely(scheme):
    def gravity(density, momentum):
        return 0, -2 * density, -2 * momentum

    u0 = {"density": 3, "velocity": 0, "pressure": 1}
    ds = solve(u0, Euler(), scheme, source=gravity, boundary="periodic", cells=50, times=2)
    np.testing.assert_allclose([ds.velocity[-1] + 2, ds.pressure[-1]], 1, atol=1e-9)
    assert system_imbalance(ds) < 1e-13


@pytest.mark.parametrize(("dtype", "rounding"), [("float64", 1e-12), ("float32", 1e-5)])
def test_rain_on_dry_ground_is_all_counted(dtype, rounding):
    rain = {"depth": jump(0.2, 0, 0.3333), "discharge": lambda x, t: 0 * x * t}
    ds = solve(
        {"depth": 0, "velocity": 0},
        ShallowWater(),
        "godunov",
        source=rain,
        dtype=dtype,
        boundary="closed",
        times=3,
    )
    np.testing.assert_allclose(ds.depth.mean("x"), 0.2 * 0.3333 * ds.t, rtol=rounding)
    assert ds.depth[-1, 90] > 1e-4 and system_imbalance(ds) < rounding


def test_a_sink_that_takes_more_than_there_is_says_when():
    with pytest.raises(
        ValueError, match=r"depth falls below zero at x = .* by t = 0\.25.*source removes more"
    ):
        solve({"depth": 1, "velocity": 0}, ShallowWater(), "godunov", source={"depth": -4}, cells=20)


def test_a_flood_that_comes_after_a_long_wait():
    inlet = {"depth": Value([0, 1000], [0, 1]), "velocity": 2}
    ds = solve(
        {"depth": 0, "velocity": 0},
        ShallowWater(1),
        "eno",
        cells=40,
        times=[1000.2],
        boundary=(inlet, "closed"),
    )
    assert ds.depth.mean() == pytest.approx(0.4)


@pytest.mark.parametrize(("scheme", "order"), [("muscl", 1.8), ("eno", 2.7)])
def test_a_smooth_inflow_keeps_the_order(scheme, order):
    def wave(x, t=0.0):
        return 1 + 0.1 * np.sin(2 * np.pi * (x - 2 * t))

    def error(cells):
        gas = {"velocity": 2, "pressure": 1}
        ends = gas | {"density": lambda t: wave(0, t)}, "extrapolate"
        ds = solve(gas | {"density": wave}, Euler(), scheme, cells=cells, times=[0.3], boundary=ends)
        return abs(ds.density[-1] - averages(lambda x: wave(x, 0.3), cells))[: cells // 2].mean()

    assert np.log2(error(100) / error(200)) > order


@pytest.mark.parametrize("whole", [False, True])
def test_a_source_whose_record_is_not_the_function_is_refused(whole):
    def leak(depth):
        return -0.1 * depth if type(depth) is float and depth > 40 else 0.0

    source = (lambda depth: (leak(depth), 0.0)) if whole else {"depth": leak, "discharge": 0.1}
    with pytest.raises(TypeError, match="the source .* cannot be compiled"):
        solve({"depth": jump(10, 100), "velocity": 0}, ShallowWater(), "godunov", source=source)
