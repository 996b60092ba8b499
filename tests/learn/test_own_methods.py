"""A user's own network, examples and solution operator."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import conslaw
from conslaw import datasets, ops
from conslaw_learn import benchmark, evaluate, train

torch = pytest.importorskip("torch")

BRIEF = {"problems": 32, "batch": 12, "horizon": (4, 16), "duration": 60}


def network(cells=2, outputs=1):
    torch.manual_seed(0)
    layers = [torch.nn.Linear(*sizes) for sizes in ((cells, 16), (16, 16), (16, outputs))]
    return torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])


def mse(schemes, flux="burgers"):
    return evaluate(schemes, flux, 6, protocol="own", cells=50, seed=1).mse.mean("sample").values


class Viscous(conslaw.Scheme):
    """A centred flux with a learned viscosity, which is Lax-Friedrichs' at 1 / 2."""

    limited = False

    def __init__(self, viscosity, grid_wide=False):
        self.viscosity, self.grid_wide = viscosity, grid_wide

    def face_flux(self, u, step):
        f = step.flux.value(u)
        jump = ops.shift(u, 1) - u
        if self.grid_wide:  # this cannot be compiled
            jump = torch.nn.functional.conv1d(jump[:, None], jump.new_ones(1, 1, 1))[:, 0]
        return 0.5 * (f + ops.shift(f, 1)) - self.viscosity * jump


def solved(scheme, flux="advection", boundary="periodic", times=11):
    u0 = np.repeat(np.random.default_rng(0).uniform(-1, 1, (12, 8)), 8, axis=1)
    return conslaw.solve(u0, flux, scheme, boundary=boundary, times=times, t_end=20 / 64, cfl=0.5)


@pytest.mark.parametrize("boundary", ["periodic", (0.9, -0.9)])
def test_the_viscosity_that_made_the_examples_is_found(boundary):
    """On a line, what enters at the ends is unknown to training, and must not mislead it."""
    viscosity = torch.tensor(0.9, requires_grad=True)
    examples, scheme = solved(Viscous(0.6), boundary=boundary), Viscous(viscosity)
    assert train("advection", network=scheme, examples=examples, steps=120, batch=4) is scheme
    assert viscosity.item() == pytest.approx(0.6, abs=2e-3)


def test_a_module_learns_to_be_a_flux_and_resumes(tmp_path):
    def run(steps=150, **settings):
        return train("burgers", (2, 1), network=network(), steps=steps, **BRIEF | settings)

    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run.nc", progress=interrupt)
    with pytest.raises(ValueError, match="belongs to a run with network"):
        train("burgers", (2, 1), steps=150, checkpoint=tmp_path / "run.nc", **BRIEF)
    untrained, whole, resumed = mse([run(1), run(), run(checkpoint=tmp_path / "run.nc")])
    assert resumed == whole < untrained / 3


def test_a_scheme_that_cannot_be_compiled_trains_too():
    viscosity, examples = torch.tensor(0.9, requires_grad=True), solved(Viscous(0.6))
    scheme = Viscous(viscosity, grid_wide=True)
    train(
        "advection", network=scheme, examples=examples, steps=40, batch=2, horizon=(2, 4), learning_rate=0.03
    )
    assert viscosity.item() == pytest.approx(0.6, abs=0.1)


def test_the_example_beats_godunov(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["own_network.py", "150"])
    errors = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_network.py"))["errors"]
    assert errors.mse.sel(scheme="Mine").mean() < errors.mse.sel(scheme="godunov").mean() / 2


def test_the_built_in_network_learns_from_a_generated_set(tmp_path):
    path = datasets.generate(tmp_path / "set.nc", 96, "burgers", cells=64, times=21, seed=3)
    trained, untrained = (train("burgers", examples=path, steps=n, hidden=(16, 16)) for n in (250, 1))
    assert trained.recipe.problems == 96
    before, after = mse([untrained, trained])
    assert after < before / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda ds: {"network": "mlp"}, "must be a torch.nn.Module"),
        (lambda ds: {"network": network()}, r"stencil=\(6, 1\).*must map"),
        (lambda ds: {"network": network(6, 2)}, r"gave: \(2, 3, 2\)"),
        (lambda ds: {"network": network(), "stencil": (2, 2)}, "one time level"),
        (lambda ds: {"network": network(6), "hidden": (4,)}, "hidden describes the built-in"),
        (lambda ds: {"network": Viscous(0.5), "cfl": 0.3}, "cfl describes the built-in"),
        (lambda ds: {"network": Viscous(0.5)}, "no tensor that wants a gradient"),
        (lambda ds: {"examples": ds.u.values}, "examples must be"),
        (lambda ds: {"examples": ds.isel(t=[0])}, "2 times"),
        (lambda ds: {"examples": ds.u.isel(t=[0, 0])}, "t coordinate"),
        (lambda ds: {"examples": ds.u.where(ds.x > 0.1)}, "NaN"),
        (lambda ds: {"examples": 0 * ds.u}, "never change"),
        (lambda ds: {"examples": ds.u.assign_coords(t=100 * ds.t)}, "Save more times"),
        (lambda ds: {"examples": ds, "bounds": (0, 1)}, "beyond bounds"),
        (lambda ds: {"examples": ds, "loss": "weak"}, "equation alone"),
        (lambda ds: {"examples": conslaw.solve(ds.u[0, 0], "advection", "godunov", source=1)}, "a source"),
        (lambda ds: {"examples": ds, "flux": "burgers"}, "solve the flux.*advection"),
        (lambda ds: {"examples": ds.u, "flux": "greenshields"}, "outside the range"),
        (lambda ds: {"examples": ds, "flux": ds.u}, "not a measured field"),
    ],
)
def test_what_cannot_be_trained_is_refused(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        train(**{"flux": "advection", "steps": 1} | settings(solved("godunov")))


@pytest.mark.parametrize("grid_wide", [False, True])
def test_a_torch_scheme_scores_what_its_formula_does(grid_wide):
    plain, with_torch = mse([Viscous(0.5), Viscous(torch.tensor(0.5, requires_grad=True), grid_wide)])
    assert with_torch == pytest.approx(plain, rel=1e-9)


def test_a_module_is_scored_as_an_operator_on_tensors():
    class Still(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gain = torch.nn.Parameter(torch.ones(()))

        def forward(self, u0, times):
            assert u0.dtype == times.dtype == torch.float32 and not torch.is_grad_enabled()
            return self.gain * u0[:, None].expand(-1, len(times), -1)

    ds = benchmark("burgers", 6, protocol="own", cells=50, seed=1)
    assert mse(Still())[0] == pytest.approx(float(((ds.u - ds.u0) ** 2).mean()), rel=1e-5)
