"""Riemann problems for a polygon. A *point* on it is a state, and the side on which that lies."""

from __future__ import annotations

from typing import Any

from ...backends.cpu.jit import inner

STATE, FLOW, SLOPE = range(3)


@inner
def flow(corners: Any, u: float, side: int) -> float:
    return corners[side, FLOW] + corners[side, SLOPE] * (u - corners[side, STATE])


@inner
def _chord(corners: Any, u: float, side: int, v: float, last: int) -> float:
    """The slope from one point to a later one, summed so that nothing cancels when they are close."""
    if side == last:
        return corners[side, SLOPE]
    rise = corners[side, SLOPE] * (corners[side + 1, STATE] - u)
    rise += corners[last, FLOW] - corners[side + 1, FLOW]
    return (rise + corners[last, SLOPE] * (v - corners[last, STATE])) / (v - u)


@inner
def first_front(polygon: Any, u: float, side: int, v: float, last: int, whole: bool) -> Any:
    """The speed of the slowest front of the jump from u to v, and the point on its right.

    A rising jump follows the convex hull from below, so this is the corner seen from u at the least slope.
    With `whole`, the jump is known to be one front.
    """
    table, bends, _ = polygon
    image = int(v < u)
    corners, sign, top = table[image], 1.0 - 2 * image, table.shape[1] - 2
    start, stop = sign * u, sign * v
    side, end = (top - side, top - last) if image else (side, last)
    side += int(start >= corners[side + 1, STATE])
    end -= int(stop <= corners[end, STATE])
    speed, reached = _chord(corners, start, side, stop, end), 0
    for stretch in range(0 if whole else bends.shape[1]):
        low, high = max(bends[image, stretch, 0], side + 1), min(bends[image, stretch, 1], end)
        if low > high:
            continue
        probe, tries = low, 0  # the answer is most often at an end of the stretch, so try those first
        while low < high:
            if corners[probe, SLOPE] > _chord(corners, start, side, corners[probe, STATE], probe - 1):
                high = probe
            else:
                low = probe + 1
            probe, tries = (low + high) >> 1 if tries else high - 1, 1
        slope = _chord(corners, start, side, corners[low, STATE], low - 1)
        if slope < speed:
            speed, reached = slope, low
    if reached == 0:
        return speed, v, last
    return speed, sign * corners[reached, STATE], top - reached if image else reached


@inner
def at_end(polygon: Any, end: int, u: float, side: int, outside: float, outer_side: int, cap: float) -> Any:
    """The flow through a given end (0 is left), where the road has the state u, and the point that carries it.

    That flow is Godunov's, capped. All the waves between the two points enter the road.
    """
    table, _, turns = polygon
    corners, own = table[0], flow(table[0], u, side)
    sign = 1.0 if (outside < u) == (end == 0) else -1.0
    passed, v, last = flow(corners, outside, outer_side), outside, outer_side
    if sign * own <= sign * passed:
        passed, v, last = own, u, side
    for k in turns:
        if min(u, outside) < corners[k, STATE] < max(u, outside) and sign * corners[k, FLOW] < sign * passed:
            passed, v, last = corners[k, FLOW], corners[k, STATE], k
    if passed <= cap:
        return max(passed, -cap), v, last
    if own == cap:
        return cap, u, side
    # Go to the nearest state that carries the cap.
    up = int((own < cap) == (end == 0))
    while (corners[side + up, FLOW] - cap) * (own - cap) > 0:
        if side == up * (len(corners) - 2):
            return cap, corners[side + up, STATE], side
        side += 2 * up - 1
    v = corners[side + up, STATE]
    if corners[side, SLOPE] != 0:
        v += (cap - corners[side + up, FLOW]) / corners[side, SLOPE]
    return cap, min(max(v, corners[side, STATE]), corners[side + 1, STATE]), side
