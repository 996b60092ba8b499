"""Lower the misfit, by Adam (Kingma and Ba 2015) on the solver's own gradient."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .misfit import Misfit
from .model import Model, Unknowns

STEPS = 150
_RATES = (0.015 * np.array([[0.3], [0.5], [3], [1], [3]]), 0.01, 0.01)  # for each of the Unknowns
_MEMORY = 0.8, 0.95
_WAITING, _PRIOR, _ROUGHNESS = 1e-3, 0.3, 30.0
"""In m/s of misfit, the cost of: a vehicle that waits to enter; the square of a diagram's move from its first
estimate; and `Model.roughness`. Without the last, ramps would pulse to follow the noise in the speeds."""


def objective(model: Model, misfit: Misfit, unknowns: Unknowns) -> tuple[float, Unknowns]:
    """The misfit, with the costs that keep the road plausible, and its gradient."""
    inputs = model.inputs(unknowns)
    taped = model.run(inputs)
    value, by_u, by_trapezoid = misfit(taped.solution.u[0], inputs.trapezoids)
    queues = {name: part for name, part in taped.solution.parts().items() if name.endswith("waiting")}
    cost = _WAITING / model.times.size
    slopes = taped.pull_back(u=by_u[None], **dict.fromkeys(queues, cost))
    for k, direct in enumerate(by_trapezoid):
        slopes["flux", k] = slopes["flux", k] + direct
    found, (rough, by_flows) = model.pull_back(unknowns, slopes), model.roughness(unknowns)
    moved = unknowns.diagrams - model.first.diagrams
    pull = _PRIOR / moved.shape[1] * moved
    value += float(cost * sum(map(np.sum, queues.values())) + (pull * moved).sum() + _ROUGHNESS * rough)
    return value, Unknowns(found.diagrams + 2 * pull, found.flows + _ROUGHNESS * by_flows, found.caps)


def descend(model: Model, misfit: Misfit, seed: int, report: Callable[[float], None] | None) -> Unknowns:
    """The best unknowns that were met."""
    now = model.first._replace(flows=1e-3 * np.random.default_rng(seed).normal(size=model.first.flows.shape))
    moments = [np.zeros((2, *part.shape)) for part in now]
    best, least = now, np.inf
    for step in range(1, STEPS + 1):
        value, slopes = objective(model, misfit, now)
        if value < least:
            best, least = now, value
        pace, parts = min(step / 10, 1) * (0.51 + 0.49 * np.cos(np.pi * step / STEPS)), []
        for part, slope, own, rate in zip(now, slopes, moments, _RATES, strict=True):
            for k, memory in enumerate(_MEMORY):
                own[k] += (1 - memory) / (1 - memory**step) * (slope ** (k + 1) - own[k])
            parts.append(part - pace * rate * own[0] / (np.sqrt(own[1]) + 1e-7))
        now = Unknowns(np.clip(parts[0], model.diagrams.least, model.diagrams.most), *parts[1:])
        if report:
            report(step / STEPS)
    return best
