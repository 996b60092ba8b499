"""`read_stations`: a freeway's detector stations, joined from the files of an agency."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.files import StrPath
from . import daytime
from .daytime import DAY
from .messages import arg, listing, warn
from .reading import agency, cells, matrices, names, source
from .reading.agency import LABELS, MEASURED
from .reading.stated import DIRECTIONS, Stated
from .reading.table import Table, check_one_way, matching


def read_stations(
    path: StrPath | Sequence[StrPath],
    *,
    time_unit: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    flow_unit: str | None = None,
    direction: str | None = None,
    columns: names.Columns | None = None,
    select: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> xr.Dataset:
    """Join tables of readings, and any that place their detectors, as one side of a road over (t, station).

    `flow` is in veh/h over all lanes, `speed` in km/h, and `occupancy`, if it is given, a share of the time.
    What was not really observed is NaN. `t` is the start of each interval, in seconds from the first, whose
    clock time is ``t.attrs["start"]``. Stations come in the order that traffic meets them, with `x` in metres
    from the first, and `milepost`, `name` and `lanes`. The arguments are those of `read_field`.
    """
    arguments, paths = dict(locals()), source.several(path)
    stated, where = Stated.of(paths[0], arguments), ", ".join(map(str, paths))
    side = (select := dict(stated.select)).pop("direction", None)
    tables = [Table(stated._replace(path=file, select=select), source.form(file), False) for file in paths]
    read = {table: agency.read(table) for table in tables}
    if unknown := {*select} - {"sheet", *(key for table in tables for key in table.filters)}:
        raise ValueError(f"select names {unknown.pop()!r}, but there is no such column in {where}")
    if length_unit and not any("position" in rows for rows in read.values()):
        read = {table: matrices.placed_by_header(table, rows) for table, rows in read.items()}
    placing = [table for table in tables if "position" in read[table]]
    lengths = {table.stated.needed("length", read[table]["position"], "m") for table in placing}
    if len(lengths) != 1:
        way = f"add the table that places the stations, or state {arg('length_unit')} if positions head the columns"
        raise ValueError(f"{where} must give positions, in one unit; {way}")
    length = lengths.pop()
    miles = length.name == "mi"
    data = _joined([agency.frame(table, read[table], miles) for table in tables], where, bool(select))
    data, reverse = _one_side(data, side, stated.direction, miles, where)
    ds = _summed(data, "lane" in select, where).sortby("milepost", ascending=not reverse)
    ds["milepost"].attrs["units"] = length.name
    x = length.size * abs(ds["milepost"] - ds["milepost"][0]).values
    return ds.assign_coords(x=("station", x, {"units": "m"}))


def _joined(frames: list[pd.DataFrame], where: str, selected: bool) -> pd.DataFrame:
    """All readings of the main road, with what the other tables say of their detectors and stations."""
    timed, places = [one for one in frames if "time" in one], [one for one in frames if "time" not in one]
    if len({frame["step"][0] for frame in timed}) != 1:
        raise ValueError(f"{where}: give readings of flow or speed, with their times, all at one interval")
    data = pd.concat(timed, ignore_index=True)
    if data["dated"].any():  # A file with clock times alone is of the day on which the others begin.
        data.loc[~data["dated"], "time"] += data["time"][data["dated"]].min() // DAY * DAY
    for place in sorted(places, key=lambda place: "detector" not in place):
        if not (key := next((key for key in ("detector", "station") if key in place and key in data), "")):
            raise ValueError(f"{where}: a table without readings shares no column of stations or detectors")
        place = place.drop(columns=["detector", "lane"] * (key == "station"), errors="ignore")
        place = place.dropna(subset=key).drop_duplicates().set_index(key)
        if len(twice := place.index[place.index.duplicated()]):
            raise ValueError(f"{where}: {key} {twice[0]} is listed twice, with other facts; remove one line")
        if len(lost := data[key][~data[key].isin(place.index)].unique()) and not selected:
            warn(f"{where}: no table places {key} {listing(lost)}; left out")
        data = data[~data[key].isin(lost)]
        data = place.reindex(data[key]).set_axis(data.index).combine_first(data)
    data = data.reindex(columns=[*LABELS, *MEASURED, "time", "step", "position", "lanes"])
    data[LABELS] = data[LABELS].astype(object).where(data[LABELS].notna(), "")
    main = data["type"].isin(["ML", "Mainline"])  # Ramps and carpool lanes have stations of their own.
    data = data[main] if main.any() else data
    data = data.assign(station=data["station"].where(data["station"] != "", data["position"].map(str)))
    placed = data.groupby("station")["position"].transform("count") > 0
    if not placed.any():
        raise ValueError(f"{where}: no reading has a position; check that the tables spell their ids alike")
    if len(lost := data["station"][~placed].unique()):
        warn(f"{where}: station {listing(lost)} has no position; left out")
    return data[placed]


def _one_side(data: pd.DataFrame, side: Any, way: Any, miles: bool, where: str) -> tuple[pd.DataFrame, bool]:
    """The readings of one direction, and whether its positions fall along the traffic."""
    codes, labels = pd.factorize(data["direction"])
    sides = [names.heading(label) or label for label in labels]
    if side is None:
        check_one_way("direction", sides, where)
    else:
        wanted = [names.heading(str(one)) or one for one in cells.listed(side)]
        keep = matching("direction", sides, wanted, where)
        data, sides = data[keep[codes]], np.array(sides)[keep].tolist()
    check_one_way("road", data["road"].unique(), where)
    # American mileposts rise to the north and to the east. Elsewhere, a heading does not tell.
    falls = {one in "SW" for one in {*sides} & {*"NSEW"}}
    advice = f"state {arg('direction', *DIRECTIONS)}"
    if not way and (len(falls) > 1 or (any(falls) and not miles)):
        raise ValueError(f"{where} does not say which way its positions run; {advice}")
    if not way and miles and not falls:
        warn(f"{where} gives no heading, so mileposts are taken to rise; {advice}")
    return data, way == "decreasing" if way else any(falls)


def _by_part(data: pd.DataFrame, where: str) -> xr.Dataset:
    """The quantities over (t, station, part), where a station's parts are its lanes or detectors."""
    start, step = data["time"].min(), data["step"].iloc[0]
    labels = (data["detector"] + "/" + data["lane"]).groupby(data["station"])
    part = labels.transform(lambda own: own.factorize()[0])
    data = data.assign(t=((data["time"] - start) / step).round().astype(int), part=part.astype(int))
    shape = (data["t"].max() + 1, data["station"].nunique(), part.max() + 1)
    if np.prod(shape, dtype=float) > 1e7 + 50 * len(data):
        raise ValueError(f"{where}: the readings span {shape[0]:,} intervals; read each period by itself")
    groups = data.groupby(["t", "station", "part"])[[*MEASURED]]
    each = groups.max()
    if (clash := (each - groups.min() > 1e-9 * each).any(axis=1)).any():
        t, station, _ = clash.idxmax()
        found = f"station {station} has two different readings at {daytime.label(start + t * step)}"
        raise ValueError(f"{where}: {found}; give one day's files, or a column of dates")
    ds = each.assign(listed=1).to_xarray().reindex(t=range(shape[0]))
    return ds.assign_coords(
        t=("t", step * ds["t"].values, {"units": "s", "start": daytime.label(start, True)})
    )


def _summed(data: pd.DataFrame, some_lanes: bool, where: str) -> xr.Dataset:
    """Add up the lanes of each station. Its flow is a gap unless all of them report."""
    stations, by_lane, each = data.groupby("station"), (data["lane"] != "").any(), _by_part(data, where)
    if (places := stations["position"].nunique()).max() > 1:
        raise ValueError(f"{where}: station {places.idxmax()} has several positions")
    parts = each["listed"].max("t").sum("part").values
    lanes = parts if some_lanes else np.fmax(stations["lanes"].max().to_numpy(), parts if by_lane else np.nan)
    ds = each.mean("part")
    ds["flow"] = each["flow"].sum("part").where(each["flow"].count("part") >= (lanes if by_lane else parts))
    if by_lane:  # A lane with no vehicle has no speed.
        ds["speed"] = each["speed"].where(each["speed"] > 0).weighted(each["flow"].fillna(1)).mean("part")
    given = [key for key in ("flow", "speed") if each[key].count()]
    if not given or not ds[given].to_dataarray().notnull().all("variable").any():
        raise ValueError(
            f"{where}: no station has both flow and speed in all lanes at once; are they of other days?"
        )
    if len(given) == 1:
        warn(f"{where} gives only {given[0]}; add the file of the other quantity")
    name = stations["name"].first()
    facts = {"station": name.index, "name": name.where(name != "", name.index), "lanes": lanes}
    facts["milepost"] = stations["position"].first()
    coords = {"t": each["t"], **{key: ("station", values.tolist()) for key, values in facts.items()}}
    kept = [key for key in MEASURED if key != "occupancy" or ds[key].count()]
    return xr.Dataset({key: (ds[key].dims, ds[key].values, {"units": MEASURED[key]}) for key in kept}, coords)
