"""What a report is made of, and its HTML and CSV. Users' text stays text in both."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from ...core.version import VERSION

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


class Column(NamedTuple):
    """Text, or numbers with so many `decimals`. Neighbours of one `group` share a heading."""

    name: str
    values: Any
    decimals: int | None = None
    group: str = ""
    signed: bool = False


def figure(value: float, decimals: int = 0, signed: bool = False) -> str:
    """A number as a page shows it; a dash if there is none."""
    if pd.isna(value):
        return "–"
    rounded = round(float(value), decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", "−")


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


@dataclass(frozen=True)
class Table:
    """A table, whose last row may be a `total`."""

    title: str
    columns: Sequence[Column]
    note: str = ""
    total: bool = False

    @property
    def rows(self) -> list[tuple[str, ...]]:
        cells = (
            [
                str(one) if own.decimals is None else figure(one, own.decimals, own.signed)
                for one in own.values
            ]
            for own in self.columns
        )
        return list(zip(*cells, strict=True))

    @property
    def csv(self) -> str:
        """The address of the table as a file. An apostrophe keeps a spreadsheet from running text as a formula."""
        data: dict[str, Any] = {}
        for own in self.columns:
            name = f"{own.group}: {own.name}" if own.group else own.name
            if own.decimals is None:
                data[name] = ["'" * bool(_FORMULA.match(text)) + text for text in map(str, own.values)]
            else:
                values = pd.Series(list(own.values), dtype=float).round(own.decimals) + 0.0
                data[name] = values if own.decimals else values.astype("Int64")
        text = pd.DataFrame(data).to_csv(index=False, lineterminator="\r\n", quoting=2)
        return _embedded("text/csv;charset=utf-8", text.encode("utf-8-sig", "replace"))

    @property
    def file_name(self) -> str:
        return "-".join(re.findall(r"[a-z]+", self.title.lower())) + ".csv"


class Picture(NamedTuple):
    caption: str
    svg: bytes

    @property
    def address(self) -> str:
        return _embedded("image/svg+xml", self.svg)


class Card(NamedTuple):
    """A key figure. Its `tone` is "good", "bad" or ""."""

    label: str
    value: str
    unit: str
    detail: str
    tone: str = ""


class Part(NamedTuple):
    """A heading over tables, pictures, paragraphs (text) and lists (of text)."""

    heading: str
    blocks: Sequence[Table | Picture | str | list[str]]


@dataclass(frozen=True)
class Page:
    """A whole report. `figures` holds its key figures as numbers."""

    kind: str
    title: str
    about: Sequence[str]
    cards: Sequence[Card]
    warnings: Sequence[str]
    parts: Sequence[Part]
    figures: pd.DataFrame

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return templates.get_template("page.html").render(page=self, version=VERSION)
