"""Scalar conservation laws in one dimension."""
