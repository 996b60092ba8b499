"""The slopes of a road's vehicle-hours, against differences and queueing theory."""

import pytest

from conslaw import Flow, Greenshields, Trapezoidal, Triangular, Value
from conslaw.traffic import Road, vehicle_hours

BASE = {"entry": 3500, "ramp": 1000, "meter": 900, "share": 0.2, "exit": 400}
ROWS = {
    "entry": ("", "demand"),
    "ramp": ("on 1", "demand"),
    "meter": ("on 1", "meter"),
    "share": ("off 1", "share"),
    "exit": ("off 2", "capacity"),
}


def road(lane, entry, ramp, meter, share, exit):
    return (
        Road("4 km", lane, lanes=2)
        .with_off_ramp(600, Value([0, 900], [share, 0.1], interpolate=True))
        .with_on_ramp(2000, Flow([0, 600], [ramp, 100]), meter=meter)
        .with_section(2400, 2800, speed_limit=40)
        .with_off_ramp(3400, 0.13, capacity=exit)
        .with_defaults(demand=Flow([0, 800], [entry, 500]), duration=1800, cells=40, times=91)
    )


@pytest.mark.parametrize(
    "lane",
    [Triangular(25, -5, 140), Trapezoidal(25, -5, 18, 30, 140), Greenshields(25, 340)],
    ids=lambda lane: lane.name,
)
@pytest.mark.filterwarnings("ignore:the flux lets one lane")
def test_slopes_are_those_of_differences(lane):
    hours, table = road(lane, **BASE).sensitivity()
    assert hours == pytest.approx(float(vehicle_hours(road(lane, **BASE).simulate())), rel=1e-12)
    slopes = table[table.t == 0].set_index(["ramp", "input"])
    for name, value in BASE.items():
        step = 1e-6 * value
        more, less = (
            float(vehicle_hours(road(lane, **BASE | {name: value + d}).simulate())) for d in (step, -step)
        )
        assert slopes.value[ROWS[name]] == pytest.approx(value)
        assert slopes.slope[ROWS[name]] == pytest.approx((more - less) / (2 * step), rel=2e-3, abs=1e-7), name


def test_one_more_vehicle_delays_all_who_queue_after_it():
    # 2,400 veh/h come for half an hour, and 1,800 pass. The delay is q (q - 1800) / 1800 / 8, and a trip takes 40 s.
    narrow = Road(1000, Triangular(25, -5, 140), lanes=2).with_bottleneck(1000, capacity=1800)
    _, table = narrow.sensitivity(demand={0: 2400, 1800: 0}, duration=3000, cells=10)
    assert table.slope[0] == pytest.approx((2 * 2400 - 1800) / 1800 / 8 + 0.5 * 40 / 3600, rel=5e-3)
    with pytest.raises(ValueError, match="one demand"):
        narrow.sensitivity(demand=[900, 1200], duration=60)
