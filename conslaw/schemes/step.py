"""What a scheme may know and do during one time step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..equations import Flux
from ..trace import ops
from ..trace.ops import Field

State = tuple[Field, ...]
"""The cell averages, then any further rows that a scheme carries, such as DG modes or past steps."""


@dataclass
class Step:
    """One time step. This class serves arrays on a ring; `program.step` adds ends and memory.

    Attributes:
        flux: the flux, with `value(u)` and `speed(u)`.
        ratio: dt / dx for this step, which is short before a saved time or a change at a boundary.
        full_ratio: dt / dx for a full step.
        lower, upper: the bounds of the solution.
        inverse_span: one over the size of the data's range, to make formulas free of units.
        resolution: one over the number of cells.
        top_speed: the largest wave speed within the bounds.
    """

    flux: Flux
    ratio: Field
    full_ratio: Field
    lower: Field
    upper: Field
    inverse_span: Field = 1.0
    resolution: Field = 0.0
    top_speed: Field = 1.0

    # The rest is for schemes inside the project.

    has_source = source_is_linear = viscous = jumps = smooth_ends = False
    """Whether the scheme is to add a source, and whether its average is its value at the average state; whether
    there is viscosity; whether the flux jumps in x; and whether an end needs the edge states."""

    open_ends: Sequence[int] = field(default=(), init=False)
    """The sides at which a system is extrapolated."""

    bed: Field = field(default=None, init=False)
    """The height of a system's bottom, if it has one."""

    drift: Field = field(default=0.0, init=False)
    """How fast viscosity is expected to change the averages, for each unit of dt / dx."""

    def __post_init__(self) -> None:
        self.kept: tuple[Field, Field] | None = self.lower, self.upper
        """The range that the limiter keeps, if there is one."""

    def update(self, u: Field, face_flux: Field) -> Field:
        """The cell averages after `face_flux` has acted for this step."""
        return u - self.ratio * (face_flux - ops.shift(face_flux, -1))

    def close(self, face_flux: Field, left: Field, right: Field) -> Field:
        """`face_flux` with boundaries and gates imposed, given the states at each cell's two edges."""
        return face_flux

    def enter(self, lapse: tuple[float, float] | None) -> None:
        """Begin a stage, whose state is about u + lapse[0] dt u_t + lapse[1] dt^2 u_tt; None ends the last."""

    def extend(self, u: Field) -> Field:
        """`u` with the ghost cells that a reconstruction of high order needs."""
        return u

    def mirrored(self, field: Field, signs: Field, ghosts: int = 3) -> Field:
        """`field` with its mirror image, times `signs`, in so many ghost cells behind each wall."""
        return field

    def source(self, u: Field, offset: float | None = None) -> Field:
        """dx times the source, so many cells from each centre; by default for the cell as a whole."""
        return 0.0

    def damping(self, u: Field) -> Field:
        """The share of its rate that a stage takes under a stiff source, or None if that cannot be stiff."""
        return None

    def restrain(self, u: Field, face_flux: Field, source: Field) -> Field:
        """A stage's `source`, changed where it would give a nearly empty cell of a system an absurd velocity."""
        return source

    def settle(self, u: Field, change: Field) -> Field:
        """`u` with a `change` that the source made."""
        return u + change

    def outside(self, side: int) -> Field:
        """The given state outside the left end, if `side` is 0, or the right, if it is 1."""
        raise TypeError("a ring has no ends")

    def at_end(self, side: int, special: Field, usual: Field) -> Field:
        """The field on faces that is `special` at one end, and `usual` elsewhere."""
        return usual

    def sync(self, cells: Sequence[Field], faces: Sequence[Field] = ()) -> State:
        """End a sweep: store these fields, renew the ghosts of those on cells, and hand them all back."""
        return (*cells, *faces)
