"""The problem record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.batch import Batch
from ..domain.boundaries import End
from ..domain.grid import Grid
from ..equations import Equations, Flux
from ..equations.terms import Term
from ..schemes import LaxHopf, Scheme
from .junctions import Gate, OffRamp, OnRamp


@dataclass(frozen=True, eq=False)
class Pace:
    """The rule for steps that follow the solution.

    Attributes:
        courant, most: the Courant number that steps aim at, and the one above which a step is taken again.
        first: each member's first step; if `fixed`, every step, and the run stops where that is too long.
        slowest: the least speed that the Courant number refers to.
    """

    courant: float
    most: float
    first: np.ndarray
    slowest: np.ndarray
    fixed: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a backend needs. The batch is flat: arrays have one leading axis, of the members.

    Attributes:
        flux: surveyed over the bounds; each parameter is a number, an array of the members or a Profile.
        u0: the cell averages at t = 0, in float64; for a system, those of the first component.
        times: the saved times. A trainer may give each member a row of its own.
        pieces: if `u0` came from a Piecewise, its values and breaks, each with members or 1 in front. A
            system's values are over (member, name, piece).
        function: the function of x that `u0` came from, if any.
        left, right: the given boundaries; None extrapolates.
        lower, upper: the bounds of each member, with the states that its boundaries imply.
        confined: whether the solution stays within those. If not, it keeps only the flux's physical limits.
        source, viscosity: the further terms, with parameters like the flux's.
        pace: how steps follow the solution, unless they can all be planned.
        top_speed: the largest wave speed within the bounds.
        dt: each member's full step, or None for the exact solver.
        ramps: for a road whose steps are planned. An inner edge may have one of each kind.
        carried: the state's further rows at t = 0, over (member, row, cell), if they are given. They are a
            system's other components, or a scheme's own rows, to go on from an earlier run.
        mixed: whether a network may work in float32 within a run in float64.
        labels: the attributes of `u` and `x` that the input carried, and the settings to record.
    """

    grid: Grid
    centres: np.ndarray
    times: np.ndarray
    batch: Batch
    flux: Flux
    scheme: Scheme | LaxHopf
    u0: np.ndarray
    pieces: tuple[np.ndarray, np.ndarray] | None
    function: Callable[..., Any] | None
    periodic: bool
    left: End | None
    right: End | None
    lower: np.ndarray
    upper: np.ndarray
    top_speed: np.ndarray
    dt: np.ndarray | None
    dtype: np.dtype
    labels: dict[str, dict[str, Any]] = field(default_factory=dict)
    confined: bool = True
    source: Term | None = None
    viscosity: Term | None = None
    pace: Pace | None = None
    gates: tuple[Gate, ...] = ()
    ramps: tuple[OnRamp | OffRamp, ...] = ()
    carried: np.ndarray | None = None
    mixed: bool = True

    @property
    def components(self) -> np.ndarray:
        """All the given rows at t = 0, over (member, row, cell)."""
        u0 = self.u0[:, None]
        return u0 if self.carried is None else np.concatenate([u0, self.carried], axis=1)

    @property
    def is_system(self) -> bool:
        return isinstance(self.flux, Equations)
