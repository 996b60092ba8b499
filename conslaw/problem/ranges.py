"""Check states against the flux's range, and find the states that the boundaries imply."""

from __future__ import annotations

import numpy as np

from ..core import checks
from ..core.batch import Batch
from ..domain.boundaries import OPEN, SIDES, End, Flow, Queued, Side, Value
from ..equations import Flux
from ..equations.formula import ROUNDING
from ..equations.matching import matching_states
from . import varying

_ROUNDS = 8


def within_limits(
    what: str,
    values: np.ndarray,
    item: str,
    flux: Flux,
    batch: Batch,
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Return `values`, of shape (members or 1, items), after checking them against the flux's limits.

    Those that pass a limit only by rounding are moved onto it. `limits` are those for each item, if they differ.
    """
    least, most = limits or (np.reshape(limit, (-1, 1)) for limit in flux.limits)
    if np.isinf(least).all() and np.isinf(most).all():
        return values
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    if (low >= least).all() and (high <= most).all():
        return values
    slack = ROUNDING * np.where(np.isfinite(most), most, np.abs(high))
    outside = (values < least - slack) | (values > most + slack)
    if not outside.any():
        return np.clip(values, least, most)
    first = int(np.argmax(outside))
    value, floor, ceiling = (np.broadcast_to(a, outside.shape).flat[first] for a in (values, least, most))
    shaped = outside.reshape(*batch.shape, -1) if len(outside) == batch.size else outside[0]
    hint = ""
    if value > ceiling:
        hint = " Check the units" + (
            ": the flux's rho_max must be in those of the data" * hasattr(flux, "rho_max")
        )
    raise ValueError(
        f"{what} is {value:g} at {checks.place(shaped, first, item)}, outside the range "
        f"[{floor:g}, {ceiling:g}] of the {flux.name} flux.{hint}"
    )


def read_ends(
    sides: tuple[Side, Side],
    flux: Flux,
    batch: Batch,
    lower: np.ndarray,
    upper: np.ndarray,
    matched: bool = True,
) -> tuple[End | None, End | None, np.ndarray, np.ndarray]:
    """Both ends, and the bounds widened by the states that they imply. Flows imply some only if `matched`."""
    if isinstance(sides[1], Queued):
        raise ValueError("only a demand, at the left end, can wait in a queue; give the right end a Flow")
    matched = matched and not isinstance(sides[0], Queued)
    ends: list[End | None] = [None, None]
    for k, side in enumerate(sides):
        if isinstance(side, Value):
            limits = varying.limits(flux) if varying.has_profiles(flux) else None
            what = f"the {SIDES[k]} boundary value"
            states = within_limits(
                what,
                batch.flatten(side.values, 1),
                "entry",
                flux,
                batch,
                limits and (limits[0][:, -k, None], limits[1][:, -k, None]),
            )
            ends[k] = End(
                side.times,
                states,
                np.full((1, side.times.size), OPEN),
                bool(side.interpolate),
                function=getattr(side, "function", None),
            )
            lower, upper = np.minimum(lower, states.min(axis=1)), np.maximum(upper, states.max(axis=1))
    # A Flow is matched against all the states that can reach it, so again if the other end adds to them.
    flows = [(k, side) for k, side in enumerate(sides) if isinstance(side, Flow)]
    for turn, (k, side) in enumerate(flows * (_ROUNDS if len(flows) == 2 else 1)):
        caps = batch.flatten(side.values, 1)
        if not matched:
            ends[k] = End(
                side.times,
                np.zeros((1, side.times.size)),
                np.minimum(caps, OPEN),
                bool(side.interpolate),
                "queued" if isinstance(side, Queued) else "open",
            )
            continue
        implied = _match(k, caps, flux, lower, upper, again=turn >= 2)
        states = np.broadcast_to(implied[:, 1:], (len(implied), side.times.size))
        ends[k] = End(side.times, states, np.minimum(caps, OPEN), bool(side.interpolate), "matched")
        width = upper - lower
        lower, upper = np.minimum(lower, implied.min(axis=1)), np.maximum(upper, implied.max(axis=1))
        if turn and (upper - lower <= width * (1 + 1e-12)).all():
            break
    return ends[0], ends[1], lower, upper


def _match(
    end: int, flows: np.ndarray, flux: Flux, lower: np.ndarray, upper: np.ndarray, again: bool
) -> np.ndarray:
    """For each member, the states that its least and its greatest flow imply."""
    wanted = np.stack([flows.min(axis=1), flows.max(axis=1)])
    states = matching_states(flux, wanted, 1 - 2 * end, lower, upper)
    missing = np.isnan(states)
    if missing.any():
        flux.on(lower, upper)  # a fault of the flux itself comes first
        flow = np.broadcast_to(wanted, states.shape)[missing][0]
        asked = f"take a Flow of {flow:g}" if flows.any() else "be 'closed'"
        raise ValueError(
            f"the {SIDES[end]} boundary cannot {'pass the waves that the other end sends' if again else asked}: "
            f"the {flux.name} flux has no state that would hold the flow there at {flow:g} for this data. "
            "Give the state outside as a number or Value, or use 'extrapolate'"
        )
    return states.T
