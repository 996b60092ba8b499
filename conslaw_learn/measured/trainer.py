"""One update of a measured road's model, through its own rollouts.

A pool of runs goes on through the days from update to update, fed by the end cells alone. So the model
learns from the states that it reaches in a real prediction, at the cost of short rollouts. Those cannot
see the tail of a queue drift over an hour, so the weights that predict whole days best are the ones kept.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import torch

from conslaw.traffic.measured import Measured

from .. import optimiser
from ..trainer import Progress, descend
from . import formula
from .formula import Frame
from .model import MeasuredModel
from .recipe import MeasuredRecipe
from .rollout import Rollout

Tensor = torch.Tensor
_POOL = 4  # runs in the pool for each one in a batch
_STREAM = 3
_MOST_RETREATS = 8  # each halves the learning rate
_NOISY = 0.2  # the share of the variance left by the starting flux, from which the penalty counts in full


class Trainer:
    """The fixed parts of a training run.

    In its `Progress`, `rings` holds each run's day and row, and the last of `layers` holds the best weights.
    """

    def __init__(self, road: Measured, recipe: MeasuredRecipe, frame: Frame) -> None:
        self.recipe, self.frame = recipe, frame
        self.days, self.rows, _ = road.values.shape
        self.horizon = min(recipe.horizon, self.rows - 1)
        # A rollout may pass the end of its day, where nothing is scored.
        after = (0, 0), (0, self.horizon), (0, 0)
        self.truth = np.pad(road.values / frame.ceiling, after, constant_values=np.nan).astype(np.float32)
        self.ends = np.pad(np.stack([road.left, road.right], -1) / frame.ceiling, after, mode="edge")
        self.truth[:, : self.rows, [0, -1]] = self.ends[:, : self.rows]
        scored = ~np.isnan(road.truth)
        self.cells_scored = scored.mean() * scored.shape[-1] * self.horizon * recipe.batch
        # Checks on all the data take about an eighth of the time.
        self.interval = max(10, 3 * self.days * self.rows // (recipe.batch * self.horizon))
        self.first = self._first_weights()
        self.rollout = Rollout(self._model(self.first, 1), recipe.batch)
        self.unlearned = self._checked(self.first)
        unexplained = self.unlearned["error"].item() / scored.sum() * (frame.ceiling / frame.spread) ** 2
        self.penalty = recipe.caution * min(1.0, unexplained / _NOISY) * scored.shape[-1] / scored.sum()

    def _first_weights(self) -> list[Tensor]:
        """Random matrices whose output is zero, with the bias as their last column, and then any profiles."""
        recipe, rng = self.recipe, np.random.default_rng([_STREAM, self.recipe.seed])
        sizes = formula.layer_sizes(recipe)
        matrices = [
            np.pad(rng.normal(size=(after, before)) / math.sqrt(before), ((0, 0), (0, 1)))
            for before, after in zip(sizes, sizes[1:], strict=False)
        ]
        matrices[-1] *= 0
        matrices += [np.zeros((formula.PROFILES, self.frame.cells))] * (not recipe.uniform)
        return [torch.tensor(matrix, dtype=torch.float32) for matrix in matrices]

    def _parts(self, weights: list[Tensor]) -> tuple[list[np.ndarray], np.ndarray]:
        matrices = [matrix.numpy() for matrix in weights]
        return matrices, np.zeros((0, self.frame.cells)) if self.recipe.uniform else matrices.pop()

    def _shaped(self, flat: Tensor) -> list[Tensor]:
        parts = flat.split([matrix.numel() for matrix in self.first])
        return [part.view_as(matrix) for part, matrix in zip(parts, self.first, strict=True)]

    def _model(self, weights: list[Tensor], updates: int) -> MeasuredModel:
        matrices, profiles = self._parts(weights)
        recipe = dataclasses.replace(self.recipe, steps=updates)
        return MeasuredModel(recipe, self.frame, [(m[:, :-1], m[:, -1]) for m in matrices], profiles)

    def _row(self, day: int, row: int) -> np.ndarray:
        """The densities in one row, with gaps bridged."""
        cells = np.flatnonzero(~np.isnan(self.truth[day, row]))
        return np.interp(np.arange(self.frame.cells), cells, self.truth[day, row, cells])

    def _roll(
        self, weights: list[Tensor], states: np.ndarray, days: np.ndarray, starts: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The errors of runs that go on from the rows `starts`, which are zero in gaps, and their new states."""
        rows, substeps = starts + np.arange(self.horizon + 1)[:, None], self.frame.substeps
        ends, truth = self.ends[days, rows].transpose(1, 2, 0), self.truth[days, rows[1:]]
        levels = self.rollout.forward(*self._parts(weights), states, ends)
        errors = levels[len(states) - 1 + substeps :: substeps] - truth
        return np.where(np.isnan(truth), 0, errors), levels[-len(states) :]

    def _checked(self, weights: list[Tensor]) -> optimiser.Memory:
        """`weights` with their squared error in predicting every day whole."""
        total, batch = 0.0, self.recipe.batch
        for first in range(0, self.days, batch):
            days = np.arange(first, first + batch).clip(max=self.days - 1)
            states = np.array([[self._row(day, 0) for day in days]] * self.recipe.stencil[1])
            for start in range(0, self.rows - 1, self.horizon):
                errors, states = self._roll(weights, states, days, start)
                total += float(np.square(errors[:, : self.days - first], dtype=float).sum())
        return {
            "weights": torch.cat([matrix.flatten() for matrix in weights]),
            "error": torch.tensor([total]),
        }

    def _reviewed(self, progress: Progress) -> Progress:
        """Keep the weights if they are the best yet. If they are far worse, go back to the best, more slowly.

        A queue that stands almost still can be tipped off the road by a small change, and no gradient
        brings it back.
        """
        *layers, best = progress.layers
        now = self._checked([layer["weights"] for layer in layers])
        if now["error"] < best["error"]:
            return dataclasses.replace(progress, layers=(*layers, now))
        if now["error"] <= 2 * best["error"] or progress.setbacks >= _MOST_RETREATS:
            return progress
        pairs = zip(layers, self._shaped(best["weights"]), strict=True)
        layers = [layer | {"weights": matrix, "mean": 0 * matrix} for layer, matrix in pairs]
        return dataclasses.replace(
            progress, layers=(*layers, best), rings=0 * progress.rings, setbacks=progress.setbacks + 1
        )

    def begin(self) -> Progress:
        """The starting flux, and a pool in which no run has begun."""
        layers = (*map(optimiser.begin, self.first), self.unlearned)
        pool = _POOL * self.recipe.batch
        states = torch.zeros(self.recipe.stencil[1], pool, self.frame.cells)
        return Progress(layers, states, np.zeros((2, pool), np.int64))

    def model(self, progress: Progress) -> MeasuredModel:
        """The best model so far."""
        best = self._reviewed(progress).layers[-1]
        return self._model(self._shaped(best["weights"]), max(progress.updates, 1))

    def update(self, progress: Progress, share: float) -> Progress | None:
        """The progress after one more update, `share` of the way through, or None if it diverged."""
        if progress.updates and progress.updates % self.interval == 0:
            progress = self._reviewed(progress)
        recipe, (*layers, best) = self.recipe, progress.layers
        weights = [layer["weights"] for layer in layers]

        rng = np.random.default_rng([_STREAM, recipe.seed, progress.updates + 1, progress.setbacks])
        runs, states = progress.rings.copy(), progress.states.numpy().copy()
        days, rows = runs
        chosen = rng.choice(len(days), recipe.batch, replace=False)
        for run in chosen:
            if not 0 < rows[run] < self.rows - 1 - self.horizon // 4:
                # The pool starts spread over the days. A run that has ended starts again near a beginning.
                latest = min(self.horizon, self.rows // 2) if rows[run] else self.rows - self.horizon
                days[run], rows[run] = rng.integers(self.days), rng.integers(latest)
                states[:, run] = self._row(days[run], rows[run])
        errors, states[:, chosen] = self._roll(weights, states[:, chosen], days[chosen], rows[chosen])
        rows[chosen] += self.horizon

        # The loss is the mean squared error over the data's variance, plus the penalty.
        scale = 2 / self.cells_scored * (self.frame.ceiling / self.frame.spread) ** 2
        slopes = np.concatenate([part.ravel() for part in self.rollout.backward(scale * errors)])
        pairs = zip(self._shaped(torch.from_numpy(slopes)), weights, strict=True)
        gradients = [slope + 2 * self.penalty * matrix for slope, matrix in pairs]
        moved = dataclasses.replace(
            progress, layers=tuple(layers), states=torch.from_numpy(states), rings=runs
        )
        after = descend(moved, gradients, recipe.learning_rate, share)
        return after and dataclasses.replace(after, layers=(*after.layers, best))
