"""Put the parameters that vary along x on the grid, and look at a flux there."""

from __future__ import annotations

import functools
import warnings
from typing import Any, TypeVar

import numpy as np

from ..core import tensors
from ..core.batch import Batch, Batched
from ..domain import initial
from ..domain.grid import Grid
from ..domain.profiles import OUTSIDE, Profile
from ..equations import Flux
from ..equations.base import varies
from ..equations.terms import Term

Formula = TypeVar("Formula", bound=Flux)
EDGES = (-0.5, 0.5)


def batch_inputs(what: str, formula: Flux | None, cells: int) -> list[Batched]:
    """The parts of a flux's or a term's parameters that may carry batch axes."""
    found: list[Batched] = []
    for name, value in formula.parameters() if formula else ():
        called = what if isinstance(formula, Term) else f"the {what}'s {name}"
        if isinstance(value, initial.Piecewise):
            found += [(called, value.values, 1), (called, value.breaks, 1)]
        elif not (isinstance(value, float | Profile) or callable(value)):
            found.append((called, value, 0))
            if isinstance(value, np.ndarray) and value.shape == (cells,) and cells > 8 and name[0] != "_":
                way = (
                    "" if what == "viscosity" else " To vary it along x, give a Piecewise or a function of x."
                )
                warnings.warn(
                    f"{called} is an array as long as the grid, and is taken as a batch of {cells} problems.{way} "
                    "To silence this, give the batch a name with a DataArray",
                    stacklevel=4,
                )
    return found


def _cell_values(pieces: initial.Piecewise, grid: Grid, batch: Batch, averaged: bool) -> np.ndarray:
    values, breaks = batch.flatten(pieces.values, 1), batch.flatten(pieces.breaks, 1)
    if not averaged:  # each jump moves to the nearest face
        breaks = grid.left + grid.dx * np.floor(initial.cell_positions(breaks, grid) + 0.5)
    return initial.average_pieces(values, breaks, grid)


def _evaluate(what: str, function: Any, x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return initial.evaluate(function, x, what)


def on_grid(what: str, formula: Formula, grid: Grid, batch: Batch) -> Formula:
    """`formula` with each parameter a number, an array of the members or a Profile."""
    members = np.zeros(batch.size)
    # A source of x alone has one value for each cell: its average.
    source = what == "source"
    alone = source and len(formula.graph.nodes) == 1  # type: ignore[attr-defined]

    def place(name: str, value: Any) -> Any:
        if isinstance(value, initial.Piecewise):
            return Profile(_cell_values(tensors.with_numbers(value), grid, batch, averaged=source))
        if callable(value):
            called = what if isinstance(formula, Term) else f"the {what}'s {name}"
            profile = Profile.of(functools.partial(_evaluate, called, value), grid)
            return (
                Profile(initial.average_function(value, grid, what)[0], profile.within) if alone else profile
            )
        if isinstance(value, float | Profile):
            return value
        return batch.flatten(tensors.released(f"the {what}", value)) + members

    if isinstance(formula, Term) or not any(varies(value) for _, value in formula.parameters()):
        return formula.map_parameters(place)
    return _checked(formula, {name: place(name, value) for name, value in formula.given().items()})


def _checked(flux: Formula, given: dict[str, Any]) -> Formula:
    """A built-in flux with profiles, which is checked, and derives its further parameters, cell by cell."""

    @functools.cache
    def at(offset: float | None) -> Flux:
        own = flux.with_parameters({name: _whole_rows(value, offset) for name, value in given.items()})
        own.validate()
        return own

    within = any(isinstance(value, Profile) and value.within for value in given.values())

    def parameter(name: str, value: Any) -> Any:
        if name in given:
            return given[name]
        value = np.broadcast_to(value, np.broadcast_shapes(np.shape(value), (1, 1)))
        if value.shape[-1] == 1 and not within:
            return float(value[0, 0]) if value.size == 1 else value[:, 0]
        return Profile(
            getattr(at(None), name), (lambda offset: getattr(at(offset), name)) if within else None
        )

    for offset in EDGES if within else ():
        at(offset)
    return at(None).map_parameters(parameter)  # type: ignore[return-value]


def _whole_rows(value: Any, offset: float | None) -> Any:
    """A parameter over (member, cell): at the centres if `offset` is None, and else with the cells outside."""
    if not isinstance(value, Profile):
        return value[:, None] if np.ndim(value) else value
    if offset is None:
        return np.atleast_2d(value.values)
    return (
        value.within(offset) if value.within else np.pad(value.at(0.0), ((0, 0), (OUTSIDE, OUTSIDE)), "edge")
    )


def has_profiles(formula: Flux | None) -> bool:
    """Whether `formula` varies along x."""
    return formula is not None and any(isinstance(value, Profile) for _, value in formula.parameters())


def sampled(formula: Formula, offset: float, time: float = 0.0) -> Formula:
    """`formula` with parameters over (member, cell), at `offset` from each centre."""

    def sample(name: str, value: Any) -> Any:
        if name == "time":
            return time
        return value.at(offset) if isinstance(value, Profile) else value[:, None] if np.ndim(value) else value

    return formula.map_parameters(sample)


def limits(flux: Flux) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest state that each cell can hold, over (members or 1, cells or 1)."""
    lows, highs = zip(*(sampled(flux, offset).limits for offset in (0.0, *EDGES)), strict=True)
    return np.atleast_2d(functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs))


def top_speed(flux: Flux, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each member's fastest wave at t = 0, for states between bounds over (member, cells or 1)."""
    speeds = []
    for there in (sampled(flux, offset) for offset in EDGES):
        with np.errstate(all="ignore"):
            speeds.append(
                there.max_speed(*(np.clip(bound, *there.limits) for bound in (lower, upper))) + 0 * lower
            )
    return np.maximum(*speeds).max(axis=-1)


def jumps(flux: Flux, cells: int, periodic: bool) -> np.ndarray:
    """Whether the flux differs on the two sides of each cell's right face."""
    found = np.zeros(cells, bool)
    for _, value in flux.parameters():
        if isinstance(value, Profile):
            west, east = (value.at(offset) for offset in EDGES)
            with np.errstate(invalid="ignore"):
                step = np.abs(np.roll(west, -1, axis=1) - east)
                size = np.nanmax(np.where(np.isfinite(east), np.abs(east), 0.0))
                # Between the two sides, a smooth function changes by a tiny share of its change over a cell.
                found |= (step > 1e-4 * np.abs(east - west) + 1e-12 * size).any(axis=0)
    found[-1] &= periodic
    return found
