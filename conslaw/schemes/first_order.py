"""The monotone first-order schemes. They need no limiter, and are sharpest at a Courant number of 1."""

from __future__ import annotations

from ..equations import Equations
from ..trace.ops import Field
from ..trace.vector import Vector
from . import riemann
from .base import BuiltIn
from .step import Step
from .systems import faces


def _of_system(solver: faces.Solver, q: Vector, step: Step) -> Vector:
    return faces.face_flux(solver, faces.Edges.level(q, step), step)


class _FirstOrder(BuiltIn):
    cfl = 1.0
    limited = False

    @property
    def bounded(self) -> bool:
        return True

    @property
    def accuracy(self) -> int:
        return 1

    def needs_limiter(self, step: Step) -> bool:
        """Only demand and supply respect a jam density that changes from cell to cell."""
        return self.limited or (step.flux.varies and not isinstance(self, Godunov))


class Godunov(_FirstOrder):
    """The exact Riemann solution at each face; for traffic, the cell transmission model.

    For a gas it is the HLLC solver, and for shallow water or a `System` the HLL solver.
    """

    def face_flux(self, u: Field, step: Step) -> Field:
        if isinstance(u, Vector):
            return _of_system(faces.SOLVERS["godunov"], u, step)
        return riemann.godunov(step.flux, u, u)


class EngquistOsher(_FirstOrder):
    """Upwinding by the sign of f'. It differs from Godunov only at shocks that span a sonic point."""

    def accept_system(self, equations: Equations) -> Equations:
        raise self._scalar_only(equations)

    def face_flux(self, u: Field, step: Step) -> Field:
        return riemann.engquist_osher(step.flux, u, u)


class LaxFriedrichs(_FirstOrder):
    """The central flux with viscosity dx / dt, where dt is the full step (Lax 1954)."""

    def face_flux(self, u: Field, step: Step) -> Field:
        if isinstance(u, Vector):
            return _of_system(lambda step, a, b, _: faces.central(step, a, b, 1 / step.full_ratio), u, step)
        return riemann.central(step.flux, u, u, 1 / step.full_ratio)


class Rusanov(_FirstOrder):
    """The central flux with the local wave speed for viscosity."""

    def face_flux(self, u: Field, step: Step) -> Field:
        if isinstance(u, Vector):
            return _of_system(faces.SOLVERS["rusanov"], u, step)
        return riemann.rusanov(step, u, u)
