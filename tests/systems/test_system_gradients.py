"""Gradients through systems, against central differences at the same steps."""

import numpy as np
import pytest

import conslaw
import conslaw_learn
from conslaw import ARZ, Euler, Greenshields, Piecewise, ShallowWater, System, Value, ops

torch = pytest.importorskip("torch")

X = torch.linspace(0.02, 0.98, 25, dtype=torch.float64)
SETTINGS = {"t_end": 0.06, "times": 3, "dt": 0.005, "cells": 25}


def river(p):
    u0 = {"depth": 1 + p[0] * torch.sin(5 * X), "velocity": p[1]}
    ends = {"discharge": Value([0, 0.03], p[2:4])}, "closed"
    equations = ShallowWater(1 + p[4], p[5] * torch.cos(7 * X), p[6])
    return u0, equations, "muscl", {"boundary": ends, "source": {"depth": p[7]}}


def gas(p):
    u0 = {
        "density": Piecewise(1 + p[:2], p[2:3]),
        "velocity": Piecewise(p[3:5], [0.61]),
        "pressure": 1 + p[5],
    }
    return u0, Euler(1 + p[6]), "godunov", {"source": lambda density: (0, p[7] * density, 0)}


def road(p):
    u0 = {"density": p[0] + 0.1 * torch.sin(6 * X), "velocity": p[1] + p[2] * X}
    return u0, ARZ(Greenshields(1 + p[3], 1 + p[4]), p[5]), "rusanov", {"boundary": "periodic"}


def own(p):
    stiffness = 1 + p[0] * p[1]
    return (
        {"a": p[2] * torch.sin(5 * X), "b": p[3]},
        System(lambda a, b: (b, stiffness * a + a**3), ["a", "b"]),
        "godunov",
        {},
    )


def check(loss, p):
    slopes, direction = (
        torch.autograd.grad(loss(p), p)[0],
        torch.from_numpy(np.random.default_rng(1).normal(size=len(p))),
    )
    with torch.no_grad():
        difference = (loss(p + 1e-6 * direction) - loss(p - 1e-6 * direction)) / 2e-6
    assert float(slopes @ direction) == pytest.approx(float(difference), rel=1e-5) and abs(difference) > 1e-4


def weighed(out):
    rng = np.random.default_rng(0)
    parts = [out[name] for name in out.to_xarray()]
    return sum((part * torch.from_numpy(rng.normal(size=part.shape))).sum() for part in parts)


@pytest.mark.parametrize("case", [river, gas, road, own])
def test_every_input_has_its_gradient(case):
    def loss(p):
        *given, settings = case(p)
        return weighed(conslaw_learn.solve(*given, **SETTINGS, **settings))

    check(loss, torch.from_numpy(np.random.default_rng(2).uniform(0.2, 0.5, 8)).requires_grad_())


@pytest.mark.parametrize("recordable", [True, False])
def test_a_network_in_a_scheme_has_its_gradient_on_a_dry_bed(recordable):
    def loss(p):
        class Mine(conslaw.Scheme):
            def face_flux(self, u, step):
                cells = torch.stack([*u, *ops.shift(u, 1)], -1)
                hidden = torch.tanh(torch.nn.functional.linear(cells, p.reshape(2, 4)))
                hidden = hidden if recordable else hidden.cumsum(-1)
                return conslaw.Rusanov().face_flux(u, step) + (0.1 * hidden[..., 0], 0.1 * hidden[..., 1])

        u0 = {"depth": Piecewise([1, 0], [0.5]), "velocity": 0.1}
        return conslaw_learn.solve(u0, ShallowWater(1), Mine(), **SETTINGS).discharge.square().sum()

    check(loss, torch.from_numpy(np.random.default_rng(3).normal(size=8)).requires_grad_())


def test_plain_solve_loses_no_gradient_unsaid():
    g, u0 = torch.tensor(1.0, requires_grad=True), {"depth": 1, "velocity": 0}
    for equations, source in (
        (ShallowWater(g), None),
        (ShallowWater(1, g * X), None),
        ("shallow_water", {"depth": g}),
    ):
        with pytest.raises(TypeError, match="wants a gradient"):
            conslaw.solve(u0, equations, source=source)
