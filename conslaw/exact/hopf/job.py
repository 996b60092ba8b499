"""Lay out a problem for the Lax-Hopf solver, or say why it has no exact solution."""

from __future__ import annotations

import functools

import numpy as np

from ...domain.boundaries import SIDES, End, holding
from ...domain.initial import cell_positions
from ...problem import Problem, varying
from ...problem.ranges import within_limits
from ..curvature import curvature
from ..sampling import Samples, sample
from ..single_jump import Jump, single_jump
from . import formulas
from .layout import (
    BACK,
    COLUMNS,
    CURVED,
    FASTEST,
    FIRST_INITIAL,
    FRONT,
    GIVEN,
    HIGH,
    INFLECTIONS,
    INTEGERS,
    JUMP,
    LOW,
    PARAMETERS,
    RING,
    SEARCHED,
    SIGN,
    SLOWEST,
    SPEED_STEPS,
    STATES,
)

_PIECES_PER_SPAN = 6  # one for the new data, and the rest for fans that the search of `ends` meets again
_MOST_CROSSED = 1e15


class Job:
    """A problem's arrays, in float64.

    Attributes:
        flux, lower, upper: the problem's, with what the samples of a function add to its range.
        formulas: the flux's.
        tracked: the members that only front tracking can solve. Here they stand as constants.
        facts, integers: a row for each member; see `layout`.
        first_row: the cell averages at t = 0.
        spans: the times from which the boundaries hold still, and then the last saved time.
        given: of shape (members or 1, spans, 4): the state and cap of the left end, then of the right.
    """

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        _check(problem)
        self._problem, self.flux = problem, problem.flux
        self.first_row = problem.u0
        self._samples: Samples | None = None
        lower, upper = problem.lower, problem.upper
        if problem.function is not None:
            lower, upper = self._survey_function(sample(problem.function, problem.grid))
        self.lower, self.upper, self.tracked = lower, upper, list[int]()
        self.spans, self.given = _read_ends(problem)
        self.formulas = formulas.record(self.flux, dtype)

        flux, members = self.flux, problem.batch.size
        sign, inflections, slowest, fastest = curvature(flux, lower, upper)
        parameters = [value for _, value in flux.parameters()]
        searched = np.full(members, self.formulas.state is None)
        for inflection in flux.inflections:  # a closed form holds up to the first
            searched |= inflection < upper
        first_inflection = PARAMETERS + len(parameters)
        self.facts = facts = np.zeros(
            (members, first_inflection + len(inflections) + searched.any() * (SPEED_STEPS + 1))
        )
        self.integers = integers = np.zeros((members, INTEGERS), np.int64)
        for k, value in enumerate(parameters):
            facts[:, PARAMETERS + k] = value
        facts[:, SIGN], facts[:, SLOWEST], facts[:, FASTEST], facts[:, JUMP] = sign, slowest, fastest, -1.0
        facts[:, LOW], facts[:, HIGH] = np.where(sign < 0, -upper, lower), np.where(sign < 0, -lower, upper)
        integers[:, SEARCHED], integers[:, INFLECTIONS : STATES + 1] = (
            searched,
            first_inflection + len(inflections),
        )
        integers[:, RING], integers[:, CURVED] = problem.periodic, problem.function is not None
        integers[:, GIVEN], integers[:, GIVEN + 1] = problem.left is not None, problem.right is not None
        for member in np.flatnonzero(sign == 0).tolist():
            self._pose_jump(member)

    def _survey_function(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """Take in what the samples show and the quadrature of `problem.u0` missed; return the bounds."""
        problem = self._problem
        values = within_limits("u0", samples.values[None], "sample", problem.flux, problem.batch)
        lower = np.minimum(problem.lower, values.min(axis=1))
        upper = np.maximum(problem.upper, values.max(axis=1))
        self._samples, self.flux = samples, problem.flux.on(lower, upper)
        averages = np.clip(samples.cell_averages(problem.grid.cells), lower[:, None], upper[:, None])
        agree = np.abs(averages - problem.u0) <= 1e-13 * np.abs(samples.values).max()
        self.first_row = np.where(agree, problem.u0, averages)
        return lower, upper

    def _pose_jump(self, member: int) -> None:
        """Restate a member whose flux is neither concave nor convex as one jump, or mark it as tracked."""
        problem, flux = self._problem, self.flux.member(member)
        places, states, _ = self.pieces(member, member + 1, refined=False)
        given = self.given[member if len(self.given) > 1 else 0]
        left = None if problem.left is None else (given[:, 0], given[:, 1])
        right = None if problem.right is None else (given[:, 2], given[:, 3])
        jump = single_jump(flux, places[0], states[0], (left, right), problem.periodic)
        if jump is None:
            self.tracked.append(member)
            jump = Jump(self.lower[member], self.lower[member], 0.0)
        sign = 1.0 if jump.left >= jump.right else -1.0
        _, inflections, slowest, fastest = curvature(
            flux, np.array([min(jump[:2])]), np.array([max(jump[:2])])
        )
        facts, integers = self.facts[member], self.integers[member]
        facts[[SIGN, LOW, HIGH, JUMP]] = sign, sign * jump.right, sign * jump.left, jump.place
        facts[SLOWEST], facts[FASTEST] = slowest[0], fastest[0]
        # Padding from other members rests on the range's ends, and must not add knots to this one.
        rounding = 1e-15 * max(abs(jump.left), abs(jump.right))
        inside = [
            inflection
            for inflection in np.sort(sign * inflections[:, 0])
            if facts[LOW] + rounding < inflection < facts[HIGH] - rounding
        ]
        integers[[INFLECTIONS, RING, CURVED, GIVEN, GIVEN + 1]] = integers[STATES] - len(inside), 0, 0, 0, 0
        facts[integers[INFLECTIONS] : integers[STATES]] = inside

    @property
    def size(self) -> int:
        """About how many initial pieces each member has."""
        problem = self._problem
        if self._samples is not None:
            return self._samples.places.size
        return problem.grid.cells if problem.pieces is None else problem.pieces[0].shape[1]

    @functools.cached_property
    def separate(self) -> bool:
        """Whether members differ in their number of pieces, and so must be asked for one by one."""
        return self._samples is not None and len(np.unique(self.facts[:, :JUMP], axis=0)) + self._swept > 1

    @property
    def _swept(self) -> bool:
        return any(np.ndim(value) and np.ptp(value) > 0 for _, value in self.flux.parameters())

    def pieces(
        self, first: int, last: int, refined: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places, states and means that `lay` takes, for some members; each has those or 1 in front."""
        problem, cells = self._problem, float(self._problem.grid.cells)
        if self._samples is not None:
            samples = self._refine(first) if refined else self._samples
            return (
                np.append(samples.places, cells)[None],
                samples.values[None].copy(),
                samples.means[None].copy(),
            )
        if problem.pieces is None:
            states = np.array(problem.u0[first:last], order="C")
            return np.arange(cells + 1)[None], states, states
        values, breaks = (part[first:last] if len(part) > 1 else part for part in problem.pieces)
        places = np.empty((len(breaks), breaks.shape[1] + 2))
        places[:, 0], places[:, 1:-1], places[:, -1] = 0.0, cell_positions(breaks, problem.grid), cells
        states = np.array(values, order="C")
        return places, states, states

    def _refine(self, member: int) -> Samples:
        """The samples, with more wherever the member's wave speed needs them."""
        problem, flux, facts = self._problem, self.flux.member(member), self.facts[member]
        assert problem.function is not None
        bounds = np.sort(facts[SIGN] * facts[LOW : HIGH + 1])
        places, values, means = sample(
            problem.function, problem.grid, lambda u: flux.speed(np.clip(u, *bounds)), self._samples
        )
        # The inside of a constant stretch needs no samples.
        kept = np.ones(places.size, bool)
        flat = (values[:-1] == values[1:]) & (values[:-1] == means[:-1])
        kept[1:-1] = ~(flat[:-1] & flat[1:])
        return Samples(places[kept], np.clip(values[kept], *bounds), np.clip(means[kept], *bounds))

    def capacity(self, members: slice, size: int) -> int:
        """Make room for `size` initial pieces in the tables of `members`, and return the rows of each."""
        problem = self._problem
        room = size + _PIECES_PER_SPAN * len(self.spans)
        self.integers[members, FIRST_INITIAL] = before = room * (problem.left is not None)
        after = room * (problem.right is not None)
        rows = before + size + 2 + after
        for side, pieces in enumerate((size + after, size + before) if before or after else ()):
            self.integers[members, FRONT + side] = self.integers[members, BACK + side] = rows * COLUMNS
            rows += 2 * pieces // COLUMNS + 1
        return rows


def _check(problem: Problem) -> None:
    refusal = "scheme='lax_hopf' has no exact solution for {}. {}"
    if problem.gates or varying.has_profiles(problem.flux):
        what = "a road with signals or bottlenecks" if problem.gates else "a flux that changes along the road"
        raise ValueError(refusal.format(what, "Use a numerical scheme, such as 'godunov' or 'muscl'"))
    t_end, speed = float(problem.times[-1]), float(problem.top_speed.max())
    crossed = t_end / problem.grid.dx * speed
    size = float(np.maximum(-problem.lower, problem.upper).max())
    if not (crossed <= _MOST_CROSSED and t_end * speed * size < float(np.finfo(problem.dtype).max)):
        raise ValueError(
            f"t_end={t_end:g} is too late for scheme='lax_hopf' in {problem.dtype.name}: waves cross "
            f"{crossed:.3g} cells by then, so rounding would decide where they are, or their totals would "
            "overflow. Check that the flux, domain and times share their units"
        )
    for name, end in zip(SIDES, (problem.left, problem.right), strict=True):
        if end is not None and end.interpolate and (np.diff(end.states).any() or np.diff(end.caps).any()):
            way_out = "Give it as steps, with interpolate=False, or use a numerical scheme"
            raise ValueError(refusal.format(f"the interpolated data of the {name} boundary", way_out))


def _read_ends(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The job's `spans` and `given`."""
    ends: list[tuple[int, End]] = [(k, end) for k, end in enumerate((problem.left, problem.right)) if end]
    last = problem.times[-1]
    if not ends:
        return np.array([0.0, last]), np.zeros((1, 1, 4))
    changes = np.concatenate([end.times[1:] for _, end in ends])
    starts = np.unique(np.append(changes[(changes > 0) & (changes < last)], 0.0))
    given = np.zeros((max(max(len(end.states), len(end.caps)) for _, end in ends), starts.size, 4))
    for side, end in ends:
        held = holding(end.times, starts)
        given[:, :, 2 * side], given[:, :, 2 * side + 1] = end.states[:, held], end.caps[:, held]
    return np.append(starts, last), given
