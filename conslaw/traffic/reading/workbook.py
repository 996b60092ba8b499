"""A workbook's table as lines of text, so that it is read like any other."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from ..messages import arg, listing
from . import cells, layout, source


def sheet(path: Path, chosen: Any) -> tuple[str, list[str], str]:
    """The name and the lines of the one sheet of figures, and the text of the sheets that hold none."""
    import openpyxl  # pandas would fill the whole rectangle up to a stray cell, with billions of gaps.

    sheets: dict[str, list[str]] = {}
    room = source.SMALL + 100 * path.stat().st_size
    with source.blaming(path, "is a damaged workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They speak of styles.
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()
            lines = sheets[page.title] = []
            for row in page.values:
                texts = ("" if cell is None else " ".join(str(cell).split()) for cell in row)
                lines.append("\t".join(texts).replace('"', "'"))
                if (room := room - len(lines[-1]) - 100) < 0:
                    raise ValueError(f"the sheet {page.title!r} is nearly all filler, up to row {len(lines)}")
    tops = {name: [line.strip().split("\t")[:40] for line in sheets[name][:200]] for name in sheets}
    tables = [name for name in sheets if sum(layout.count_values(row) > 1 for row in tops[name]) > 1]
    found = [name for name in tables if chosen is None or name in (chosen, *cells.listed(chosen))]
    if len(found) != 1:
        way = f"tables in {listing(tables)}; choose one with {arg('select', sheet=...)}" if tables else ""
        raise ValueError(f"{path} has {way or 'no sheet with rows of numbers'}")
    lines = [line.rstrip("\t") for line in sheets[found[0]]]
    tabs = max(line.count("\t") for line in lines)
    if tabs * sum(map(bool, lines)) > room + sum(map(len, lines)):
        raise ValueError(f"{path} has a stray cell in column {tabs + 1}; remove it")
    notes = "\n".join(line for name in sheets if name not in tables for line in sheets[name][:200])
    return found[0], [line and line + "\t" * (tabs - line.count("\t")) for line in lines], notes
