"""`read_trajectories`: vehicles' positions in time, from a table, from NGSIM or from SUMO."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.files import StrPath
from ..messages import arg, listing, warn
from ..tracks import JUMP_BACK, connected, typical
from . import axes, cells, names, source, sumo
from .stated import DIRECTIONS, Stated
from .table import Rows, Table, check_one_way

_NGSIM = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length v_Width v_Class "
    "v_Vel v_Acc Lane_ID Preceding Following Space_Headway Time_Headway"
)
_STAMP = re.compile(r"(\d{10}|\d{13})(\.\d*)?|.*e\+12")
_FASTEST = 90.0  # Metres a second; a higher typical speed means wrong units.
_STRAYS = 0.05  # The share of the distance that may be driven the other way on a one-way road.


def read_trajectories(
    path: StrPath,
    *,
    time_unit: str | None = None,
    length_unit: str | None = None,
    direction: str | None = None,
    columns: names.Columns | None = None,
    select: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read trajectories as a table of `vehicle`, `t` in seconds and `x` in metres, by vehicle and time.

    The file is any table of vehicle, time and position, NGSIM's CSV or text, or SUMO's floating-car output.
    Clock times, and times since 1970, count from the first record. A road whose traffic moves toward
    smaller x is turned round. If there is traffic both ways, `direction`, "increasing" or "decreasing",
    says which to keep. The other arguments are those of `read_field`.
    """
    stated = Stated.of(file := source.existing(path), locals())
    table = None if (form := source.form(file)) == "xml" else Table(stated, form)
    rows = sumo.read(stated, table) if table is None or sumo.wrote(table) else _table(table)
    vehicle, time, position = rows["vehicle"], rows["time"], rows["position"]
    named = np.array([bool(label) for label in vehicle.labels])[vehicle.values]
    keep = np.flatnonzero(named & np.isfinite(time.values) & np.isfinite(position.values))
    if keep.size == 0:
        raise ValueError(f"{file} has no row with a vehicle, a time and a position")
    gaps = named.size - keep.size
    for key in (pd.factorize(time.values, sort=True, size_hint=1)[0], vehicle.values):
        packed = key[keep] << 32 | np.arange(keep.size)  # These sort far faster than an argsort does.
        keep = keep[np.sort(packed) & 0xFFFFFFFF]
    code, t, x = vehicle.values[keep], time.values[keep], position.values[keep]
    seconds = axes.size("time", replace(time, values=t), stated)
    x = x * axes.size("length", position, stated)
    t = ((t - t.min()) * seconds).round(6) if time.moments or t.min() * seconds > 1e8 else t * seconds
    repeated = (code[1:] == code[:-1]) & (t[1:] == t[:-1])
    for first in np.flatnonzero(repeated & (np.abs(np.diff(x)) > 1e-6)):
        raise ValueError(
            f"{time.where(keep[first + 1])} puts vehicle {vehicle.labels[code[first]]} somewhere else than "
            f"{time.where(keep[first]).rpartition(', ')[2]} does, at the same time. Choose one recording with "
            f"{arg('select')}, or name a finer time column with {arg('columns', time=...)}"
        )
    known = all((time_unit or time.unit or time.moments, length_unit or position.unit))
    fresh = np.concatenate([[True], ~repeated])
    code, t, x = _one_way(code[fresh], t[fresh], x[fresh], stated, known)
    used = np.bincount(code, minlength=len(vehicle.labels)) > 0
    ids = pd.Categorical.from_codes((np.cumsum(used) - 1)[code], pd.Index(vehicle.labels)[used])
    tracks = pd.DataFrame({"vehicle": ids, "t": t, "x": x}, copy=False)
    tracks.attrs["gaps"] = gaps
    return tracks


def holds_tracks(table: Table) -> bool:
    """Whether a table lists vehicles, as opposed to measurements of the traffic."""
    others = {*map(names.role, table.names), *table.stated.columns} - {None, "vehicle"}
    listed = "vehicle" in table.roles and bool(others) and not table.by_role("density", "flow", "occupancy")
    return listed or _is_ngsim_text(table)


def _is_ngsim_text(table: Table) -> bool:
    """No header, 18 columns (24 on the arterials), and a time since 1970 in the fourth."""
    stamps = table.sample(3)[:5] if not table.layout.header and len(table.names) in (18, 24) else []
    return bool(stamps) and all(_STAMP.fullmatch(cells.tidy(stamp)) for stamp in stamps)


def _table(table: Table) -> Rows:
    unnamed = not (table.layout.header or table.stated.columns)
    if _is_ngsim_text(table) or (unnamed and len(table.names) == 18):
        table.name(_NGSIM.split())
    roles, stems = table.by_role("vehicle", "time", "position"), [names.split(n)[0] for n in table.names]
    if lacking := [key for key in ("vehicle", "time", "position") if key not in roles]:
        way = f"it has {listing(table.names)}. Name it with {arg('columns', dict.fromkeys(lacking, ...))}"
        raise ValueError(f"{table.path} has no column for {' or '.join(lacking)}; {way}")
    site = {stem: j for j, stem in enumerate(stems) if stem == "location" and "localy" in stems}
    rows = table.read(roles | table.by_role("day") | site)
    check_one_way("location", rows["location"].labels if "location" in rows else (), table.path)
    time = rows["time"]
    if time.unit == "frames" and "localy" in stems:
        rows["time"] = replace(time, unit="0.1 s")
    # A Global_Time of ten digits is in milliseconds if it steps by frames of 100, and otherwise in seconds.
    if stems[roles["time"]] == "globaltime" and (np.abs(time.values - 5.5e9) < 4.5e9).any():
        known = np.unique(values := time.values)
        if (np.diff(known) < 10).any():
            if "frameid" in stems and not (known % 1 > 0).any():  # Whole seconds are too coarse.
                frames = table.read({"time": stems.index("frameid")})["time"].values
                values = known[0] + (frames - np.nanmin(frames)) / 10
            rows["time"] = replace(time, values=values, unit="s")
    return rows


def _one_way(code: np.ndarray, t: np.ndarray, x: np.ndarray, stated: Stated, known: bool) -> tuple:
    """The records of the vehicles that drive one way, with x growing that way. Units may be `known`."""
    path, direction, same = stated.path, stated.direction, code[1:] == code[:-1]
    if not same.any():
        raise ValueError(f"{path} has only one record for each vehicle; check {arg('columns')}")
    moves = np.diff(x)
    speed = typical(np.abs(moves[same]) / np.diff(t)[same])
    if not speed <= _FASTEST:
        doubt = f"{path}: vehicles typically move at {3.6 * speed:.4g} km/h"
        if not known:
            raise ValueError(f"{doubt}; state {arg('time_unit')} and {arg('length_unit')}")
        warn(doubt)
    # Moves are capped, since a reused id or a lap of a ring is one long jump the other way.
    way = np.sign(np.bincount(code[1:], moves.clip(-JUMP_BACK, JUMP_BACK) * same, code.max() + 1))
    signed = np.where(way[code] < 0, -x, x)
    driven = np.bincount(code[1:], np.diff(signed) * connected(code, t, signed), way.size).clip(0)
    forward, backward = driven[way > 0].sum(), driven[way < 0].sum()
    reverse = direction == "decreasing" if direction else bool(backward > forward)
    if not moves[same].any():
        raise ValueError(f"{path}: nothing in it moves; if its ids are those of detectors, use read_stations")
    if not direction and min(forward, backward) > _STRAYS * (forward + backward):
        raise ValueError(f"{path} runs both ways; state {arg('direction', *DIRECTIONS)}")
    if (backward if reverse else forward) == 0 < forward + backward:
        raise ValueError(f"{path} has no traffic toward {direction} x; leave {arg('direction')} out")
    # A vehicle that stands still may seem to creep either way.
    keep = ((way != (1 if reverse else -1)) | (driven < 5.0))[code]
    code, t, x = code[keep], t[keep], x[keep]
    return code, t, x.min() + x.max() - x if reverse else x
