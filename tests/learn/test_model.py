import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import jump, last

import conslaw
import conslaw_learn
from conslaw import Greenberg, Greenshields, Triangular, Underwood
from conslaw_learn import load, pretrained

PIECES = np.repeat([0.1, 0.8, 0.3, 0.95, 0.5], 10)


@pytest.mark.parametrize(
    ("name", "flux", "density", "speed"),
    [
        ("greenshields", Greenshields(v_max=30, rho_max=0.15), 0.15, 30),
        ("greenshields", lambda u: 30 * u * (1 - u / 150), 150, 30),
        ("triangular_skewed", Triangular(v_max=40, w=-20, rho_max=120), 120, 20),
        ("greenberg", Greenberg(c0=8, rho_max=0.2), 0.2, 4),
        ("underwood", Underwood(c1=5, c2=1 / 40, rho_max=np.inf), 40, 20),
        ("burgers", "burgers", 3e5, 3e5),
    ],
)
def test_a_rescaled_flux_gives_the_rescaled_answer(name, flux, density, speed):
    model = pretrained(name)
    plain = conslaw.solve(PIECES, name, model, times=[0.2])
    scaled = conslaw.solve(density * PIECES, flux, model, domain=(0, 500), times=[0.2 * 500 / speed])
    assert last(scaled) / density == pytest.approx(last(plain), abs=1e-4)


@pytest.mark.parametrize(
    "settings", [{"stencil": (2, 1)}, {"recipe": "nfvm_4_5"}, {"recipe": "paper"}], ids=str
)
def test_the_paper_step_is_the_default_and_follows_the_units(random_model, settings):
    model = random_model(size=0.3, **settings)
    plain = conslaw.solve(PIECES, "greenshields", model, times=[0.02], dt=0.1 / 50)
    scaled = conslaw.solve(0.15 * PIECES, Greenshields(v_max=30, rho_max=0.15), model, times=[0.02 / 30])
    assert last(scaled) / 0.15 == pytest.approx(last(plain), abs=1e-5)


def test_a_batch_of_fluxes_is_checked_member_by_member():
    model, v_max = pretrained("triangular"), np.array([1.0, 2.0])
    ds = conslaw.solve(PIECES, Triangular(v_max, -v_max), model, times=[0.1, 0.2])
    assert ds.u.values[1, 0] == pytest.approx(ds.u.values[0, 1], abs=1e-6)
    with pytest.raises(ValueError, match='"v_max": 2.0.*no rescaling'):
        conslaw.solve(PIECES, Triangular(v_max, -1.0), model)


@pytest.mark.parametrize("flux", ["triangular", "underwood", "burgers", lambda u: u * (1 - u**1.1)])
def test_a_different_flux_is_refused(flux):
    with pytest.raises(ValueError, match="trained for the flux.*greenshields.*conslaw_learn.train"):
        conslaw.solve(PIECES, flux, pretrained("greenshields"))


def test_states_beyond_the_training_range_are_refused(random_model):
    with pytest.raises(ValueError, match=r"trained on states in \[0, 0.5\]"):
        conslaw.solve(PIECES, "greenshields", random_model(bounds=(0, 0.5)))


@pytest.mark.parametrize(("name", "step"), [("recommended", {"cfl": 1.0}), ("nfvm_2_1", {"dt": 0.01})])
def test_a_longer_step_is_refused(name, step):
    with pytest.raises(ValueError, match=f"{name} was not trained for this step"):
        conslaw.solve(PIECES, "greenshields", pretrained("greenshields", name), **step)


def test_pretrained_finds_a_rescaled_flux_and_names_what_it_lacks():
    assert pretrained(Triangular(v_max=40, w=-20, rho_max=120)) is pretrained("triangular_skewed")
    assert pretrained(lambda u: 3 * u * (1 - u)) is pretrained("greenshields")
    for flux in (Triangular(v_max=30, w=-5), "buckley_leverett", np.sin):
        assert pretrained(flux) is pretrained() is pretrained("burgers", "general")
    with pytest.raises(ValueError, match="no shipped model.*train"):
        pretrained(Triangular(v_max=30, w=-5), "nfvm_2_1")
    with pytest.raises(ValueError, match="triangular.*greenshields, burgers.*train"):
        pretrained("triangular", "paper_nfvm_2_1")
    with pytest.raises(ValueError, match="Did you mean 'nfvm_2_1'"):
        pretrained("burgers", "nfvm21")


@pytest.fixture
def saved(random_model, tmp_path):
    model = random_model(lambda u: u**3, stencil=(4, 2), hidden=(7,), bounds=(0.0, 2.0))
    model.save(tmp_path / "model.nc")
    return model, tmp_path / "model.nc"


@pytest.mark.parametrize("name", ["general", "recommended"])
def test_the_stored_weights_of_format_2_keep_their_meaning(name):
    model = load(Path(__file__).parents[1] / "formats" / "v2" / f"model-{name}.nc")
    errors = conslaw_learn.evaluate([model, "weno"], "greenshields", 8, protocol="own")
    ours, weno = errors.mse.mean("sample")
    assert ours < weno / 8


def test_a_loaded_model_gives_the_same_bits(saved):
    model, path = saved
    again = load(path)
    assert again.recipe == model.recipe
    first, second = (conslaw.solve(jump(1.5, 0.2), lambda u: u**3, m, cells=30).u for m in (model, again))
    assert first.equals(second)
    assert {"format_version", "architecture", "flux", "recipe"} <= set(xr.load_dataset(path).attrs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign_attrs(format_version=3), "format version 3"),
        (lambda ds: ds.assign(weight0=ds.weight0 * 1.001), "damaged"),
        (lambda ds: ds.drop_vars("bias1"), "damaged"),
        (lambda ds: ds.assign_attrs(recipe="{"), "damaged"),
        (lambda ds: ds.drop_attrs(), "not a conslaw model"),
    ],
)
def test_an_altered_file_is_refused_by_name(saved, change, message):
    _, path = saved
    change(xr.load_dataset(path)).to_netcdf(path)
    with pytest.raises(ValueError, match=f"model.nc.*{message}"):
        load(path)


def test_a_cut_or_missing_file_is_refused_by_name(saved):
    _, path = saved
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="model.nc.*damaged"):
        load(path)
    with pytest.raises(ValueError, match="absent.nc.*no such file"):
        conslaw_learn.load(path.with_name("absent.nc"))


def test_loading_and_running_need_no_torch():
    program = """
import sys
sys.modules["torch"] = None
import conslaw, conslaw_learn
conslaw.solve([0.9, 0.1], "greenshields", conslaw_learn.pretrained("greenshields"))
conslaw_learn.train("greenshields")
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "training needs Torch" in result.stderr.splitlines()[-1]
