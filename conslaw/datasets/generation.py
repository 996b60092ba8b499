"""Write a data set."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import checks
from ..problem import limits
from ..progress import reporting
from . import workers
from .draws import KINDS
from .plan import Plan
from .samplers import Sampler
from .staging import Staging

_CHUNK_BYTES = 1 << 24
_LEAST_CHUNKS = 16  # so that a small but slow run is shared out, and can be resumed
_MOST_SAMPLES = 2048
_COMPARED = 64


def generate(
    path: str | os.PathLike[str],
    samples: int,
    flux: Any,
    scheme: Any = "lax_hopf",
    *,
    seed: int = 0,
    kinds: str | Sampler | Sequence[str | Sampler] = KINDS,
    pieces: int = 10,
    bounds: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
    sweep: Mapping[str, tuple[float, float]] | None = None,
    domain: tuple[float, float] | None = None,
    cells: int | None = None,
    t_end: float | None = None,
    times: Any = 101,
    boundary: Any = "extrapolate",
    source: Any = None,
    viscosity: Any = None,
    refine: int = 1,
    cfl: float | None = None,
    dt: float | None = None,
    backend: str = "cpu",
    dtype: Any = "float64",
    chunk: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool | Callable[[float], None] | None = None,
) -> Path:
    """Write `samples` random problems and their solutions, and return the path. Call it again to resume.

    The data does not depend on `chunk`, `threads` or `scheduler`. Arguments not listed are those of `solve`.

    Args:
        path: ends in .nc or .zarr. It appears only once the data set is complete.
        scheme: the default is exact, and takes no source, viscosity or flux that varies; "weno" does. Of a
            system, it solves only the kind "riemann".
        seed: with a sample's number, it fixes that problem, whatever the scheme and the cells.
        kinds: any of "pieces", "riemann", "waves", "sines" and samplers of your own. Samples take them in turn. A
            sampler is a function of a `numpy.random.Generator` that returns one `u0`, as for `solve`.
        pieces: how many pieces the kind "pieces" has.
        bounds: the range of the built-in kinds' states. By default the flux's own; if it has none,
            (-1, 1), or (0, 1) for a function. For a system, a dict of ranges by the names of its `u0`.
        sweep: flux parameters, or "viscosity", to draw for each sample, with their ranges: {"v_max": (0.5, 2)}.
        refine: solve on so many times `cells`, and store the averages over `cells`.
        chunk: the samples in one task; by default up to 16 MB of them.
        threads: the local threads to use; by default one for each core.
        scheduler: the address of a Dask scheduler, or a Client. Only this process needs to reach `path`.
        overwrite: replace other data at `path` once the new is complete, and discard an unfinished run
            that has other settings.

    Raises:
        ValueError, TypeError: for bad input, or an unfinished run with other settings.
        FileExistsError: if `path` holds anything but this very data set.
    """
    plan = Plan.of(
        samples, flux, scheme, seed=seed, kinds=kinds, pieces=pieces, bounds=bounds, sweep=sweep,
        domain=domain, cells=cells, t_end=t_end, times=times, boundary=boundary, cfl=cfl, dt=dt,
        source=source, viscosity=viscosity, refine=refine, backend=backend, dtype=dtype,
    )  # fmt: skip
    size = _choose_chunk(plan, chunk)
    if not isinstance(overwrite, bool):
        raise TypeError(f"overwrite must be True or False; got {overwrite!r}")
    if threads is not None and checks.count("threads", threads) and scheduler is not None:
        raise ValueError(
            "threads is for local runs; with a scheduler, its workers set their own. Leave it out"
        )
    staging = Staging(path, plan.describe(), overwrite)
    team = workers.local(plan, threads) if scheduler is None else workers.cluster(plan, scheduler)

    with staging.claimed(), reporting(progress, "generate") as report:
        finished = staging.is_finished()
        if not finished:
            staging.resume()
            staging.check_space(plan.sample_bytes)
        with team as pool:
            # One sample of each kind shows bad settings before anything is written or discarded.
            # An edit to a sampler may touch few samples, so more of those are compared with what is stored.
            compared = _COMPARED if plan.own and (finished or staging.done) else 0
            count = max(len(plan.kinds), min(compared, _CHUNK_BYTES // plan.solved_bytes))
            first = pool.submit(0, min(count, plan.samples)).result()
            if finished or staging.done:
                staging.check_same(first, finished)
            if finished:
                return staging.target
            del first
            starts = range(staging.done, plan.samples, size)
            for block in pool.in_order((start, min(start + size, plan.samples)) for start in starts):
                staging.append(block)
                if report is not None:
                    report(staging.done / plan.samples)
        staging.publish()
    return staging.target


def _choose_chunk(plan: Plan, chunk: Any) -> int:
    if chunk is None:
        fitting = _CHUNK_BYTES // (plan.solved_bytes + 16 * plan.pieces)
        return max(1, min(fitting, -(-plan.samples // _LEAST_CHUNKS), _MOST_SAMPLES))
    size = min(checks.count("chunk", chunk), plan.samples)
    if size > 1 and 4 * size * plan.solved_bytes > limits.memory_bytes():
        raise ValueError(
            f"chunk={chunk:,} makes tasks of {size * plan.solved_bytes / 1e9:,.1f} GB, and several must "
            f"fit in this machine's {limits.memory_bytes() / 1e9:,.1f} GB of memory; use a smaller one"
        )
    return size
