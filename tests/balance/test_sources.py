"""Sources: their order, their stiffness, the steps that they need, and the faults that they can cause."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import DEFAULTS, averages, imbalance, last, observed_order, over

import conslaw
from conslaw import DG, ENO, WENO, Piecewise, solve

TAU = 2 * np.pi
ORDERS = {"muscl": 2, "eno": 3, "weno": 3, "dg": 3}


def sine(x):
    return np.sin(TAU * x)


@over("speed", [1, -1])
@over("scheme", DEFAULTS)
def test_a_decaying_wave_keeps_each_schemes_order(scheme, speed):
    def run(cells):
        flux = conslaw.Advection(speed)
        return solve(sine, flux, scheme, cells=cells, times=2, boundary="periodic", source=lambda u: -u)

    order = observed_order(run, lambda x: np.exp(-0.5) * sine(x - 0.5 * speed), (80, 160))
    assert order > ORDERS.get(scheme, 1) - 0.2 and imbalance(run(40)) < 1e-14


def wave(x, t):
    return 2 + sine(x - t)


def manufactured(u, x, t):
    return TAU * np.cos(TAU * (x - t)) * (u - 1) + u * u - wave(x, t) ** 2


@pytest.mark.parametrize(
    ("scheme", "order"), [("muscl", 2), (ENO(2), 2), (DG(1), 2), ("eno", 3), (DG(3), 4), (WENO(), 5)]
)
def test_a_nonlinear_source_of_x_and_t_keeps_the_order_in_space(scheme, order):
    def run(cells):
        dt = 0.03 / 40 * (40 / cells) ** max(1, order / 3)
        arguments = {"cells": cells, "dt": dt, "times": [0.1], "boundary": "periodic"}
        return solve(lambda x: wave(x, 0), "burgers", scheme, source=manufactured, **arguments)

    assert observed_order(run, lambda x: wave(x, 0.1), (40, 80)) > order - 0.3


@over("dt", [None, 1e-3])
@over("scheme", ["godunov", "muscl", "weno", "dg"])
def test_a_strong_decay_needs_no_tiny_steps(scheme, dt):
    """Steps of 1e-9 would pass the limit on their number."""
    ds = solve(sine, "advection", scheme, boundary="periodic", source=lambda u: -1e9 * u, dt=dt, times=11)
    assert abs(ds.u[1:]).max() < 1e-12 and imbalance(ds) < 1e-14


@over("scheme", ["godunov", "weno", "dg"])
def test_a_stiff_source_holds_its_equilibrium_against_the_flow(scheme):
    ds = solve(
        0.0, "advection", scheme, boundary="periodic", source=lambda u, x: 1e6 * (sine(x) - u), times=2
    )
    assert last(ds) == pytest.approx(averages(sine, 200), abs=1e-4)


@over("scheme", DEFAULTS)
def test_a_stretch_that_adds_traffic(scheme):
    source = Piecewise([0, 0.2, 0], [0.4, 0.6])
    ds = solve(0.1, "greenshields", scheme, boundary=(0.1, "extrapolate"), source=source, t_end=3, times=4)
    assert last(ds)[-20:] == pytest.approx(0.5 - np.sqrt(0.25 - 0.13), abs=1e-6)
    assert ds.produced.values == pytest.approx(0.04 * ds.t.values) and imbalance(ds) < 1e-14


@over("dtype", ["float64", "float32"])
@over("scheme", ["godunov", "weno"])
def test_a_road_that_overfills_stops_with_the_time_and_the_place(scheme, dtype):
    source = lambda x: 2 * np.exp(-(((x - 0.7025) / 0.05) ** 2))  # noqa: E731
    slow = conslaw.Greenshields(v_max=1e-6)
    with pytest.raises(ValueError, match=r"rises above 1, .* x = 0.7025 by t = 0.45"):
        solve(0.1, slow, scheme, source=source, dtype=dtype)
    assert last(solve(0.1, slow, scheme, source=source, dtype=dtype, t_end=0.449)).max() > 0.99
    with pytest.raises(ValueError, match=r"falls below 0, .* t = 0.2(00\d+)? in sample 1"):
        solve([[0.5] * 9, [0.1] * 9], "greenshields", scheme, source=-0.5, dtype=dtype)


@over("scheme", ["godunov", "muscl", "weno", "dg"])
def test_a_decay_never_takes_a_density_below_zero(scheme):
    ds = solve(Piecewise([0, 1, 0], [0.3, 0.6]), "greenshields", scheme, source=lambda u: -30 * u)
    assert ds.u.min() >= 0 and imbalance(ds) < 1e-14


@over("scheme", ["godunov", "weno"])
def test_burgers_from_rest_finds_its_own_steps_whatever_is_saved(scheme):
    """u = x tanh t."""
    arguments = {"domain": (-1, 1), "source": lambda x: x}
    many = solve(0.0, "burgers", scheme, times=np.r_[np.linspace(0, 0.9, 50), 1, 40], **arguments)
    assert many.u.sel(t=1).values[20:-20] == pytest.approx(np.tanh(1) * many.x.values[20:-20], abs=1e-2)
    assert solve(0.0, "burgers", scheme, times=[1], **arguments).equals(many.sel(t=[1]))


@over("scheme", ["godunov", "weno"])
def test_with_no_waves_the_source_sets_the_steps(scheme):
    still = conslaw.Advection(0)
    logistic = solve([0.1] * 200, still, scheme, source=lambda u: u * (1 - u), t_end=6)
    assert logistic.u.values[:, 0] == pytest.approx(1 / (1 + 9 * np.exp(-logistic.t.values)), abs=1e-3)
    pulse = solve([0.0] * 200, still, scheme, source=lambda t: np.exp(-((t - 5) ** 2)), times=[1e3])
    assert last(pulse) == pytest.approx(np.sqrt(np.pi), abs=2e-3)


def test_a_fixed_step_that_becomes_unstable_stops_the_run():
    assert last(solve(0.0, "burgers", "godunov", source=1.0, dt=0.01, t_end=0.49)) == pytest.approx(0.49)
    with pytest.raises(ValueError, match=r"dt=0.01 has become unstable by t = 0.51"):
        solve(0.0, "burgers", "godunov", source=1.0, dt=0.01, t_end=1)


def test_a_blow_up_is_an_error_at_its_time():
    with pytest.raises(ValueError, match=r"by t = (0.99|1\b|1.00)"):
        solve([1.0] * 20, "burgers", "weno", source=lambda u: u * u, t_end=2)


def test_a_flux_function_holds_however_far_the_solution_grows():
    """u = e^t, which goes far past the first survey of the flux."""
    ds = solve(
        [1.0] * 4,
        lambda u: u**3 + np.tanh(u),
        "muscl",
        domain=(0, 1e3),
        source=lambda u: u,
        times=[3],
        dt=1e-3,
    )
    assert last(ds) == pytest.approx(np.exp(3)) and ds.inflow[-1] == pytest.approx(
        (np.exp(9) - 1) / 3 + 2.94, rel=1e-4
    )


def test_members_are_the_same_alone_and_on_threads():
    u0, sources = np.random.default_rng(0).normal(size=(40, 300)), np.linspace(-3, 3, 40)
    batch = solve(u0, "burgers", source=sources, times=3, threads=2)
    for k in (0, 17):
        assert solve(u0[k], "burgers", source=sources[k], times=3).equals(batch.isel(sample=k))


def test_the_result_records_what_was_solved():
    def decay(u):
        return -u

    settings = solve(sine, "burgers", "upwind", source=decay, viscosity=0.1, times=2).attrs["settings"]
    assert '"function": "decay"' in settings and '"viscosity": 0.1' in settings
    assert "produced" not in solve(sine, "burgers", "upwind", viscosity=0.1, times=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": lambda v: -v}, "parameter named 'v'.*u, x and t"),
        ({"source": np.nan}, "source is NaN"),
        ({"source": lambda u: np.log(u)}, "source is not finite at t = 0, where x = 0.0025 and u = 0"),
        ({"source": lambda x: np.log(x - 0.5)}, "source is NaN at cell 0"),
        ({"source": lambda t: np.sqrt(0.25 - t)}, r"not finite .* t = 0.25.* the source"),
        ({"source": "decay"}, "source must be a number, a Piecewise or a function"),
        (
            {"source": lambda u: 1.0 if isinstance(u, int | float) and type(u).__name__ == "float" else 2.0},
            "other than the values of its arg",
        ),
        ({"source": 1.0, "scheme": "exact"}, "no exact solution for a source"),
        ({"viscosity": -0.1}, "viscosity cannot be negative"),
        ({"viscosity": lambda u: u - 1}, "viscosity is -1 at u = 0"),
        ({"viscosity": lambda u, x: x}, "function of u alone"),
        ({"viscosity": 0.1, "scheme": "exact"}, "no exact solution for viscosity"),
    ],
)
def test_bad_terms_are_refused_by_name(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(0.0, "burgers", **{"scheme": "godunov"} | arguments)


def test_a_source_in_x_alone_may_be_any_function():
    spline = CubicSpline([0, 0.3, 0.6, 1], [0, 0.3**3, 0.6**3, 1])
    ds = conslaw.solve(0.0, lambda u: 0 * u, "godunov", source=lambda x: spline(x), cells=10, times=[0.5])
    assert last(ds) == pytest.approx(0.5 * np.diff(np.linspace(0, 1, 11) ** 4) * 10 / 4)


def test_a_batch_of_sources_keeps_its_axis_even_if_all_are_zero():
    ds = solve(0.3, "burgers", "godunov", source=[0.0, 0.0], cells=8, times=2)
    assert ds.u.dims == ("sample", "t", "x") and (ds.u == 0.3).all() and not ds.produced.any()


def two_faced(value):
    return 0.1 * value if type(value) is float and value > 0.2 else 0.2 * value


@pytest.mark.parametrize(
    ("what", "arguments"),
    [
        ("the source", {"source": lambda x, u: two_faced(x) * u}),
        ("the viscosity", {"viscosity": two_faced}),
        ("the flux", {"flux": lambda u, t: two_faced(t) * u}),
        ("the boundary function", {"boundary": two_faced}),
        ("System's flux", {"u0": {"a": 0.3}, "flux": conslaw.System(two_faced, "a")}),
    ],
)
def test_a_term_whose_record_is_not_the_function_is_refused(what, arguments):
    with pytest.raises(TypeError, match=f"{what} .* cannot be compiled.* on numbers, and .* when recorded"):
        solve(**{"u0": 0.3, "flux": "burgers"} | arguments)
