"""Scenario files of each format version still open and mean the same. Never rewrite a sample."""

from pathlib import Path

import pytest

from conslaw import traffic

V1 = Path(__file__).parent / "v1"


def test_a_saved_scenario_carries_its_demand_past_its_ramps():
    result = traffic.load_scenario(V1 / "scenario.toml").road.simulate()
    assert result.ramp_total.sel(ramp="Elm St")[-1] == pytest.approx(450)
    assert traffic.flow(result)[-1, -1] == pytest.approx(0.8 * (3150 + 300))
    assert traffic.travel_time(result).interp(t=600) == pytest.approx(180, rel=1e-3)


def test_a_scenario_builds_on_another():
    scenario = traffic.load_scenario(V1 / "scenario-closure.toml")
    # For 5 minutes, 3,000 veh/h meet one lane's 2,100. The queue of 75 vehicles then drains at 1,200 veh/h.
    assert traffic.total_delay(scenario.road.simulate()) == pytest.approx(75 * (5 + 3.75) / 60 / 2, rel=0.01)
    assert (scenario.title, scenario.base.title) == ("Route 9, with a lane closed", "Route 9")
