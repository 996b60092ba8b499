"""Gas and water beside PyClaw's Fortran: whole calls, on one thread, with vectors of one width.

The goals were set for 512-bit vectors. The figures are printed with the width that they were measured at.
"""

import functools

import numpy as np
import pytest
from classics import DAM_BREAK, SHU_OSHER, pyclaw, reference, start
from timing import best

import conslaw

pytestmark = pytest.mark.usefixtures("fair_peer")
PROBLEMS = {"shu_osher": SHU_OSHER, "dam_break": DAM_BREAK}
SCORED = 400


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
    fast, slow = best(lambda: ours(problem, q0), lambda: pyclaw(problem, q0), rounds=3, warm=True)
    per_step = 1e9 / (steps * 20_000)  # for both, by PyClaw's count of steps
    benchmark.extra_info.update(ns=fast * per_step, pyclaw_ns=slow * per_step, ratio=slow / fast)
    assert slow / fast >= 8


def seconds_to_reach(level, solvers, problem, truth):
    """Each solver's time to an error, interpolated between the two grids round it. Slow ones are given up."""
    found = {}
    for name, solve in solvers.items():
        points = []
        solve(start(problem, SCORED))  # compiles
        for q0 in (start(problem, SCORED * 2**k) for k in range(6)):
            error = np.abs(solve(q0).reshape(SCORED, -1).mean(axis=1, dtype=float) - truth).mean()
            points.append((error, *best(functools.partial(solve, q0), rounds=2, warm=True)))
            if error < level or points[-1][1] > min(found.values(), default=np.inf):
                break
        errors, seconds = np.log(points[::-1]).T
        found[name] = np.exp(np.interp(np.log(level), errors, seconds, left=np.inf))
    return found


@pytest.mark.parametrize(("name", "level"), [("shu_osher", 1e-3), ("dam_break", 3e-5)])
def test_seconds_to_reach_an_error(benchmark, name, level):
    """The mean absolute error of the density or the depth, after averaging onto 400 cells. Each side's best counts."""
    problem = PROBLEMS[name]
    if name == "dam_break":
        truth = conslaw.solve(**problem, scheme="exact", cells=SCORED, times=1).depth.values[-1]
    else:
        truth = reference("shu-osher", SCORED)
    schemes = {"MC": "muscl", "superbee": conslaw.MUSCL("superbee"), "weno": "weno"}
    own = {label: functools.partial(ours, problem, scheme=scheme) for label, scheme in schemes.items()}
    own["MC, 0.99"] = functools.partial(ours, problem, cfl=0.99)
    own["MC, float32"] = functools.partial(ours, problem, dtype="float32")
    settings = [("MC", 0.99), ("MC", 0.9), ("superbee", 0.99), ("vanleer", 0.99), ("weno", 2.45)]
    other = {f"{s}, {cfl}": lambda q0, s=s, cfl=cfl: pyclaw(problem, q0, s, cfl)[0][0] for s, cfl in settings}
    fast = benchmark.pedantic(seconds_to_reach, (level, own, problem, truth), rounds=1)
    slow = seconds_to_reach(level, other, problem, truth)
    single, rival = fast.pop("MC, float32"), min(slow, key=slow.get)
    winner = min(fast, key=fast.get)
    ratio = slow[rival] / fast[winner]
    benchmark.extra_info.update(
        ours=winner, seconds=fast[winner], pyclaw=rival, pyclaw_seconds=slow[rival], ratio=ratio,
        ratio_in_float32=slow[rival] / single,
    )  # fmt: skip
    assert 10 <= ratio < np.inf
