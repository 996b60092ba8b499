"""The protocol of a time-stepping scheme."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..equations import Equations, Flux
from ..trace.ops import Field
from ..trace.vector import Vector
from . import riemann
from .limiting import limit, unless_among_inflections
from .quadrature import average_source
from .runge_kutta import EULER, Rate, Stepper, integrate
from .step import State, Step
from .systems import characteristic, faces, positivity


def plus(a: Field, b: Field) -> Field:
    """The sum of two sources, of which either may be None."""
    return b if a is None else a if b is None else a + b


class Scheme:
    """A finite-volume scheme. Subclass it and write `face_flux`, with the operations in `conslaw.ops`.

    For a system, `u` is a tuple of the conserved components, and so is the flux. Arithmetic and `conslaw.ops` act on
    each of them, and `step.flux.speed(u)` is one field: the speed of the fastest wave.

    Attributes:
        cfl: the default Courant number.
        max_cfl: the largest that is stable.
        stepper: the weight of the old state in each Runge-Kutta stage; (0, 3/4, 1/3) is SSP-RK3.
        limited: whether each step's flux is limited toward Godunov's, which keeps the bounds. For a system
            it is limited toward Rusanov's, which keeps depth, density and pressure positive.
    """

    cfl: float = 0.5
    max_cfl: float = 1.0
    stepper: Stepper = EULER
    limited: bool = True

    def face_flux(self, u: Field, step: Step) -> Field:
        """The flux through the face on the right of each cell."""
        raise TypeError(f"the scheme {type(self).__name__} must define face_flux(self, u, step)")

    # The rest is for schemes inside the project.

    conservative: bool = True
    """False for a scheme that may lose mass; results then report the loss."""

    @property
    def accuracy(self) -> int:
        """The order in space, which the source and the viscosity are to match."""
        return 2

    @property
    def bounded(self) -> bool:
        """Whether the averages stay within their bounds. A run that leaves them then fails."""
        return self.limited

    @property
    def key(self) -> Hashable | None:
        """All that the formulas depend on, so that they are recorded once; None records them each call."""
        return None

    def describe(self) -> dict[str, Any]:
        """The name and settings, ready for JSON."""
        return {"name": type(self).__name__}

    def accept(self, flux: Flux | None) -> Flux:
        """Return the flux to run with, or refuse it."""
        if flux is None:
            raise TypeError("flux is None, which only suits a model trained on measurements; name a flux")
        return flux

    def accept_system(self, equations: Equations) -> Equations:
        """Return the system to run with, or refuse it. A scheme with more than a `face_flux` must say that it can."""
        if any(
            getattr(type(self), own) is not getattr(Scheme, own) for own in ("accept", "start", "advance")
        ):
            raise self._scalar_only(equations)
        return equations

    def _scalar_only(self, equations: Equations, what: str = "") -> ValueError:
        return ValueError(
            f"{what or 'the scheme ' + self.describe()['name']} is for scalar laws, and has no meaning for a system "
            f"such as {type(equations).__name__}. Use godunov, rusanov, lax_friedrichs, muscl, eno, weno or dg"
        )

    def wave_speed(self, flux: Flux, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The speed that Courant numbers refer to, for each member."""
        return flux.max_speed(lower, upper)

    def check_terms(self, varying: bool) -> None:
        """Refuse a balance law that the scheme cannot solve. `varying` is whether its flux depends on x or t."""

    def check_courant(self, courant: np.ndarray) -> None:
        """Refuse Courant numbers that the scheme cannot use, in its own words. `max_cfl` is checked next."""

    def start(self, u: Field, step: Step) -> State:
        """The state at t = 0, from the cell averages."""
        return (u,)

    def spread(self, change: Field) -> Sequence[Field]:
        """How the further rows follow a smooth `change` of the averages."""
        return ()

    def rate(self, state: State, step: Step) -> Rate:
        """How a stage's state changes."""
        (u,) = state
        return Rate(step.close(self.face_flux(u, step), u, u), step.source(u) if step.has_source else None)

    def system_rate(self, state: State, step: Any) -> Rate:
        """The same for a system, before any limiting."""
        q = step.extend(state[0])
        face_flux = self.face_flux(q, step)
        face_flux = Vector(face_flux if isinstance(face_flux, tuple | list) else [face_flux])
        if len(face_flux) != len(q):
            raise TypeError(
                f"the face_flux of {type(self).__name__} must give a tuple with a flux for each of "
                f"{', '.join(step.flux.components)}"
            )
        force = None if step.bed is None else faces.bed_force(faces.Edges.level(q, step), step)
        return Rate(step.close(face_flux, q, q), plus(force, step.source(q) if step.has_source else None))

    def _positive_rate(self, state: State, step: Step) -> Rate:
        """Each stage is limited, for no flux can be taken from a state that is not physical."""
        rate = self.system_rate(state, step)
        if not (self.limited or self.accuracy == 1):  # not even HLLC is sure to be positive
            return rate
        return rate._replace(
            face_flux=positivity.limited(step.extend(state[0]), rate.face_flux, step, rate.edges)
        )

    def advance(self, state: State, step: Step) -> tuple[State, Field]:
        """The next state, and the flux that moved the averages there."""
        u = state[0]
        rate = self._positive_rate if isinstance(u, Vector) else self.rate
        face_flux, source, rows = integrate(self.stepper, state, step, rate)
        if source is None:
            face_flux = self.keep_bounds(u, face_flux, step)
            return (step.update(u, face_flux), *rows), face_flux
        face_flux = self.keep_bounds(u, face_flux, step, step.ratio * source)
        return (step.settle(step.update(u, face_flux), step.ratio * source), *rows), face_flux

    def keep_bounds(self, u: Field, face_flux: Field, step: Step, gain: Field = 0.0) -> Field:
        """The flux of a whole step, limited if the scheme is. The source adds `gain` besides."""
        if step.kept is None or not self.needs_limiter(step):
            return face_flux
        low = step.close(riemann.godunov(step.flux, u, u), u, u)
        return limit(u + gain, low, face_flux, step.ratio, *step.kept)

    def needs_limiter(self, step: Step) -> bool:
        """Whether the limiter acts in this step."""
        return self.limited


@dataclasses.dataclass(frozen=True)
class BuiltIn(Scheme):
    """A scheme that its dataclass fields describe in full."""

    @property
    def key(self) -> Hashable | None:
        return self if type(self).__module__.startswith("conslaw.schemes.") else None

    def describe(self) -> dict[str, Any]:
        names = {"engquistosher": "engquist_osher", "laxfriedrichs": "lax_friedrichs"}
        name = type(self).__name__.lower()
        return {"name": names.get(name, name)} | {
            own.name: getattr(self, own.name) for own in dataclasses.fields(self)
        }

    def accept_system(self, equations: Equations) -> Equations:
        return equations

    def _choose(self, field: str, options: Any, aliases: dict[str, str] | None = None) -> None:
        """Check a named setting, and store its one spelling."""
        aliases = aliases or {}
        name = checks.choice(f"{type(self).__name__} {field}", getattr(self, field), [*options, *aliases])
        object.__setattr__(self, field, aliases.get(name, name))

    def _among(self, field: str, options: tuple[int, ...]) -> None:
        """Check a whole-number setting."""
        value = getattr(self, field)
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value not in options:
            listed = ", ".join(map(str, options[:-1]))
            raise ValueError(
                f"{type(self).__name__}'s {field} must be {listed} or {options[-1]}; got {value!r}"
            )
        object.__setattr__(self, field, int(value))


@dataclasses.dataclass(frozen=True)
class HighOrder(BuiltIn):
    """A scheme that feeds edge states to the first-order `flux` of the user's choice."""

    flux: str = dataclasses.field(default="godunov", kw_only=True)

    def __post_init__(self) -> None:
        self._choose("flux", riemann.SOLVERS, riemann.ALIASES)

    def edges(self, u: Field, step: Step) -> tuple[Field, Field]:
        """The states at the left and right edges of each cell."""
        raise NotImplementedError

    def accept_system(self, equations: Equations) -> Equations:
        if self.flux not in faces.SOLVERS:
            raise self._scalar_only(equations, f"flux={self.flux!r}")
        return equations

    def reconstruct(self, u: Field, step: Step) -> tuple[Field, Field]:
        """The edges of one wave of a system."""
        return self.edges(u, step)

    def system_edges(self, q: Vector, step: Step) -> faces.Edges:
        return characteristic.edges(self.reconstruct, q, step)

    def system_rate(self, state: State, step: Any) -> Rate:
        if type(self).face_flux is not HighOrder.face_flux:  # a user's subclass
            return super().system_rate(state, step)
        q = step.extend(state[0])
        edges = self.system_edges(q, step)
        left, right = map(step.flux.conserved, edges[:2])
        source = average_source(step, q, left, right, self.accuracy) if step.has_source else None
        if step.bed is not None:
            source = plus(source, faces.bed_force(edges, step, q[0] if self.accuracy > 2 else None))
        face_flux = step.close(faces.face_flux(faces.SOLVERS[self.flux], edges, step), left, right)
        return Rate(face_flux, source, edges=edges)

    def _guarded_edges(self, u: Field, step: Step) -> list[Field]:
        return [unless_among_inflections(u, step, edge, u) for edge in self.edges(u, step)]

    def face_flux(self, u: Field, step: Step) -> Field:
        if isinstance(u, Vector):
            return faces.face_flux(faces.SOLVERS[self.flux], self.system_edges(u, step), step)
        return riemann.SOLVERS[self.flux](step, *self._guarded_edges(u, step))

    def rate(self, state: State, step: Step) -> Rate:
        if type(self).face_flux is not HighOrder.face_flux:  # a user's subclass
            return super().rate(state, step)
        u = step.extend(state[0])
        left, right = self._guarded_edges(u, step)
        inner = (left, right) if step.smooth_ends or step.jumps else (u, u)
        source = average_source(step, u, left, right, self.accuracy) if step.has_source else None
        return Rate(step.close(riemann.SOLVERS[self.flux](step, left, right), *inner), source)
