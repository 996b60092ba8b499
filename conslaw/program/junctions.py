"""The formulas of gates and ramps. All are fields on faces, and rest on the averages at the start of the step."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

from ..domain.boundaries import OPEN
from ..equations import Flux
from ..schemes import State
from ..schemes.riemann import demand_and_supply
from ..trace import ops
from ..trace.expr import Field
from ..trace.ops import shift

WAITING, ENTERED, EXITED, HELD = range(1, 5)
"""The rows of the state on a road with ramps, after the averages: the queue and what has passed, all over dx. Last,
if any meter has feedback, comes how far that holds its rate below the cap."""

Read = Callable[[str], Field]
"""Gives an input by its name. A series has its value in the middle of the step."""


def _congested(flux: Flux, u: Field, read: Read) -> Field:
    """A cell that flows at capacity is not, whatever the rounding; nor is one that only keeps to a speed limit."""
    own = flux.at(0.5)
    return (u > 1.001 * own.sonic_points[0]) & (1.001 * own.value(u) < ops.minimum(read("speed"), 1e30) * u)


def gate_caps(flux: Flux, u: Field, read: Read, given: Collection[str]) -> tuple[Field, Field]:
    """The most that each gate lets the cell before it send, and the cell after it take."""
    sent = taken = read("gate")
    if "speed" in given:
        speed = read("speed")  # No limit must let an entrance feed an empty road.
        sent = ops.where(speed < 0.5 * OPEN, ops.minimum(sent, speed * ops.maximum(u, 0.0)), sent)
    if "queued" in given:
        taken = ops.minimum(taken, ops.where(_congested(flux, u, read), read("queued"), OPEN))
    return sent, taken


class Flows(NamedTuple):
    """The flows at ramps: along the main road, in from on-ramps, and out by off-ramps; and the on-ramps' queues."""

    through: Field
    entering: Field
    exiting: Field
    waiting: Field


def ramp_flows(flux: Flux, state: State, ratio: Field, caps: tuple[Field, Field] | None, read: Read) -> Flows:
    """Traffic first leaves, first in and first out, and then merges by Daganzo's rule (1995)."""
    u = state[0]
    sent, taken, _ = demand_and_supply(flux.at(0.5), u, flux.at(-0.5), u)
    sent, taken = ops.maximum(sent, 0.0), shift(taken, 1)
    if caps is not None:
        sent, taken = ops.minimum(sent, caps[0]), ops.minimum(taken, caps[1])
    share, way_out = read("share"), read("exit")
    full = share * sent > way_out
    sent = ops.where(full, way_out / ops.where(full, share, 1.0), sent)
    offered = (1 - share) * sent

    wanted, rate = state[WAITING] * (1 / ratio) + read("demand"), read("meter")
    if len(state) > HELD:
        rate = ops.maximum(rate - state[HELD], ops.minimum(rate, read("least")))
    most = ops.minimum(rate, ops.maximum(read("priority") * taken, taken - offered))
    entering = ops.where(wanted <= most, wanted, most)
    room = taken - entering
    through = ops.where(offered <= room, offered, room)
    blocked = (room < offered) & (offered > 0)
    exiting = share * ops.where(blocked, through / ops.where(blocked, 1 - share, 1.0), sent)
    return Flows(through, entering, exiting, ratio * (wanted - entering))


def after_step(flux: Flux, state: State, flows: Flows, ratio: Field, dx: Field, read: Read) -> State:
    """The ramps' own rows of the next state."""
    rows = [flows.waiting, state[ENTERED] + ratio * flows.entering, state[EXITED] + ratio * flows.exiting]
    if len(state) > HELD:
        # The queue of a full merge stands before it, where a detector after it would not see it.
        u, (before,), (after,) = state[0], flux.at(0.5).sonic_points, flux.at(-0.5).sonic_points
        queue = ops.where(_congested(flux, u, read), u / before * shift(after + 0 * u, 1), 0.0)
        seen = ops.maximum(shift(u, 1), queue)
        unused = ops.maximum(read("meter") - state[HELD] - flows.entering, 0.0)
        held = state[HELD] + (ratio * dx) * read("gain") * (seen - read("target"))
        held = held + ops.minimum((ratio * dx) * read("recall"), 1.0) * unused
        rows.append(ops.clip(held, 0.0, ops.maximum(read("meter") - read("least"), 0.0)))
    return tuple(rows)
