"""The array backend, which runs any program on NumPy arrays or Torch tensors, one operation at a time.

It is slow and plain. The other backends are tested against it, and it alone runs code that cannot be recorded.
A row is an array over (member, cell). On a line it has ghost cells; on a ring it needs none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..domain.profiles import OUTSIDE
from ..problem import Problem
from ..program.sweeps import ELAPSED, RATIO, Place, Sweep
from ..trace import arrays
from ..trace.graph import Graph, Node
from .following import Course
from .job import Arrays, Job, Solution, checks, finish, lay_out, prepare
from .march import build_follow, build_march

Evaluate = Callable[[Graph, Callable[[Node], Any]], list[Any]]


def _list_moves(job: Job) -> np.ndarray:
    """What the time loop does: the ratio, elapsed time, segment and saved index, over (move, member).

    A member that ends early gets further moves that do nothing, with an index past the saved times.
    """
    schedule = job.schedule
    march = build_march(lambda f: f, job.problem.dtype.type, lambda log, _, *move: log.append(move))
    logs: list[list[Any]] = [[] for _ in schedule.first]
    for log, *plan in zip(logs, *schedule, strict=True):
        march(log, plan, 0, 0, plan[2][-1] + 1)
    longest, count = max(map(len, logs)), schedule.save_step.shape[1]
    return np.array([log + [(0, 0, 0, count)] * (longest - len(log)) for log in logs], float).transpose(
        2, 1, 0
    )


class _Run:
    """All members go through their moves side by side."""

    def __init__(self, job: Job, given: Arrays, model: Any, evaluate: Evaluate) -> None:
        self.model, self.evaluate, self.given, self.program = model, evaluate, given, job.program
        problem, program = job.problem, job.program
        (self.members, _, cells), ghosts = given.u0.shape, 0 if problem.periodic else program.ghosts
        self.periodic, self.cells = problem.periodic, cells
        self.positions, self.own = np.arange(-ghosts, cells + ghosts), slice(ghosts, ghosts + cells)
        self.sources = arrays.like(self.positions.clip(0, cells - 1) + ghosts, model)
        self.zeros = arrays.like(np.zeros((self.members, self.positions.size)), model)
        self.ends: dict[tuple[int, int], Any] = {}
        self.places: dict[Place, Any] = {
            Place("table", k): table for k, table in enumerate(self.given.tables)
        }
        for k in range(program.constants):
            self.places[Place("constant", k)] = self.given.constants[:, k, None]
        for k in range(len(program.profiles)):
            row = self.given.profiles[:, k][:, self.positions.clip(-OUTSIDE, cells + OUTSIDE - 1) + OUTSIDE]
            self.places[Place("work", k)] = row + self.zeros
        for k in range(program.given_rows):
            self.places[Place("state", k)] = self.given.u0[:, k][:, self.sources - ghosts]
        for k in range(len(program.totals)):
            self.places[Place("total", k)] = self.places[Place("next_total", k)] = self.zeros[:, :1]
        self.places[RATIO] = self.places[ELAPSED] = self.zeros[:, :1]
        self.controls = given.controls[:, 0]
        self.sweep(program.start)

    def _leaf(self, node: Node) -> Any:
        if node.op == "end":
            if node.data not in self.ends:
                face = node.data[0] * self.cells - 1 + node.data[1]
                there = self.positions == (face % self.cells if self.periodic else face)
                self.ends[node.data] = arrays.like(there, self.model)
            return self.ends[node.data]
        if node.op == "inside":
            return arrays.like((self.positions >= 0) & (self.positions < self.cells), self.model)
        if node.data.kind == "control":
            return self.controls if node.op == "table" else self.controls[:, node.data.at, None]
        return self.places[node.data]

    def sweep(self, sweep: Sweep) -> None:
        if sweep.is_solve:
            solution = self.evaluate(sweep.graph, lambda node: self.places[node.data][:, self.own])[0]
            self.places[sweep.outputs[0].place] = solution[:, self.sources - self.own.start]
            return
        with np.errstate(all="ignore"):
            results = self.evaluate(sweep.graph, self._leaf)
        for (place, ghosts), value in zip(sweep.outputs, results, strict=True):
            if ghosts and getattr(value, "shape", None) != self.zeros.shape:
                value = value + self.zeros
            self.places[place] = value[:, self.sources] if ghosts == "copied" and not self.periodic else value

    def state(self) -> dict[Place, Any]:
        """The state that the start or the last step wrote."""
        counts = ("state", "next", self.program.rows), ("total", "next_total", len(self.program.totals))
        return {Place(own, k): self.places[Place(kind, k)] for own, kind, size in counts for k in range(size)}

    def saved(self, state: dict[Place, Any]) -> Any:
        """The saved rows of a state, over (member, row, cell)."""
        return arrays.join((state[Place("state", k)][:, self.own] for k in range(self.program.saved)), 1)

    def step(
        self, state: dict[Place, Any], ratio: np.ndarray, elapsed: np.ndarray, segment: np.ndarray
    ) -> dict[Place, Any]:
        """The state after each member's step."""
        self.places |= state | {
            RATIO: arrays.like(ratio[:, None], self.model),
            ELAPSED: arrays.like(elapsed[:, None], self.model),
        }
        self.controls = self.given.controls[
            np.arange(self.members) % len(self.given.controls), segment.astype(np.int64)
        ]
        for sweep in self.program.sweeps:
            self.sweep(sweep)
        return self.state()

    def choose(self, members: np.ndarray, new: dict[Place, Any], old: dict[Place, Any]) -> dict[Place, Any]:
        """The state `new` for some members, and `old` for the rest."""
        if members.all() or not members.any():
            return new if members.any() else old
        mask = arrays.like(members[:, None], self.model)
        return {place: arrays.call("where", mask, new[place], old[place]) for place in old}


def _plan(job: Job, model: Any) -> Job:
    """A job whose steps follow the solution, with those steps as its schedule. Members find theirs one by one."""

    def move(machine: Any, buffer: int, ratio: Any, elapsed: Any, segment: int, _: int) -> int:
        run, states = machine
        if ratio > 0:
            state = run.step(states[buffer], *np.array([[ratio], [elapsed], [segment]], float))
            states[buffer := 1 - buffer] = {place: arrays.frozen(value) for place, value in state.items()}
        return buffer

    def total(machine: Any, buffer: int, k: int) -> float:
        return float(arrays.to_numpy(machine[1][buffer][Place("total", k)]).item())

    course, given = Course(job, recorded=True), lay_out(job, model)
    follow = build_follow(lambda f: f, job.problem.dtype.type, move, total)
    for m in range(len(given.u0)):
        own = (array[m : m + 1] if len(array) > 1 else array for array in given[:4])
        run, member = _Run(job, Arrays(*own, given.tables), model, Graph.evaluate), slice(m, m + 1)  # type: ignore[call-arg]
        states, buffer = [run.state(), None], 0
        while course.running(member, arrays.to_numpy(run.saved(states[buffer]))):  # type: ignore[arg-type]
            plan = (*course.plan[:3], *(array[m] for array in course.plan[3:]))
            with np.errstate(all="ignore"):
                buffer = follow((run, states), plan, course.log(member, 1000).reshape(-1), True, buffer, 1000)
    return course.planned()


def advance(
    job: Job, model: Any, report: Callable[[float], None] | None = None, evaluate: Evaluate = Graph.evaluate
) -> tuple[Any, Any]:
    """The saved rows over (member, time, row, cell), just as computed, and the totals over (member, time, total).

    They are like the array or tensor `model`. `evaluate` may stand in for `Graph.evaluate`.
    """
    job = job if job.schedule else _plan(job, model)
    run, moves = _Run(job, lay_out(job, model), model, evaluate), _list_moves(job)
    state, everyone = run.state(), np.arange(run.members)
    rows, totals = list[Any](), list[Any]()
    which = np.zeros((run.members, job.schedule.save_step.shape[1] + 1), np.int64)
    for done, (ratio, elapsed, segment, index) in enumerate(zip(*moves, strict=True)):
        result = state
        if ratio.any():
            # Those who stand still compute a step too, which must be finite for the sake of its gradient.
            moving = np.where(ratio > 0, ratio, job.schedule.last_ratio[:, -1])
            result = run.choose(ratio > 0, run.step(state, moving, elapsed, segment), state)
        if (index >= 0).any():
            which[everyone, np.where(index < 0, -1, index).astype(np.int64)] = len(rows)
            rows.append(run.saved(result))
            totals.append(
                arrays.join([result[Place("total", k)][:, 0] for k in range(len(job.program.totals))], -1)
            )
        state = run.choose(index < 0, result, state)
        if report is not None:
            report(done / moves.shape[1])
    picked = which[:, :-1], everyone[:, None]
    return arrays.join(rows, 0)[picked], arrays.join(totals, 0)[picked]


def checked(job: Job, u: Any, totals: Any) -> Solution:
    """The solution, from what `advance` gave. Moving values onto their bounds leaves their gradient as it is."""
    values = arrays.to_numpy(u)
    least, most, lower, upper = np.moveaxis(checks(job), -1, 0)[:, :, None, :, None]
    failed = ~((least <= values) & (values <= most)).all((-2, -1))
    with np.errstate(invalid="ignore"):
        return finish(job, u + arrays.like(np.clip(values, lower, upper) - values, u), totals, failed)


def run(problem: Problem, threads: int | None, report: Callable[[float], None] | None) -> Solution:
    """Solve `problem` with NumPy. `threads` is unused."""
    job = prepare(problem)
    return checked(job, *advance(job, np.empty(0, problem.dtype), report))
