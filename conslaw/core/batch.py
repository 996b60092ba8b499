"""The batch axes that initial data, flux parameters and boundary values share."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from . import numbering

Batched = tuple[str, Any, int]
"""What an input is called, its value, and how many of its last axes are not batch axes."""


@dataclass(frozen=True)
class Batch:
    """Names, sizes and coordinates of the batch axes."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: dict[Hashable, Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def naming(self, member: int) -> str:
        """Words such as " in sample 2" for a message, or none if there is no batch."""
        return f" in {numbering.sample(member)}" if self.shape else ""

    @classmethod
    def of(cls, inputs: Sequence[Batched], taken: Sequence[str] = ("u",)) -> Batch:
        """Broadcast DataArrays by name, and plain arrays against them by position.

        The result has the names that are `taken`, besides those of its axes and totals, so no batch can.
        """
        taken = ("t", "x", "inflow", "outflow", "produced", *taken)
        sizes: dict[Hashable, int] = {}
        coords: dict[Hashable, Any] = {}
        plain = []
        for what, value, core in inputs:
            if not isinstance(value, xr.DataArray):
                plain.append((what, np.shape(value)[: np.ndim(value) - core]))
                continue
            dims = value.dims[: value.ndim - core]
            for dim in dims:
                if dim in taken:
                    raise ValueError(f"{what} has a batch dimension {dim!r}; select one entry or rename it")
                if sizes.setdefault(dim, value.sizes[dim]) != value.sizes[dim]:
                    raise ValueError(f"{what} has {value.sizes[dim]} entries along {dim!r}, not {sizes[dim]}")
            for name, coord in value.coords.items():
                if not set(coord.dims) <= set(dims) or name in {"t", "x", "component"}.intersection(taken):
                    continue  # the result has its own
                if name in taken:
                    raise ValueError(
                        f"{what} has a coordinate {name!r}, a name in the result; drop or rename it"
                    )
                if not coords.setdefault(name, coord.variable).equals(coord.variable):
                    raise ValueError(f"the coordinate {name!r} of {what} differs from the other inputs'")
        shape = tuple(sizes.values())
        for what, own in plain:
            try:
                wider = np.broadcast_shapes(shape, own) if own else shape
            except ValueError:
                wider = None
            if wider is None or (sizes and wider[-len(sizes) :] != tuple(sizes.values())):
                raise ValueError(f"the batch shape {own} of {what} does not fit the batch shape {shape}")
            shape = wider
        if 0 in shape:
            raise ValueError(f"the batch is empty: its shape is {shape}")
        extra = len(shape) - len(sizes)
        lone = extra == 1 and "sample" not in sizes
        return cls((*(["sample"] if lone else (f"sample_{k}" for k in range(extra))), *sizes), shape, coords)

    def flatten(self, value: Any, core: int = 0) -> np.ndarray:
        """Return `value` with one leading axis: the batch, or of length 1 if all members share it."""
        if isinstance(value, xr.DataArray):
            own = value.dims[value.ndim - core :]
            value = value.variable.set_dims((*self.dims, *own)).values
        array = np.asarray(value)
        tail = array.shape[array.ndim - core :]
        if array.size == math.prod(tail):
            return array.reshape(1, *tail)
        return np.broadcast_to(array, self.shape + tail).reshape(self.size, *tail)
