"""Exact cell averages of one jump of a system. Each equation's file gives the state on a ray from the jump."""

from __future__ import annotations

import functools
from typing import Any, NoReturn

import numpy as np

from ...backends.cpu.team import Report, Team, available_threads
from ...backends.job import Solution
from ...domain.initial import cell_positions
from ...equations import ARZ, Euler, ShallowWater
from ...problem import Problem
from . import gas, traffic, water
from .averages import FAR, Rays, average

_BLOCK = 1 << 15  # saved cells at a time, so that the work stays in the cache


def _refuse(what: str) -> NoReturn:
    raise ValueError(f"scheme='exact' has no solution for a system with {what}. Use a scheme such as 'weno'")


def _cells(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The initial cell averages, as pieces."""
    columns: Any = problem.flux.map_parameters(lambda _, value: np.reshape(value, (-1, 1)))
    named = columns.to_named(list(problem.components.swapaxes(0, 1)))
    return np.stack([named[name] for name in columns.names], axis=1), problem.grid.edges[None, 1:-1]


def _jump(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The states left and right of each member's jump, over (name, member, 1, 1), and its place in cells."""
    members, cells = problem.batch.size, problem.grid.cells
    values, breaks = (
        np.broadcast_to(part, (members, *part.shape[1:])) for part in problem.pieces or _cells(problem)
    )
    places = np.pad(cell_positions(breaks, problem.grid), ((0, 0), (1, 1)), constant_values=(0, cells))
    widths, each = np.diff(places), np.arange(members)
    first, last = np.argmax(widths > 0, axis=1), widths.shape[1] - 1 - np.argmax(widths[:, ::-1] > 0, axis=1)
    left, right = values[each, :, first], values[each, :, last]
    leading = np.logical_and.accumulate((values == left[..., None]).all(axis=1) | (widths == 0), axis=1)
    if not (leading | (widths == 0) | (values == right[..., None]).all(axis=1)).all():
        _refuse("more than one jump")
    return left.T[..., None, None], right.T[..., None, None], places[each, leading.sum(axis=1)]


def _rays(equations: Any, left: np.ndarray, right: np.ndarray) -> Rays:
    columns = equations.map_parameters(lambda _, value: np.reshape(value, (-1, 1, 1)))
    if isinstance(equations, ShallowWater):
        return functools.partial(water.on_rays, columns.g, tuple(left), tuple(right))
    if isinstance(equations, Euler):
        return functools.partial(gas.on_rays, columns.gamma, tuple(left), tuple(right))
    return functools.partial(traffic.on_rays, columns, tuple(left), tuple(right))


def _check_solvable(problem: Problem) -> None:
    """Refuse what has no exact solution here, whatever the data."""
    equations = problem.flux
    if not isinstance(equations, ShallowWater | Euler | ARZ):
        _refuse("a flux of your own")
    if equations.has_sources or problem.source:
        _refuse("a source, a bottom, friction or relaxation")
    if problem.periodic or any(end and end.kind != "wall" for end in (problem.left, problem.right)):
        _refuse("a boundary that is periodic or a given state")


def _check_walls(problem: Problem, rays: Rays, edges: np.ndarray) -> None:
    """A wall does nothing while the state beside it is at rest, and no wave has come."""
    for end, edge, outward in ((problem.left, edges[..., :1], -1), (problem.right, edges[..., -1:], 1)):
        if end and problem.times[-1] > 0:
            q, f = rays(edge / problem.times[-1] + np.array([0, outward * FAR]))
            if np.diff(q).any() or (np.abs(f[0]) > 1e-14 * q[0] * problem.grid.dx / problem.times[-1]).any():
                _refuse("a closed boundary that a flow or a wave reaches")


def run(problem: Problem, threads: int | None, report: Report | None) -> Solution:
    """The components over (member, time, component, cell), and their inflow and outflow."""
    _check_solvable(problem)
    left, right, place = _jump(problem)
    grid, times = problem.grid, problem.times
    shape = (problem.batch.size, times.size, len(left))
    out = np.empty((*shape, grid.cells), problem.dtype), *np.empty((2, *shape), problem.dtype)
    rows = min(times.size, max(1, 8 * _BLOCK // grid.cells))
    size = max(1, _BLOCK // (rows * grid.cells))
    blocks = [
        (slice(m, m + size), slice(k, k + rows))
        for m in range(0, shape[0], size)
        for k in range(0, times.size, rows)
    ]

    @np.errstate(all="ignore")  # the branches that are not taken may be undefined
    def fill(block: tuple[slice, slice]) -> None:
        members, saved = block
        rays = _rays(problem.flux.member(members), left[:, members], right[:, members])
        edges = (np.arange(grid.cells + 1) - place[members, None, None]) * grid.dx
        _check_walls(problem, rays, edges)
        means, *totals = average(rays, edges, times[saved, None])
        means[0] = np.maximum(means[0], 0)  # rounding, next to a vacuum
        for whole, part in zip(out, (means, *totals), strict=True):
            whole[block] = np.moveaxis(part, 0, 2)
            if not np.isfinite(whole[block]).all():
                raise ValueError(f"the exact solution overflows {problem.dtype.name}; rescale the units")
        team.credit(1)

    with Team(min(threads or available_threads(), len(blocks)), len(blocks), report) as team:
        team.share(fill, blocks)
    return Solution(*out)
