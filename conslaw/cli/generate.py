"""`conslaw generate`: write a seeded data set of random problems and their solutions."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .. import datasets
from ..datasets.draws import KINDS, SINES
from ..datasets.stores import staging_of
from ..equations import Equations
from . import options

_PASSED_ON = (
    "seed", "pieces", "cells", "t_end", "times", "cfl", "dt", "dtype", "backend", "chunk", "threads",
    "scheduler", "overwrite", "refine",
)  # fmt: skip


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "generate",
        help="write a data set of random problems and their solutions",
        description="Write a seeded data set of random problems and their solutions. If it is interrupted, "
        "run the same command again to resume.",
    )
    parser.add_argument("-o", "--output", required=True, help="the data set to write: NAME.nc or NAME.zarr")
    add = parser.add_argument_group("the problems").add_argument
    add("--samples", type=int, default=1000, help="how many (default: %(default)s)")
    add("--seed", type=int, default=0, help="(default: %(default)s)")
    add(
        "--kinds",
        nargs="+",
        metavar="KIND",
        default=KINDS,
        help=f"any of {', '.join(KINDS)} (the default three) and {SINES}",
    )
    add("--pieces", type=int, default=10, help="how many the kind 'pieces' has (default: %(default)s)")
    add(
        "--bounds",
        nargs="+",
        metavar="U",
        help="the least and greatest state (default: the flux's range); for a system, NAME=LOW:HIGH ...",
    )
    add("--flux", default="greenshields", help=options.EQUATION_HELP + " (default: %(default)s)")
    add(
        "--sweep",
        nargs="+",
        action="extend",
        metavar="NAME=LOW:HIGH",
        default=[],
        help="flux parameters, or the viscosity, to draw for each sample, such as v_max=0.5:2",
    )
    add = parser.add_argument_group("the solutions").add_argument
    add("--scheme", default="lax_hopf", help=options.SCHEME_HELP + " (default: %(default)s)")
    options.add_settings(add)
    add("--refine", type=int, default=1, help="solve on so many times the cells that are stored (default: 1)")
    add = parser.add_argument_group("the run, which changes no value").add_argument
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, such as tcp://host:8786")
    add("--threads", type=int, help="the local threads to use (default: one for each core)")
    add("--chunk", type=int, help="the samples in one task (default: up to 16 MB of them)")
    add(
        "--overwrite",
        action="store_true",
        help="replace other data, or an unfinished run with other settings",
    )
    parser.set_defaults(run=run)


def _parse_ranges(flag: str, words: list[str], example: str) -> dict[str, tuple[float, float]]:
    ranges = {}
    for item in (part for word in words for part in word.split(",")):
        name, _, ends = item.partition("=")
        if ends.count(":") != 1:
            raise ValueError(f"{flag} takes NAME=LOW:HIGH, such as {example}=0.5:2; got {item!r}")
        if name in ranges:
            raise ValueError(f"{flag} gives {name} twice")
        low, high = (options.parse_number(f"each end of {flag} {name}", end) for end in ends.split(":"))
        ranges[name] = low, high
    return ranges


def run(args: argparse.Namespace) -> None:
    given = {name: getattr(args, name) for name in _PASSED_ON}
    flux, terms = options.parse_equation(args)
    given["domain"] = args.domain and options.parse_numbers("--domain", args.domain)
    if isinstance(flux, Equations):
        given["bounds"] = args.bounds and _parse_ranges("--bounds", args.bounds, flux.names[0])
    else:
        given["bounds"] = args.bounds and options.parse_numbers("--bounds", args.bounds)
    target = Path(args.output).expanduser().resolve()
    before = target.stat().st_ino if target.exists() else None
    try:
        datasets.generate(
            args.output,
            args.samples,
            flux,
            options.parse_scheme(args.scheme, flux),
            kinds=[kind for word in args.kinds for kind in word.split(",")],
            sweep=_parse_ranges("--sweep", args.sweep, "v_max"),
            **terms,
            **given,
        )
    except KeyboardInterrupt:
        if staging_of(target).exists():
            print("run the same command again to resume", file=sys.stderr)
        raise
    with datasets.load(target) as ds:
        verb = "already complete:" if target.stat().st_ino == before else "wrote"
        print(
            f"{verb} {args.output}: {ds.sizes['sample']:,} samples x {ds.sizes['t']:,} times x "
            f"{ds.sizes['x']:,} cells of {options.describe(ds)}"
        )
