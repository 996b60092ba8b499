import numpy as np
import pytest
import xarray as xr

import conslaw
from conslaw import metrics
from conslaw_learn import benchmark, evaluate, load, pretrained
from conslaw_learn.cli import main
from conslaw_learn.evaluation import draw_problems
from conslaw_learn.safety import Suite
from conslaw_learn.study import unseen
from conslaw_learn.study.measure import seconds_to_reach, win_rate


def test_godunov_scores_the_papers_figure_and_the_exact_solution_scores_nothing():
    mse = evaluate(["godunov", "exact"], "greenshields", 60).mse.mean("sample")
    assert float(mse.sel(scheme="godunov")) == pytest.approx(4.5e-4, rel=0.15)
    assert mse.sel(scheme="lax_hopf") < 1e-20


def test_the_errors_are_those_of_a_plain_solve():
    ds = evaluate({"mine": conslaw.MUSCL("minmod")}, "burgers", 3, protocol="own", seed=4)
    problems, times = draw_problems((-1, 1), 3, 4), np.linspace(0.025, 0.5, 20)
    u0 = conslaw.Piecewise(problems.values[2], problems.breaks)
    truth = conslaw.solve(u0, "burgers", "exact", times=times).u.values
    padded = conslaw.solve(u0, "burgers", conslaw.MUSCL("minmod"), times=times, domain=(-0.5, 1.5), cells=400)
    for name in ("l1", "mse", "relative_error"):
        expected = getattr(metrics, name)(padded.u.values[:, 100:300], truth)
        assert float(ds[name].sel(scheme="mine", sample=2)) == pytest.approx(expected)
    assert ds.seconds > 0


def test_the_benchmark_holds_what_a_function_is_given_and_scored_on(monkeypatch):
    monkeypatch.setattr("conslaw_learn.evaluation._BLOCK", 4000)  # two samples at a time
    settings = {"samples": 5, "protocol": "own", "cells": 50, "seed": 4}
    ds = benchmark("burgers", **settings)
    assert np.array_equal(ds.pieces, np.random.default_rng([0, 4]).uniform(-1, 1, (5, 10)))
    np.testing.assert_allclose(ds.u0, np.repeat(ds.pieces.values, 5, axis=1), atol=1e-14)

    def exact(u0, times):
        return conslaw.solve(u0, "burgers", "lax_hopf", times=times)

    def still(u0, times):
        return np.stack([u0] * len(times), axis=1)

    np.testing.assert_allclose(exact(ds.u0, ds.t.values).u, ds.u, atol=1e-12)
    mse = evaluate([exact, still], "burgers", **settings).mse
    assert mse.sel(scheme="exact").max() < 1e-24
    np.testing.assert_allclose(mse.sel(scheme="still"), ((ds.u - ds.u0) ** 2).mean(("t", "x")))
    with pytest.raises(ValueError, match="samples=10,000,000.*too large"):
        benchmark("burgers", 10**7)


def test_the_paper_step_is_split_for_fast_waves_and_twins_get_two_labels():
    ds = evaluate(["godunov", "godunov"], conslaw.Greenshields(v_max=14), 6, cells=20)
    assert list(ds.scheme.values) == ["godunov", "godunov_2"]
    assert (ds.mse < 1e-2).all()


def test_averaging_a_finer_grid_lowers_the_error():
    coarse, fine = (
        evaluate("muscl", "buckley_leverett", 2, protocol="own", cells=cells, scored_cells=50).mse.mean()
        for cells in (50, 200)
    )
    assert fine < coarse / 4


@pytest.mark.parametrize(
    ("schemes", "settings", "message"),
    [
        ([], {}, "empty"),
        (["weno"], {"samples": 0}, "samples"),
        (["weno"], {"protocol": "papers"}, "Did you mean 'paper'"),
        (["weno"], {"scored_cells": 60}, "must divide"),
        (["weno"], {"samples": 10**10}, "samples must be at most"),
        (["weno"], {"cells": 10**400}, "cells must be at most"),
        (["weno"], {"cells": 10**6}, "cells=1,000,000.*too large"),
        (["weno"], {"cells": 10**5, "samples": 10**6, "protocol": "own"}, "cell-steps"),
        ([lambda u0, times: u0], {}, r"must be over \(sample, t, x\)"),
        ([lambda u0, times: np.nan * u0], {}, "from <lambda> is NaN"),
    ],
)
def test_bad_arguments_are_refused(schemes, settings, message):
    with pytest.raises(ValueError, match=message):
        evaluate(schemes, "greenshields", **settings)


def test_the_suite_fails_a_diffusive_scheme_and_one_that_holds_fans_shut():
    class Roe(conslaw.Scheme):
        limited = False

        def face_flux(self, u, step):
            f, shift = step.flux.value(u), conslaw.ops.shift
            return conslaw.ops.where((shift(f, 1) - f) * (shift(u, 1) - u) >= 0, f, shift(f, 1))

    suite = Suite(Roe(), "greenshields", samples=4)
    checks = [
        *suite.pieces(),
        *suite.noise(),
        *suite.tiny_jumps(),
        *suite.fans(200),
        *suite.single_jumps(400),
    ]
    assert not any(check.passed for check in checks)


def test_win_rates_and_time_to_accuracy():
    z2 = 1.959964**2
    assert win_rate(np.zeros(50), np.ones(50)) == pytest.approx((1, 50 / (50 + z2), 1))
    curve = {"mse": (("scheme", "cells"), [[1e-2, 1e-4]]), "seconds": (("scheme", "cells"), [[1.0, 100.0]])}
    work = xr.Dataset(curve, coords={"scheme": ["a"], "cells": [1, 2]})
    assert seconds_to_reach(work, "a", 1e-3) == pytest.approx(10)
    assert seconds_to_reach(work, "a", 0.5) == pytest.approx(1)
    assert np.isnan(seconds_to_reach(work, "a", 1e-5))


def test_the_commands_train_and_then_evaluate(tmp_path, capsys):
    pytest.importorskip("torch")
    model, scores = str(tmp_path / "model.nc"), str(tmp_path / "scores.nc")
    brief = ["--steps", "2", "--set", "problems=8", "--set", "hidden=5", "--set", "horizon=2,3"]
    assert main(["train", "burgers", "--stencil", "4", "2", "-o", model, *brief]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["model.nc"]
    assert load(model).recipe.hidden == (5,)
    schemes = ["weno:order=3", model, "recommended"]
    assert main(["evaluate", "burgers", *schemes, "--samples", "2", "--protocol", "own", "-o", scores]) == 0
    expected = evaluate(pretrained("burgers"), "burgers", 2, protocol="own").mse.values[0]
    assert np.array_equal(xr.load_dataset(scores).mse.sel(scheme="recommended"), expected)
    assert f"{expected.mean():.2e}" in capsys.readouterr().out
    assert main(["evaluate", "greenshields", model]) == 1
    assert capsys.readouterr().err.count("\n") == 1


def test_the_study_writes_its_page_and_every_picture(tmp_path, monkeypatch):
    monkeypatch.setattr(unseen, "FAMILIES", dict([*unseen.FAMILIES.items()][:1]))
    assert main(["study", "-o", str(tmp_path), "--fluxes", "underwood", "--samples", "2"]) == 0
    page = (tmp_path / "learned-results.md").read_text(encoding="utf-8")
    pictures = sorted((tmp_path / "images").iterdir())
    assert len(pictures) == 5
    assert all(f"images/{picture.name}" in page for picture in pictures)
    assert "| *paper's nfvm_2_1* | *3.8e-4* |" in page
