"""`conslaw predict`: a road from its first row and its end cells, beside the measurements."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from ..core import files
from . import options, road_options

# Fitted to a four-lane highway by Baba et al., in km/h, veh/km/lane and veh/h/lane.
HIGHWAY = {
    "greenshields": {"v_max": 72.04, "rho_max": 105.94},
    "triangular": {"v_max": 141.91, "w": -16.49, "rho_max": 152.87},
    "trapezoidal": {"v_max": 142.16, "w": -16.45, "rho_max": 142.49, "q_max": 1677.54},
    "greenberg": {"c0": 25.54, "rho_max": 106.52},
    "underwood": {"c1": 49.95, "c2": 0.029},
}


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "predict",
        help="predict a measured road from its first row and its end cells",
        description="Predict a road from its first row and its two end cells, beside the measurements.",
    )
    parser.add_argument(
        "--flux",
        help="a saved fit (fit.json); parameters, as in triangular:v_max=110km/h,w=-18km/h,rho_max=150, "
        "where bare speeds are m/s and densities are in the file's unit; or a name, for published highway "
        "values (default: triangular)",
    )
    parser.add_argument("--scheme", help="a scheme or a trained model (default: the fit's, or godunov)")
    parser.add_argument(
        "--substeps", type=int, help="steps between rows (default: the fewest that are stable)"
    )
    parser.add_argument("-o", "--output", metavar="FILE.nc", help="write the prediction as NetCDF")
    parser.add_argument(
        "--plot", metavar="FILE.png", help="the picture (default: beside -o, or prediction.png)"
    )
    road_options.add(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from .. import traffic
    from ..traffic import families, fit

    picture = road_options.picture(args, "prediction", args.flux, args.scheme)
    with road_options.as_flags():
        scheme = options.parse_scheme(args.scheme) if args.scheme else None
        observed = road_options.read(args, diagram=False)
        unit = observed.attrs.get("units")
        learned = args.flux is None and hasattr(scheme, "predict_field")
        flux = None if learned else _flux(args.flux or "triangular", unit)
        result = traffic.predict(observed, flux, scheme, substeps=args.substeps)
        report = traffic.score(observed, result)
        if isinstance(flux, traffic.Fit):
            print(flux.describe(args.units))
        elif flux is not None and flux.name in families.PARAMETERS:
            print(fit.describe(flux, unit, args.units))
        if result.attrs["above_jam"]:
            print(f"{result.attrs['above_jam']} measurements are above the jam density, and are scored")
        if args.output:
            files.write_netcdf(result.assign(observed=observed), args.output)
        road_options.conclude(args, "errors against the measurements", report, picture)


def _flux(text: str, data_unit: str | None) -> Any:
    from .. import traffic
    from ..traffic import families, units

    if text.lower().endswith(".json") or Path(text).is_file():
        return traffic.load_fit(text)
    unit, family = units.density_unit(data_unit), text.strip().lower()
    if family not in HIGHWAY:
        plain = re.sub(
            r"(\w+)\s*=([^,]+)", lambda m: f"{m[1]}={road_options.quantity(m[1], m[2], unit)!r}", text
        )
        return options.parse_flux(plain)
    print("using published highway values, in veh/km/lane; `conslaw calibrate` fits this road's own")
    published = families.from_km_h(family, HIGHWAY[family])
    return families.rescale(published, units.VEH_KM.size / unit.size if unit else 1.0)
