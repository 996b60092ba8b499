"""Solutions that a user gives as the training problems."""

from __future__ import annotations

import json
import os
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conslaw import datasets
from conslaw.core import checks
from conslaw.domain.grid import Grid
from conslaw.equations import Flux

from . import sizes
from .problems import Problems
from .recipe import Recipe, states_for


class Examples(NamedTuple):
    """`u` over (sample, t, x), t / dx at each row, and whether the solutions are known to be on a ring."""

    u: np.ndarray
    clock: np.ndarray
    ring: bool

    @classmethod
    def of(cls, given: Any, flux: Flux, most: Any = None) -> Examples:
        """Check a Dataset, a DataArray or the path of a data set, and read up to the `most` first samples."""
        if isinstance(given, str | os.PathLike):
            with datasets.load(given) as opened:
                return cls.of(opened, flux, most)
        u = given.get("u") if isinstance(given, xr.Dataset) else given
        if not (isinstance(u, xr.DataArray) and all(name in u.dims and name in u.coords for name in "tx")):
            raise TypeError(
                "examples must be a data set from generate or its path, a result of solve, or a DataArray over "
                f"(..., t, x) with the coordinates t and x; got a {type(given).__name__} that is none of those"
            )
        if u.sizes["t"] < 2 or u.sizes["x"] < 2 or not u.size:
            raise ValueError(f"examples need a sample, 2 times and 2 cells; they have {dict(u.sizes)}")
        attrs = given.attrs if isinstance(given, xr.Dataset) else {}
        _check_flux(attrs, flux)
        most = None if most is None else checks.count("problems", most)
        u = u.transpose(..., "t", "x")
        u = u[:most] if u.ndim > 2 else u
        sizes.check_room(f"examples of the shape {u.shape}, of which problems= picks the first,", 24 * u.size)
        dx = Grid.from_centres(u["x"].values, "the x coordinate of examples").dx
        clock = checks.increasing("the t coordinate of examples", u["t"].values) / dx
        values = checks.finite_array("examples", u.values, "cell").reshape(-1, *u.shape[-2:])[:most]
        low, high, (least, highest) = values.min(), values.max(), flux.limits
        if max(least - low, high - highest) > 1e-6 * (high - low):
            raise ValueError(
                f"examples range over [{low:g}, {high:g}], outside the range [{least:g}, {highest:g}] of the "
                f"{flux.name} flux. Check the units"
            )
        if np.ptp(values, axis=1).max() == 0:
            raise ValueError("examples never change in time, so there is nothing to learn from them")
        ring = json.loads(attrs.get("settings", "{}")).get("boundary") == "periodic"
        return cls(values.clip(least, highest).astype(np.float32), clock, ring)

    def settings(self, flux: Flux, given: dict[str, Any]) -> dict[str, Any]:
        """The `given` settings, with those that the examples fix. The default bounds widen to hold them."""
        for name in sorted(given.keys() & {"travel", "entropy"}):
            raise ValueError(f"{name} shapes the problems that train draws; with examples, leave it out")
        if str(given.get("loss")).lower() == "weak":
            raise ValueError("loss='weak' learns from the equation alone; with examples, leave it out")
        (lower, upper), low, high = states_for(flux, given.get("bounds")), self.u.min(), self.u.max()
        if max(lower - low, high - upper) > 1e-6 * (upper - lower):
            if "bounds" in given:
                raise ValueError(f"examples range over [{low:g}, {high:g}], beyond bounds={given['bounds']}")
            lower, upper = min(lower, float(low)), max(upper, float(high))
        return given | {"bounds": (lower, upper), "problems": len(self.u)}

    def problems(self, flux: Flux, recipe: Recipe) -> Problems:
        """The training set. Each example is run at the step that `solve` would take."""
        (samples, rows, cells), surveyed = self.u.shape, flux.on(*recipe.bounds)
        lower, upper = self.u.min((1, 2)), self.u.max((1, 2))
        slowest = 1e-3 * float(surveyed.max_speed(*recipe.bounds))
        speed = np.maximum(surveyed.max_speed(lower.astype(float), upper.astype(float)) + 0 * lower, slowest)
        ratio, gap = np.minimum(recipe.cfl / speed, recipe.ratio or np.inf), np.diff(self.clock).max()
        found = Problems(
            surveyed, self.u.reshape(-1, cells), rows * np.arange(samples), np.full(samples, rows - 1), ratio, lower,
            upper, self.clock, None if self.ring else float(gap * speed.max()),
        )  # fmt: skip
        if not found.known(1).any() or gap > 1e5 * ratio.min():
            raise ValueError(
                f"between two times of the examples, a wave crosses up to {gap * speed.max():,.0f} of their {cells} "
                "cells, which leaves too little to learn from. Save more times, and check the units of t and x"
            )
        return found


def _check_flux(attrs: dict[Any, Any], flux: Flux) -> None:
    """Refuse a result that says that it solves another equation."""
    for term in sorted({"source", "viscosity"} & json.loads(attrs.get("settings", "{}")).keys()):
        raise ValueError(
            f"examples were solved with a {term}, and train learns u_t + f(u)_x = 0. To learn from them all the "
            "same, pass their field u"
        )
    if "flux_parameters" not in attrs:
        return
    solved = {"name": attrs.get("flux")} | json.loads(attrs["flux_parameters"])
    if solved not in (json.loads(json.dumps(own.describe())) for own in (flux, flux.exact())):
        raise ValueError(
            f"examples solve the flux {json.dumps(solved)[:200]}, not {json.dumps(flux.describe())}. Give that "
            "flux, with no sweep; or, to learn from them all the same, pass their field u"
        )
