"""The CPU backend: explicit SIMD formulas, driven by Numba loops that are compiled once."""

from __future__ import annotations

from ...exact import LaxHopf
from ...problem import Problem
from ..job import Solution
from . import stepping
from .crew import Report

__all__ = ["run"]


def run(problem: Problem, threads: int | None, report: Report | None) -> Solution:
    """Solve `problem` on at most `threads` threads, telling `report` the share that is done."""
    if isinstance(problem.scheme, LaxHopf):
        from . import exact  # only its users pay for the import

        return exact.run(problem, threads, report)
    return stepping.run(problem, threads, report)
