"""Complete the problem of a system: its initial data, its ends and its steps."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.batch import Batch
from ..domain.boundaries import SIDES, End, Flow, Side, States, Value, describe, holding
from ..equations import Equations, System
from ..schemes import Scheme
from ..trace.vector import Vector
from . import limits, named, steps, varying
from .record import Problem


def check_sides(sides: tuple[Side, Side], equations: Equations) -> None:
    """Refuse an end that is neither open, a wall nor a state by name."""
    for where, side in zip(SIDES, sides, strict=True):
        if isinstance(side, States):
            named.check_names(f"the {where} boundary", side.parts, equations, equations.partial_ends)
        elif not (side is None or (isinstance(side, Flow) and describe(side) == "closed")):
            example = ", ".join(f"{name!r}: ..." for name in equations.names)
            raise TypeError(
                f"the {where} boundary of a system must be 'extrapolate', 'closed' or a dict of the state outside, "
                f"as in {{{example}}}. Each entry is a number, a Value or a function of t; "
                "a Flow is for scalar laws"
            )


def _end(side: Side, batch: Batch) -> End | None:
    def part(own: Value) -> End:
        values = batch.flatten(own.values, 1)
        return End(own.times, values, values, bool(own.interpolate), function=getattr(own, "function", None))

    if side is None:
        return None
    parts = {name: part(own) for name, own in side.parts.items()} if isinstance(side, States) else {}
    return End(
        np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1)), False, "named" if parts else "wall", parts=parts
    )


def _given(end: End, t_end: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Some times from 0 on, among them all at which an end's data changes; and that data, over (member, time)."""
    parts = end.parts.values()
    knots = [np.linspace(0, t_end, 101) if own.function else own.times.clip(0) for own in parts]
    times = np.unique(np.concatenate([[0.0], *knots]))

    def at_times(own: End) -> np.ndarray:
        if own.function:
            return own.function.with_parameters({"time": times}).strictly(0 * times)[None]
        if own.interpolate:
            return np.array([np.interp(times, own.times, values) for values in own.states])
        return own.states[:, holding(own.times, times)]

    return times, {name: at_times(own) for name, own in end.parts.items()}


def _check_states(what: str, equations: Equations, q: Vector, place: Callable[[int], str]) -> None:
    """Refuse a state, of those over (member, state), at which the equations make no sense."""
    with np.errstate(all="ignore"):
        found = equations.fault(q)
    if found:
        state = ", ".join(
            f"{name} {own.flat[found[0]]:g}" for name, own in zip(equations.components, q, strict=True)
        )
        raise ValueError(f"{what} at {place(found[0])} ({state}) has {found[1]}")


def _states_outside(k: int, end: End, equations: Equations, q: Vector, problem: Problem) -> Vector:
    """The checked states outside an end, over (member, time). `equations` has its parameters in columns."""
    what, (times, given) = f"the {SIDES[k]} boundary", _given(end, float(problem.times[-1]))

    def place(flat: int) -> str:
        member, index = divmod(flat, times.size)
        return f"t = {times[index]:g}" + problem.batch.naming(member)

    for name, part in end.parts.items():
        if part.function:
            part.function.check_record(f"{what}'s {name}", {"u": (0, 1), "x": (0, 1), "t": (0.0, times[-1])})
        named.check_range(f"{what}'s {name}", name, given[name], equations, place)
    outside = equations.outside(given, Vector(own[:, -k, None] for own in q)) + np.zeros(
        (len(q[0]), times.size)
    )
    _check_states(what, equations, outside, place)
    return outside


def _check_source(source: Any, equations: Equations, q: Vector, problem: Problem) -> None:
    for name, values in zip(
        equations.components, varying.sampled(source, 0.0).values(equations, q), strict=True
    ):
        finite = np.isfinite(values + 0 * q[0])
        if not finite.all():
            x = problem.grid.centres[np.argmin(finite) % problem.grid.cells]
            raise ValueError(f"the source of {name} is not finite at t = 0, where x = {x:g}")


def complete(blank: Problem, u0: Mapping[str, Any], sides: tuple[Side, Side], cfl: Any, dt: Any) -> Problem:
    """The problem with the data `u0`. The equations and the source of the `blank` one are not yet on the grid."""
    grid, batch, scheme, given = blank.grid, blank.batch, blank.scheme, blank.flux
    assert isinstance(given, Equations)
    equations, source = named.on_grid(given, grid, batch), blank.source
    source = source and varying.on_grid("source", source, grid, batch)
    columns = varying.sampled(equations, 0.0)
    q, pieces = named.average(u0, given.bed, equations, grid, batch)
    shape = np.empty((*batch.shape, grid.cells), [])
    _check_states("u0", columns, q, lambda flat: checks.place(shape, flat, "cell"))
    left, right = (_end(side, batch) for side in sides)
    problem = dataclasses.replace(
        blank, flux=equations, source=source, u0=q[0], carried=np.array(q).swapaxes(0, 1)[:, 1:], pieces=pieces,
        left=left, right=right, confined=False,
    )  # fmt: skip
    if not isinstance(scheme, Scheme):
        return dataclasses.replace(
            problem, flux=equations.with_parameters({"floor": float(np.finfo(blank.dtype).tiny)})
        )

    ends = {k: end for k, end in enumerate((left, right)) if end}
    outside = [_states_outside(k, end, columns, q, problem) for k, end in ends.items() if end.parts]
    states = Vector(np.hstack(own) for own in zip(q, *outside, strict=True))
    if isinstance(equations, System) and any(end.kind == "wall" for end in ends.values()):
        equations = equations.with_mirror(Vector(own.ravel() for own in states))
    if blank.source:
        within = {
            name: (float(np.min(own)), float(np.max(own))) for name, own in columns.all_named(q).items()
        }
        within |= {"x": (grid.left, grid.right), "t": (0.0, float(problem.times[-1]))}
        blank.source.check_record("the source", {"u": (0.0, 1.0)} | within)
        _check_source(source, columns, q, problem)
    with np.errstate(all="ignore"):
        speed = (columns.speed(states) + 0 * states[0]).max(axis=1)
    speed = np.where(speed > 2 * equations.crawl, speed, 0.0)  # as where all is dry
    limits.check_magnitudes(np.abs(list(states)).max(axis=(0, 2)), speed, problem.dtype, power=2)
    scales = columns.scales(states, speed, float(np.finfo(problem.dtype).eps))
    problem = dataclasses.replace(problem, flux=equations.with_parameters(scales), top_speed=speed)

    t_end = float(problem.times[-1])
    limits.check_steps(t_end, steps.choose_step(scheme, speed, grid.dx, t_end, cfl, dt), grid.cells)
    timed = any(part.function for end in ends.values() for part in end.parts.values()) or source is not None
    pace = steps.choose_pace(dataclasses.replace(problem, source=None), 0 * speed, timed, cfl, dt)
    # Steps may not grow without end while all is still, for a flood may yet come in.
    return dataclasses.replace(problem, dt=pace.first, pace=dataclasses.replace(pace, slowest=0.01 * speed))


def diagnose(problem: Problem, member: int, rows: np.ndarray) -> tuple[int, str, str] | None:
    """The cell at which a member's run has failed with these components, what is wrong there, and the way out."""
    equations: Any = varying.sampled(problem.flux, 0.0)
    equations = equations.map_parameters(lambda _, own: own[member % len(own)] if np.ndim(own) else own)
    q, scheme = Vector(rows), problem.scheme
    assert isinstance(scheme, Scheme)
    own = ["the source"] * bool(problem.source) + ["the scheme's face_flux"] * (scheme.key is None)
    if not np.isfinite(rows).all():
        suspects = " and ".join(own + ["the flux"] * (isinstance(equations, System) or not own))
        finite = np.isfinite(rows).all(axis=0)
        return (
            int(np.argmin(finite)),
            "the solution is not finite",
            f"Check that {suspects} can be computed there.",
        )
    with np.errstate(all="ignore"):
        sound = equations.is_sound(q) & np.isfinite(equations.speed(q) + 0 * q[0])
        if sound.all():
            return None
        cell = int(np.argmin(sound))
        found = equations.fault(Vector(rows[:, cell, None])) if isinstance(equations, System) else None
    if isinstance(equations, System):
        state = ", ".join(
            f"{name} {value:g}" for name, value in zip(equations.names, rows[:, cell], strict=True)
        )
        why = found[1] if found else "complex wave speeds, so the system is not hyperbolic there"
        gentler = " If the exact solution stays clear of such states, try 'godunov' or 'rusanov'." * (
            scheme.accuracy > 1
        )
        return cell, f"the solution reaches a state ({state}) with {why},", f"Stop before then.{gentler}"
    name = equations.names[0] if rows[0, cell] < 0 else "pressure"
    way_out = "The source removes more than there is: weaken it, or stop before then."
    if not (problem.source and scheme.bounded):
        way_out = "Use a smaller cfl." if scheme.bounded else "Set limited = True on the scheme."
    return cell, f"the {name} falls below zero", way_out
