"""The paper's synthetic study, redone with the shipped models."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from conslaw.core import checks
from conslaw.core.files import check_writable, replacing
from conslaw.progress import reporting

from ..recipe import PAPER_FLUXES
from ..storage import StrPath
from . import figures, report, unseen
from .measure import Results, measure


def run_study(
    folder: StrPath, fluxes: Sequence[str] = PAPER_FLUXES, samples: int = 1000, progress: Any = None
) -> Path:
    """Write learned-results.md in `folder`, with its pictures in images/, and return its path."""
    fluxes = list(dict.fromkeys(checks.choice("flux", flux, PAPER_FLUXES) for flux in fluxes))
    samples, images = checks.count("samples", samples, 2), Path(folder).expanduser() / "images"
    images.mkdir(parents=True, exist_ok=True)
    page = check_writable(images.parent / "learned-results.md")
    results: dict[str, Results] = {}
    with reporting(progress, "study") as tell:
        for flux in fluxes:
            if tell:
                tell(len(results) / len(fluxes))
            results[flux] = measure(flux, samples)
        gains = unseen.gains(min(10, -(-samples // 10)), min(samples, 32))
        safety = unseen.safety(min(samples, 32))
    with replacing(page) as scratch:
        scratch.write_text(report.page(results, gains, safety), encoding="utf-8")
    for name, figure in figures.draw_all(results):
        with replacing(images / f"learn-{name}.png") as scratch:
            figure.savefig(scratch, dpi=90)
    return page
