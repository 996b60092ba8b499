"""Learning a flux's solutions, from problems that are drawn or given."""

from __future__ import annotations

import numpy as np
import torch

from conslaw.schemes import Scheme

from . import losses
from .problems import Problems
from .recipe import Recipe
from .runs import in_cells
from .trainer import Course, Lesson, Tensor


class FluxCourse(Course):
    """Every run is on a ring. Its marks are its problem, the row that it has reached, and its last row."""

    stream, marks = 2, 3

    def __init__(self, scheme: Scheme, recipe: Recipe, problems: Problems) -> None:
        self.scheme, self.recipe, self.problems = scheme, recipe, problems
        self.flux, self.cells = problems.flux, problems.rows.shape[1]

    def _flux_of(self, u: Tensor) -> Tensor:
        """f(u), whose gradient is the wave speed, and so owes nothing to a branch that is not taken."""
        states = u.detach().cpu().numpy()
        with np.errstate(all="ignore"):
            value, speed = self.flux.value(states), np.nan_to_num(self.flux.speed(states), posinf=0, neginf=0)
        return torch.as_tensor(value).to(u) + torch.as_tensor(speed).to(u) * (u - u.detach())

    def lesson(
        self, marks: np.ndarray, states: np.ndarray, drawn: int, share: float, rng: np.random.Generator
    ) -> Lesson:
        recipe, problems, (shortest, longest) = self.recipe, self.problems, self.recipe.horizon
        count = problems.rows_in(round(shortest * (longest / shortest) ** min(1.0, 1.5 * share)))
        ended = marks[1] + count > marks[2]
        new = (drawn + np.arange(ended.sum())) % len(problems.first)
        marks[:, ended] = new, 0 * new, count + (problems.length[new] - count) * rng.random(new.size) ** 0.7
        states[:, ended] = problems.rows[problems.first[new]]
        chosen, ages = marks[0], marks[1, :, None] + np.arange(count + 1)
        marks[1] += count

        ratio, lower, upper = problems.ratio[chosen], problems.lower[chosen], problems.upper[chosen]
        if problems.clock is None:
            times = ratio[:, None].astype(float) * np.arange(count + 1)
        else:
            times = problems.clock[ages] - problems.clock[ages[:, :1]]
        if recipe.loss == "supervised":
            truth, known = problems.rows[problems.first[chosen, None] + ages], problems.known(count)
            np.copyto(states, truth[:, 0], where=~known[-1])

        def loss(u: Tensor) -> Tensor:
            if recipe.loss == "weak":
                sharp = recipe.stencil[0] > 2 and recipe.form != "paper"
                steps, u = torch.from_numpy(ratio[:, None]).to(u), u.transpose(0, 1).contiguous()
                squares = losses.weak(u, self._flux_of, steps, recipe.entropy, rng, sharp)
            else:
                squares = losses.supervised(u[:, 1:], truth[:, 1:], known)
            # Roots, and a division by each ring's range, keep the large jumps from drowning out the rest.
            span = recipe.bounds[1] - recipe.bounds[0]
            scale = torch.from_numpy(span * (upper - lower + 1e-4 * span)).to(u)
            if (
                recipe.form == "guarded"
            ):  # a further root, or noise and kinks would drown out the smooth fluxes
                return (squares / scale + 1e-7).pow(0.25).mean()
            return (squares / scale + 1e-8).sqrt().mean()

        problem = in_cells(self.scheme, self.flux.member(chosen), states, times, ratio, (lower, upper))
        return Lesson(problem, loss, drawn + new.size)
