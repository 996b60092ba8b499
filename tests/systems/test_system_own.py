"""A user's own system, and a user's own scheme for one."""

import math

import numpy as np
import pytest
from support import LaxWendroff, averages, jump, over, system_imbalance, tube

import conslaw
from conslaw import Euler, ShallowWater, System, ops, solve
from conslaw.equations.systems.spectrum import extremes
from conslaw.trace.graph import Graph
from conslaw.trace.ops import mlp
from conslaw.trace.vector import Vector

ACOUSTICS = System(lambda p, u: (4 * u, p), ["p", "u"])
DAM = {"depth": jump(2, 1), "velocity": 0}


def gas(rho, m, energy):
    p = 0.4 * (energy - 0.5 * m**2 / rho)
    return np.array([m, m * m / rho + p, (energy + p) * m / rho])


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_derived_speeds_enclose_the_eigenvalues_closely(size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        basis, speeds = rng.normal(size=(size, size)), np.sort(rng.normal(size=size))
        matrix = basis @ np.diag(speeds) @ np.linalg.inv(basis)
        least, most, real = Graph.record(extremes([Vector(row) for row in matrix.tolist()])).evaluate(None)
        room = 0.3 * (size > 2) * np.ptp(speeds) + 1e-6
        assert real and -1e-6 <= speeds[0] - least <= room and -1e-6 <= most - speeds[-1] <= room


def test_the_gas_as_a_plain_function_has_sods_solution():
    u0 = tube((1, 0, 2.5), (0.125, 0, 0.25), names=("rho", "m", "energy"))
    ds = solve(u0, System(gas, ["rho", "m", "energy"]), "muscl", t_end=0.2, cells=400, times=2)
    np.testing.assert_allclose(ds.rho[-1].interp(x=[0.6, 0.78]), [0.42632, 0.26557], atol=2e-3)


@pytest.mark.parametrize(("scheme", "error"), [("muscl", 1e-3), ("weno", 1e-5), ("dg", 1e-5)])
def test_a_standing_sound_wave_between_walls(scheme, error):
    ds = solve(
        {"p": lambda x: np.cos(np.pi * x), "u": 0}, ACOUSTICS, scheme, boundary="closed", cells=50, t_end=0.4
    )
    exact = averages(lambda x: np.cos(np.pi * x), 50) * math.cos(2 * np.pi * 0.4)
    assert abs(ds.p[-1] - exact).max() < error


def test_one_component_is_the_scalar_law_even_where_both_states_have_no_speed():
    def flux(s):
        return s * s / (s * s + (1 - s) ** 2) if s > 0 else 0.0

    ds = solve({"s": jump(1, 0, 0.1)}, System(flux, ["s"]), "godunov", cells=2000, t_end=0.4, times=1)
    assert abs(ds.s - solve(jump(1, 0, 0.1), flux, "exact", cells=2000, t_end=0.4, times=1).u).mean() < 0.005


def test_a_given_bound_sets_the_speed():
    bounded = System(lambda p, u: (4 * u, p), ["p", "u"], max_speed=lambda p, u: 2 + 0 * p)
    u0 = {"p": jump(1, 0), "u": 0}
    np.testing.assert_allclose(solve(u0, bounded, "rusanov").p, solve(u0, ACOUSTICS, "rusanov").p, atol=1e-12)
    with pytest.raises(ValueError, match="speed 2, which is above max_speed"):
        solve(u0, System(lambda p, u: (4 * u, p), ["p", "u"], 1.5))


@pytest.mark.parametrize(
    ("flux", "words"),
    [
        (lambda a, b: (b, -a), "cell 0 .* complex wave speeds .* not hyperbolic"),
        (lambda a, b: (b, a * (2 - a) ** 3), "cell 0 .* not hyperbolic"),
        (lambda a, b: (b, b * b / a), "repeated wave speed .* not hyperbolic"),
        (lambda a, b: (b, np.log(a - 2) + a), "cell 0 .* not finite"),
    ],
    ids=["elliptic", "mixed", "pressureless", "undefined"],
)
def test_a_system_that_is_not_hyperbolic_on_the_data_is_refused(flux, words):
    with pytest.raises(ValueError, match=words):
        solve({"a": jump(1, 3), "b": 0.5}, System(flux, ["a", "b"]))


def test_a_run_that_leaves_the_hyperbolic_states_says_so():
    elastic = System(lambda a, b: (b, a - a * a / 2), ["a", "b"])  # hyperbolic while a < 1
    with pytest.raises(ValueError, match="not hyperbolic"):
        solve({"a": 0.9, "b": lambda x: np.sin(2 * np.pi * x)}, elastic, "godunov", boundary="periodic")


class Corrected(conslaw.Scheme):
    """Godunov's flux, plus that of a random network."""

    def face_flux(self, u, step):
        rng = np.random.default_rng(0)
        layers = [(rng.normal(size=(8, 2)), np.zeros(8)), (rng.normal(size=(2, 8)), np.zeros(2))]
        return conslaw.Godunov().face_flux(u, step) + [0.2 * own for own in mlp(ops.shift(u, 1) - u, layers)]


def test_a_scalar_scheme_runs_unchanged():
    ds = solve(DAM, ShallowWater(g=1), LaxWendroff(), t_end=0.2, times=2)
    assert ds.depth[-1].sel(x=slice(0.45, 0.6)).mean() == pytest.approx(1.45384, abs=2e-3)


@over("scheme", [LaxWendroff(), Corrected()])
def test_any_flux_is_kept_positive_and_conservative(scheme):
    ds = solve({"depth": jump(1, 0), "velocity": 0}, ShallowWater(g=1), scheme, t_end=0.2, times=9)
    assert ds.depth[-1, 110] > 0.01 and system_imbalance(ds) < 1e-13


def test_a_scheme_that_gives_too_few_fluxes_is_told():
    class Lone(conslaw.Scheme):
        def face_flux(self, u, step):
            return u[1]

    with pytest.raises(TypeError, match="a flux for each of density, momentum, energy"):
        solve(tube((1, 0, 1), (1, 0, 2)), Euler(), Lone())
