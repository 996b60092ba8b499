"""The `conslaw-learn` command."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from typing import Any

from conslaw.cli import report_errors
from conslaw.cli.options import FLUX_HELP, parse_flux, parse_scheme
from conslaw.core.files import check_writable, write_netcdf
from conslaw.core.version import VERSION
from conslaw.equations import Flux

from .api import train
from .evaluation import evaluate
from .measured import cli as roads
from .model import load, pretrained
from .recipe import PAPER_FLUXES, RECIPES, SHIPPED
from .safety import Suite

_MODEL_HELP = f"a model file (.nc) or a shipped model ({', '.join(SHIPPED)})"


def _setting(text: str) -> tuple[str, Any]:
    """The name and value of "name=value", where commas make a list."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ValueError(f"--set takes name=value, such as cfl=0.5 or hidden=24,24; got {text!r}")
    try:
        items = json.loads(f"[{value}]")
    except ValueError:
        return name, value
    return name, items if len(items) != 1 or name == "hidden" else items[0]


def _scheme(text: str, flux: Flux) -> Any:
    if text.lower().endswith(".nc"):
        return load(text)
    return pretrained(flux, text) if text.lower() in SHIPPED else parse_scheme(text)


def _train(args: argparse.Namespace) -> None:
    roads.refuse_data(args.flux)
    flux, output = None if args.flux.lower() == "any" else parse_flux(args.flux), check_writable(args.output)
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    if checkpoint.exists():
        print(f"resuming from {checkpoint}; delete it to start afresh")
    names = ("stencil", "loss", "seed", "recipe", "steps", "minutes", "device")
    settings = {name: getattr(args, name) for name in names} | dict(map(_setting, args.set))
    model = train(flux, checkpoint=checkpoint, **settings)
    model.save(output)
    checkpoint.unlink()
    print(f"wrote {args.output}: {model}")


def _evaluate(args: argparse.Namespace) -> None:
    flux = parse_flux(args.flux)
    if args.output:
        check_writable(args.output)
    schemes = {text: _scheme(text, flux) for text in args.schemes}
    ds = evaluate(schemes, flux, args.samples, protocol=args.protocol, cells=args.cells, seed=args.seed)
    width = max(len("scheme"), *map(len, schemes))
    print(f"{args.samples} problems on {args.cells} cells, {args.protocol} step; mean ± standard deviation")
    print(f"{'scheme':{width}}  {'L1':18}  {'MSE':18}  {'relative':18}  seconds")
    for label in schemes:
        row = ds.sel(scheme=label)
        errors = (
            f"{row[name].mean():.2e} ± {row[name].std():.1e}" for name in ("l1", "mse", "relative_error")
        )
        print(f"{label:{width}}  {'  '.join(errors)}  {float(row['seconds']):7.2f}")
    if args.output:
        write_netcdf(ds, args.output)


def _check(args: argparse.Namespace) -> int:
    flux, failures = parse_flux(args.flux), 0
    for check in Suite(_scheme(args.model, flux), flux, seed=args.seed):
        verdict = "ok" if check.passed else "FAILS"
        print(f"{check.name:20} {check.value:9.2g}  at most {check.limit:<6g} {verdict}", flush=True)
        failures += not check.passed
    return 1 if failures else 0


def _study(args: argparse.Namespace) -> None:
    from .study import run_study

    print(f"wrote {run_study(args.output, args.fluxes, args.samples)}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="conslaw-learn", description="Train and score learned schemes.")
    parser.add_argument("--version", action="version", version=f"conslaw {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Any, summary: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(run=run)
        if run is not _study:
            sub.add_argument("flux", help=FLUX_HELP + ", or any, for a general model" * (run is _train))
            sub.add_argument("--seed", type=int, default=0, help="default: 0")
        return sub.add_argument

    add = command("train", _train, "train a model; the same command resumes an interrupted run")
    add("-o", "--output", default="model.nc", help="default: model.nc")
    add("--stencil", type=int, nargs=2, metavar=("CELLS", "LEVELS"), help="default: 6 1")
    add("--loss", help="supervised (the default) or weak")
    add("--recipe", default="default", help=", ".join(RECIPES))
    add("--steps", type=int, help="the budget in updates")
    add("--minutes", type=float, help="the budget in time")
    add("--device", default="cpu", help="the Torch device; default: cpu")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="another setting, such as cfl=0.5")

    add = command("evaluate", _evaluate, "score schemes and models on the paper's random problems")
    add("schemes", nargs="+", metavar="scheme", help=f"a classical scheme, {_MODEL_HELP}")
    add("--protocol", default="paper", help="paper (dt = 0.1 dx; the default) or own (each scheme's step)")
    add("--samples", type=int, default=1000, help="default: 1000")
    add("--cells", type=int, default=200, help="default: 200")
    add("-o", "--output", help="also write each problem's errors to this NetCDF file")

    add = command("check", _check, "run the safety suite on a model")
    add("model", nargs="?", default="recommended", help=_MODEL_HELP)

    add = command("study", _study, "redraw the paper's study from the shipped models")
    add("-o", "--output", default="study", help="the folder; default: study")
    add("--fluxes", nargs="+", default=PAPER_FLUXES, metavar="FLUX", help="default: all seven")
    add("--samples", type=int, default=1000, help="default: 1000")

    roads.register(commands, train, _setting)
    args = parser.parse_args(argv)
    return report_errors("conslaw-learn", lambda: args.run(args))
