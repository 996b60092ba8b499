"""Name all that a problem gives its program. Gradients go by the same names.

| name | is |
|---|---|
| "u0" | the given rows of the state, over (member, row, cell) |
| "lower", "upper" | the bounds |
| ("flux", k), ("source", k), ("viscosity", k) | their parameters, in their order |
| (name, offset) | a Profile that changes within cells, so far from each centre |
| "left_state", "left_cap", "right_state", "right_cap" | values in time, over (member, time) |
| ("gate", edge), ("speed", edge), ("queued", edge) | the same, for a gate's three kinds of cap |
| ("demand", edge), ("meter", edge), ("share", edge), ("exit", edge) | the same, for on-ramps and off-ramps |
| "left depth", "right velocity" and the like | the same, for the state outside an end of a system |
| ("captured", k) | what the formulas refer to: numbers, tables, and values for each cell |

A parameter is a number, an array of the members, or a `Profile`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..domain.boundaries import OPEN, SIDES, holding
from ..domain.profiles import OUTSIDE, Profile
from ..equations.terms import Term
from ..problem import Feedback, Gate, OffRamp, OnRamp, Problem, Series, varying
from ..trace import arrays

AT_EDGES = {
    "gates": ("gate", "speed", "queued"),
    "on_ramps": ("demand", "meter"),
    "off_ramps": ("share", "exit"),
}
"""The series of the things at edges, by the profile that holds the place of each one's first among the controls."""

_FOR_EVER = 2.0**100


def series(problem: Problem) -> dict[Hashable, Series]:
    """The data of the ends, the time itself if a formula reads it, the gates and the ramps."""
    found: dict[Hashable, Series] = {}
    terms = [problem.flux, problem.source]
    for side, end in zip(SIDES, (problem.left, problem.right), strict=True):
        if end is not None and not problem.is_system:
            found[f"{side}_state"] = Series(end.times, end.states, end.interpolate)
            found[f"{side}_cap"] = Series(end.times, end.caps, end.interpolate)
        for name, part in end.parts.items() if end else ():
            found[f"{side} {name}"] = Series(part.times, part.states, part.interpolate)
        terms += [own.function for own in (end, *end.parts.values())] if end else []
    if any(isinstance(term, Term) and term.timed for term in terms) or any(terms[2:]):
        found["time"] = Series(np.array([0.0, _FOR_EVER]), np.array([[0.0, _FOR_EVER]]), True)
    return found | _gate_series(problem) | _ramp_series(problem)


def _edge(problem: Problem, edge: int) -> int:
    return edge % problem.grid.cells if problem.periodic else edge


def _gate_series(problem: Problem) -> dict[Hashable, Series]:
    """Gates on one edge act as one. All edges have the same kinds of cap."""
    fields = zip(AT_EDGES["gates"], ("caps", "speeds", "queued_caps"), strict=True)
    kinds = {
        kind: own for kind, own in fields if any(getattr(gate, own) is not None for gate in problem.gates)
    }
    by_edge: dict[int, list[Gate]] = {}
    for gate in problem.gates:
        by_edge.setdefault(_edge(problem, gate.edge), []).append(gate)
    found: dict[Hashable, Series] = {}
    for edge, gates in sorted(by_edge.items()):
        times = np.unique(np.concatenate([gate.times for gate in gates]))
        for kind, field in kinds.items():
            least = np.full(times.size, OPEN)
            for gate in gates:
                if (caps := getattr(gate, field)) is not None:
                    least = np.minimum(least, caps[holding(gate.times, times)])
            found[kind, edge] = Series(times, least[None], False)
    return found


def _own_series(ramp: OnRamp | OffRamp) -> dict[str, Series]:
    if isinstance(ramp, OnRamp):
        return {"demand": ramp.demand, "meter": ramp.cap}
    return {"share": ramp.share, "exit": ramp.cap}


def _ramp_series(problem: Problem) -> dict[Hashable, Series]:
    if problem.ramps and (
        problem.confined or problem.pace or problem.viscosity or problem.flux.shape != "peak"
    ):
        raise ValueError(
            "ramps need a road: a traffic flux that is given along x, with no source or viscosity"
        )
    found: dict[Hashable, Series] = {}
    for ramp in problem.ramps:
        edge = _edge(problem, ramp.edge)
        for kind, own in _own_series(ramp).items():
            if (kind, edge) in found or not (problem.periodic or 0 < edge < problem.grid.cells):
                raise ValueError(
                    f"a ramp needs an inner cell edge with no other of its kind; got edge {edge}"
                )
            found[kind, edge] = Series(own.times, np.minimum(own.values, OPEN), own.interpolate)
    return found


def sloped_ramps(problem: Problem) -> frozenset[str]:
    """The kinds of series that change within steps, at some ramp."""
    return frozenset(
        kind for ramp in problem.ramps for kind, own in _own_series(ramp).items() if own.interpolate
    )


def control_slots(names: Any) -> tuple[dict[Hashable, int], int]:
    """Each series' place among the controls, and their number. A value is followed by its slope in time.

    A gate has no slope. Nothing at an edge has the place 0, and their number is rounded up, so that one more of
    them seldom needs a new kernel.
    """
    slots, count = {}, 0
    for name in names:
        at_edge = isinstance(name, tuple)
        slots[name] = count = max(count, int(at_edge))
        count += 1 if at_edge and name[0] in AT_EDGES["gates"] else 2
    return slots, -(-count // 16) * 16 if any(isinstance(name, tuple) for name in slots) else count


def _on_faces(problem: Problem, values: Mapping[int, float]) -> Profile:
    """The profile that has `values` at the faces of some edges, and is zero elsewhere."""
    cells = problem.grid.cells
    row = np.zeros(cells + 2 * OUTSIDE)
    for edge, value in values.items():
        row[OUTSIDE + ((edge - 1) % cells if problem.periodic else edge - 1)] = value
    return Profile(row)


def _junction_profiles(problem: Problem, timed: Mapping[Hashable, Series]) -> dict[Hashable, Profile]:
    slots = control_slots(timed)[0]
    places = {
        profile: {
            name[1]: slot for name, slot in slots.items() if isinstance(name, tuple) and name[0] == first
        }
        for profile, (first, *_) in AT_EDGES.items()
    }
    found: dict[Hashable, Any] = {profile: own for profile, own in places.items() if own}
    if problem.ramps:
        on = [ramp for ramp in problem.ramps if isinstance(ramp, OnRamp)]
        found["priority"] = {ramp.edge: ramp.priority for ramp in on}
        found["near_ramps"] = {ramp.edge + k: 1 for ramp in problem.ramps for k in (-1, 1)}
        found["near_ramps"] |= {ramp.edge: 2 for ramp in problem.ramps}
        if rules := {ramp.edge: ramp.feedback for ramp in on if ramp.feedback}:
            found |= {
                name: {edge: own[k] for edge, own in rules.items()} for k, name in enumerate(Feedback._fields)
            }
    return {name: _on_faces(problem, values) for name, values in found.items()}


def named(problem: Problem, timed: Mapping[Hashable, Series]) -> dict[Hashable, Any]:
    """The inputs of `problem`, whose `series` are `timed`, but for those that formulas capture."""
    assert problem.dt is not None
    found: dict[Hashable, Any] = {
        "u0": problem.components,
        "full_ratio": problem.dt / problem.grid.dx,
        "lower": problem.lower,
        "upper": problem.upper,
        "dx": problem.grid.dx,
        "resolution": 1 / problem.grid.cells,
        "epsilon": float(np.finfo(problem.dtype).eps),
    }
    for kind in ("flux", "source", "viscosity"):
        formula = getattr(problem, kind)
        found |= {(kind, k): value for k, (_, value) in enumerate(formula.parameters() if formula else ())}
    if problem.pace is not None:
        found |= {"courant": problem.pace.courant, "hurry": problem.pace.slowest}
    if varying.has_profiles(problem.flux) and not problem.is_system:
        found["top_speed"] = problem.top_speed
        if problem.pace is None and not problem.confined:  # a typical cell sets the scale
            least, most = varying.limits(problem.flux)
            found["span"] = np.median(most - least, axis=1)
        if (jumps := varying.jumps(problem.flux, problem.grid.cells, problem.periodic)).any():
            found["jumps"] = Profile(np.pad(jumps.astype(float), OUTSIDE))
    if problem.gates or problem.ramps:
        found |= _junction_profiles(problem, timed)
    return found | {name: own.values for name, own in timed.items()}


def _reading(own: Series, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """At each knot: the entries before and after it, one over the time between those, and the time since."""
    begun = np.searchsorted(own.times, knots, side="right")
    before = np.maximum(begun - 1, 0)
    after = np.minimum(begun, own.times.size - 1) if own.interpolate else before
    with np.errstate(invalid="ignore"):  # a gate's times may be infinite
        gap, since = np.nan_to_num(own.times[after] - own.times[before]), knots - own.times[before]
    return before, after, (gap > 0) / np.where(gap > 0, gap, 1.0), since if own.interpolate else 0 * knots


def _alike(timed: Mapping[Hashable, Series], values: Mapping[Hashable, Any]) -> list[list[Hashable]]:
    """The names of the series, in groups that are read alike."""
    groups: dict[Any, list[Hashable]] = {}
    for name, own in timed.items():
        groups.setdefault((own.times.tobytes(), own.interpolate, type(values.get(name))), []).append(name)
    return list(groups.values())


def controls(
    timed: Mapping[Hashable, Series], values: Mapping[Hashable, Any], knots: np.ndarray, dx: float
) -> Any:
    """The controls from each knot on, over (members or 1, knot, control), from arrays or tensors of `values`.

    Each member may have its own row of `knots`.
    """
    slots, count = control_slots(timed)
    blocks: list[tuple[list[int], Any]] = []
    for names in _alike(timed, values):
        before, after, rate, since = _reading(timed[names[0]], knots)
        given, places = arrays.join([values[name] for name in names], -1), [slots[name] for name in names]
        members = np.arange(len(given))[:, None]
        value = given[members, before]
        if timed[names[0]].interpolate:
            slope = (given[members, after] - value) * arrays.like(rate[..., None], given)
            value = value + slope * arrays.like(since[..., None], given)
            blocks.append(([place + 1 for place in places], slope * dx))
        blocks.append((places, value))
    table = np.zeros((max((len(block) for _, block in blocks), default=1), knots.shape[-1], max(count, 1)))
    model = arrays.tensor_among(block for _, block in blocks)
    table = table if model is None else arrays.like(table, model)
    for places, block in blocks:
        table[..., places] = arrays.like(block, table)
    return table


def pull_back_controls(
    timed: Mapping[Hashable, Series], cotangents: np.ndarray, knots: np.ndarray, dx: float
) -> dict[Hashable, np.ndarray]:
    """The transpose of `controls`: the cotangent of each series' values, over (member, time)."""
    found: dict[Hashable, np.ndarray] = {}
    slots, members = control_slots(timed)[0], np.arange(len(cotangents))[:, None]
    for names in _alike(timed, {}):
        own, places = timed[names[0]], np.array([slots[name] for name in names])
        before, after, rate, since = _reading(own, knots)
        value, sums = cotangents[..., places], np.zeros((len(members), own.times.size, len(names)))
        if own.interpolate:
            slope = rate[..., None] * (value * since[..., None] + cotangents[..., places + 1] * dx)
            np.add.at(sums, (members, after), slope)
            value = value - slope
        np.add.at(sums, (members, before), value)
        found |= dict(zip(names, np.moveaxis(sums, -1, 0), strict=True))
    return found
