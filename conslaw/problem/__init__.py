"""The checked, immutable problem that backends solve."""

from ..domain.profiles import Profile
from .build import SCHEMES, as_scheme, build_problem
from .junctions import Feedback, Gate, OffRamp, OnRamp, Series
from .record import Problem

__all__ = [
    "SCHEMES", "Feedback", "Gate", "OffRamp", "OnRamp", "Problem", "Profile", "Series", "as_scheme", "build_problem",
]  # fmt: skip
