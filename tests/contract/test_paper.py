"""Errors on the benchmark of Baba et al., with a sample small enough for every run of the tests."""

import pytest
from support import TRAFFIC

from conslaw_learn import evaluate

FLUXES = [*TRAFFIC, "burgers"]
PAPER = {
    "godunov": [4.5e-4, 2.3e-3, 3.8e-3, 2.1e-3, 4.9e-4, 9.2e-4, 1.9e-3],
    "lax_friedrichs": [1.3e-2, 9.6e-3, 1.4e-2, 2.5e-2, 5.3e-3, 2.7e-2, None],
    "dg": [3.1e-5, 2.6e-4, 4.1e-4, 2.9e-4, 3.4e-4, 5.9e-5, 1.0e-4],
}


@pytest.mark.parametrize(("k", "flux"), list(enumerate(FLUXES)))
def test_first_order_schemes_reproduce_the_paper(k, flux):
    mse = evaluate(["godunov", "lax_friedrichs"], flux, samples=100).mse
    for name in mse.scheme.values:
        if PAPER[name][k]:
            errors = mse.sel(scheme=name)
            assert abs(errors.mean() - PAPER[name][k]) < 0.15 * PAPER[name][k] + 2 * errors.std() / 10


@pytest.mark.parametrize(("k", "flux"), list(enumerate(FLUXES)))
def test_high_order_schemes_match_or_beat_the_papers_dg(k, flux):
    weno, dg = evaluate(["weno", "dg"], flux, samples=60, protocol="own").mse.mean("sample")
    assert dg < PAPER["dg"][k] and weno < 1.25 * PAPER["dg"][k]
