"""Everything that decides a training run, and the recipes of the shipped models."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from conslaw.core import checks
from conslaw.equations import NAMED, Flux, FunctionFlux
from conslaw.equations.base import varies
from conslaw.equations.varying import VaryingFlux
from conslaw.schemes.learned.network import Network

from . import sizes

PAPER_RATIO = 0.1
"""The paper's dt / dx."""

POOL = 4
"""The runs that training keeps going, for each one in a batch."""

OURS = ("recommended", "nfvm_2_1", "unfvm_2_1", "nfvm_4_5")
"""The models of our own forms, which ship for each of the paper's fluxes."""

PAPER_FORM = ("paper_nfvm_2_1", "paper_unfvm_2_1", "paper_nfvm_4_5")
"""The models of the paper's form, which ship for `PAPER_FORM_FLUXES`."""

SHIPPED = ("general", *OURS, *PAPER_FORM)
PAPER_FORM_FLUXES = ("greenshields", "burgers")
PAPER_FLUXES = (
    "greenshields",
    "triangular",
    "triangular_skewed",
    "trapezoidal",
    "greenberg",
    "underwood",
    "burgers",
)
TUNED = tuple(flux for flux in PAPER_FLUXES if flux != "triangular_skewed")
"""The fluxes with a recommended model of their own. Those tuned for the skewed triangle fail the safety suite."""


@dataclass(frozen=True)
class Recipe:
    """The settings of a model and of its training. `train` takes any of them by keyword.

    Attributes:
        name: the named recipe that the rest started from.
        stencil: (a, b), for a cells around a face and b time levels.
        form: "guarded" is that of `conslaw.Learned`, which converges for any weights; "corrected" adds to a
            classical flux on any stencil, and keeps the bounds; "paper" predicts the flux and clips.
        hidden: the widths of the hidden layers.
        activation: "relu" or "elu".
        cfl: the Courant number of the default step, and the largest that the model is trained for.
        ratio: if set, a cap on dt / dx in the training flux's units; the step is then mostly this one.
        fan_guard: the relative spread of wave speeds below which the network fades out in a fan.
        bounds: the range of states to train on.
        loss: "supervised" or "weak".
        entropy: the weight of the entropy penalty in the weak loss; 0 turns it off.
        steps: the number of updates.
        batch: the rollouts in one update.
        horizon: the steps in a rollout, at the first update and from two thirds of the way.
        problems: the size of the training set.
        travel: the cells that a typical wave crosses in one training problem.
        duration: the most steps that one training problem lasts.
        learning_rate: the peak rate.
        seed: fixes the problems, the first weights and the order of the updates.
    """

    name: str = "default"
    stencil: tuple[int, int] = (6, 1)
    form: str = "corrected"
    hidden: tuple[int, ...] = (16, 16)
    activation: str = "relu"
    cfl: float = 0.9
    ratio: float | None = None
    fan_guard: float = 0.1
    bounds: tuple[float, float] = (0.0, 1.0)
    loss: str = "supervised"
    entropy: float = 30.0
    steps: int = 1500
    batch: int = 24
    horizon: tuple[int, int] = (2, 16)
    problems: int = 2048
    travel: int = 48
    duration: int = 400
    learning_rate: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "name": str(self.name),
            "stencil": tuple(checks.count("each of stencil", n) for n in _items("stencil", self.stencil, 2)),
            "form": checks.choice("form", self.form, ("guarded", "corrected", "paper")),
            "hidden": tuple(checks.count("each of hidden", n) for n in _items("hidden", self.hidden)),
            "activation": checks.choice("activation", self.activation, ("relu", "elu")),
            "cfl": checks.positive("cfl", self.cfl),
            "ratio": None if self.ratio is None else checks.positive("ratio", self.ratio),
            "fan_guard": checks.positive("fan_guard", self.fan_guard),
            "bounds": read_bounds(self.bounds),
            "loss": checks.choice("loss", self.loss, ("supervised", "weak")),
            "entropy": checks.number("entropy", self.entropy),
            "horizon": tuple(checks.count("each of horizon", n) for n in _items("horizon", self.horizon, 2)),
            "learning_rate": checks.positive("learning_rate", self.learning_rate),
            "seed": checks.count("seed", self.seed, 0),
        }
        for name in ("steps", "batch", "problems", "travel", "duration"):
            checked[name] = checks.count(name, getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        (a, b), (first, last) = self.stencil, self.horizon
        for wrong, message in (
            (a % 2, f"stencil={self.stencil} needs an even number of cells, half on each side of a face"),
            (
                self.form == "guarded" and (a, b) != (6, 1),
                f"form='guarded' has the stencil (6, 1), not {a, b}",
            ),
            (a > 16 or b > 16, f"stencil={self.stencil} is too large; use at most 16 cells and 16 levels"),
            (max(self.hidden, default=0) > 256, f"hidden={self.hidden} is too wide; use at most 256"),
            (self.cfl > 1, f"cfl={self.cfl:g} is unstable; use at most 1"),
            (self.entropy < 0, f"entropy={self.entropy:g} is negative; use 0 to turn the penalty off"),
            (first > last, f"horizon={self.horizon} must not shrink; give the shorter one first"),
            (last > self.duration, f"horizon={self.horizon} outlasts duration={self.duration}; raise that"),
        ):
            if wrong:
                raise ValueError(message)

    @property
    def cells(self) -> int:
        """The size of a problem that training draws."""
        return 128 if self.form == "paper" else 64


def _items(what: str, value: Any, size: int | None = None) -> tuple[Any, ...]:
    if not isinstance(value, tuple | list | np.ndarray) or size not in (None, len(value)):
        raise TypeError(f"{what} must be a {'pair' if size else 'tuple'} of numbers; got {value!r}")
    return tuple(value)


def read_bounds(bounds: Any) -> tuple[float, float]:
    """Return `bounds` as a rising pair of floats."""
    lower, upper = (checks.number("each of bounds", end) for end in _items("bounds", bounds, 2))
    if lower >= upper:
        raise ValueError(f"bounds={bounds!r} must be (lowest, highest), with room between")
    return lower, upper


def states_for(flux: Flux, bounds: Any = None) -> tuple[float, float]:
    """The range that random problems for `flux` are drawn from, by default its whole range."""
    if isinstance(flux, VaryingFlux) or any(varies(value) for _, value in flux.parameters()):
        raise ValueError("flux varies along x or in time, but training and the benchmark take one of u alone")
    if any(np.ndim(value) for _, value in flux.parameters()):
        raise ValueError(f"flux has a batch of parameters, {flux}; give one number for each")
    least, most = map(float, flux.limits)
    if bounds is not None:
        lower, upper = read_bounds(bounds)
        if lower < least or upper > most:
            raise ValueError(f"bounds={bounds!r} leave the flux's range, [{least:g}, {most:g}]; narrow them")
        return lower, upper
    if math.isfinite(most - least):
        return least, most
    if math.isfinite(least) or math.isfinite(most):
        raise ValueError(f"{flux} has no finite range of states; give bounds=(lowest, highest)")
    return (0.0, 1.0) if isinstance(flux, FunctionFlux) else (-1.0, 1.0)


_SMALL_STEP = {"cfl": PAPER_RATIO, "problems": 512, "duration": 1000}
_NARROW = _SMALL_STEP | {"steps": 800, "horizon": (40, 160), "learning_rate": 0.003}
_NARROW_WEAK = _SMALL_STEP | {"steps": 1000, "horizon": (10, 40)}
_LONG_LIVED = {"travel": 400, "duration": 1500, "problems": 1024}
_PAPER: dict[str, Any] = {
    "stencil": (2, 1),
    "form": "paper",
    "hidden": (15,) * 5,
    "activation": "elu",
    "cfl": PAPER_RATIO,
    "steps": 1500,
    "horizon": (10, 250),
    "problems": 1000,
    "duration": 250,
    "learning_rate": 0.003,
}
_PAPER_WEAK: dict[str, Any] = {
    "loss": "weak",
    "entropy": 150.0,
    "steps": 6000,
    "batch": 16,
    "horizon": (10, 40),
    "learning_rate": 0.01,
}
_GUARDED: dict[str, Any] = {"form": "guarded", "hidden": (32, 20), "fan_guard": Network([]).fan_guard}
_GENERAL: dict[str, Any] = _GUARDED | {"steps": 8000, "batch": 48, "horizon": (2, 20), "problems": 8192}
_TUNED: dict[str, Any] = {"steps": 600, "batch": 32, "horizon": (6, 16), "learning_rate": 0.003}
_NAMED: dict[str, dict[str, Any]] = {
    "default": {},
    "general": _GENERAL,
    "recommended": {"steps": 2500, "problems": 4096},
    "nfvm_2_1": {"stencil": (2, 1)},
    "unfvm_2_1": {"stencil": (2, 1), "loss": "weak"},
    "nfvm_4_5": _SMALL_STEP | {"stencil": (4, 5), "steps": 800, "batch": 16, "horizon": (8, 40)},
    "paper": _PAPER,
    "paper_nfvm_2_1": _PAPER | {"batch": 8},
    "paper_unfvm_2_1": _PAPER | _PAPER_WEAK,
    "paper_nfvm_4_5": _PAPER | {"batch": 8, "stencil": (4, 5)},
}
RECIPES = tuple(_NAMED)


def _is_polygon(flux: Flux, lower: float, upper: float) -> bool:
    return np.unique(flux.speed(np.linspace(lower, upper, 65))).size <= 8


def starts_from_general(recipe: Recipe) -> bool:
    """Whether training starts from the general model's weights. Those saw solutions, so a weak loss never does."""
    same = (recipe.form, recipe.hidden, recipe.activation) == ("guarded", _GENERAL["hidden"], "relu")
    return same and recipe.loss == "supervised" and recipe.name != "general"


def _general_recipe(name: str, given: dict[str, Any]) -> Recipe:
    """The recipe of a model for any flux."""
    if name not in ("default", "general"):
        raise ValueError(f"recipe={name!r} is for one flux; name the flux, or use recipe='general'")
    for key in sorted(given.keys() & {"bounds", "ratio"}):
        raise ValueError(f"{key} is in the units of one flux; for a model of any flux, leave it out")
    recipe = Recipe(name="general", **(_GENERAL | given))
    if (recipe.form, recipe.loss) != ("guarded", "supervised"):
        raise ValueError(
            "a model of any flux has the guarded form and the supervised loss; name a flux for others"
        )
    return recipe


def make_recipe(flux: Flux | None, name: str, settings: dict[str, Any], built_in: bool = True) -> Recipe:
    """The named recipe for `flux`, or for any if that is None, with `settings` laid over it.

    A network that is not `built_in` has none of the general model's weights to start from.
    """
    name = checks.choice("recipe", name, _NAMED)
    known = [field.name for field in dataclasses.fields(Recipe) if field.name != "name"]
    given = {checks.choice("setting", key, known): value for key, value in settings.items()}
    if flux is None:
        return _general_recipe(name, given)
    if name == "general":
        raise ValueError(
            "recipe='general' draws its own fluxes; give None for the flux, or 'any' from the shell"
        )
    chosen = _NAMED[name] | given
    lower, upper = chosen["bounds"] = states_for(flux, given.get("bounds"))
    outline = Recipe(**{key: chosen[key] for key in ("stencil", "loss") if key in chosen})
    if built_in and (outline.stencil, outline.loss) == ((6, 1), "supervised"):
        chosen = _GUARDED | chosen if chosen.get("form", "guarded") == "guarded" else chosen
        chosen = _TUNED | chosen if starts_from_general(Recipe(**(_TUNED | chosen))) else chosen
    if outline.stencil[0] == 2:  # two cells cannot follow a wave across a cell in a few steps
        chosen = (_NARROW_WEAK if outline.loss == "weak" else _NARROW) | chosen
    elif name in ("default", "recommended") and _is_polygon(flux, lower, upper):
        # Nothing sharpens a jump on a straight piece again, so tiny errors add up for as long as it travels.
        chosen |= {key: value for key, value in _LONG_LIVED.items() if key not in given}
    if "cfl" not in given:
        if chosen.get("cfl") == PAPER_RATIO and flux in [NAMED[known] for known in PAPER_FLUXES]:
            chosen.setdefault("ratio", PAPER_RATIO)
        if chosen.get("ratio") is not None:
            top_speed = float(flux.on(lower, upper).max_speed(lower, upper))
            chosen["cfl"] = min(1.0, checks.positive("ratio", chosen["ratio"]) * top_speed) or 1.0
    return Recipe(name=name, **chosen)


def check_updates(recipe: Any, rows: int, steps: int, cells: int) -> None:
    """Refuse a recipe of either kind if its rollouts, which save `rows` rows, are too large."""
    sizes.at_most("steps", recipe.steps, 10**8)
    sizes.at_most("the number of hidden layers", len(recipe.hidden), 32)
    sizes.check_room(
        f"an update of batch={recipe.batch:,} rollouts, with horizon={recipe.horizon} in {steps:,} steps on "
        f"{cells:,} cells,",
        recipe.batch * (cells * (64 * rows + 32 * POOL * recipe.stencil[1]) + 256 * steps),
    )


def check_sizes(recipe: Recipe, cells: int | None) -> None:
    """Refuse a recipe that is too large. `cells` are those of any examples."""
    sizes.at_most("travel", recipe.travel, 10**8)
    check_updates(recipe, recipe.horizon[1], recipe.horizon[1], cells or recipe.cells)
    if cells is None:
        # A typical wave is half as fast as the fastest.
        usual = min(
            max(recipe.travel * math.ceil(2 / max(recipe.cfl, 1e-9)), recipe.horizon[1]), recipe.duration
        )
        sizes.check_room(
            f"problems={recipe.problems:,}, with travel={recipe.travel:,} and duration={recipe.duration:,},",
            recipe.problems * (1000 + 8 * recipe.cells * (1 if recipe.loss == "weak" else usual)),
        )
