"""Plain Python functions as fluxes, in the styles that people write them."""

import functools
import math
import numbers
import pickle
import random
from math import exp

import numba
import numpy as np
import pytest
from support import DEFAULTS, jump, last, over, riemann_averages

from conslaw import Flow, Piecewise, solve
from conslaw.equations import as_flux

SPEED = 1.0
U = np.linspace(0.013, 0.987, 60)


def velocity(u):
    return exp(-u) * SPEED


def with_helper(u):
    return u * velocity(u)


def with_branches(u):
    if u < 0.2:
        return 2 * u
    elif 0.2 <= u < 0.6 and not u > 0.9:
        return 0.4
    return 1 - u


def with_loop(u):
    total = 0
    for k in range(1, 5):
        total += u**k / k
    return total


def with_import(u):
    import math as inner

    return inner.tanh(3 * u) + inner.log(1 + u, 10)


def with_conversion(u):
    u = np.asarray(u, dtype=float)
    return np.where(u < 0.5, u, 1 - u) * float(u)


class Diagram:
    power = 1.5

    def speed(self, u):
        return max(0, 1 - math.pow(u, self.power))

    def __call__(self, u):
        return u * self.speed(u) * math.cos(u)


STYLES = {
    "helper": with_helper,
    "branches": with_branches,
    "loop": with_loop,
    "import": with_import,
    "conversion": with_conversion,
    "object": Diagram(),
    "method": Diagram().speed,
    "partial": functools.partial(lambda u, v, w: min(v * u, w * (1 - u), 0.3), v=1, w=2),
    "default": lambda u, p=2.5: u**p - abs(u - 0.5) + 2**u,
    "mask": lambda u: u * (u < 0.5) + (1 - u) * (u >= 0.5),
    "table": lambda u: np.interp(u, [0, 0.3, 0.5, 1], [0, 0.3, 0.2, 0]),
    "select": lambda u: np.select([u < 0.3, u < 0.6], [u, 0.3], 0.9 - u),
    "ufunc": np.sin,
    "builtin": math.atan,
    "polynomial": np.poly1d([1, -2, 0.5, 0]),
    "numpy": lambda u: np.clip(np.sqrt(u + 1), 1.1, 1.3) * np.maximum(u, 0.2) + np.float64(2) * np.log1p(u),
    "jitted": numba.njit(lambda u: u * math.exp(-u)),
    "constant": lambda u: 3,
}


@over("style", STYLES)
def test_compiled_values_and_exact_slopes(style):
    function = STYLES[style]
    f = np.vectorize(lambda u: float(getattr(function, "py_func", function)(u)))
    ds = solve(U[:, None], function, "godunov", domain=(0, 100), times=[1.0])
    assert ds.outflow.values[:, 0] == pytest.approx(f(U), abs=1e-14)
    assert as_flux(function).speed(U) == pytest.approx((f(U + 1e-7) - f(U - 1e-7)) / 2e-7, abs=1e-7)


@over("scheme", DEFAULTS)
def test_a_function_agrees_with_its_built_in_twin(scheme):
    u0 = Piecewise([0.1, 0.9, 0.4, 0.7], [0.2, 0.5, 0.7])
    own, built_in = (
        solve(u0, f, scheme, boundary="closed", times=3) for f in (lambda u: u * (1 - u), "greenshields")
    )
    assert np.abs(own.u - built_in.u).mean() < 2e-5


def test_a_changed_global_is_seen(monkeypatch):
    slow = solve([0.5], with_helper, times=[1.0]).outflow.item()
    monkeypatch.setitem(globals(), "SPEED", 2.0)
    assert solve([0.5], with_helper, times=[1.0]).outflow.item() == pytest.approx(2 * slow)


@over("scheme", ["rusanov", "weno", "dg"])
def test_a_function_is_never_used_outside_its_domain(scheme):
    u = last(solve(Piecewise([0, 1, 0], [0.2, 0.5]), lambda u: u * math.sqrt(u), scheme, t_end=0.2))
    assert u.mean() == pytest.approx(0.3, abs=1e-12)


@over("scheme", DEFAULTS)
def test_a_slope_that_is_zero_times_infinity(scheme):
    u0 = np.repeat([0.1, 0.5, 0.9], 8)
    by_root, by_power = (
        solve(u0, f, scheme, t_end=0.1)
        for f in (lambda u: u + np.sqrt(abs(u - 0.5)) ** 3, lambda u: u + abs(u - 0.5) ** 1.5)
    )
    # The data rests on the inflection, so the two may take different sides of the guard there.
    assert np.abs(by_root.u - by_power.u).max() < (1e-3 if scheme in ("weno", "dg") else 1e-6)
    assert as_flux(lambda u: u + np.sqrt(abs(u - 0.5)) ** 3).on(0.1, 0.9).speed(0.5) == pytest.approx(1)


@over("scheme", [*DEFAULTS, "lax_hopf"])
def test_a_limit_at_an_end_of_the_range(scheme):
    odd, plain = (
        solve(0.0, f, scheme, boundary=(1.0, "extrapolate"), t_end=0.1, times=2)
        for f in (lambda s: 1 / (1 + (1 - s) / (5 * s)), lambda s: 5 * s / (1 + 4 * s))
    )
    assert np.abs(odd.u - plain.u).max() < 1e-4


def test_a_limit_at_an_end_of_the_range_is_no_inflection():
    assert as_flux(lambda s: 1 / (1 + (1 - s) / (5 * s))).on(0.0, 1.0).inflections == ()


def corey(s):
    z = (s - 0.1) / (1 - 0.1 - 0.2)
    return z**2 / (z**2 + 0.5 * (1 - z) ** 1.5)


@pytest.mark.parametrize(
    ("scheme", "dtype", "left"),
    [
        *((scheme, "float64", 0.8) for scheme in [*DEFAULTS, "lax_hopf"]),
        ("weno", "float32", np.float32(0.8)),
        ("godunov", "float64", Flow(0, 1.0)),
    ],
)
def test_rounding_may_pass_the_end_of_a_function_s_domain(scheme, dtype, left):
    ds = solve(0.1, corey, scheme, boundary=(left, "extrapolate"), times=[0.3], dtype=dtype)
    exact = riemann_averages(corey, 0.8 - 1e-15, 0.1, 0.3, 200, at=0)
    assert np.abs(last(ds) - exact).mean() < 0.015 and ds.inflow.item() == pytest.approx(0.3, rel=1e-5)


def triangle(u):
    return 100 * u if u < 40 else 4000 * (160 - u) / 120


def remembered(u, memo={}):  # noqa: B006
    if u not in memo:
        memo[u] = triangle(u)
    return memo[u]


def by_exception(u):
    try:
        return triangle(u) + 0 * int(u)
    except TypeError:
        return 100 * u


@over(
    "function",
    [
        functools.lru_cache(triangle),
        remembered,
        lambda u: triangle(u) if np.isscalar(u) and np.size(u) == 1 else 100 * u,
    ],
)
def test_the_function_itself_is_recorded(function):
    assert solve(100.0, function, "godunov", times=[1e-3]).outflow.item() == pytest.approx(2.0)


@over(
    "function",
    [
        by_exception,
        lambda u: 1e-20 * by_exception(u),
        lambda u: triangle(u) if isinstance(u, numbers.Real) else 100 * u,
        lambda u: 100 * u + (type(u) is float) * max(0, 1 - abs(u - 70)),
    ],
)
def test_a_record_that_differs_on_the_data_is_refused(function):
    with pytest.raises(TypeError, match="something other than the values.* on numbers, and .* when rec"):
        solve(jump(20, 100), function)


def test_a_function_may_change_after_it_is_recorded(monkeypatch):
    flux = as_flux(with_helper)
    monkeypatch.setitem(globals(), "SPEED", 2.0)
    assert solve([0.5], flux, times=[1.0]).outflow.item() == pytest.approx(0.5 * math.exp(-0.5))


@over(
    "spike",
    [
        lambda u: np.interp(u / 2, [0.15009, 0.1501, 0.15011], [0, 1e-3, 0]),
        lambda u: 1e-3 * max(0, 1 - abs(math.log(u + 0.6998)) / 2e-5),
    ],
)
def test_the_narrowest_peak_is_found(spike):
    ds = solve(jump(1, 0), lambda u: 0 * u + spike(u), "godunov", cells=2, times=[1e-3])
    assert ds.u.values[0, 1] == pytest.approx(2e-6, rel=1e-9)
    assert as_flux(spike).on(0.0, 1.0).max_speed(0.0, 1.0) == pytest.approx(50, rel=1e-3)


@over(
    "function", [lambda u: np.interp(u, [0, 0.4, 0.6, 1], [0, 0.8, 0.9, 0]), lambda u: min(2 * u, 5 * u, 1)]
)
def test_a_kink_at_an_end_of_the_range_is_no_part_of_it(function):
    flux = as_flux(function).on(0.0, 0.5)
    assert flux.inflections == () and flux.speed(0.0) == flux.max_speed(0.0, 0.5) == 2


@over("twin", ["greenshields", "triangular_skewed"])
def test_a_table_of_a_thousand_knots(twin):
    knots, u0 = np.linspace(0, 1, 1000), Piecewise([0.1, 0.9, 0.4, 0.7], [0.2, 0.5, 0.7])
    table = functools.partial(np.interp, xp=knots, fp=as_flux(twin)(knots))
    for scheme in ("godunov", "lax_hopf"):
        own, built_in = (solve(u0, f, scheme, boundary="closed", times=3) for f in (table, twin))
        assert np.abs(own.u - built_in.u).mean() < 3e-4


def test_a_recorded_function_pickles():
    assert pickle.loads(pickle.dumps(as_flux(lambda u: u**3)))(2.0) == 8


def until_small(u):
    while u > 0.1:
        u = u / 2
    return u


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: {0: 1}[int(u)], "cannot be compiled"),
        (lambda u: str(u), "cannot be compiled.*real numbers"),
        (lambda u, v: u * v, "parameter named .v."),
        (lambda u: None, "cannot be compiled"),
        (lambda u: u > 0, "truth value"),
        (lambda u: math.gamma(u), "calls gamma"),
        (lambda u: u * random.Random(hash(type(u))).random(), "something other than the value"),
        (until_small, "loop whose length depends on u"),
    ],
)
def test_functions_that_cannot_be_compiled(function, message):
    with pytest.raises(TypeError, match=message):
        solve(jump(0, 1), function)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: u * np.log(u), "not finite at u = 0"),
        (np.sqrt, "no finite wave speed at u = 0"),
        (lambda u: u if u < 0.4 else u + 0.1, "jumps near u = 0.39"),
        (lambda u: np.sin(u) / u, "not finite at u = 0"),
        (lambda u: 1 / (u - 0.3001), "jumps near|no finite wave speed"),
    ],
)
def test_functions_that_are_no_flux_on_the_data(function, message):
    with pytest.raises(ValueError, match=message):
        solve(jump(0, 1), function)
