"""The entry to training, which checks its arguments before Torch is imported."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import Any

import xarray as xr

from conslaw.core import checks
from conslaw.equations import as_flux
from conslaw.schemes import Scheme

from .examples import Examples
from .recipe import check_sizes, make_recipe, states_for
from .storage import StrPath


def train(
    flux: Any,
    stencil: tuple[int, int] | None = None,
    loss: str | None = None,
    *,
    seed: int = 0,
    recipe: str = "default",
    steps: int | None = None,
    minutes: float | None = None,
    device: Any = "cpu",
    checkpoint: StrPath | None = None,
    progress: bool | Callable[[float], None] | None = None,
    network: Any = None,
    examples: Any = None,
    **settings: Any,
) -> Any:
    """Train a neural finite-volume scheme for `flux`, through its own rollouts.

    By default it tunes the general model. Any other stencil, form, hidden layers or loss starts from random weights.

    Args:
        flux: a name, a flux object or a plain function of u; or None, for a model of any flux. Or a measured
            density field, as from `conslaw.traffic.read_field`, to learn that road with no flux given. The
            settings are then those of `MeasuredRecipe`, and `start`, a triangular flux or fit to correct; by
            default one is fitted.
        stencil: (a, b), for a cells around each face (a is even) and b time levels; by default (6, 1).
        loss: "supervised" (the default) learns from exact solutions, and "weak" from the equation alone.
        seed: on one machine, the same seed and steps give the same model.
        recipe: "default"; "paper" for the paper's network, Riemann problems and clipping; or the name of a
            shipped model, which rebuilds it.
        steps: the budget in updates; by default the recipe's.
        minutes: the budget in time, instead of `steps`.
        device: the Torch device.
        checkpoint: a file that keeps the run's state. The same call resumes from it.
        progress: as for `conslaw.solve`.
        network: your own, which is trained in place: a `conslaw.Scheme` that uses tensors with gradients, or a
            `torch.nn.Module` from the stencil's cells, (..., a), to the flux through their face, (..., 1).
        examples: solutions to learn from, in place of the problems that `train` draws: a data set from
            `generate` or its path, a result of `solve`, or a DataArray over (..., t, x).
        settings: any other field of `Recipe`, such as `bounds=(0, 2)` for a function, or `cfl=0.5`.

    Returns:
        A `Model`; a `MeasuredModel` for a measured field; or the scheme of your `network`.
    """
    measured = isinstance(flux, xr.DataArray | xr.Dataset)
    flux = flux if measured or flux is None else as_flux(flux)
    if steps is not None and minutes is not None:
        raise ValueError(f"steps={steps!r} and minutes={minutes!r} both set the budget; give one of them")
    minutes = None if minutes is None else checks.positive("minutes", minutes)
    named = {"stencil": stencil, "loss": loss, "steps": steps}
    given = {name: value for name, value in named.items() if value is not None}
    if importlib.util.find_spec("torch") is None:
        raise ModuleNotFoundError(f"training needs Torch. {checks.how_to_install('learn')}", name="torch")
    if measured:
        if network is not None or examples is not None:
            raise ValueError(
                "network and examples go with a flux, not a measured field: call train(flux, examples=...)"
            )
        from .measured.api import learn

        return learn(flux, recipe, given | {"seed": seed} | settings, minutes, device, checkpoint, progress)
    given |= {"seed": seed} | settings
    if flux is None and (network is not None or examples is not None):
        raise ValueError("network and examples go with one flux, and flux is None; name it")
    if network is not None:
        given = _for_own(network, recipe, given)
    if examples is not None:
        states_for(flux, given.get("bounds"))
        examples = Examples.of(examples, flux, given.get("problems"))
        given = examples.settings(flux, given)
    chosen = make_recipe(flux, recipe, given, built_in=network is None)
    check_sizes(chosen, examples and examples.u.shape[-1])
    from .training import fit

    return fit(flux, chosen, network, examples, minutes, device, checkpoint, progress)


def _for_own(network: Any, recipe: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The `settings` for a user's network. Those that it leaves nothing for are refused."""
    fixed = {"form", "hidden", "activation", "fan_guard"}
    fixed |= {"stencil", "cfl", "ratio"} if isinstance(network, Scheme) else set()
    for name in sorted(fixed & settings.keys()) + ["recipe"] * (recipe != "default"):
        raise ValueError(f"{name} describes the built-in network; set it in your own, and leave it out here")
    if isinstance(network, Scheme):
        return settings
    # A Module has all of the flux to learn, and takes one stage of Euler's method.
    return {"learning_rate": 0.003} | ({} if "ratio" in settings else {"cfl": 0.5}) | settings
