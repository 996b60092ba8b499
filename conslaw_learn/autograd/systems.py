"""Tie the named inputs of a system's job to the tensors that they came from."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import torch

from conslaw.backends.job import Job
from conslaw.core import tensors
from conslaw.domain.boundaries import SIDES, Side, States, series_of
from conslaw.domain.initial import Piecewise
from conslaw.domain.profiles import Profile
from conslaw.equations import Equations, Flux
from conslaw.problem import Problem, inputs, named
from conslaw.trace.vector import Vector

from .values import as_pieces, between, flat, held, on_grid, tensor, tied


class GivenSystem:
    """The arguments of `solve` that may hold tensors, and the `problem` that was built from their numbers.

    `formulas` has the equations as "flux", and any "source".
    """

    def __init__(
        self, problem: Problem, u0: Any, formulas: Mapping[str, Flux], sides: tuple[Side, Side]
    ) -> None:
        equations = formulas["flux"]
        assert isinstance(equations, Equations)
        self.problem, self.sides = problem, sides
        self.u0 = {name: as_pieces(own) for name, own in named.entries(u0, equations).items()}
        self.parameters = dict(equations.parameters())
        self.coefficients = getattr(formulas.get("source"), "coefficients", ())
        ends = [own.values for side in sides for own in series_of(side)]
        values = [*self.u0.values(), *self.parameters.values(), *self.coefficients, *ends]
        self.tensors = [one for value in values for one in held(value)]
        self.wanted = tensors.wanted(self.tensors)

    def _cells(self, field: Any) -> torch.Tensor:
        """The averages of what is given along x."""
        problem, field = self.problem, as_pieces(field)
        if isinstance(field, Piecewise):
            return on_grid(problem, field)
        if callable(field):
            return tensor(inputs.average(field, problem.grid, problem.batch).u0)
        return flat(problem, field.transpose(..., "x") if hasattr(field, "dims") else field, 1)

    def _parameter(self, given: Any, checked: Any) -> torch.Tensor:
        """A parameter over the members, or over (member, cell), tied to what was `given` for it."""
        along = isinstance(checked, Profile)
        numbers = checked.at(0.0) if along else checked
        if not tensors.tracked(held(given)):
            return tensor(numbers)
        return tied(numbers, self._cells(given) if along else flat(self.problem, given))

    def equations(self) -> Equations:
        """The problem's, with tensors for parameters."""
        equations: Any = self.problem.flux
        return equations.map_parameters(lambda name, own: self._parameter(self.parameters.get(name), own))

    def _components(self) -> torch.Tensor:
        """The averages at t = 0 over (member, component, cell). Pieces are made conserved before they are averaged."""
        problem = self.problem
        columns = self.equations().map_parameters(lambda _, own: own if own.ndim == 2 else own.reshape(-1, 1))
        if not all(isinstance(own, Piecewise) for own in self.u0.values()):
            q = columns.from_named({name: self._cells(own) for name, own in self.u0.items()})
            return torch.stack(torch.broadcast_tensors(*q), 1)
        pieces = [(flat(problem, own.values, 1), flat(problem, own.breaks, 1)) for own in self.u0.values()]
        chosen, _, origins = named.merge(
            [(a.detach().numpy(), b.detach().numpy()) for a, b in pieces], once=False
        )
        values = (
            own.gather(1, torch.from_numpy(index)) for (own, _), index in zip(pieces, chosen, strict=True)
        )
        breaks = torch.cat([own for _, own in pieces], 1).gather(1, torch.from_numpy(origins))
        q = Vector(columns.from_named(dict(zip(self.u0, values, strict=True))))
        return torch.stack([between(problem, own, breaks) for own in q], 1)

    def inputs(self, job: Job) -> dict[Hashable, torch.Tensor]:
        """The inputs of `job` that a gradient passes through."""
        if not self.wanted:
            return {}
        found: dict[Hashable, torch.Tensor] = {"u0": tied(job.inputs["u0"], self._components())}
        found |= {("flux", k): own for k, (_, own) in enumerate(self.equations().parameters())}
        for k, given in enumerate(self.coefficients):
            found["source", k] = self._parameter(given, job.inputs["source", k])
        for where, side in zip(SIDES, self.sides, strict=True):
            for name, part in side.parts.items() if isinstance(side, States) else ():
                found[f"{where} {name}"] = flat(self.problem, part.values, 1)
        return {name: own for name, own in found.items() if own.requires_grad}
