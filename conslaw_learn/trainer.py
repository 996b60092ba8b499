"""One update of a scheme through its own rollouts, whatever the scheme and whatever it learns from.

A pool of runs goes on from update to update. Each update takes a few of them a short way further, so the
scheme learns from the states that it drifts into over hundreds of steps, at the cost of short rollouts.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from conslaw.problem import Problem
from conslaw.schemes import Scheme

from . import optimiser
from .autograd import advance
from .recipe import POOL

Tensor = torch.Tensor
_WARM_UP = 20
_MOST_RETREATS = 8  # each halves the learning rate


@dataclass(frozen=True)
class Progress:
    """All that changes during training. An update makes a new one, so an interruption finds it whole.

    Attributes:
        states, rings: the pool's states over (level, run, cell), newest first; and the course's marks of
            where each run has got to, which are zero for one that has not begun.
        best: the best weights so far, end to end, and their error; for a course that has a `check`.
    """

    layers: tuple[optimiser.Memory, ...]
    states: np.ndarray
    rings: np.ndarray
    best: optimiser.Memory | None = None
    updates: int = 0
    drawn: int = 0
    gradient_norm: float = 0.0
    setbacks: int = 0
    seconds: float = 0.0


class Learner(NamedTuple):
    """A scheme, the tensors in it that learn, and what to give back for them after so many updates."""

    scheme: Scheme
    parameters: list[Tensor]
    result: Callable[[int], Any]


class Lesson(NamedTuple):
    """Rollouts; their loss, from u over (run, time, cell); and how many problems have been drawn in all."""

    problem: Problem
    loss: Callable[[Tensor], Tensor]
    drawn: int = 0


class Course:
    """What a scheme learns from.

    Attributes:
        stream: keeps its random numbers apart from others of the same seed.
        marks, cells: how many numbers say where a run has got to, and the size of a run.
        penalty: the weight of the squared parameters in the loss.
        interval: the updates between two calls of `check`, or 0 if it has none.
    """

    stream: int
    marks: int
    cells: int
    penalty = 0.0
    interval = 0

    def lesson(
        self, marks: np.ndarray, states: np.ndarray, drawn: int, share: float, rng: np.random.Generator
    ) -> Lesson:
        """The next stretch of some runs. It renews the `states` of those that ended, and moves `marks` on."""
        raise NotImplementedError

    def check(self) -> float:
        """The error on all the data. The weights for which it is least are the ones kept."""
        raise NotImplementedError


def first_matrices(
    sizes: Sequence[int], gain: float, last: float, rng: np.random.Generator, device: Any = "cpu"
) -> list[Tensor]:
    """A dense network's random layers, each with a bias of zero as its last column. `last` scales the output."""
    shapes = list(zip(sizes[1:], sizes, strict=False))
    matrices = [math.sqrt(gain / shape[1]) * rng.normal(size=shape) for shape in shapes]
    matrices[-1] *= last
    return matrices_of([(matrix, np.zeros(len(matrix))) for matrix in matrices], device)


def matrices_of(layers: Sequence[tuple[Any, Any]], device: Any) -> list[Tensor]:
    """Each weight with its bias as the last column, ready to learn."""
    joined = map(np.column_stack, layers)
    return [torch.tensor(matrix, dtype=torch.float32, device=device, requires_grad=True) for matrix in joined]


def layers_of(matrices: Sequence[Any]) -> list[tuple[Any, Any]]:
    """The weight and the bias in each matrix."""
    return [(matrix[:, :-1], matrix[:, -1]) for matrix in matrices]


def solution(problem: Problem, device: torch.device | None = None) -> Tensor:
    """u over (run, time, cell), with its gradient. One thread is the fastest for runs this small."""
    return cast(Tensor, advance(problem, {}, device=device, threads=1).u)


def roll(problem: Problem, states: np.ndarray, device: torch.device) -> tuple[Tensor, np.ndarray]:
    """The solution of a problem that starts from `states`, with its gradient; and the states at its end."""
    if len(states) == 1:
        u = solution(problem, device)
        return u, u.detach()[None, :, -1].cpu().numpy()
    assert problem.dt is not None
    runs, dt, count = np.arange(len(problem.dt))[:, None], problem.dt[:, None], problem.times.shape[-1]
    past = problem.times[..., -1:] - dt * np.arange(len(states))
    times = np.hstack([problem.times + 0 * dt, past.clip(0)])
    order = np.argsort(times, axis=1)
    u = solution(dataclasses.replace(problem, times=times[runs, order]), device)
    u, older = u[runs, np.argsort(order, axis=1)], np.rint(-past / dt).astype(int).clip(0)
    last: np.ndarray = np.where(
        older[..., None] > 0, states[older, runs], u.detach()[:, count:].cpu().numpy()
    )
    return u[:, :count], last.swapaxes(0, 1)


def _as_matrix(tensor: Tensor) -> Tensor:
    return tensor.detach().reshape(len(tensor) if tensor.ndim > 1 else 1, -1).float()


class Trainer:
    """The fixed parts of a training run. `recipe` has its seed, batch, learning rate and stencil."""

    def __init__(self, learner: Learner, course: Course, recipe: Any, device: torch.device) -> None:
        self.learner, self.course, self.recipe, self.device = learner, course, recipe, device

    def begin(self) -> Progress:
        """The learner's own weights, and a pool in which no run has begun."""
        layers = tuple(optimiser.begin(_as_matrix(tensor).clone()) for tensor in self.learner.parameters)
        pool, course = POOL * self.recipe.batch, self.course
        states = np.zeros((self.recipe.stencil[1], pool, course.cells), np.float32)
        return self._reviewed(Progress(layers, states, np.zeros((course.marks, pool), np.int64)))

    def _use(self, weights: Sequence[Tensor]) -> None:
        with torch.no_grad():
            for tensor, values in zip(self.learner.parameters, weights, strict=True):
                tensor.copy_(values.reshape(tensor.shape))

    def _kept(self, progress: Progress) -> list[Tensor]:
        """The best weights if the course can tell, and else the latest."""
        latest = [layer["weights"] for layer in progress.layers]
        if progress.best is None:
            return latest
        parts = progress.best["weights"].split([matrix.numel() for matrix in latest])
        return [part.view_as(matrix) for part, matrix in zip(parts, latest, strict=True)]

    def result(self, progress: Progress) -> Any:
        """What training gives back."""
        self._use(self._kept(self._reviewed(progress)))
        return self.learner.result(max(progress.updates, 1))

    def _reviewed(self, progress: Progress) -> Progress:
        """Keep the weights if they are the best yet. If they are far worse, go back to the best, more slowly.

        A queue that stands almost still can be tipped off a road by a small change, and no gradient
        brings it back.
        """
        if not self.course.interval:
            return progress
        weights, best = [layer["weights"] for layer in progress.layers], progress.best
        self._use(weights)
        error = torch.tensor([self.course.check()])
        if best is None or error < best["error"]:
            flat = torch.cat([matrix.flatten() for matrix in weights])
            return dataclasses.replace(progress, best={"weights": flat, "error": error})
        if error <= 2 * best["error"] or progress.setbacks >= _MOST_RETREATS:
            return progress
        pairs = zip(progress.layers, self._kept(progress), strict=True)
        layers = tuple(layer | {"weights": matrix, "mean": 0 * matrix} for layer, matrix in pairs)
        return dataclasses.replace(
            progress, layers=layers, rings=0 * progress.rings, setbacks=progress.setbacks + 1
        )

    def update(self, progress: Progress, share: float) -> Progress | None:
        """The progress after one more update, `share` of the way through, or None if it diverged."""
        course, recipe, parameters = self.course, self.recipe, self.learner.parameters
        if progress.updates and progress.updates % (course.interval or 1) == 0:
            progress = self._reviewed(progress)
        weights = [layer["weights"] for layer in progress.layers]
        self._use(weights)
        rng = np.random.default_rng([course.stream, recipe.seed, progress.updates + 1, progress.setbacks])
        rings, states = progress.rings.copy(), progress.states.copy()
        chosen = rng.choice(rings.shape[1], recipe.batch, replace=False)
        marks, start = rings[:, chosen], states[:, chosen]
        lesson = course.lesson(marks, start, progress.drawn, share, rng)
        rings[:, chosen] = marks
        try:
            u, states[:, chosen] = roll(lesson.problem, start, self.device)
            loss = lesson.loss(u)
            slopes = torch.autograd.grad(loss, parameters, materialize_grads=True)
        except (ValueError, OverflowError) as error:  # the run blew up, or its gradient did
            if isinstance(error, ValueError) and not (progress.updates or progress.setbacks):
                raise  # no lower rate would help the first weights
            return None
        gradients = [_as_matrix(g) + 2 * course.penalty * w for g, w in zip(slopes, weights, strict=True)]
        moved = dataclasses.replace(progress, states=states, rings=rings, drawn=lesson.drawn)
        return _descend(moved, gradients, recipe.learning_rate, share) if loss.isfinite() else None


def _descend(
    progress: Progress, gradients: Sequence[Tensor], learning_rate: float, share: float
) -> Progress | None:
    """Move the weights down `gradients`, clipped to near their usual size; None if either is not finite."""
    norm = float(torch.cat([gradient.flatten() for gradient in gradients]).cpu().double().norm())
    if not math.isfinite(norm):
        return None
    usual = progress.gradient_norm or norm
    damping = min(1.0, 1.5 * usual / (norm + 1e-30))
    count = progress.updates + 1
    rate = learning_rate * 0.5**progress.setbacks
    rate *= min(1.0, count / _WARM_UP, 1.4 * (1 - share) + 0.01)
    layers = tuple(
        optimiser.update(layer, damping * gradient, count, rate)
        for layer, gradient in zip(progress.layers, gradients, strict=True)
    )
    if not all(layer["weights"].isfinite().all() for layer in layers):
        return None
    usual = 0.95 * usual + 0.05 * damping * norm
    return dataclasses.replace(progress, layers=layers, updates=count, gradient_norm=usual)
