"""How each on-ramp merges. The fit hardly depends on it, but the queues of another scenario do."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import units
from .bottlenecks import queued
from .layout import Junction, Layout
from .readings import Readings

_LANE = 2000 * units.VEH_H.size


class Merge(NamedTuple):
    """An on-ramp's capacity, and its share of a full merge."""

    capacity: float
    priority: float

    @classmethod
    def of(cls, junction: Junction, data: Readings, layout: Layout) -> Merge:
        """Whole lanes, and the share of one lane, unless the day showed that the ramp gets more.

        With a larger share than it needs, a ramp would pass every cut in the flow on to the main road, and each
        off-ramp upstream would multiply that cut.
        """
        after = layout.cell.searchsorted(junction.edge)
        joining, passing = (
            ndimage.uniform_filter1d(own, max(round(900 / data.step), 1))
            for own in (junction.net, data.filled[0][:, after])
        )
        shares = np.maximum(joining, 0) / np.maximum(passing, 1e-3)
        full = shares[queued(data, data.filled[1])[:, after - 1]]
        seen = 0 if not full.size else 1.05 * full.max() if junction.source == "counted" else np.median(full)
        priority = max(1 / (1 + data.lanes[after - 1]), np.average(shares, weights=passing + 1e-9), seen)
        return cls(
            _LANE * max(math.ceil(1.1 * joining.max() / _LANE), 1), round(min(float(priority), 1.0), 3)
        )
