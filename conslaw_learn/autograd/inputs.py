"""Tie a job's named inputs to the tensors that they came from.

The problem is checked and built on numbers. Each input then gets its checked value, and the gradient of a short
formula in Torch. `_FORMULAS` has one for each kind of name in `conslaw.program.inputs`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import torch

from conslaw.backends.job import Job
from conslaw.core import tensors
from conslaw.domain.boundaries import Flow, Side, Timed, Value, series_of
from conslaw.domain.initial import Piecewise, average_function
from conslaw.domain.profiles import Profile
from conslaw.equations import Flux, FunctionFlux
from conslaw.equations.terms import Term
from conslaw.problem import Problem, varying

from .curve import Curve
from .values import as_pieces, flat, held, on_grid, tensor, tied


class Given:
    """The arguments of `solve` that may hold tensors, and the `problem` that was built from their numbers.

    `formulas` has the "flux", the "source" and the "viscosity", where those are objects.
    """

    def __init__(
        self, problem: Problem, u0: Any, formulas: Mapping[str, Flux], sides: tuple[Side, Side]
    ) -> None:
        self.problem, self.u0, self.formulas, self.sides = problem, as_pieces(u0), formulas, sides
        self.parameters = {kind: [value for _, value in own.parameters()] for kind, own in formulas.items()}
        functions = [*formulas.values(), *(side.function for side in sides if isinstance(side, Timed))]
        values = [
            u0,
            *(own.values for side in sides for own in series_of(side)),
            *sum(self.parameters.values(), []),
        ]
        values += [own.graph.tensors() for own in functions if isinstance(own, FunctionFlux | Term)]
        self.tensors = [one for value in values for one in held(value)]
        self.wanted = tensors.wanted(self.tensors)
        self.state_of = functools.cache(self._state_of)

    def inputs(self, job: Job) -> dict[Hashable, torch.Tensor]:
        """The inputs of `job` that a gradient passes through."""
        found, scalars = {}, (node.data.at for node in job.program.setup.nodes if node.op == "scalar")
        read = {"u0", *job.timed, *job.program.profiles, *scalars}
        for name, value in job.inputs.items() if self.wanted else ():
            kind, *index = name if isinstance(name, tuple) else (name,)
            if isinstance(kind, tuple):  # a profile, so far from each centre
                kind, *index = *kind, *index
            formula = _FORMULAS[kind](self, *index) if kind in _FORMULAS and name in read else None
            if formula is not None and formula.requires_grad:
                found[name] = tied(value.values if isinstance(value, Profile) else value, formula)
        return found

    def parameter(self, kind: str, k: int, offset: float | None = None) -> torch.Tensor | None:
        """A parameter as it was given: one for each member, or a `Piecewise` on the grid."""
        values = self.parameters.get(kind, [])
        if k >= len(values) or not tensors.tracked(held(values[k])):
            return None
        if isinstance(values[k], Piecewise):
            return on_grid(self.problem, values[k], averaged=kind == "source")
        return flat(self.problem, values[k])

    # The initial data.

    @functools.cached_property
    def averages(self) -> torch.Tensor:
        if isinstance(self.u0, Piecewise):
            return on_grid(self.problem, self.u0)
        return flat(self.problem, self.u0, 1) if tensors.tracked(self.u0) else tensor(self.problem.u0)

    # The bounds, which the limiter ties with.

    @functools.cached_property
    def _data_bounds(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The least and the greatest of the initial data and the given states."""
        problem, grid = self.problem, self.problem.grid
        if isinstance(self.u0, Piecewise):
            values, breaks = flat(problem, self.u0.values, 1), flat(problem, self.u0.breaks, 1)
            pad = torch.nn.functional.pad
            outside = pad(breaks <= grid.left, (0, 1)) | pad(breaks >= grid.right, (1, 0))
            own = torch.where(outside, values.gather(1, outside.byte().argmin(1, True)), values)
        elif problem.function is not None:  # its extremes lie between the cells
            own = flat(problem, np.array(average_function(problem.function, grid)[1:]), 1)
        else:
            own = self.averages
        given = [self.state_of(end) for end, side in enumerate(self.sides) if isinstance(side, Value)]
        states = torch.cat([own, *given], 1)
        return states.amin(1), states.amax(1)

    @functools.cached_property
    def bounds(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The lower and the upper bound. One that no given state sets comes from the least flow at an end."""
        problem, found = self.problem, []
        matched = [k for k, end in enumerate((problem.left, problem.right)) if end and end.kind == "matched"]
        for k, (sign, checked) in enumerate([(-1, problem.lower), (1, problem.upper)]):
            bound = sign * self._data_bounds[k]
            for end in matched:
                implied = sign * self.state_of(end).mean(1)
                bound = torch.where(implied > bound, implied, bound)
            if k in matched:
                drained = self._carrying(checked[:, None], self._values(k).amin(1, True))[:, 0]
                beyond = sign * tensor(checked) - bound > 1e-12 * tensor(self._size)[:, 0]
                bound = torch.where(beyond, sign * drained, bound)
            found.append(sign * bound)
        return found[0], found[1]

    # The flux.

    @functools.cached_property
    def _size(self) -> np.ndarray:
        size = np.maximum(-self.problem.lower, self.problem.upper)[:, None]
        return np.where(size > 0, size, 1.0)

    @functools.cached_property
    def _curve(self) -> Curve:
        """The flux, if it is the same everywhere. A function is taken beyond its survey."""
        if isinstance(function := self.formulas.get("flux"), FunctionFlux):
            return Curve(function, [])
        checked = [value for _, value in self.problem.flux.parameters()]
        given = (self.parameter("flux", k) for k in range(len(checked)))
        values = (tensor(value) if own is None else own for own, value in zip(given, checked, strict=True))
        return Curve(self.problem.flux, [value.reshape(-1, 1) for value in values])

    def flux_parameter(self, k: int, offset: float | None = None) -> torch.Tensor | None:
        """A built-in flux's parameter, or what the survey of a function found."""
        problem, flux = self.problem, self.problem.flux
        if not isinstance(flux, FunctionFlux | Term):
            return self.parameter("flux", k)
        names, values = zip(*flux.parameters(), strict=True)
        name, place = names[k], k - names.index(names[k])
        if name == "_range":  # the bounds, and a margin in proportion to their distance
            width = problem.upper - problem.lower
            share = np.where(width > 0, (values[k] - problem.lower) / np.where(width > 0, width, 1.0), k % 2)
            return torch.lerp(*self.bounds, tensor(share))
        if name not in ("_sonic_points", "_inflection_speeds") or not tensors.tracked(flux.graph.tensors()):
            return None
        if isinstance(flux, FunctionFlux):
            return (self._sonic_points if name == "_sonic_points" else self._inflection_speeds)[:, place]
        there = [
            np.reshape(own, (-1, 1))
            if not isinstance(own, Profile)
            else own.within(offset)
            if offset is not None and own.within
            else own.at(0.0)
            for own in values
        ]
        moved = Curve(flux, [*map(tensor, there)]).turning(
            np.broadcast_arrays(there[k], self._size, *there)[0], self._size
        )
        return moved if isinstance(values[k], Profile) else moved.mean(1)

    def _within(self, states: tuple[np.ndarray, ...]) -> np.ndarray:
        """`states` side by side, with a harmless one for any that only pads."""
        own, middle = np.stack(states, 1), 0.5 * (self.problem.lower + self.problem.upper)[:, None]
        return np.where(np.abs(own) < np.finfo(self.problem.dtype).max, own, middle)

    @functools.cached_property
    def _sonic_points(self) -> torch.Tensor:
        return self._curve.turning(self._within(self.problem.flux.sonic_points), self._size)

    @functools.cached_property
    def _inflection_speeds(self) -> torch.Tensor:
        return self._curve.at(self._within(self.problem.flux.inflections), "speed")

    # The ends.

    def _values(self, end: int) -> torch.Tensor:
        (side,) = series_of(self.sides[end])
        if isinstance(side, Timed) and side.function:  # its value at t = 0
            return Curve(side.function, [tensor(0.0)]).at(0 * self._size)
        return flat(self.problem, side.values, 1)

    def _carrying(self, states: np.ndarray, flows: torch.Tensor) -> torch.Tensor:
        """The `states` that carry `flows`, by the implicit function theorem.

        One that carries less is a peak of the flux, or else a bound of the data.
        """
        states = states + np.zeros_like(self._size)
        carried = self._curve.at(states)
        columns = varying.sampled(self.problem.flux, 0.0)
        speed, top = tensor(columns.speed(states)), tensor(self.problem.top_speed)[:, None]
        solved = ((carried - flows).abs() <= 1e-11 * top * tensor(self._size)) & (speed.abs() > 1e-7 * top)
        otherwise = self._curve.turning(states, self._size)
        for bound in self._data_bounds:
            otherwise = torch.where(tensor(states) == bound[:, None], bound[:, None], otherwise)
        return tied(
            states, torch.where(solved, (flows - carried) / torch.where(solved, speed, 1.0), otherwise)
        )

    def _state_of(self, end: int) -> torch.Tensor:
        """The states outside an end. A Flow's carries its greatest flow, and so ties with each cap as great."""
        checked, values = (self.problem.left, self.problem.right)[end], self._values(end)
        assert checked is not None
        if checked.kind != "matched":
            return values if checked.kind == "state" else values.detach()
        most = values.amax(1, True)
        return self._carrying(checked.states[:, :1], torch.where(values == most, values, most))

    def cap_of(self, end: int) -> torch.Tensor | None:
        return self._values(end) if isinstance(self.sides[end], Flow) else None


_FORMULAS: dict[Hashable, Callable[..., torch.Tensor | None]] = {
    "u0": lambda given: given.averages[:, None],
    "lower": lambda given: given.bounds[0],
    "upper": lambda given: given.bounds[1],
    "flux": Given.flux_parameter,
    "source": lambda given, *index: given.parameter("source", *index),
    "viscosity": lambda given, *index: given.parameter("viscosity", *index),
    "left_state": lambda given: given.state_of(0),
    "right_state": lambda given: given.state_of(1),
    "left_cap": lambda given: given.cap_of(0),
    "right_cap": lambda given: given.cap_of(1),
}
