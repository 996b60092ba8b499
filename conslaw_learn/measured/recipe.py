"""The settings of a model that learns from measurements."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from conslaw.core import checks

from ..recipe import Recipe


@dataclass(frozen=True)
class MeasuredRecipe:
    """`train` takes any of these by keyword. Those not listed mean what they do in `Recipe`.

    Attributes:
        uniform: whether every cell follows one law. If not, each cell learns its own scale of density and
            its own inputs to the network, and the model suits this road alone.
        substeps: the steps between rows; by default, the fewest at which the starting flux is stable.
        horizon: the rows of one rollout. They should outlast a queue's passage along the road.
        caution: the weight of a penalty on leaving the starting flux. It counts for less, the longer the
            measurements last and the less noise they hold.
    """

    stencil: tuple[int, int] = (4, 1)
    hidden: tuple[int, ...] = (16, 16)
    uniform: bool = False
    substeps: int | None = None
    steps: int = 500
    batch: int = 4
    horizon: int = 128
    learning_rate: float = 0.015
    caution: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        names = ("stencil", "hidden", "steps", "batch", "learning_rate", "seed")
        shared = Recipe(**{name: getattr(self, name) for name in names})
        checked: dict[str, Any] = {name: getattr(shared, name) for name in names} | {
            "substeps": None if self.substeps is None else checks.count("substeps", self.substeps),
            "horizon": checks.count("horizon", self.horizon),
            "caution": checks.number("caution", self.caution),
        }
        if not isinstance(self.uniform, bool):
            raise TypeError(f"uniform must be True or False; got {self.uniform!r}")
        if self.caution < 0:
            raise ValueError(f"caution={self.caution!r} is negative; use 0 to turn the penalty off")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, settings: dict[str, Any]) -> MeasuredRecipe:
        """The default recipe with `settings` laid over it."""
        known = [field.name for field in dataclasses.fields(cls)]
        what = "setting for training on measurements:"
        return cls(**{checks.choice(what, name, known): value for name, value in settings.items()})
