"""Training a user's own network."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import torch

from conslaw.equations import Flux
from conslaw.schemes import Scheme, Step
from conslaw.schemes.learned.fields import around_face
from conslaw.trace.ops import Field

from .recipe import Recipe
from .runs import in_cells
from .trainer import Learner, Tensor, solution

_LONGEST_SIDE = 2048  # the optimiser keeps the square of each side of a weight matrix


class NetworkFlux(Scheme):
    """The scheme whose flux `network` gives, from the `cells` round each face, along its last axis.

    The network cannot see the step, so dt / dx stays at `ratio` unless waves are too fast for that.
    """

    def __init__(self, network: torch.nn.Module, cells: int, cfl: float, ratio: float) -> None:
        self.network, self.cells, self.cfl, self.ratio = network, cells, cfl, ratio

    def describe(self) -> dict[str, Any]:
        return {"name": type(self.network).__name__, "stencil": (self.cells, 1)}

    def wave_speed(self, flux: Flux, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.maximum(flux.max_speed(lower, upper), self.cfl / self.ratio)

    def face_flux(self, u: Field, step: Step) -> Field:
        return self.network(torch.stack(around_face(u, self.cells), -1))[..., 0]


def as_scheme(network: Any, flux: Flux, recipe: Recipe) -> tuple[Scheme, Recipe]:
    """The scheme of `network`, and the recipe with that scheme's step."""
    if isinstance(network, Scheme):
        return network, dataclasses.replace(recipe, cfl=network.cfl, ratio=None)
    if not isinstance(network, torch.nn.Module):
        raise TypeError(
            f"network must be a torch.nn.Module, or a conslaw.Scheme that uses one; got {network!r}"
        )
    cells, levels = recipe.stencil
    if levels > 1:
        raise ValueError(f"a network of your own sees one time level; use stencil=({cells}, 1)")
    model = next(network.parameters(), torch.empty(0))
    try:
        with torch.no_grad():
            found = tuple(network(model.new_full((2, 3, cells), sum(recipe.bounds) / 2)).shape)
    except (RuntimeError, IndexError, ValueError, AttributeError) as error:
        found = error  # type: ignore[assignment]
    if found != (2, 3, 1):
        raise ValueError(
            f"with stencil={recipe.stencil}, network must map the shape (..., {cells}) to (..., 1), but from "
            f"(2, 3, {cells}) it gave: {found}. Set stencil to its inputs, or write a conslaw.Scheme round it"
        )
    ratio = recipe.ratio or recipe.cfl / float(flux.on(*recipe.bounds).max_speed(*recipe.bounds))
    return NetworkFlux(network, cells, recipe.cfl, ratio), dataclasses.replace(recipe, ratio=ratio)


def _leaves(result: Tensor) -> list[Tensor]:
    """The tensors that `result` has a gradient for, in a fixed order."""
    nodes, seen = [result.grad_fn] if result.grad_fn else [], set()
    for node in nodes:
        for earlier, _ in node.next_functions:
            if earlier is not None and earlier not in seen:
                seen.add(earlier)
                nodes.append(earlier)
    return [node.variable for node in nodes if hasattr(node, "variable")]


def learner(scheme: Scheme, flux: Flux, recipe: Recipe, cells: int, device: torch.device) -> Learner:
    """The learner of all that one step of `scheme` depends on, wherever the scheme keeps it."""
    surveyed, state = (
        flux.on(*recipe.bounds),
        np.linspace(*recipe.bounds, cells, dtype=np.float32)[None, None],
    )
    dt = recipe.cfl / float(surveyed.max_speed(*recipe.bounds))
    with torch.enable_grad():
        problem = in_cells(scheme, surveyed, state, np.array([dt]), dt, recipe.bounds)
        parameters = _leaves(solution(problem, device))
    if not parameters:
        raise ValueError(
            f"network, {scheme.describe()['name']}, uses no tensor that wants a gradient, so it cannot learn"
        )
    for tensor in parameters:
        if max(rows := len(tensor) if tensor.ndim > 1 else 1, tensor.numel() // rows) > _LONGEST_SIDE:
            raise ValueError(
                f"network has a parameter of the shape {tuple(tensor.shape)}, and train's optimiser takes at most "
                f"{_LONGEST_SIDE} inputs or outputs in a layer. Write your own loop round conslaw_learn.solve"
            )
    return Learner(scheme, parameters, lambda _: scheme)
