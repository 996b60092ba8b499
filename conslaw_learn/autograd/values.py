"""Given values as tensors in float64, along a problem's flat batch and on its grid."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from conslaw.core import tensors
from conslaw.domain.initial import Piecewise, cell_positions
from conslaw.problem import Problem


def tensor(value: Any) -> torch.Tensor:
    """`value`, which may be nested lists with tensors in them, on the CPU."""
    if torch.is_tensor(value):
        return value.to("cpu", torch.float64)
    if tensors.tracked(value):
        return torch.stack([tensor(item) for item in value])
    return torch.from_numpy(np.array(tensors.plain(value), float))


def tied(value: Any, formula: torch.Tensor) -> torch.Tensor:
    """The numbers of `value`, with the gradient of `formula`."""
    return tensor(value) + (formula - formula.detach())


def held(value: Any) -> list[torch.Tensor]:
    """The tensors in an argument."""
    return list(tensors.within([value.values, value.breaks] if isinstance(value, Piecewise) else value))


def as_pieces(field: Any) -> Any:
    """What is given along x, with one piece for one number."""
    single = not isinstance(field, Piecewise | list | tuple) and not callable(field) and np.ndim(field) == 0
    return Piecewise([field]) if single else field


def flat(problem: Problem, value: Any, core: int = 0) -> torch.Tensor:
    """`value` over the members, and then its last `core` axes."""
    batch = problem.batch
    if not tensors.tracked(value):
        own = tensor(batch.flatten(tensors.plain(value), core))
        return own.expand(batch.size, *own.shape[1:])
    own = torch.atleast_1d(tensor(value)) if core else tensor(value)
    tail = own.shape[own.ndim - core :]
    return own.expand((*batch.shape, *tail)).reshape(batch.size, *tail)


def on_grid(problem: Problem, pieces: Piecewise, averaged: bool = True) -> torch.Tensor:
    """The value in each cell. A jump adds to all the cells after it, and if `averaged`, a share to its own."""
    return between(problem, flat(problem, pieces.values, 1), flat(problem, pieces.breaks, 1), averaged)


def between(
    problem: Problem, values: torch.Tensor, breaks: torch.Tensor, averaged: bool = True
) -> torch.Tensor:
    """The same, for values and breaks over the members."""
    grid = problem.grid
    position = tensor(cell_positions(breaks.detach().numpy(), grid))
    if averaged:
        position = tied(position, breaks * ((grid.left < breaks) & (breaks < grid.right)) / grid.dx)
    elif breaks.requires_grad:
        raise TypeError("the breaks of a flux's parameter move to the nearest face, so they have no gradient")
    else:
        position = (position + 0.5).floor()
    cell, jumps = position.detach().floor(), values.diff()
    rises = values.new_zeros(len(values), grid.cells + 2)
    rises = rises.scatter_add(1, cell.long(), jumps * (cell + 1 - position))
    rises = rises.scatter_add(1, cell.long() + 1, jumps * (position - cell))
    return values[:, :1] + rises.cumsum(1)[:, : grid.cells]
