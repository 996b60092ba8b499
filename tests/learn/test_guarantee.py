"""The guarded form converges to the entropy solution, whatever its weights."""

import dataclasses

import numpy as np
import pytest
from support import imbalance, jump, last, over, quartic, riemann_averages, unclamped

import conslaw
from conslaw.equations import as_flux
from conslaw.schemes.learned import safeguards
from conslaw_learn import Model, pretrained
from conslaw_learn.fluxes import draw_flux


def hostile(push, noise=0.0):
    """Weights that steepen every front, or smear it, as far as they are let; with no fading in fans."""
    general, rng = pretrained(), np.random.default_rng(0)
    layers = [[noise * rng.normal(size=part.shape) for part in layer] for layer in general.layers]
    layers[-1][1][1] += push
    return Model(dataclasses.replace(general.recipe, fan_guard=1e-6), None, layers)


SHUTTING, WILD = hostile(1e4), hostile(0.0, noise=5.0)
JUMPS = {
    "burgers": ("burgers", -1.0, 1.0),
    "buckley_leverett": ("buckley_leverett", 1.0, 0.0),
    "quartic falling": (quartic, 2.0, -2.0),
    "quartic rising": (quartic, -2.0, 2.0),
}


def error(scheme, case, cells):
    flux, left, right = JUMPS[case]
    t = 0.4 / float(as_flux(flux).on(*np.sort([left, right])).max_speed(*np.sort([left, right])))
    ds = conslaw.solve(jump(left, right), flux, scheme, cells=cells, times=[t])
    return np.abs(last(ds) - riemann_averages(as_flux(flux), left, right, t, cells)).mean()


def test_without_godunovs_solution_beside_them_hostile_weights_hold_a_fan_shut():
    alone = SHUTTING.with_tensors(SHUTTING.layers)
    assert error(alone, "burgers", 1600) == pytest.approx(0.4, rel=0.01)


@over("case", JUMPS)
@pytest.mark.parametrize("model", [SHUTTING, WILD], ids=["shutting", "wild"])
def test_hostile_weights_converge_at_the_proved_rate_or_better(model, case):
    """Sixteen times the cells halve the bound."""
    assert error(model, case, 3200) < error(model, case, 200) / 2


@over("case", JUMPS)
def test_the_learned_scheme_converges_at_about_first_order(case):
    errors = np.array([error("learned", case, cells) for cells in (200, 800, 3200)])
    assert (errors[1:] < errors[:-1] / 2.5).all()


@over("flux", ["burgers", "trapezoidal", "buckley_leverett", quartic])
@pytest.mark.parametrize("model", [SHUTTING, WILD, hostile(-1e4)], ids=["shutting", "wild", "smearing"])
@unclamped()
def test_each_step_keeps_the_mass_the_bounds_the_variation_and_the_counts(model, flux):
    low, high = (-2.0, 2.0) if flux in ("burgers", quartic) else (0.0, 1.0)
    u0 = np.repeat(np.random.default_rng(3).uniform(low, high, (8, 20)), np.tile([1, 1, 2, 3, 25], 4), axis=1)
    u0[:, :2] = low, high
    dt = 0.9 / 128 / float(as_flux(flux).on(np.array(low), np.array(high)).max_speed(low, high))
    ours, godunov = (
        conslaw.solve(u0, flux, scheme, dt=dt, times=dt * np.arange(150), boundary="periodic")
        for scheme in (model, "godunov")
    )
    u = ours.u.values
    assert imbalance(ours) < 1e-13
    assert low - 1e-13 <= u.min() <= u.max() <= high + 1e-13
    assert np.diff(np.abs(u - np.roll(u, 1, -1)).sum(-1)).max() < 1e-12
    lead = 128 * np.abs(conslaw.counts(ours) - conslaw.counts(godunov)).values.max(axis=(0, 2))
    assert (lead <= safeguards.leeway(0.25 * np.arange(150), high - low) + 1e-11).all()


@pytest.mark.parametrize("courant", [0.1, 0.5, 0.9])
def test_the_exact_counts_stay_within_the_leeway(courant):
    """So the limit does not hold back a good answer."""
    rng, steps, worst = np.random.default_rng(5), np.array([1, 2, 5, 20, 100, 400]), 0.0
    age = steps * min(courant, 0.5) * (1 - min(courant, 0.5))
    for _ in range(20):
        flux, u0 = draw_flux(rng), np.repeat([0.0, 1.0, rng.random(), rng.random()], 64)
        exact, godunov = (
            conslaw.counts(
                conslaw.solve(
                    u0, flux, own, dt=courant / 256, times=steps * courant / 256, boundary="periodic"
                )
            )
            for own in ("exact", "godunov")
        )
        worst = max(worst, (256 * np.abs(exact - godunov).values.max(1) / safeguards.leeway(age, 1.0)).max())
    assert 0.3 < worst < 1
