"""Gas and water beside PyClaw's Fortran: whole calls, on one thread, with vectors of one width.

The goals were set for 512-bit vectors. The figures are printed with the width that they were measured at.
"""

import functools

import numpy as np
import pytest
from classics import DAM_BREAK, SHU_OSHER, pyclaw, reference, start
from goals import at_least
from timing import best

import conslaw

pytestmark = pytest.mark.usefixtures("fair_peer")
PROBLEMS = {"shu_osher": SHU_OSHER, "dam_break": DAM_BREAK}
SCORED = 400
SHIFTED = "our shock shifts the ripples more than PyClaw's, so we need a finer grid"


def ours(problem, q0, scheme="muscl", **options):
    """The first component at the end, from the cell averages that PyClaw is given."""
    names = ("depth", "discharge") if len(q0) == 2 else ("density", "momentum", "energy")
    given = problem | {"u0": dict(zip(names, q0, strict=True))}
    return conslaw.solve(**given, scheme=scheme, times=1, threads=1, **options)[names[0]].values[-1]


@pytest.mark.parametrize("name", PROBLEMS)
def test_muscl_on_20_000_cells(benchmark, name):
    """Both have the MC limiter, and their default Courant numbers. The run is cut to about 500 steps."""
    problem = PROBLEMS[name] | {"t_end": PROBLEMS[name]["t_end"] / {"shu_osher": 36, "dam_break": 20}[name]}
    q0 = start(problem, 20_000)
    q, steps = pyclaw(problem, q0)
    assert np.abs(benchmark.pedantic(ours, (problem, q0), rounds=1) - q[0]).mean() < 2e-4
    theirs = (functools.partial(pyclaw, problem, q0, roe=roe) for roe in (True, False))
    fast, roe, hlle = best(lambda: ours(problem, q0), *theirs, rounds=3, warm=True)
    per_step = 1e9 / (steps * 20_000)  # for both, by PyClaw's count of steps
    benchmark.extra_info.update(ns=fast * per_step, roe_ns=roe * per_step, hlle_ns=hlle * per_step)
    benchmark.extra_info.update(ratio=roe / fast, ratio_to_hlle=hlle / fast)
    assert roe / fast >= 8


def seconds_to_reach(level, solvers, problem, truth):
    """Each solver's time to an error, interpolated between the two grids round it. One that would lose is given up."""
    found = {}
    for name, solve in solvers.items():
        points = []
        solve(start(problem, SCORED))  # compiles
        for q0 in (start(problem, SCORED * 2**k) for k in range(6)):
            runs = []
            (seconds,) = best(lambda: runs.append(solve(q0)), rounds=2, warm=True)  # noqa: B023
            error = np.abs(runs[0].reshape(SCORED, -1).mean(axis=1, dtype=float) - truth).mean()
            points.append((error, seconds))
            if error < level or seconds > min(found.values(), default=np.inf):
                break
        errors, seconds = np.log(points[::-1]).T
        found[name] = np.exp(np.interp(np.log(level), errors, seconds, left=np.inf))
    return found


@pytest.mark.parametrize(("name", "level"), [("shu_osher", 1e-3), ("dam_break", 1e-4)])
def test_seconds_to_reach_an_error(benchmark, name, level):
    """The mean absolute error of the density or the depth, after averaging onto 400 cells. Each side's best counts."""
    problem = PROBLEMS[name]
    if name == "dam_break":
        truth = conslaw.solve(**problem, scheme="exact", cells=SCORED, times=1).depth.values[-1]
    else:
        truth = reference("shu-osher", SCORED)
    schemes = {"MC": ("muscl", 0.98), "superbee": (conslaw.MUSCL("superbee"), 0.98), "weno": ("weno", 0.9)}
    own = {
        f"{label}, {cfl}": functools.partial(ours, problem, scheme=scheme, cfl=cfl)
        for label, (scheme, cfl) in schemes.items()
    }
    settings = [("MC", 0.99, True), ("superbee", 0.99, True), ("superbee", 0.99, False), ("weno", 2.45, True)]
    other = {
        f"{s}, {cfl}, {'Roe' if roe else 'HLLE'}": lambda q0, own=(s, cfl, roe): pyclaw(problem, q0, *own)[0][
            0
        ]
        for s, cfl, roe in settings
    }
    fast = benchmark.pedantic(seconds_to_reach, (level, own, problem, truth), rounds=1)
    slow = seconds_to_reach(level, other, problem, truth)
    winner, rival = min(fast, key=fast.get), min(slow, key=slow.get)
    in_float32 = {winner: functools.partial(own[winner], dtype="float32")}
    single = seconds_to_reach(level, in_float32, problem, truth)[winner]
    ratio = slow[rival] / fast[winner]
    benchmark.extra_info.update(
        ours=winner, seconds=fast[winner], pyclaw=rival, pyclaw_seconds=slow[rival], ratio=ratio,
        ratio_in_float32=slow[rival] / single,
    )  # fmt: skip
    assert ratio < np.inf
    at_least(ratio, 10, floor=5 if name == "shu_osher" else 10, why=SHIFTED)
