"""Right answers for systems: star states, dry beds, lakes, walls and the order on smooth waves."""

import numpy as np
import pytest
from support import SYSTEM_SCHEMES, averages, jump, over, system_imbalance, tube

import conslaw
from conslaw import ARZ, DG, MUSCL, WENO, Euler, Piecewise, ShallowWater, solve

WATER = ("depth", "velocity")
TORO = [  # the two states, the time, a place between the outer waves, and the pressure there
    ((1, 0, 1), (0.125, 0, 0.1), 0.2, 0.6, 0.30313),
    ((1, -2, 0.4), (1, 2, 0.4), 0.15, 0.5, 0.00189),
    ((1, 0, 1000), (1, 0, 0.01), 0.012, 0.55, 460.894),
    ((1, 0, 0.01), (1, 0, 100), 0.035, 0.45, 46.0950),
    ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.095), 0.035, 0.7, 1691.64),
]


def hills(x):
    return np.maximum(0, 1.5 - 20 * (x - 0.5) ** 2) + 0.1 * np.sin(9 * x) + 0.3 * (x > 0.903)


@over("scheme", SYSTEM_SCHEMES)
def test_star_pressures_and_positivity(scheme):
    for left, right, t, x, pressure in TORO:
        ds = solve(tube(left, right), Euler(), scheme, t_end=t, cells=600, times=9)
        assert ds.pressure[-1].interp(x=x) == pytest.approx(pressure, rel=0.01, abs=0.004)
        assert ds.pressure.min() > 0 and ds.density.min() > 0
        assert system_imbalance(ds) < 1e-13


@over("scheme", SYSTEM_SCHEMES)
def test_gas_rushes_into_a_vacuum(scheme):
    ds = solve(tube((1, 0, 1), (0, 0, 0)), Euler(), scheme, t_end=0.05, cells=400, times=5)
    assert ds.density[-1].interp(x=0.5) == pytest.approx((2 / 2.4) ** 5, rel=0.2)  # the sonic state
    assert ds.velocity.where(ds.density > 1e-4).max() < 6.5 * 1.4**0.5 and system_imbalance(ds) < 1e-13


@over("scheme", SYSTEM_SCHEMES)
def test_dam_breaks(scheme):
    wet = solve(tube((2, 0), (1, 0), names=WATER), ShallowWater(g=1), scheme, t_end=0.2, cells=400, times=2)
    assert wet.depth[-1].interp(x=0.55) == pytest.approx(1.45384, abs=2e-3)
    dry = solve(tube((1, 0), (0, 0), names=WATER), ShallowWater(g=1), scheme, t_end=0.2, cells=800, times=9)
    ritter = (np.clip(2 - (dry.x - 0.5) / 0.2, 0, 3) / 3) ** 2
    assert dry.depth[-1].interp(x=0.5) == pytest.approx(4 / 9, abs=0.01)
    assert abs(dry.depth[-1] - ritter).mean() < 6e-3 and abs(dry.velocity).max() < 2.05
    assert system_imbalance(dry) < 1e-14  # so no negative depth was raised to zero


@over("scheme", ["godunov", "muscl"])
def test_a_transonic_fan_has_no_standing_jump(scheme):
    def step(cells):
        ds = solve(tube((1, 0.75, 1), (0.125, 0, 0.1), 0.3), Euler(), scheme, t_end=0.2, cells=cells, times=1)
        return abs(ds.density.sel(x=slice(0.25, 0.34)).diff("x")).max()

    assert step(1600) < 0.4 * step(200)


@over("scheme", ["godunov", "lax_friedrichs", "muscl", "weno", DG(1)])
def test_a_lake_with_islands_stays_at_rest_and_a_flood_covers_them(scheme):
    lake, settings = ShallowWater(bottom=hills), {"boundary": "closed", "cells": 101, "times": 3}
    ds = solve({"depth": lambda x: np.maximum(1 - hills(x), 0), "velocity": 0}, lake, scheme, **settings)
    assert (ds.depth[0] == 0).any()
    assert abs(ds.velocity).max() < 1e-12 and abs(ds.depth - ds.depth[0]).max() < 1e-13
    ds = solve({"depth": jump(4, 0, 0.2), "velocity": 0}, lake, scheme, t_end=1, **settings)
    assert ds.depth[-1, -10:].min() > 0.01 and system_imbalance(ds) < 1e-13
    assert abs(ds.velocity).max() < 2 * (9.81 * 4.1) ** 0.5
    assert not ds.inflow.sel(component="depth").any()


@over("scheme", ["godunov", "muscl"])
def test_blast_waves_between_walls(scheme):
    u0 = {"density": 1, "velocity": 0, "pressure": Piecewise([1000, 0.01, 100], [0.1, 0.9])}
    ds = solve(u0, Euler(), scheme, t_end=0.038, boundary="closed", cells=400, times=20)
    for name in ("density", "energy"):
        np.testing.assert_allclose(ds[name].sum("x"), ds[name][0].sum(), rtol=1e-13)
    assert ds.pressure.min() > 0 and 0.74 < ds.density[-1].idxmax() < 0.82


@over("scheme", ["muscl", "weno", DG(1)])
def test_a_wall_is_a_mirror(scheme):
    x = (np.arange(50) + 0.5) / 50
    h, u, b = 1.2 + np.exp(-50 * (x - 0.2) ** 2), 0.3 * np.cos(3 * x), 0.2 * x * x
    walled = solve({"depth": h, "velocity": u}, ShallowWater(bottom=b), scheme, boundary="closed", times=2)
    both = {"depth": np.append(h, h[::-1]), "velocity": np.append(u, -u[::-1])}
    ring = ShallowWater(bottom=np.append(b, b[::-1]))
    # WENO and DG scale their thresholds by the number of cells.
    whole = solve(both, ring, scheme, domain=(0, 2), boundary="periodic", times=2)
    np.testing.assert_allclose(walled.depth, whole.depth[:, :50], atol=1e-12 if scheme == "muscl" else 2e-3)


def simple_wave(sign, t):
    """The depth and discharge of a smooth wave of one family, with g = 1."""

    def celerity(x):
        c = 1 + 0 * x
        for _ in range(60):
            c = 1 + 0.03 * np.sin(2 * np.pi * (x - sign * (3 * c - 2) * t))
        return c

    return lambda x: celerity(x) ** 2, lambda x: celerity(x) ** 2 * sign * (2 * celerity(x) - 2)


ORDERS = {"godunov": 0.9, MUSCL(): 1.8, "eno": 2.7, WENO(): 4.5, DG(): 2.7}


@over("scheme", ORDERS)
def test_order_on_a_simple_wave_each_way(scheme):
    def error(sign, cells):
        (depth, discharge), slow = simple_wave(sign, 0), {"cfl": 3 / cells} if scheme == WENO() else {}
        u0 = {"depth": depth, "velocity": lambda x: discharge(x) / depth(x)}
        ds = solve(
            u0, ShallowWater(g=1), scheme, cells=cells, t_end=0.3, times=1, boundary="periodic", **slow
        )
        return abs(ds.discharge[-1] - averages(simple_wave(sign, 0.3)[1], cells)).mean()

    for sign in (1, -1):
        assert np.log2(error(sign, 50) / error(sign, 100)) > ORDERS[scheme]


@pytest.mark.parametrize(("scheme", "order"), [("muscl", 1.8), ("weno", 3.5), ("dg", 2.6)])
def test_order_of_a_steady_flow_over_a_wavy_bottom(scheme, order):
    def depth(x):
        return 2 + 0.2 * np.sin(2 * np.pi * x)

    river = ShallowWater(
        g=1, bottom=lambda x: -depth(x) - 0.5 / depth(x) ** 2
    )  # Bernoulli, at a discharge of 1

    def error(cells):
        ds = solve({"depth": depth, "discharge": 1}, river, scheme, cells=cells, times=2, boundary="periodic")
        return abs(ds.discharge[-1] - 1).mean()

    assert np.log2(error(100) / error(200)) > order


DIAGRAMS = ["greenshields", "triangular", "trapezoidal", "greenberg", "underwood"]


@over("diagram", DIAGRAMS)
def test_traffic_at_equilibrium_is_the_first_order_model(diagram):
    road, density = ARZ(diagram), Piecewise([0.1, 0.9, 0.6, 0.05], [0.25, 0.5, 0.7])
    velocity = Piecewise(road.flux(density.values) / density.values, density.breaks)
    ours = solve({"density": density, "velocity": velocity}, road, "godunov", t_end=0.1, times=3, dt=5e-4)
    theirs = solve(density, diagram, "godunov", t_end=0.1, times=3, dt=5e-4)
    np.testing.assert_allclose(ours.density, theirs.u, atol=1e-11)


@over("scheme", ["godunov", "muscl", "weno"])
def test_fast_traffic_meets_a_queue_and_leaves_an_empty_road(scheme):
    u0 = {"density": Piecewise([0, 0.4, 0.5], [0.1, 0.6]), "velocity": jump(0.9, 0.2, 0.6)}
    ds = solve(u0, ARZ("greenshields"), scheme, t_end=0.25, cells=1600, times=6)
    # The lead of 0.3 is kept, so the middle state has 1 - density + 0.3 = 0.2.
    assert ds.density[-1].interp(x=0.58) == pytest.approx(1.1, abs=0.02)
    assert ds.density[-1].interp(x=0.15) < 1e-6
    assert solve(ds.isel(t=-1), ARZ("greenshields"), scheme, times=[0]).density.max() > 1
    assert ds.velocity.min() > 0.15 and ds.velocity.max() < 1.35
    assert system_imbalance(ds, [ds.density, ds.flow - ds.density * (1 - ds.density)]) < 1e-13


def test_a_closed_road_keeps_its_vehicles_in_a_queue():
    ds = solve(
        {"density": 0.4, "velocity": 0.6}, ARZ(conslaw.Greenshields()), "muscl", t_end=3, boundary="closed"
    )
    np.testing.assert_allclose(ds.density.mean("x"), 0.4, rtol=1e-13)
    np.testing.assert_allclose(ds.density[-1, [20, 110, 130, 199]], [0, 0, 1, 1], atol=1e-3)


@over("scheme", ["godunov", "muscl", "eno", "weno"])
def test_ripples_on_a_lake_do_not_grow_over_any_bottom_or_at_an_open_end(scheme):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 64)
    steps, waves = (
        np.repeat(rng.uniform(0, 1.2, (4, 8)), 8, 1),
        0.6 + 0.5 * np.sin(rng.uniform(5, 40, (4, 1)) * x + 1),
    )
    bottom = np.vstack([rng.uniform(0, 1.3, (4, 64)), rng.uniform(0, 0.9, (4, 64)), steps, waves])
    depth = np.maximum(1 - bottom, 0) * (1 + 1e-13 * rng.normal(size=bottom.shape))
    ds = solve({"depth": depth, "velocity": 0}, ShallowWater(bottom=bottom), scheme, t_end=6, times=2)
    assert abs(ds.discharge).max() < 1e-10
