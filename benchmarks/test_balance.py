"""What a balance law's terms cost, and viscous Burgers beside py-pde and PyClaw."""

import functools
import importlib.util

import numpy as np
import peer
import pytest
from goals import at_least, at_most
from scipy.linalg import solve_banded
from timing import best, pieces, stepping

import conslaw

STEPS = {"godunov": 4000, "muscl": 800, "weno": 200, "dg": 200}
TERMS = {
    "decay": {"source": lambda u: -u},
    "source_in_pieces": {"source": conslaw.Piecewise([0, 0.2, 0], [0.4, 0.6])},
    "speed_in_pieces": {"flux": conslaw.Greenshields(conslaw.Piecewise([1, 0.5], [0.5]))},
    "smooth_speed": {"flux": conslaw.Greenshields(lambda x: 1 + 0.5 * np.sin(2 * np.pi * x))},
}
CEILINGS = {  # for the pairs that miss the goal in some runs
    ("godunov", "decay"): 2.2,
    ("godunov", "source_in_pieces"): 1.8,
    ("muscl", "decay"): 1.8,
    ("muscl", "source_in_pieces"): 1.8,
    ("muscl", "smooth_speed"): 1.8,
    ("dg", "source_in_pieces"): 1.8,
}


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("scheme", STEPS)
def test_a_source_or_a_varying_parameter(benchmark, scheme, term):
    run = functools.partial(stepping, scheme, steps=STEPS[scheme])
    benchmark.pedantic(run(), rounds=1, warmup_rounds=1)
    plain, other = best(run(), run(**TERMS[term]), rounds=15)
    benchmark.extra_info["ratio"] = other / plain
    why = "the term's loads, its total and the watch on the range show beside a cheap step"
    at_most(other / plain, 1.5, ceiling=CEILINGS.get((scheme, term), 1.5), why=why)


def test_twice_the_cells_with_viscosity(benchmark):
    def call(cells):
        return lambda: conslaw.solve(
            pieces(), "burgers", "muscl", viscosity=0.1, cells=cells, times=2, threads=1
        )

    benchmark.pedantic(call(200), rounds=1, warmup_rounds=1)
    coarse, fine = best(call(1000), call(2000), rounds=3)
    benchmark.extra_info["ratio"] = fine / coarse
    assert fine / coarse <= 6


# Burgers from -sin(pi x) on the ring [-1, 1], to t = 1. The error is the mean of |error| over the solver's cells.
GRIDS = np.unique(2 * np.round(16 * 2 ** (np.arange(25) / 4)).astype(int))
GOAL = 1e-4


def log_heat(x, viscosity):
    """The logarithm of Cole and Hopf's heat at t = 1, and its slope. u = -2 viscosity times that slope."""
    y = np.linspace(-2.5, 2.5, 2001)
    exponents = -np.cos(np.pi * (x[:, None] - y)) / (2 * np.pi * viscosity) - y * y / (4 * viscosity)
    weights = np.exp(exponents - exponents.max(1, keepdims=True))
    return exponents.max(1) + np.log(weights.sum(1)), -(weights @ y) / weights.sum(1) / (2 * viscosity)


@functools.cache
def truth(cells, viscosity, averaged):
    edges = np.linspace(-1, 1, cells + 1)
    if averaged:
        return -viscosity * cells * np.diff(log_heat(edges, viscosity)[0])
    return -2 * viscosity * log_heat(edges[:-1] + 1 / cells, viscosity)[1]


def start(cells):
    return np.diff(np.cos(np.pi * np.linspace(-1, 1, cells + 1))) * cells / (2 * np.pi)


def ours(scheme, cfl, dtype, viscosity, cells):
    u0, arguments = start(cells), {"domain": (-1, 1), "boundary": "periodic", "times": [1], "threads": 1}
    arguments |= {"viscosity": viscosity, "cfl": cfl, "dtype": dtype}
    return lambda: conslaw.solve(u0, "burgers", scheme, **arguments).u.values[0]


def pyclaw(limiter, cfl, viscosity, cells):
    """Its classic solver, Strang-split with Crank-Nicolson. The solution is odd, so the ends are zero."""

    def diffuse(solver, state, dt):
        u, k = state.q[0], viscosity * dt * cells**2 / 8
        bands = np.repeat([[-k], [1 + 2 * k], [-k]], cells, axis=1)
        bands[1, [0, -1]] += k
        u[:] = 2 * solve_banded((1, 1), bands, u, overwrite_ab=True, check_finite=False) - u

    u0, arguments = start(cells), {"t_end": 1, "domain": (-1, 1), "limiter": limiter, "source": diffuse}
    return lambda: peer.solve(u0, "burgers", "muscl", cfl=cfl, **arguments)[-1]


def py_pde(solver, form, viscosity, cells, backend="numpy", whole=True):
    """Its `whole` call, on point values; or its stepper alone, with neither compiling nor setting up timed."""
    import pde

    grid = pde.CartesianGrid([[-1, 1]], cells, periodic=True)
    u0 = pde.ScalarField(grid, -np.sin(np.pi * grid.axes_coords[0]))
    equation = pde.PDE({"u": f"-{form} + {viscosity} * laplace(u)"})
    dx = 2 / cells
    dt = min(
        0.45 * dx * dx / viscosity * (1.35 if solver == "runge-kutta" else 1),
        dx if solver == "runge-kutta" else dx / 32,
    )
    dt = 1 / np.ceil(1 / dt)
    if whole:
        settings = {"solver": solver, "backend": backend, "tracker": None, "adaptive": False}
        return lambda: equation.solve(u0, 1.0, dt, **settings).data
    stepper = pde.solvers.SolverBase.from_name(solver, pde=equation, backend=backend).make_stepper(u0, dt)

    def call():
        u = u0.copy()
        stepper(u, 0.0, 1.0)
        return u.data

    return call


def cells_to_goal(make, viscosity, averaged):
    """The coarsest of `GRIDS` that reaches the goal, found by assuming second order and then checking; or None."""
    k, tried = 8, {}
    while k not in tried:
        call = make(viscosity, int(GRIDS[k]))
        with np.errstate(all="ignore"):
            error = np.nan_to_num(np.abs(call() - truth(int(GRIDS[k]), viscosity, averaged)).mean(), nan=1.0)
        tried[k] = error <= GOAL
        move = int(np.clip(np.ceil(2 * np.log2(error / GOAL)), -3, 8))
        k = int(np.clip(k + (move or -1), 0, GRIDS.size - 1))
    return min((int(GRIDS[k]) for k, enough in tried.items() if enough), default=None)


SCHEMES = {"muscl": ("muscl", 0.9), "weno": (conslaw.WENO(steepen=False), 0.9), "dg": ("dg", None)}
FORMS = [("euler", "d_dx(u**2 / 2)"), ("runge-kutta", "d_dx(u**2 / 2)"), ("runge-kutta", "u * d_dx(u)")]
SETTINGS = {
    "ours": {
        f"{name} {dtype}": functools.partial(ours, *own, dtype)
        for name, own in SCHEMES.items()
        for dtype in ("float64", "float32")
    },
    "pyclaw": {name: functools.partial(pyclaw, name, 0.9) for name in ("MC", "vanleer")},
    "py_pde": {" ".join(form): functools.partial(py_pde, *form) for form in FORMS},
}


@functools.cache
def race(viscosity):
    """Each side's least seconds to the goal, with the settings that gave them."""
    calls = {}
    for side, makers in SETTINGS.items():
        for name, make in makers.items():
            if cells := cells_to_goal(make, viscosity, side != "py_pde"):
                calls[side, f"{name}, {cells} cells"] = make(viscosity, cells)
                if side == "py_pde":  # its compiled whole call takes seconds, since each one compiles again
                    calls["py_pde_stepper", f"{name}, {cells} cells"] = make(viscosity, cells, "numba", False)
    found = {}
    for (side, name), seconds in zip(calls, best(*calls.values(), rounds=5), strict=True):
        found[side] = min(found.get(side, (np.inf, "")), (seconds, name))
    return found


@pytest.mark.skipif(
    not (peer.installed() and importlib.util.find_spec("pde")), reason="needs the extra 'bench'"
)
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("side", ["pyclaw", "py_pde", "py_pde_stepper"])
@pytest.mark.parametrize("viscosity", [0.01 / np.pi, 0.1 / np.pi], ids=["0.01/pi", "0.1/pi"])
def test_viscous_burgers_to_an_error(benchmark, viscosity, side):
    benchmark.pedantic(ours("muscl", 0.9, "float64", viscosity, 100), rounds=1, warmup_rounds=1)
    found = race(viscosity)
    for name in ("ours", side):
        benchmark.extra_info[name] = f"{1e3 * found[name][0]:.3g} ms ({found[name][1]})"
    benchmark.extra_info["ratio"] = ratio = found[side][0] / found["ours"][0]
    floor = {"py_pde": 10, "pyclaw": 4 if viscosity > 0.01 else 10, "py_pde_stepper": 0.4}[side]
    at_least(ratio, 10, floor=floor, why="checking a call and labelling its result take too long")
