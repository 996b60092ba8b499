"""Initial data from a user's own function of a random generator."""

from __future__ import annotations

import collections
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.checks import name_of
from ..domain import initial
from ..domain.grid import Grid
from ..domain.initial import Piecewise
from ..problem import inputs
from . import draws

Sampler = Callable[[np.random.Generator], Any]

_MOST = 100  # their codes must fit a byte
_TRIALS = 4


def named(kinds: Sequence[Any]) -> dict[str, Sampler]:
    """The samplers among `kinds`, each under a word that no other kind has."""
    found: dict[str, Sampler] = {}
    for kind in filter(callable, kinds):
        if not any(kind is other for other in found.values()):
            name = "own_" + re.sub(r"\W", "", name_of(kind), flags=re.ASCII)
            while name in found:
                name += "_"
            found[name] = kind
        if len(found) > _MOST:
            raise ValueError(f"kinds has over {_MOST} samplers; let one sampler choose among them")
    return found


def draw(sampler: Sampler, seed: int, sample: int, grid: Grid) -> Any:
    """One sample's initial data: a Piecewise, a function of x or an array; for a system, a dict of those."""
    try:
        u0 = sampler(draws.generator(seed, sample))
        return (
            {name: _checked(own, grid) for name, own in u0.items()}
            if isinstance(u0, Mapping)
            else _checked(u0, grid)
        )
    except Exception as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(
            f"the sampler, a function of one numpy.random.Generator, failed for sample {sample}: "
            f"{type(error).__name__}: {error}"
        ) from error


def _checked(given: Any, grid: Grid) -> Any:
    u0 = inputs.read_initial(given)
    if any(np.ndim(part) > 1 for _, part, _ in inputs.batch_inputs(u0)):
        raise ValueError("it gave a batch, and must give one problem")
    if not isinstance(u0, np.ndarray | xr.DataArray):
        return u0
    if u0.size != grid.cells:
        raise ValueError(
            f"it gave {u0.size} cell averages, but cells={grid.cells} are solved; make them agree"
        )
    if isinstance(u0, xr.DataArray) and "x" in u0.coords:
        x = u0["x"].values
        if not np.abs(x - grid.centres).max() <= 0.1 * grid.dx:
            raise ValueError(f"its x is not the cell centres of domain=({grid.left:g}, {grid.right:g})")
    return np.array(u0, float)  # a copy, as the sampler may fill one array again and again


def check_repeatable(sampler: Sampler, seed: int, samples: Sequence[int], grid: Grid) -> None:
    """Refuse a sampler that the seed does not fix, by drawing the first of its `samples` twice."""

    def values(u0: Any) -> np.ndarray:
        if isinstance(u0, dict):
            return np.concatenate([np.empty(0), *map(values, u0.values())])
        if isinstance(u0, Piecewise):
            return np.concatenate([u0.values, u0.breaks])
        if not callable(u0):
            return u0
        first, second = initial.evaluate(u0, grid.centres), initial.evaluate(u0, grid.centres)
        if not np.array_equal(first, second, equal_nan=True):
            raise ValueError(
                "the sampler's function of x changes from call to call; draw the random numbers outside it"
            )
        return first

    for sample in samples[:_TRIALS]:
        first, second = (values(draw(sampler, seed, sample, grid)) for _ in range(2))
        if not np.array_equal(first, second, equal_nan=True):
            raise ValueError(
                f"the sampler gave two different problems for sample {sample}. It must take all its "
                "randomness from the generator that it is given, and keep nothing between calls"
            )


def batches(
    sampler: Sampler, seed: int, samples: Sequence[int], grid: Grid
) -> Iterator[tuple[list[int], Any]]:
    """Places in `samples` that can be solved together, and their initial data."""
    alike = collections.defaultdict(list)
    for place, sample in enumerate(samples):
        u0 = draw(sampler, seed, sample, grid)
        if callable(u0) or isinstance(u0, dict):
            yield [place], u0
        else:
            alike[u0.values.size if isinstance(u0, Piecewise) else None].append((place, u0))
    for pieces, group in alike.items():
        places, data = zip(*group, strict=True)
        if pieces is None:
            yield list(places), np.stack(data)
        else:
            yield list(places), Piecewise([u0.values for u0 in data], [u0.breaks for u0 in data])
