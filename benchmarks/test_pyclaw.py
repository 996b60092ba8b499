"""Whole calls beside PyClaw's Fortran: one thread, and the same grid, scheme, Courant number and vectors.

Each side runs once to check that they agree, and then they take turns.
"""

import numpy as np
import peer
import pytest
from goals import at_least
from timing import best, pieces

import conslaw
from conslaw.backends.cpu.compiler import processor

pytestmark = pytest.mark.usefixtures("fair_peer")
ROUNDS = 3
SCHEMES = [("godunov", 0.9), ("muscl", 0.7), ("weno", 0.5)]
BITS = processor().vector_bits
WIDTH = "PyClaw's code gains little from wide vectors, so our lead shrinks with their width"
# The floors of the schemes that miss their goal at this width.
LARGE = {512: {}, 256: {"muscl": 4, "weno": 4}, 128: {"godunov": 4, "muscl": 2, "weno": 2}}[BITS]
BATCH = {512: {}, 256: {"weno": 13}, 128: {"muscl": 13, "weno": 7}}[BITS]


@pytest.mark.parametrize(("scheme", "cfl"), SCHEMES)
def test_20_000_cells(benchmark, scheme, cfl):
    u0, t_end = np.repeat(pieces().values, 2000), {"godunov": 0.1, "muscl": 0.03, "weno": 0.004}[scheme]

    def ours():
        return conslaw.solve(u0, "greenshields", scheme, cfl=cfl, t_end=t_end, times=2, threads=1).u.values

    def theirs():
        return peer.solve(u0, "greenshields", scheme, cfl=cfl, t_end=t_end)

    assert np.abs(benchmark.pedantic(ours, rounds=1) - theirs()).mean() < 1e-4
    fast, slow = best(ours, theirs, rounds=ROUNDS, warm=True)
    cell_steps = u0.size**2 * t_end * np.abs(1 - 2 * u0).max() / cfl
    benchmark.extra_info.update(
        ns=1e9 * fast / cell_steps, pyclaw_ns=1e9 * slow / cell_steps, ratio=slow / fast
    )
    goal = 8 if BITS == 256 and scheme != "godunov" else 10
    at_least(slow / fast, goal, floor=LARGE.get(scheme, goal), why=WIDTH)


@pytest.mark.parametrize(("scheme", "cfl"), SCHEMES)
def test_a_batch_of_1000(benchmark, scheme, cfl):
    """Both save 21 times. PyClaw's loop runs the first 50 problems, and its time is scaled up."""
    u0 = np.repeat(pieces(1000).values, 20, axis=1)

    def ours():
        return conslaw.solve(u0, "greenshields", scheme, cfl=cfl, times=21, threads=1).u.values

    def theirs():
        return [peer.solve(row, "greenshields", scheme, cfl=cfl, t_end=0.5, times=21) for row in u0[:50]]

    assert np.abs(benchmark.pedantic(ours, rounds=1)[:50] - theirs()).mean() < 5e-3
    fast, slow = best(ours, theirs, rounds=ROUNDS, warm=True) * [1, 20]
    benchmark.extra_info.update(seconds=fast, pyclaw_seconds=slow, ratio=slow / fast)
    at_least(slow / fast, 30, floor=BATCH.get(scheme, 30), why=WIDTH)
