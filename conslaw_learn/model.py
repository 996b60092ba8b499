"""A trained model: a scheme that `conslaw.solve` runs, and its file."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Hashable
from pathlib import Path
from typing import Any, cast

import numpy as np

from conslaw.core import checks
from conslaw.equations import Flux, as_flux
from conslaw.schemes import Scheme, State, Step
from conslaw.schemes.learned import scheme as guarded
from conslaw.schemes.learned.network import Network
from conslaw.trace.ops import Field

from . import formula, storage
from .measured import model as measured
from .recipe import PAPER_FLUXES, PAPER_FORM, PAPER_FORM_FLUXES, SHIPPED, TUNED, Recipe
from .signature import POINTS, Signature

KIND = "conslaw model"


class Model(Scheme):
    """A neural finite-volume scheme. `train`, `load` and `pretrained` make one; running it needs no Torch.

    Attributes:
        recipe: the architecture and the training settings.
        signature: the flux that it was trained for, or None if it serves any.
        layers: the read-only (weight, bias) of each layer.
        cfl: the Courant number of the default step, and the largest allowed.
    """

    def __init__(self, recipe: Recipe, signature: Signature | None, layers: formula.Layers) -> None:
        self.recipe, self.signature = recipe, signature
        self.layers = formula.checked_layers(layers, formula.layer_sizes(recipe))
        self.cfl = self.max_cfl = recipe.cfl
        self.limited = self.conservative = recipe.form != "paper"
        self._digest = storage.digest(*self._contents())
        self._key: Hashable = self._digest
        self._training = False

    def __repr__(self) -> str:
        recipe, weights = self.recipe, sum(weight.size + bias.size for weight, bias in self.layers)
        flux = self.signature.description["name"] if self.signature else "any flux"
        return (
            f"<Model {self.name} for {flux}: stencil {recipe.stencil}, "
            f"{weights} weights, {recipe.loss} loss, cfl {recipe.cfl:.3g}>"
        )

    @property
    def name(self) -> str:
        """A label such as "nfvm_2_1", "unfvm_6_1", "general" or "recommended"."""
        recipe = self.recipe
        family = "unfvm" if recipe.loss == "weak" else "nfvm"
        prefix = "paper_" if recipe.form == "paper" else ""
        shaped = "{}{}_{}_{}".format(prefix, family, *recipe.stencil)
        return recipe.name if recipe.name in ("general", "recommended") and shaped == "nfvm_6_1" else shaped

    @property
    def key(self) -> Hashable:
        return self._key

    def with_tensors(self, layers: formula.Layers) -> Scheme:
        """This formula with other `layers`, which training changes in place. No Godunov solution is carried."""
        twin = copy.copy(self)
        twin.layers, twin._key, twin._training = tuple(layers), object(), True
        return twin

    def describe(self) -> dict[str, Any]:
        recipe = self.recipe
        return {"name": self.name, "stencil": recipe.stencil, "loss": recipe.loss, "sha256": self._digest}

    def wave_speed(self, flux: Flux, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        speed = flux.max_speed(lower, upper)
        if self.signature is None:
            return speed
        scale = self.signature.speed_scale(flux, lower, upper, nominal_only=self.recipe.form == "paper")
        if self.recipe.ratio is None:
            return speed
        return np.maximum(speed, scale * (self.recipe.cfl / self.recipe.ratio))

    def check_terms(self, varying: bool) -> None:
        guarded.refuse_varying(f"the model {self.name}", varying)

    def check_courant(self, courant: np.ndarray) -> None:
        excess = float(courant.max(initial=0.0)) / self.cfl
        if excess > 1 + 1e-9:
            raise ValueError(
                f"the model {self.name} was not trained for this step: it takes a Courant number (cfl) of at "
                f"most {self.cfl:.4g}, and this step is {excess:.4g} times that. Leave out dt and cfl, or "
                "train a model with a larger cfl"
            )

    def start(self, u: Field, step: Step) -> State:
        if self.recipe.form == "guarded" and not self._training:
            return guarded.start(u, step)
        return (u,) * self.recipe.stencil[1]

    def advance(self, state: State, step: Step) -> tuple[State, Field]:
        recipe = self.recipe
        if self.signature is None or recipe.form == "guarded":
            network = Network(self.layers, recipe.activation, recipe.fan_guard, self._training)
            return guarded.advance(network, state, step)
        return formula.advance(recipe, self.layers, state, step, self.signature.nominal_stretch(step.flux))

    def _contents(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        signature = self.signature
        arrays = {"flux_values": signature.values} if signature else {}
        for k, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight{k}": weight, f"bias{k}": bias}
        return arrays, {
            "architecture": {"layers": formula.layer_sizes(self.recipe)},
            "flux": signature and signature.description,
            "flux_limit": signature and signature.limit,
            "recipe": dataclasses.asdict(self.recipe),
        }

    def save(self, path: storage.StrPath) -> None:
        """Write the model as NetCDF, with its format version, architecture, flux and recipe."""
        storage.write(path, KIND, *self._contents(), version=2 if self.recipe.form == "guarded" else 1)


def load(path: storage.StrPath) -> Model | measured.MeasuredModel:
    """Read a model that its `save` wrote. A damaged or newer file raises ValueError."""
    kind, arrays, records = storage.read(path, KIND, measured.KIND)
    try:
        if kind == measured.KIND:
            return measured.MeasuredModel.from_contents(arrays, records)
        recipe = Recipe(**records["recipe"])
        signature = None
        if recipe.name != "general":
            values = checks.finite_array("the flux", arrays["flux_values"]).reshape(POINTS)
            signature = Signature(records["flux"], recipe.bounds, values, records["flux_limit"])
        layers = [(arrays[f"weight{k}"], arrays[f"bias{k}"]) for k in range(len(recipe.hidden) + 1)]
        return Model(recipe, signature, layers)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: it does not describe a model ({error})") from None


@functools.cache
def _shipped(flux: str, name: str) -> Model:
    return cast(Model, load(Path(__file__).with_name("models") / f"{flux}-{name}.nc"))


@functools.cache
def _general() -> Model:
    return cast(Model, load(guarded.GENERAL))


def _fits(model: Model, flux: Flux) -> bool:
    assert model.signature is not None
    try:
        model.signature.speed_scale(flux, np.zeros(1), np.zeros(1), nominal_only=False)
    except (TypeError, ValueError):
        return False
    return True


def pretrained(flux: Any = None, name: str = "recommended") -> Model:
    """A shipped model. With no arguments it is the general one, which `scheme="learned"` runs.

    Args:
        flux: a name, a flux object or a plain function of u.
        name: "recommended" is the model tuned for the flux, if that is a rescaling of one of the paper's seven
            other than the skewed triangle, and else the "general" one. Those seven also have "nfvm_2_1",
            "unfvm_2_1" and "nfvm_4_5", which are of our form on the paper's stencils. Greenshields and Burgers have
            "paper_nfvm_2_1", "paper_unfvm_2_1" and "paper_nfvm_4_5", which are of the paper's own form.
    """
    name = checks.choice("model", name, SHIPPED)
    served = PAPER_FORM_FLUXES if name in PAPER_FORM else TUNED if name == "recommended" else PAPER_FLUXES
    if flux is not None and name != "general":
        given = as_flux(flux)
        for known in [flux] if isinstance(flux, str) and flux in served else served:
            if _fits(_shipped(known, name), given):
                return _shipped(known, name)
    if name in ("general", "recommended"):
        return _general()
    raise ValueError(
        f"no shipped model {name} fits flux={flux!r}: it comes for {', '.join(served)} and their rescalings. "
        f"Train one with conslaw_learn.train(flux, recipe={name!r})"
    )
