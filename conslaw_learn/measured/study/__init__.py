"""The paper's highway study, redone."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from conslaw.core.files import check_writable, replacing
from conslaw.progress import reporting

from ...storage import StrPath
from ..recipe import MeasuredRecipe
from . import figures, measure, report


def run_study(
    observed: xr.DataArray, readings: Mapping[str, xr.Dataset], folder: StrPath, steps: int | None, seed: int
) -> Path:
    """Write highway-results.md in `folder`, with its pictures in images/, and return its path.

    `readings` are named tables of flow and density, in veh/h and veh/km for one lane, to fit diagrams to.
    """
    recipe = MeasuredRecipe(steps=MeasuredRecipe.steps if steps is None else steps, seed=seed)
    observed, rows = measure.checked(observed)
    images, count = Path(folder).expanduser() / "images", itertools.count(1)
    images.mkdir(parents=True, exist_ok=True)
    page = check_writable(images.parent / "highway-results.md")
    # The tables say which parameters the data leaves open.
    with reporting(None, "study") as tell, warnings.catch_warnings(action="ignore", category=UserWarning):
        diagrams = {name: measure.diagrams(data, seed) for name, data in readings.items()}
        study = measure.highway(
            observed, rows, recipe.steps, seed, lambda: tell(next(count) / measure.FITS) if tell else None
        )
    with replacing(page) as scratch:
        scratch.write_text(report.page(study, diagrams), encoding="utf-8")
    pictures = {"fields": figures.fields(study)}
    if readings:
        pictures["diagrams"] = figures.diagrams(readings, diagrams)
    for name, picture in pictures.items():
        with replacing(images / f"highway-{name}.png") as scratch:
            picture.savefig(scratch, dpi=90)
    return page
