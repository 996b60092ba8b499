"""`conslaw calibrate`: fit a flux to part of the data, and score it on the rest."""

from __future__ import annotations

import argparse
from typing import Any

from . import options, road_options


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "calibrate",
        help="fit a traffic flux to measurements, and score it on held-out data",
        description="Fit a traffic flux to the earlier part of the data, and score it on the later part.",
    )
    parser.add_argument(
        "--flux",
        default="triangular",
        help="greenshields, triangular (default), trapezoidal, greenberg or underwood",
    )
    parser.add_argument("--scheme", default="godunov", help="the scheme to predict with (default: godunov)")
    parser.add_argument(
        "--on",
        choices=("prediction", "diagram"),
        help="what to fit (default: the prediction, if there is a field)",
    )
    parser.add_argument(
        "--holdout",
        type=float,
        metavar="SHARE",
        help="the share held back (default: a third of the days, or else half); 0 fits everything",
    )
    parser.add_argument(
        "--bounds",
        action="append",
        metavar="NAME=LOW:HIGH",
        help="such as v_max=80km/h:130km/h; one value holds it",
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the search (default: 0)")
    parser.add_argument(
        "-o", "--output", metavar="FIT.json", help="save the fit, for --flux in predict and solve"
    )
    parser.add_argument(
        "--plot", metavar="FILE.png", help="the picture (default: beside -o, or calibration.png)"
    )
    road_options.add(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from .. import traffic
    from ..traffic.fit import scheme_name

    if args.output:
        road_options.check_suffix("-o", args.output, ".json")
    picture = road_options.picture(args, "calibration")
    with road_options.as_flags():
        scheme = options.parse_scheme(args.scheme)
        data = road_options.read(args, diagram=None if args.on is None else args.on == "diagram")
        fitted, held = (data, data) if args.holdout == 0 else traffic.split(data, args.holdout)
        bounds = _bounds(args.bounds or [], data)
        fit = traffic.calibrate(fitted, args.flux, scheme, on=args.on, seed=args.seed, bounds=bounds)
        if args.output:
            fit.save(args.output)
        how = (
            "the fundamental diagram"
            if fit.on == "diagram"
            else f"the prediction by {scheme_name(fit.scheme)}"
        )
        print(f"fitted on {how}, to {_part(fitted, data, 'first')}:\n{fit.describe(args.units)}", flush=True)
        report = traffic.score(held, fit, fitted_on=fitted)
        status = "which the fit has seen" if held is data else "held out"
        road_options.conclude(args, f"errors on {_part(held, data, 'last')}, {status}", report, picture)


def _part(part: Any, whole: Any, end: str) -> str:
    for dim, size in part.sizes.items():
        if size != whole.sizes[dim]:
            noun = {"t": "rows", "reading": "readings"}.get(dim, "days")
            return f"the {end} {size} of {whole.sizes[dim]} {noun}"
    return "all the data"


def _bounds(texts: list[str], data: Any) -> dict[str, list[float]]:
    from ..traffic import units

    unit = units.density_unit((data["density"] if "reading" in data.dims else data).attrs.get("units"))
    return {
        name: [road_options.quantity(name, end, unit) for value in values for end in value.split(":")]
        for name, values in road_options.pairs("--bounds", texts).items()
    }
