"""The flux that the network proposes: a third-order upwind flux, corrected where u is rough."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...trace import ops
from ...trace.ops import Field, minimum, shift, where
from ..limiting import differences
from ..riemann import godunov_between
from ..step import Step
from . import trust
from .fields import around_face, floors, total, traced_edges

INPUTS, OUTPUTS = 16, 4

_SMOOTH = 3e-4  # of the data's range: the third difference below which the network is not asked


class Network(NamedTuple):
    """A dense network from `INPUTS` to `OUTPUTS`, and how it is used.

    Attributes:
        layers, activation: as for `ops.mlp`.
        fan_guard: half the relative spread of wave speeds at which a fan gets half of the correction.
        training: whether it is being trained. It is then trusted as at the start of a run; and it is
            run on smooth cells too, which changes no result and makes its gradient quicker.
    """

    layers: Sequence[tuple[Any, Any]]
    activation: str = "relu"
    fan_guard: float = 0.03
    training: bool = False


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
    share = trust.in_slow_fans((shift(speed, 2) - shift(speed, -1)) / pace, network.fan_guard)
    if not network.training:
        time = trust.elapsed(age, step)
        there, sloped = trust.across_inflections(u, time, step) if flux.inflections else (1.0, 1.0)
        on_time, kept = (minimum(own, there) for own in trust.in_late_fans(u, time, step))
        share, gentle = share * on_time, trust.gentle(u, step.ratio * speed, sloped)
        left, right = (calm + kept * (edge - calm) for edge, calm in zip(edges, gentle, strict=True))
    amount = share * where(ahead < 0, -roughness, roughness)
    middle = between(left + steepen * amount, right - steepen * amount)
    (west, east), upwind, downwind = _one_sided(u, step), minimum(upwind, 1.0), minimum(downwind, 1.0)
    to_west, to_east = where(rightward, upwind, downwind), where(rightward, downwind, upwind)
    pull = to_west * (west - middle) + to_east * (east - middle)
    onset = ops.clip(roughness * (step.inverse_span / _SMOOTH), 0.0, 1.0)
    corrected = middle + share * onset * pull + push * amount * pace
    choose = ops.where if network.training else ops.seldom
    return choose(roughness > 0, corrected, between(*edges))
