"""The CPU backend: explicit SIMD sweeps, driven by one Numba time loop."""

from .stepping import run

__all__ = ["run"]
