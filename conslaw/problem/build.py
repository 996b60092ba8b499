"""Check a call's arguments and build the problem."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from .. import schemes
from ..core import checks
from ..core.batch import Batch
from ..domain import boundaries
from ..domain.boundaries import Side, States
from ..domain.grid import Grid
from ..equations import Equations, Flux, as_flux, as_system
from ..equations.base import varies
from ..equations.systems.sources import as_sources
from ..equations.terms import Term, as_source, as_viscosity
from ..schemes import LaxHopf, Scheme, riemann
from . import balance, inputs, limits, named, ranges, systems, varying
from .record import Problem
from .steps import choose_step

SCHEMES: dict[str, Scheme | LaxHopf] = {
    "godunov": schemes.Godunov(),
    "engquist_osher": schemes.EngquistOsher(),
    "lax_friedrichs": schemes.LaxFriedrichs(),
    "rusanov": schemes.Rusanov(),
    "muscl": schemes.MUSCL(),
    "eno": schemes.ENO(),
    "weno": schemes.WENO(),
    "dg": schemes.DG(),
    "learned": schemes.Learned(),
    "lax_hopf": LaxHopf(),
}
_ALIASES = riemann.ALIASES | {"exact": "lax_hopf"}


def as_scheme(scheme: Any) -> Scheme | LaxHopf:
    """Turn a name or a scheme object into a scheme."""
    if isinstance(scheme, Scheme | LaxHopf):
        return scheme
    if isinstance(scheme, str):
        name = checks.choice("scheme", scheme, [*SCHEMES, *_ALIASES])
        return SCHEMES[_ALIASES.get(name, name)]
    if isinstance(scheme, type):
        raise TypeError(
            f"scheme is the class {scheme.__name__}; pass an instance, such as {scheme.__name__}()"
        )
    raise TypeError(
        f"scheme must be a name such as 'weno', a conslaw.Scheme or a trained model; got {scheme!r}"
    )


def _read_dtype(dtype: Any) -> np.dtype:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    return np.dtype(checks.choice("dtype", name, ("float64", "float32")))


def _read_flux(flux: Any, scheme: Scheme | LaxHopf) -> Flux:
    if isinstance(scheme, LaxHopf):
        return as_flux(flux).exact()
    flux = None if flux is None else as_flux(flux)
    return scheme.accept_system(flux) if isinstance(flux, Equations) else scheme.accept(flux)


def _read_terms(flux: Flux, sides: tuple[Side, Side], source: Any, viscosity: Any) -> dict[str, Term | None]:
    """The source and the viscosity, after checking that they and the sides suit the flux."""
    if not isinstance(flux, Equations):
        if any(isinstance(side, States) for side in sides):
            raise TypeError(
                "a boundary side is a dict, which suits a system; give a scalar state as a number or a Value"
            )
        return {"source": as_source(source), "viscosity": as_viscosity(viscosity)}
    systems.check_sides(sides, flux)
    if as_viscosity(viscosity) is not None:
        raise ValueError(f"viscosity is for scalar laws; {type(flux).__name__} takes none")
    return {"source": as_sources(source, flux), "viscosity": None}


def rows_of(flux: Flux) -> int:
    """How many rows of cells each saved time takes in memory."""
    return len(flux.variables) + 1 if isinstance(flux, Equations) else 1


@dataclasses.dataclass(frozen=True, eq=False)
class Outline:
    """All that a call settles without the values of `u0`. The flux and the terms are not yet on the grid."""

    grid: Grid
    centres: np.ndarray
    times: np.ndarray
    batch: Batch
    flux: Flux
    terms: dict[str, Term | None]
    scheme: Scheme | LaxHopf
    sides: tuple[Side, Side]
    periodic: bool
    dtype: np.dtype
    cfl: Any
    dt: Any
    labels: dict[str, dict[str, Any]]

    def problem(self, start: inputs.Start, flux: Flux, function: Any = None, **terms: Any) -> Problem:
        """The problem with this data, as yet without its ends and its step."""
        return Problem(
            grid=self.grid, centres=self.centres, times=self.times, batch=self.batch, flux=flux,
            scheme=self.scheme, u0=start.u0, pieces=start.pieces, function=function, periodic=self.periodic,
            left=None, right=None, lower=start.lower, upper=start.upper, top_speed=np.zeros(self.batch.size),
            dt=None, dtype=self.dtype, labels=self.labels, **terms,
        )  # fmt: skip

    def blank(self) -> Problem:
        """One member with zeros for data. It has the form of the others, and is not for solving."""
        one = dataclasses.replace(self, batch=Batch((), (), {}))
        start = inputs.Start(np.zeros((1, self.grid.cells)), np.zeros(1), np.zeros(1))
        return one.problem(start, self.flux, **self.terms)

    @property
    def flux_varies(self) -> bool:
        """Whether a parameter of the flux is a `Piecewise` or a function of x."""
        return any(varies(value) for _, value in self.flux.parameters())

    def check_solvable(self, way_out: str) -> None:
        """Refuse an exact solution of a balance law, before there is any data."""
        if isinstance(self.flux, Equations):  # the exact solver has its own refusals
            return
        if isinstance(self.scheme, LaxHopf) and (
            self.flux_varies or balance.has_terms(self.blank(), self.sides)
        ):
            raise ValueError(
                "scheme='lax_hopf' has no exact solution with a source, viscosity, a flux that varies or a "
                f"boundary that is a function of t. {way_out}"
            )


def read_outline(
    u0: Any,
    flux: Any,
    scheme: Any,
    *,
    domain: Any = None,
    cells: Any = None,
    t_end: Any = None,
    times: Any = 101,
    boundary: Any = "extrapolate",
    cfl: Any = None,
    dt: Any = None,
    dtype: Any = "float64",
    source: Any = None,
    viscosity: Any = None,
    in_parts: bool = False,
) -> Outline:
    """Check the arguments of `solve`, cheapest first. Of `u0`, which has x last, only the form is read.

    If the batch will be solved `in_parts`, only one member has to fit in memory.
    """
    scheme, dtype = as_scheme(scheme), _read_dtype(dtype)
    given = _read_flux(flux, scheme)
    left, right, periodic = boundaries.as_sides(boundary)
    terms = _read_terms(given, (left, right), source, viscosity)
    if isinstance(given, Equations):
        fields, taken = named.fields(u0, given), (*given.variables, "component")
        grid, centres = named.read_grid(fields, domain, cells)
        batched = named.batch_inputs(fields, given, grid.cells)
    else:
        (grid, centres), taken = inputs.read_grid(u0, domain, cells), ("u",)
        batched = inputs.batch_inputs(u0) + varying.batch_inputs("flux", given, grid.cells)
    batch = Batch.of(
        batched
        + [own for what, term in terms.items() for own in varying.batch_inputs(what, term, grid.cells)]
        + [
            ("the boundary's values", own.values, 1)
            for side in (left, right)
            for own in boundaries.series_of(side)
        ],
        taken,
    )
    limits.check_memory(
        1 if in_parts else batch.size, inputs.count_times(times), grid.cells, dtype, rows_of(given)
    )
    saved = inputs.read_times(times, t_end)
    if grid.dx < 1e-13 * max(abs(grid.left), abs(grid.right)):
        raise ValueError(
            f"domain={domain!r} is too narrow for its position to hold {grid.cells} cells; shift it"
        )

    settings: dict[str, Any] = {
        "boundary": "periodic" if periodic else [boundaries.describe(side) for side in (left, right)]
    }
    settings |= {what: term.describe() for what, term in terms.items() if term}
    if isinstance(scheme, Scheme):
        settings |= (
            {"cfl": checks.positive("cfl", scheme.cfl if cfl is None else cfl)}
            if dt is None
            else {"dt": checks.positive("dt", dt)}
        )
    elif cfl is not None or dt is not None:
        # Checked, then unused, so that one set of arguments serves a scheme and its reference.
        checks.positive(*(("cfl", cfl) if dt is None else ("dt", dt)))
    labels: dict[str, dict[str, Any]] = {"flux": given.describe(), "settings": settings}
    for name, own in (u0 if isinstance(given, Equations) else {"u": u0}).items():
        if isinstance(own, xr.DataArray):
            labels |= {name: own.attrs, "x": own["x"].attrs}
    centres = grid.centres if centres is None else centres
    return Outline(
        grid, centres, saved, batch, given, terms, scheme, (left, right), periodic, dtype, cfl, dt, labels
    )


def build_problem(u0: Any, flux: Any, scheme: Any, *, room: float = 8.0, **settings: Any) -> Problem:
    """Check the arguments of `solve`, and gather them. The `settings` are those of `read_outline`.

    If the solution may leave the data's range, a flux function is surveyed with so much `room` round it.
    """
    if (equations := as_system(flux)) is not None:
        u0 = named.read_initial(u0, equations)
        outline = read_outline(u0, equations, scheme, **settings)
        members = np.zeros(outline.batch.size)
        blank = outline.problem(inputs.Start(members, members, members), outline.flux, **outline.terms)
        return systems.complete(blank, u0, outline.sides, outline.cfl, outline.dt)
    u0 = inputs.read_initial(u0)
    outline = read_outline(u0, flux, scheme, **settings)
    grid, batch, sides, terms = outline.grid, outline.batch, outline.sides, outline.terms
    flux = varying.on_grid("flux", outline.flux, grid, batch)
    start = _within_limits(inputs.average(u0, grid, batch), flux, batch)
    placed = {what: term and varying.on_grid(what, term, grid, batch) for what, term in terms.items()}
    problem = outline.problem(start, flux, function=u0 if callable(u0) else None, **placed)
    if balance.has_terms(problem, sides):
        return balance.complete(problem, sides, {"flux": outline.flux} | terms, outline.cfl, outline.dt, room)
    return _complete(problem, sides, outline.cfl, outline.dt)


def _within_limits(start: inputs.Start, flux: Flux, batch: Batch) -> inputs.Start:
    """The initial data, after checking it against the flux's limits."""
    u0, lower, upper, pieces = start
    if varying.has_profiles(flux):
        least, most = varying.limits(flux)
        u0 = ranges.within_limits("u0", u0, "cell", flux, batch, (least, most))
        return inputs.Start(u0, np.maximum(lower, least.min(axis=1)), np.minimum(upper, most.max(axis=1)))
    if (lower < flux.limits[0]).any() or (upper > flux.limits[1]).any():
        u0 = ranges.within_limits("u0", u0, "cell", flux, batch)
    if pieces is not None:
        pieces = ranges.within_limits("u0", pieces[0], "piece", flux, batch), pieces[1]
    return inputs.Start(u0, np.clip(lower, *flux.limits), np.clip(upper, *flux.limits), pieces)


def _complete(problem: Problem, sides: tuple[Side, Side], cfl: Any, dt: Any) -> Problem:
    """A conservation law with its ends, bounds and step."""
    scheme, grid, t_end, members = problem.scheme, problem.grid, problem.times[-1], problem.top_speed
    left, right, lower, upper = ranges.read_ends(
        sides, problem.flux, problem.batch, problem.lower, problem.upper
    )
    flux, step = problem.flux.on(lower, upper), None
    with np.errstate(over="ignore"):
        top_speed = flux.max_speed(lower, upper) + members
    limits.check_magnitudes(np.maximum(-lower, upper), top_speed, problem.dtype)
    if isinstance(scheme, Scheme):
        step = choose_step(scheme, scheme.wave_speed(flux, lower, upper) + members, grid.dx, t_end, cfl, dt)
        limits.check_steps(t_end, step, grid.cells)
    return dataclasses.replace(
        problem, flux=flux, left=left, right=right, lower=lower, upper=upper, top_speed=top_speed, dt=step
    )
