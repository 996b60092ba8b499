"""The one call."""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import xarray as xr

from .backends.dataset import to_dataset
from .backends.following import LeftSurvey
from .backends.job import Solution
from .core import checks
from .equations import as_system
from .problem import Problem, build_problem
from .progress import reporting
from .schemes import LaxHopf
from .stability import warn_if_unstable

Result = TypeVar("Result")


def solve(
    u0: Any,
    flux: Any,
    scheme: Any = "weno",
    *,
    domain: tuple[float, float] | None = None,
    cells: int | None = None,
    t_end: float | None = None,
    times: Any = 101,
    boundary: Any = "extrapolate",
    source: Any = None,
    viscosity: Any = None,
    cfl: float | None = None,
    dt: float | None = None,
    backend: str = "cpu",
    dtype: Any = "float64",
    threads: int | None = None,
    progress: bool | Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Solve u_t + f(u)_x = 0, or the balance law u_t + f(u, x, t)_x = (nu u_x)_x + s(u, x, t).

    Args:
        u0: cell averages, with x last and any other axes a batch; a DataArray with an `x` coordinate; a
            function of x; or a `Piecewise`. A chunked DataArray gives a lazy result. For a system, a dict of
            those by the names of its variables, or a Dataset at one time.
        flux: a name such as "greenshields" or "burgers", a flux object, or a plain function of u, which may
            also take `x` and `t`. A flux object's parameter may be a `Piecewise` or a function of x. A system
            is `ShallowWater`, `Euler`, `ARZ` or your own `System`.
        scheme: a name such as "godunov", "muscl", "weno", "dg" or "lax_hopf" (the exact solution), a
            scheme object, or a trained model.
        domain: (left, right); from `u0` if it has coordinates, else (0, 1).
        cells: from `u0` if it is an array, else 200.
        t_end: the last of the given times, else 0.5.
        times: a count of even saved times from 0 to `t_end` (1 saves `t_end` alone), or the times.
        boundary: "periodic", one side for both ends, or a (left, right) pair. A side is "extrapolate",
            "closed", a number, a function of t, a `Value` or a `Flow`. For a system, "closed" is a wall, and a
            state is a dict of numbers, functions of t or `Value`s. What that leaves out is taken from inside.
        source: a number, a `Piecewise`, or a function whose parameters are named from `u`, `x` and `t`. For a
            system, a dict of those by conserved component, or one function that gives a tuple; their parameters
            are named from its variables, `x` and `t`.
        viscosity: a number, a batch of them, or a function of u, which may vanish.
        cfl: the Courant number; by default the scheme's own.
        dt: the step, instead of `cfl`.
        backend: "cpu", or "cuda" with the extra of that name.
        dtype: "float64" or "float32".
        threads: the most threads to use; by default one for each core. It changes no result.
        progress: True for a bar, False for none, or a function of the share done. By default a bar
            appears in a terminal or notebook after a second.

    Returns:
        A Dataset with the cell averages `u(..., t, x)`, and `inflow(..., t)` and `outflow(..., t)`, the
        totals that have crossed the left and right ends. With a source it also has `produced(..., t)`.
        A system has each of its variables in the place of `u`, and totals over (..., t, component).

    Raises:
        ValueError, TypeError: for bad input, naming the argument and the way out.
    """
    fields = u0.values() if isinstance(u0, Mapping) and as_system(flux) else [u0]
    if any(isinstance(own, xr.DataArray) and hasattr(own.data, "dask") for own in fields):
        from .lazy import solve_lazily

        backend, threads = read_machine(backend, threads)
        return solve_lazily(
            solve, u0, flux, scheme, domain=domain, cells=cells, t_end=t_end, times=times, boundary=boundary,
            source=source, viscosity=viscosity, cfl=cfl, dt=dt, backend=backend, dtype=dtype, threads=threads,
            progress=progress,
        )  # fmt: skip
    pose = functools.partial(
        build_problem, u0, flux, scheme, domain=domain, cells=cells, t_end=t_end, times=times,
        boundary=boundary, source=source, viscosity=viscosity, cfl=cfl, dt=dt, dtype=dtype,
    )  # fmt: skip
    return with_room(pose, functools.partial(run, backend=backend, threads=threads, progress=progress))


def with_room(pose: Callable[..., Problem], solve: Callable[[Problem], Result]) -> Result:
    """Solve what `pose` builds, and again with a wider survey if the solution outgrows that of its flux function."""
    for room in (8.0, 8.0**3):
        with contextlib.suppress(LeftSurvey):
            return solve(pose(room=room))
    return solve(pose(room=8.0**6))


def read_machine(backend: Any, threads: Any) -> tuple[str, int | None]:
    backend = checks.choice("backend", backend, ("cpu", "cuda"))
    return backend, None if threads is None else checks.count("threads", threads)


def runner(problem: Problem, backend: str) -> Callable[..., Solution]:
    """The function of the problem, the threads and the report that solves it."""
    exact = isinstance(problem.scheme, LaxHopf)
    module = f"exact.{'systems' if problem.is_system else backend}" if exact else f"backends.{backend}"
    return importlib.import_module(f"conslaw.{module}").run


def run(
    problem: Problem, *, backend: str = "cpu", threads: int | None = None, progress: Any = None
) -> xr.Dataset:
    """Solve a checked problem."""
    backend, threads = read_machine(backend, threads)
    with reporting(progress, problem.scheme.describe()["name"]) as report:
        solution = runner(problem, backend)(problem, threads, report)
    warn_if_unstable(problem)
    return to_dataset(problem, solution, backend)
