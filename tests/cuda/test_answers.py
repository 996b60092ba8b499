"""Every kernel beside the CPU's, on a GPU or under the simulator."""

import numpy as np
import pytest
from support import DEFAULTS, FLUXES, VARIANTS, imbalance, jump, last, over, riemann_averages

import conslaw
import conslaw_learn
from conslaw import Flow, Value
from conslaw.trace import ops

pytestmark = pytest.mark.usefixtures("device")

DTYPES = over("dtype", ["float64", "float32"])
SHORT = {"times": [0.0, 0.013, 0.07]}
SIDES = {
    "extrapolate": "extrapolate",
    "periodic": "periodic",
    "closed": "closed",
    "states": (0.2, 0.9),
    "steps": (Value([0.0, 0.03], [[0.1, 0.4], [0.7, 0.2]]), "extrapolate"),
    "flows": (Flow([0.0, 0.02], [0.05, 0.2]), Flow([0.0, 0.05], [0.2, 0.0])),
    "ramps": (Value([0.0, 0.1], [0.1, 0.5], interpolate=True), Flow([0, 0.1], [0.2, 0], interpolate=True)),
}


@DTYPES
@over("side", ["periodic", "ramps"])
@over("scheme", DEFAULTS)
def test_every_scheme(agree, rough, scheme, side, dtype):
    ds = agree(rough(11), "greenshields", scheme, boundary=SIDES[side], dtype=dtype, **SHORT)
    assert imbalance(ds) < 4 * np.finfo(dtype).eps


@over("scheme", VARIANTS)
def test_every_variant(agree, rough, scheme):
    agree(rough(9), "greenshields", scheme, **SHORT)


@over("side", SIDES)
@over("scheme", ["godunov", "weno"])
def test_every_boundary_in_a_batch(agree, rough, scheme, side):
    agree(rough(2, 9), "greenshields", scheme, boundary=SIDES[side], **SHORT)


@DTYPES
@over("flux", FLUXES)
def test_every_flux(agree, rough, flux, dtype):
    agree(rough(9), flux, "muscl", dtype=dtype, **SHORT)


@DTYPES
def test_a_users_flux_with_every_library_function(agree, rough, dtype):
    def flux(u):
        return (
            np.sin(u) - np.cos(u) + np.tanh(u) + np.arctan(u) + np.arcsin(u / 2) + np.log1p(u) + np.expm1(u)
        )

    agree(rough(9), lambda u: 0.1 * flux(u) + np.sqrt(1 + u) + u**1.7, "rusanov", dtype=dtype, **SHORT)


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_a_ring_shorter_than_the_stencil(rough, cells):
    ours, theirs = (
        conslaw.solve(rough(cells), "burgers", "weno", boundary="periodic", times=2, t_end=0.9, backend=name)
        for name in ("cuda", "cpu")
    )
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-14)
    np.testing.assert_allclose(ours.outflow, theirs.outflow, atol=1e-14)


def test_members_have_their_own_flux_and_step(agree, rough):
    agree(rough(3, 9), conslaw.Greenshields(v_max=np.array([0.3, 1.0, 4.0])), "muscl", **SHORT)


@over("scheme", ["godunov", "dg"])
def test_a_road_with_gates_and_a_change_of_lanes(busy_road, scheme):
    ours, theirs = (busy_road(scheme, backend, 10) for backend in ("cuda", "cpu"))
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-13)
    np.testing.assert_allclose(ours.outflow, theirs.outflow, atol=1e-13)


@over("scheme", ["godunov", "muscl"])
def test_a_road_with_ramps(busy_road, scheme):
    ours, theirs = (busy_road(scheme, backend, 10, ramps=True) for backend in ("cuda", "cpu"))
    assert ours.ramp_total[-1].min() > 0.005 and ours.ramp_waiting.max() > 0.01
    for name in ("u", "ramp_total", "ramp_waiting"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-13)


@DTYPES
@pytest.mark.parametrize(("hidden", "activation"), [((8, 8), "elu"), ((70, 70), "relu")])
def test_a_network(agree, rough, network, hidden, activation, dtype):
    scheme = network(hidden, activation)
    agree(rough(9), "greenshields", scheme, boundary=(0.2, 0.9), dtype=dtype, tolerance=2e-6, **SHORT)


@pytest.mark.parametrize(
    ("flux", "name"),
    [("greenshields", "nfvm_2_1"), ("greenshields", "nfvm_4_5"), ("underwood", "recommended")],
)
def test_a_shipped_model(agree, rough, flux, name):
    model = conslaw_learn.pretrained(flux, name)
    agree(rough(11), flux, model, boundary=SIDES["states"], tolerance=2e-6, **SHORT)


def test_a_users_scheme_may_shift_a_costly_truth_value(agree, rough):
    class Switching(conslaw.Scheme):
        def face_flux(self, u, step):
            steep = ops.exp(u) * ops.log(u) < ops.shift(u, 1) - 1.5
            return step.flux.value(ops.where(ops.shift(steep, -1) | ops.shift(steep, 1), u, ops.shift(u, 1)))

    agree(rough(12), "greenshields", Switching(), **SHORT)


def test_a_blow_up_is_reported(rough):
    class Wild(conslaw.Scheme):
        limited = False

        def face_flux(self, u, step):
            return 1 / (u - u)

    with pytest.raises(ValueError, match="became unstable in sample 0: by t = 0.013"):
        conslaw.solve(rough(2, 9), "burgers", Wild(), backend="cuda", **SHORT)


# Balance laws

BRIEF = {"times": [0.0, 0.004, 0.03]}


@over("side", SIDES)
def test_a_source_and_viscosity_at_every_boundary(match_arrays, rough, side):
    terms = {"source": np.array([0.1, -0.1]), "viscosity": 0.05}
    assert match_arrays(rough(2, 7), "greenshields", "godunov", boundary=SIDES[side], **terms, **BRIEF).pace


@pytest.mark.parametrize(
    ("scheme", "side", "dtype"), [("muscl", "periodic", "float32"), ("dg", "states", "float64")]
)
def test_viscosity_with_planned_steps(match_arrays, rough, scheme, side, dtype):
    settings = {"viscosity": np.array([0.3, 0.01]), "boundary": SIDES[side], "dtype": dtype, **BRIEF}
    assert not match_arrays(rough(2, 7), "burgers", scheme, **settings).pace


def test_every_term_at_once(match_arrays, rough):
    terms = {"viscosity": lambda u: 0.05 * u * u, "source": lambda u, x, t: np.sin(3 * x + t) - u}
    flux, boundary = (lambda u, x, t: (1 + x * t) * u * u), (lambda t: 0.5 + t, 0.3)
    match_arrays(rough(37), flux, "godunov", boundary=boundary, times=[0.0, 0.01], **terms)


@pytest.mark.parametrize(
    ("flux", "settings", "words"),
    [
        ("greenshields", {"source": np.array([0.0, -4.0])}, "falls below 0, .* in sample 1"),
        ("burgers", {"source": np.array([0.0, 4.0]), "dt": 0.1}, "dt=0.1 has become unstable .* in sample 1"),
    ],
    ids=["range", "dt"],
)
def test_a_run_stops_in_the_words_of_the_cpu(rough, flux, settings, words):
    messages = set()
    for backend in ("cuda", "cpu"):
        with pytest.raises(ValueError, match=words) as error:
            conslaw.solve(rough(2, 5), flux, "godunov", times=[0.5], backend=backend, **settings)
        messages.add(str(error.value))
    assert len(messages) == 1


# The exact solver

EXACT = {"times": [0.0, 0.05, 0.4, 1.7], "cells": 20}
TOLERANCE = {"float64": 1e-12, "float32": 2e-5}
PIECES = conslaw.Piecewise([[0.2, 0.9, 0.1, 0.6], [0.8, 0.3, 0.35, 0.05]], [0.23, 0.5, 0.81])


@DTYPES
@over("side", [side for side in SIDES if side != "ramps"])
@over("flux", ["greenshields", "triangular"])
def test_lax_hopf_with_every_boundary(agree, flux, side, dtype):
    agree(PIECES, flux, "lax_hopf", boundary=SIDES[side], dtype=dtype, tolerance=TOLERANCE[dtype], **EXACT)


@DTYPES
@over("flux", [*FLUXES, lambda u: np.exp(-u) + u**4])
def test_lax_hopf_with_every_flux(agree, flux, dtype):
    u0 = jump(0.9, 0.1) if flux == "buckley_leverett" else PIECES
    agree(u0, flux, "lax_hopf", dtype=dtype, tolerance=TOLERANCE[dtype], **EXACT)


@DTYPES
@over("side", ["periodic", "states"])
def test_lax_hopf_from_averages_and_from_a_function(agree, rough, side, dtype):
    settings = {"boundary": SIDES[side], "dtype": dtype, "tolerance": TOLERANCE[dtype], "times": [0.1, 0.6]}
    agree(rough(2, 20), "greenshields", "lax_hopf", **settings)
    agree(lambda x: 0.5 + 0.3 * np.sin(2 * np.pi * x), "greenshields", "lax_hopf", cells=12, **settings)


def test_a_dam_break_onto_a_dry_bed_and_a_run_that_fails(match_arrays):
    u0, settings = {"depth": jump(1, 0), "velocity": 0}, {"cells": 12, "t_end": 0.05, "times": 2}
    match_arrays(u0, "shallow_water", "muscl", boundary="closed", **settings)
    with pytest.raises(ValueError, match="depth falls below zero"):
        conslaw.solve(
            u0, "shallow_water", "godunov", source={"depth": -1}, dt=0.01, backend="cuda", **settings
        )


def test_lax_hopf_matches_oshers_formula():
    ds = conslaw.solve(jump(0.9, 0.1), "greenshields", "lax_hopf", cells=150, times=[0.3], backend="cuda")
    np.testing.assert_allclose(
        last(ds), riemann_averages(lambda u: u * (1 - u), 0.9, 0.1, 0.3, 150), atol=1e-6
    )


def test_float32_members_whose_waves_run_far_keep_their_digits(agree):
    flux = conslaw.Greenshields(v_max=np.array([1e5, 1.0, 1e5]))
    u0 = conslaw.Piecewise([0.2, 0.9, 0.1], [0.3, 0.6])
    settings = {"boundary": (0.3, 0.7), "dtype": "float32", **EXACT}
    ours, theirs = (conslaw.solve(u0, flux, "lax_hopf", backend=name, **settings) for name in ("cuda", "cpu"))
    np.testing.assert_allclose(ours.u, theirs.u, atol=TOLERANCE["float32"])
    np.testing.assert_allclose(ours.inflow, theirs.inflow, rtol=1e-5)
