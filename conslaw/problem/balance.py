"""Complete a problem that has a source, viscosity, or a flux or an end that varies."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..domain.boundaries import Flow, Queued, Side, Timed
from ..domain.grid import Grid
from ..equations import Flux, FunctionFlux, TrafficFlux, Underwood
from ..equations.terms import Term
from ..equations.varying import VaryingFlux
from ..schemes import Scheme
from . import limits, ranges, steps, varying
from .record import Problem


def _extras(problem: Problem, sides: tuple[Side, Side]) -> list[str]:
    found = {
        "a source": problem.source is not None,
        "viscosity": problem.viscosity is not None,
        "a flux that varies along x or in time": isinstance(problem.flux, VaryingFlux)
        or varying.has_profiles(problem.flux),
        "a boundary that is a function of t": any(isinstance(side, Timed) for side in sides),
        "a demand that waits": any(isinstance(side, Queued) for side in sides),
    }
    return [what for what, present in found.items() if present]


def has_terms(problem: Problem, sides: tuple[Side, Side]) -> bool:
    """Whether the problem is more than u_t + f(u)_x = 0 with tables at its ends."""
    return bool(_extras(problem, sides))


def complete(
    problem: Problem,
    sides: tuple[Side, Side],
    given: Mapping[str, Flux | None],
    cfl: Any,
    dt: Any,
    room: float,
) -> Problem:
    """`problem` with its ends, its bounds and its steps. `given` has the flux and the terms as they were given."""
    scheme, flux, grid, t_end = problem.scheme, problem.flux, problem.grid, float(problem.times[-1])
    if not isinstance(scheme, Scheme):
        raise ValueError(
            f"scheme='lax_hopf' has no exact solution for {_extras(problem, sides)[0]}. Use a numerical scheme, "
            "such as 'weno', on a fine grid"
        )
    along, moving = varying.has_profiles(flux), isinstance(flux, Term) and flux.timed
    scheme.check_terms(along or moving)
    problem = _with_ends(problem, sides, matched=not (along or moving))
    ends = [end for end in (problem.left, problem.right) if end]
    functions = [end.function for end in ends if end.function]
    lower, upper = problem.lower, problem.upper
    confined = not (along or problem.source or any(end.kind in ("open", "queued") for end in ends))
    # Demand and supply keep a road between empty and jammed, whatever its ends and parameters.
    road = along and isinstance(flux, TrafficFlux) and not isinstance(flux, Underwood) and not problem.source
    following = bool(
        moving or functions or (problem.viscosity and problem.viscosity.degree) or not (confined or road)
    )

    within = {"u": (lower.min(), upper.max()), "x": (grid.left, grid.right), "t": (0.0, t_end)}
    for what, term in [*given.items(), *(("boundary function", function) for function in functions)]:
        if isinstance(term, Term):
            term.check_record(f"the {what}", within)
    for what, term in (("flux", flux), ("source", problem.source)):
        if isinstance(term, Term):
            check_values(what, term, problem.u0, grid)
    if functions:
        _check_functions(problem)
    viscosity = largest_viscosity(problem.viscosity, lower, upper) if problem.viscosity else 0 * lower
    flux = widened(
        (along and given["flux"]) or flux, lower, upper, grid, t_end, room * bool(functions or not confined)
    )
    if along:
        flux = (
            varying.on_grid("flux", flux, grid, problem.batch)
            if isinstance(flux, VaryingFlux)
            else problem.flux
        )
        if (
            len(varying.sampled(flux, 0.0).sonic_points) > 1
            and varying.jumps(flux, grid.cells, problem.periodic).any()
        ):
            raise ValueError(
                "the flux function jumps in x, and has several peaks or dips in u, so demand and supply do not "
                "say what passes the jump. Smooth the jump, or use a flux with one peak or dip"
            )
    if road and not following:
        lower, upper = 0 * lower, 0 * upper + varying.limits(flux)[1].max(axis=1)
    if along or moving:
        speed = varying.top_speed(
            flux, *((problem.u0,) * 2 if following else (lower[:, None], upper[:, None]))
        )
    else:
        speed = scheme.wave_speed(flux, lower, upper) + 0 * lower
    limits.check_magnitudes(np.maximum(-lower, upper), speed, problem.dtype)
    problem = dataclasses.replace(
        problem, flux=flux, lower=lower, upper=upper, top_speed=speed, confined=confined
    )

    quickest = speed if dt is not None else np.maximum(speed, steps.diffusive_speed(problem))
    step = steps.choose_step(scheme, quickest, grid.dx, t_end, cfl, dt)
    limits.check_steps(t_end, step, grid.cells)
    if not following:
        return dataclasses.replace(problem, dt=step)
    pace = steps.choose_pace(
        problem, viscosity, bool(moving or functions or (problem.source and problem.source.timed)), cfl, dt
    )
    return dataclasses.replace(problem, dt=pace.first, pace=pace)


def _with_ends(problem: Problem, sides: tuple[Side, Side], matched: bool) -> Problem:
    """With viscosity, an end can hold back a flow that no state of the flux would."""
    try:
        left, right, lower, upper = ranges.read_ends(
            sides, problem.flux, problem.batch, problem.lower, problem.upper, matched
        )
    except ValueError:
        if not (matched and problem.viscosity and any(isinstance(side, Flow) for side in sides)):
            raise
        return _with_ends(problem, sides, matched=False)
    return dataclasses.replace(problem, left=left, right=right, lower=lower, upper=upper)


def _check_functions(problem: Problem) -> None:
    """Refuse a boundary function that leaves the flux's range, as far as some samples show."""
    times, (least, most) = np.linspace(0, problem.times[-1], 1001), varying.limits(problem.flux)
    for k, (name, end) in enumerate((("left", problem.left), ("right", problem.right))):
        if end is not None and end.function is not None:
            values, low, high = (
                end.function.with_parameters({"time": times}).strictly(0 * times),
                least[:, -k].max(),
                most[:, -k].min(),
            )
            wrong = ~(np.isfinite(values) & (values >= low) & (values <= high))
            if wrong.any():
                raise ValueError(
                    f"the {name} boundary function is {values[wrong][0]:g} at t = {times[wrong][0]:g}; it must be "
                    f"finite, and within the range [{low:g}, {high:g}] of the {problem.flux.name} flux"
                )


def widened(flux: Flux, lower: np.ndarray, upper: np.ndarray, grid: Grid, t_end: float, room: float) -> Flux:
    """A flux function, surveyed well beyond the data: by up to `room` times its size, as far as it is defined."""
    if isinstance(flux, FunctionFlux):
        polynomial = VaryingFlux(flux.graph, flux.label)
        if room and polynomial.degree <= 2:
            return polynomial
    elif not isinstance(flux, VaryingFlux):
        return flux

    def over(low: Any, high: Any) -> Flux:
        if isinstance(flux, VaryingFlux):
            return flux.over(float(np.min(low)), float(np.max(high)), grid.centres, t_end)
        return flux.on(low, high)

    def widest(low: float, high: float) -> tuple[float, float]:
        over(low, high)  # a fault on the data itself is the user's to hear of
        bounds, size = [low, high], max(-low, high) or 1.0
        for side, sign in ((1, 1), (0, -1)):
            tries = [bounds[side] + sign * size * room * 4.0**-k for k in range(3 + int(np.log2(room) / 2))]
            tries += [mark for mark in (0.0, 1.0) if 0 < sign * (mark - bounds[side]) < size * room]
            for bound in sorted(tries, reverse=sign > 0):
                try:
                    over(*(bound if k == side else bounds[k] for k in range(2)))
                except (ValueError, TypeError):
                    continue
                bounds[side] = bound
                break
        return bounds[0], bounds[1]

    if not room:
        return over(lower, upper)
    if isinstance(flux, VaryingFlux):
        return over(*widest(lower.min(), upper.max()))
    return over(*np.transpose([widest(*own) for own in zip(lower, upper, strict=True)]))


def check_values(what: str, term: Flux, u0: np.ndarray, grid: Grid) -> None:
    """Refuse a term that is not finite on the initial data."""
    for offset in (0.0, *varying.EDGES) if varying.has_profiles(term) else (0.0,):
        there = varying.sampled(term, offset)
        values = there.strictly(u0) if isinstance(there, Term) else there.value(u0)
        if not np.isfinite(values).all():
            member, cell = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
            raise ValueError(
                f"the {what} is not finite at t = 0, where x = {grid.centres[cell] + offset * grid.dx:g} and "
                f"u = {u0[member, cell]:g}"
            )


def largest_viscosity(viscosity: Term, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each member's largest viscosity within its bounds, after checking that none is negative."""
    u = lower[:, None] + (upper - lower)[:, None] * np.linspace(0, 1, 257 if viscosity.degree else 1)
    values = varying.sampled(viscosity, 0.0).strictly(u)
    wrong = ~((values >= -1e-12 * np.abs(values).max()) & np.isfinite(values))
    if wrong.any():
        raise ValueError(
            f"the viscosity is {values[wrong][0]:g} at u = {u[wrong][0]:g}; it must be finite, and cannot be negative"
        )
    return values.max(axis=1)
