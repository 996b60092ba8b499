import numpy as np
import pytest

from conslaw import Greenshields, Triangular, traffic
from conslaw_learn import load, train
from conslaw_learn.cli import main

torch = pytest.importorskip("torch")

from conslaw_learn.measured import formula  # noqa: E402
from conslaw_learn.measured.rollout import Rollout  # noqa: E402


def mse(observed, model):
    return traffic.predict(observed, None, model).attrs["mse"]


def roll(model, observed):
    shares = observed.values / model.frame.ceiling
    rollout, state = Rollout(model, len(shares)), np.stack([shares[:, 0]] * model.recipe.stencil[1])
    matrices = [np.column_stack(layer) for layer in model.layers]
    levels = rollout.forward(matrices, model.profiles, state, shares[..., [0, -1]].transpose(0, 2, 1))
    return rollout, levels[len(state) - 1 :: model.frame.substeps]


@pytest.mark.parametrize("settings", [{"stencil": (2, 1), "uniform": True}, {"stencil": (6, 3)}])
def test_training_rolls_out_what_predict_does(road, random_model, settings):
    observed, model = road(rows=12), random_model(0.2, **settings)
    rows = roll(model, observed)[1].transpose(1, 0, 2) * model.frame.ceiling
    np.testing.assert_allclose(rows, traffic.predict(observed, None, model).u, atol=0.01)


def test_gradients_are_those_that_torch_finds(road, random_model):
    observed, model = road(rows=8), random_model(0.2, stencil=(4, 2))
    rollout, rows = roll(model, observed)
    pull = np.random.default_rng(1).normal(size=rows[1:].shape)
    weights, by_cell = rollout.backward(pull)

    matrices = [torch.tensor(np.column_stack(layer), requires_grad=True) for layer in model.layers]
    profiles, layers = (
        torch.tensor(model.profiles, requires_grad=True),
        [(m[:, :-1], m[:, -1]) for m in matrices],
    )
    shares = observed.values / model.frame.ceiling
    left, right = (torch.tensor(formula.after_each_step(shares[..., k], 2)).float() for k in (0, -1))
    padded, total = [0, *range(12), 11], 0
    state = (torch.tensor(shares[:, 0]).float(),) * 2
    for step in range(left.shape[1]):
        wide = tuple(level[:, padded] for level in state)
        flow = formula.face_flux(model.frame, 4, layers, wide, [p[padded].expand(2, -1) for p in profiles])
        inner = state[0][:, 1:-1] - (flow[:, 2:-2] - flow[:, 1:-3])
        state = torch.cat([left[:, step, None], inner, right[:, step, None]], 1), state[0]
        total = total + (state[0] * torch.tensor(pull[step // 2])).sum() * (step % 2)
    *expected, expected_by_cell = torch.autograd.grad(total, [*matrices, profiles])
    assert abs(weights).max() > 0.01 and abs(by_cell).max() > 0.01
    np.testing.assert_allclose(weights, torch.cat([g.flatten() for g in expected]), rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(by_cell, expected_by_cell, rtol=1e-3, atol=1e-4)


def test_it_learns_a_law_that_no_triangle_has_through_gaps(road):
    law = Greenshields(20, 140)
    observed, held = road(law, days=3), road(law, seed=1)
    observed = observed.where(np.random.default_rng(0).random(observed.shape) > 0.2)
    observed[1, 30:60] = np.nan
    with pytest.warns(UserWarning):
        plain = traffic.predict(held, traffic.calibrate(observed)).attrs["mse"]
    assert mse(held, train(observed, (2, 1), steps=120, uniform=True)) < 0.3 * plain


def test_it_learns_that_one_cell_reads_high(road, triangle):
    observed, held = road(days=3), road(seed=1)
    for field in (observed, held):
        field[..., 5] *= 1.3
    plain = traffic.predict(held, triangle).attrs["mse"]
    assert mse(held, train(observed, steps=100, start=triangle)) < 0.3 * plain


@pytest.mark.filterwarnings("error:training found nothing")
def test_a_seed_fixes_the_model_even_across_an_interruption(road, triangle, tmp_path):
    def run(days=2, **settings):
        observed = road(Greenshields(20, 140), days)
        return train(observed, steps=60, uniform=True, start=triangle, **settings).layers[0][0].tolist()

    def interrupt(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run.nc", progress=interrupt)
    with pytest.raises(ValueError, match="belongs to a run with observed"):
        run(days=3, checkpoint=tmp_path / "run.nc")
    assert run(checkpoint=tmp_path / "run.nc") == run() != run(seed=1)


def test_a_run_that_makes_things_worse_keeps_the_starting_flux(road, triangle):
    with pytest.warns(UserWarning, match="nothing better than the triangular flux"):
        model = train(road(), steps=3, start=triangle, learning_rate=50.0)
    assert mse(road(), model) < 1e-15


@pytest.mark.filterwarnings("ignore:training found nothing")
def test_the_smallest_field_trains_within_a_time_budget(road, triangle):
    observed = road(rows=2, cells=3)
    assert mse(observed, train(observed, minutes=0.001, start=triangle)) < 1e-6


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"stencil": (3, 1)}, ValueError, "even number"),
        ({"loss": "weak"}, ValueError, "loss='weak' does not apply"),
        ({"recipe": "paper"}, ValueError, "recipe='paper' does not apply"),
        ({"device": "cuda"}, ValueError, "device='cuda' does not apply"),
        ({"cfl": 0.5}, ValueError, "unknown setting.*'cfl'"),
        ({"uniform": "yes"}, TypeError, "True or False"),
        ({"caution": -1}, ValueError, "negative"),
        ({"substeps": 1}, ValueError, "substeps=1 is too few.*use 2"),
        ({"substeps": 10**7}, ValueError, "too large"),
        ({"start": Greenshields()}, TypeError, "start must be one Triangular"),
        ({"start": Triangular(20, -5, 0.14)}, ValueError, "above the jam density of start"),
    ],
)
def test_bad_settings_are_refused(road, triangle, settings, error, message):
    with pytest.raises(error, match=message):
        train(road(), **{"start": triangle} | settings)


def test_a_field_with_nothing_to_learn_is_refused(road):
    with pytest.raises(ValueError, match="one density throughout"):
        train(0 * road() + 20)


def test_a_generated_set_is_not_taken_for_a_road(road):
    with pytest.raises(ValueError, match="draws its own problems"):
        train(road().to_dataset().assign_attrs(dataset_format_version=1))


def test_it_learns_a_road_whose_queue_stands_almost_still(road):
    ends = road(days=1, rows=200)
    ends[..., :-1] = 45.0
    ends[..., 0] += 8 * np.sin(ends.t.values / 9)
    observed = traffic.predict(ends, Greenshields(20, 140)).u
    with pytest.warns(UserWarning):
        fit = traffic.calibrate(observed)
    assert mse(observed, train(observed, start=fit, steps=200)) < 0.5 * fit.mse


def test_the_command_scores_held_out_days_beside_the_triangle(road, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    observed = road(Greenshields(20, 140), days=3)
    observed.to_netcdf("road.nc")
    assert main(["train-road", "road.nc", "--steps", "20", "--set", "uniform=true"]) == 0
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines()}
    assert float(rows["model"][2]) == pytest.approx(mse(observed[2:], load("model.nc")), rel=0.01)
    assert load("model.nc").frame.mean == pytest.approx(float(observed[:2].mean()))
    assert "triangular" in rows
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.nc", "model.png", "road.nc"]
    for arguments, message in (
        (["train", "road.nc"], "train-road road.nc"),
        (["train-road", "road.nc", "-o", "road.nc"], "already an input"),
        (["train-road", "road.nc", "--set", "horizn=3"], "Did you mean 'horizon'"),
        (["highway", "road.nc"], "needs one field"),
    ):
        assert main(arguments) == 1
        assert message in capsys.readouterr().err
