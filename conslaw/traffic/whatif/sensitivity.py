"""How the time spent on a road changes with its demands, meters and shares."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...backends.job import prepare
from ...domain.boundaries import OPEN
from .features import Plan
from .simulation import Settings, pose

_INPUTS = {"on": {"demand": "demand", "meter": "meter"}, "off": {"share": "share", "exit": "capacity"}}
"""The solver's names for each kind of ramp's tables, and ours."""


def sensitivity(plan: Plan, settings: Settings) -> tuple[float, pd.DataFrame]:
    """See `Road.sensitivity`."""
    from ...gradient import Taped  # Numba is slow to import.

    problem = pose(plan, settings).problem
    if problem.batch.size > 1 or problem.times.size < 2:
        raise ValueError("sensitivity takes one demand and one initial state, and at least two saved times")
    job, hour = prepare(problem), 3600.0 if plan.amounts.real else 1.0
    inputs: dict = {} if plan.ring else {"left_cap": ("", "demand")}
    for ramp, placed in zip(plan.ramps, problem.ramps, strict=True):
        inputs |= {(key, placed.edge): (ramp.name, name) for key, name in _INPUTS[ramp.kind].items()}
    if not inputs:
        raise ValueError("a ring with no ramps has no demand, meter or share to take a slope in")
    taped = Taped(job, inputs)
    steps, parts = np.diff(problem.times) / (2 * hour), taped.solution.parts()
    weights = np.append(steps, 0.0) + np.append(0.0, steps)
    seeds = {"u": weights[:, None] * problem.grid.dx, "waiting": weights, "ramp_waiting": weights[:, None]}
    seeds = {name: seed for name, seed in seeds.items() if name in parts}
    hours = sum(float((parts[name] * seed).sum()) for name, seed in seeds.items())
    slopes = taped.pull_back(**seeds)

    tables = [job.timed[key] for key in inputs]
    ramp, name = np.repeat(
        np.array(list(inputs.values()), object), [own.times.size for own in tables], axis=0
    ).T
    size = np.where(name == "share", 1.0, plan.amounts.size("flow"))
    t, value = (
        np.concatenate([own.times for own in tables]),
        np.concatenate([own.values[0] for own in tables]),
    )
    slope = np.concatenate([slopes[key][0] for key in inputs])
    columns = {"ramp": ramp, "input": name, "t": t, "value": value / size, "slope": slope * size}
    return hours, pd.DataFrame({title: column[value < OPEN] for title, column in columns.items()})
