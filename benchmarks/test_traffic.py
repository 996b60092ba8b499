"""Reading five million trajectory rows, beside pandas, and fitting the public highways.

Printed times are processor seconds, summed over threads, which other work on the machine disturbs least. A reader's
time is the best of three runs, which alternate with those of pandas.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from conslaw import traffic

DATA = Path(__file__).parents[2] / "shared" / "data"
VEHICLES, FRAMES = 10_000, 500
HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Length,v_Width,v_Class,"
    "v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway\n"
)
OURS = """
from conslaw import traffic
tracks = traffic.read_trajectories(path)
traffic.fundamental_diagram(tracks)
found = {"rows": len(tracks), "flow": float(traffic.edie(tracks, dt=5, dx=25).flow.median())}
"""
PEER = """
import pandas
found = {"rows": len(pandas.read_csv(path, sep="," if path.endswith("csv") else r"\\s+"))}
"""
MEASURED = """
import json, resource, sys, time
path, start = sys.argv[1], time.process_time()
{}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps(found | {{"seconds": time.process_time() - start, "gigabytes": peak / 1e9}}))
"""


def write(path):
    """A vehicle every half second at 40 ft/s, with the rows in no order."""
    separator = "," if path.suffix == ".csv" else "  "
    row = "{0},{1},500,{2},16.467,{3:.3f},6451137.641,1873344.962,14.5,4.9,2,40.00,0.00,{4},0,0,0.00,0.00\n"
    row = row.replace(",", separator)
    with open(path, "w") as file:
        file.write(HEADER if path.suffix == ".csv" else "")
        for block in np.array_split(np.random.default_rng(0).permutation(VEHICLES * FRAMES), 100):
            vehicle, age = divmod(block, FRAMES)
            frame = 5 * vehicle + age
            columns = (vehicle + 1, frame, 1118846980200 + 100 * frame, 4.0 * age, vehicle % 5 + 1)
            file.writelines(map(row.format, *(column.tolist() for column in columns)))


def measure(code, path):
    done = subprocess.run(
        [sys.executable, "-c", MEASURED.format(code), str(path)], capture_output=True, check=True
    )
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", ["ngsim.csv", "ngsim.txt"])
def test_five_million_rows(benchmark, tmp_path, name):
    path = tmp_path / name
    write(path)
    try:
        runs = benchmark.pedantic(
            lambda: [(measure(OURS, path), measure(PEER, path)) for _ in range(3)], rounds=1
        )
        ours, peer = (min(side, key=lambda run: run["seconds"]) for side in zip(*runs, strict=True))
    finally:
        path.unlink()
    benchmark.extra_info.update(ours, times_pandas_read_csv=ours["seconds"] / peer["seconds"])
    print(f"\n{name}: {ours['seconds']:.1f} s and {ours['gigabytes']:.2f} GB;", end=" ")
    print(f"pandas.read_csv alone: {peer['seconds']:.1f} s and {peer['gigabytes']:.2f} GB")
    assert ours["rows"] == VEHICLES * FRAMES
    assert ours["flow"] == pytest.approx(7200)
    assert ours["gigabytes"] < 2
    assert ours["seconds"] <= 2.5 * peer["seconds"]


@pytest.mark.skipif(not DATA.is_dir(), reason="the public road data is not in ../shared/data")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "target"), [("drone_highway_density.csv", 450), ("i24_density.nc", 375)])
def test_calibration(benchmark, name, target):
    fitted, held = traffic.split(traffic.read_field(DATA / name))
    start = time.process_time()
    fit = benchmark.pedantic(traffic.calibrate, (fitted, "triangular"), rounds=1)
    seconds = time.process_time() - start
    report = traffic.score(held, fit, fitted_on=fitted)
    benchmark.extra_info.update(seconds=seconds, mse=float(report.scores["mse"][0]))
    print(f"\n{name}: fitted in {seconds:.1f} s\n{fit}\n{report}")
    assert report.scores["mse"][0] <= target
