"""Random training problems on a small ring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from conslaw import Piecewise
from conslaw.domain.grid import Grid
from conslaw.domain.initial import average_pieces
from conslaw.equations import Flux

from .fluxes import draw_flux, stacked
from .recipe import Recipe
from .reference import reference

_STREAM = 1  # keeps training problems apart from evaluation problems of the same seed
_SMEAR = 3  # cells by which a scheme runs ahead of a wave


@dataclass(frozen=True)
class Problems:
    """Problem p starts at row `first[p]` of `rows`. For the supervised loss, its true solution follows there.

    Attributes:
        flux: surveyed over the bounds; it has a member for each problem, if they differ.
        length, ratio, lower, upper: each problem's rows after the first, its dt / dx, and its bounds.
        clock: t / dx at each row of a problem; None if rows lie a step apart.
        reach: how many cells a wave can cross between two rows; None for problems on a ring.
    """

    flux: Flux
    rows: np.ndarray
    first: np.ndarray
    length: np.ndarray
    ratio: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    clock: np.ndarray | None = None
    reach: float | None = None

    def rows_in(self, steps: int) -> int:
        """The rows of a rollout of about so many steps, in which waves from the ends spare half the cells."""
        if self.clock is None:
            return steps
        rows = steps * np.median(self.ratio) / np.diff(self.clock).mean()
        room = (self.rows.shape[1] / 4 - _SMEAR) / self.reach if self.reach else np.inf
        return max(1, round(min(rows, room, self.clock.size - 1)))

    def known(self, rows: int) -> np.ndarray:
        """Where a rollout owes nothing to what lies past the ends, over (row after the first, cell)."""
        cells = np.arange(self.rows.shape[1])
        reached = np.zeros(rows) if self.reach is None else _SMEAR + self.reach * np.arange(1, rows + 1)
        return np.minimum(cells, cells[::-1]) >= reached[:, None]


def _wave(rng: np.random.Generator, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A sum of a few sines, as eight pieces to a cell."""
    edges = np.linspace(0, 1, 8 * cells + 1)
    modes = np.arange(1, rng.integers(2, 6))[:, None]
    phases = modes * (edges[1:] + edges[:-1]) / 2 + rng.random(modes.shape)
    wave = (rng.normal(size=modes.shape) / modes**1.5 * np.sin(2 * np.pi * phases)).sum(axis=0)
    low, high = np.sort(rng.random(2))
    return low + (high - low) * (wave - wave.min()) / np.ptp(wave), edges[1:-1]


def _pieces(rng: np.random.Generator, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Two to six pieces, even or not, with jumps on or inside cells, and some states near either bound."""
    count = rng.integers(2, 7)
    widths = rng.random(count) + rng.choice([0.15, 1.0])
    breaks = np.cumsum(widths)[:-1] / widths.sum()
    if rng.random() < 0.6:
        breaks = np.round(breaks * cells) / cells
    kind, near = rng.random(count), 10 ** rng.uniform(-4, -1, count)
    return np.where(kind < 0.05, near, np.where(kind > 0.96, 1 - near, rng.random(count))), breaks


def _narrow_pieces(rng: np.random.Generator, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Pieces on cell edges, some of them one cell wide; or, at times, noise."""
    count = cells if rng.random() < 0.25 else rng.integers(6, 20)
    return rng.random(count), np.sort(rng.choice(np.arange(1, cells), count - 1, replace=False)) / cells


def _draw(rng: np.random.Generator, recipe: Recipe, cells: int) -> Piecewise:
    if recipe.form == "paper":  # a jump and its reverse, half a ring apart
        values, breaks = rng.random(2), np.array([0.5 + np.clip(rng.normal(), -4, 4) / cells])
    else:
        wide = recipe.stencil[0] > 2
        narrow = recipe.form == "guarded" and rng.random() < 0.12
        kind = _narrow_pieces if narrow else _wave if wide and rng.random() < 0.15 else _pieces
        values, breaks = kind(rng, cells)
        if wide and rng.random() < 0.15:
            centre = rng.random()
            values = centre + (values - centre) * 10 ** rng.uniform(-2, -0.3)
    lower, upper = recipe.bounds
    return Piecewise(np.clip(lower + (upper - lower) * values, lower, upper), breaks)


def make_problems(flux: Flux | None, recipe: Recipe) -> Problems:
    """The training set of `recipe`; if `flux` is None, each problem draws one. The weak loss solves nothing."""
    rng = np.random.default_rng([_STREAM, recipe.seed])
    cells = recipe.cells
    shared = flux and flux.on(*recipe.bounds)
    drawn = [] if shared else [draw_flux(rng) for _ in range(recipe.problems)]
    blocks, facts = [], []
    for k in range(recipe.problems):
        u0, surveyed = _draw(rng, recipe, cells), shared or drawn[k]
        fastest = float(surveyed.max_speed(*recipe.bounds))
        lower, upper = u0.values.min(), u0.values.max()
        top_speed = max(float(surveyed.max_speed(lower, upper)), 1e-3 * fastest)
        if not shared and rng.random() < 0.4:  # faster waves elsewhere on the road may set the step
            top_speed = fastest
        ratio = min(recipe.cfl / top_speed, recipe.ratio or np.inf)
        if recipe.form != "paper" and rng.random() < 0.15:  # saved times and users ask for shorter steps
            ratio *= rng.uniform(0.05, 1)
        courant = ratio * max(np.abs(surveyed.speed(u0.values)).mean(), 0.1 * top_speed)
        travel = recipe.travel * (5 if not shared and rng.random() < 0.1 else 1)
        length = int(np.clip(travel / courant, recipe.horizon[1], recipe.duration))
        if recipe.loss == "weak":
            block = average_pieces(u0.values[None], u0.breaks[None], Grid(0.0, 1.0, cells))
        else:
            block = reference(
                u0, flux or surveyed, cells, np.arange(length + 1) * (ratio / cells), periodic=True
            )
        blocks.append(np.clip(block, lower, upper).astype(np.float32))
        facts.append((length, ratio, lower, upper))
    lengths, *rest = np.array(facts).T
    first = np.cumsum([0] + [len(block) for block in blocks[:-1]])
    rows, singles = np.concatenate(blocks), (x.astype(np.float32) for x in rest)
    return Problems(shared or stacked(drawn), rows, first, lengths.astype(int), *singles)
