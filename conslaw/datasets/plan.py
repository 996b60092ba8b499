"""The checked settings of a data set, and the solution of any range of its samples."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.batch import Batch
from ..core.numbering import renumbered
from ..core.version import VERSION
from ..domain import boundaries
from ..domain.grid import Grid
from ..domain.initial import Piecewise
from ..equations import Equations, Flux, as_flux
from ..equations.terms import Term, as_viscosity
from ..problem import varying
from ..problem.build import read_outline, rows_of
from ..problem.limits import check_memory
from ..results import amounts_of
from ..schemes import LaxHopf, Scheme
from ..solver import solve
from . import draws, ranges, samplers

MAX_SAMPLES = 10**8
MAX_PIECES = 10**6
_BUILT_IN = (*draws.KINDS, draws.SINES)


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that the data depends on. It is sent to the workers. `options` are those of `solve`."""

    samples: int
    seed: int
    kinds: tuple[str, ...]
    own: dict[str, samplers.Sampler]  # the kinds that are the user's
    pieces: int
    bounds: ranges.Bounds
    sweep: dict[str, ranges.Range]
    flux: Flux
    scheme: Scheme | LaxHopf
    options: dict[str, Any]
    terms: dict[str, Term | None]  # the source, and the viscosity unless it is swept
    refine: int
    version: str = VERSION

    @classmethod
    def of(
        cls, samples: Any, flux: Any, scheme: Any, *, seed: Any, kinds: Any, pieces: Any, bounds: Any,
        sweep: Any, refine: Any, viscosity: Any, backend: Any, **options: Any,
    ) -> Plan:  # fmt: skip
        """Check the arguments of `generate`."""
        for what, value, most in (("samples", samples, MAX_SAMPLES), ("pieces", pieces, MAX_PIECES)):
            if checks.count(what, value) > most:
                raise ValueError(f"{what} must be at most {most:,}; got {value:,}")
        kinds = kinds if isinstance(kinds, list | tuple) else [kinds]
        if not kinds:
            raise ValueError(f"kinds is empty; choose from: {', '.join(_BUILT_IN)}")
        own = samplers.named(kinds)
        names, built_in = {id(sampler): name for name, sampler in own.items()}, not all(map(callable, kinds))
        if bounds is not None and not built_in:
            raise ValueError(
                "bounds is for the built-in kinds, and a sampler draws its own states; leave it out"
            )
        flux, viscosity, refine = as_flux(flux), as_viscosity(viscosity), checks.count("refine", refine)
        sweep = ranges.read_sweep(sweep, flux)
        if viscosity and "viscosity" in sweep:
            raise ValueError("viscosity is both given and swept; leave one out")
        most_viscous = sweep["viscosity"][1] if "viscosity" in sweep else viscosity
        blank = _as_u0(flux, itertools.repeat(Piecewise([0.0])))
        outline = read_outline(blank, flux, scheme, viscosity=most_viscous, in_parts=True, **options)
        left, right = outline.sides
        if any(own.values.ndim > 1 for side in (left, right) for own in boundaries.series_of(side)):
            raise ValueError("boundary has a batch of values; give one series, which all samples share")
        if outline.batch.shape:
            batched = (
                what
                for what, term in outline.terms.items()
                if Batch.of(varying.batch_inputs(what, term, 0)).shape
            )
            raise ValueError(
                f"{next(batched, 'flux')} has a batch of parameters; give one number for each, and ranges in sweep"
            )
        other = "name another: --scheme weno (scheme='weno')"
        if not isinstance(flux, Equations):
            outline.check_solvable(f"It is the default here, so {other}")
        elif isinstance(outline.scheme, LaxHopf) and any(
            kind != "riemann" for kind in kinds if not callable(kind)
        ):
            raise ValueError(
                "the default scheme is exact, and of a system it solves only one jump. Choose --kinds riemann "
                f"(kinds='riemann'), or {other}"
            )
        grid = outline.grid
        check_memory(1, outline.times.size, grid.cells * refine, outline.dtype, rows_of(flux))
        del options["source"]
        options |= {
            "domain": (grid.left, grid.right),
            "cells": grid.cells,
            "times": outline.times,
            "t_end": None,
            "dtype": outline.dtype.name,
            "boundary": boundaries.as_argument(left, right, outline.periodic),
            "backend": backend,
        }
        plan = cls(
            int(samples),
            checks.count("seed", seed, 0),
            tuple(names.get(id(kind)) or checks.choice("kind of problem", kind, _BUILT_IN) for kind in kinds),
            own,
            int(pieces),
            ranges.read_bounds(bounds, flux),
            sweep,
            flux,
            outline.scheme,
            options,
            outline.terms | {"viscosity": viscosity},
            refine,
        )
        for corner in itertools.product(*plan.sweep.values()):
            swept = plan._flux(dict(zip(plan.sweep, corner, strict=True)))
            if built_in:
                ranges.states(swept, plan.bounds, plan._grid, 1)
        for name, sampler in own.items():
            turns = range(plan.kinds.index(name), plan.samples, len(kinds))
            samplers.check_repeatable(sampler, plan.seed, turns, plan._grid)
        return plan

    @property
    def sample_bytes(self) -> int:
        """The size of one sample's `u` and totals, as stored."""
        options, totals = self.options, 3 if self.terms["source"] else 2
        fields = len(self.flux.variables) if isinstance(self.flux, Equations) else 1
        return (
            fields * options["times"].size * (options["cells"] + totals) * np.dtype(options["dtype"]).itemsize
        )

    @property
    def solved_bytes(self) -> int:
        """Their size as solved, at most."""
        return self.sample_bytes * self.refine

    @property
    def _grid(self) -> Grid:
        """The grid that is solved on."""
        left, right = self.options["domain"]
        return Grid(left, right, self.options["cells"] * self.refine)

    def describe(self) -> dict[str, Any]:
        """The settings, as they come back from JSON. Long arrays stand as digests."""
        times, boundary = self.options["times"], self.options["boundary"]
        if boundary != "periodic":
            boundary = [
                side
                if isinstance(side, str)
                else [
                    boundaries.describe(side),
                    *(_digest(own.times, own.values) for own in boundaries.series_of(side)),
                ]
                for side in boundary
            ]
        settings = {
            name: getattr(self, name) for name in ("samples", "seed", "kinds", "pieces", "bounds", "sweep")
        }
        settings |= {"flux": self.flux.describe(), "scheme": self.scheme.describe()} | self.options
        # None where they are absent, as they read from a set that predates them.
        settings |= {what: term and term.describe() for what, term in self.terms.items()}
        if isinstance(self.flux, Equations) and isinstance(self.flux.bed, np.ndarray | xr.DataArray | list):
            settings["bottom_digest"] = _digest(self.flux.bed)
        settings |= {"refine": self.refine if self.refine > 1 else None}
        settings |= {"times": times.size, "t_end": times[-1], "times_digest": _digest(times)}
        return json.loads(
            json.dumps(settings | {"boundary": boundary, "conslaw": self.version}, default=float)
        )

    def solve(self, start: int, stop: int, progress: Callable[[float], None] | None = None) -> xr.Dataset:
        """Samples `start` to `stop`, on one thread. `progress` is called now and then, and may raise."""
        if self.version != VERSION:
            raise ValueError(f"a worker has conslaw {VERSION}; install {self.version} on all of them")
        samples = np.arange(start, stop)
        swept = draws.parameters(self.seed, samples.tolist(), self.sweep)
        names = self._names
        options: dict[str, Any] = self.options | self.terms | {"cells": self._grid.cells}
        kind = np.array([names.index(name) for name in self.kinds], np.int8)[samples % len(self.kinds)]
        variables: dict[Any, Any] = {}
        for rows, u0, flux in self._problems(samples, kind, swept):
            options |= {name: own for name, own in _rows(swept, rows).items() if name in self.terms}
            with _naming(samples[rows], self.samples):
                ds = solve(u0, flux, self.scheme, threads=1, progress=progress or False, **options)
            ds = self._coarsened(ds, flux)
            for name, part in ds.data_vars.items():
                if name not in variables:
                    sizes = {"sample": samples.size} | {k: n for k, n in part.sizes.items() if k != "sample"}
                    variables[name] = tuple(sizes), np.empty(tuple(sizes.values()), part.dtype)
                variables[name][1][rows] = part.values
        flags = {"flag_values": list(range(len(names))), "flag_meanings": " ".join(names)}
        axes = {name: ds[name] for name in ("t", "x", "component") if name in ds.coords}
        coords = {"sample": samples, **axes, "kind": ("sample", kind, flags)}
        # No one value stands for a swept parameter.
        records = {name: json.loads(ds.attrs[name]) for name in ("flux_parameters", "settings")}
        for name in swept:
            record = records["settings" if name in self.terms else "flux_parameters"]
            (record["flux"] if "flux" in record and name not in record else record)[name] = None
        records["generation"] = self.describe()
        return xr.Dataset(
            variables,
            coords | {name: ("sample", values) for name, values in swept.items()},
            ds.attrs | {name: json.dumps(record) for name, record in records.items()},
        )

    @property
    def _names(self) -> tuple[str, ...]:
        """The kinds, in the order of their codes. Those of the samplers begin at 3."""
        return (*draws.KINDS, *self.own, *[draws.SINES] * (draws.SINES in self.kinds))

    def _coarsened(self, ds: xr.Dataset, flux: Flux) -> xr.Dataset:
        """A solution on the grid that is stored. Of a system, it is the conserved components that are averaged."""
        if self.refine == 1:
            return ds
        grid = dataclasses.replace(self._grid, cells=self.options["cells"])

        def mean(fine: np.ndarray) -> np.ndarray:
            return fine.reshape(*fine.shape[:-1], grid.cells, self.refine).mean(axis=-1, dtype=float)

        means = {name: mean(field.values) for name, field in ds.items() if "x" in field.dims}
        if isinstance(flux, Equations):
            columns = flux.map_parameters(
                lambda _, own: own.values[:, None, None] if hasattr(own, "dims") else own
            )
            q = columns.from_named({name: ds[name].values for name in amounts_of(ds)})
            named = columns.to_named([mean(own) for own in q])
            means |= {name: own for name, own in named.items() if name != "bottom"}
        stored = {name: (ds[name].dims, own.astype(ds[name].dtype)) for name, own in means.items()}
        return ds.drop_dims("x").assign_coords(x=grid.centres).assign(stored)[list(ds)]

    def _problems(
        self, samples: np.ndarray, kind: np.ndarray, swept: dict[str, np.ndarray]
    ) -> Iterator[tuple[np.ndarray, Any, Flux]]:
        """Batches of the samples: their rows, initial data and flux."""
        domain = self.options["domain"]
        for code in np.unique(kind):
            name, found = self._names[code], np.flatnonzero(kind == code)
            if name in self.own:
                for places, u0 in samplers.batches(
                    self.own[name], self.seed, samples[found].tolist(), self._grid
                ):
                    yield found[places], u0, self._flux(_rows(swept, found[places]))
                continue
            function = {"waves": draws.wave, draws.SINES: draws.sines}.get(name)
            for rows in found[:, None] if function else [found]:  # a function of x is never a batch
                flux = self._flux(_rows(swept, rows))
                own, count = samples[rows].tolist(), self.pieces if name == "pieces" else 2
                data = [
                    function(self.seed, own[0], domain, states[0], k)
                    if function
                    else draws.pieces(self.seed, own, count, domain, states, k)
                    for k, states in enumerate(ranges.states(flux, self.bounds, self._grid, rows.size))
                ]
                yield rows, _as_u0(flux, data), flux

    def _flux(self, changes: dict[str, Any]) -> Flux:
        return ranges.changed(
            self.flux, {name: own for name, own in changes.items() if name not in self.terms}
        )


@contextlib.contextmanager
def _naming(samples: np.ndarray, count: int) -> Iterator[None]:
    """Errors name samples by their numbers in the data set. A problem that is solved alone has no batch to say so."""
    try:
        with renumbered([samples], [count]):
            yield
    except ValueError as error:
        if samples.size > 1:
            raise
        raise ValueError(f"cannot solve sample {samples[0]}: {error}") from error


def _as_u0(flux: Flux, data: Iterable[Any]) -> Any:
    return dict(zip(flux.names, data, strict=False)) if isinstance(flux, Equations) else next(iter(data))


def _rows(swept: dict[str, np.ndarray], rows: np.ndarray) -> dict[str, xr.DataArray]:
    """Some samples' swept values. The axis is named, so that none is mistaken for a row along x."""
    return {name: xr.DataArray(values[rows], dims="sample") for name, values in swept.items()}


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(b"".join(np.asarray(array, "<f8").tobytes() for array in arrays)).hexdigest()[:16]
