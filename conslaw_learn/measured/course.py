"""Learning a measured road, from runs that are fed by its end cells alone.

Short rollouts cannot see the tail of a queue drift over an hour, so whole days are checked too.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import torch

from conslaw.problem import Problem
from conslaw.traffic.measured import Measured, bridge

from ..trainer import Course, Learner, Lesson, Tensor, Trainer, first_matrices, layers_of, solution
from . import formula
from .formula import Frame
from .model import MeasuredModel
from .recipe import MeasuredRecipe
from .stepping import Stepper

_NOISY = 0.2  # the share of the variance left by the starting flux, from which the penalty counts in full


class RoadCourse(Course):
    """A run's marks are its day and its row. `stepper` must be the starting flux when this is made."""

    stream, marks = 3, 2

    def __init__(self, stepper: Stepper, road: Measured, recipe: MeasuredRecipe) -> None:
        self.stepper, frame, (self.days, self.rows, self.cells) = stepper, stepper.frame, road.values.shape
        self.horizon = min(recipe.horizon, self.rows - 1)
        # A rollout may pass the end of its day, where nothing is scored.
        after = (0, 0), (0, self.horizon), (0, 0)
        self.truth = np.pad(road.values / frame.ceiling, after, constant_values=np.nan).astype(np.float32)
        self.ends = np.pad(np.stack([road.left, road.right], -1) / frame.ceiling, after, mode="edge")
        self.truth[:, : self.rows, [0, -1]] = self.ends[:, : self.rows]
        # The loss is the mean squared error over the data's variance, plus the penalty.
        scored, variance = ~np.isnan(road.truth), (frame.spread / frame.ceiling) ** 2
        self.scale = 1 / (variance * scored.mean() * scored.shape[-1] * self.horizon * recipe.batch)
        unexplained = self.check() / scored.sum() / variance
        self.penalty = recipe.caution * min(1.0, unexplained / _NOISY) * scored.shape[-1] / scored.sum()
        # Checks on all the data take about an eighth of the time.
        self.interval = max(10, 3 * self.days * self.rows // (recipe.batch * self.horizon))

    def _row(self, day: int, row: int) -> np.ndarray:
        """The densities in one row, with gaps bridged."""
        return bridge(self.truth[day, row]).astype(np.float32)

    def _through(self, states: np.ndarray, days: np.ndarray, rows: np.ndarray) -> Problem:
        return self.stepper.problem(states, *np.moveaxis(self.ends[days[:, None], rows], -1, 0))

    def _error(self, u: Tensor, days: np.ndarray, rows: np.ndarray) -> Tensor:
        """The squared error of runs through `rows`, without the gaps."""
        truth = torch.from_numpy(self.truth[days[:, None], rows[:, 1:], 1:-1])
        return torch.where(truth.isnan(), 0.0, u[:, 1:, 1:-1] - truth).square().sum()

    def check(self) -> float:
        total, rows = 0.0, np.arange(self.rows)[None]
        for day in np.arange(self.days)[:, None]:
            first = self._row(day[0], 0)[None, None]
            with torch.no_grad():
                total += float(self._error(solution(self._through(first, day, rows)), day, rows))
        return total

    def lesson(
        self, marks: np.ndarray, states: np.ndarray, drawn: int, share: float, rng: np.random.Generator
    ) -> Lesson:
        days, starts = marks
        for run, row in enumerate(starts):
            if not 0 < row < self.rows - 1 - self.horizon // 4:
                # The pool starts spread over the days. A run that has ended starts again near a beginning.
                latest = min(self.horizon, self.rows // 2) if row else self.rows - self.horizon
                days[run], starts[run] = rng.integers(self.days), rng.integers(latest)
                states[:, run] = self._row(days[run], starts[run])
        rows = starts[:, None] + np.arange(self.horizon + 1)
        starts += self.horizon
        return Lesson(self._through(states, days, rows), lambda u: self.scale * self._error(u, days, rows))


def make_trainer(road: Measured, recipe: MeasuredRecipe, frame: Frame, device: torch.device) -> Trainer:
    """The trainer of a model whose first correction is zero."""
    rng = np.random.default_rng([RoadCourse.stream, recipe.seed])
    matrices = first_matrices(formula.layer_sizes(recipe), 1.0, 0.0, rng)
    profiles = torch.zeros(0 if recipe.uniform else formula.PROFILES, frame.cells, requires_grad=True)
    rows = [profiles[k] for k in range(len(profiles))]
    stepper = Stepper(frame, recipe.stencil, layers_of(matrices), rows, object())

    def model(updates: int) -> MeasuredModel:
        layers = layers_of([matrix.detach().numpy() for matrix in matrices])
        done = dataclasses.replace(recipe, steps=updates)
        return MeasuredModel(done, frame, layers, profiles.detach().numpy())

    learner = Learner(stepper, matrices + [profiles] * (not recipe.uniform), model)
    return Trainer(learner, RoadCourse(stepper, road, recipe), recipe, device)
