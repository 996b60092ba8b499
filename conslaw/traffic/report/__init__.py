"""One self-contained HTML file that an engineer can hand on."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from ...core import files
from ..corridor import CorridorFit
from ..messages import warn
from ..scenario.scenario import Scenario, as_scenario
from ..whatif import Road

__all__ = ["write_report"]


def write_report(
    subject: Scenario | Road | CorridorFit,
    path: files.StrPath,
    *,
    before: Scenario | Road | CorridorFit | None = None,
    title: str | None = None,
    units: str | None = None,
) -> pd.DataFrame:
    """Run a road, and write its speed maps, queues, travel times, delay, assumptions and warnings as HTML.

    Args:
        subject: A `Scenario`, or a `Road` with its run set by `with_defaults`. The result of
            `calibrate_corridor` gives a report of the fit, with what was measured beside what is modelled.
        before: What to compare it with, over the same period; by default, a scenario's base. A `Road` takes
            its mileposts, units, notes and warnings from this.
        units: "metric" or "us"; by default, those of the stations, the scenario or the road's length.

    Returns:
        The report's key figures, a row for each.
    """
    from . import calibration, comparison  # Matplotlib is slow to import.

    target, after = files.check_writable(path), as_scenario(subject, title, units)
    earlier = after.base if before is None else as_scenario(before)
    if isinstance(subject, Road) and earlier is not None:
        after = as_scenario(replace(earlier, road=subject, title="", _names={}), title, units)
    if isinstance(subject, CorridorFit) and earlier is None:
        page = calibration.page(subject, after)
    else:
        page = comparison.page(after, earlier)
    with files.replacing(target) as scratch:
        scratch.write_text(page.html(), encoding="utf-8", errors="replace")
    warn(*(doubt for doubt in page.warnings if doubt not in after.warnings))
    return page.figures
