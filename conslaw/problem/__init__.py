"""The checked, immutable problem that backends solve."""

from .build import SCHEMES, as_scheme, build_problem
from .record import Gate, Problem, Profile

__all__ = ["SCHEMES", "Gate", "Problem", "Profile", "as_scheme", "build_problem"]
