"""A report holds the figures of queueing theory, stands alone, and keeps users' text as text."""

import base64
import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from conslaw import Greenshields, Triangular
from conslaw.traffic import Road, load_scenario, write_report

TYPED = '=1+1 <script>&amp; "$5_$" {{x}} 東京'
ROAD = Road(8000, Triangular(25, -5, 140), lanes=2).with_defaults(demand=3000, start="07:00", until="10:00")
# For 20 minutes, 3,000 veh/h meet 2,100. The queue of 300 vehicles then drains at 1,200 veh/h.
CLOSED, DELAY = ROAD.with_lane_closure(7000, start="07:30", duration="20 min"), 300 * (20 + 15) / 60 / 2
pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.tables, self.pictures = set(), "", {}, []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        about = dict(attributes)
        if (address := about.get("src") or about.get("href") or "#")[0] != "#":
            assert address.startswith("data:")
            content = base64.b64decode(address.partition(",")[2])
            if tag == "img":
                self.pictures.append([text.strip() for text in ElementTree.fromstring(content).itertext()])
            else:
                self.tables[about["download"]] = pd.read_csv(io.BytesIO(content), index_col=0)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(("units", "length", "size"), [("metric", "km", 1000), ("us", "mi", 1609.344)])
def test_a_closure_costs_what_queueing_theory_says(tmp_path, units, length, size):
    figures = write_report(CLOSED, tmp_path / "a.html", before=ROAD, units=units)
    page = Page(tmp_path / "a.html")
    hours, traffic = page.tables["delay-and-queues-in-each-hour.csv"], page.tables["traffic-in-each-hour.csv"]
    assert figures.loc["Total delay (veh-h)"].values == pytest.approx([0, DELAY, DELAY], abs=1)
    assert list(hours.index) == ["07:00", "08:00", "09:00", "All"]
    delays = hours["Delay (veh-h): Change"]
    assert [delays.iloc[:3].sum(), delays["All"]] == pytest.approx([DELAY] * 2, abs=1)
    np.testing.assert_allclose(hours["Travel time (min): Before"], 8000 / 25 / 60, atol=0.06)
    assert traffic.loc["09:00", f"Distance travelled (veh-{length}): After"] == pytest.approx(
        3000 * 8000 / size, abs=1
    )
    assert f"Lane closure is added at {round(7000 / size, 4):g} {length}, from 07:30 for 20 min" in page.text
    assert {"Before", "After", "08:00", "Milepost    (traffic →)" if units == "us" else "Speed (km/h)"} <= {
        *page.pictures[0]
    }
    assert "no warnings" in page.text


def test_it_says_what_is_removed_and_what_changes_alike(tmp_path):
    plain = (
        ROAD.with_defaults(duration=600).with_on_ramp(1000, 100, name="A").with_on_ramp(2000, 100, name="B")
    )
    metered = plain.with_meter("A", 500).with_meter("B", 500)
    write_report(metered, tmp_path / "a.html", before=plain.with_section(3000, 4000, lanes=3))
    text = Page(tmp_path / "a.html").text
    assert "On-ramps “A” at 1 km, “B” at 2 km: meter is 500 veh/h; it was not set." in text
    assert "Section is removed. It was from 3 km to 4 km; lanes: 3." in text


def test_users_text_stays_text(tmp_path):
    road = CLOSED.with_on_ramp(1000, 100, name=TYPED).with_off_ramp(2000, 0.1, name="\t@a\x01 $x^$")
    write_report(road, tmp_path / "a.html", title=TYPED)
    page = Page(tmp_path / "a.html")
    assert "script" not in page.tags and page.text.count(TYPED) >= 3
    assert list(page.tables["ramps.csv"].index) == ["'" + TYPED, "'\t@a\x01 $x^$"]
    assert {TYPED[:21] + "…", "@a  $x^$"} <= {*page.pictures[0]}


def test_the_base_runs_for_as_long_as_the_change_and_its_warnings_carry_over(tmp_path):
    (tmp_path / "base.toml").write_text(
        'warnings = ["Thin data."]\nnotes = ["No trucks."]\n[road]\nlength = 900\n'
        'flux = {capacity = 1800, free_speed = 90}\n[run]\nduration = "5 min"\ndemand = 900\n'
    )
    (tmp_path / "a.toml").write_text('base = "base.toml"\n[run]\nduration = "1 h"\ndemand_factor = 2.5\n')
    with pytest.warns(UserWarning) as caught:
        figures = write_report(load_scenario(tmp_path / "a.toml"), tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    assert figures.loc["Waits to enter (veh-h)"].values == pytest.approx([0, 225, 225], abs=0.5)
    assert figures.loc["Distance travelled (veh-km)", "before"] == pytest.approx(810, rel=0.01)
    for words in ("up to 450 vehicles wait", "has not cleared"):
        assert words in text and any(words in str(warning.message) for warning in caught)
    assert all(
        words in text for words in ("Thin data.", "No trucks.", "demand factor is 2.5; it was not set")
    )


@pytest.mark.parametrize(
    ("road", "message"),
    [
        (Road(900, Triangular(25, -5, 140)), "needs duration"),
        (ROAD.with_defaults(demand=[100, 200], duration=60), "a batch"),
        (ROAD.with_defaults(times=2, duration=60), "leave times out"),
        (Road(1, Greenshields()).with_defaults(demand=0.1, duration=1), "a road with units"),
    ],
    ids=["no run", "batch", "two times", "no units"],
)
def test_what_cannot_be_reported_is_refused_and_the_earlier_file_kept(tmp_path, road, message):
    (path := tmp_path / "a.html").write_text("earlier")
    with pytest.raises(ValueError, match=message):
        write_report(road, path)
    assert path.read_text() == "earlier"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("road", "delay"),
    [
        (Road(500, Triangular(25, -5, 140)).with_defaults(demand=0, duration=30), 0),
        (Road(500, Triangular(25, -5, 140), ring=True).with_defaults(initial=140, duration="6 min"), 7),
    ],
    ids=["empty", "a ring at a standstill"],
)
def test_a_road_on_which_nothing_moves_still_has_a_report(tmp_path, road, delay):
    figures = write_report(road, tmp_path / "a.html", before=road)
    assert figures.loc["Total delay (veh-h)"].values == pytest.approx([delay, delay, 0], abs=1e-6)
    assert "nan" not in Page(tmp_path / "a.html").text.lower().split()
