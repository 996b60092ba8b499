"""Saved times and boundary data in the time loop."""

import numpy as np
import pytest
from support import DEFAULTS, imbalance, jump, last, mass, over

import conslaw
from conslaw import Flow, Value, solve


@over("scheme", DEFAULTS)
def test_an_answer_does_not_depend_on_the_other_saved_times(scheme):
    sides = (
        Value([0, 0.13, 0.4, 0.9], [0.1, 0.45, 0.2, 0.3], interpolate=True),
        Flow([0.05, 0.2], [0.25, 0.03]),
    )
    many = np.unique(np.r_[np.random.default_rng(0).random(300), 0.13, 0.2, 0.377])
    dense = solve(jump(0.7, 0.2), "greenshields", scheme, boundary=sides, times=many)
    for t in (0.13, 0.2, 0.377):
        alone = solve(jump(0.7, 0.2), "greenshields", scheme, boundary=sides, times=[t])
        assert alone.equals(dense.sel(t=[t]))


@over("speed", [1, -1])
def test_godunov_at_courant_one_shifts_exactly(speed):
    u0 = np.random.default_rng(1).random(50)
    ds = solve(u0, conslaw.Advection(speed), "godunov", boundary="periodic", times=[0.14, 0.15])
    assert ds.u.values[0] == pytest.approx(np.roll(u0, 7 * speed), abs=1e-14)
    assert ds.u.values[1] == pytest.approx((np.roll(u0, 7 * speed) + np.roll(u0, 8 * speed)) / 2, abs=1e-13)


def test_lax_friedrichs_takes_its_viscosity_from_the_full_step():
    ds = solve([0, 0, 1, 0, 0], conslaw.Advection(0), "lxf", dt=1, times=[0.25, 1])
    assert ds.u.values == pytest.approx(np.array([[0, 0.125, 0.75, 0.125, 0], [0, 0.5, 0, 0.5, 0]]))


@over("scheme", DEFAULTS)
def test_an_interpolated_flow_enters_in_full(scheme):
    demand = Flow([0.1, 0.5, 0.8], [0.02, 0.2, 0.1], interpolate=True)
    ds = solve(np.zeros(60), "greenshields", scheme, boundary=(demand, "extrapolate"), times=[0.3, 1])
    assert ds.inflow.values == pytest.approx([0.002 + 0.2 * 0.065, 0.002 + 0.044 + 0.045 + 0.02], abs=1e-6)


@over("scheme", DEFAULTS)
def test_a_value_acts_only_when_waves_enter(scheme):
    ds = solve([0.2] * 40, "greenshields", scheme, boundary=(0.2, 0.45))
    assert ds.u.values == pytest.approx(0.2, abs=1e-14)
    queue = solve([0.2] * 40, "greenshields", scheme, boundary=(0.2, 0.9))
    assert mass(queue)[-1] == pytest.approx(0.2 + 0.5 * (0.16 - 0.09), abs=2e-3)


@pytest.mark.parametrize(
    ("flux", "u0", "boundary"),
    [
        ("advection", [0.5, -1], ("closed", "extrapolate")),
        (conslaw.Advection(-1), [0.5, 1], ("extrapolate", "closed")),
        ("burgers", [0.5, 1], ("closed", "extrapolate")),
        ("burgers", [-0.5, -1], ("extrapolate", "closed")),
        ("buckley_leverett", [0.5, 1], ("closed", "extrapolate")),
        ("underwood", [0.5, 1], ("closed", "extrapolate")),
        (lambda u: 30 * u * (1 - u / 0.15), [0.05, 0.1], ("closed", "closed")),
    ],
)
def test_a_closed_end_lets_nothing_pass(flux, u0, boundary):
    ds = solve(jump(*u0), flux, boundary=boundary, cells=40)
    assert not ds["inflow" if boundary[0] == "closed" else "outflow"].any()
    assert imbalance(ds) < 1e-14


def test_float32_totals_do_not_drift():
    ds = solve([0.3] * 4, "greenshields", "godunov", t_end=1e5, times=2, dtype="float32")
    assert ds.inflow[-1] == pytest.approx(0.21e5, rel=1e-6)


@over("scheme", DEFAULTS)
def test_a_state_with_no_waves_stands_still(scheme):
    assert (last(solve([0.5] * 9, "greenshields", scheme)) == 0.5).all()
