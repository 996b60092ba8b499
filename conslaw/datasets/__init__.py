"""Seeded data sets of random problems and their solutions, in NetCDF or Zarr."""

from .generation import generate
from .stores import load

__all__ = ["generate", "load"]
