"""Any result, from a road, `solve` or `predict`, seen as traffic in metres, seconds and vehicles."""

from __future__ import annotations

import functools
import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ... import results
from ...core import checks
from ...domain.grid import Grid
from ...equations import NAMED, Flux, Greenberg, TrafficFlux, as_flux
from ...equations.base import varies
from ...equations.terms import Term
from .. import families, units
from ..fit import Fit
from ..messages import warn
from .amounts import Amounts
from .flux import FAMILIES, RoadFlux, free_speed, parameters_of
from .labels import RESTRICTIONS

_SAVES_A_PHASE = 4


class Ramps(NamedTuple):
    """Each ramp's cell edge and whether it leads `on`; what has passed it and what waits, over (..., t, ramp)."""

    edges: np.ndarray
    on: np.ndarray
    total: np.ndarray
    waiting: np.ndarray


class Outcome:
    """A result, and the flux to read it with if the one that it records will not do.

    It has real units if `u` names a unit of density, and `t` and `x` name no other than seconds and metres.
    """

    def __init__(self, result: Any, flux: Any = None) -> None:
        ds = results.check_solution(result)
        self.lone_time = "t" not in ds.dims
        if "t" not in ds.coords:
            raise ValueError("the result has no coordinate t; keep it when you select")
        self.ds = ds.expand_dims("t") if self.lone_time else ds
        unit = units.density_unit(ds.variables["u"].attrs.get("units"))
        metric = all(_is_unit(ds.variables[name].attrs.get("units")) for name in ("t", "x"))
        self.unit = unit if metric else None
        self.amounts = Amounts(self.unit is not None, miles=ds.attrs.get("length_unit") == "mi")
        self.size = self.unit.size if self.unit else 1.0
        self.per_lane = self.unit is not None and self.unit.per_lane
        self.is_road = ds.attrs.get("flux") == RoadFlux.name
        if self.is_road and flux is not None:
            raise ValueError("the result of a Road records its own flux; leave flux= out")
        self._given, self._checked = flux, False
        self.field = self.ds["u"]
        if self.field.dims[-2:] != ("t", "x"):
            self.field = self.field.transpose(..., "t", "x")
        self.u = checks.finite_array("the result's u", self.field.values, "cell") * self.size
        self.t = self.ds.variables["t"].values.astype(float)
        self.ring = json.loads(ds.attrs.get("settings", "{}")).get("boundary") == "periodic"

    def wrap(self, values: np.ndarray, dims: int) -> xr.DataArray:
        """Label `values`, which have the batch axes and the first `dims` of t and x."""
        if not np.ndim(values) and len(self.field.coords) == 2:
            return xr.DataArray(values)
        like = self.field.isel(dict.fromkeys(("t", "x")[dims:], 0), drop=True)
        wrapped = xr.DataArray(values, like.coords, like.dims)
        return wrapped.squeeze("t") if self.lone_time and dims else wrapped

    def along(self, name: str) -> np.ndarray:
        """What a Road's result records for each cell, in a shape that broadcasts against `u`."""
        return self.ds.variables[name].set_dims(self.field.dims).values

    @functools.cached_property
    def flux(self) -> Flux:
        """The flux of `u`. Its parameters broadcast against `u`."""
        ds = self.ds
        if self.is_road:
            lane = json.loads(ds.attrs["flux_parameters"])["lane"]
            kind: Any = type(NAMED[lane.pop("name")])
            diagrams: dict[str, Any] = parameters_of(kind(**lane))
            for key in (key for key in map(str, ds.data_vars) if key.startswith("lane_")):
                # Joined scenarios have gaps where one had no diagrams of its own.
                name, row = key.removeprefix("lane_"), self.along(key)
                diagrams[name] = np.where(np.isnan(row), diagrams.get(name, np.nanmax(row)), row)
            return RoadFlux.of(diagrams, self.along("lanes"), self.along("speed_limit"))
        size = self.size
        if isinstance(self._given, Fit):
            flux: Flux = self._given.flux
            own = units.density_unit(self._given.density_unit)
            size = own.size if own and self.unit else size
        else:
            flux = results.flux_of(ds) if self._given is None else as_flux(self._given)
        if isinstance(flux, Term) or any(varies(value) for _, value in flux.parameters()):
            raise ValueError(
                "this measure needs one flux for the whole road, and this one varies along x or in time. "
                "density, travel_time and trajectories do not; or build the road from sections, as a Road"
            )
        flux = flux.map_parameters(self._against_batch)
        return families.rescale(flux, size) if isinstance(flux, TrafficFlux) else flux

    def _against_batch(self, name: str, value: Any) -> Any:
        if np.ndim(value) == 0:
            return value
        dims, shape = self.field.dims[:-2], self.field.shape[:-2]
        if isinstance(value, xr.DataArray) and set(value.dims) <= set(dims):
            return value.variable.set_dims(self.field.dims).values
        # The record keeps only a parameter's shape, so that must tell which axes it belongs to.
        lengths = [length for length in np.shape(value) if length > 1]
        axes = [k for k, length in enumerate(shape) if length in lengths]
        unclear = len(set(lengths)) < len(lengths) and self._given is None
        if unclear or [shape[k] for k in axes] != lengths:
            raise ValueError(
                f"the flux's {name} has the shape {np.shape(value)}, which may not fit the batch "
                f"{dict(zip(dims, shape, strict=True))}; measure before you select members, or pass flux= "
                "with numbers or DataArrays for parameters"
            )
        return np.reshape(value, [length if k in axes else 1 for k, length in enumerate(shape)] + [1, 1])

    def _on_flux(self, method: str, u: Any) -> np.ndarray:
        """The flux's `value` or `speed` at `u`. Only traffic fluxes were converted to vehicles a metre."""
        size = 1.0 if isinstance(self.flux, TrafficFlux) else self.size
        found = getattr(self.flux, method)(u / size)
        return found * (size if method == "value" else 1.0) + np.zeros_like(u)

    def _check_inviscid(self) -> None:
        if results.has_term(self.ds, "viscosity"):
            raise ValueError(
                "this result has viscosity, so its flow and speeds are not those of the flux alone. Use density, "
                "travel_time, trajectories, total_delay with free_speed=, or conslaw.counts"
            )

    @functools.cached_property
    def flow(self) -> np.ndarray:
        """f(u), or what a restriction over a stretch lets pass."""
        self._check_inviscid()
        flow = self._on_flux("value", self.u)
        if self.restricted is None:
            return flow
        capacity, limit = self.restricted
        return np.minimum(flow, np.minimum(capacity, np.minimum(limit, 1e30) * self.u))

    @functools.cached_property
    def restricted(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The capacity and the speed limit that restrictions over a stretch set, like `u`, if there are any."""
        if (
            "restriction_to" not in self.ds
            or not (self.ds["restriction_to"] > self.ds["restriction_x"]).any()
        ):
            return None
        flux, x, t = self.flux, self.ds["x"].values, self.t[:, None]
        assert isinstance(flux, RoadFlux)
        capacity, limit = np.full((2, *self.u.shape), np.inf)
        dims = (*self.field.dims, "restriction")
        columns = [np.moveaxis(self.ds[name].variable.set_dims(dims).values, -1, 0) for name in RESTRICTIONS]
        for at, to, start, end, most, closed, speed in zip(*columns, strict=True):
            if (to > at).any():
                acts = (at < x) & (x < to) & (start <= t) & ((t < end) | (end == self.ds.attrs["duration"]))
                own = flux.capacity_at(np.fmin(speed, 1e30)) * (1 - closed / self.along("lanes"))
                np.fmin(capacity, np.minimum(most, own), out=capacity, where=acts)
                np.fmin(limit, speed, out=limit, where=acts)
        return capacity, limit

    @functools.cached_property
    def speed(self) -> np.ndarray:
        """f(u) / u, and its limit in an empty cell."""
        occupied = np.abs(self.u) > 1e-200
        empty = self._on_flux("speed", 0 * self.u)
        if self.restricted is not None:
            empty = np.minimum(empty, self.restricted[1])
        return np.divide(self.flow, self.u, out=empty, where=occupied)

    def free_speed(self) -> np.ndarray:
        """The speed of a lone vehicle, which broadcasts against `u`; infinite for Greenberg with no limit."""
        self._check_inviscid()
        if isinstance(self.flux, RoadFlux):
            endless = self.flux.family == FAMILIES.index(Greenberg)
            return np.where(endless, self.along("speed_limit"), self.flux.free)
        if isinstance(self.flux, TrafficFlux):
            return np.asarray(free_speed(self.flux))
        return self._on_flux("speed", np.zeros_like(self.u[..., :1, :]))

    @functools.cached_property
    def grid(self) -> Grid:
        """The result's grid."""
        return results.grid_of(self.ds)

    def stretch(self, start: Any, end: Any) -> tuple[float, float]:
        """Check the ends of a stretch. On a ring it may pass the road's end, and `end` is then a lap on."""
        left, right = self.grid.left, self.grid.right
        first = left if start is None else self.amounts.position("start", start, left, right)
        last = right if end is None else self.amounts.position("end", end, left, right)
        if self.ring and (last <= first or end is None):
            return first, (first if end is None else last) + (right - left)
        if last <= first:
            raise ValueError(f"start must come before end; got {first:g} and {last:g}")
        return first, last

    def shares(self, start: Any, end: Any) -> np.ndarray:
        """The length of each cell that lies within a stretch."""
        first, last = self.stretch(start, end)
        edges, lengths = self.grid.edges, np.zeros(self.u.shape[-1])
        for lap in (0.0, self.grid.right - self.grid.left):
            lengths += np.diff(np.clip(edges + lap, first, last))
        return lengths

    @functools.cached_property
    def ramps(self) -> Ramps:
        """The ramps, of which there may be none."""
        ds, dims = self.ds, (*self.field.dims[:-1], "ramp")
        if not ds.attrs.get("ramps") and "ramp_total" not in ds:
            none = np.zeros((*self.u.shape[:-1], 0))
            return Ramps(np.zeros(0, int), np.zeros(0, bool), none, none)
        own = [ds.variables.get(name) for name in ("ramp_x", "ramp_kind", "ramp_total", "ramp_waiting")]
        whole = [part for part in own if part is not None and part.sizes.get("ramp") == ds.attrs.get("ramps")]
        if len(whole) < len(own) or whole[0].ndim > 1 or np.isnan(whole[2].values).any():
            raise ValueError(
                "this measure needs all of a road's ramps, and the same ones in each member; measure before you "
                "select ramps, or join roads that differ in them"
            )
        edges = np.rint((whole[0].values - self.grid.left) / self.grid.dx).astype(int)
        return Ramps(edges, whole[1].values == "on", *(part.set_dims(dims).values for part in whole[2:]))

    def into(self, start: Any, end: Any, values: np.ndarray) -> np.ndarray:
        """The sum of `values`, which have the ramps last, over the on-ramps that lead into a stretch."""
        (first, last), grid = self.stretch(start, end), self.grid
        past = grid.centres[self.ramps.edges] - first
        past = past % (grid.right - grid.left) if self.ring else past
        return values @ (self.ramps.on & (past >= 0) & (past < last - first))

    def waiting(self, start: Any) -> np.ndarray:
        """Those who wait to enter, over (..., t). They count unless a stretch is given its own `start`."""
        if start is None and "waiting" in self.ds:
            return self.ds.variables["waiting"].transpose(..., "t").values
        return np.zeros(self.u.shape[:-1])

    @functools.cached_property
    def counts(self) -> np.ndarray:
        """The Moskowitz function on the cell edges, in vehicles, over (..., t, edge); at a ramp, just past it."""
        self.check_times()
        ds = self.ds.transpose(*self.field.dims, ...)
        if self.u.min() < -1e-3 * self.u.max():
            raise ValueError(f"u falls to {self.field.values.min():g}, so it is not a density of vehicles")
        if "inflow" in ds:
            counts = self.size * results.counts(ds[["u", "inflow"]] if self.is_road else ds).values
            if self.ramps.edges.size:
                counts += np.cumsum(self.joined, axis=-1)
        else:  # Choose the inflow that makes the mean flow along the road that of the flux.
            counts = self.size * results.counts(ds.assign(inflow=0.0)).values
            mean = self.flow.mean(axis=-1)
            driven = np.cumsum(np.diff(self.t) * 0.5 * (mean[..., 1:] + mean[..., :-1]), axis=-1)
            counts[..., 1:, :] += (driven - (counts[..., 1:, :] - counts[..., :1, :]).mean(axis=-1))[
                ..., None
            ]
        if ((counts[..., -1, :] - counts[..., 0, :]).mean(axis=-1) < -0.05 * np.abs(counts).max()).any():
            raise ValueError(
                "this traffic moves toward smaller x; mirror the problem so that it moves forward"
            )
        if results.has_term(ds, "viscosity") and np.diff(counts, axis=-2).min() < -1e-4 * np.ptp(counts):
            raise ValueError(
                "this result's viscosity drives some vehicles backward, so they cannot be followed; use less"
            )
        return counts

    @functools.cached_property
    def joined(self) -> np.ndarray:
        """The vehicles that have joined at each edge, less those that have left there, over (..., t, edge)."""
        ramps, joined = self.ramps, np.zeros((*self.u.shape[:-1], self.u.shape[-1] + 1))
        joined[..., ramps.edges[ramps.on]] += ramps.total[..., ramps.on]
        joined[..., ramps.edges[~ramps.on]] -= ramps.total[..., ~ramps.on]
        return joined

    @functools.cached_property
    def left_cell(self) -> np.ndarray:
        """The counts at the downstream end of each cell, before any ramp there, over (..., t, cell)."""
        return self.counts[..., 1:] - self.joined[..., 1:] if self.ramps.edges.size else self.counts[..., 1:]

    def check_times(self) -> None:
        """Refuse too few saved times, and warn once of too coarse ones."""
        if self._checked:
            return
        self._checked = True
        if self.t.size < 2:
            raise ValueError("this needs at least two saved times; save more with times=")
        interval = np.diff(checks.increasing("the result's t", self.t)).max()
        phase = self.ds.attrs.get("shortest_phase", math.inf)
        if interval * _SAVES_A_PHASE > phase * (1 + 1e-9):
            warn(
                f"the saved times are up to {interval:g} apart, which is too coarse for a signal or "
                f"bottleneck with a phase of {phase:g}; save more with times="
            )


def _is_unit(name: Any) -> bool:
    """Whether an axis's unit is the second or the metre, or is not named."""
    unit = units.find(name) if isinstance(name, str) else None
    return not name or (unit is not None and unit.size == 1)
