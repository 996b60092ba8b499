"""Calibrate a freeway from SUMO's loop detectors, and predict the delay of lane closures that the fit never saw.

Needs `sumo` and `netconvert` on the PATH (pip install eclipse-sumo), and takes a few minutes. The road has three
lanes, two off-ramps and two on-ramps, and the drivers are SUMO's default ones. In the peak, the last merge jams.
"""

import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from conslaw import traffic

LENGTH, LANES, LIMIT, TAPER, WORKS = 8000, 3, 100 / 3.6, 250, 200  # metres, and m/s
STATIONS = np.arange(250, LENGTH, 750)
PERIOD, INTERVAL = 900, 300  # seconds for each demand, and for each reading
ENTRY = np.array([4200, 4400, 4400, 4000, 3400, 3400, 5400, 6000, 5800, 3600, 2400, 2000])  # veh/h
RAMPS = {  # by position: the share that leaves, or the flow that joins as a share of the entry's
    1400: ("off", 0.10),
    2800: ("on", 0.12),
    5100: ("off", 0.08),
    6500: ("on", 0.25),
}
CLOSURES = {  # position, lanes, start and duration
    "1 lane, 30 min": (4300, 1, 900, 1800),
    "1 lane, 15 min, upstream": (2000, 1, 900, 900),
    "2 lanes, 10 min": (4300, 2, 900, 600),
    "1 lane, 20 min, in the peak": (4300, 1, 5400, 1200),
}
END = PERIOD * len(ENTRY)


def network():
    """The files of the road, and the positions of its nodes. An on-ramp has a lane of its own to merge from."""
    joins = [x for x, (kind, _) in RAMPS.items() if kind == "on"]
    works = [x + shift for x, *_ in CLOSURES.values() for shift in (0, WORKS)]
    places = sorted({0, LENGTH, *RAMPS, *works, *(x + TAPER for x in joins)})
    nodes = [f'<node id="{x}" x="{x}" y="0"/>' for x in places]
    edges, links = [], []
    for x, to in itertools.pairwise(places):
        lanes = LANES + (x in joins)
        edges.append(f'<edge id="m{x}" from="{x}" to="{to}" numLanes="{lanes}" speed="{LIMIT}"/>')
        links += [
            (f"m{x}", f"m{to}", k + (x in joins), k + (to in joins)) for k in range(LANES * (to < LENGTH))
        ]
    for x, (kind, _) in RAMPS.items():
        side, before = (-1 if kind == "on" else 1), places[places.index(x) - 1]
        nodes.append(f'<node id="r{x}" x="{x + 300 * side}" y="-40"/>')
        first, last = (f"r{x}", x)[::-side]
        edges.append(f'<edge id="r{x}" from="{first}" to="{last}" speed="{0.8 * LIMIT}"/>')
        links.append((f"r{x}", f"m{x}", 0, 0) if kind == "on" else (f"m{before}", f"r{x}", 0, 0))
    links = ['<connection from="{}" to="{}" fromLane="{}" toLane="{}"/>'.format(*link) for link in links]
    return {"nodes": nodes, "edges": edges, "connections": links}, places


def demand(places):
    """A flow for each period, from each way in to each way out."""
    flows = []
    ways_in = {0: 1.0} | {x: share for x, (kind, share) in RAMPS.items() if kind == "on"}
    for (k, entry), (start, left) in itertools.product(enumerate(ENTRY), ways_in.items()):
        ways_out = {f"r{x}": share for x, (kind, share) in RAMPS.items() if kind == "off" and x > start}
        for way_out, share in (ways_out | {f"m{places[-2]}": 1.0}).items():
            flows.append(
                f'<flow id="{k}_{start}_{way_out}" from="{"r" if start else "m"}{start}" to="{way_out}" '
                f'begin="{k * PERIOD}" end="{(k + 1) * PERIOD}" period="exp({entry * left * share / 3600})" '
                'departLane="free" departSpeed="avg"/>'
            )
            left *= 1 - share
    return flows


def run_sumo(folder, closure=None, seed=0):
    """The loops' readings, as `read_stations` gives them; each ramp's flows; and the hours that all trips took."""
    files, places = network()
    spots = {f"s{x}": x for x in STATIONS} | ({"works": closure[0] + WORKS - 10} if closure else {})
    loop = f'<inductionLoop id="{{}}" lane="{{}}" pos="{{}}" period="{INTERVAL}" file="loops.xml" friendlyPos="1"/>'
    added = [loop.format(f"r{x}_0", f"r{x}_0", -5 if kind == "on" else 5) for x, (kind, _) in RAMPS.items()]
    for (name, x), k in itertools.product(spots.items(), range(LANES)):
        edge = max(place for place in places if place <= x)
        added.append(loop.format(f"{name}_{k}", f"m{edge}_{k}", x - edge))
    if closure:
        x, lanes, start, duration = closure
        closed = "".join(f'<closingLaneReroute id="m{x}_{k}" allow="authority"/>' for k in range(lanes))
        during = f'<interval begin="{start}" end="{start + duration}">{closed}</interval>'
        added.append(f'<rerouter id="works" edges="m{x}">{during}</rerouter>')
    for name, lines in (files | {"routes": demand(places), "additional": added}).items():
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(lines)}</{name}>")
    for command in (
        "netconvert -n nodes.xml -e edges.xml -x connections.xml --no-internal-links -o net.xml",
        f"sumo -n net.xml -r routes.xml -a additional.xml --seed {seed} --time-to-teleport -1 --tripinfo trips.xml",
    ):
        subprocess.run([*command.split(), "-X", "never"], cwd=folder, check=True, capture_output=True)
    trips, loops = (pd.read_xml(folder / name, parser="etree") for name in ("trips.xml", "loops.xml"))
    loops = loops.assign(spot=loops["id"].str[:-2], moved=loops["flow"] * loops["speed"])
    sums = loops[loops["begin"] < END].groupby(["begin", "spot"])[["flow", "moved"]].sum().unstack()
    return (
        sums["flow"],
        3.6 * sums["moved"] / sums["flow"],
        (trips["duration"] + trips["departDelay"]).sum() / 3600,
    )


def as_stations(flow, speed):
    """The loops on the main road, in the form that `read_stations` gives."""
    names, over = [f"s{x}" for x in STATIONS], ("t", "station")
    along = {"x": ("station", STATIONS), "lanes": ("station", [LANES] * len(names))}
    coords = {"t": flow.index.to_numpy(), "station": names, **along}
    return xr.Dataset({"flow": (over, flow[names].values), "speed": (over, speed[names].values)}, coords)


def ramp_error(fit, flow):
    """The error in the ramps' flows for each quarter of an hour, as a share of those flows."""
    result, signs = fit.replay(), {"on": 1, "off": -1}
    totals = result["ramp_total"].sel(t=np.arange(0, END + 1, PERIOD)).values
    ours = np.diff(totals, axis=0) * [3600 / PERIOD * signs[kind] for kind in result["ramp_kind"].values]
    true = np.column_stack([signs[kind] * flow[f"r{x}"] for x, (kind, _) in RAMPS.items()])
    true = true.reshape(len(ENTRY), -1, len(RAMPS)).mean(1)
    # A ramp counts as found if it is between the right two stations.
    ours, true = (
        values @ (STATIONS.searchsorted(x)[:, None] == np.arange(STATIONS.size))
        for values, x in ((ours, result["ramp_x"].values), (true, list(RAMPS)))
    )
    return abs(ours - true).sum() / abs(true).sum()


def hours(road):
    return float(traffic.vehicle_hours(road.simulate()))


def main():
    if not (shutil.which("sumo") and shutil.which("netconvert")):
        sys.exit("sumo and netconvert must be on the PATH; pip install eclipse-sumo")
    with tempfile.TemporaryDirectory() as name:
        flow, speed, usual = run_sumo(Path(name))
        closed = {label: run_sumo(Path(name), closure) for label, closure in CLOSURES.items()}
    places = [{"kind": kind, "at": x} for x, (kind, _) in RAMPS.items()]
    counts = [place | {"flow": flow[f"r{place['at']}"].values} for place in places]
    known = {"nothing": None, "places": places, "counts": counts}
    fits = {
        name: traffic.calibrate_corridor(as_stations(flow, speed), ramps=own) for name, own in known.items()
    }
    print(fits["nothing"])
    for name, fit in fits.items():
        print(f"Given {name} of the ramps, their flows are off by {ramp_error(fit, flow):.0%}.")

    rows = {}
    for label, (x, lanes, start, duration) in CLOSURES.items():
        passing = closed[label][0]["works"].loc[start : start + duration - 1].mean()
        rows[label] = {"SUMO": closed[label][2] - usual}
        for name, fit in fits.items():
            road = fit.road.with_lane_closure(x, lanes=lanes, start=start, duration=duration)
            rows[label][name] = hours(road) - hours(fit.road)
        road = fits["nothing"].road
        told = road.with_bottleneck(x, capacity=passing, start=start, duration=duration)
        rows[label] |= {"veh/h passing": passing, "told that": hours(told) - hours(road)}
    print("The vehicle-hours that each closure adds: in SUMO; as predicted, by what was known of the ramps;")
    print("and if the model is also told the flow that passed the closure in SUMO.")
    print(pd.DataFrame(rows).T.round().astype(int).to_string())


if __name__ == "__main__":
    main()
