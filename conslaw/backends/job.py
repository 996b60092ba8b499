"""The arrays that a backend works from, and those that it hands back."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core import tensors
from ..domain.profiles import OUTSIDE, Profile
from ..equations import Equations
from ..problem import OnRamp, Problem, Series, varying
from ..program import inputs, junctions, schedule
from ..program.record import record
from ..program.sweeps import Program
from ..schemes import Scheme
from ..trace import arrays
from ..trace.graph import Node


class Solution(NamedTuple):
    """`u` over (member, time, cell), and the totals of the ends, a source and a queue over (member, time).

    Those of the ramps are over (member, time, ramp): what has passed through each, and what waits on it.
    A system has an axis of components after that of the times, in `u` and in the totals.
    """

    u: Any
    inflow: Any
    outflow: Any
    produced: Any = None
    waiting: Any = None
    ramp_total: Any = None
    ramp_waiting: Any = None

    def parts(self) -> dict[str, Any]:
        """Those that the problem has, by name."""
        return {name: part for name, part in self._asdict().items() if part is not None}


class Job(NamedTuple):
    """A time-stepping problem: its program, its schedule, and its inputs by name.

    Attributes:
        schedule: None if the steps follow the solution, until they have been taken once.
        inputs: see `program.inputs`. Those that formulas captured may be tensors.
        timed, knots: the inputs that change in time, and when they do.
    """

    problem: Problem
    program: Program
    schedule: Any
    inputs: dict[Hashable, Any]
    timed: dict[Hashable, Series]
    knots: np.ndarray


class Arrays(NamedTuple):
    """The inputs as a program reads them, in the run's precision.

    Attributes:
        u0: over (member, row, cell).
        constants: over (member, constant).
        controls: over (members or 1, segment, control).
        profiles: over (members or 1, profile, cell), with `OUTSIDE` more cells at each end.
    """

    u0: Any
    constants: Any
    controls: Any
    profiles: Any
    tables: list[Any]


def prepare(problem: Problem) -> Job:
    """Record the scheme, and plan the steps."""
    timed = inputs.series(problem)
    named = inputs.named(problem, timed)
    program, captured = record(problem, named, list(timed))
    named |= {
        ("captured", k): one.array if one.tensor is None else one.tensor for k, one in enumerate(captured)
    }
    for name in program.profiles:
        if name not in named and isinstance(name, tuple):
            named[name] = named[name[0]].within(name[1])
    # A step that is tried must not depend on where the run ends.
    knots = schedule.knots_of(timed.values(), 1e29 if problem.pace else problem.times.max())
    return Job(problem, program, None if problem.pace else schedule.plan(problem, knots), named, timed, knots)


def setup_leaf(job: Job, values: Mapping[Hashable, Any], model: Any, node: Node) -> Any:
    """An input of the setup, like the array `model`. Scalars are columns over the members."""
    if node.op == "table":
        return arrays.like(values[job.program.tables[node.data.at].name], model)
    return arrays.like(values[node.data.at], model).reshape(-1, 1)


def lay_out(job: Job, model: Any = None) -> Arrays:
    """The job's inputs, like the array or tensor `model`; by default, for compiled code."""
    problem, program, values = job.problem, job.program, job.inputs
    if model is None:
        tensors.release_captured("a formula", values.values())
        model = np.empty(0, problem.dtype)
    members, cells = problem.u0.shape
    with np.errstate(all="ignore"):  # a branch that is not taken may well be undefined
        columns = program.setup.evaluate(lambda node: setup_leaf(job, values, model, node))
    padded, rows = np.arange(-OUTSIDE, cells + OUTSIDE), []
    for value in (values[name] for name in program.profiles):
        row = arrays.like(value.values if isinstance(value, Profile) else value, model)
        row = row.reshape(-1, row.shape[-1])
        rows.append(row if row.shape[1] > cells else row[:, padded.clip(0, cells - 1)])
    return Arrays(
        arrays.like(values["u0"], model),
        arrays.columns(columns, members, model),
        arrays.like(inputs.controls(job.timed, values, job.knots, problem.grid.dx), model),
        arrays.join(rows, 1) if rows else np.empty((1, 0, padded.size), problem.dtype),
        [arrays.like(values[table.name], model) for table in program.tables],
    )


def checks(job: Job) -> np.ndarray:
    """For each member and saved row, the range that saved values must lie in, then the bounds that they are moved onto.

    The two differ by rounding alone.
    """
    problem, limits = job.problem, np.finfo(job.problem.dtype)
    assert isinstance(problem.scheme, Scheme)
    found = np.empty((len(problem.u0), job.program.saved, 4), problem.dtype)
    found[..., ::2], found[..., 1::2] = limits.min, limits.max
    if isinstance(problem.flux, Equations):  # its watch has refused more than rounding
        found[:, 0, 2] = 0.0 if problem.flux.not_negative else limits.min
    elif problem.scheme.bounded:
        lower, upper = problem.lower, problem.upper
        slack = 1e3 * limits.eps * np.maximum(-lower, upper) + 1e-6 * (upper - lower)
        if not problem.confined or any(end and end.function for end in (problem.left, problem.right)):
            least, most = varying.limits(problem.flux)
            lower, upper = (
                np.maximum(least.min(axis=1), limits.min / 2),
                np.minimum(most.max(axis=1), limits.max / 2),
            )
            slack = 1e3 * limits.eps * np.maximum(-lower, upper) + 1e-6 * upper
        for k, limit in enumerate((lower - slack, upper + slack, lower, upper)):
            found[:, 0, k] = limit
    return found


def _ramp_places(problem: Problem) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For the ramps' parts of a solution: the row and the cell that each ramp's is saved in, and its scale."""
    on = np.array([isinstance(ramp, OnRamp) for ramp in problem.ramps])
    cells, dx = (np.array([ramp.edge for ramp in problem.ramps]) - 1) % problem.grid.cells, problem.grid.dx
    return {
        "ramp_total": (np.where(on, junctions.ENTERED, junctions.EXITED), cells, np.full(on.size, dx)),
        "ramp_waiting": (np.full(on.size, junctions.WAITING), cells, on * dx),
    }


def _total_places(job: Job) -> dict[str, Any]:
    """For each part of a solution that is a total, its place among them; for a system, that of each component."""
    places = {total.name: k for k, total in enumerate(job.program.totals)}
    if not isinstance(job.problem.flux, Equations):
        return {name: k for name, k in places.items() if name in Solution._fields}
    components = job.problem.flux.components
    kinds = (kind for kind in Solution._fields if f"{kind} {components[0]}" in places)
    return {kind: [places[f"{kind} {name}"] for name in components] for kind in kinds}


def finish(job: Job, saved: Any, totals: Any, failed: np.ndarray) -> Solution:
    """Name the rows, over (member, time, row, cell), and the totals, over (member, time, total).

    Or report the first saved time that `failed` marks.
    """
    problem = job.problem
    if failed.any():
        member, index = np.unravel_index(np.argmax(failed), failed.shape)
        which = problem.batch.naming(int(member))
        raise ValueError(
            f"the scheme {problem.scheme.describe()['name']} became unstable{which}: by t = "
            f"{np.broadcast_to(problem.times, failed.shape)[member, index]:g} the solution was not finite, or "
            "had left its bounds. Use a smaller cfl, and check any formula of your own for a division by zero, "
            "or a logarithm or root of a negative number"
        )
    parts = {name: totals[..., at] * problem.grid.dx for name, at in _total_places(job).items()}
    if problem.is_system:
        return Solution(saved, **parts)
    if not problem.ramps:
        return Solution(saved[:, :, 0], **parts)
    for name, (rows, cells, scale) in _ramp_places(problem).items():
        parts[name] = saved[:, :, rows, cells] * arrays.like(scale, saved)
    return Solution(saved[:, :, 0] + 0.0, **parts)  # a copy, so that the other rows are freed


def pull_back_finish(job: Job, seeds: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The transpose of `finish`: the cotangents of the rows and the totals, from those of some parts by name."""
    problem, program = job.problem, job.program
    shape, u = (len(problem.u0), problem.times.shape[-1]), seeds.get("u", 0.0)
    totals = np.zeros((*shape, len(program.totals)))
    for name, at in _total_places(job).items():
        totals[..., at] = seeds.get(name, 0.0) * problem.grid.dx
    if problem.is_system:
        return np.broadcast_to(u, (*shape, program.saved, problem.grid.cells)), totals
    if not problem.ramps:
        return np.broadcast_to(u, (*shape, problem.grid.cells))[:, :, None], totals
    saved = np.zeros((*shape, program.saved, problem.grid.cells))
    saved[:, :, 0] = u
    for name, (rows, cells, scale) in _ramp_places(problem).items():
        own = scale > 0
        saved[:, :, rows[own], cells[own]] = (seeds.get(name, 0.0) * scale)[..., own]
    return saved, totals
