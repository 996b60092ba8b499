"""Array functions that take NumPy arrays and Torch tensors alike. Torch is never imported here."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

Array = Any
"""A number, NumPy array or Torch tensor. Cells lie along the last axis."""


def tensor_among(args: Iterable[Any]) -> Any:
    """A Torch tensor among `args`, of a floating type if there is one; or None."""
    kind, found = getattr(sys.modules.get("torch"), "Tensor", None), None
    if kind is None:
        return None
    for arg in args:
        if isinstance(arg, kind) and (found is None or not found.is_floating_point()):
            found = arg
    return found


def to_numpy(value: Array) -> np.ndarray:
    """The numbers in `value`, with no gradient."""
    return np.asarray(value if tensor_among([value]) is None else value.detach().cpu())


def like(value: Array, model: Array) -> Array:
    """`value` in the library, and on the device, of `model`; and in its precision, if it is real."""
    if tensor_among([model]) is None:
        array = to_numpy(value)
        return array.astype(np.result_type(model), copy=False) if array.dtype.kind == "f" else array
    torch = sys.modules["torch"]
    tensor = value if torch.is_tensor(value) else torch.from_numpy(np.array(value))
    return tensor.to(model.device, model.dtype if tensor.is_floating_point() else None)


def _alike(*args: Array) -> tuple[Any, list[Array]]:
    """The library of `args`, and those in it."""
    model = tensor_among(args)
    if model is None:
        return np, list(args)
    torch = sys.modules["torch"]
    dtype = model.dtype if model.is_floating_point() else None
    return torch, [
        arg
        if torch.is_tensor(arg)
        else like(arg, model)
        if np.ndim(arg)
        else torch.full((), float(arg), dtype=dtype, device=model.device)
        for arg in args
    ]


def call(name: str, *args: Array) -> Array:
    """Call the elementwise function `name`."""
    library, given = _alike(*args)
    if library is np and name == "erf":
        import scipy.special as library  # type: ignore[no-redef]
    elif library is not np and name == "where":
        given[0] = given[0].bool()
    return getattr(library, name)(*given)


def join(parts: Iterable[Array], axis: int) -> Array:
    """Stack arrays along a new axis, broadcasting them first."""
    library, given = _alike(*parts)
    return library.stack((np.broadcast_arrays if library is np else library.broadcast_tensors)(*given), axis)


def spread(value: Array, model: Array) -> Array:
    """`value` like `model`, and in its shape. It takes no memory of its own."""
    value = like(value, model)
    if value.shape == model.shape:
        return value
    return np.broadcast_to(value, model.shape) if isinstance(value, np.ndarray) else value.expand(model.shape)


def columns(parts: list[Array], count: int, model: Array) -> Array:
    """Numbers, and columns of `count` entries, side by side in an array like `model`."""
    table = like(np.zeros((count, len(parts))), model)
    for k, part in enumerate(parts):
        table[:, k : k + 1] = part if isinstance(table, np.ndarray) else like(part, model)
    return table


def roll(field: Array, by: int) -> Array:
    """The array whose entry i is entry i + `by` of `field`, round a ring."""
    if by == 0 or getattr(field, "ndim", 0) == 0:
        return field
    return np.roll(field, -by, -1) if tensor_among([field]) is None else field.roll(-by, -1)


def _whole(index: Array, size: int) -> Array:
    index = call("where", index > 0, call("minimum", index, size - 1.0), 0.0)
    return np.asarray(index).astype(np.intp) if tensor_among([index]) is None else index.long()


def take(table: Array, index: Array, size: int) -> Array:
    """Entries of `table`, which has one axis, or one more in front for the members."""
    library, (table, index) = _alike(table, index)
    table, index = like(table, index), _whole(index, size)
    return table[index] if table.ndim == 1 else table[like(np.arange(len(table))[:, None], table), index]


def stack(*args: Any) -> Array:
    bundle = join(args[:-1], 0)
    return bundle.astype(np.float32) if args[-1] and isinstance(bundle, np.ndarray) else bundle


def pick(bundle: Array, k: int) -> Array:
    return bundle[k]


def dense(*args: Any) -> Array:
    library, (x, *tables) = _alike(*args[:-1])
    weight, *bias = (like(table, x) for table in tables)
    y = (weight.T if args[-1][2] else weight) @ x.reshape(len(x), math.prod(x.shape[1:]))
    return (y + bias[0][:, None] if bias else y).reshape(len(y), *x.shape[1:])


def total(condition: Array, field: Array) -> Array:
    return call("where", condition, field, 0.0).sum(-1)[..., None]


def largest(condition: Array, field: Array) -> Array:
    masked = call("where", condition, field, -np.inf)
    return masked.max(-1)[..., None] if isinstance(masked, np.ndarray) else masked.amax(-1)[..., None]


def frozen(field: Array) -> Array:
    return field if tensor_among([field]) is None else field.detach()


def tridiagonal(k: Array, c: Array, b: Array, periodic: bool) -> Array:
    """By cyclic reduction: each round, a cell takes in its neighbours' equations, and reaches twice as far."""
    cells = b.shape[-1]
    east = k if periodic else k * like(np.arange(cells) < cells - 1.0, k)
    west, rest, reach = roll(east, -1), 1 + c, 1
    while reach < 2**40 and (to_numpy(east + west) > 1e-18 * to_numpy(rest)).any():
        pivot = rest + east + west
        before, after = west / roll(pivot, -reach), east / roll(pivot, reach)
        b, rest = (own + before * roll(own, -reach) + after * roll(own, reach) for own in (b, rest))
        west, east, reach = before * roll(west, -reach), after * roll(east, reach), 2 * reach
    return b / rest


def outer(condition: np.ndarray, *bundles: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(*(bundle.shape[1:] for bundle in bundles))
    rows, *columns = (
        np.array([np.broadcast_to(np.where(condition, field, 0.0), shape).ravel() for field in bundle])
        for bundle in bundles
    )
    return rows @ columns[0].T if columns else rows.sum(-1)


def scatter(condition: np.ndarray, index: np.ndarray, field: np.ndarray, size: int) -> np.ndarray:
    """The sums for each member, over (member, entry)."""
    pairs = zip(*np.broadcast_arrays(_whole(index, size), np.where(condition, field, 0.0)), strict=True)
    return np.array([np.bincount(own, values, size) for own, values in pairs])
