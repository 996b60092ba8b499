"""`conslaw solve` and `conslaw generate` for systems."""

import shlex

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from support import jump

import conslaw
import conslaw_learn.cli
from conslaw import ARZ, ShallowWater, datasets
from conslaw.cli import main


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(words):
    assert main(["solve", "--scheme", "godunov", "--times", "3", *shlex.split(words)]) == 0
    return xr.load_dataset("solution.nc")


@pytest.mark.parametrize("system", ["euler", "shallow_water", "arz:flux=triangular"])
def test_each_system_has_an_example(system, capsys):
    solved(f"--flux {system} --t-end 0.2")
    assert 0 < float(capsys.readouterr().out.split("L1")[1].split(",")[0]) < 0.02
    assert imread("solution.png").std() > 0.1


def test_water_with_formulas(capsys):
    ds = solved(
        "--flux 'shallow_water:g=2,bottom=max(0,x-0.5),manning=0.1' --pieces depth=1,0.5 velocity=0.1*x --breaks 0.3 "
        "--boundary depth=1,velocity=t closed --source depth=0.1,discharge=-velocity"
    )
    expected = conslaw.solve(
        {"depth": jump(1, 0.5, 0.3), "velocity": lambda x: 0.1 * x},
        ShallowWater(2, lambda x: np.maximum(0, x - 0.5), 0.1), "godunov", times=3,
        boundary=({"depth": 1, "velocity": lambda t: t}, "closed"),
        source={"depth": 0.1, "discharge": lambda velocity: -velocity},
    )  # fmt: skip
    xr.testing.assert_allclose(ds, expected, rtol=1e-12)
    assert f"mass {float(expected.depth[-1].mean()):.6g}" in capsys.readouterr().out


def test_traffic_gives_its_diagram_the_other_settings():
    ds = solved("--flux arz:flux=triangular,v_max=2,relaxation=0.1 --pieces density=0.2,0.7 velocity=0.3")
    u0, road = {"density": jump(0.2, 0.7), "velocity": 0.3}, ARZ(conslaw.Triangular(2), 0.1)
    assert ds.identical(conslaw.solve(u0, road, "godunov", times=3))


@pytest.mark.parametrize("system", ["euler", "arz"])
def test_a_run_goes_on_from_its_file(system):
    assert main(["solve", "--flux", system, "--scheme", "exact", "-o", "a.nc", "--times", "2"]) == 0
    first, second = xr.load_dataset("a.nc").isel(t=-1), solved(f"a.nc --flux {system}").isel(t=0)
    for name in "density", "velocity":
        assert second[name].values == pytest.approx(first[name].values, abs=1e-14)


@pytest.mark.parametrize(
    "text",
    ["x,depth,velocity\n1,2,0.5\n3,1,0\n", "\ufeffA lake\r\nDischarge;Depth;X\r\n0;1,0;3\r\n1;2;1\r\n"],
)
def test_named_columns(text, tmp_path):
    (tmp_path / "u.csv").write_text(text, encoding="utf-8")
    start = solved("u.csv --flux shallow_water").isel(t=0)
    assert [start[name].values.tolist() for name in ("x", "depth", "velocity")] == [[1, 3], [2, 1], [0.5, 0]]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--flux euler --pieces 1 2", "density=2,1"),
        ("--flux euler --pieces density=1,2 velocity=0", "pressure"),
        ("--flux euler:gama=2", "Did you mean 'gamma'"),
        ("--flux arz:w=-1", "greenshields parameter 'w'"),
        ("--flux arz:flux=burgers", "fundamental diagram"),
        ("--flux shallow_water --pieces depth=1,-1 velocity=0", "depth"),
        ("--flux shallow_water --source 0.1", "key=value"),
        ("--flux shallow_water --viscosity 0.1", "viscosity"),
        ("--flux shallow_water bare.csv", "header"),
        ("--flux euler lake.nc", "needs density, velocity, pressure"),
        ("--flux shallow_water lake.nc", "bottom"),
        ("lake.nc", "--flux"),
    ],
)
def test_errors_are_one_line(command, message, tmp_path, capsys):
    (tmp_path / "bare.csv").write_text("1,0\n2,0\n")
    variables = {name: ("x", [1.0, 2.0]) for name in ("depth", "velocity", "bottom")}
    xr.Dataset(variables, attrs={"flux": "shallow_water"}).to_netcdf("lake.nc")
    assert main(["solve", *command.split()]) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_the_commands_for_scalar_laws_refuse_a_system(capsys):
    assert conslaw_learn.cli.main(["evaluate", "euler", "godunov"]) == 1
    assert "euler is a system" in capsys.readouterr().err


def test_generate_takes_bounds_by_name():
    words = "--flux euler --kinds riemann --bounds density=2:3 velocity=0:0 --sweep gamma=1.2:2 --samples 5 --times 2"
    assert main(["generate", "-o", "a.nc", *words.split()]) == 0
    with datasets.load("a.nc") as ds:
        start = ds.isel(t=0)
        assert 2 <= start.density.min() < start.density.max() <= 3 and not start.velocity.any()
        assert abs(start.energy * (ds.gamma - 1) - start.pressure).max() < 1e-14
