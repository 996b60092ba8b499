"""Turn a road into a problem, and solve it."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ... import schemes
from ...core import checks
from ...core.batch import Batch
from ...domain.boundaries import OPEN, Flow
from ...domain.grid import Grid
from ...problem import Gate, Problem, as_scheme, build_problem, inputs, limits, ranges
from ...solver import run
from .. import units
from ..daytime import DAY
from ..fit import scheme_name
from ..messages import warn
from . import entrance, gates, idle
from .amounts import Amounts
from .clock import Moment, Run
from .features import OffRamp, OnRamp, Plan, Restriction
from .labels import label
from .layout import Layout, default_cells, stretches
from .tables import Timetable

_ABLE = (schemes.Godunov, schemes.MUSCL, schemes.ENO, schemes.WENO, schemes.DG)
_SAVES, _SAVES_A_PHASE, _MOST_SAVED_VALUES = 600, 15, 2e7
_FREE = Flow(0.0, OPEN)
_TIGHTEST = 0.25  # Vehicles a metre in one lane; no real jam is denser.
_ROWS_WITH_RAMPS = 5  # The solver saves their totals and queues as rows of cells.


class Settings(NamedTuple):
    """The arguments of `Road.simulate`. Times are in seconds, and a table of demand has been read."""

    duration: float | None = None
    demand: Any = None
    initial: Any = 0
    start: float | None = None
    until: Moment | None = None
    demand_factor: float = 1.0
    scheme: Any = "godunov"
    cells: int | None = None
    times: Any = None
    cfl: float | None = None


class Posed(NamedTuple):
    """A road's problem, the gates of each of its controls, and the attributes that its result adds."""

    problem: Problem
    layout: Layout
    gates: list[list[Gate]]
    run: Run
    attrs: dict[str, Any]


def simulate(plan: Plan, settings: Settings, **how: Any) -> xr.Dataset:
    """See `Road.simulate`."""
    posed = pose(plan, settings)
    attrs = posed.attrs | {"road": idle.describe(plan, posed.run)}
    return label(run(posed.problem, **how), plan, posed.problem, posed.layout, posed.gates, attrs)


def pose(plan: Plan, settings: Settings) -> Posed:
    """Check the settings, and build the problem."""
    scheme, (period, on_clock), demand = _able(settings.scheme), _run(plan, settings), settings.demand
    grid = _grid(plan, settings.initial, settings.cells)
    t_end, rows = period.t_end, _ROWS_WITH_RAMPS if plan.ramps else 1
    shortest = min((control.shortest(period) for control in plan.controls), default=math.inf)
    times = _default_times(t_end, shortest, rows * grid.cells) if settings.times is None else settings.times
    limits.check_memory(1, rows * inputs.count_times(times), grid.cells, np.dtype(float))
    if np.ndim(times) and (last := inputs.read_times(times, None)[-1]) > t_end * (1 + 1e-12):
        raise ValueError(f"times go on to {last:g}, past the duration of {t_end:g}; make that longer")
    layout = Layout.of(grid, plan)
    if plan.ring and demand is not None:
        raise ValueError(f"a ring has no entrance for demand={demand!r}; give its density as initial=")
    capacity, factor = layout.road.capacity[layout.stretch[0]], settings.demand_factor
    flow = None if plan.ring else entrance.read_demand(demand, plan.amounts, capacity, period, factor)
    initial, bare = _plain_density(settings.initial, plan.amounts, layout.lanes)
    _check_steps(layout, t_end, scheme, settings.cfl)
    problem = build_problem(
        _start(initial, plan, layout, flow, rows * inputs.count_times(times)), layout.flux, scheme,
        domain=plan.ends, t_end=t_end, times=times, boundary="periodic" if plan.ring else (flow, _FREE),
        cfl=settings.cfl,
    )  # fmt: skip
    ramps = gates.ramps(plan, layout, period, factor)
    own = [gates.control_gates(control, layout, period, ramps) for control in plan.controls]
    drops = gates.dropping_gates(
        [
            gates.leading(mine)
            for mine, control in zip(own, plan.controls, strict=True)
            if isinstance(control, Restriction)
        ],
        [placed.edge for placed, ramp in zip(ramps, plan.ramps, strict=True) if isinstance(ramp, OnRamp)],
        layout,
    )
    if bare:
        _doubt_unit(problem.u0, layout.lanes)
    _doubt_hours(plan, demand, period)
    entrance.doubt_ramps([ramp.demand for ramp in plan.ramps if isinstance(ramp, OnRamp)], plan.amounts)
    idle.warn_of_all(plan, period)
    attrs: dict[str, Any] = {"duration": t_end}
    attrs |= {"shortest_phase": shortest} if shortest < math.inf else {}
    attrs |= {"clock": period.clock} if on_clock else {}
    attrs |= {"length_unit": "mi"} if plan.amounts.miles else {}
    attrs |= {"direction": "decreasing"} if plan.amounts.falling else {}
    every = (*(gate for mine in own for gate in mine), *drops)
    return Posed(dataclasses.replace(problem, gates=every, ramps=ramps), layout, own, period, attrs)


def _demands(plan: Plan, demand: Any) -> dict[str, Timetable]:
    found = {"demand": demand} if isinstance(demand, Timetable) else {}
    return found | {
        f"the demand of {ramp.name!r}": ramp.demand for ramp in plan.ramps if isinstance(ramp, OnRamp)
    }


def _run(plan: Plan, settings: Settings) -> tuple[Run, bool]:
    """The clock and the length of a run, and whether anything in it speaks of the clock."""
    firsts = [table.times[0] for table in _demands(plan, settings.demand).values() if table.on_clock]
    if isinstance(settings.demand, Timetable) and settings.demand.on_clock:
        firsts = firsts[:1]
    clock = (min(firsts, default=0.0) if settings.start is None else settings.start) % DAY
    timed = [*plan.controls, *(table for ramp in plan.ramps for table in ramp.tables), settings.until]
    on_clock = bool(firsts) or settings.start is not None or any(own and own.on_clock for own in timed)
    if settings.duration is not None:
        return Run(float(clock), settings.duration), on_clock
    if settings.until is None:
        raise TypeError("simulate needs duration=, as in '2 h', or until=, as in '10:00'")
    t_end = settings.until.seconds - clock * settings.until.on_clock
    t_end += DAY * (t_end <= 0 and settings.until.on_clock)
    if t_end <= 0:
        raise ValueError("until must come after the start of the run")
    return Run(float(clock), float(t_end)), on_clock


def _doubt_hours(plan: Plan, demand: Any, period: Run) -> None:
    """Warn once if tables leave out a part of the run."""
    tables = _demands(plan, demand)
    tables |= {f"the share of {ramp.name!r}": ramp.share for ramp in plan.ramps if isinstance(ramp, OffRamp)}
    if short := [f"{what} {part}" for what, table in tables.items() if (part := table.lacks(period))]:
        warn(short[0] + f"; {len(short) - 1} more table(s) fall short too" * (len(short) > 1))


def _check_steps(layout: Layout, t_end: float, scheme: schemes.Scheme, cfl: Any) -> None:
    """Refuse an absurd number of steps, in a road's own words."""
    grid, courant = layout.grid, scheme.cfl if cfl is None else checks.positive("cfl", cfl)
    if (steps := t_end * layout.road.flux.free.max() / (courant * grid.dx)) > limits.MAX_STEPS:
        raise ValueError(
            f"duration={t_end:g} takes {steps:.3g} steps on {grid.cells} cells, and the limit is "
            f"{limits.MAX_STEPS:.0e}. Check the units of the duration, the length and the flux, or use fewer cells"
        )


def _plain_density(initial: Any, amounts: Amounts, lanes: np.ndarray) -> tuple[Any, bool]:
    """`initial` for one lane and in the unit of plain numbers, and whether that unit had to be assumed."""
    if isinstance(initial, str):
        return amounts.read("initial", initial, "density") / amounts.size("density"), False
    unit = amounts.unit_of("initial", initial, "density")
    if unit is None:
        return initial, amounts.real
    factor = unit.size / amounts.size("density") / np.where(unit.per_lane, 1, lanes)
    return initial * xr.Variable("x", factor), False


def _doubt_unit(u0: np.ndarray, lanes: np.ndarray) -> None:
    """Warn if the numbers that gave `u0` would suit veh/m over all lanes, which a result's `u` is in."""
    given = u0 / (lanes * units.VEH_KM.size)
    doubtful = given.any(axis=-1) & (given <= _TIGHTEST * lanes).all(axis=-1)
    if doubtful.any():
        warn(
            f"initial is read in veh/km a lane, and reaches only {given[doubtful].max():.3g}: an almost empty "
            "road. A result's u is in veh/m over all lanes; to go on from it, pass result.u[-1] itself, which "
            "carries its unit, or the values of density(result)[-1]"
        )


def _able(given: Any) -> schemes.Scheme:
    """The scheme, if its flux at a face is min(demand, supply): no other is right where the road changes."""
    scheme = given if hasattr(given, "predict_field") else as_scheme(given)
    solver = getattr(scheme, "flux", "godunov")
    if not isinstance(scheme, _ABLE) or solver != "godunov":
        name = scheme_name(scheme) + (f" with flux={solver!r}" if isinstance(scheme, _ABLE) else "")
        raise ValueError(
            f"the scheme {name} cannot solve a Road, whose lane counts, speed limits and signals need "
            "Godunov's min(demand, supply). Use 'godunov', 'muscl', 'eno', 'weno' or 'dg'; or "
            "conslaw.solve, for a road that is the same everywhere"
        )
    return scheme


def _grid(plan: Plan, initial: Any, cells: Any) -> Grid:
    start = inputs.read_initial(0.0 if isinstance(initial, str) else initial, "initial")
    if cells is None and not isinstance(start, np.ndarray | xr.DataArray):
        points = tuple(place for control in plan.controls for place in (control.at, control.to))
        ramps = tuple(tuple(ramp.at for ramp in plan.ramps if ramp.kind == kind) for kind in ("on", "off"))
        spans = tuple((own.at, own.to) for own in plan.controls if getattr(own, "limit", OPEN) < OPEN)
        cells = default_cells(stretches(plan.sections), points, ramps, spans, plan.amounts.real)
    return Grid(*plan.ends, inputs.read_grid(start, plan.ends, cells, "initial")[0].cells)


def _default_times(t_end: float, shortest: float, cells: int) -> np.ndarray:
    """Times at a round interval that follows the shortest phase, as far as memory allows."""
    interval = max(
        min(t_end / _SAVES, shortest / _SAVES_A_PHASE), t_end * min(cells / _MOST_SAVED_VALUES, 0.01)
    )
    power = 10.0 ** math.floor(math.log10(interval))
    interval = max(step * power for step in (1, 2, 5) if step * power <= interval * (1 + 1e-9))
    return np.append(interval * np.arange(math.ceil(t_end / interval - 1e-6)), t_end)


def _start(initial: Any, plan: Plan, layout: Layout, demand: Flow | None, saved_rows: int) -> Any:
    """The density over all lanes at t = 0. `initial` is checked as it was given: for one lane, in its own unit."""
    grid, given, size = (
        layout.grid,
        inputs.read_initial(initial, "initial"),
        plan.amounts.size("density") * layout.lanes,
    )
    batch = Batch.of(
        [("initial", *own[1:]) for own in inputs.batch_inputs(given)]
        + ([("demand", demand.values, 1)] if demand else [])
    )
    limits.check_memory(batch.size, saved_rows, grid.cells, np.dtype(float))
    start, jam = (
        inputs.average(given, grid, batch, "initial"),
        layout.road.flux.rho_max[layout.stretch] / size,
    )
    u0 = (
        ranges.within_limits("initial", start.u0, "cell", plan.lane, batch, (0 * jam[None], jam[None])) * size
    )
    if start.pieces is not None:
        widest = np.zeros((1, 1)), jam.max().reshape(1, 1)
        ranges.within_limits("initial", start.pieces[0], "piece", plan.lane, batch, widest)
    u0 = u0.reshape(*batch.shape, -1)
    return xr.DataArray(u0, batch.coords, (*batch.dims, "x")) if batch.dims or batch.coords else u0
