"""Backends own loops, memory and devices. They know no particular flux or scheme."""
