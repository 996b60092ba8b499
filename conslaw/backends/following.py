"""The host's side of steps that follow the solution: their progress, their record, and why they may stop."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..problem import limits, systems, varying
from ..program.schedule import Schedule
from .job import Job
from .march import CLOCK, FAILED, FULL, INDEX, PROGRESS, RUNNING, STATUS, STEPS, TRIED


class LeftSurvey(ValueError):
    """The solution has left the states over which its flux function was surveyed."""


class Course:
    """What `march.build_follow` needs besides a state. All times are over dx, and in float64.

    Attributes:
        plan: its arrays: the knots, the saved times, the rule, and for each member its progress and the steps
            before and to each saved time.
    """

    def __init__(self, job: Job, recorded: bool) -> None:
        problem, pace, dx = job.problem, job.problem.pace, job.problem.grid.dx
        assert pace is not None
        self.job, shape = job, (len(problem.u0), problem.times.size)
        self.progress = np.zeros((shape[0], PROGRESS))
        self.progress[:, FULL] = pace.first / dx
        rule = np.array([pace.courant, pace.most, pace.fixed], float)
        self.saves = np.zeros(shape, np.int64), np.zeros(shape, problem.dtype)
        self.plan = (np.append(job.knots / dx, np.inf), problem.times / dx, rule, self.progress, *self.saves)
        self.logs: list[list[np.ndarray]] | None = [[] for _ in range(shape[0])] if recorded else None

    def log(self, members: slice, steps: int) -> np.ndarray:
        """Room for the next `steps` steps of some members: the ratio, the elapsed time and the segment of each."""
        log = np.full((members.stop - members.start, steps * (self.logs is not None), 3), -1.0)
        for own, rows in zip(self.logs[members] if self.logs else (), log, strict=False):
            own.append(rows)
        return log

    def done(self, members: slice) -> float:
        """The sum over some members of the share of their time that has gone."""
        progress, last = self.progress[members], self.plan[1][-1] or 1.0
        return float(np.where(progress[:, INDEX] < self.plan[1].size, progress[:, CLOCK] / last, 1.0).sum())

    def running(self, members: slice, u: Any) -> bool:
        """Whether any of some members has steps left. If one has failed, say why, from its saved rows in `u`."""
        progress = self.progress[members]
        for k in np.flatnonzero((progress[:, STATUS] == FAILED) | (progress[:, STEPS] > limits.MAX_STEPS)):
            raise self._fault(members.start + k, np.asarray(u[k], float))
        return bool((progress[:, STATUS] == RUNNING).any())

    def _fault(self, member: int, u: np.ndarray) -> ValueError:
        problem, progress = self.job.problem, self.progress[member]
        grid, name, pace = problem.grid, problem.scheme.describe()["name"], problem.pace
        assert pace is not None
        t = (progress[CLOCK] + progress[TRIED]) * grid.dx
        when = f"t = {t:.6g}" + problem.batch.naming(int(member))

        def own(rows: Any) -> np.ndarray:
            return np.broadcast_to(rows, problem.u0.shape)[member]

        def where(badness: np.ndarray) -> str:
            return f"at x = {grid.centres[np.argmax(badness)]:.6g} by {when}"

        smaller = " Or use a smaller dt, or leave it out." * pace.fixed
        rows, u = u.reshape(-1, grid.cells), u.ravel()[: grid.cells]
        if problem.is_system and (found := systems.diagnose(problem, member, rows)):
            return ValueError(f"{found[1]} {where(np.arange(grid.cells) == found[0])}. {found[2]}{smaller}")
        if not np.isfinite(u).all():
            terms = [what for what in ("source", "viscosity") if getattr(problem, what)]
            suspects = " and the ".join([*terms, "flux"])
            return ValueError(
                f"the solution is not finite {where(~np.isfinite(u))}. Check that the {suspects} "
                f"stay finite there.{smaller}"
            )
        least, most = map(own, varying.limits(problem.flux))
        slack = 50 * np.finfo(problem.dtype).eps * np.abs(u).max()
        for excess, limit, words in ((u - most, most, "rises above"), (least - u, least, "falls below")):
            if excess.max() > slack:
                cause = (
                    "the source adds or removes more than the flow can carry"
                    if problem.source
                    else "more flows in than can leave"
                )
                return ValueError(
                    f"the solution {words} {limit[np.argmax(excess)]:g}, the limit of the {problem.flux.name} flux, "
                    f"{where(excess)}: {cause}. Weaken it, or stop before then.{smaller}"
                )
        if surveyed := varying.sampled(problem.flux, 0.0).surveyed:
            excess = np.maximum(own(surveyed[0]) - u, u - own(surveyed[1]))
            if excess.max() > slack:
                return LeftSurvey(
                    f"the solution reaches {u[np.argmax(excess)]:g} {where(excess)}, beyond the states for which "
                    "the flux function is finite and has few enough turning points"
                )
        if pace.fixed and progress[STATUS] == FAILED:
            return ValueError(
                f"dt={pace.first[member]:g} has become unstable by {when}: the waves have sped up past the Courant "
                f"number (CFL) of {pace.most:.3g} that {name} allows. Use a smaller dt, or leave it out"
            )
        return ValueError(
            f"the steps shrink to nothing by {when}, after {progress[STEPS]:,.0f} of them: the solution blows up, "
            f"or a term is singular or out of range. It has reached {u[np.argmax(np.abs(u))]:g}, at x = "
            f"{grid.centres[np.argmax(np.abs(u))]:.6g}"
        )

    def planned(self) -> Job:
        """The job with the steps that were taken as its schedule. Each step is a segment."""
        assert self.logs is not None
        logs = [rows[rows[:, 2] >= 0] for rows in map(np.concatenate, self.logs)]
        count = max(map(len, logs))
        ratio, elapsed, segment = np.array(
            [np.pad(own, ((0, count - len(own)), (0, 0)), "edge") for own in logs]
        ).T
        first = np.tile(np.append(np.arange(count), np.iinfo(np.int64).max), (len(logs), 1))
        problem = self.job.problem
        knots = self.job.knots[segment.astype(np.int64)] + elapsed * problem.grid.dx
        return self.job._replace(
            schedule=Schedule(first, np.array(ratio.T, problem.dtype, order="C"), *self.saves), knots=knots.T
        )
