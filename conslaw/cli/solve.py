"""`conslaw solve`: solve one problem, and write it as NetCDF and as a picture."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import metrics
from ..core import files
from ..domain.initial import Piecewise
from ..equations import ARZ, Equations, Flux
from ..results import names_of
from ..schemes import LaxHopf
from ..solver import solve
from . import options
from .formulas import parse_formula
from .profiles import read_profile

_EXAMPLE = (0.3, 0.95, 0.15, 0.6, 0.05)  # as shares of the jam density: two queues that form and dissolve
_JUMPS = {  # a dam break, and Sod's shock tube
    "shallow_water": {"depth": [0.08, 0.02], "velocity": [0]},
    "euler": {"density": [1, 0.125], "velocity": [0], "pressure": [1, 0.1]},
}


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a problem; with no input, a built-in example",
        description="Solve u_t + f_x = (viscosity u_x)_x + source, and write a NetCDF file and a picture. With no "
        "input, run an example.",
    )
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        help="initial cell averages: NetCDF, .npy, or text with a column u, or x and u; for a system, its "
        "solution, or named columns",
    )
    add(
        "--pieces",
        nargs="+",
        metavar="U",
        help="piecewise-constant initial values; for a system, NAME=U,U,... or NAME=FORMULA of x for each variable",
    )
    add("--breaks", nargs="+", metavar="X", help="where the pieces meet (default: evenly spaced)")
    add("--flux", default="greenshields", help=options.EQUATION_HELP + " (default: %(default)s)")
    add("--scheme", default="weno", help=options.SCHEME_HELP + " (default: %(default)s)")
    options.add_settings(add)
    add("--threads", type=int, help="the most threads to use (default: one for each core)")
    add("-o", "--output", default="solution.nc", help="the NetCDF file to write (default: %(default)s)")
    add(
        "--plot",
        metavar="PICTURE",
        help="the picture to write; a .gif is animated (default: the output, as .png)",
    )
    parser.set_defaults(run=run)


def _example(flux: Flux) -> Any:
    if isinstance(flux, ARZ):
        jam = flux.flux.rho_max
        return {"density": [0.3 * jam, 0.6 * jam], "velocity": flux.equilibrium(jam * np.array([0.4, 0.9]))}
    if isinstance(flux, Equations):
        return _JUMPS[flux.name]
    peak = 2 * flux.sonic_points[0] if flux.shape == "peak" else 1.0
    return [(flux.limits[1] if np.isfinite(flux.limits[1]) else peak) * share for share in _EXAMPLE]


def _initial(args: argparse.Namespace, flux: Flux, domain: list[float] | None) -> Any:
    if args.file and (args.pieces or args.breaks):
        raise ValueError("give the initial data as a file or as --pieces, not both")
    if args.file:
        return read_profile(args.file, flux)
    if args.breaks and not args.pieces:
        raise ValueError("--breaks needs --pieces")

    def pieces(values: Any) -> Piecewise:
        if args.breaks:
            return Piecewise(values, options.parse_numbers("--breaks", args.breaks))
        left, right = domain or (0.0, 1.0)
        return Piecewise(values, np.linspace(left, right, len(values) + 1)[1:-1])

    def variable(name: str, text: str) -> Any:
        parts = options.split_commas(text)
        if len(parts) == 1:
            return parse_formula(f"the {name} of --pieces", text, "x")
        return pieces(options.parse_numbers(f"the {name} of --pieces", parts))

    if not isinstance(flux, Equations):
        return pieces(options.parse_numbers("--pieces", args.pieces) if args.pieces else _example(flux))
    if not args.pieces:
        return {name: pieces(values) for name, values in _example(flux).items()}
    given = options.parse_pairs(
        f"--pieces for {flux.name}, as in {flux.names[0]}=2,1 velocity=0", args.pieces
    )
    return {name: variable(name, text) for name, text in given.items()}


def _draw(ds: xr.Dataset, exact: xr.Dataset | None, path: Path) -> None:
    import matplotlib.pyplot as plt

    from .. import plot

    names = names_of(ds)
    first = dict.fromkeys(ds[names[0]].dims[:-2], 0)
    ds, exact = ds.isel(first), None if exact is None else exact.isel(first)
    if path.suffix.lower() == ".gif":
        plot.animate(ds, exact, path=path)
    elif ds.sizes["t"] == 1:
        plot.profile(ds, exact, path=path)
    else:
        size = 11, max(4, 2.5 * len(names))
        left, right = plt.subplots(len(names), 2, figsize=size, layout="constrained", squeeze=False)[1].T
        plot.spacetime(ds, ax=left)
        plot.profile(ds, exact, ax=right, path=path)
    plt.close("all")


def _print_totals(ds: xr.Dataset) -> None:
    """The balance of u, or of a system's first component."""
    last = ds.isel(t=-1, component=0, missing_dims="ignore")
    u = last[names_of(ds)[0]]
    totals = {"mass": u.mean("x") * np.ptp(ds.attrs["domain"])} | dict(last.drop_dims("x").data_vars)
    listed = ", ".join(f"{name} {float(total.mean()):.6g}" for name, total in totals.items())
    print(f"at the end{', on average' * (u.ndim > 1)}: {listed}")


def run(args: argparse.Namespace) -> None:
    output = Path(args.output)
    picture = Path(args.plot or output.with_suffix(".png"))
    if picture.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".gif"):
        raise ValueError(f"--plot must end in .png, .pdf, .svg, .jpg or .gif; got {picture}")
    paths = [files.check_writable(path) for path in (output, picture)] + [Path(args.file or "").resolve()]
    if len(set(paths)) < len(paths):
        raise ValueError(
            "the input, the output and the picture must be different files; name another with -o"
        )
    flux, terms = options.parse_equation(args)
    scheme = options.parse_scheme(args.scheme, flux)
    domain = options.parse_numbers("--domain", args.domain) if args.domain else None
    if domain is not None and (len(domain) != 2 or not domain[0] < domain[1]):
        raise ValueError(f"--domain takes two numbers, the left end and then the right; got {domain}")
    u0 = _initial(args, flux, domain)
    shared = {name: getattr(args, name) for name in ("cells", "t_end", "times", "dtype", "threads")}
    shared |= terms | {"domain": domain}

    began = time.perf_counter()
    ds = solve(u0, flux, scheme, cfl=args.cfl, dt=args.dt, backend=args.backend, **shared)
    print(
        f"{options.describe(ds)}: {ds.sizes['x']:,} cells to t = {float(ds['t'][-1]):g} "
        f"in {time.perf_counter() - began:.2g} s, start-up included"
    )
    files.write_netcdf(ds, output)
    exact = None
    if not isinstance(scheme, LaxHopf) and ds[names_of(ds)[0]].size <= 10**7:
        try:
            exact = solve(u0, flux, "lax_hopf", **shared)
        except ValueError as refusal:
            print(f"no exact solution to compare with: {str(refusal).partition('. Use ')[0]}")
            _print_totals(ds)
        else:
            l1, mse = metrics.l1(ds, exact), metrics.mse(ds, exact)
            print(f"error against the exact solution: L1 {l1:.3g}, MSE {mse:.3g}")
    _draw(ds, exact, picture)
    print(f"wrote {output} and {picture}")
