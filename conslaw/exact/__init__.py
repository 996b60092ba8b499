"""Exact solutions."""

from .lax_hopf import LaxHopf

__all__ = ["LaxHopf"]
