import numpy as np
import pytest
import xarray as xr

from conslaw import Triangular, traffic
from conslaw_learn import MeasuredModel, MeasuredRecipe
from conslaw_learn.measured import formula

DT, DX, CELLS = 2.0, 25.0, 12


@pytest.fixture(scope="session")
def triangle():
    return Triangular(20.0, -5.0, 140.0)


@pytest.fixture(scope="session")
def road(triangle):
    """Makes days on which queues enter from the far end, as Godunov's scheme moves them under `flux`."""

    def make(flux=triangle, days=2, rows=120, cells=CELLS, seed=0):
        rng, t = np.random.default_rng(seed), DT * np.arange(rows)
        ends = np.full((days, rows, cells), 15.0)
        ends[..., 0] += 8 * np.sin(t / 9 + 6 * rng.random((days, 1)))
        ends[..., -1] = 65 + 55 * np.sin(t / 14 + 6 * rng.random((days, 1)))
        coords = {"day": np.arange(days), "t": t, "x": DX * (np.arange(cells) + 0.5)}
        return traffic.predict(xr.DataArray(ends, coords, attrs={"units": "veh/km"}), flux).u

    return make


@pytest.fixture(scope="session")
def random_model(triangle):
    """Makes a model for that road with random weights of the given size, without Torch."""

    def make(size=0.3, **settings):
        rng, recipe = np.random.default_rng(0), MeasuredRecipe(hidden=(8,), **settings)
        frame = formula.Frame(
            DT, DX, CELLS, 2, triangle.v_max, triangle.w, triangle.rho_max, 160.0, 50.0, 35.0, "veh/km"
        )
        sizes = formula.layer_sizes(recipe)
        layers = [
            (size * rng.normal(size=(after, before)), size * rng.normal(size=after))
            for before, after in zip(sizes, sizes[1:], strict=False)
        ]
        profiles = size * rng.normal(size=(0 if recipe.uniform else formula.PROFILES, CELLS))
        return MeasuredModel(recipe, frame, layers, profiles)

    return make
