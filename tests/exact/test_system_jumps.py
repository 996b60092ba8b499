"""Exact solutions of one jump of a system, against published values and the equations themselves."""

import numpy as np
import pytest
import xarray as xr
from exact.toro import STAR, TORO
from support import TRAFFIC, jump, over, system_imbalance, tube

import conslaw
from conslaw import ARZ, Euler, Piecewise, ShallowWater, solve
from conslaw.equations import as_flux


@over("case", TORO)
def test_toros_star_states(case):
    left, right, t = TORO[case]
    pressure, velocity, *densities = STAR[case]
    ds = solve(tube(left, right), "euler", "exact", cells=1000, times=[t])
    near = ds.isel(t=0).sel(
        x=0.5 + t * velocity + np.array([-0.01, 0.01]), method="nearest"
    )  # beside the contact
    assert near.pressure.values == pytest.approx(pressure, rel=1e-5, abs=5e-6)
    assert near.velocity.values == pytest.approx(velocity, rel=1e-5, abs=5e-6)
    assert near.density.values == pytest.approx(densities, rel=1e-5, abs=5e-6)


def test_a_dam_break_has_its_middle_depth():
    ds = solve({"depth": jump(2, 1), "velocity": 0}, ShallowWater(g=1), "exact", times=[0.2])
    assert ds.depth[0, 100] == pytest.approx(1.45384, abs=5e-6)


@over("side", [1, -1])
def test_a_dry_bed_gives_ritters_cell_averages(side):
    ds = solve({"depth": jump(*(1, 0)[::side]), "velocity": 0}, ShallowWater(g=1), "exact", times=[0.2])
    ray = np.linspace(-2.5, 2.5, 201)
    volume = np.minimum(ray, -1) - (2 - ray.clip(-1, 2)) ** 3 / 27  # of the depth (2 - ray)^2 / 9
    assert ds.depth.values[0, ::side] == pytest.approx(np.diff(volume) / np.diff(ray), abs=1e-13)


def test_a_gas_that_parts_leaves_a_vacuum():
    ds = solve(tube((1.4, -7, 1), (1.4, 8, 1)), "euler", "exact", times=[0.04]).isel(t=0)
    # Each side can gain 2 c / (gamma - 1) = 5 by expanding.
    assert ((ds.density < 1e-50) == ((ds.x > 0.5 - 2 * 0.04) & (ds.x < 0.5 + 3 * 0.04))).all()
    assert ds.pressure.min() == 0


@over("name", TRAFFIC)
def test_traffic_in_equilibrium_follows_the_scalar_law(name):
    flux, densities = as_flux(name), np.array([[0.1, 0.9], [0.9, 0.1], [1, 0.02], [0.3, 0.6], [0.7, 0.4]])
    u0 = {"density": Piecewise(densities, [0.43]), "velocity": Piecewise(flux(densities) / densities, [0.43])}
    ds, scalar = solve(u0, ARZ(flux), "exact", times=5), solve(u0["density"], flux, "exact", times=5)
    assert abs(ds.density - scalar.u).max() < 1e-11
    assert abs(ds.inflow.sel(component="density") - scalar.inflow).max() < 1e-12


def test_slow_traffic_leaves_an_empty_road_behind_fast():
    ds = solve(tube((0.5, 0.1), (0.2, 0.8)), "arz", "exact", times=[0.5]).isel(t=0)
    # The leader of the slow ones speeds up to 0.6, since all are 0.4 slower than 1 - density.
    assert ((ds.density < 1e-14) == ((ds.x > 0.8) & (ds.x < 0.9))).all()
    fan = ds.sel(x=slice(0.3, 0.8))
    assert abs(fan.density - (0.6 - (fan.x - 0.5) / 0.5) / 2).max() < 1e-13


SYSTEMS = {
    "water": (ShallowWater(g=2), (1, 6)),
    "gas": (Euler(gamma=5 / 3), (1, 6, 1)),
    "greenshields": (ARZ("greenshields"), (1, 1)),
    "triangular": (ARZ("triangular"), (1, 1)),
    "underwood": (ARZ(conslaw.Underwood(0.4, 4)), (1, 1)),
}


@over("name", SYSTEMS)
def test_a_scheme_converges_to_random_jumps(name):
    """It shares no formula with the exact solver. A fifth of the states are empty."""
    (equations, sizes), rng = SYSTEMS[name], np.random.default_rng(0)
    values = rng.uniform(0.05, 1, (len(sizes), 24, 2)) * np.reshape(sizes, (-1, 1, 1))
    if isinstance(equations, ARZ):  # a large jump of the lead makes a spike too thin for these grids
        values[1] = equations.equilibrium(values[0]) * (1.1 - 0.5 * values[1])
    else:
        values[1] -= 3
    values[::2] *= rng.random((24, 2)) > 0.2
    u0 = {key: Piecewise(own, [0.5]) for key, own in zip(equations.names, values, strict=True)}
    errors, first = [], equations.names[0]
    for cells in 100, 800:
        options = {"cells": cells, "times": [0, 0.2 / sizes[1]]}
        exact, ds = (solve(u0, equations, scheme, **options) for scheme in ("exact", "muscl"))
        errors.append(abs(ds[first] - exact[first]).mean(["t", "x"]))
        assert (
            system_imbalance(exact.drop_sel(component="excess", errors="ignore")) < 1e-13
            and exact[first].min() >= 0
        )
    assert errors[1].mean() < 0.3 * errors[0].mean() and errors[1].max() < 0.004


def test_a_sweep_with_jumps_inside_cells_is_its_members():
    gammas, places = xr.DataArray([1.2, 1.4, 3], dims="gas"), np.array([[0.312], [0.5], [0.777]])

    def run(gamma, at, **options):
        u0 = {"density": Piecewise([1, 0.2], at), "velocity": Piecewise([1, 0], at), "pressure": 1}
        return solve(u0, Euler(gamma), "exact", cells=30, times=4, **options)

    ds = run(gammas, places)
    for k in range(3):
        assert np.array_equal(ds.energy[k], run(float(gammas[k]), places[k]).energy)
    assert abs(ds.momentum.isel(t=0).mean("x") - places[:, 0]).max() < 1e-14
    assert abs(run(gammas, places, dtype="float32").density - ds.density).max() < 1e-6


def test_pieces_outside_the_domain_and_equal_pieces_are_no_jumps():
    many = {"depth": Piecewise([5, 2, 2, 1, 7], [-1, 0.2, 0.5, 1]), "velocity": Piecewise([0, 0], [0.7])}
    plain = solve({"depth": jump(2, 1), "velocity": 0}, "shallow_water", "exact")
    assert np.array_equal(solve(many, "shallow_water", "exact").depth, plain.depth)
    assert (solve({"depth": 2, "velocity": 1}, "shallow_water", "exact").depth == 2).all()


def test_cells_or_a_function_may_hold_the_jump():
    plain = solve(tube((1, 2, 3), (4, 1, 2)), "euler", "exact", cells=10)
    u0 = {"density": lambda x: np.where(x < 0.5, 1, 4), "velocity": jump(2, 1), "pressure": jump(3, 2)}
    for given in u0, plain.isel(t=0):
        xr.testing.assert_allclose(solve(given, "euler", "exact", cells=10), plain, rtol=1e-12)


def test_walls_do_nothing_until_a_wave_comes():
    dam, water = {"depth": jump(1, 0, at=0.3), "velocity": 0}, ShallowWater(g=1)
    walled, free = (solve(dam, water, "exact", t_end=0.29, boundary=b) for b in ("closed", "extrapolate"))
    assert walled.equals(free)
    with pytest.raises(ValueError, match="wave reaches"):
        solve(dam, water, "exact", t_end=0.31, boundary="closed")
    with pytest.raises(ValueError, match="flow or a wave"):
        solve({"depth": 1, "velocity": 0.1}, water, "exact", boundary="closed")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u0": {"depth": jump(2, 1), "velocity": jump(0, 1, at=0.7)}}, "more than one jump"),
        ({"u0": {"depth": Piecewise([1, 2, 1], [0.3, 0.6]), "velocity": 0}}, "more than one jump"),
        ({"u0": {"depth": lambda x: 1 + x, "velocity": 0}}, "more than one jump"),
        ({"flux": ShallowWater(manning=0.1)}, "friction"),
        ({"flux": ShallowWater(bottom=lambda x: x)}, "bottom"),
        ({"flux": conslaw.System(lambda h, v: (v, h), ["depth", "velocity"])}, "your own"),
        ({"u0": {"depth": jump(2e30, 1e30), "velocity": 0}, "dtype": "float32"}, "rescale"),
        ({"source": {"depth": 1}}, "source"),
        ({"boundary": "periodic"}, "boundary"),
        ({"boundary": {"depth": 1}}, "boundary"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_has_no_exact_solution(change, message):
    problem = {"u0": {"depth": jump(2, 1), "velocity": 0}, "flux": "shallow_water", "scheme": "exact"}
    with pytest.raises(ValueError, match=message):
        solve(**problem | change)
