"""Compile the sweeps of a program, and list them for the kernels that call them."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ...program.sweeps import Program, Sweep
from .compiler import load
from .loop import Loop, is_transposed
from .offsets import Offsets
from .prelude import with_prelude
from .stages import StagedLoop, worth_staging

ADDRESS, MARGIN, COPIED, FOLDED, LISTED = range(5)
"""The columns of `Kernels.table`. From LISTED on come the rows whose ghosts are copied, up to the column COPIED,
and then those that are folded, up to FOLDED. There, r is a work row, and -1 - r a row of the next state."""


class Kernels(NamedTuple):
    """A compiled program.

    Attributes:
        table: a row for the start, one for each sweep, and a last one for the prelude, whose address may be 0.
        work_rows: the program's, and those of the prelude.
        lead: how many cells before the first the loops start.
        pad: how far beyond that, and beyond the last cell, they touch memory.
        cost: a rough count of operations per cell and step.
    """

    table: np.ndarray
    work_rows: int
    lead: int
    pad: int
    cost: float
    engine: Any


def _listed(sweep: Sweep, ghosts: str) -> list[int]:
    places = [output.place for output in sweep.outputs if output.ghosts == ghosts]
    return [place.at if place.kind == "work" else -1 - place.at for place in places]


@functools.lru_cache(maxsize=512)
def compile_program(program: Program, bits: int) -> Kernels:
    """Compile the start and the sweeps of `program`."""
    steps, prelude = with_prelude(program.to_compile())
    sweeps = (program.start, *steps)
    offsets = [Offsets(sweep.graph, is_transposed(sweep)) for sweep in sweeps]
    lead = max(own.lead + sweep.margin for sweep, own in zip(sweeps, offsets, strict=True))
    module, pad, cost = ir.Module(), 0, 0.0
    for k, (sweep, own) in enumerate(zip(sweeps, offsets, strict=True)):
        loop = (StagedLoop if worth_staging(sweep.graph, own) else Loop)(
            module, f"sweep{k}", program, sweep, own, bits
        )
        if sweep.is_solve:
            loop.solve()
        else:
            loop.build(lead)
        pad, bundles = max(pad, loop.width + program.ghosts + own.farthest + own.trail), loop.networks.bundles
        # Neurons in float32 fill twice the lanes.
        cost += bool(k) * sum(sweep.graph.cost(n, bundles) / (1 + (n in bundles)) for n in own.always)
    if prelude.outputs:
        loop = Loop(module, "prelude", program, prelude, Offsets(prelude.graph), bits)
        loop.build(prelude.margin)
        pad = max(pad, loop.width + program.ghosts)
    engine = load(module)
    table = np.zeros((len(sweeps) + 1, LISTED + max(len(sweep.outputs) for sweep in sweeps)), np.int64)
    table[-1, ADDRESS] = engine.get_function_address("prelude") if prelude.outputs else 0
    for k, sweep in enumerate(sweeps):
        copied, folded = _listed(sweep, "copied"), _listed(sweep, "folded")
        stops = LISTED + len(copied), LISTED + len(copied) + len(folded)
        table[k, : stops[1]] = (
            engine.get_function_address(f"sweep{k}"),
            sweep.margin,
            *stops,
            *copied,
            *folded,
        )
    return Kernels(table, program.work_rows + len(prelude.outputs), lead, pad, cost, engine)
