"""Check the whole chain against SUMO, a microscopic simulator: calibrate on one demand, and predict others.

Needs `sumo` and `netconvert` on the PATH (pip install eclipse-sumo). The road has one lane and one signal,
and the drivers are SUMO's default ones.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from conslaw import Flow, traffic

SIGNAL, LENGTH, LIMIT = 800, 1000, 50 / 3.6  # metres, and m/s
PHASES = {"r": 27, "G": 30, "y": 3}  # seconds of red, green and yellow
CYCLE = sum(PHASES.values())
START, END = 50, 950  # where trips are timed
ARRIVALS, DURATION = 1800, 2400  # seconds
CALIBRATION = 1000  # veh/h; more than the signal can serve, so that the data shows its capacity
OTHERS = {"300": [300], "500": [500], "800": [800], "500, 1100, 500": [500, 1100, 500]}


def periods(demands):
    """Several demands share the time equally."""
    return np.linspace(0, ARRIVALS, len(demands) + 1)


def run_sumo(folder, demands, seed):
    """The trajectories of one run."""
    times = periods(demands)
    flows = "".join(
        f'<flow id="f{k}" from="in" to="out" begin="{times[k]}" end="{times[k + 1]}" vehsPerHour="{demand}" '
        'departSpeed="max"/>'
        for k, demand in enumerate(demands)
    )
    phases = "".join(f'<phase duration="{length}" state="{state}"/>' for state, length in PHASES.items())
    files = {
        "nod": f'<nodes><node id="a" x="0" y="0"/><node id="b" x="{SIGNAL}" y="0" type="traffic_light"/>'
        f'<node id="c" x="{LENGTH}" y="0"/></nodes>',
        "edg": f'<edges><edge id="in" from="a" to="b" speed="{LIMIT}"/>'
        f'<edge id="out" from="b" to="c" speed="{LIMIT}"/></edges>',
        "add": f'<additional><tlLogic id="b" programID="fixed" type="static">{phases}</tlLogic></additional>',
        "rou": f"<routes>{flows}</routes>",
    }
    for name, text in files.items():
        (folder / f"{name}.xml").write_text(text)
    for command in (
        "netconvert -n nod.xml -e edg.xml -o net.xml",
        f"sumo -n net.xml -r rou.xml -a add.xml --end {DURATION} --seed {seed} --fcd-output fcd.xml",
    ):
        subprocess.run([*command.split(), "-X", "never"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return traffic.read_trajectories(folder / "fcd.xml")


def trips(tracks):
    """When each vehicle passes START, and how long it then takes to END."""
    done = [track for _, track in tracks.groupby("vehicle", observed=True) if track.x.max() >= END]
    starts, ends = np.transpose([np.interp([START, END], track.x, track.t) for track in done])
    return starts, ends - starts


def calibrated(tracks):
    """The road. Its effective green lets as many vehicles through as the saturated cycles did."""
    fields = traffic.edie(tracks, dt=4, dx=20, lanes=1, domain=(0, SIGNAL), period=(0, ARRIVALS))
    fit = traffic.calibrate(fields, "triangular", on="diagram")
    beyond = traffic.edie(tracks, dt=CYCLE, dx=20, domain=(SIGNAL, SIGNAL + 20), period=(300, ARRIVALS))
    green = CYCLE * float(beyond.flow.mean()) / (3.6 * fit.flux.capacity)
    print(f"{fit}\n  effective green  {green:.1f} s")
    return traffic.Road(LENGTH, fit).with_signal(SIGNAL, red=CYCLE - green, green=green)


def predicted(road, demands, starts):
    """The travel times of vehicles that set out at `starts`."""
    result = road.simulate(
        demand=Flow(periods(demands), [*demands, 0]), duration=DURATION, times=DURATION + 1
    )
    times = traffic.travel_time(result, START, END).dropna("t")
    return np.interp(starts, times.t, times)


def main():
    if not (shutil.which("sumo") and shutil.which("netconvert")):
        sys.exit("sumo and netconvert must be on the PATH; pip install eclipse-sumo")
    with tempfile.TemporaryDirectory() as name:
        seen = run_sumo(Path(name), [CALIBRATION], seed=0)
        unseen = [run_sumo(Path(name), demands, seed) for seed, demands in enumerate(OTHERS.values(), 1)]
    road = calibrated(seen)
    free = (END - START) / LIMIT
    print("Mean travel times; then the mean error for single vehicles, beside that of driving at the limit:")
    print(f"{'demand, veh/h':>16} {'SUMO':>8} {'conslaw':>8} {'error':>7} {'single':>8} {'baseline':>10}")
    runs = {f"{CALIBRATION} (fitted)": [CALIBRATION]} | OTHERS
    for (label, demands), tracks in zip(runs.items(), [seen, *unseen], strict=True):
        starts, true = trips(tracks)
        ours = predicted(road, demands, starts)
        print(
            f"{label:>16} {true.mean():6.1f} s {ours.mean():6.1f} s {ours.mean() / true.mean() - 1:+7.1%} "
            f"{np.abs(ours - true).mean():6.1f} s {np.abs(free - true).mean():8.1f} s"
        )


if __name__ == "__main__":
    main()
