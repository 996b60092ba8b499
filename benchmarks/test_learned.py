"""The learned schemes' cost beside WENO5, their time to an error beside MUSCL, and the cost of training.

Printed times are processor seconds, which other work on the machine disturbs least.
"""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from goals import at_least
from timing import pieces

import conslaw
import conslaw_learn
from conslaw.equations import NAMED
from conslaw_learn.recipe import PAPER_FLUXES
from conslaw_learn.study import unseen

CELLS, STEPS = 20_000, 200
TRAIN = """
import json, resource, sys, time
start = time.perf_counter()
import conslaw_learn
conslaw_learn.train("greenshields", stencil=(2, 1)).save(sys.argv[1])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"elapsed": time.perf_counter() - start, "seconds": time.process_time(), "GB": peak / 1e9}))
"""


@pytest.mark.parametrize("width", [200, 8], ids=["wide pieces", "narrow pieces"])
@pytest.mark.parametrize("flux", PAPER_FLUXES)
def test_a_step_of_the_learned_scheme_costs_at_most_three_of_weno(benchmark, flux, width):
    """The network skips smooth cells, so narrow pieces are its worst case."""
    u0 = np.repeat(np.random.default_rng(0).uniform(0.05, 0.95, CELLS // width), width)
    dt = 0.4 / CELLS / float(NAMED[flux].max_speed(0.05, 0.95))
    steps = min(STEPS, 8 * width)

    def nanoseconds(scheme):
        start = time.thread_time()
        conslaw.solve(u0, flux, scheme, dt=dt, times=[steps * dt], threads=1)
        return (time.thread_time() - start) * 1e9 / (CELLS * steps)

    ours, weno = np.min([[nanoseconds(scheme) for scheme in ("learned", "weno")] for _ in range(4)], axis=0)
    benchmark.pedantic(nanoseconds, ("learned",), rounds=1)
    benchmark.extra_info.update(learned_ns=ours, weno_ns=weno)
    print(f"\n{flux}: {ours:.1f} ns per cell-step, {ours / weno:.2f} times WENO5's {weno:.1f}")
    assert ours <= 3 * weno


@pytest.mark.parametrize("flux", [flux for flux in PAPER_FLUXES if flux != "triangular"])
def test_the_recommended_model_reaches_its_error_before_superbee(benchmark, flux):
    """Both run in float32, on a road padded to twice its length, and are averaged onto 200 cells to be scored.

    Superbee takes the better of two steps. If its finest grid falls short, that grid's time counts.
    """
    u0, settings = pieces(16, low=-1.0 if flux == "burgers" else 0.0), {"domain": (-0.5, 1.5), "times": 21}
    truth = conslaw.solve(u0, flux, "exact", cells=400, **settings).u.values[:, 1:, 100:300]

    def run(scheme, refined, cfl):
        seconds = []
        for _ in range(3 if refined < 8 else 1):
            start = time.thread_time()
            ds = conslaw.solve(
                u0, flux, scheme, cells=400 * refined, cfl=cfl, dtype="float32", threads=1, **settings
            )
            seconds.append(time.thread_time() - start)
        u = ds.u.values[:, 1:].reshape(16, 20, 400, refined).mean(-1, dtype=float)[..., 100:300]
        return np.mean((u - truth) ** 2), min(seconds)

    model = conslaw_learn.pretrained(flux)
    errors, ours = np.transpose([run(model, 1, None), benchmark.pedantic(run, (model, 2, None), rounds=1)])
    theirs = np.full(2, np.inf)
    for cfl in (0.9, 0.99):
        curve = [run(conslaw.MUSCL("superbee"), 1, cfl)]
        while curve[-1][0] > errors.min() and len(curve) < 5:
            curve.append(run(conslaw.MUSCL("superbee"), 2 ** len(curve), cfl))
        theirs = np.minimum(theirs, np.exp(np.interp(np.log(errors), *np.log(curve[::-1]).T)))
    benchmark.extra_info.update(on_200_cells=theirs[0] / ours[0], on_400_cells=theirs[1] / ours[1])
    print(f"\n{flux}: superbee takes {(theirs / ours).round(2)} times as long to match 200 and 400 cells")
    assert theirs[1] > ours[1]
    floor = 0.6 if flux == "greenshields" else 1
    at_least(theirs[0] / ours[0], 1, floor=floor, why="one rough cell runs the network for its whole vector")


def test_the_learned_scheme_gains_on_weno_on_fifty_fluxes_of_other_families(benchmark):
    gains = np.concatenate(list(benchmark.pedantic(unseen.gains, rounds=1).values()))
    benchmark.extra_info.update(least=gains.min(), median=np.median(gains))
    assert gains.min() >= 1
    assert np.median(gains) >= 5


def test_the_papers_model_trains_in_five_minutes_and_two_gigabytes(benchmark, tmp_path):
    pytest.importorskip("torch")
    path = tmp_path / "model.nc"
    output = benchmark.pedantic(subprocess.check_output, ([sys.executable, "-c", TRAIN, path],), rounds=1)
    found = json.loads(output)
    found["mse"] = float(conslaw_learn.evaluate(conslaw_learn.load(path), "greenshields").mse.mean())
    benchmark.extra_info.update(found)
    print("\n" + ", ".join(f"{name} {value:.3g}" for name, value in found.items()))
    assert found["mse"] <= 1.3e-4
    assert found["elapsed"] <= 300
    assert found["GB"] <= 2
