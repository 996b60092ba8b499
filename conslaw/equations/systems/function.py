"""A user's own system, from its flux function alone."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...core import checks
from ...trace import ops
from ...trace.derivative import along
from ...trace.expr import Expr
from ...trace.graph import Graph
from ...trace.operations import as_number
from ...trace.ops import Field
from ...trace.vector import Vector
from ..base import STATIC
from ..recording import check, digest, listed, record, replay
from . import spectrum
from .base import Equations, Waves, power_of_two, same

_TAKEN = ("t", "x", "component", "sample", "inflow", "outflow", "produced", "flux", "settings")
_MOST_COMPONENTS = 10
_MOST_STATES = 4096


@dataclass(frozen=True)
class System(Equations):
    """A system q_t + f(q)_x = 0 of your own. Its wave speeds are derived from the flux.

    Godunov's scheme uses the HLL solver, and the others reconstruct each component on its own. Nothing is
    known to stay positive. A wall keeps the first component and turns round those that the flux implies.

    Args:
        flux: a plain function that takes the components in order, and gives a tuple of their fluxes.
        names: those of the components, of which there may be up to 10.
        max_speed: a number or a function of the components that bounds the wave speeds, to be used instead.
    """

    name = "system"

    flux: Any = field(metadata=STATIC)
    names: Any = field(metadata=STATIC)  # type: ignore[misc]
    max_speed: Any = field(default=None, metadata=STATIC)  # type: ignore[assignment]

    def validate(self) -> None:
        names = (self.names,) if isinstance(self.names, str) else self.names
        if not (isinstance(names, Sequence) and names and all(isinstance(own, str) and own for own in names)):
            raise TypeError(
                f"System's names must be a list of strings, one for each component; got {self.names!r}"
            )
        if len(names) > _MOST_COMPONENTS:
            raise ValueError(f"a System may have up to {_MOST_COMPONENTS} components; got {len(names)}")
        for name in names:
            if name in _TAKEN or names.count(name) > 1:
                raise ValueError(
                    f"System's names must differ from each other and from {_TAKEN}; got {name!r}"
                )
        if not callable(self.flux):
            raise TypeError(f"System's flux must be a function of {', '.join(names)}; got {self.flux!r}")
        bound = self.max_speed
        if not (bound is None or callable(bound)):
            bound = checks.positive("System's max_speed", bound)
        own = dict.fromkeys(("names", "components", "variables"), tuple(names))
        vars(self).update(own, _label=checks.name_of(self.flux), max_speed=bound)
        results: list[Field] = record("System's flux", self.flux, functools.partial(self._call, names), names)
        if callable(bound):
            results += record(
                "System's max_speed", bound, functools.partial(self._call, ["the speed"]), names
            )
        elif bound is not None:
            results.append(bound)
        vars(self)["_graph"] = Graph.record([as_number(result) for result in results])

    def _call(self, outputs: Sequence[str], function: Any, point: Mapping[str, Any]) -> list[Any]:
        return listed(function(*(point[name] for name in self.names)), outputs)

    def with_numbers(self) -> Self:
        """Recorded again, for whatever the function refers to may have changed."""
        fresh = self.with_parameters({})
        if callable(self.flux):
            fresh.validate()
        return fresh

    def recorded(self) -> Self:
        return self.with_numbers().with_parameters({"flux": None, "max_speed": None})

    @property
    def graph(self) -> Graph:
        """The flux, and then any `max_speed`."""
        return vars(self)["_graph"]

    @property
    def structure(self) -> tuple[Any, ...]:
        return *super().structure, self.graph, self.names, vars(self).get("mirror")

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "function": vars(self)["_label"],
            "digest": digest(self.graph.detached()),
            "names": list(self.names),
        }

    def from_named(self, named: Mapping[str, Field]) -> Vector:
        return Vector(named[name] for name in self.names)

    def to_named(self, q: Sequence[Field]) -> dict[str, Field]:
        return dict(zip(self.names, q, strict=True))

    def flux_of(self, w: Vector) -> Vector:
        return Vector(replay(self.graph, w)[: len(w)])

    def _derived(self, w: Vector) -> tuple[list[Field], list[Field]]:
        """The Jacobian by rows; and the least and the greatest wave speed, and whether all are real."""
        values = replay(_spectrum_of(self.graph, len(w)), w)
        return values[:-3], values[-3:]

    def signals(self, w: Vector) -> tuple[Field, Field]:
        if len(self.graph.outputs) > len(w):
            bound = abs(replay(self.graph, w)[-1])
            return -bound, bound
        least, most, _ = self._derived(w)[1]
        return least, most

    def signals_between(self, a: Vector, b: Vector) -> tuple[Field, Field]:
        """The flux need not be convex, so the state halfway counts too."""
        (least, most), (low, high) = super().signals_between(a, b), self.signals(0.5 * (a + b))
        return ops.minimum(least, low), ops.maximum(most, high)

    def pace(self, w: Vector) -> Field:
        return ops.maximum(self.fastest(w), self.fastest(0.5 * (w + ops.shift(w, 1))))

    def waves(self, w: Vector) -> Waves:
        return Waves(same, same, lambda change: along(self.flux_of, w, change))

    def is_sound(self, q: Vector) -> Field:
        return (self._derived(q)[1][2] > 0) & (sum(abs(q)) < math.inf)

    def scales(self, q: Vector, speed: np.ndarray, epsilon: float) -> dict[str, Any]:
        ranges = np.array([np.maximum(np.ptp(own, axis=1), 1e-3 * np.abs(own).max(axis=1)) for own in q])
        scales = {"spans": ranges, "sizes": np.abs(list(q)).max(axis=2)}
        return {"typical_speed": power_of_two(speed)} | {
            name: tuple(power_of_two(np.where(own > 0, own, own.max(axis=0)))) for name, own in scales.items()
        }

    def fault(self, q: Vector) -> tuple[int, str] | None:
        states, size = np.reshape(q, (len(q), -1)), len(q)
        new = np.flatnonzero(np.append(True, (states[:, 1:] != states[:, :-1]).any(axis=0)))
        broken = ~np.isfinite(sum(abs(self.flux_of(Vector(states[:, new])))) + states[0, new])
        tried = new[broken][:1] if broken.any() else new[:: -(-new.size // _MOST_STATES)]
        point = Vector(states[:, tried])
        entries = np.array(np.broadcast_arrays(*self._derived(point)[0], point[0])[:-1])
        broken = broken.any() | ~np.isfinite(entries).all(axis=0)
        if broken.any():
            return int(tried[np.argmax(broken)]), "a flux or a wave speed that is not finite"
        if callable(self.flux):
            direct = functools.partial(self._call, self.names, self.flux)
            check(
                f"System's flux {checks.name_of(self.flux)}",
                direct,
                self.to_named(point),
                self.flux_of(point),
            )
        bound = self.fastest(point) if len(self.graph.outputs) > size else np.inf
        found = spectrum.fault(entries.T.reshape(-1, size, size), bound)
        return found and (int(tried[found[0]]), found[1])

    def with_mirror(self, q: Vector) -> Self:
        """A copy that knows its `mirror`: the signs S for which f(S q) = -S f(q), near a row of states."""
        rng, states = np.random.default_rng(0), np.array(q, float)
        states = states[:, rng.integers(states.shape[1], size=16)]
        sizes = np.abs(states).max(axis=1, keepdims=True)
        states = states + 0.1 * np.where(sizes > 0, sizes, sizes.max() or 1.0) * rng.random(states.shape)

        def flux(point: np.ndarray) -> np.ndarray:
            return np.array([own + 0 * point[0] for own in self.flux_of(Vector(point))])

        flows = flux(states)
        for others in itertools.product((1.0, -1.0), repeat=len(q) - 1):
            signs = np.array([1.0, *others])[:, None]
            if np.allclose(
                flux(signs * states), -signs * flows, 1e-9, 1e-12 * np.nanmax(np.abs(flows)), True
            ):
                return self.with_parameters({"mirror": (1.0, *others)})
        raise ValueError(
            "boundary 'closed' is a reflecting wall, and this System has none: no change of its components' "
            f"signs that keeps {self.names[0]!r} turns its flux round. Give the state outside as a dict"
        )


@functools.lru_cache(maxsize=64)
def _spectrum_of(graph: Graph, size: int) -> Graph:
    point = Vector(Expr("row", data=k) for k in range(size))
    columns = [along(lambda q: replay(graph, q)[:size], point, unit) for unit in np.eye(size).tolist()]
    rows = [Vector(row) for row in zip(*columns, strict=True)]
    least, most, real = spectrum.extremes(rows)
    return Graph.record([*itertools.chain(*rows), least, most, ops.where(real, 1.0, 0.0)])
