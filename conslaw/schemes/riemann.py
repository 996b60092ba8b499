"""First-order numerical fluxes.

Each takes the states at the left and right edges of every cell, and returns the flux through every face.
Face i lies between `right[i]` and `left[i + 1]`.
"""

from __future__ import annotations

from collections.abc import Callable

from ..equations import Flux, TrafficFlux
from ..trace import ops
from ..trace.ops import Field, shift
from .step import Step


def demand_and_supply(west: Flux, a: Field, east: Flux, b: Field) -> tuple[Field, Field, Field]:
    """For fluxes with one sonic point: what the state `a` sends, what `b` takes, and f at the first's point."""
    (before,), (after,) = west.sonic_points, east.sonic_points
    most, room = (
        flux.capacity if isinstance(flux, TrafficFlux) else flux.value(sonic)
        for flux, sonic in ((west, before), (east, after))
    )
    if east.varies:  # each cell has its own capacity, and may hold more than the jam density at its edge
        # A tie takes the slope of the first argument, which must be that of the sonic point.
        near, far = (ops.minimum, ops.maximum) if west.shape == "peak" else (ops.maximum, ops.minimum)
        return west.value(near(before, a)), ops.maximum(east.value(far(after, b)), 0.0), most
    sends, takes = (a < before, b > after) if west.shape == "peak" else (a > before, b < after)
    return ops.where(sends, west.value(a), most), ops.where(takes, east.value(b), room), most


def godunov_between(
    flux: Flux, a: Field, b: Field, to_face: Callable[[Field], Field] = lambda f: f, east: Flux | None = None
) -> Field:
    """The least f over [a, b] if a <= b, else the greatest over [b, a] (Godunov 1959).

    `to_face` is applied to whatever derives from `b`, which lets f be computed once for each cell. `east` is then
    the flux that goes with `b`, if it varies along x.
    """
    east = east or flux
    if flux.shape != "any":
        demand, supply, _ = demand_and_supply(flux, a, east, b)
        return (ops.minimum if flux.shape == "peak" else ops.maximum)(demand, to_face(supply))
    fa, fb, b = flux.value(a), to_face(east.value(b)), to_face(b)
    least, greatest = ops.minimum(fa, fb), ops.maximum(fa, fb)
    for sonic in flux.sonic_points:
        least = ops.where((a < sonic) & (sonic < b), ops.minimum(least, flux.value(sonic)), least)
        greatest = ops.where((b < sonic) & (sonic < a), ops.maximum(greatest, flux.value(sonic)), greatest)
    return ops.where(a <= b, least, greatest)


def godunov(flux: Flux, left: Field, right: Field) -> Field:
    """The flux of the exact Riemann solution at each face; for traffic, min(demand, supply)."""
    return godunov_between(flux.at(0.5), right, left, lambda field: shift(field, 1), flux.at(-0.5))


def engquist_osher(flux: Flux, left: Field, right: Field) -> Field:
    """(f(a) + f(b) - integral of |f'| from a to b) / 2 (Engquist and Osher 1981)."""
    flux, east = flux.at(0.5), flux.at(-0.5)
    if flux.shape != "any":
        demand, supply, extreme = demand_and_supply(flux, right, east, left)
        supply = shift(supply, 1)
        # Taking the extreme from the nearer term keeps a small flux exact.
        near, far = ops.maximum(demand, supply), ops.minimum(demand, supply)
        return (near - extreme) + far if flux.shape == "peak" else (far - extreme) + near
    a, b, fa, fb = right, shift(left, 1), flux.value(right), shift(east.value(left), 1)
    low, high, rising = ops.minimum(a, b), ops.maximum(a, b), a <= b
    # Walk from the lower state to the higher, adding up the falls of f.
    last, falls = ops.where(rising, fa, fb), 0.0
    for sonic in flux.sonic_points:
        reached = ops.where((low < sonic) & (sonic < high), flux.value(sonic), last)
        last, falls = reached, falls + ops.maximum(last - reached, 0.0)
    falls = falls + ops.maximum(last - ops.where(rising, fb, fa), 0.0)
    return ops.where(rising, fa - falls, fa + falls)


def central(flux: Flux, left: Field, right: Field, viscosity: Field) -> Field:
    """(f(a) + f(b) - viscosity (b - a)) / 2."""
    return 0.5 * (
        flux.at(0.5).value(right) + shift(flux.at(-0.5).value(left), 1) - viscosity * (shift(left, 1) - right)
    )


def rusanov(step: Step, left: Field, right: Field) -> Field:
    """The central flux with the largest wave speed between the two states (Rusanov 1961)."""
    flux, a, b = step.flux.at(0.5), right, shift(left, 1)
    speed = ops.maximum(abs(flux.speed(right)), shift(abs(step.flux.at(-0.5).speed(left)), 1))
    speed = flux.with_inflections(speed, ops.minimum(a, b), ops.maximum(a, b))
    return central(step.flux, left, right, ops.minimum(step.top_speed, speed))


SOLVERS: dict[str, Callable[[Step, Field, Field], Field]] = {
    "godunov": lambda step, left, right: godunov(step.flux, left, right),
    "engquist_osher": lambda step, left, right: engquist_osher(step.flux, left, right),
    "lax_friedrichs": lambda step, left, right: central(step.flux, left, right, step.top_speed),
    "rusanov": rusanov,
}
"""The choices for a high-order scheme. Lax-Friedrichs has the top wave speed for viscosity there."""

ALIASES = {"eo": "engquist_osher", "lxf": "lax_friedrichs", "upwind": "godunov"}
