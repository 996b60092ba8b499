"""The corrected form and the paper's. The guarded form is `conslaw.schemes.learned`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from conslaw.core import checks
from conslaw.schemes import State, Step
from conslaw.schemes.learned.fields import around_face, floors, total, traced_edges
from conslaw.schemes.learned.network import INPUTS, OUTPUTS
from conslaw.schemes.limiting import limit
from conslaw.schemes.riemann import godunov, godunov_between
from conslaw.trace import ops
from conslaw.trace.ops import Field, maximum, minimum, shift, where

from .recipe import Recipe

Layers = Sequence[tuple[Any, Any]]
Network = Callable[[list[Field]], list[Field]]


def layer_sizes(recipe: Recipe) -> list[int]:
    """The number of inputs, the hidden widths and the number of outputs."""
    a, b = recipe.stencil
    if recipe.form == "guarded":
        return [INPUTS, *recipe.hidden, OUTPUTS]
    if recipe.form == "paper":
        return [a * b, *recipe.hidden, 1]
    now, outputs = (5, 1) if a == 2 else (2 * a + 1, 2)
    return [now + a * (b - 1), *recipe.hidden, outputs]


def checked_layers(layers: Layers, sizes: Sequence[int]) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """Read-only copies in float32 of `layers`, which must join these `sizes`."""
    expected = [((after, before), (after,)) for before, after in itertools.pairwise(sizes)]
    if [(np.shape(weight), np.shape(bias)) for weight, bias in layers] != expected:
        raise ValueError(f"the layers must have the shapes {expected}")
    return tuple((frozen(weight), frozen(bias)) for weight, bias in layers)


def frozen(weights: Any) -> np.ndarray:
    """A read-only copy in float32."""
    array = np.array(weights, np.float32)
    checks.finite_array("a weight", array)
    array.flags.writeable = False
    return array


def _changes(state: State, cells: int, ratio: Field, size: Field) -> list[list[Field]]:
    """The changes in each cell over each past step, scaled to order one by the flux `size`."""
    rates = [(newer - older) * (1 / ratio) for newer, older in zip(state, state[1:], strict=False)]
    if not rates:
        return []
    typical = total(around_face(total([abs(rate) for rate in rates]), cells)) * (1 / (cells * len(rates)))
    scale = 1 / (size + typical)
    return [[rate * scale for rate in around_face(level, cells)] for level in rates]


def _two_cell_flux(recipe: Recipe, network: Network, state: State, step: Step, ratio: Field) -> Field:
    """Godunov's flux plus a learned viscosity of either sign."""
    u, flux = state[0], step.flux
    least_jump, least_speed = floors(step)
    f, speeds, low = flux.value(u), around_face(flux.speed(u), 2), godunov(flux, u, u)
    jump, rise = shift(u, 1) - u, shift(f, 1) - f
    pace = abs(speeds[0]) + abs(speeds[1]) + least_speed
    per_pace = 2 / pace
    per_flux = per_pace / (jump + where(jump < 0, -least_jump, least_jump))
    inputs = [speed * per_pace for speed in speeds]
    inputs += [rise * per_flux, (f + 0.5 * rise - low) * per_flux, pace * (0.4 / recipe.cfl * ratio)]
    for level in _changes(state, 2, ratio, (abs(jump) + least_jump) * pace):
        inputs += level
    (viscosity,) = network(inputs)
    return low + 0.5 * viscosity * jump * pace


def _wide_flux(recipe: Recipe, network: Network, state: State, step: Step, ratio: Field) -> Field:
    """A third-order upwind flux, whose edge states and value the network corrects where u is rough.

    The inputs carry no units, and are mirrored so that waves always run to the right. The corrections
    scale with the third differences of u (second, on four cells), so they vanish on smooth data.
    """
    u, flux, cells = state[0], step.flux, recipe.stencil[0]
    least_jump, least_speed = floors(step)
    f, speed = flux.value(u), flux.speed(u)
    jump, rise = shift(u, 1) - u, shift(f, 1) - f
    size = total(around_face(abs(jump), cells - 1)) + least_jump
    per_size = 2 / size
    speeds = around_face(speed, 2)
    pace = total(around_face(abs(rise), cells - 1)) * per_size + total(around_face(abs(speed), 2))
    pace = 0.25 * pace + least_speed  # about the mean wave speed in the stencil
    per_pace = 1 / pace

    rightward = speeds[0] + speeds[1] >= 0

    def mirrored(row: list[Field], scale: Field) -> list[Field]:
        return [where(rightward, a, b) * scale for a, b in zip(row, row[::-1], strict=True)]

    sign = where(rightward, 1.0, -1.0)
    signed = sign * per_pace
    inputs = mirrored(around_face(jump, cells - 1), per_size)
    inputs += mirrored(around_face(rise, cells - 1), per_size * signed)
    inputs += [*mirrored(speeds, signed), pace * (2 / recipe.cfl * ratio)]
    for level in _changes(state, cells, ratio, size * pace * 0.5):
        inputs += mirrored(level, sign)
    steepen, push = network(inputs)

    second = jump - shift(jump, -1)
    if cells == 4:
        roughness = 0.5 * total(around_face(abs(second), 2))
    else:
        roughness = 0.25 * total(around_face(abs(shift(second, 1) - second), cells - 3))
    # A network that keeps jumps sharp would also hold a slowly opening fan shut for ever. It fades out
    # there, as the square of the spread of speeds, so the opening always wins.
    spread = (shift(speed, 2) - shift(speed, -1)) * per_pace
    square = spread * spread
    roughness = where(spread > 0, roughness * square / (square + 4 * recipe.fan_guard**2), roughness)

    left, right = traced_edges(u, ratio * speed)
    steepen = steepen * roughness
    left, right = (ops.clip(edge, step.lower, step.upper) for edge in (left + steepen, right - steepen))
    return godunov_between(flux, left, right) + push * roughness * pace


def _paper_step(
    recipe: Recipe, network: Network, state: State, step: Step, stretch: Field
) -> tuple[Field, Field]:
    """The paper's form: the network gives the flux from the states, and the update is clipped."""
    u, flux = state[0], step.flux
    lower, upper = (stretch * end for end in recipe.bounds)
    samples = [flux.value(lower + (upper - lower) * k / 4) for k in range(5)]
    height = total([abs(after - before) for before, after in zip(samples, samples[1:], strict=False)])
    scaled = [(row - lower) * (2 / (upper - lower)) - 1 for row in state]
    (share,) = network([cell for row in scaled for cell in around_face(row, recipe.stencil[0])])
    face_flux = step.close(0.2 * total(samples) + height * share, u, u)
    return ops.clip(step.update(u, face_flux), lower, upper), face_flux


def raw_flux(recipe: Recipe, network: Network, state: State, step: Step) -> Field:
    """The corrected form's flux, before boundaries and the limiter."""
    # Past levels lie a full step apart, so a short step takes a share of a full one.
    ratio = step.ratio if len(state) == 1 else step.full_ratio
    return (_two_cell_flux if recipe.stencil[0] == 2 else _wide_flux)(recipe, network, state, step, ratio)


def advance(recipe: Recipe, layers: Layers, state: State, step: Step, stretch: Field) -> tuple[State, Field]:
    """The next state and the flux that led to it. `stretch` rescales the paper form's range of states."""

    def network(inputs: list[Field]) -> list[Field]:
        return ops.mlp(inputs, layers, recipe.activation)

    u = state[0]
    if recipe.form == "paper":
        new, face_flux = _paper_step(recipe, network, state, step, stretch)
    else:
        lower, upper = step.lower, step.upper
        if recipe.stencil[0] > 2:  # with two cells, neighbours' bounds would widen the stencil by stealth
            least, most = minimum(u, shift(u, 1)), maximum(u, shift(u, 1))
            lower = maximum(minimum(least, shift(least, -1)), lower)
            upper = minimum(maximum(most, shift(most, -1)), upper)
        low = step.close(godunov(step.flux, u, u), u, u)
        high = step.close(raw_flux(recipe, network, state, step), u, u)
        face_flux = limit(u, low, high, step.ratio, lower, upper)
        new = step.update(u, face_flux)
    share = step.ratio / step.full_ratio
    past = [older + share * (newer - older) for newer, older in zip(state, state[1:], strict=False)]
    return (new, *past), face_flux
