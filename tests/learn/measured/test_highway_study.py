import numpy as np
import pytest
import xarray as xr

from conslaw import traffic
from conslaw_learn.cli import main
from conslaw_learn.measured.study import published


def test_published_parameters_are_in_the_right_units():
    assert published.flux("trapezoidal", "diagram").capacity * 3.6 == pytest.approx(1612.67)
    assert published.flux("triangular", "prediction").w * 3.6 == pytest.approx(-16.49)
    assert published.flux("underwood", "diagram").critical == pytest.approx(1 / 0.0261)


def test_the_study_finds_the_law_that_made_the_data(road, triangle, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(published, "SCHEMES", published.SCHEMES[:1])
    monkeypatch.setattr(published, "MSE", {on: table[:1] for on, table in published.MSE.items()})
    observed = road(days=1)[0]
    observed.to_netcdf("road.nc")
    density = np.random.default_rng(0).uniform(1, 135, 200)
    readings = xr.Dataset({"density": ("i", density), "flow": ("i", 3.6 * triangle(density))}).to_pandas()
    readings.assign(speed=readings.flow / density).to_csv("table.csv", index=False)

    assert (
        main(["highway", "road.nc", "--detectors", "table.csv", "--speed-unit", "km/h", "--steps", "2"]) == 0
    )
    lines = (tmp_path / "study" / "highway-results.md").read_text().splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("|")]
    here, papers, _ = ([float(cell.split()[0]) for cell in row[1:]] for row in rows if row[0] == "godunov")
    assert here[1] < 0.2 * here[0], "the triangle should beat Greenshields' flux"
    expected = traffic.predict(observed, published.flux("triangular", "prediction")).attrs["mse"]
    assert papers[1] == pytest.approx(expected, abs=0.5)
    diagram = [row for row in rows if row[0] == "triangular"][-1]
    assert "v_max 72" in diagram[1] and "w -18" in diagram[1] and diagram[3] == "0"
    assert len(list((tmp_path / "study" / "images").iterdir())) == 2
