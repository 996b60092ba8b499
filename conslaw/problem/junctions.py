"""What acts at single cell edges of a road: gates and ramps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Series(NamedTuple):
    """An input that changes in time. Its `values` are over (members or 1, times)."""

    times: np.ndarray
    values: np.ndarray
    interpolate: bool


@dataclass(frozen=True, eq=False)
class Gate:
    """Caps on the flow through the cell edge `edge`. Each holds from its time until the next.

    Attributes:
        speeds: the flow is also at most these times the density upstream.
        queued_caps: hold while the cell upstream is congested. At a merge, all caps hold for the sum of both flows.
    """

    edge: int
    times: np.ndarray
    caps: np.ndarray
    speeds: np.ndarray | None = None
    queued_caps: np.ndarray | None = None


class Feedback(NamedTuple):
    """ALINEA in continuous time: a meter's rate grows by `gain` (`target` - density) in each unit of time.

    The density is that of the cell after the merge, or of a queue before it, scaled by their critical densities.
    The rate stays between `least` and the ramp's cap. A real meter starts each cycle from the flow that it
    measured, so the rate also relaxes toward the ramp's flow, at `recall`: one over that cycle.
    """

    target: float
    gain: float
    least: float
    recall: float = 0.0


@dataclass(frozen=True, eq=False)
class OnRamp:
    """A queue that `demand` joins, and that leaves at no more than `cap`. `priority` is its share of a full merge."""

    edge: int
    demand: Series
    cap: Series
    priority: float
    feedback: Feedback | None = None


@dataclass(frozen=True, eq=False)
class OffRamp:
    """An exit for a `share` of the flow. At its `cap`, it holds back the main road too."""

    edge: int
    share: Series
    cap: Series
