"""The flux that the network proposes: a third-order upwind flux, corrected where u is rough."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...trace import ops
from ...trace.ops import Field, maximum, minimum, shift, where
from ..limiting import HALF_SLOPES, differences
from ..riemann import godunov_between
from ..step import Step

INPUTS, OUTPUTS = 16, 4

TINY = 1e-18  # its square is still a float32
_SMOOTH = 3e-4  # of the data's range: the third difference below which the network is not asked
_CLEAR = 0.02  # of the typical speed: how fast waves must run into a shock across an inflection
_YOUTH = 16.0  # of `safeguards.aged`: 64 steps at the default Courant number


class Network(NamedTuple):
    """A dense network from `INPUTS` to `OUTPUTS`, and how it is used.

    Attributes:
        layers, activation: as for `ops.mlp`.
        fan_guard: half the relative spread of wave speeds at which a fan gets half of the correction.
        training: whether it is being trained. It is then trusted across inflections, as early in a run; and it is
            run on smooth cells too, which changes no result and makes its gradient quicker.
    """

    layers: Sequence[tuple[Any, Any]]
    activation: str = "relu"
    fan_guard: float = 0.03
    training: bool = False


def around_face(field: Field, count: int) -> list[Field]:
    """The `count` cells (if even) or faces (if odd) centred on each face, from left to right."""
    return [shift(field, k - (count - 1) // 2) for k in range(count)]


def total(fields: Sequence[Field]) -> Field:
    """The sum of one field or more."""
    return sum(fields[1:], fields[0])


def floors(step: Step) -> tuple[Field, Field]:
    """A difference of states and a wave speed that are too small to matter."""
    return 1e-5 * (step.upper - step.lower) + TINY, 1e-6 * step.top_speed + TINY


def traced_edges(u: Field, courant: Field) -> tuple[Field, Field]:
    """The states on either side of each face, as means over the step of each cell's parabola.

    These are the unlimited edge states of Colella and Woodward (1984), on three cells.
    """
    forward = shift(u, 1) - u
    backward = shift(forward, -1)
    slope, curve = 0.25 * (forward + backward), (forward - backward) * (1 / 12)
    tilt = slope - 2 * courant * curve
    return u + (1 - courant) * (tilt + curve), shift(u - (1 + courant) * (tilt - curve), 1)


def _trust(opening: Field, fan_guard: float) -> Field:
    """The share of the correction that a front gets, if waves leave it at the relative speed `opening`.

    A network that keeps jumps sharp would also hold a slowly opening fan shut. It fades out there as the square
    of that speed, so the opening always wins.
    """
    square = opening * opening
    return where(opening > 0, square / (square + 4 * fan_guard**2), 1.0)


def _on_time(u: Field, age: Field, step: Step) -> Field:
    """The share of the correction that a fan keeps: none once it is half as wide as it should be.

    By Oleinik's condition, the waves across three cells have parted by three cells at most since the start. Their
    spread is the lesser of the flux's bends over each half of the jump, so that a contact beside a kink has none.
    """
    (a, b), (fa, fb) = (around_face(own, 4)[::3] for own in (u, step.flux.value(u)))
    moves, f = (
        abs(b - a) > floors(step)[0],
        [fa, *(step.flux.value(a + k / 4 * (b - a)) for k in (1, 2, 3)), fb],
    )
    scale = 16 / where(moves, b - a, 1.0)
    spread = minimum(*((f[k - 1] - 2 * f[k] + f[k + 1]) * scale for k in (1, 3)))
    courant = ops.clip(step.full_ratio * step.top_speed, 1e-3, 0.5)
    parted = where(moves, spread, 0.0) * (minimum(age, 1e9) * step.full_ratio / (courant * (1 - courant)))
    return ops.apply("frozen", ops.clip(2 - parted * (1 / 3), 0.0, 1.0))


def _across_inflections(u: Field, step: Step, per_pace: Field) -> tuple[Field, Field, tuple[Field, Field]]:
    """Where an inflection calls for care; the trust there; and the edge states that take up the rest.

    A sharp shock that should shed a fan never does. So across one inflection the slopes are minmod's, unless waves
    run into the front from both sides, or all have its speed. Across several, speeds do not tell an admissible
    shock, and the slopes are zero. Fans take minmod's too, or the shoulder behind such a shock would be steepened.
    """
    flux, speed = step.flux, step.flux.speed(u)
    (first, last), (f_first, f_last) = (around_face(own, 6)[::5] for own in (u, flux.value(u)))
    low, high = minimum(first, last), maximum(first, last)
    spanned = total([where((low < point) & (point < high), 1.0, 0.0) for point in flux.inflections])
    front = (f_last - f_first) / where(spanned > 0, last - first, 1.0)
    behind, ahead = (shift(speed, -2) - front) * per_pace, (front - shift(speed, 3)) * per_pace
    closing = ops.clip(minimum(behind, ahead) * (1 / _CLEAR), 0.0, 1.0)
    trust = where(spanned == 1, where(abs(behind) + abs(ahead) < 1e-3, 1.0, closing), 0.0)
    within = total(
        [where((step.lower < point) & (point < step.upper), 1.0, 0.0) for point in flux.inflections]
    )
    fan = (within > 0) & (shift(speed, 2) > shift(speed, -1))
    half, courant = HALF_SLOPES["minmod"](*differences(u)), step.ratio * speed
    slopes = (1 - courant) * half, shift((1 + courant) * half, 1)
    left, right = (where(spanned > 1, 0.0, slope) for slope in slopes)
    return (spanned > 0) | fan, trust, (u + left, shift(u, 1) - right)


def _one_sided(u: Field, step: Step) -> tuple[Field, Field]:
    """The flux over the step if the two cells left of each face went on as a line, and if the two right of it did."""
    f, courant = step.flux.value(u), step.ratio * step.flux.speed(u)
    back, ahead = differences(f)
    return f + 0.5 * (1 - courant) * back, shift(f - 0.5 * (1 + courant) * ahead, 1)


def _inputs(u: Field, low: Field, step: Step) -> tuple[list[Field], Field, Field]:
    """What the network sees at each face, the typical wave speed there, and whether waves run to the right.

    The inputs carry no units, and are reflected so that waves run to the right and u rises through the face.
    So a flux and its mirror images, in x and in u, get the same scheme.
    """
    least_jump, least_speed = floors(step)
    f, jump = step.flux.value(u), shift(u, 1) - u
    rise, speeds = shift(f, 1) - f, around_face(step.flux.speed(u), 4)
    per_size = 1 / (total(around_face(abs(jump), 5)) + least_jump)
    drift = total(around_face(where(jump < 0, -rise, rise), 5)) * per_size  # of a lone front, its speed
    pace = 0.5 * total(around_face(abs(rise), 5)) * per_size + least_speed
    pace = pace + 0.25 * (abs(speeds[1]) + abs(speeds[2]))
    rightward, rising = drift >= 0, where(jump < 0, -2 * per_size, 2 * per_size)
    per_speed = where(rightward, 1.0, -1.0) / pace

    def mirrored(row: list[Field], scale: Field) -> list[Field]:
        return [where(rightward, a, b) * scale for a, b in zip(row, row[::-1], strict=True)]

    jumps = around_face(jump, 5)
    bends = [own - drift * across for own, across in zip(around_face(rise, 5), jumps, strict=True)]
    inputs = mirrored(jumps, rising) + mirrored(bends, 2 * rising * per_speed)[:4]  # the fifth follows
    inputs += mirrored([speed - drift for speed in speeds], per_speed)
    sonic = minimum(abs(f - low), abs(shift(f, 1) - low)) * (4 * per_size) * abs(per_speed)
    return [*inputs, drift * per_speed, sonic, 2 * step.ratio * pace], pace, rightward


def proposed_flux(network: Network, u: Field, low: Field, age: Field, step: Step) -> Field:
    """The flux through each face, before boundaries and safeguards. `low` is Godunov's, and `age` the run's.

    Two of the network's outputs move the edge states and the flux, in proportion to the third differences of u. Two
    pull the flux toward that of a line through the two cells on one side, which is right beside a shock.
    """
    flux, speed = step.flux, step.flux.speed(u)

    def between(left: Field, right: Field) -> Field:
        return godunov_between(flux, *(ops.clip(edge, step.lower, step.upper) for edge in (left, right)))

    back, ahead = differences(u)
    third = abs(shift(ahead - back, 1) - (ahead - back))
    roughness = 0.25 * total(around_face(third, 3)) - _SMOOTH / step.inverse_span
    left, right = edges = traced_edges(u, step.ratio * speed)

    inputs, pace, rightward = _inputs(u, low, step)
    steepen, push, upwind, downwind = ops.mlp(inputs, network.layers, network.activation)
    trust = _trust((shift(speed, 2) - shift(speed, -1)) / pace, network.fan_guard)
    if not network.training:
        trust = trust * _on_time(u, age, step)
    if flux.inflections and not network.training:
        across, there, gentle = _across_inflections(u, step, 1 / pace)
        # Early on the network does better, and what it gets wrong by then shrinks with the cells.
        there = maximum(there, ops.clip(2 - age * (2 / _YOUTH), 0.0, 1.0))
        trust = where(across, minimum(there, trust), trust)
        left, right = (
            where(across, calm + there * (edge - calm), edge)
            for edge, calm in zip(edges, gentle, strict=True)
        )
    amount = trust * where(ahead < 0, -roughness, roughness)
    middle = between(left + steepen * amount, right - steepen * amount)
    (west, east), upwind, downwind = _one_sided(u, step), minimum(upwind, 1.0), minimum(downwind, 1.0)
    to_west, to_east = where(rightward, upwind, downwind), where(rightward, downwind, upwind)
    pull = to_west * (west - middle) + to_east * (east - middle)
    onset = ops.clip(roughness * (step.inverse_span / _SMOOTH), 0.0, 1.0)
    corrected = middle + trust * onset * pull + push * amount * pace
    return ops.apply("where" if network.training else "patch", roughness > 0, corrected, between(*edges))
