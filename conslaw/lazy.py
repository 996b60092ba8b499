"""Solve a chunked DataArray lazily, with one Dask task for each chunk of the batch."""

from __future__ import annotations

import copy
import dataclasses
import math
import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .backends.dataset import to_dataset
from .backends.job import Solution, prepare
from .core import checks, tensors
from .core.numbering import renumbered
from .domain.boundaries import SIDES, BoundaryData, States, Timed, Value, as_argument, changed
from .domain.initial import Piecewise
from .equations import Advection, Equations, Flux, as_flux
from .equations.terms import Term
from .problem import inputs, limits, named, ranges
from .problem.build import Outline, read_outline, rows_of
from .problem.steps import choose_step
from .schemes import Scheme

_BLOCK = ...
"""Stands in a task for an array that travels with each chunk."""


@dataclasses.dataclass(frozen=True)
class _Task:
    """What all chunks share: the `arguments` of `solve`, without their arrays along the batch.

    For a system, the chunks are those of the `entry` of u0 with this name, and the others are among the arguments.
    """

    solve: Callable[..., xr.Dataset]
    arguments: dict[str, Any]
    options: dict[str, Any]
    shape: tuple[int, ...]
    u0_axes: tuple[int, ...]
    entry: str | None
    tracking: bool = dataclasses.field(default_factory=tensors.tracking)

    def __call__(self, u0: np.ndarray, *blocks: np.ndarray) -> dict[Any, np.ndarray]:
        """Solve one chunk. `blocks` are its positions on each batch axis, then its parts of those arrays."""
        positions = blocks[: len(self.shape)]
        # A name keeps a row that happens to be as long as the grid from drawing a warning.
        rest = (
            xr.DataArray(block, dims="sample") if block.shape == u0.shape[-1:] != (1,) else block
            for block in blocks[len(self.shape) :]
        )
        arguments = _swap_arrays(self.arguments, lambda *_: next(rest))
        own = [positions[axis] for axis in self.u0_axes]
        with renumbered(own, [self.shape[axis] for axis in self.u0_axes]):
            checks.finite_array(
                f"u0's {self.entry}" if self.entry else "u0", u0.reshape(*map(len, own), -1), "cell"
            )
        data = arguments.pop("u0") | {self.entry: u0} if self.entry else u0
        with renumbered(positions, self.shape), tensors.untracked(not self.tracking):
            ds = self.solve(data, progress=False, **arguments, **self.options)
        return {name: variable.values for name, variable in ds.data_vars.items()}


def _swap_arrays(given: Any, swap: Callable[[Any, int], Any], core: int = 0) -> Any:
    """A copy with `swap(array, core)` for each array with batch axes, which its last `core` axes are not."""
    if isinstance(given, dict):
        return {name: _swap_arrays(own, swap, int(core or name == "u0")) for name, own in given.items()}
    if isinstance(given, States):
        return States(_swap_arrays(given.parts, swap))
    if isinstance(given, tuple):
        return tuple(_swap_arrays(own, swap) for own in given)
    if isinstance(given, Flux):
        return given.map_parameters(lambda name, own: _swap_arrays(own, swap, int(name == "bottom")))
    if isinstance(given, Piecewise | BoundaryData):
        fresh = copy.copy(tensors.with_numbers(given))
        for name in ("values", "breaks") if isinstance(given, Piecewise) else ("values",):
            vars(fresh)[name] = _swap_arrays(getattr(fresh, name), swap, 1)
        return fresh
    return swap(given, core) if given is _BLOCK or np.ndim(given) > core else given


def solve_lazily(
    solve: Callable[..., xr.Dataset],
    u0: Any,
    flux: Any,
    scheme: Any,
    *,
    backend: str,
    threads: int | None,
    progress: Any,
    **settings: Any,
) -> xr.Dataset:
    """What `solve` would return for `u0.compute()`, as Dask arrays. Nothing of `u0` is computed here."""
    flux, entry = None if flux is None else as_flux(flux), None
    if isinstance(flux, Equations):
        given, flux = named.entries(u0, flux), flux.recorded()
        chunked = [name for name, own in given.items() if hasattr(getattr(own, "data", None), "dask")]
        given = {
            name: _read_form(own) if name in chunked else inputs.read_initial(own, f"u0's {name}")
            for name, own in given.items()
        }
        outline = read_outline(given, flux, scheme, in_parts=True, **settings)
        u0 = given.pop(entry := max(chunked, key=lambda name: given[name].ndim))
        if isinstance(flux.bed, xr.DataArray):
            flux = flux.with_parameters({"bottom": flux.bed.transpose(..., "x")})
    else:
        outline = read_outline(u0 := _read_form(u0), flux, scheme, in_parts=True, **settings)
    batch, grid = outline.batch, outline.grid
    outline.check_solvable("Use a numerical scheme, such as 'weno', on a fine grid")
    chunks = _choose_chunks(u0, outline)
    _check_step(outline)
    _check_values(outline)
    _check_tensors(outline)
    if progress is not None and progress is not False:
        warnings.warn(
            "progress is not reported for a chunked u0; use Dask's ProgressBar or dashboard as you compute",
            stacklevel=3,
        )

    arrays: list[tuple[Any, int]] = []

    def take(array: Any, core: int) -> Any:
        arrays.append((array, core))
        return _BLOCK

    left, right = (_recorded("boundary function", side, outline) for side in outline.sides)
    arguments = {
        what: _recorded(what, own, outline) for what, own in ({"flux": flux} | outline.terms).items()
    }
    arguments |= {"u0": given} if entry else {}
    options = {
        "scheme": outline.scheme, "domain": (grid.left, grid.right), "times": outline.times, "cfl": outline.cfl,
        "dt": outline.dt, "dtype": outline.dtype.name, "backend": backend,
        "threads": threads or 1,  # Dask already runs a task on each core
    }  # fmt: skip
    task = _Task(
        solve,
        _swap_arrays(arguments | {"boundary": as_argument(left, right, outline.periodic)}, take),
        options,
        batch.shape,
        tuple(batch.dims.index(dim) for dim in u0.dims[:-1]),
        entry,
    )
    axes = tuple(range(len(chunks)))
    blocks = [item for pair in _blocks(u0, arrays, outline, chunks) for item in pair]
    # Each block of `solved` is a dict of arrays, so that one solve serves all the variables.
    meta = np.empty((0,) * len(axes), object)
    solved = da.blockwise(task, axes, *blocks, concatenate=True, token="solve", meta=meta)
    variables, template = {}, _template(outline, backend)
    for name, variable in template.data_vars.items():
        own = dict(enumerate(variable.shape, len(axes)))
        meta = np.empty((0,) * (len(axes) + len(own)), variable.dtype)
        data = da.blockwise(
            operator.getitem, (*axes, *own), solved, axes, name, None, new_axes=own, token=name, meta=meta
        )
        variables[name] = xr.Variable((*batch.dims, *variable.dims), data, variable.attrs)
    coords = batch.coords | {name: coord.variable for name, coord in template.coords.items()}
    return xr.Dataset(variables, coords, template.attrs)


def _read_form(u0: xr.DataArray) -> xr.DataArray:
    """`u0` with x last, after checking its axes and its type."""
    if 0 in u0.shape:
        raise ValueError(f"u0 is empty: its shape is {u0.shape}")
    inputs.read_initial(xr.DataArray(np.zeros((1,) * u0.ndim, u0.dtype), dims=u0.dims))
    return u0.transpose(..., "x")


def _recorded(what: str, given: Any, outline: Outline) -> Any:
    """`given` without the user's function, which no task can call, so its record is checked now."""
    if isinstance(given, States):
        return changed(given, lambda own: _recorded(what, own, outline))
    if isinstance(given, Timed):
        return dataclasses.replace(given, function=_recorded(what, given.function, outline))
    if not isinstance(given, Term):
        return given
    grid = outline.grid
    given.check_record(
        f"the {what}", {"u": (0.0, 1.0), "x": (grid.left, grid.right), "t": (0.0, outline.times[-1])}
    )
    # The label of plain numbers lists the whole batch.
    return dataclasses.replace(given, label=given.label if isinstance(given.label, str) else None)


def _template(outline: Outline, backend: str) -> xr.Dataset:
    """The variables, coordinates and attributes of one member's result."""
    u = np.broadcast_to(outline.dtype.type(0), (1, outline.times.size, outline.grid.cells))
    total = u[..., 0]
    fields, produces = {"u": u}, outline.terms["source"] is not None
    if isinstance(equations := outline.flux, Equations):
        fields, produces = dict.fromkeys(equations.variables, u), produces or equations.has_sources
        total = np.broadcast_to(total[..., None], (*total.shape, len(equations.components)))
    return to_dataset(
        outline.blank(), Solution(u, total, total, total if produces else None), backend, fields
    )


def _choose_chunks(u0: xr.DataArray, outline: Outline) -> tuple[tuple[int, ...], ...]:
    """The chunks of each batch axis: those of `u0`, and Dask's usual size on axes that a sweep adds."""
    batch, times, cells = outline.batch, outline.times.size, outline.grid.cells
    own = dict(zip(u0.dims, u0.data.chunks, strict=True))
    wanted = [tuple(filter(None, own[dim])) if dim in own else "auto" for dim in batch.dims]
    chunks = da.core.normalize_chunks((*wanted, -1, -1), (*batch.shape, times, cells), dtype=outline.dtype)
    try:
        limits.check_memory(
            math.prod(map(max, chunks[:-2])), times, cells, outline.dtype, rows_of(outline.flux)
        )
    except ValueError as error:
        raise ValueError(
            f"one chunk of u0 is too large; make them smaller with u0.chunk(...): {error}"
        ) from None
    return chunks[:-2]


def _check_step(outline: Outline) -> None:
    """Refuse a `cfl` that no data could make stable. Whether a `dt` is depends on the data."""
    if isinstance(outline.scheme, Scheme) and (outline.cfl is not None or outline.dt is None):
        choose_step(outline.scheme, np.ones(1), outline.grid.dx, outline.times[-1], outline.cfl, outline.dt)


def _check_values(outline: Outline) -> None:
    """Refuse boundary values that the flux does not accept, whatever the data."""
    if outline.flux_varies or isinstance(outline.flux, Equations):  # its limits are known only on the grid
        return
    batch = outline.batch
    flat = outline.flux.map_parameters(lambda _, p: batch.flatten(p) if np.ndim(p) else p)
    for name, side in zip(SIDES, outline.sides, strict=True):
        if isinstance(side, Value):
            ranges.within_limits(
                f"the {name} boundary value", batch.flatten(side.values, 1), "entry", flat, batch
            )


def _check_tensors(outline: Outline) -> None:
    """Refuse now, and not in each task, a user's scheme whose gradient would be lost."""
    if isinstance(outline.scheme, Scheme) and outline.scheme.key is None:
        alone = dataclasses.replace(outline, flux=Advection(0.0), terms={})
        try:
            job = prepare(dataclasses.replace(alone.blank(), dt=outline.times[-1:] + 1))
        except Exception:  # it may need the true flux, which only the data can survey
            return
        tensors.release_captured("the scheme", job.inputs.values())


def _blocks(
    u0: xr.DataArray, arrays: list[tuple[Any, int]], outline: Outline, chunks: tuple[Any, ...]
) -> Iterator[tuple[da.Array, tuple[int, ...]]]:
    """The arrays that a `_Task` takes blocks of, each with labels for its axes. The batch's count from 0."""
    axes, batch = tuple(range(len(chunks))), outline.batch

    def cut(value: Any, *whole: int) -> tuple[da.Array, tuple[int, ...]]:
        """`value` with every batch axis, of length 1 where it is shared, then the axes that stay `whole`."""
        if isinstance(value, xr.DataArray):
            value = value.variable.set_dims((*batch.dims, *value.dims[value.ndim - len(whole) :])).data
        array = da.asarray(value)[(None,) * (len(axes) + len(whole) - np.ndim(value))]
        own = [sizes if length > 1 else -1 for sizes, length in zip(chunks, array.shape, strict=False)]
        return array.rechunk((*own, *(-1 for _ in whole))), (*axes, *whole)

    yield cut(u0, -1)
    for axis in axes:
        yield da.arange(batch.shape[axis], chunks=(chunks[axis],)), (axis,)
    for k, (array, core) in enumerate(arrays):
        yield cut(array, *[-2 - k] * core)
