"""Differential evolution over a family of fluxes, and what the result can be trusted for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .families import Space

_BLOCK = 1_000_000  # Errors held in memory at once.
_GENERATIONS = 150
ROUGH = 1e-3  # The spread of errors at which a search may stop, if another will refine it.
_NUDGE = np.log(1.25)
REACH = 2 * _NUDGE  # The farthest that `unfixed` moves any parameter, as a logarithm.
_TIE = 0.01  # Errors within this share of each other do not tell two fits apart.


@dataclass(frozen=True)
class Objective:
    """`errors` maps points (free parameter, n) to errors (n, size); a gap has the error 0 and no `count`."""

    errors: Callable[[np.ndarray], np.ndarray]
    size: int
    count: int

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The mean squared error at each point."""
        blocks = np.array_split(
            points, min(points.shape[1], -(-points.shape[1] * self.size // _BLOCK)), axis=1
        )
        return np.concatenate([np.einsum("ij,ij->i", e, e) for e in map(self.errors, blocks)]) / self.count


def evolve(
    objective: Objective,
    box: np.ndarray,
    rng: np.random.Generator,
    floor: float,
    start: np.ndarray | None = None,
    tolerance: float = 1e-4,
) -> tuple[np.ndarray, bool]:
    """The best point in `box`, or near `start`, and whether it converged. Errors below `floor` tie."""
    from scipy.optimize import differential_evolution
    from tqdm import tqdm

    init: str | np.ndarray = "latinhypercube"
    if start is not None:
        init = start + 0.1 * rng.standard_normal((8 * start.size, start.size))
        init[0] = start
    with tqdm(desc="calibrating", unit=" generations", delay=2, disable=None, leave=False) as bar:

        def tick(intermediate_result: object) -> None:
            bar.update()

        result = differential_evolution(
            objective,
            box,
            popsize=12,
            maxiter=_GENERATIONS,
            tol=tolerance,
            atol=floor,
            recombination=0.9,
            init=init,
            seed=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
            callback=tick,
        )
    return result.x, bool(result.success)


def on_bounds(space: Space, point: np.ndarray) -> list[str]:
    """A warning for each parameter that ended within 2% of a bound, or nearer if its bounds are close."""
    found = []
    for name, value, (low, high) in zip(space.free, point, space.box, strict=True):
        if min(value - low, high - value) < 0.02 * min(1.0, high - low):
            side = "upper" if (high - value < value - low) == (name != "w") else "lower"
            found.append(f"{name} rests on its {side} bound, so the bound set it and the data did not")
    return found


def unfixed(space: Space, point: np.ndarray, objective: Objective, floor: float) -> list[str]:
    """A warning for each parameter that can move by a quarter at almost no cost.

    Each is moved both ways: alone, and with the others making up for it as far as a linear model of the
    errors says that they can.
    """
    size = point.size
    alone = _NUDGE * np.eye(size)
    slopes = np.array(
        [np.subtract(*objective.errors(point[:, None] + np.outer(step, [0.2, -0.2]))) for step in alone]
    )
    gram = slopes @ slopes.T
    offset = alone.copy()
    for index in range(size):
        others = np.arange(size) != index
        making_up = np.linalg.lstsq(gram[np.ix_(others, others)], -gram[others, index], rcond=1e-8)[0]
        offset[index, others] = _NUDGE * making_up.clip(-REACH / _NUDGE, REACH / _NUDGE)
    moves = np.concatenate([np.zeros((1, size)), alone, -alone, offset, -offset])
    best, *moved = objective((point + moves).T)
    least = np.reshape(moved, (4, size)).min(axis=0)
    return [
        f"the data does not fix {name}: it can change by a quarter and add less than {_TIE:.0%} to the error"
        for name, error in zip(space.free, least, strict=True)
        if error <= best * (1 + _TIE) + floor
    ]
