"""Cell averages of a solution that is constant on each ray from one point."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

FAR = 1e100
"""The speed of a ray that no wave reaches."""
Rays = Callable[[np.ndarray], tuple[Sequence[np.ndarray], Sequence[np.ndarray]]]
"""From the speeds of some rays to the conserved quantities on them, and their fluxes."""


def average(on_rays: Rays, edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The averages between `edges`, which are measured from the jump, and the totals through the first and last.

    `edges` is over (member, 1, edge) and `times` over (time, 1). The results have the components in front.

    x q - t f(q) has the slope q in x and -f(q) in t, and is continuous across shocks. So its differences are the
    integrals, and only the edges need sampling.
    """
    times = np.concatenate([[[0.0]], times])
    speeds = np.where(times > 0, edges / times, np.where(edges > 0, np.inf, -np.inf)).clip(-FAR, FAR)
    q, f = (np.array(part) for part in on_rays(speeds))
    # Written so that a cell within one state gets that very state.
    means = q[..., 1:] + (edges[..., :-1] * np.diff(q) - times * np.diff(f)) / np.diff(edges)
    ends = [0, -1]
    totals = times * f[..., ends] - edges[..., ends] * (q[..., ends] - q[..., :1, ends])
    return means[..., 1:, :], totals[..., 1:, 0], totals[..., 1:, 1]
