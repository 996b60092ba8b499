"""Tells which reader suits a file."""

from __future__ import annotations

from . import names, source, text_fields, trajectories
from .table import Table


def of(path: source.FilePath, columns: names.Columns | None = None) -> str:
    """One of "trajectories", "readings", "field" and "field with flows"."""
    file = source.existing(path)
    form = source.form(file)
    if form != "text":
        return "trajectories" if form == "xml" else "field"
    table = Table(file, columns)
    if trajectories.holds_tracks(table):
        return "trajectories"
    if len({"density", "flow", "speed"} & set(table.roles)) < 2:
        return "field"
    return "field with flows" if text_fields.is_long(table) else "readings"
