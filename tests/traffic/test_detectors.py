import numpy as np
import pytest

from conslaw.traffic import read_detectors

MILE = 1.609344


@pytest.fixture
def read(tmp_path):
    def read(text, **stated):
        (tmp_path / "loops.csv").write_text(text)
        return read_detectors(tmp_path / "loops.csv", **stated)

    return read


def test_missing_units_are_asked_for_and_one_settles_the_rest(read):
    text = "Flow,Speed,Density\n1.2E+03,60,20\n900,15,60\n"
    with pytest.raises(ValueError, match="speed_unit="):
        read(text)
    for stated in ({"speed_unit": "mph"}, {"density_unit": "veh/mi"}):
        found = read(text, **stated)
        np.testing.assert_allclose(
            found.to_dataarray(), [[20 / MILE, 60 / MILE], [1200, 900], [60 * MILE, 15 * MILE]]
        )


def test_units_that_break_flow_equals_density_times_speed_are_refused(read):
    with pytest.raises(ValueError, match=r"0\.621 times density x speed"):
        read("q (veh/h),v (mph),k (veh/km)\n1200,60,20\n900,15,60\n")


def test_any_two_give_the_third_per_lane(read):
    found = read("count;speed km/h\n300;90\n150;12,5\n0;0\n;80\n", flow_unit="veh/5min", lanes=2)
    np.testing.assert_allclose(found.density, [20, 72])
    assert (found.flow.units, found.attrs["gaps"]) == ("veh/h/lane", 2)


def test_repeated_rows_count_once_if_they_have_a_time(read):
    rows = ["07:00,A,1200,60", "07:00,B,1200,60", "07:05,A,1200,60", "07:00,A,1200,60"]
    assert read("\n".join(["time,station,flow_vph,speed_mph", *rows])).sizes["reading"] == 3
