"""The text forms of fluxes, schemes, boundaries and lists. Nothing in them is ever run as code."""

from __future__ import annotations

import argparse
import importlib.metadata
import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import xarray as xr

from ..core import checks
from ..domain.boundaries import Flow
from ..equations import ARZ, Equations, Flux, as_flux
from ..problem import SCHEMES, as_scheme
from ..results import has_term
from .formulas import mentions, parse_formula

FLUX_HELP = (
    "a name, with parameters if you like (triangular:v_max=30,w=-5,rho_max=0.15), or a saved fit (.json)"
)
EQUATION_HELP = FLUX_HELP + (
    ", or a formula of u, x and t; or a system: euler:gamma=1.4, shallow_water:g=9.81,manning=0.03,bottom=FORMULA "
    "or arz:flux=triangular,v_max=2,relaxation=0.1"
)
SCHEME_HELP = (
    "godunov (or upwind), engquist_osher, lax_friedrichs, rusanov, muscl, eno, weno, dg, learned or exact (lax_hopf), "
    "with settings if you like (weno:order=3, muscl:limiter=minmod), a shipped model's name, or a trained model (.nc)"
)


def add_settings(add: Callable[..., Any]) -> None:
    """Add the flags that stand for arguments of `solve`, through a parser's `add_argument`."""
    add(
        "--source",
        metavar="S",
        help="a number, or a formula of u, x and t, such as 'u*(1-u)'; for a system, COMPONENT=FORMULA,...",
    )
    add("--viscosity", metavar="NU", help="a number, or a formula of u")
    add("--domain", nargs="+", metavar="X", help="the left and right ends (default: 0 1)")
    add(
        "--boundary",
        nargs="+",
        metavar="SIDE",
        default=["extrapolate"],
        help="periodic, or one or two of: extrapolate (default), closed, a value, a formula of t, flow=Q; "
        "for a system, NAME=VALUE,...",
    )
    add("--cells", type=int, help="the number of cells (default: 200)")
    add("--t-end", type=float, help="the last time (default: 0.5)")
    add("--times", type=int, default=101, help="how many even times to save (default: %(default)s)")
    add("--cfl", type=float, help="the Courant number (default: the scheme's own)")
    add("--dt", type=float, help="the time step, instead of --cfl")
    add("--dtype", default="float64", help="float64 (default) or float32")
    add("--backend", default="cpu", help="cpu (default) or cuda")


def describe(ds: xr.Dataset) -> str:
    """What was solved and how, in a few words."""
    flux = json.loads(ds.attrs["flux_parameters"]).get("function", ds.attrs["flux"])
    terms = " and ".join(name for name in ("source", "viscosity") if has_term(ds, name))
    return f"{flux}{terms and ' with '}{terms} by {ds.attrs['scheme']}"


def parse_number(what: str, text: str) -> float:
    """One number."""
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{what} must be a number; got {text!r}") from None


def parse_numbers(what: str, words: list[str]) -> list[float]:
    """Numbers separated by spaces or commas."""
    return [
        parse_number(f"each of {what}", part) for word in words for part in word.replace(",", " ").split()
    ]


def split_commas(text: str) -> list[str]:
    """Split at the commas outside brackets."""
    cuts = [m.start() for m in re.finditer(",", text) if text.count("(", m.end()) == text.count(")", m.end())]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def parse_pairs(what: str, items: Iterable[str]) -> dict[str, str]:
    """The value of each "key=value", by its key in lower case."""
    pairs: dict[str, str] = {}
    for item in filter(str.strip, items):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise ValueError(f"expected key=value in {what}, but it has {item.strip()!r}")
        if key.lower() in pairs:
            raise ValueError(f"{what} gives {key} twice")
        pairs[key.lower()] = value
    return pairs


def _formulas(what: str, text: str, variables: Sequence[str]) -> dict[str, Any]:
    """A number or a function for each name in "name=formula,name=formula"."""
    pairs = parse_pairs(f"{what} for a system", split_commas(text))
    return {name: parse_formula(f"{what}'s {name}", formula, variables) for name, formula in pairs.items()}


def _split(text: str) -> tuple[str, dict[str, str]]:
    """The name and the settings of "name:key=value,key=value"."""
    name, _, rest = text.partition(":")
    return name, parse_pairs(repr(text), split_commas(rest))


def _rebuild(base: Any, settings: dict[str, str]) -> Any:
    """A flux or scheme like `base`, with `settings` read as the types of its own."""
    if not settings:
        return base
    own = base.describe()
    name = own.pop("name")
    if not own:
        raise ValueError(f"{name} takes no parameters; got {', '.join(settings)}")
    chosen = dict(own) if isinstance(base, Flux) else {}  # a flux's name may stand for some parameters
    for given, text in settings.items():
        key = checks.choice(f"{name} parameter", given, own)
        if isinstance(own[key], str):
            chosen[key] = text
        elif key in getattr(base, "along_x", ()):
            chosen[key] = parse_formula(f"{name}'s {key}", text, "x")
        elif isinstance(own[key], bool):
            chosen[key] = checks.choice(f"{name} {key}", text, ("true", "false")) == "true"
        else:
            value = parse_number(f"{name}'s {key}", text)
            chosen[key] = int(value) if isinstance(own[key], int) and value.is_integer() else value
    return type(base)(**chosen)


def parse_flux(text: str, systems: bool = False) -> Flux:
    """A flux from "name", "name:key=value,...", or the path of a saved fit. It is scalar, unless `systems`."""
    if text.lower().endswith(".json"):
        from ..traffic import load_fit

        return load_fit(text).flux
    name, settings = _split(text)
    base = as_flux(name)
    if isinstance(base, Equations) and not systems:
        raise ValueError(f"this command takes a scalar flux, and {base.name} is a system")
    if not isinstance(base, ARZ):
        return _rebuild(base, settings)
    relaxation = settings.pop("relaxation", None)  # all other settings are its diagram's
    diagram = _rebuild(as_flux(settings.pop("flux", base.flux)), settings)
    return ARZ(diagram, relaxation and parse_number("arz's relaxation", relaxation))


def parse_equation(args: argparse.Namespace) -> tuple[Flux, dict[str, Any]]:
    """The flux, which may be a formula, and the `source`, `viscosity` and `boundary`."""
    is_formula = mentions(args.flux, "u") and ":" not in args.flux and not args.flux.lower().endswith(".json")
    flux = parse_formula("--flux", args.flux, "uxt", first="u") if is_formula else parse_flux(args.flux, True)
    flux = as_flux(flux)
    viscosity = args.viscosity and parse_formula("--viscosity", args.viscosity, "u")
    if not isinstance(flux, Equations):
        source = args.source and parse_formula("--source", args.source, "uxt")
        return flux, {"source": source, "viscosity": viscosity, "boundary": parse_boundary(args.boundary)}
    source = args.source and _formulas("--source", args.source, (*flux.variables, "x", "t"))
    sides = [
        side
        for word in args.boundary
        for side in ([_formulas("--boundary", word, "t")] if "=" in word else word.split(","))
    ]
    return flux, {
        "source": source,
        "viscosity": viscosity,
        "boundary": sides[0] if len(sides) == 1 else tuple(sides),
    }


def parse_scheme(text: str, flux: Any = None) -> Any:
    """A scheme from "name", "name:key=value,...", or a file or a model for `flux` that an installed package has.

    Such a package names an entry point after the file's suffix, which is called with the path, or after the model,
    which is called with the flux and that name.
    """
    suffix = text.rpartition(".")[2].lower()
    if "." in text and suffix.isalpha():
        for loader in importlib.metadata.entry_points(group="conslaw.schemes", name=suffix):
            return loader.load()(text)
    elif text.lower() not in SCHEMES and text.lower() != "nc":
        for maker in importlib.metadata.entry_points(group="conslaw.schemes", name=text.lower()):
            return maker.load()(flux, maker.name)
    name, settings = _split(text)
    return _rebuild(as_scheme(name), settings)


def parse_boundary(words: list[str]) -> Any:
    """One or two sides, each a name, a number, a formula of t or "flow=Q"."""

    def side(text: str) -> Any:
        if text.lower().startswith("flow="):
            return Flow(0.0, parse_number("a flow", text[5:]))
        try:
            return float(text)
        except ValueError:
            is_name = text.isalpha() and text != "t"
            return text if is_name else parse_formula("the boundary", text, "t")

    sides = [side(part) for word in words for part in split_commas(word)]
    return sides[0] if len(sides) == 1 else tuple(sides)
