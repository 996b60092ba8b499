"""From the arguments of `solve` to its result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
import xarray as xr

from conslaw.backends import cuda
from conslaw.backends.cpu.team import Report
from conslaw.backends.dataset import to_dataset, variables_of
from conslaw.backends.job import Solution
from conslaw.core import tensors
from conslaw.domain import initial
from conslaw.domain.boundaries import as_argument, given_sides
from conslaw.equations import Flux, VaryingFlux, as_system
from conslaw.equations.systems.sources import as_sources
from conslaw.equations.terms import Term, as_source, as_viscosity
from conslaw.problem import Problem, build_problem, named
from conslaw.progress import reporting
from conslaw.schemes import LaxHopf
from conslaw.solver import read_machine, runner, with_room
from conslaw.stability import warn_if_unstable

from .external import function_flux
from .inputs import Given
from .stepping import advance_job, device_of, on_device, record
from .systems import GivenSystem


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """A solution as tensors: `u` over (..., t, x), and the totals over (..., t). With no source, none is `produced`.

    A system has its variables by name, as `out.depth` or `out["depth"]`. Unless one is so named, its `u` has the
    conserved components, over (..., t, component, x). Its totals are over (..., t, component).
    """

    u: torch.Tensor
    inflow: torch.Tensor
    outflow: torch.Tensor
    produced: torch.Tensor | None
    _problem: Problem = dataclasses.field(repr=False)
    _backend: str = dataclasses.field(repr=False)
    _state: torch.Tensor = dataclasses.field(repr=False)
    _variables: dict[str, torch.Tensor] = dataclasses.field(default_factory=dict, repr=False)

    def __getitem__(self, name: str) -> torch.Tensor:
        return self._variables[name] if name in self._variables else getattr(self, name)

    def __getattr__(self, name: str) -> torch.Tensor:
        variables = vars(self).get("_variables", {})
        if name not in variables:
            raise AttributeError(f"the result has no {name!r}; its fields are {', '.join(variables) or 'u'}")
        return variables[name]

    def to_xarray(self) -> xr.Dataset:
        """The Dataset that `conslaw.solve` gives, with a copy of the numbers and no gradient."""
        batch, parts = (
            self._problem.batch,
            Solution(self._state, self.inflow, self.outflow, self.produced).parts(),
        )
        arrays = {name: part.detach().cpu().numpy().copy() for name, part in parts.items()}
        flat = {name: own.reshape(batch.size, *own.shape[len(batch.shape) :]) for name, own in arrays.items()}
        return to_dataset(self._problem, Solution(**flat), self._backend)


def _run(given: Given | GivenSystem, backend: str, threads: int | None, report: Report | None) -> Solution:
    """The solution. Where no gradient is wanted, it is that of `conslaw.solve`."""
    problem = given.problem
    if isinstance(problem.scheme, LaxHopf):
        if given.wanted:
            raise ValueError(
                "the exact solver lax_hopf gives no gradient. Use a time-stepping scheme such as 'godunov' or "
                "'weno', or call it under torch.no_grad()"
            )
        solution = runner(problem, backend)(problem, threads, report)
        return on_device(device_of(given.tensors, backend), solution)
    job = record(problem)
    given.problem = job.problem
    device = device_of([*given.tensors, *job.inputs.values()], backend)
    plain = job.program.compilable and not (given.wanted or tensors.wanted([*job.inputs.values()]))
    if plain and backend == "cuda":
        return on_device(device, cuda.run(problem, threads, report))
    solution = advance_job(job, given.inputs(job), device, threads, report)
    if plain:
        warn_if_unstable(problem)
    return solution


def _term(given: Any, read: Callable[[Any], Term | None]) -> Term | None:
    """A source or a viscosity, with its tensors still in it."""
    if not tensors.tracked(given):
        return read(given)
    numbers = tensors.plain(given)
    read(numbers)  # it checks them
    return Term.plain(given, np.asarray(numbers).tolist())


def _with_numbers(term: Term | None) -> Term | None:
    return term and term.map_parameters(
        lambda _, own: np.array(tensors.plain(own), float)[()] if tensors.tracked(own) else own
    )


def solve_given(
    u0: Any,
    flux: Any,
    scheme: Any,
    boundary: Any,
    source: Any,
    viscosity: Any,
    backend: Any,
    threads: Any,
    progress: Any,
    **settings: Any,
) -> Result:
    """Check the problem on numbers alone, and then solve it with its inputs tied to the given tensors."""
    backend, threads = read_machine(backend, threads)
    if isinstance(settings["dtype"], torch.dtype):
        settings["dtype"] = str(settings["dtype"]).removeprefix("torch.")
    settings = {name: tensors.released(name, value) for name, value in settings.items()}
    # Functions are recorded here, so that the tensors that they derive from others keep their gradients.
    if (system := as_system(flux)) is not None:
        flux = system.recorded()
    elif callable(flux) and not isinstance(flux, Flux | type):
        flux = VaryingFlux.read(flux) or function_flux(flux)
    source = _term(source, as_source) if system is None else as_sources(source, system)
    terms = {"source": source, "viscosity": _term(viscosity, as_viscosity)}
    formulas = {kind: own for kind, own in ({"flux": flux} | terms).items() if isinstance(own, Flux)}
    left, right, periodic = given_sides(boundary)
    settings |= {kind: _with_numbers(term) for kind, term in terms.items()}
    settings["boundary"] = as_argument(left, right, periodic)

    def run(problem: Problem) -> Result:
        parameters = formulas["flux"].parameters() if "flux" in formulas else []
        data = {"u0": u0} if system is None else named.entries(u0, system)
        for what, value in [*data.items(), *((f"the flux's {name}", value) for name, value in parameters)]:
            if callable(value):
                initial.evaluate(value, problem.grid.centres, what)  # it refuses to lose a gradient
        problem = dataclasses.replace(problem, mixed=False)
        with reporting(progress, problem.scheme.describe()["name"]) as report:
            given = (Given if system is None else GivenSystem)(problem, u0, formulas, (left, right))
            parts = _run(given, backend, threads, report)

        def shaped(part: Any) -> Any:
            return None if part is None else part.reshape(*problem.batch.shape, *part.shape[1:])

        u, inflow, outflow, produced = map(shaped, (parts.u, parts.inflow, parts.outflow, parts.produced))
        variables = (
            variables_of(problem, parts.u, given.equations()) if isinstance(given, GivenSystem) else {}
        )
        variables = {name: shaped(own) for name, own in variables.items()}
        return Result(variables.get("u", u), inflow, outflow, produced, problem, backend, u, variables)

    return with_room(torch.no_grad()(functools.partial(build_problem, u0, flux, scheme, **settings)), run)
