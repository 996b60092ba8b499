"""Scores on held-out data, always beside the baselines that need no model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from .. import metrics
from ..core import checks
from . import baselines, families
from .diagram import Diagram, has_flows, only_readings
from .fit import Fit
from .measured import Measured, as_field, scored
from .prediction import conversion, predict
from .units import VEH_H, Display, density_unit, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
MODEL = "model"


def split(observed: Data, holdout: float | None = None) -> tuple[Data, Data]:
    """The earlier part of the data, to fit, and the later part, to score.

    A batch is split by its first axis, one field by time, and readings by their order. `holdout` is the share
    held back: by default a third of the days, or else half.
    """
    if only_readings(observed):
        dims = observed["density"].dims
    else:
        field = as_field(observed)
        dims = tuple(dim for dim in field.dims[:-2] if field.sizes[dim] > 1) or ("t",)
    days = dims[0] != "t" and not only_readings(observed)
    share = (1 / 3 if days else 1 / 2) if holdout is None else checks.number("holdout", holdout)
    if not 0 < share < 1:
        raise ValueError(f"holdout must be a share between 0 and 1, such as 0.5; got {holdout!r}")
    size, least = observed.sizes[dims[0]], 1 if days else 2
    if size < 2 * least:
        raise ValueError(f"observed has only {size} entries along {dims[0]}, too few to hold some back")
    cut = size - min(max(round(share * size), least), size - least)
    return observed.isel({dims[0]: slice(cut)}), observed.isel({dims[0]: slice(cut, None)})


@dataclass(frozen=True)
class Report:
    """The result of `score`. Print it, or draw it with `plot`.

    Attributes:
        scores: `l1` and `mse` over `model`, which lists the model and then the baselines, in the data's
            units. A field adds `dtw`, `l1_by_position` and `mse_by_position`, over (model, x).
        data: What was compared: `observed` and `predicted`, with `density` for a diagram.
        warnings: A line for each baseline that beats the model.
    """

    scores: xr.Dataset
    data: xr.Dataset
    warnings: tuple[str, ...]

    def describe(self, units: str = "metric") -> str:
        """The table of scores, in "metric" or "us" units."""
        factor, unit = self.scale(units)
        columns = {"L1": self.scores["l1"] * factor, "MSE": self.scores["mse"] * factor**2}
        note = f"L1 in {unit}, MSE in its square"
        if "dtw" in self.scores:
            columns["DTW"] = self.scores["dtw"].mean("x") * factor
            note += "; DTW is the mean over positions, and rewards noise"
        names = self.scores["model"].values
        width = max(map(len, names))
        lines = ["  " + " " * width + "".join(f"{title:>11}" for title in columns)]
        for row, name in enumerate(names):
            lines.append(
                f"  {name:<{width}}" + "".join(f"{figure(float(v[row])):>11}" for v in columns.values())
            )
        lines.append(f"  {note}")
        masked, bridged = self.scores.attrs["gaps_masked"], self.scores.attrs["gaps_bridged"]
        if masked or bridged:
            lines.append(
                f"  gaps: {masked} left out of the scores, {bridged} bridged in the first row and the ends"
            )
        return "\n".join(lines)

    def __str__(self) -> str:
        return "\n".join([self.describe(), *(f"warning: {warning}" for warning in self.warnings)])

    def plot(self, path: Any = None, units: str = "metric") -> Figure:
        """Draw the measurements, the model and the errors, and save the picture if `path` is given."""
        from . import pictures

        return pictures.draw(self.data, self.scores, self.display(units), self.scale(units), path)

    def display(self, units: str) -> Display:
        return Display(density_unit(self.data.attrs.get("density_unit")), units)

    def scale(self, units: str) -> tuple[float, str]:
        """The factor from the scored quantity's own unit to the one shown, and the latter's name."""
        show = self.display(units)
        if "density" not in self.data:
            return show.scale("density")
        if show.data is None:
            return 1.0, "data units"
        return show.scale("flow")[0] / self.data.attrs["flow_scale"], VEH_H.by_lane(show.data.per_lane).name


def score(
    observed: xr.DataArray | xr.Dataset,
    model: Fit | xr.Dataset | xr.DataArray,
    *,
    fitted_on: xr.DataArray | xr.Dataset | None = None,
) -> Report:
    """Score a `Fit`, or a result of `predict`, against `observed`, beside the baselines.

    A field is scored on its inner cells after the first row, by L1, MSE and dynamic time warping. Readings
    are scored on flow, as is a field with flows if the fit was made on the diagram. The baselines take their
    settings from `fitted_on`, or else from `observed` itself.
    """
    if only_readings(observed) or (has_flows(observed) and isinstance(model, Fit) and model.on == "diagram"):
        if not isinstance(model, Fit):
            raise TypeError(f"readings of flow can only score a Fit; got {type(model).__name__}")
        data = Diagram.of(observed)
        return _on_diagram(data, model, data if fitted_on is None else Diagram.of(fitted_on, "fitted_on"))
    road = Measured.of(observed)
    earlier = road if fitted_on is None else Measured.of(fitted_on, "fitted_on")
    if earlier.unit != road.unit:
        raise ValueError("fitted_on and observed have different density units; read both in one")
    field = as_field(predict(observed, model) if isinstance(model, Fit) else model, "model")
    if field.shape != road.observed.shape:
        raise ValueError(f"model has the shape {field.shape}, but observed has {road.observed.shape}")
    return _on_field(road, field.values, earlier)


def _on_field(road: Measured, predicted: np.ndarray, earlier: Measured) -> Report:
    truth = road.truth
    fields = {MODEL: predicted.reshape(road.values.shape), **baselines.fields(road, earlier)}
    fields = {name: scored(field) for name, field in fields.items()}
    scores = _scores(fields, truth, road.masked, road.bridged)
    each = ("model", "day", "t", "x")
    errors = xr.DataArray(np.array([field - truth for field in fields.values()]), dims=each)
    scores["l1_by_position"] = abs(errors).mean(("day", "t"))
    scores["mse_by_position"] = (errors**2).mean(("day", "t"))
    warped = [metrics.dtw(field, truth) for field in fields.values()]
    scores["dtw"] = xr.DataArray(warped, dims=("model", "day", "x")).mean("day")
    scores = scores.assign_coords(x=road.observed.x.variable[1:-1])
    data = xr.Dataset({"observed": road.observed, "predicted": road.observed.copy(data=predicted)})
    return Report(scores, data.assign_attrs(density_unit=road.unit.name if road.unit else ""), losses(scores))


def _on_diagram(readings: Diagram, fit: Fit, earlier: Diagram) -> Report:
    if (earlier.unit, earlier.scale) != (readings.unit, readings.scale):
        raise ValueError("fitted_on and observed have different units; read both in the same ones")
    flows = {
        MODEL: readings.modelled(families.rescale(fit.flux, conversion(fit.density_unit, readings.unit)))
    }
    flows |= baselines.flows(readings.density, earlier.density, earlier.flow)
    scores = _scores(flows, readings.flow, readings.masked, 0)
    columns = {"density": readings.density, "observed": readings.flow, "predicted": flows[MODEL]}
    about = {"density_unit": readings.unit.name if readings.unit else "", "flow_scale": readings.scale}
    data = xr.Dataset({name: ("reading", values) for name, values in columns.items()}, attrs=about)
    return Report(scores, data, losses(scores))


def _scores(predictions: dict[str, np.ndarray], truth: np.ndarray, masked: int, bridged: int) -> xr.Dataset:
    columns = {
        metric.__name__: ("model", [metric(values, truth) for values in predictions.values()])
        for metric in (metrics.l1, metrics.mse)
    }
    return xr.Dataset(columns, {"model": list(predictions)}, {"gaps_masked": masked, "gaps_bridged": bridged})


def losses(scores: xr.Dataset) -> tuple[str, ...]:
    """A warning for each baseline that beats the model."""
    own, *others = scores["mse"].values
    return tuple(
        f"the model loses to a baseline: {name} has {1 - other / own:.0%} less squared error"
        for name, other in zip(scores["model"].values[1:], others, strict=True)
        if other < own * (1 - 1e-9)
    )
