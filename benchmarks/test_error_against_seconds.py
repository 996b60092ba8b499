"""Seconds to reach an error, beside PyClaw's best solver and settings. Pictures go to the working folder.

The problems are the paper's, on a road padded to twice its length. Twenty even times are scored, after
averaging onto the same 200 cells. We solve a batch in one call; PyClaw solves one problem after another.
Both get the same cell averages.
Every solver runs on each grid in turn, then all again, and the least time counts.
"""

import functools

import matplotlib.pyplot as plt
import numpy as np
import peer
import pytest
from goals import at_least
from timing import best, pieces

import conslaw
import conslaw_learn
from conslaw.backends.cpu.compiler import processor

pytestmark = pytest.mark.usefixtures("fair_peer")
PROBLEMS, DOMAIN, LEVELS = 8, (-0.5, 1.5), (1e-5, 1e-6, 1e-7)
REPEATS = 1
PYCLAW = {
    "PyClaw MC, 0.9": {"scheme": "muscl", "cfl": 0.9},
    "PyClaw superbee, 0.99": {"scheme": "muscl", "cfl": 0.99, "limiter": "superbee"},
    "PyClaw superbee, 0.9": {"scheme": "muscl", "cfl": 0.9, "limiter": "superbee"},
    "PyClaw WENO5, 0.9": {"scheme": "weno", "cfl": 0.9},
}


def scored(u):
    rows = u[:, 1:].reshape(PROBLEMS, 20, 400, -1).mean(-1, dtype=float)
    return rows[..., 100:300]


def curves(solvers, starts, truth):
    """Each solver's seconds for one problem and its MSE, on finer grids until the lowest level is passed."""
    runs, last = [], {}

    def run(solve, rows):
        last["u"] = solve(rows)

    for name, (solve, grids) in solvers.items():
        solve(starts[0])  # compiles, or imports
        for rows in starts[:grids]:
            call = functools.partial(run, solve, rows)
            (seconds,) = best(call, rounds=1, warm=True)
            error = ((scored(last["u"]) - truth) ** 2).mean()
            runs.append((name, call, seconds, error))
            if error < LEVELS[-1]:
                break
    names, calls, first, errors = zip(*runs, strict=True)
    seconds = np.minimum(first, best(*calls, rounds=REPEATS, warm=True))
    points = np.column_stack([seconds / PROBLEMS, errors])
    return {name: points[np.array(names) == name] for name in solvers}


def seconds_to_reach(level, points):
    """Interpolated between grids; the coarsest grid's time if it is already enough."""
    seconds, errors = np.log(points[::-1]).T
    return np.exp(np.interp(np.log(level), errors, seconds, left=np.inf))


@pytest.mark.parametrize("flux", ["greenshields", "burgers"])
def test_seconds_to_reach_an_error(benchmark, flux):
    u0 = pieces(PROBLEMS, low=-1.0 if flux == "burgers" else 0.0, seed=1)

    def ours(scheme, dtype="float64"):
        options = {"domain": DOMAIN, "times": 21, "dtype": dtype, "threads": 1}
        return lambda rows: conslaw.solve(rows, flux, scheme, **options).u.values

    def theirs(settings):
        options = {"domain": DOMAIN, "times": 21, "t_end": 0.5} | settings
        return lambda rows: np.array([peer.solve(row, flux, **options) for row in rows])

    starts = [
        conslaw.solve(u0, flux, "godunov", domain=DOMAIN, cells=400 * 2**k, times=[0]).u.values[:, 0]
        for k in range(6)
    ]
    truth = scored(benchmark.pedantic(ours("lax_hopf"), (starts[0],), rounds=1))
    schemes = {
        "muscl": "muscl",
        "superbee": conslaw.MUSCL("superbee"),
        "learned": conslaw_learn.pretrained(flux),
    }
    # WENO and DG are far from the best on either side, so they stop at coarser grids.
    double = {name: (ours(s), 5) for name, s in schemes.items()} | {s: (ours(s), 3) for s in ("weno", "dg")}
    single = {f"{name}, float32": (ours(s, "float32"), 5) for name, s in schemes.items()}
    peers = {name: (theirs(s), 6 if s["scheme"] == "muscl" else 3) for name, s in PYCLAW.items()}
    found = curves(double | single | peers, starts, truth)
    own, other = ({name: found[name] for name in side} for side in (double | single, peers))

    figure, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
    for name, points in (own | other).items():
        ax.loglog(
            *points.T, "o-" if name in double else "o:" if name in own else "s--", markersize=4, label=name
        )
    ax.set(xlabel="seconds for each problem, one thread", ylabel="MSE on 200 cells", title=flux)
    figure.legend(fontsize=8, loc="outside right center")
    ax.grid(alpha=0.3)
    figure.savefig(f"error-against-seconds-{flux}-{processor().vector_bits}.png", dpi=110)
    plt.close(figure)

    ratios = []
    for level in LEVELS:
        slow, rival = min((seconds_to_reach(level, points), name) for name, points in other.items())
        fast, winner = min((seconds_to_reach(level, points), name) for name, points in own.items())
        in_float64 = min(seconds_to_reach(level, found[name]) for name in double)
        ratios.append(slow / fast)
        benchmark.extra_info[f"at {level:g}"] = (
            f"{slow / fast:.1f}x ({winner} over {rival}; in float64 {slow / in_float64:.1f}x)"
        )
    assert max(ratios) < np.inf
    assert min(ratios[1:]) >= 30 or processor().vector_bits == 128
    at_least(min(ratios), 30, floor=10, why="on the coarsest grids, the fixed cost of a call shows")
