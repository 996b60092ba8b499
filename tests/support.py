"""Lists of cases, and references that owe nothing to the code under test."""

import contextlib

import numpy as np
import pytest

import conslaw
from conslaw import DG, ENO, MUSCL, WENO
from conslaw.problem import as_scheme

FIRST_ORDER = ["godunov", "engquist_osher", "lax_friedrichs", "rusanov"]
DEFAULTS = [*FIRST_ORDER, "muscl", "eno", "weno", "dg"]
VARIANTS = [
    *(MUSCL(limiter) for limiter in ("minmod", "superbee", "van_leer", "van_albada")),
    ENO(2),
    WENO(3),
    WENO(3, "js"),
    WENO(5, "js"),
    WENO(steepen=False),
    DG(1),
    DG(3),
    MUSCL(flux="rusanov"),
    ENO(flux="lax_friedrichs"),
    WENO(flux="engquist_osher"),
    DG(flux="lax_friedrichs"),
]
TRAFFIC = ["greenshields", "triangular", "triangular_skewed", "trapezoidal", "greenberg", "underwood"]
FLUXES = [*TRAFFIC, "burgers", "advection", "buckley_leverett"]


def label(case):
    if isinstance(case, conslaw.Scheme):
        return "-".join(map(str, case.describe().values()))
    return getattr(case, "__name__", str(case))


def over(name, cases):
    return pytest.mark.parametrize(name, cases, ids=label)


def jump(left, right, at=0.5):
    return conslaw.Piecewise([left, right], [at])


def quartic(u):
    """A flux with two inflections, of Kurganov, Petrova and Popov (2007)."""
    return (u * u - 1) * (u * u - 4) / 4


def last(ds):
    return ds.u.values[..., -1, :]


def mass(ds):
    left, right = ds.attrs["domain"]
    return ds.u.values.sum(-1, dtype=float) * (right - left) / ds.sizes["x"]


def imbalance(ds):
    total = mass(ds)
    return np.abs(
        total - total[..., :1] - ds.inflow.values + ds.outflow.values - np.asarray(ds.get("produced", 0))
    ).max()


@contextlib.contextmanager
def unclamped():
    """Save the values that a scheme computed. A run moves them onto their bounds, where no test can fault them."""
    with pytest.MonkeyPatch.context() as patch:
        for kind in (conslaw.Scheme, *map(type, map(as_scheme, FIRST_ORDER))):
            patch.setattr(kind, "bounded", False)
        yield


def averages(function, cells, domain=(0.0, 1.0)):
    nodes, weights = np.polynomial.legendre.leggauss(6)
    dx = (domain[1] - domain[0]) / cells
    return function(domain[0] + dx * (np.arange(cells)[:, None] + 0.5 + 0.5 * nodes)) @ weights / 2


def observed_order(run, exact, grids):
    """The order in L1 at which the last rows of `run(cells)` near the averages of `exact`, on two grids."""
    errors = [
        np.abs(last(ds) - averages(exact, ds.sizes["x"], ds.attrs["domain"])).mean() for ds in map(run, grids)
    ]
    return np.log(errors[0] / errors[1]) / np.log(grids[1] / grids[0])


def by_characteristics(u0, speed, t, cells):
    """Cell averages of a smooth solution, from u = u0(x - f'(u) t)."""

    def solution(x):
        u = u0(x)
        for _ in range(80):
            u = u0(x - speed(u) * t)
        return u

    return averages(solution, cells)


def riemann_averages(f, left, right, t, cells, at=0.5):
    """Cell averages for one jump and any flux, from Osher's formula: M = t ext (f(u) - u x / t)."""
    u = np.linspace(left, right, 4001)[:, None]
    candidates = t * f(u) - u * (np.linspace(0, 1, cells + 1) - at)
    return -np.diff(candidates.min(0) if left < right else candidates.max(0)) * cells


class LaxWendroff(conslaw.Scheme):
    cfl = 0.8

    def face_flux(self, u, step):
        right, f = conslaw.ops.shift(u, 1), step.flux.value
        return f((u + right) / 2 - step.ratio / 2 * (f(right) - f(u)))


SYSTEM_SCHEMES = [name for name in DEFAULTS if name != "engquist_osher"]


def tube(left, right, at=0.5, names=("density", "velocity", "pressure")):
    """The data of a system with one jump."""
    return {name: jump(a, b, at) for name, a, b in zip(names, left, right, strict=False)}


def system_imbalance(ds, components=None):
    """How far the components are from balancing their totals, as a share of the largest."""
    q = np.stack(components or [ds[name].values for name in ds.component.values], -2).astype(float)
    total = q.sum(-1) * float(ds.x[1] - ds.x[0])
    net = (ds.inflow - ds.outflow + ds.get("produced", 0)).values
    return np.abs(total - total[..., :1, :] - net).max() / np.abs(total).max()
