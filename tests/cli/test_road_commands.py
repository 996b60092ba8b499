import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from conslaw import Triangular, traffic
from conslaw.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds road.csv, which obeys a triangular flux of 90 and -18 km/h."""
    monkeypatch.chdir(tmp_path)
    t, values = np.arange(160), np.full((160, 12), 6.0)
    values[:, 0] += 4 * np.sin(t / 5)
    values[:, -1] = np.where(t % 60 < 25, 120 - 20 * np.sin(t / 4) ** 2, 6)
    driven = xr.DataArray(values, {"t": t, "x": 20 * np.arange(12)})
    traffic.predict(driven, Triangular(25, -5, 140)).u.to_pandas().to_csv("road.csv")

    def run(line, status=0):
        assert main(line.split()) == status
        return "".join(capsys.readouterr())

    return run


def model_mse(text):
    return float(re.search(r"^  model +\S+ +(\S+)", text, re.M)[1])


def test_predict_with_parameters_in_engineers_units(run, tmp_path):
    flux = "triangular:v_max=90km/h,w=-5,rho_max=0.14veh/m"
    text = run(f"predict road.csv --flux {flux} --density-unit veh/km -o out.nc")
    assert model_mse(text) < 1e-12 and "-18 km/h" in text and "interpolation" in text
    with xr.open_dataset("out.nc") as saved:
        np.testing.assert_allclose(saved.u, saved.observed, atol=1e-9)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_predict_needs_only_a_file(run):
    text = run("predict road.csv --domain 30 200")
    assert "published highway values" in text and "by 9 cells" in text and model_mse(text) > 0.01


def test_a_fit_is_scored_on_held_out_rows_saved_and_reused(run):
    text = run("calibrate road.csv -o fit.json --bounds v_max=50km/h:120km/h --units us")
    assert "last 80 of 160 rows, held out" in text and "mph" in text and model_mse(text) < 0.01
    assert model_mse(run("predict road.csv --flux fit.json")) < 0.01
    run("solve --flux fit.json --pieces 10 10 --scheme godunov --cells 4 --t-end 0.1 -o steady.nc")
    with xr.open_dataset("steady.nc") as steady:
        assert float(steady.outflow[-1]) == pytest.approx(25, rel=0.01)


def test_detectors_are_fitted_on_the_diagram(run, tmp_path):
    rows = [f"{k * (60 - k / 2)},{60 - k / 2},{k}" for k in np.random.default_rng(0).uniform(1, 110, 60)]
    (tmp_path / "loops.csv").write_text("\n".join(["Flow,Speed,Density", *rows]))
    assert "state --speed-unit" in run("calibrate loops.csv", 1)
    text = run("calibrate loops.csv --flux greenshields --speed-unit mph --units us")
    assert "60 mph" in text and "120 veh/mi" in text and "mean flow" in text


def test_trajectories_become_a_field(run, tmp_path):
    rows = [f"{car},{2 * car + age},{20 * age}" for car in range(60) for age in range(11)]
    (tmp_path / "cars.csv").write_text("\n".join(["who,t,x", *rows]))
    text = run("predict cars.csv --columns vehicle=who --period 20 100 --dt 4 --lanes 2")
    assert "20 rows of 4 s by 8 cells of 25 m, in veh/km/lane" in text and model_mse(text) < 1e-12


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict absent.csv", "no such file"),
        ("predict road.csv -o road.csv", "already an input"),
        ("predict road.csv --flux triangular:v_max=90ft", "not a unit of speed"),
        ("predict road.csv --rows position", "leave --rows out"),
        ("predict road.csv --period 500 600", "runs from 0 to 159 s"),
        ("calibrate road.csv --on diagram", "holds no flows"),
        ("calibrate road.csv --holdout 50", "between 0 and 1"),
        ("calibrate road.csv -o nowhere/fit.json", "does not exist"),
    ],
)
def test_errors_name_the_way_out_and_write_nothing(run, tmp_path, line, message):
    assert message in run(line, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["road.csv"]


def test_a_message_names_flags_and_leaves_the_users_own_text_alone(run):
    rows = [f"{t},{x},{side},9" for t in (0, 1) for x in (0, 9) for side in ("Outer loop", "Inner loop")]
    Path("dx=10.csv").write_text("\n".join(["t,x,direction,density", *rows]))
    text = run("predict dx=10.csv", 1)
    assert "error: dx=10.csv holds" in text and '--select "direction=Inner loop", and' in text
    with pytest.raises(ValueError, match="select={'direction': 'Inner loop'}, and state direction='decr"):
        traffic.read_field("dx=10.csv")


def write_stations():
    """Southbound, 3,000 veh/h pass milepost 20 at 60 mph, and 600 more join before milepost 19."""
    rows = [
        f"07:{minute:02},S{post},{post},S,2,{250 + 50 * (post < 19.2)},60"
        for minute in range(0, 60, 5)
        for post in (20, 19.5, 19, 18.5)
    ]
    Path("loops.csv").write_text("\n".join(["time,station,milepost,direction,lanes,volume,speed", *rows]))


def test_from_detector_files_to_the_cost_of_a_closure(run, monkeypatch):
    monkeypatch.setattr("conslaw.traffic.corridor.descent.STEPS", 30)
    write_stations()
    Path("ramps.csv").write_text("Kind;Milepost;Name;Flow\non;19.25;Elm St;elm.csv\n")
    Path("elm.csv").write_text("time,flow (veh/h)\n07:00,600\n07:30,600\n")
    text = run("corridor loops.csv -o south.toml --ramps ramps.csv --hours 07:10 08:00")
    assert "mph" in text and "wrote south.toml and south.html" in text
    page = Path("south.html").read_text("utf-8")
    assert "Milepost 20.00 to 18.50 (1.50 mi), 07:10 to 08:00" in page and "Elm St" in page

    closure = 'base = "south.toml"\n[[bottleneck]]\nat = "18.7 mi"\ncapacity = 3000\nstart = "07:50"\n'
    Path("closure.toml").write_text(closure)
    text = run("whatif closure.toml -o closure.html")
    # For the last 10 minutes, a queue grows at 600 veh/h.
    assert float(re.search(r"Total delay.* (\S+)\n", text)[1]) == pytest.approx(100 / 6 / 2, rel=0.1)
    assert "has not cleared" in text and "has not cleared" in Path("closure.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("corridor loops.csv -o a.html", "-o must end in .toml"),
        ("corridor loops.csv --report nowhere/a.html", "does not exist"),
        ("corridor loops.csv --hours 09:00 10:00", "run from 07:00 to 08:00"),
        ("corridor both.csv", "--select direction=N, and state --direction decreasing if"),
        ("corridor loops.csv --exclude S7", "S7"),
        ("corridor loops.csv --ramps road.csv", "ramps"),
        ("corridor road.csv", "must say flow, speed or occupancy"),
        ("whatif loops.csv", "not valid TOML"),
        ("whatif absent.toml", "no such file"),
        ("whatif a.toml -o a.toml", "-o must end in .html"),
    ],
)
def test_the_freeway_commands_name_the_way_out_and_write_nothing(run, tmp_path, line, message):
    write_stations()
    Path("both.csv").write_text(Path("loops.csv").read_text().replace("20,S", "20,N"))
    assert message in run(line, 1)
    assert {path.name for path in tmp_path.iterdir()} == {"road.csv", "loops.csv", "both.csv"}
