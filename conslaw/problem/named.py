"""Read a system's data, which goes by the names of its variables, and average it over the cells."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.batch import Batch, Batched
from ..domain import initial
from ..domain.grid import Grid
from ..domain.profiles import Profile
from ..equations import Equations
from ..equations.base import varies
from ..trace.vector import Vector
from . import inputs, varying

_SHORE = np.linspace(-0.5, 0.5, 33) * (1 - 1e-9)
"""Where a cell is searched for a shore."""


def check_names(what: str, given: Collection[str], equations: Equations, partial: bool = False) -> None:
    """Refuse a state whose names are not those of the equations. If `partial`, some may be missing."""
    wanted = f"{type(equations).__name__} takes " + ", ".join(
        name + (f" (or {equations.stand_ins[name]})" if name in equations.stand_ins else "")
        for name in equations.names
    )
    for name in given:
        if name not in (*equations.names, *equations.stand_ins.values()):
            raise ValueError(f"{what} has an entry {name!r}, but {wanted}")
    for name in equations.names:
        count = (name in given) + (equations.stand_ins.get(name) in given)
        if count > 1:
            raise ValueError(f"{what} has both {name} and {equations.stand_ins[name]}; give one of them")
        if not count and not (partial and given):
            raise ValueError(f"{what} has no entry {name!r}; {wanted}")


def entries(u0: Any, equations: Equations) -> dict[str, Any]:
    """The entries of `u0`, by their checked names. Of a Dataset, only those that are needed."""
    if isinstance(u0, xr.Dataset):
        if "t" in u0.dims:
            raise ValueError("u0 is a Dataset with several times; select one, as in ds.isel(t=-1)")
        names = (name if name in u0 else equations.stand_ins.get(name) for name in equations.names)
        u0 = {name: u0[name] for name in names if name in u0}
    if not isinstance(u0, Mapping):
        example = ", ".join(f"{name!r}: ..." for name in equations.names)
        raise TypeError(f"the u0 of a system must be a dict, as in {{{example}}}; got {type(u0).__name__}")
    check_names("u0", u0, equations)
    return dict(u0)


def read_initial(u0: Any, equations: Equations) -> dict[str, Any]:
    """Each entry of `u0` as `inputs.read_initial` gives it."""
    return {name: inputs.read_initial(own, f"u0's {name}") for name, own in entries(u0, equations).items()}


def fields(u0: Mapping[str, Any], equations: Equations) -> dict[str, Any]:
    """All that is given along x as initial data would be, by what it is called."""
    found = {f"u0's {name}": own for name, own in u0.items()}
    return (
        found
        if equations.bed is None
        else found | {"the bottom": inputs.read_initial(equations.bed, "the bottom")}
    )


def read_grid(given: Mapping[str, Any], domain: Any, cells: Any) -> tuple[Grid, np.ndarray | None]:
    """The grid that all the `fields` fit. One that has coordinates goes first, and then one that has cells."""
    order = sorted(
        given,
        key=lambda what: ("x" not in getattr(given[what], "coords", ()), not hasattr(given[what], "shape")),
    )
    grid, centres = inputs.read_grid(given[order[0]], domain, cells, order[0])
    for what in order[1:]:
        if (count := getattr(given[what], "shape", [grid.cells])[-1]) != grid.cells:
            raise ValueError(f"{what} has {count} cells, and {order[0]} has {grid.cells}")
        inputs.read_grid(given[what], (grid.left, grid.right), None, what)
    return grid, centres


def batch_inputs(given: Mapping[str, Any], equations: Equations, cells: int) -> list[Batched]:
    """The parts of the `fields`, and of the equations' other parameters, that may carry batch axes."""
    found = [
        (what, own, core) for what, field in given.items() for _, own, core in inputs.batch_inputs(field)
    ]
    return found + varying.batch_inputs("flux", equations.with_parameters({"bottom": None}), cells)


def on_grid(equations: Equations, grid: Grid, batch: Batch) -> Equations:
    """`varying.on_grid`, but what is given along x is averaged over each cell, as initial data is."""
    averages = {}
    for name in equations.along_x:
        value, what = getattr(equations, name), f"the {name}"
        if value is not None and (name == "bottom" or varies(value)):
            cells = inputs.average(inputs.read_initial(value, what), grid, batch, what).u0
            if name != "bottom" and cells.min() < 0:
                raise ValueError(
                    f"{type(equations).__name__}'s {name} cannot be negative; got {cells.min():g}"
                )
            averages[name] = Profile(cells[:1] if cells.strides[0] == 0 else cells)
    return varying.on_grid("flux", equations.with_parameters(averages), grid, batch)


def check_range(
    what: str,
    name: str,
    values: np.ndarray,
    equations: Equations,
    place: Callable[[int], str],
    capped: bool = True,
) -> None:
    """Refuse values of a variable, over (members or 1, items), that are out of its range by more than rounding."""
    slack = 1e-13 * np.abs(np.nan_to_num(values)).max(axis=1, keepdims=True)
    least = 0.0 if name in equations.not_negative else -np.inf
    most = equations.upper_limits().get(name, np.inf) if capped else np.inf
    wrong = ~(np.isfinite(values) & (values >= least - slack) & (values <= most * (1 + 3e-7)))
    if wrong.any():
        first = int(np.argmax(wrong))
        value, most = (np.broadcast_to(own, wrong.shape).flat[first] for own in (values, most))
        rule = "cannot be negative" if value < least else "must be finite"
        if most < value < np.inf:
            rule = f"cannot exceed rho_max, which is {most:g}. Check that they share their units"
        raise ValueError(f"{what} is {value:g} at {place(first)}; it {rule}")


def _checked(name: str, entry: Any, columns: Equations, grid: Grid, batch: Batch) -> inputs.Start:
    what, shape = f"u0's {name}", np.empty((*batch.shape, grid.cells), [])
    start = inputs.average(entry, grid, batch, what)
    capped = "t" not in getattr(entry, "coords", ())  # an earlier run may have packed its vehicles closer
    check_range(what, name, start.u0, columns, lambda flat: checks.place(shape, flat, "cell"), capped)
    extremes = np.stack([start.lower, start.upper], 1)
    check_range(what, name, extremes, columns, lambda _: "some x within a cell", capped)
    return start


def merge(
    pieces: list[tuple[np.ndarray, np.ndarray]], once: bool = True
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Several fields in pieces, each as values and breaks over (members or 1, ...), on the breaks of them all.

    A break that they share counts `once`, or else once for each. Returns which of its own pieces each field has in
    each new one; the breaks; and the place of each among those that were given.
    """
    members = max(len(own) for pair in pieces for own in pair)
    breaks = np.hstack([np.broadcast_to(own, (members, own.shape[1])) for _, own in pieces])
    origins = np.argsort(breaks, axis=1, kind="stable")
    breaks = np.take_along_axis(breaks, origins, 1)
    owners = np.repeat(np.arange(len(pieces)), [own.shape[1] for _, own in pieces])[origins]
    kept = (np.diff(breaks, axis=1, append=np.inf) > 0).any(axis=0) | (not once)
    chosen = [np.pad(np.cumsum(owners == k, axis=1)[:, kept], ((0, 0), (1, 0))) for k in range(len(pieces))]
    return chosen, breaks[:, kept], origins[:, kept]


def _pointwise(field: Any, batch: Batch, member: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function or a Piecewise, as a function of x for one member."""
    if callable(field):
        return functools.partial(initial.evaluate, field)
    values, breaks = (
        own[member % len(own)] for own in (batch.flatten(field.values, 1), batch.flatten(field.breaks, 1))
    )
    return lambda x: values[np.searchsorted(breaks, x, "right")]


def _is_pointwise(field: Any) -> bool:
    return callable(field) or isinstance(field, initial.Piecewise)


def _members(given: Collection[Any], batch: Batch, swept: bool = False) -> range:
    """All the members if they differ in some fields or are `swept`, and else the first."""
    differ = any(
        len(batch.flatten(own, 1)) > 1 for field in given for _, own, _ in inputs.batch_inputs(field)
    )
    return range(batch.size if differ or swept else 1)


def _average_functions(u0: Mapping[str, Any], equations: Equations, grid: Grid, batch: Batch) -> Vector:
    """Each component is worked out point by point and then averaged, which keeps a scheme's order."""

    def component(member: int, k: int) -> np.ndarray:
        given, own = (
            {name: _pointwise(field, batch, member) for name, field in u0.items()},
            equations.member(member),
        )
        return initial.average_function(
            lambda x: own.from_named({n: f(x) for n, f in given.items()})[k], grid
        )[0]

    swept = any(isinstance(value, np.ndarray) for _, value in equations.parameters())
    members = _members(u0.values(), batch, swept)
    return Vector(np.array([component(m, k) for m in members]) for k in range(len(equations.components)))


def _levelled(q: Vector, depth: Any, bottom: Any, bed: np.ndarray, grid: Grid, batch: Batch) -> Vector:
    """q with the level of the water in each cell that holds a level shore. Its mean depth would raise that."""
    x, levels = grid.centres + grid.dx * _SHORE[:, None], []
    for member in _members([depth, bottom], batch):
        h, b = (_pointwise(field, batch, member)(x) for field in (depth, bottom))
        level = np.where(h > 0, h + b, -np.inf).max(axis=0)
        still = np.abs(np.maximum(level - b, 0.0) - h).max(axis=0) <= 1e-12 * (h + np.abs(b)).max()
        levels.append(np.where(still & (h > 0).any(axis=0) & (h <= 0).any(axis=0), level, np.nan))
    shore = ~np.isnan(levels) & (q[0] > 0)
    return Vector(
        np.where(shore, own / np.where(shore, q[0], 1.0) * np.maximum(levels - bed, 0.0), own) for own in q
    )


def average(
    u0: Mapping[str, Any], bottom: Any, equations: Equations, grid: Grid, batch: Batch
) -> tuple[Vector, tuple[np.ndarray, np.ndarray] | None]:
    """The components' averages over (member, cell); and if all of `u0` is in pieces, their values and breaks.

    The `equations` are on the grid, and their `bottom` is as it was given.
    """
    columns, pieces = varying.sampled(equations, 0.0), None
    starts = {name: _checked(name, entry, columns, grid, batch) for name, entry in u0.items()}
    given = [start.pieces for start in starts.values() if start.pieces]
    if len(given) == len(u0):
        chosen, breaks, _ = merge(given)
        merged = (np.take_along_axis(own[0], index, 1) for own, index in zip(given, chosen, strict=True))
        values = dict(zip(u0, merged, strict=True))
        states = columns.from_named(values) + np.zeros((batch.size, 1))
        values = columns.to_named(states) | values
        pieces = (
            np.stack([values[name] + 0 * states[0] for name in equations.names], 1),
            breaks + 0 * states[0][:, :1],
        )
        q = Vector(initial.average_pieces(own, breaks, grid) for own in states)
    elif all(map(_is_pointwise, u0.values())) and equations.names != equations.components:
        q = _average_functions(u0, equations, grid, batch)
    else:
        q = columns.from_named({name: start.u0 for name, start in starts.items()})
    if (
        bottom is not None
        and _is_pointwise(bottom := inputs.read_initial(bottom))
        and _is_pointwise(u0["depth"])
    ):
        q = _levelled(q, u0["depth"], bottom, columns.bed, grid, batch)
    q = q + np.zeros((batch.size, grid.cells))
    return Vector([np.maximum(q[0], 0.0), *q[1:]]) if equations.not_negative else q, pieces
