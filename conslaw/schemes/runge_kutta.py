"""Strong-stability-preserving Runge-Kutta methods, as data (Shu and Osher 1988), and the one loop over them.

A method lists the weight a of the old state in each stage: v <- a u + (1 - a) (v + dt L(v)).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..trace.ops import Field, shift
from .step import State, Step

Stepper = tuple[float, ...]

EULER: Stepper = (0.0,)
SSP_RK2: Stepper = (0.0, 1 / 2)
SSP_RK3: Stepper = (0.0, 3 / 4, 1 / 3)


class Rate(NamedTuple):
    """How a state changes, for each unit of dt / dx.

    Attributes:
        face_flux, source: move the cell averages. Without a source, that is None.
        rows, changes: the further rows, which the scheme may have limited, and how they change.
        edges: for a system, those that the flux came from, unless they are level.
    """

    face_flux: Field
    source: Field = None
    rows: Sequence[Field] = ()
    changes: Sequence[Field] = ()
    edges: Any = None


def _damped(rate: Rate, mean: Field, step: Step) -> Rate:
    """`rate`, slowed where a stiff source would overshoot. Steady states stay as they are."""
    factor = None if rate.source is None else step.damping(mean)
    if factor is None:
        return rate
    transport = shift(rate.face_flux, -1) - rate.face_flux + step.drift
    source = factor * rate.source + (factor - 1) * transport
    return rate._replace(source=source, changes=[factor * change for change in rate.changes])


def integrate(
    stepper: Stepper, state: State, step: Step, rate: Callable[[State, Step], Rate]
) -> tuple[Field, Field, list[Field]]:
    """The face flux and the source of a whole step, and the further rows after it.

    The stages' averages come from the fluxes so far, so that the whole step too is a difference of fluxes.
    """
    u, first, sums, lapse = state[0], list(state[1:]), [0.0, 0.0], (0.0, 0.0)
    for k, old in enumerate(stepper):
        if len(stepper) > 1:
            step.enter(lapse)
        now = _damped(rate(state, step), state[0], step)
        if now.source is not None:
            now = now._replace(source=step.restrain(state[0], now.face_flux, now.source))
        rows = [row + step.ratio * change for row, change in zip(now.rows, now.changes, strict=True)]
        if k:
            rows = [old * start + (1 - old) * row for start, row in zip(first, rows, strict=True)]
        terms = [term for term in (now.face_flux, now.source) if term is not None]
        sums = [(1 - old) * (total + term) for total, term in zip(sums, terms, strict=False)]
        lapse = (1 - old) * (lapse[0] + 1), (1 - old) * (lapse[1] + lapse[0])
        if k + 1 < len(stepper):
            mean = step.update(u, sums[0])
            if len(sums) > 1 or step.viscous:
                mean = mean + step.ratio * (sum(sums[1:]) + lapse[0] * step.drift)
            # The first stage's limited rows are needed again, but only in their own cells.
            stored = step.sync([mean, *rows], [*sums, *(() if k else now.rows)])
            state, kept = stored[: len(state)], list(stored[len(state) :])
            sums, first = kept[: len(sums)], first if k else kept[len(sums) :]
    step.enter(None)
    return sums[0], sums[1] if len(sums) > 1 else None, rows
