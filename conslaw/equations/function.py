"""A user's plain function of u as a flux."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import checks, tensors
from ..trace import ops
from ..trace.graph import LOGICAL, Graph
from ..trace.ops import Field
from ..trace.torch_calls import on_tensors
from . import formula, recording
from .base import STATIC, Flux
from .survey import survey

_PROBES = np.array([-0.613, 0.137, 0.419, 0.871, 37.3])
_FEW_NUMBERS = 4
_SHARES = (np.arange(256) + 0.382) / 256


def _record(function: Callable[[Any], Any]) -> Graph:
    (result,) = recording.record("the flux function", function, lambda own, point: [own(point["u"])], ["u"])
    if result.op in LOGICAL:
        what = f"the flux function {checks.name_of(function)}"
        raise recording.refusal(what, "it returns a truth value, not a number")
    return Graph.record([result])


def _call(function: Callable[[Any], Any], u: float) -> float:
    """`function` of a plain number, or NaN outside its domain."""
    for kind in (float, np.float64):
        try:  # this runs hundreds of times in each solve, so a float takes the short way
            value = function(kind(u))
            return value if isinstance(value, float) else float(np.asarray(tensors.plain(value)).item())
        except Exception:
            continue
    return math.nan


def _direct(function: Callable[[Any], Any], states: np.ndarray, in_torch: bool) -> np.ndarray:
    """`function` itself at `states`: on a tensor if it is written `in_torch` and takes one, or else on each number."""
    if in_torch:
        with contextlib.suppress(Exception):
            return on_tensors(function, states)
    return np.array([_call(function, u) for u in states.tolist()])


def _columnwise(function: Callable[[Any], Any], u: Any) -> Any:
    """`function`, for a network that takes a last axis of length 1."""
    return function(u[..., None])[..., 0]


def _compare(
    label: str, function: Callable[[Any], Any], graph: Graph, states: np.ndarray, width: float, in_torch: bool
) -> None:
    """Check that the record gives what `function` gives on plain numbers, beside its size near each state."""
    aside = 0.1 * np.maximum(np.abs(states), width)
    recorded, *nearby = formula.replay(graph, np.array([states, states - aside, states + aside]))
    with np.errstate(all="ignore"):
        direct = _direct(function, states, in_torch)
        size = np.abs(direct) + np.nan_to_num(np.abs(nearby), posinf=0.0).max(axis=0)
    recorded = np.where(np.isfinite(recorded), recorded, np.nan)  # the survey has better words for that
    recording.compare(f"the flux function {label}", {"u": states}, direct, recorded, size)


@dataclass(frozen=True)
class FunctionFlux(Flux):
    """A recorded function. `on` surveys it over a range; from then on it is held constant outside it."""

    name = "function"
    graph: Graph = field(repr=False, metadata=STATIC)
    label: str = field(compare=False, metadata=STATIC)
    _function: Callable[[Any], Any] | None = field(default=None, repr=False, compare=False, metadata=STATIC)
    _in_torch: bool = field(default=False, repr=False, compare=False, metadata=STATIC)
    _has_gaps: bool = field(default=False, repr=False, metadata=STATIC)
    _range: tuple[Field, ...] = field(default=(), repr=False)  # where f is finite, then where f' is
    _sonic_points: tuple[Field, ...] = field(default=(), repr=False)
    _inflections: tuple[Field, ...] = field(default=(), repr=False)
    _inflection_speeds: tuple[Field, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, function: Callable[[Any], Any]) -> FunctionFlux:
        """Record `function` as it behaves now."""
        label, errors = checks.name_of(function), []
        for form in (function, functools.partial(_columnwise, function)):
            try:
                graph = _record(form)
                _compare(label, form, graph, _PROBES, 0.0, bool(graph.tensors()))
            except Exception as error:
                errors.append(error)
            else:
                if form is function or graph.tensors():
                    return cls(graph, label, form, bool(graph.tensors()))
        raise errors[0]

    @property
    def tensors(self) -> list[Any]:
        """The Torch tensors that the function refers to."""
        return self.graph.tensors()

    def released(self) -> FunctionFlux:
        """This flux with the numbers that its tensors had when it was recorded."""
        tensors.release_captured(f"the flux function {self.label}", self.tensors)
        return replace(self, graph=self.graph.detached())

    def exact(self) -> Flux:
        if self.graph.bundles() or any(node.op == "external" for node in self.graph.nodes):
            raise ValueError(
                f"the exact solver cannot take the flux function {self.label}, which is a network. Use a "
                "time-stepping scheme, or a table of its values: lambda u: np.interp(u, states, flows)"
            )
        return self

    def padded(self, beyond: float) -> FunctionFlux:
        """This surveyed flux for a gradient, which NaN would spoil: a state `beyond` all others pads it instead.

        A curve of many tensors changes its shape as it is trained. It gets room to spare, so as to compile once.
        """
        spare = sum(tensor.numel() for tensor in self.tensors) > _FEW_NUMBERS

        def pad(parts: tuple[Field, ...], room: int) -> tuple[Field, ...]:
            while room < len(parts):
                room *= 4
            padding = (np.full_like(self._range[0], np.nan),) * (room - len(parts)) * spare
            return tuple(np.where(np.isnan(part), beyond, part) for part in parts + padding)

        return replace(
            self, _sonic_points=pad(self._sonic_points, 4), _inflections=pad(self._inflections, 16),
            _inflection_speeds=pad(self._inflection_speeds, 16),
        )  # fmt: skip

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}  # the record can be pickled, where the function may not

    def value(self, u: Field) -> Field:
        if not self._range:
            return formula.replay_forgiving(self.graph, u)
        return formula.replay(formula.softened(self.graph), ops.clip(u, *self._range[:2]))

    def speed(self, u: Field) -> Field:
        u = ops.clip(u, *self._range[2:]) if self._range else u
        slope = formula.replay(formula.slope(self.graph), u)
        if self._has_gaps:
            # The chain rule gives 0 times infinity at a root's zero, for one. A secant stands in for the limit.
            first, last = self._range[:2]
            gap = 1e-4 * (last - first)
            below, above = ops.maximum(u - gap, first), ops.minimum(u + gap, last)
            secant = (self.value(above) - self.value(below)) / ops.maximum(above - below, 1e-30)
            return ops.where(abs(slope) < math.inf, slope, secant)
        return slope

    @property
    def surveyed(self) -> tuple[Field, ...]:
        return self._range[:2]

    def kinks(self, states: np.ndarray) -> np.ndarray:
        return formula.kinks(self.graph, states)

    @property
    def sonic_points(self) -> tuple[Field, ...]:
        return self._sonic_points

    @property
    def inflections(self) -> tuple[Field, ...]:
        return self._inflections

    @property
    def inflection_speeds(self) -> tuple[Field, ...]:
        return self._inflection_speeds

    @property
    def structure(self) -> tuple[Any, ...]:
        return self.graph, self._has_gaps, len(self._range), len(self._sonic_points), len(self._inflections)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "function": self.label, "digest": recording.digest(self.graph)}

    def on(self, lower: Field, upper: Field) -> Flux:
        """Survey each member's range. Numbers give a flux with numbers for parameters."""
        self._check_record(np.unique([lower, upper]))
        ranges = zip(np.ravel(lower).tolist(), np.ravel(upper).tolist(), strict=True)
        surveys = [survey(self.graph, self.label, *bounds) for bounds in ranges]

        def gather(part: str) -> tuple[Field, ...]:
            columns = [getattr(each, part) for each in surveys]
            table = np.full((max(map(len, columns)), len(surveys)), np.nan)
            for k, column in enumerate(columns):
                table[: len(column), k] = column
            return tuple(table.reshape(len(table), *np.shape(lower)))

        roots = any(node.op in ("sqrt", "pow") for node in self.graph.nodes)
        has_gaps = roots or any(each.has_gaps for each in surveys)
        parts = map(gather, ("range", "sonic_points", "inflections", "inflection_speeds"))
        return FunctionFlux(self.graph, self.label, self._function, self._in_torch, has_gaps, *parts)

    def _check_record(self, bounds: np.ndarray) -> None:
        """Compare the record with the function itself, at and between the increasing `bounds`."""
        if self._function is None:
            return
        width = bounds[-1] - bounds[0]
        states = np.union1d(
            bounds[0] + width * _SHARES, np.append(bounds[:: 1 + bounds.size // 64], bounds[-1])
        )
        try:
            _compare(self.label, self._function, self.graph, states, width or 1.0, self._in_torch)
        except TypeError:
            # If it now has another record, the function has only changed since, as it may.
            if _record(self._function).detached() == self.graph.detached():
                raise
