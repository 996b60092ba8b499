"""One update of a measured road's model, through its own rollouts.

A pool of runs goes on through the days from update to update, fed by the end cells alone. So the model
learns from the states that it reaches in a real prediction, at the cost of short rollouts.
"""

from __future__ import annotations

import dataclasses
import math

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

_POOL = 4  # runs in the pool for each one in a batch
_STREAM = 3


class Trainer:
    """The fixed parts of a training run. In its `Progress`, `rings` holds each run's day and row."""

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
        self.penalty = recipe.caution * scored.shape[-1] / scored.sum()
        self.cells_scored = scored.mean() * scored.shape[-1] * self.horizon * recipe.batch
        self.rollout = Rollout(self.model(self.begin()), recipe.batch)

    def begin(self) -> Progress:
        """Random weights whose output is nearly zero, and a pool in which no run has begun."""
        recipe, rng = self.recipe, np.random.default_rng([_STREAM, self.recipe.seed])
        sizes, matrices = formula.layer_sizes(recipe), []
        for depth, (before, after) in enumerate(zip(sizes, sizes[1:], strict=False), 2):
            size = math.sqrt(1 / before) * (0.01 if depth == len(sizes) else 1.0)
            matrices.append(np.pad(size * rng.normal(size=(after, before)), ((0, 0), (0, 1))))
        if not recipe.uniform:
            matrices.append(np.zeros((formula.PROFILES, self.frame.cells)))
        layers = tuple(optimiser.begin(torch.tensor(matrix, dtype=torch.float32)) for matrix in matrices)
        pool = _POOL * recipe.batch
        states = torch.zeros(recipe.stencil[1], pool, self.frame.cells)
        return Progress(layers, states, np.zeros((2, pool), np.int64))

    def _weights(self, progress: Progress) -> tuple[list[np.ndarray], np.ndarray]:
        matrices = [layer["weights"].numpy() for layer in progress.layers]
        return matrices, np.zeros((0, self.frame.cells)) if self.recipe.uniform else matrices.pop()

    def model(self, progress: Progress) -> MeasuredModel:
        """The model as it stands."""
        matrices, profiles = self._weights(progress)
        recipe = dataclasses.replace(self.recipe, steps=max(progress.updates, 1))
        return MeasuredModel(recipe, self.frame, [(m[:, :-1], m[:, -1]) for m in matrices], profiles)

    def _start(self, fresh: bool, rng: np.random.Generator) -> tuple[int, int, np.ndarray]:
        """A day, a row and its densities, with gaps bridged. Only a `fresh` run starts late in its day."""
        day = int(rng.integers(self.days))
        latest = max(1, self.rows - self.horizon if fresh else min(self.horizon, self.rows // 2))
        row = int(rng.integers(latest))
        cells = np.flatnonzero(~np.isnan(self.truth[day, row]))
        return day, row, np.interp(np.arange(self.frame.cells), cells, self.truth[day, row, cells])

    def update(self, progress: Progress, share: float) -> Progress | None:
        """The progress after one more update, `share` of the way through, or None if it diverged."""
        recipe, substeps = self.recipe, self.frame.substeps
        rng = np.random.default_rng([_STREAM, recipe.seed, progress.updates + 1, progress.setbacks])
        runs, states = progress.rings.copy(), progress.states.numpy().copy()
        chosen = rng.choice(runs.shape[1], recipe.batch, replace=False)
        for run in chosen:
            if not 0 < runs[1, run] < self.rows - 1 - self.horizon // 4:
                runs[0, run], runs[1, run], states[:, run] = self._start(runs[1, run] == 0, rng)
        day, row = runs[0, chosen], runs[1, chosen] + np.arange(self.horizon + 1)[:, None]

        matrices, profiles = self._weights(progress)
        ends = self.ends[day, row].transpose(1, 2, 0)
        levels = self.rollout.forward(matrices, profiles, states[:, chosen], ends)
        errors = levels[len(states) - 1 + substeps :: substeps] - self.truth[day, row[1:]]
        # The loss is the mean squared error over the data's variance, plus the penalty.
        weight = 2 / self.cells_scored * (self.frame.ceiling / self.frame.spread) ** 2
        errors[np.isnan(self.truth[day, row[1:]])] = 0.0
        slopes = np.concatenate([part.ravel() for part in self.rollout.backward(weight * errors)])
        weights = [layer["weights"] for layer in progress.layers]
        parts = torch.from_numpy(slopes).split([matrix.numel() for matrix in weights])
        gradients = [g.view_as(w) + 2 * self.penalty * w for g, w in zip(parts, weights, strict=True)]

        states[:, chosen], runs[1, chosen] = levels[-len(states) :], row[-1]
        moved = dataclasses.replace(progress, states=torch.from_numpy(states), rings=runs)
        return descend(moved, gradients, recipe.learning_rate, share)
