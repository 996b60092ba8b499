"""The shipped models against exact solutions. The study runs the same checks on all 1,000 problems."""

import dataclasses

import numpy as np
import pytest
from support import jump, last, riemann_averages

import conslaw
from conslaw.equations import NAMED
from conslaw_learn import evaluate, pretrained
from conslaw_learn.recipe import OURS, PAPER_FLUXES, PAPER_FORM, PAPER_FORM_FLUXES, TUNED, make_recipe
from conslaw_learn.safety import Suite
from conslaw_learn.study.report import PUBLISHED

pytestmark = pytest.mark.parametrize("flux", PAPER_FLUXES)


def test_each_file_holds_the_recipe_that_rebuilds_it(flux):
    for name in OURS[flux not in TUNED :] + PAPER_FORM * (flux in PAPER_FORM_FLUXES):
        expected = dataclasses.asdict(make_recipe(NAMED[flux], name, {}))
        assert dataclasses.asdict(pretrained(flux, name).recipe) == expected


def test_the_models_on_the_papers_stencils_reach_the_papers_figures(flux):
    models = [pretrained(flux, name) for name in ("nfvm_2_1", "unfvm_2_1", "nfvm_4_5")]
    mse = evaluate(models, flux, 24).mse
    # The figures are means of 1,000 problems, so a mean of 24 gets two standard errors of slack.
    narrow, weak, wide = (mse.mean("sample") - 2 * mse.std("sample") / 24**0.5).values
    assert narrow <= PUBLISHED["nfvm_2_1"][flux]
    assert weak <= PUBLISHED["unfvm_2_1"][flux]
    assert wide <= np.fmin(PUBLISHED["nfvm_4_5"][flux], narrow / 2)


def test_the_supervised_models_of_the_papers_form_reach_its_figures(flux):
    if flux not in PAPER_FORM_FLUXES:
        with pytest.raises(ValueError, match="no shipped model"):
            pretrained(flux, "paper_nfvm_2_1")
        return
    for name in ("nfvm_2_1", "nfvm_4_5"):
        assert evaluate(pretrained(flux, f"paper_{name}"), flux, 8).mse.mean() <= PUBLISHED[name][flux]


def test_the_general_and_the_recommended_model_have_a_tenth_of_wenos_error(flux):
    schemes = ["learned", pretrained(flux), "weno"]
    *ours, weno = evaluate(schemes, flux, 100, protocol="own").mse.mean("sample").values
    assert max(ours) <= weno / 10


@pytest.mark.parametrize("name", ["general", "recommended"])
def test_a_model_passes_a_short_safety_suite(flux, name):
    suite = Suite(pretrained(flux, name), flux, samples=8)
    checks = [*suite.pieces(), *suite.refinement((50, 200, 800)), *suite.smooth_waves((50, 200))]
    checks += [*suite.tiny_jumps(), *suite.fans(200), *suite.long_run(cells=20)]
    checks += [*suite.noise(), *suite.long_wave(), *suite.single_jumps(400), *suite.slow_fans(1600)]
    assert [check for check in checks if not check.passed] == []


@pytest.mark.parametrize("name", OURS)
def test_a_fan_through_the_sonic_point_converges(flux, name):
    left, right = (-0.8, 0.8) if flux == "burgers" else (0.9, 0.1)
    errors = [
        np.abs(
            last(conslaw.solve(jump(left, right), flux, pretrained(flux, name), cells=cells, times=[0.15]))
            - riemann_averages(NAMED[flux], left, right, 0.15, cells)
        ).mean()
        for cells in (100, 800)
    ]
    assert errors[1] < max(errors[0] / 2, 1e-4)
