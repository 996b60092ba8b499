"""Users' Torch code that cannot be recorded becomes one "external" node, which the array backend calls."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from conslaw.core.checks import name_of
from conslaw.equations import Equations, FunctionFlux
from conslaw.problem import Problem
from conslaw.program.stencil import MAX_REACH
from conslaw.schemes import Scheme, Step
from conslaw.trace import ops
from conslaw.trace.arrays import like
from conslaw.trace.expr import Expr, Field
from conslaw.trace.graph import Graph
from conslaw.trace.operations import External
from conslaw.trace.torch_calls import on_tensors
from conslaw.trace.vector import Vector

_SHAPES = ((-1,), (-1, 1), (1, -1), (1, 1, -1))
"""The shapes in which a flux may take its states."""

_STATES = np.array([0.137, 0.871, 0.419, 0.613, 0.058])
_NUMBERS = [field.name for field in dataclasses.fields(Step) if field.init and field.name != "flux"]


def _reshaped(function: Callable[[Any], Any], shape: tuple[int, ...], u: torch.Tensor) -> torch.Tensor:
    return function(u.reshape(shape)).reshape(u.shape)


def _slope(function: Callable[[Any], Any], u: Any) -> Any:
    """The derivative of a pointwise `function`, by autograd. It has a gradient in its turn."""
    if not torch.is_tensor(u):
        with torch.no_grad():
            return _slope(function, torch.from_numpy(np.array(u, float))).numpy()
    wanted = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.enable_grad():
        u = u.clone() if u.requires_grad and wanted else u.detach().clone().requires_grad_()
        return torch.autograd.grad(on_tensors(function, u).sum(), u, create_graph=wanted)[0]


def function_flux(function: Callable[[Any], Any]) -> FunctionFlux:
    """The flux of `function`, with its tensors still in it. It is recorded if it can be."""
    try:
        return FunctionFlux.of(function)
    except TypeError as error:
        refusal = error
    label = name_of(function)
    for shape in _SHAPES:
        shaped, outside = functools.partial(_reshaped, function, shape), dict[int, Any]()
        try:
            values, fewer = on_tensors(shaped, _STATES, outside=outside), on_tensors(shaped, _STATES[:1:-1])
            _slope(shaped, _STATES)
        except Exception:
            continue
        if not np.allclose(values[:1:-1], fewer, 1e-9, 1e-12, equal_nan=True):
            raise TypeError(
                f"the flux function {label} gives one state a flow that depends on the other states, or on chance. "
                "A flux must be a function of u alone: call eval() on a module, or put it in a conslaw.Scheme"
            )
        slope = External(functools.partial(_slope, shaped), 0)
        external = External(functools.partial(on_tensors, shaped), 0, (*outside.values(),), slope)
        return FunctionFlux(Graph.record([Expr("external", Expr("row", data=0), data=external)]), label)
    raise refusal


def _trial(problem: Problem) -> tuple[np.ndarray, Step]:
    """Rough data over (member, cell), and a step with the first member's numbers.

    It lies within that member's bounds. For a system, it is its states shuffled, with the components in front.
    """
    assert problem.dt is not None
    lower, upper, rng = float(problem.lower[0]), float(problem.upper[0]), np.random.default_rng(0)
    ratio, cells = (
        float(problem.dt[0]) / problem.grid.dx,
        problem.grid.cells + 2 * MAX_REACH * (not problem.periodic),
    )
    flux = problem.flux.map_parameters(lambda _, value: float(np.ravel(getattr(value, "values", value))[0]))
    if problem.is_system:
        u = problem.components[0][:, rng.integers(problem.grid.cells, size=(1, cells))]
    else:
        u = rng.uniform(lower, upper, (1, cells))
    numbers = lower, upper, 1 / (upper - lower or 1.0), 1 / problem.grid.cells, float(problem.top_speed[0])
    return u, Step(flux, ratio, ratio, *numbers)


def _face_flux(scheme: Scheme, u: Any, step: Step) -> Any:
    """The scheme's, on tensors. A system's components lie along a first axis."""
    if not isinstance(step.flux, Equations):
        return scheme.face_flux(u, step)
    step.bed = step.flux.bed
    return torch.stack(torch.broadcast_tensors(*scheme.face_flux(Vector(u), step)))


def agrees(scheme: Scheme, problem: Problem) -> bool:
    """Whether the record of `face_flux` gives what the code itself gives on tensors, if it runs on them."""
    u, step = _trial(problem)
    u = u[..., :MAX_REACH]
    rows = u.reshape(-1, *u.shape[-2:])
    symbols = Vector(Expr("row", data=k) for k in range(len(rows)))
    with torch.no_grad(), np.errstate(all="ignore"):
        results = (
            scheme.face_flux(symbols, step) if problem.is_system else [scheme.face_flux(symbols[0], step)]
        )
        # A captured value for each cell is a row too, for which any will do here.
        graph = Graph.record(results)
        recorded = np.broadcast_arrays(
            *graph.evaluate(lambda node: rows[node.data if isinstance(node.data, int) else 0])
        )
        try:
            direct = on_tensors(functools.partial(_face_flux, scheme), u, step)
        except Exception:
            return True
    # A network from `ops.mlp` is recorded in float32.
    return np.allclose(recorded, direct, 0, 1e-5 * np.abs(np.nan_to_num(direct)).max(), equal_nan=True)


def with_external_flux(scheme: Scheme, problem: Problem) -> tuple[Scheme, list[torch.Tensor]]:
    """A copy of `scheme` whose `face_flux` is called on tensors at every stage; and the tensors that it refers to."""
    outside: dict[int, Any] = {}
    direct = functools.partial(_face_flux, scheme)
    on_tensors(direct, *_trial(problem), outside=outside)

    def run(u: torch.Tensor, *given: Any) -> torch.Tensor:
        values = (like(value, u) for value in given)
        numbers = dict(zip(_NUMBERS, values, strict=False))
        return on_tensors(direct, u, Step(problem.flux.map_parameters(lambda *_: next(values)), **numbers))

    def face_flux(u: Field, step: Step) -> Field:
        numbers = (getattr(step, name) for name in _NUMBERS)
        given = [own[0] if isinstance(own, Vector) else own for own in numbers]
        given += [value for _, value in step.flux.parameters()]
        if not isinstance(u, Vector):
            return Expr("external", u, *given, data=External(run, MAX_REACH))
        fluxes = Expr("external", ops.stack(u), *given, data=External(run, MAX_REACH))
        return Vector(Expr("pick", fluxes, data=k) for k in range(len(u)))

    changed = copy.copy(scheme)
    vars(changed)["face_flux"] = face_flux
    return changed, [*outside.values()]
