"""Mean squared errors on the 1,000 problems of Baba et al., under both protocols."""

import pytest

import conslaw
from conslaw_learn import evaluate

FLUXES = [
    "greenshields",
    "triangular",
    "triangular_skewed",
    "trapezoidal",
    "greenberg",
    "underwood",
    "burgers",
]
PAPER = {
    "godunov": [4.5e-4, 2.3e-3, 3.8e-3, 2.1e-3, 4.9e-4, 9.2e-4, 1.9e-3],
    "lax_friedrichs": [1.3e-2, 9.6e-3, 1.4e-2, 2.5e-2, 5.3e-3, 2.7e-2, None],
}
TARGETS = {
    "weno": [1.75e-5, 4.0e-4, 6.1e-4, 5.1e-4, 5e-5, 8.0e-5, 6.6e-5],
    "dg": [1.87e-5, 1.37e-4, 1.75e-4, 2.25e-4, 2.5e-5, 9.9e-5, 8e-5],
}


@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize("protocol", ["paper", "own"])
def test_mse(benchmark, protocol, flux):
    schemes = {name: name for name in [*PAPER, *TARGETS]}
    if protocol == "own":
        schemes |= {"muscl": "muscl", "eno": "eno", "weno_unsteepened": conslaw.WENO(steepen=False)}
    mse = benchmark.pedantic(evaluate, (schemes, flux), {"protocol": protocol}, rounds=1).mse.mean("sample")
    mse, k = dict(zip(schemes, mse.values.tolist(), strict=True)), FLUXES.index(flux)
    benchmark.extra_info.update(mse)
    for name, figures in PAPER.items():
        assert protocol == "own" or not figures[k] or mse[name] == pytest.approx(figures[k], rel=0.15)
    for name, figures in TARGETS.items():
        assert mse[name] <= figures[k], name
