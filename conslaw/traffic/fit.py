"""A calibrated flux, and its file."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from ..core import checks, files
from ..core.version import VERSION
from ..equations import TrafficFlux, Trapezoidal
from ..problem.build import as_scheme
from ..schemes import LaxHopf
from ..schemes.base import BuiltIn
from . import families, units
from .reading import source

FORMAT, FORMAT_VERSION = "conslaw-fit", 1
TARGETS = ("prediction", "diagram")


@dataclass(frozen=True)
class Fit:
    """The result of `calibrate`.

    Attributes:
        flux: The fitted flux, with speeds in m/s and densities in the data's unit.
        scheme: The scheme that it was fitted with, which `predict` then uses by default.
        on: "prediction" or "diagram".
        mse: The error on the fitted data, in its unit of density or of flow, squared.
        density_unit: The data's unit, or None if that was not known.
        warnings: Reasons not to trust the fit.
    """

    flux: TrafficFlux
    scheme: Any
    on: str
    mse: float
    density_unit: str | None = None
    warnings: tuple[str, ...] = ()

    def describe(self, units: str = "metric") -> str:
        """The parameters in "metric" or "us" units, a line each."""
        return describe(self.flux, self.density_unit, units)

    def __str__(self) -> str:
        return "\n".join([self.describe(), *(f"warning: {warning}" for warning in self.warnings)])

    def save(self, path: files.StrPath) -> None:
        """Write the fit as JSON, for `load_fit`. Pass a scheme that is not built in to `predict` again."""
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "conslaw_version": VERSION,
            "flux": self.flux.name,
            "parameters": families.values(self.flux),
            "speed_unit": "m/s",
            "density_unit": self.density_unit,
            "scheme": _scheme_record(self.scheme),
            "on": self.on,
            "mse": self.mse,
            "warnings": list(self.warnings),
        }
        with files.replacing(path) as scratch:
            scratch.write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def load_fit(path: files.StrPath) -> Fit:
    """Read a fit that `Fit.save` wrote."""
    file = source.existing(path)
    try:
        record = json.loads(source.text(file, 1_000_000))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is not a saved fit, or is damaged: {error}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{file} is not a saved fit; `conslaw calibrate FILE -o fit.json` writes one")
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{file} has format version {version}, but this conslaw reads up to {FORMAT_VERSION}; "
            "upgrade conslaw"
        )
    try:
        checks.count("format_version", version)
        family = checks.choice("flux", record["flux"], families.PARAMETERS)
        values = {
            name: checks.number(name, record["parameters"][name]) for name in families.PARAMETERS[family]
        }
        unit = record["density_unit"]
        if record["speed_unit"] != "m/s" or not isinstance(record["warnings"], list):
            raise ValueError("speed_unit must be 'm/s', and warnings a list")
        return Fit(
            families.build(family, values),
            _scheme_from(record["scheme"]),
            checks.choice("on", record["on"], TARGETS),
            checks.number("mse", record["mse"]),
            None if unit is None else units.parse("density_unit", unit, "density").name,
            tuple(map(str, record["warnings"])),
        )
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{file} is a damaged fit: {cause}") from None


def describe(flux: TrafficFlux, density_unit: str | None, system: str = "metric") -> str:
    """A flux's parameters, capacity and critical density, in the units that engineers read."""
    show = units.Display(units.density_unit(density_unit), system)
    shown = {}
    for name, value in families.values(flux).items():
        if name == "c2":
            shown[name] = f"1 / ({show.text('density', 1 / value)})"
        else:
            shown[name] = show.text(families.KINDS[name], value)
    shown["capacity"] = shown.pop("q_max", show.text("flow", flux.capacity))
    corners = (flux.rho_c1, flux.rho_c2) if isinstance(flux, Trapezoidal) else (flux.critical,)
    shown["critical density"] = " to ".join(show.text("density", corner) for corner in corners)
    return "\n".join([f"{flux.name} flux", *(f"  {name:<17}{text}" for name, text in shown.items())])


def scheme_name(scheme: Any) -> str:
    """What to call a scheme in a report."""
    return str(scheme.describe()["name"]) if hasattr(scheme, "describe") else type(scheme).__name__


def _scheme_record(scheme: Any) -> dict[str, Any] | None:
    """A built-in scheme's name and settings; None for any other."""
    built_in = isinstance(scheme, LaxHopf) or (isinstance(scheme, BuiltIn) and scheme.key is not None)
    return scheme.describe() if built_in else None


def _scheme_from(record: Any) -> Any:
    if record is None:
        return None
    settings = dict(record)
    return type(as_scheme(settings.pop("name")))(**settings)
