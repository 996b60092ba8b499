"""`conslaw whatif`: run a scenario beside the one that it builds on, and report the change."""

from __future__ import annotations

import argparse

from . import road_options


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "whatif",
        help="run a scenario, and report what it changes",
        description="Run a scenario, and the one that it builds on, and write both in one HTML report.",
    )
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="the road, its demand and its run")
    parser.add_argument(
        "-o", "--output", default="report.html", metavar="FILE.html", help="the report (default: report.html)"
    )
    parser.add_argument("--before", metavar="OTHER.toml", help="what to compare it with (default: its base)")
    parser.add_argument("--title", help="the report's title (default: the scenario's)")
    parser.add_argument("--units", choices=("metric", "us"), help="default: the scenario's")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from .. import traffic

    road_options.check_suffix("-o", args.output, ".html", ".htm")
    road_options.check_apart([args.scenario, args.before], args.output)
    scenario, before = (
        traffic.load_scenario(args.scenario),
        args.before and traffic.load_scenario(args.before),
    )
    try:
        figures = traffic.write_report(
            scenario, args.output, before=before, title=args.title, units=args.units
        )
    except (ValueError, TypeError) as error:
        raise ValueError(f"{args.scenario}: {error}") from None
    print((figures.round(1) + 0.0).to_string(float_format="{:,.1f}".format, index_names=False, na_rep="-"))
    print(f"wrote {args.output}")
