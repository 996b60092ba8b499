import numpy as np
import pytest

import conslaw
from conslaw.equations import as_flux
from conslaw_learn import Model, evaluate, load, pretrained, train

torch = pytest.importorskip("torch")

from conslaw_learn import losses, optimiser, problems, trainer  # noqa: E402
from conslaw_learn.course import FluxCourse  # noqa: E402
from conslaw_learn.runs import in_cells  # noqa: E402

BRIEF = {"problems": 16, "batch": 4, "horizon": (2, 3), "duration": 20}


def same_weights(a, b):
    pairs = zip(a.layers, b.layers, strict=True)
    return all(np.array_equal(x, y) for one, other in pairs for x, y in zip(one, other, strict=True))


def branching(u):
    return u * np.sqrt(u) if u > 0.2 else u * np.sqrt(0.2) + 0.1 * np.sqrt(0.2 - u) ** 3


@pytest.mark.parametrize(
    ("flux", "settings"),
    [
        ("greenshields", {}),
        ("trapezoidal", {"stencil": (4, 5)}),
        ("burgers", {"recipe": "paper", "stencil": (4, 2), "size": 1.2, "hidden": (15, 15)}),
    ],
)
def test_a_rollout_in_parts_is_the_whole_solution(random_model, flux, settings):
    model = random_model(flux, **{"size": 0.3} | settings)
    u0, ratio = np.random.default_rng(2).uniform(0.1, 0.9, (8, 32)), 0.05
    surveyed, bounds = as_flux(flux).on(np.array(0.0), np.array(1.0)), (u0.min(axis=1), u0.max(axis=1))
    whole = conslaw.solve(u0, flux, model, dt=ratio / 32, times=[12 * ratio / 32], boundary="periodic")
    assert np.abs(whole.u.values[:, 0] - u0).max() > 0.05
    states = np.stack([u0] * model.recipe.stencil[1])
    for steps in (6, 2, 4):  # two steps are fewer than some have levels
        problem = in_cells(model, surveyed, states, ratio * np.arange(steps + 1), ratio, bounds)
        u, states = trainer.roll(problem, states, torch.device("cpu"))
    assert u[:, -1].numpy() == pytest.approx(whole.u.values[:, 0], abs=2e-6)


def test_a_branch_that_is_not_taken_leaves_the_gradient_whole(random_model):
    model = random_model(branching, **BRIEF)
    flux = as_flux(branching)
    course = FluxCourse(model, model.recipe, problems.make_problems(flux, model.recipe))
    u = torch.tensor([0.04, 0.64], requires_grad=True)
    (slope,) = torch.autograd.grad(course._flux_of(u).sum(), u)
    assert slope.tolist() == pytest.approx([0.2**0.5 - 0.15 * 0.4, 1.5 * 0.8])


def gain(flux, steps, samples=8, **settings):
    """The MSE of the untrained model over that of the trained one."""
    trained = train(flux, steps=steps, problems=96, **settings)
    untrained = train(flux, steps=1, **settings | BRIEF)
    mse = evaluate([untrained, trained], flux, samples, protocol="own", seed=1).mse.mean("sample")
    return float(mse[0] / mse[1])


def test_the_supervised_loss_learns():
    assert gain("greenshields", 120, hidden=(16, 16), horizon=(2, 6), duration=60) > 3


def test_a_model_learns_from_random_fluxes_and_serves_another(tmp_path):
    train(None, steps=150, problems=64, batch=8, hidden=(12,), horizon=(2, 6), duration=60).save(
        tmp_path / "a.nc"
    )
    model = load(tmp_path / "a.nc")
    blank = Model(model.recipe, None, [(0 * weight, 0 * bias) for weight, bias in model.layers])
    mse = evaluate([blank, model], "triangular_skewed", 8, protocol="own", seed=1).mse.mean("sample")
    assert mse[1] < mse[0] / 2


def test_only_the_supervised_loss_starts_from_the_general_model():
    def distance(**settings):
        weight = train("burgers", steps=1, **BRIEF, **settings).layers[0][0]
        return np.abs(weight - pretrained().layers[0][0]).max()

    assert distance() < 0.01
    assert distance(loss="weak", form="guarded", hidden=pretrained().recipe.hidden) > 0.5


@pytest.mark.parametrize(
    "settings", [{"loss": "weak"}, {"stencil": (4, 1)}, {"bounds": (0, 2)}, {"recipe": "paper"}], ids=str
)
def test_a_model_of_any_flux_refuses_what_needs_one(settings):
    with pytest.raises(ValueError, match="flux|stencil"):
        train(None, **settings)


def test_the_weak_loss_learns_without_solving_anything(monkeypatch):
    monkeypatch.setattr(problems, "reference", None)
    assert gain("greenshields", 100, stencil=(2, 1), loss="weak", horizon=(8, 16), batch=16) > 1.4


def test_a_non_convex_function_learns_with_a_warning():
    def flux(u):
        return u**2 / (u**2 + (1 - u) ** 2)

    with pytest.warns(UserWarning, match="neither convex nor concave"):
        assert gain(flux, 200, form="corrected", horizon=(2, 10), duration=80, batch=16) > 2


def test_the_paper_recipe_learns():
    assert gain("greenshields", 100, recipe="paper", horizon=(5, 10), duration=40, batch=12) > 3


def test_the_weak_loss_tells_the_entropy_solution_from_others():
    """A standing shock and a standing expansion both solve the weak form; a standing 0.2|0.6 does not."""

    def loss(left, right, entropy):
        u = torch.tensor([left] * 16 + [right] * 16).expand(9, 8, 32)
        ratio, rng = torch.full((8, 1), 0.5), np.random.default_rng(0)
        return float(losses.weak(u, lambda u: u * (1 - u), ratio, entropy, rng).mean())

    assert loss(0.2, 0.8, 0.0) < 1e-12
    assert loss(0.2, 0.6, 0.0) > 1e-4
    assert loss(0.2, 0.8, 1.0) > 1e-4  # on a ring, the jump back is an expansion


def test_rounding_does_not_blow_up_the_first_update():
    """A gradient of one row leaves every other direction of the optimiser's basis to rounding."""
    for gradient in torch.tensor(np.random.default_rng(0).normal(size=(50, 1, 17)), dtype=torch.float32):
        step = optimiser.update(optimiser.begin(0 * gradient), gradient, 1, 1.0)["weights"]
        assert (step + gradient / gradient.norm()).norm() < 0.1


@pytest.mark.parametrize("flux", [lambda u, t: t * u, conslaw.Greenshields(conslaw.Piecewise([1, 2], [0.5]))])
def test_a_flux_that_varies_is_refused(flux):
    with pytest.raises(ValueError, match="varies along x or in time"):
        train(flux)


def test_the_seed_fixes_the_model():
    first, again, other = (train("burgers", steps=3, seed=seed, **BRIEF) for seed in (5, 5, 6))
    assert same_weights(first, again)
    assert not same_weights(first, other)


def test_an_interrupted_run_resumes_to_the_same_model(tmp_path):
    run, shares = {"steps": 12, "checkpoint": tmp_path / "run.nc"} | BRIEF, []

    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("burgers", progress=interrupt, **run)
    resumed = train("burgers", progress=shares.append, **run)
    assert min(shares) > 0.5
    assert same_weights(resumed, train("burgers", steps=12, **BRIEF))
    with pytest.raises(ValueError, match="run.nc belongs to a run with seed=0"):
        train("burgers", seed=1, **run)


def test_a_budget_in_minutes_ends_the_run():
    model = train("burgers", minutes=0.005, **BRIEF)
    assert 1 <= model.recipe.steps < 1000


def test_training_recovers_from_divergence_but_not_for_ever(monkeypatch):
    calls, honest = [], losses.supervised

    def failing(*args):
        calls.append(None)
        return honest(*args) * (np.nan if len(calls) == 4 or len(calls) > 10 else 1.0)

    monkeypatch.setattr(losses, "supervised", failing)
    assert train("burgers", steps=6, **BRIEF).recipe.steps == 6
    assert len(calls) == 10
    with pytest.raises(ValueError, match="diverged.*learning_rate"):
        train("burgers", steps=6, **BRIEF)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stencil": (3, 1)}, "even"),
        ({"stencil": 4}, "stencil must be a pair"),
        ({"stencil": (2, 0)}, "stencil must be at least 1"),
        ({"loss": "week"}, "Did you mean 'weak'"),
        ({"steps": 5, "minutes": 1}, "give one"),
        ({"minutes": -1}, "minutes must be positive"),
        ({"cfl": 1.5}, "at most 1"),
        ({"bounds": (0, 120)}, "leave the flux's range"),
        ({"learning_rat": 0.1}, "Did you mean 'learning_rate'"),
        ({"problems": 10**10}, "problems=10,000,000,000.*too large"),
        ({"problems": 10**400, "loss": "weak"}, "problems=.*too large"),
        ({"batch": 10**10}, "batch=10,000,000,000.*too large"),
        ({"horizon": (2, 10**9), "duration": 10**9}, "horizon=.*too large"),
        ({"travel": 10**8, "duration": 10**10}, "travel=.*too large"),
        ({"steps": 10**10}, "steps must be at most"),
        ({"hidden": (8,) * 1000}, "hidden layers must be at most"),
        ({"device": "abacus"}, "device='abacus'"),
        ({"checkpoint": "no/such/folder/run.nc"}, "does not exist"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        train("greenshields", **settings)
