"""The examples run as written, and their answers are those of queueing theory."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from conslaw import traffic

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example"])
    yield lambda name: runpy.run_path(str(EXAMPLES / name))
    plt.close("all")


def test_the_signal_takes_under_ten_lines(run, tmp_path):
    result = run("signal_delay.py")["result"]
    longest = 30 * (800 / 3600) / (0.150 - 800 / 3600 / 14)  # the shock's speed times the red
    assert float(traffic.queue_length(result).max()) == pytest.approx(longest, abs=2)
    assert (tmp_path / "road-signal.png").exists()
    assert len([line for line in (EXAMPLES / "signal_delay.py").read_text().splitlines() if line]) < 10


def test_the_lane_closure(run):
    backlog = (5400 - 2 * 2160) / 3
    hours = 1 / 3 + backlog / (3 * 2160 - 5400)
    assert float(run("lane_closure.py")["cost"]) == pytest.approx(backlog * hours / 2, rel=1e-3)


def test_a_meter_that_prevents_the_drop_in_capacity_saves_time(run, tmp_path):
    found = run("ramp_metering.py")
    # The meter holds back 350 veh/h for 45 min, and then gains 500 veh/h on its queue. The road itself stays free.
    backlog = 350 * 0.75
    assert found["delays"]["a meter at 1,100 veh/h"] == pytest.approx(
        backlog * (0.75 + backlog / 500) / 2, rel=0.01
    )
    assert found["delays"]["no meter"] > 3 * found["delays"]["a meter at 1,100 veh/h"]
    assert (tmp_path / "road-ramps.png").exists()
