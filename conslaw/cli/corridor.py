"""`conslaw corridor`: calibrate a freeway to its detector files, and report the fit."""

from __future__ import annotations

import argparse
import io
from pathlib import Path
from typing import Any

from . import road_options


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "corridor",
        help="calibrate a freeway to its detector files, and report the fit",
        description="Fit a freeway's sections and ramps to its stations' flows and speeds. Write it as a scenario "
        "for `conslaw whatif`, with a report of the fit.",
    )
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="readings, and any tables that place the stations"
    )
    parser.add_argument(
        "-o",
        "--output",
        default="corridor.toml",
        metavar="FILE.toml",
        help="the scenario (default: corridor.toml)",
    )
    parser.add_argument("--report", metavar="FILE.html", help="the report of the fit (default: beside -o)")
    parser.add_argument("--title", help="what reports call the road (default: the name of -o)")
    parser.add_argument("--units", choices=("metric", "us"), help="default: those of the stations' positions")
    parser.add_argument(
        "--ramps",
        metavar="FILE.csv",
        help="a table of kind (on or off), milepost, and any name and flow: veh/h, or a file of counts",
    )
    parser.add_argument(
        "--exclude", action="append", default=[], metavar="STATION", help="leave a station out of the fit"
    )
    parser.add_argument(
        "--hours", nargs=2, metavar=("FROM", "UNTIL"), help="the times of day to fit, such as 06:00 10:00"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the fit (default: 0)")
    units = [f"{kind}_unit" for kind in ("time", "length", "speed", "flow")]
    road_options.add_reading(parser, [*units, "direction", "columns", "select", "decimal", "day_first"])
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dataclasses import replace

    from .. import traffic
    from ..traffic.messages import noting, warn
    from ..traffic.scenario.scenario import as_scenario

    report = args.report or str(Path(args.output).with_suffix(".html"))
    road_options.check_suffix("-o", args.output, ".toml")
    road_options.check_suffix("--report", report, ".html", ".htm")
    road_options.check_apart([*args.files, args.ramps], args.output, report)
    with road_options.as_flags():
        with noting() as doubts:
            stations = traffic.read_stations(args.files, **road_options.stated(args))
            stations = _within(stations, *args.hours) if args.hours else stations
            ramps = _ramps(Path(args.ramps)) if args.ramps else None
        warn(*doubts)
        # A report is handed on, so it leaves out the folders that the reader's warnings name.
        for path in (Path(name).expanduser() for name in args.files):
            doubts = [doubt.replace(str(path), path.name) for doubt in doubts]
        print(f"read {stations.sizes['t']} intervals at {stations.sizes['station']} stations", flush=True)
        fit = traffic.calibrate_corridor(stations, ramps=ramps, exclude=args.exclude, seed=args.seed)
        origin = f"The road was fitted to {', '.join(Path(name).name for name in args.files)}."
        fit = replace(fit, notes=(origin, *fit.notes), warnings=(*fit.warnings, *doubts))
        how = {"title": args.title or Path(args.output).stem, "units": args.units}
        traffic.save_scenario(fit, args.output, **how)
        print(fit.describe(as_scenario(fit, system=args.units)._notation.system), flush=True)
        traffic.write_report(fit, report, **how)
        print(f"wrote {args.output} and {report}")


def _within(stations: Any, first: str, last: str) -> Any:
    from ..traffic.corridor.readings import period
    from ..traffic.daytime import label
    from ..traffic.whatif.amounts import Amounts
    from ..traffic.whatif.clock import Period

    whole, t = period(stations), stations["t"]
    start, end = Period.read(first, None, last, Amounts(True)).within(whole)
    if (kept := stations.isel(t=((start <= t) & (t < end)).values)).sizes["t"] < 2:
        ends = f"{label(whole.clock)} to {label(whole.clock + whole.t_end)}"
        raise ValueError(f"--hours {first} {last} leaves too little of the readings, which run from {ends}")
    return kept


def _ramps(path: Path) -> list[dict[str, Any]]:
    """The rows of a table of ramps, as `calibrate_corridor` takes them."""
    import pandas as pd

    from ..traffic.reading import source
    from ..traffic.whatif.tables import is_table

    text = io.StringIO(source.text(source.existing(path), 10**6))
    with source.blaming(path, "is not a CSV table of ramps"):
        table = pd.read_csv(text, sep=None, engine="python", dtype=str, skipinitialspace=True)
    ramps = [
        {key.strip().lower(): cell.strip() for key, cell in row.dropna().items()}
        for _, row in table.iterrows()
    ]
    for ramp in ramps:
        for key in ramp.keys() & {"at", "milepost", "flow"}:
            if key == "flow" and is_table(ramp[key]):
                ramp[key] = path.parent / ramp[key]
            elif pd.notna(number := pd.to_numeric(ramp[key], errors="coerce")):
                ramp[key] = float(number)
    return [ramp for ramp in ramps if ramp]
