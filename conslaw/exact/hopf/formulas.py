"""Record the formulas of one flux as graphs, which any backend can compile."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.memo import remembered
from ...equations import Flux
from ...trace.expr import Expr
from ...trace.graph import Graph
from ..legendre import ConcaveLaw
from .layout import HIGH, LOW, PARAMETERS, SIGN


class Formulas(NamedTuple):
    """Graphs whose scalars are a member's facts, and whose rows are their arguments.

    Attributes:
        value, speed: of a state.
        rate: `ConcaveLaw.passing_rate`.
        mean: `ConcaveLaw.fan_mean`.
        state: the state at a speed. It and the rest are None if that has no closed form.
        conjugate: R and the state at a speed.
        fan: the mean state between two speeds.
    """

    value: Graph
    speed: Graph
    rate: Graph
    mean: Graph
    state: Graph | None = None
    conjugate: Graph | None = None
    fan: Graph | None = None


def record(flux: Flux, dtype: np.dtype) -> Formulas:
    """The formulas of `flux`, for arithmetic in `dtype`."""
    if not type(flux).__module__.startswith("conslaw"):
        return _record(flux, dtype)
    return remembered((Formulas, flux.structure, dtype), lambda: _record(flux, dtype))


def _record(flux: Flux, dtype: np.dtype) -> Formulas:
    slots = iter(range(PARAMETERS, PARAMETERS + len(flux.parameters())))
    symbolic = flux.map_parameters(lambda *_: Expr("scalar", data=next(slots)))
    sign, low, high = (Expr("scalar", data=slot) for slot in (SIGN, LOW, HIGH))
    law = ConcaveLaw(symbolic, sign, low, high, float(np.finfo(dtype).eps))
    a, b, *states = (Expr("row", data=k) for k in range(5))
    results = [[law.value(a)], [law.speed(a)], [law.passing_rate(a, b)], [law.fan_mean(a, b, *states)]]
    u = law.state(a)
    if u is not None:
        mean = law.fan_mean(a, b, u, law.state(0.5 * (a + b)), law.state(b))
        results += [[u], [law.passing_rate(a, u), u], [mean]]
    return Formulas(*map(Graph.record, results))
