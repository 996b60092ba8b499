"""One of an agency's tables, of readings or of places, as a DataFrame whose columns are roles."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .. import units
from ..messages import arg, listing
from . import axes, clock, matrices, names
from .readings import measured
from .table import Rows, Table

MEASURED = {"flow": "veh/h", "speed": "km/h", "occupancy": "1"}
LABELS = ["station", "detector", "lane", "name", "direction", "road", "type"]
_PEMS = "time,station,district,freeway,direction,type,length,samples,% observed,flow,occupancy,speed (mph)"
_MOST_FLOW = 3600  # Vehicles an hour, which no lane keeps up.


def read(table: Table) -> Rows:
    if not table.layout.header and len(table.names) >= 12 and table.holds_moments(0):
        table.name(_PEMS.split(","))  # The files of PeMS's clearinghouse have no header.
    roles, readings = table.by_role(*LABELS, "position", "lanes"), table.by_role(*MEASURED)
    if "vehicle" in table.roles and not table.by_role("station", "detector"):
        roles["station"] = table.roles["vehicle"]  # A plain "ID".
    if not readings and (melted := matrices.melted(table, roles)):
        return melted
    if not roles.keys() & {"station", "detector", "position"} or (readings and "time" not in table.roles):
        raise ValueError(
            f"{table.path} needs a column of stations or positions, and one of times for any readings; it "
            f"has {listing(table.names)}. Name them with {arg('columns', station=..., time=...)}"
        )
    flags = [names.find(table.names, name) for name in ("status", "dqflags")]
    portland = dict(enumerate(j for j in flags if j is not None)) if None not in flags else {}
    rows = table.read(roles | (readings and readings | table.by_role("time", "day")) | portland)
    if portland:  # Status 0 is an interval with no vehicle, and 3 mostly one whose occupancy rounds to 0.
        broken, doubted = ~np.isin(rows.pop(0).values, (0, 2, 3)), rows.pop(1).values > 0
        for key in readings:
            rows[key].values[broken | (doubted & (key == "speed"))] = np.nan
    return rows


def frame(table: Table, rows: Rows, miles: bool) -> pd.DataFrame:
    """The rows in seconds and the units of MEASURED. On a road in `miles`, bare speeds are in mph."""
    data, stated = pd.DataFrame({key: rows[key].values for key in rows}), table.stated
    for key in rows.keys() & LABELS:
        data[key] = np.array([label or None for label in rows[key].labels], object)[rows[key].values]
    said = re.search(r"Segment Name\t\w+-([NSEW])\b", table.notes)
    if "direction" not in rows and (said or "name" in rows):
        data["direction"] = said[1] if said else [names.heading(str(name)) or None for name in data["name"]]
    if "time" not in rows:
        return data
    t, row = axes.place("time", time := axes.dated(rows["time"], stated), stated, sparsest=500)
    begun = re.search(r"Start Date\t(\d\d/\d\d/\d{4})", table.notes) if time.moments == "clock" else None
    midnight, step = clock.seconds([begun[1]], False, time.where)[0] if begun else 0, round(t[1] - t[0], 3)
    data = data.assign(time=t[row] + midnight, dated=bool(begun) or time.moments == "dated", step=step)
    data = data.assign(**{key: measured(rows[key].values, key, stated) for key in rows.keys() & MEASURED})
    if "lanes" in rows and "points" in rows["lanes"].name.lower():
        data["lanes"] /= max(step / 300, 1)  # A lane point is one lane for five minutes.
    if "speed" in rows:
        data["speed"] *= stated.needed("speed", rows["speed"], "mph" * miles).size / units.KM_H.size
    if "occupancy" in rows:
        share = data["occupancy"].dropna()
        data["occupancy"] /= 100 if rows["occupancy"].unit or share.max() > 1 or not any(share % 1) else 1
    if flow := rows.get("flow"):  # Counts and volumes, and PeMS's flows, are of vehicles in one interval.
        bare = not flow.unit and ("volume" in flow.name.lower() or "observed" in rows)
        counts = "flow" not in stated.given_units and (bare or re.fullmatch(r"veh\w*", flow.unit or ""))
        unit = units.Unit("flow", "", 1 / step) if counts else stated.needed("flow", flow)
        if (lanes := 1 if "lane" in rows else data.get("lanes")) is None and unit.per_lane:
            raise ValueError(f"{table.path} gives flows per lane; add a column of each station's lanes")
        data["flow"] *= unit.size / units.VEH_H.size * (lanes if unit.per_lane else 1)
        if counts and (data["flow"] / (6 if lanes is None else lanes)).quantile(0.8) > _MOST_FLOW:
            raise ValueError(f"{table.path} counts more than a lane carries; state {arg('flow_unit')}")
    return data
