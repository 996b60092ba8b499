"""The commands of `conslaw-learn` that work on measured roads."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from conslaw.cli import road_options

from .recipe import MeasuredRecipe

Train = Callable[..., Any]
Setting = Callable[[str], tuple[str, Any]]


def register(commands: argparse._SubParsersAction, train: Train, setting: Setting) -> None:
    """Add the commands. `setting` reads a NAME=VALUE."""
    summary = "learn a measured road from its earlier part, and score the model on the later part"
    parser = commands.add_parser("train-road", help=summary, description=summary)
    parser.set_defaults(run=functools.partial(_train, train, setting))
    add = parser.add_argument
    add("-o", "--output", default="model.nc", help="default: model.nc")
    add("--plot", metavar="FILE.png", help="the picture (default: beside -o)")
    add("--holdout", type=float, metavar="SHARE", help="default: a third of the days, or else half; or 0")
    add("--stencil", type=int, nargs=2, metavar=("CELLS", "LEVELS"), help="default: 4 1")
    add("--steps", type=int, help=f"the budget in updates; default: {MeasuredRecipe.steps}")
    add("--minutes", type=float, help="the budget in time")
    add("--seed", type=int, default=0, help="default: 0")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting, such as uniform=true")
    road_options.add(parser)

    summary = "redo the paper's highway study on its drone data"
    parser = commands.add_parser("highway", help=summary, description=summary)
    parser.set_defaults(run=_study)
    add = parser.add_argument
    add("drone", metavar="FILE", help="the density field, in veh/km/lane unless the file says otherwise")
    add("-o", "--output", default="study", help="the folder; default: study")
    add("--detectors", metavar="FILE", help="a detector table for one lane, to fit diagrams to")
    add("--speed-unit", metavar="UNIT", help="of that table, if it does not say")
    add("--trajectories", metavar="FILE", help="trajectories, to fit diagrams to")
    add("--lanes", type=float, default=1, help="that the trajectories cover; default: 1")
    add("--steps", type=int, help=f"each network's updates; default: {MeasuredRecipe.steps}")
    add("--seed", type=int, default=0, help="default: 0")


def refuse_data(flux: str) -> None:
    """Point to the right command if a file of measurements was given for a flux."""
    if Path(flux).suffix.lower() in (".csv", ".txt", ".nc", ".npy", ".npz", ".xml"):
        raise ValueError(
            f"{flux} is not a flux. If it holds a measured road, use `train-road {flux}`. If it is a data set, "
            f"name its flux, and add `--set examples={flux}`"
        )


def _train(train: Train, setting: Setting, args: argparse.Namespace) -> None:
    from conslaw import traffic

    road_options.check_suffix("-o", args.output, ".nc")
    output, picture = Path(args.output).expanduser(), road_options.picture(args, "model")
    checkpoint = Path(f"{output}.checkpoint")
    settings = {name: getattr(args, name) for name in ("stencil", "steps", "seed")}
    settings = {name: value for name, value in settings.items() if value is not None}
    settings |= dict(map(setting, args.set))
    MeasuredRecipe.of(settings)
    with road_options.as_flags():
        data = road_options.read(args, diagram=False)
        fitted, held = (data, data) if args.holdout == 0 else traffic.split(data, args.holdout)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            start = traffic.calibrate(fitted, "triangular")
        print(f"starting from the {start.describe(args.units)}", flush=True)
        if checkpoint.exists():
            print(f"resuming from {checkpoint}; delete it to start afresh")
        model = train(fitted, start=start, minutes=args.minutes, checkpoint=checkpoint, **settings)
        model.save(output)
        checkpoint.unlink()
        print(model)

        report = traffic.score(held, traffic.predict(held, None, model), fitted_on=fitted)
        report = _with_rival(report, traffic.score(held, start, fitted_on=fitted), "triangular flux")
        part = f"{held.size / data.size:.0%} of the data"
        status = "which the model has seen" if held is data else "the last part, held out"
        road_options.conclude(args, f"errors on {part}, {status}", report, picture)


def _with_rival(report: Any, rival: Any, name: str) -> Any:
    """`report`, with the model of the report `rival` as its first baseline."""
    from conslaw.traffic.scoring import losses

    row = rival.scores.isel(model=[0]).assign_coords(model=[name])
    scores = xr.concat(
        [report.scores.isel(model=[0]), row, report.scores.isel(model=slice(1, None))], "model"
    )
    return dataclasses.replace(report, scores=scores, warnings=losses(scores))


def _study(args: argparse.Namespace) -> None:
    from conslaw import traffic

    from .study import run_study

    with road_options.as_flags():
        readings = {}
        if args.detectors:
            readings["Detectors"] = traffic.read_detectors(
                args.detectors, speed_unit=args.speed_unit, lanes=1
            )
        if args.trajectories:
            tracks = traffic.read_trajectories(args.trajectories)
            readings["Trajectories"] = traffic.fundamental_diagram(tracks, lanes=args.lanes)
        page = run_study(traffic.read_field(args.drone), readings, args.output, args.steps, args.seed)
    print(f"{page.read_text(encoding='utf-8')}\nwrote {page}")
