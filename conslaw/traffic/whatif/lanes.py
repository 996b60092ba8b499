"""The diagram of one lane, from a flux, a fit, or its capacity and speed."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core import checks
from ...equations import NAMED, TrafficFlux, Triangular, Underwood, as_flux
from .. import families, units
from ..fit import Fit, load_fit
from ..messages import warn
from .amounts import Amounts, from_fields

_CRITICAL = (0.003, 0.15)  # Vehicles a metre; a real lane's critical density lies well within this range.
_MOST_FLOW = 4000 * units.VEH_H.size  # Well above what any real lane carries.
_CRAWL = 0.01  # The share of its free speed at which Underwood's traffic counts as jammed.
_WAVE_SPEED = 20.0  # km/h


@dataclasses.dataclass(frozen=True)
class Lane:
    """One lane with a triangular diagram, by the figures that engineers know. It serves as a road's `flux`.

    Plain numbers are veh/h, km/h and veh/km. Text carries its own unit, as in "65 mph".

    Args:
        wave_speed: How fast the front of a queue moves upstream as it clears; by default 20 km/h.
        jam_density: The density of a standing queue, instead of `wave_speed`.
    """

    capacity: float | str
    free_speed: float | str
    wave_speed: float | str | None = None
    jam_density: float | str | None = None

    def __post_init__(self) -> None:
        _ = self.flux

    @property
    def flux(self) -> Triangular:
        """The diagram, in m/s and veh/km."""
        read = Amounts(True, one_lane=True)
        capacity, free = (
            read.positive("capacity", self.capacity, "flow"),
            read.positive("free_speed", self.free_speed, "speed"),
        )
        critical = capacity / free
        if self.jam_density is None:
            wave = abs(
                read.read("wave_speed", _WAVE_SPEED if self.wave_speed is None else self.wave_speed, "speed")
            )
            jam = critical + capacity / checks.positive("wave_speed", wave)
        elif self.wave_speed is not None:
            raise TypeError("wave_speed and jam_density each follow from the other; give one of them")
        elif (jam := read.positive("jam_density", self.jam_density, "density")) <= critical:
            raise ValueError(
                f"jam_density is {self.jam_density!r}, but capacity / free_speed is already "
                f"{read.text(critical, 'density')}; it must be more than that"
            )
        return Triangular(free, -capacity / (jam - critical), jam / units.VEH_KM.size)


def _from_mapping(given: Mapping[str, Any]) -> Any:
    """The arguments of a `Lane`, or the name and parameters of a flux."""
    if "name" not in given:
        return from_fields("flux", Lane, given)
    kind = type(NAMED[checks.choice("name of a road's flux", given["name"], families.PARAMETERS)])
    return from_fields("flux", kind, {key: value for key, value in given.items() if key != "name"})


def read_lane(given: Any, density_unit: Any, lanes: float, section: bool = False) -> tuple[TrafficFlux, bool]:
    """One lane's diagram, and whether it has units; if so, they are metres, seconds and vehicles.

    For a `section`, `density_unit` is that of the road's own flux, so a `Lane` need not agree with it.
    """
    given = _from_mapping(given) if isinstance(given, Mapping) else given
    if isinstance(given, Lane):
        unit = units.VEH_KM if section or density_unit == "auto" else units.density_unit(density_unit)
        if unit is None or unit.size != units.VEH_KM.size:
            raise ValueError(
                f"density_unit={density_unit!r} does not apply to a Lane, whose plain densities are in veh/km; "
                "leave it out, and write any other unit with its number, as in jam_density='190 veh/mi'"
            )
        lane = families.rescale(given.flux, units.VEH_KM.size)
        _check_real(lane, "A Lane's capacity is that of one lane, and a plain speed is in km/h", fitted=True)
        return lane, True
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".json")):
        given = load_fit(given)
    flux = given.flux if isinstance(given, Fit) else as_flux(given)
    if not isinstance(flux, TrafficFlux) or flux.name not in families.PARAMETERS:
        raise ValueError(
            f"a road's flux must be a Lane, a Fit or one of {', '.join(families.PARAMETERS)}; got {given!r}"
        )
    if any(np.ndim(value) for _, value in flux.parameters()):
        raise ValueError("a road takes one flux, with a number for each parameter; got arrays")
    if isinstance(flux, Underwood) and math.isinf(flux.rho_max):
        flux = dataclasses.replace(flux, rho_max=-math.log(_CRAWL) / flux.c2)
    for doubt in given.warnings if isinstance(given, Fit) else ():
        warn(f"this road's fit came with a warning: {doubt}")
    if density_unit is None:
        return flux, False
    if isinstance(given, Fit):
        size = _size_in_fit(given, density_unit, lanes)
    elif density_unit != "auto":
        size = units.parse("density_unit", density_unit, "density").size
    elif flux.limits[1] == 1:
        return flux, False
    else:
        size = 1.0 if flux.critical < _CRITICAL[1] else units.VEH_KM.size
    lane = families.rescale(flux, size)
    _check_real(
        lane, "The flux is for one lane, with speeds in m/s", isinstance(given, Fit), density_unit != "auto"
    )
    return lane, True


def _size_in_fit(fit: Fit, stated: Any, lanes: float) -> float:
    """What turns a fit's densities into vehicles a metre in one lane."""
    own = units.density_unit(fit.density_unit)
    if stated != "auto":
        unit = units.parse("density_unit", stated, "density")
        if own is not None and not math.isclose(own.size, unit.size):
            raise ValueError(f"density_unit={stated!r} conflicts with the fit's {own.name}; leave it out")
        return unit.size if unit.per_lane or (own is not None and own.per_lane) else unit.size / lanes
    if own is None:
        raise ValueError("the fit's data had no unit; state it, as in density_unit='veh/km/lane'")
    if not own.per_lane and lanes != 1:
        raise ValueError(
            f"the fit is in {own.name}, which leaves open how many lanes it covers. Pass density_unit="
            f"'{own.name}/lane' if the data was for one lane, or '{own.name}' if it was for all {lanes:g}"
        )
    return own.size


def _check_real(lane: TrafficFlux, advice: str, fitted: bool, stated: bool = False) -> None:
    """Catch a diagram whose units are not what they are taken for. A unit that is known is not asked for."""
    if not (fitted or stated):
        advice += (
            "; state its densities' unit with density_unit=, or pass density_unit=None if it has no units"
        )
    speed, critical = float(lane.speed(0.05 * lane.critical)), float(lane.critical)
    if speed > families.FASTEST:
        doubt, known = f"the flux's free traffic moves at {speed / units.KM_H.size:.0f} km/h", fitted
    elif not _CRITICAL[0] / 3 < critical < 3 * _CRITICAL[1]:
        doubt = f"the flux's critical density is {units.figure(1000 * critical)} veh/km/lane"
        known = fitted or stated
    elif lane.capacity > _MOST_FLOW:
        doubt, known = f"the flux lets one lane carry {3600 * lane.capacity:.0f} veh/h", True
    else:
        return
    if not known:
        raise ValueError(f"{doubt}. {advice}")
    warn(f"{doubt}. {advice}")
