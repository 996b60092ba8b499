"""Seconds to reach an error, beside PyClaw's best solver and settings. Pictures go to the working folder.

The problems are the paper's, on a road padded to twice its length. Twenty even times are scored, after
averaging onto the same 200 cells. We solve a batch in one call; PyClaw solves one problem after another.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import peer
import pytest
from timing import pieces

import conslaw
import conslaw_learn

pytestmark = pytest.mark.skipif(not peer.installed(), reason="needs clawpack, from the extra 'bench'")
PROBLEMS, DOMAIN, LEVELS = 8, (-0.5, 1.5), (1e-5, 1e-6, 1e-7)
PYCLAW = {
    "PyClaw MC, 0.9": {"scheme": "muscl", "cfl": 0.9},
    "PyClaw superbee, 0.99": {"scheme": "muscl", "cfl": 0.99, "limiter": "superbee"},
    "PyClaw superbee, 0.9": {"scheme": "muscl", "cfl": 0.9, "limiter": "superbee"},
    "PyClaw WENO5, 0.9": {"scheme": "weno", "cfl": 0.9},
}


def scored(u):
    rows = u[:, 1:].reshape(PROBLEMS, 20, 400, -1).mean(-1, dtype=float)
    return rows[..., 100:300]


def curve(solve, truth, finest, rounds):
    """Seconds for each problem and the MSE, on grids that double until the lowest level is passed."""
    points = []
    for cells in 400 * 2 ** np.arange(finest + 1):
        seconds = np.inf
        for _ in range(rounds):
            began = time.perf_counter()
            u = solve(cells)
            seconds = min(seconds, time.perf_counter() - began)
        error = ((scored(u) - truth) ** 2).mean()
        points.append((seconds, error))
        if error < LEVELS[-1]:
            break
    return np.array(points) / [PROBLEMS, 1]


def seconds_to_reach(level, points):
    """Interpolated between grids; the coarsest grid's time if it is already enough."""
    seconds, errors = np.log(points[::-1]).T
    return np.exp(np.interp(np.log(level), errors, seconds, left=np.inf))


@pytest.mark.parametrize("flux", ["greenshields", "burgers"])
def test_seconds_to_reach_an_error(benchmark, flux):
    u0 = pieces(PROBLEMS, low=-1.0 if flux == "burgers" else 0.0, seed=1)

    def ours(scheme, dtype="float64"):
        options = {"domain": DOMAIN, "times": 21, "dtype": dtype, "threads": 1}
        return lambda cells: conslaw.solve(u0, flux, scheme, cells=cells, **options).u.values

    def theirs(settings):
        def solve(cells):
            rows = conslaw.solve(u0, flux, "godunov", domain=DOMAIN, cells=cells, times=[0]).u.values[:, 0]
            return np.array(
                [peer.solve(row, flux, t_end=0.5, times=21, domain=DOMAIN, **settings) for row in rows]
            )

        return solve

    theirs(PYCLAW["PyClaw MC, 0.9"])(400)  # imports
    truth = scored(benchmark.pedantic(ours("lax_hopf"), (400,), rounds=1))
    schemes = {
        "muscl": "muscl",
        "superbee": conslaw.MUSCL("superbee"),
        "learned": conslaw_learn.pretrained(flux),
    }
    double = {
        name: curve(ours(s), truth, 4, rounds=4)
        for name, s in (schemes | {"weno": "weno", "dg": "dg"}).items()
    }
    own = double | {
        f"{name}, float32": curve(ours(s, "float32"), truth, 4, rounds=4) for name, s in schemes.items()
    }
    other = {
        name: curve(theirs(s), truth, 5 if s["scheme"] == "muscl" else 2, rounds=1)
        for name, s in PYCLAW.items()
    }

    figure, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
    for name, points in (own | other).items():
        ax.loglog(
            *points.T, "o-" if name in double else "o:" if name in own else "s--", markersize=4, label=name
        )
    ax.set(xlabel="seconds for each problem, one thread", ylabel="MSE on 200 cells", title=flux)
    figure.legend(fontsize=8, loc="outside right center")
    ax.grid(alpha=0.3)
    figure.savefig(f"error-against-seconds-{flux}.png", dpi=110)
    plt.close(figure)

    ratios = []
    for level in LEVELS:
        slow, rival = min((seconds_to_reach(level, points), name) for name, points in other.items())
        fast, winner = min((seconds_to_reach(level, points), name) for name, points in own.items())
        in_float64 = min(seconds_to_reach(level, points) for points in double.values())
        ratios.append(slow / fast)
        benchmark.extra_info[f"at {level:g}"] = (
            f"{slow / fast:.0f}x ({winner} over {rival}; in float64 {slow / in_float64:.0f}x)"
        )
    assert 30 <= min(ratios) <= max(ratios) < np.inf
